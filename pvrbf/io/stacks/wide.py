"""Tables with a column for each date, year or depth."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.io.dates import is_date
from pvrbf.io.records import Field, Samples
from pvrbf.io.stacks.dimensions import TIME, Dimension, as_steps
from pvrbf.runtime.errors import suggest

COLUMNS = "columns"
_UNNAMED = "values"
_NUMBERED = re.compile(r"(?P<name>\D*?)[ _.]*(?P<step>(?:(?<![^\W_])-)?\d+(?:\.\d+)?) ?(?P<unit>[a-zA-Z]*)")


def with_columns_stacked(found: Samples, wanted: list[str] | None) -> tuple[Samples, list[str] | None]:
    """The table with a stack in place of each series of columns, and what `wanted` then stands for.

    rain_2020 and rain_2021 make the stack rain. Headings that are only dates make one that `wanted` may name.
    """
    numeric = [n for n in found.columns if n not in found.auxiliary and found.column(n).numeric]
    listed = [name for name in wanted or () if name in numeric]
    headings = listed if listed[1:] else numeric
    series = _series(headings) or {"": dict(zip(headings, headings, strict=True))}
    new = [name for name in wanted or () if name not in found.columns and name not in series]
    if new[1:] or (new and "" not in series):
        raise ValueError(f"the source has no array {new[0]!r}. {suggest(new[0], [*series, *found.columns])}")
    if len(headings) < 2:
        raise ValueError(f"over={COLUMNS!r} needs several columns of numbers besides the coordinates.")
    words = list(dict.fromkeys(word for members in series.values() for word in members.values()))
    along = _dimension(words)
    columns = dict(found.columns)
    renamed: dict[str, str] = {}
    for name, members in series.items():
        name = name or next(iter(new), _UNNAMED)
        places = along.index[[words.index(word) for word in members.values()]]
        if len(set(places)) < len(places) or (name in columns and name not in members):
            raise ValueError(f"over={COLUMNS!r} finds {name!r}, or one of its steps, twice: rename a column.")
        parts = [columns.pop(heading)() for heading in members]
        columns[name] = partial(_side_by_side, parts, places, along)
        renamed |= dict.fromkeys(members, name)
    wanted = wanted and list(dict.fromkeys(renamed.get(name, name) for name in wanted))
    return replace(found, columns=columns, stacked="over its columns"), wanted


def _series(headings: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each name that several headings share, the date or number that follows it in each."""
    series: dict[str, dict[str, str]] = {}
    for heading in headings:
        starts = [0, *(match.end() for match in re.finditer(r"[ _.]|^\D+", heading))]
        if (start := next((at for at in starts if is_date(heading[at:])), None)) is not None:
            name, step = heading[:start].rstrip(" _."), heading[start:]
        elif match := _NUMBERED.fullmatch(heading):
            name, step = match["name"], f"{match['step']} {match['unit']}"
        else:
            continue
        series.setdefault("" if name == "X" else name, {})[heading] = step  # R puts an X before a digit
    return {name: members for name, members in series.items() if len(members) > 1}


def _dimension(words: list[str]) -> Dimension:
    numbered = [re.fullmatch(r"(-?[\d.]+) (\w*)", word) for word in words]
    units = {match[2] for match in numbered if match}
    steps: NDArray[Any] = np.array(words)
    if all(numbered) and len(units) == 1:
        steps = np.array([float(match[1]) for match in numbered if match])
    steps = as_steps(steps, "the header" if any(units) else "the dates in the header")
    if steps.dtype.kind == "U":
        return Dimension("column", steps, np.arange(len(words)), ())
    are_years = steps.dtype.kind == "i" and not any(units) and steps.min() > 1600 and steps.max() < 2400
    name = TIME if steps.dtype.kind == "M" else "year" if are_years else "column"
    return Dimension(
        name, *np.unique(steps, return_inverse=True), (), {"units": units.pop()} if any(units) else {}
    )


def _side_by_side(parts: Sequence[Field], places: Any, along: Dimension) -> Field:
    values = np.full((len(parts[0].values), len(along.steps)), np.nan)
    sides = np.zeros(values.shape, np.int8)
    for part, place in zip(parts, places, strict=True):
        values[:, place], sides[:, place] = part.values, 0 if part.censored is None else part.censored
    shared = {
        key: value for key, value in parts[0].attrs.items() if all(p.attrs.get(key) == value for p in parts)
    }
    return Field(
        values, (along.name,), {along.name: along.coordinate}, shared, sides if sides.any() else None
    )
