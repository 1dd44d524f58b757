"""Named arrays side by side as the columns of one solve, and the way back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.model.meaning.kinds import Meaning
from pvrbf.model.meaning.recognition import Array, meaning_of
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import parallel, spans

Arrays = Mapping[str, ArrayLike | Array]
_BLOCK = 2**15


@dataclass(frozen=True, eq=False)
class Estimate:
    """A field at m targets: values (m, ...) and, on request, the power function (m,) and std (m, ...)."""

    values: Any
    power: Floats | None = None
    std: Floats | None = None
    meaning: Meaning = field(default_factory=Meaning)
    #: (m, ...), if it was asked for, and the components' gaps differ.
    own_powers: Floats | None = None

    def each_power(self) -> Floats:
        """The power function of each component (m, ...)."""
        if self.own_powers is not None:
            return self.own_powers
        assert self.power is not None
        return np.where(np.isnan(self.values), np.nan, self.power.reshape(-1, *[1] * (self.values.ndim - 1)))


@dataclass(frozen=True, eq=False)
class Coding:
    layout: Layout
    meaning: Meaning

    @property
    def width(self) -> int:
        """Of the columns that are fitted."""
        return self.layout.width // self.meaning.given * self.meaning.fitted

    def shared(self, columns: Floats) -> Floats:
        """For each component (m, ...), what is the same in all the columns that it is fitted in."""
        firsts, given = columns[:, :: self.meaning.fitted], self.meaning.given
        return self.layout.restore(np.repeat(firsts, given, axis=1) if given > 1 else firsts).real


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
        values, *spread = _restored(meaning, *fitted, with_spread=power is not None)
        meaning.inspect(values, places)
        estimates[name] = Estimate(
            layout.restore(values), power, layout.restore_size(spread[0]) if spread else None, meaning
        )
    return estimates


def _restored(
    meaning: Meaning, mean: Floats, std: Any, places: Floats, with_spread: bool
) -> Sequence[Floats]:
    """The values, and perhaps their spread. Long formulas are faster on blocks that stay in the cache."""

    def block(rows: slice) -> Sequence[Floats]:
        fitted: Any = mean[rows], None if std is None else std[rows], places[rows]
        return meaning.values_and_spread(*fitted) if with_spread else [meaning.values(*fitted)]

    if meaning.is_linear or mean.size <= _BLOCK:
        return block(slice(None))
    blocks = parallel(block, spans(len(mean), _BLOCK / mean.shape[1]))
    return [np.concatenate(tables) for tables in zip(*blocks, strict=True)]
