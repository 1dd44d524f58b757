"""Named arrays side by side as the columns of one solve, and the way back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from pvrbf.model.meaning.kinds import Meaning
from pvrbf.model.observed.arrays import Layout
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """A field at m targets: values (m, ...) and, on request, the power function (m,) and std (m, ...)."""

    values: Any
    power: Floats | None = None
    std: Floats | None = None


@dataclass(frozen=True, eq=False)
class Coding:
    layout: Layout
    meaning: Meaning

    @property
    def width(self) -> int:
        """Of the columns that are fitted."""
        return self.layout.width // self.meaning.given * self.meaning.fitted


def encoded(
    fields: Mapping[str, ArrayLike], meanings: Mapping[str, Meaning], places: Floats
) -> tuple[dict[str, Coding], dict[str, Floats]]:
    """Each field's coding and columns. Those without a meaning are plain numbers."""
    codings, tables = {}, {}
    for name, values in fields.items():
        layout, table = Layout.flatten(values, len(places), repr(name))
        codings[name] = Coding(layout, meanings.get(name, Meaning()))
        tables[name] = codings[name].meaning.columns(table, places)
    return codings, tables


def decoded(
    codings: Mapping[str, Coding], places: Floats, columns: Floats, power: Any = None, std: Any = None
) -> dict[str, Estimate]:
    estimates, start = {}, 0
    for name, coding in codings.items():
        own, start = slice(start, start + coding.width), start + coding.width
        layout, meaning = coding.layout, coding.meaning
        spread = None if std is None else layout.restore_size(meaning.spread(std[:, own], places))
        estimates[name] = Estimate(layout.restore(meaning.values(columns[:, own], places)), power, spread)
    return estimates
