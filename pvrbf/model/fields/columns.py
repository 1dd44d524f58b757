"""Named arrays side by side as the columns of one solve, and the way back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.model.meaning.kinds import Meaning
from pvrbf.model.meaning.recognition import Array, meaning_of
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats

Arrays = Mapping[str, ArrayLike | Array]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A field at m targets: values (m, ...) and, on request, the power function (m,) and std (m, ...)."""

    values: Any
    power: Floats | None = None
    std: Floats | None = None
    meaning: Meaning = field(default_factory=Meaning)


@dataclass(frozen=True, eq=False)
class Coding:
    layout: Layout
    meaning: Meaning

    @property
    def width(self) -> int:
        """Of the columns that are fitted."""
        return self.layout.width // self.meaning.given * self.meaning.fitted


def as_arrays(fields: Arrays) -> dict[str, Array]:
    return {name: given if isinstance(given, Array) else Array(given) for name, given in fields.items()}


def encoded(
    fields: Arrays, places: Floats, options: Options | None
) -> tuple[dict[str, Coding], dict[str, Floats]]:
    """Each field's coding and columns, for one linear map. Without options, all are plain numbers."""
    codings, tables = {}, {}
    for name, array in as_arrays(fields).items():
        layout, table = Layout.flatten(array.values, len(places), repr(name))
        meaning = meaning_of(name, array, table, places, options.of_array(name)) if options else Meaning()
        codings[name], tables[name] = Coding(layout, meaning), meaning.columns(table, places)
    return codings, tables


def columns_of(codings: Mapping[str, Coding]) -> dict[str, slice]:
    ends = np.cumsum([coding.width for coding in codings.values()]).tolist()
    return {name: slice(end - codings[name].width, end) for name, end in zip(codings, ends, strict=True)}


def decoded(
    codings: Mapping[str, Coding], places: Floats, columns: Floats, power: Any = None, std: Any = None
) -> dict[str, Estimate]:
    """Errors come back if the power function is given."""
    estimates = {}
    for name, own in columns_of(codings).items():
        layout, meaning = codings[name].layout, codings[name].meaning
        fitted = columns[:, own], None if std is None else std[:, own], places
        meaning.inspect(values := meaning.values(*fitted), places)
        spread = None if power is None else layout.restore_size(meaning.spread(*fitted))  # type: ignore[arg-type]
        estimates[name] = Estimate(layout.restore(values), power, spread, meaning)
    return estimates
