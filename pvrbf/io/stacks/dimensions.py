"""Columns as dimensions: their steps in order, and each row's step."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.io import dates
from pvrbf.io.records import Samples
from pvrbf.io.vertical import vertical_attrs
from pvrbf.runtime.arrays import Ints
from pvrbf.runtime.errors import suggest

_CALENDAR = {
    "year": "year|yr|yyyy|jahr|ano|año|annee|année",
    "month": "month|mon|mo|mm|monat|mes|mois",
    "day": "day|dy|dd|da|tag|dia|día|jour",
    "hour": "hour|hr|hh|stunde",
    "minute": "minute|mn",
}
TIME = "time"


@dataclass(frozen=True, eq=False)
class Dimension:
    """`index` gives each row's place among the `steps`, or -1. `columns` are those that it was made of."""

    name: str
    steps: NDArray[Any]
    index: Ints
    columns: tuple[str, ...]
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def coordinate(self) -> Any:
        import xarray as xr

        steps = self.steps
        if steps.dtype.kind == "M":
            fine = steps.astype("M8[ns]")  # the usual type, which spans only five centuries
            steps = fine if (fine.astype(steps.dtype) == steps).all() else steps
            return xr.Variable(self.name, steps, {"long_name": self.name, "standard_name": TIME, "axis": "T"})
        marks = vertical_attrs(self.name, self.attrs, steps) if steps.dtype.kind in "iuf" else {}
        return xr.Variable(self.name, steps, {"long_name": self.name, **marks, **self.attrs})


def coded(values: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """The distinct values in order, and each row's place among them; -1 for NaN, NaT and empty text."""
    given = values != "" if values.dtype.kind == "U" else values == values
    steps, places = np.unique(values[given], return_inverse=True)
    index = np.full(len(values), -1)
    index[given] = places
    return steps, index


def calendar_columns(names: Sequence[str]) -> dict[str, str]:
    """The columns of the year, the month and what follows on from them; none without the first two."""
    parts = {}
    for part, spellings in _CALENDAR.items():
        if not (named := [name for name in names if re.fullmatch(spellings, name, re.I)]):
            break
        parts[part] = named[0]
    return parts if len(parts) > 1 else {}


def cells(found: Samples, name: str) -> NDArray[Any]:
    values = np.asarray(found.column(name).values)
    if values.ndim != 1:
        raise ValueError(f"over= names {name!r}, which has several values in each row.")
    return values


def is_clock(values: NDArray[Any]) -> bool:
    words = (word for word in values[:100].tolist() if word) if values.dtype.kind == "U" else iter(())
    return bool(re.fullmatch(dates.CLOCK, next(words, ""), re.I))


def grouped(found: Samples, names: Sequence[str]) -> list[tuple[str, ...]]:
    """The columns of each dimension: the parts of a date make one, and so do a date and a time of day."""
    known = {name.casefold(): name for name in found.columns}
    calendar, listed = calendar_columns(list(found.columns)), []
    for name in names:
        if name in found.columns or name.casefold() in known:
            listed.append(name if name in found.columns else known[name.casefold()])
        elif name in (TIME, "date") and calendar:
            listed += calendar.values()
        else:
            raise ValueError(f"over= names {name!r}, which is not a column. {suggest(name, found.columns)}")
    if len(set(listed)) < len(listed):
        raise ValueError(f"over= names a column twice: {', '.join(listed)}.")
    together = tuple(calendar_columns(listed).values())
    days = [name for name in listed if dates.is_date(str(cells(found, name)[0]))]
    if not together and days:
        together = (days[0], *[name for name in listed if is_clock(cells(found, name))][:1])
    return list(dict.fromkeys(together if name in together else (name,) for name in listed))


def dimension(found: Samples, names: tuple[str, ...]) -> Dimension:
    """The dimension that one of the groups of `grouped` makes."""
    if calendar := calendar_columns(names):
        parts = {part: cells(found, name) for part, name in calendar.items()}
        return Dimension(TIME, *coded(dates.assembled_dates(parts)), names)
    values, attrs = cells(found, names[0]), found.column(names[0]).attrs
    if names[1:]:
        clock = cells(found, names[1])
        values = np.where((values == "") | (clock == ""), "", np.char.add(np.char.add(values, " "), clock))
    steps, index = coded(values)
    steps, places = np.unique(as_steps(steps, names[0], attrs.get("units", "")), return_inverse=True)
    return Dimension(TIME if names[1:] else names[0], steps, np.append(places, -1)[index], names, attrs)


def as_steps(values: NDArray[Any], name: str, units: str = "") -> NDArray[Any]:
    """Distinct values as dates if they are, and as integers if they are whole."""
    if values.dtype.kind == "U":
        written = dates.written_dates(values.tolist(), f"{name} {units}".strip())
        return values if written is None else written
    if values.dtype.kind not in "iuf":
        return values
    if " since " not in units and (numbered := dates.numbered_dates(values, name)) is not None:
        return numbered
    return values.astype(np.int64) if (np.abs(values) < 2**53).all() and not (values % 1).any() else values
