"""From a table's raw cells to named columns of numbers and labels."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvrbf.io.axes import choose_axes, role_of
from pvrbf.io.formulas import unguarded
from pvrbf.io.geometries import geometry_column, is_geometry
from pvrbf.io.readers.cells import clean, convert
from pvrbf.io.readers.layout import Layout
from pvrbf.io.readers.numbers import (
    parse_number,
    split_limit,
)
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.records import CENSORED

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|min(imum)?|max(imum)?|count):?", re.I)
#: For cells that come from no text, whose numbers have decimal points.
_TYPED = Layout(",", 0, 0, ".", [])


def tidy(loaded: Loaded, layout: Layout, options: ReadOptions, suffix: str) -> None:
    """Name and convert the columns of `loaded.content`, whose index counts the file's lines."""
    table = _data_rows(loaded, layout)
    headings = layout.names or [""] * layout.width
    names = _distinct([unguarded(clean(heading)) or f"column_{i}" for i, heading in enumerate(headings)])
    units = {name: unit for name, unit in zip(names, layout.units, strict=False) if unit}
    kept = {
        name: cells
        for name, heading, (_, cells) in zip(names, headings, table.items(), strict=True)
        if heading
        or (layout.names is None and layout.width > 4)
        # pandas and R write the rows' numbers without a heading.
        or (cells.notna().any() and not (layout.names and _counts(cells)))
    }
    table = _with_stations_repeated(pd.DataFrame(kept, table.index, copy=False))
    table.attrs["units"] = units
    loaded.content, loaded.coords = converted(table, options, loaded, layout), options.coords
    if layout.names is None and geometry_column(loaded.content, loaded.coords) is None:
        _name_by_position(loaded, suffix)


def converted(
    table: pd.DataFrame, options: ReadOptions, loaded: Loaded, layout: Layout = _TYPED
) -> pd.DataFrame:
    """Named columns of cells as numbers and labels, and then the sides of their limits."""
    columns: dict[str, Any] = {}
    limits: dict[str, Any] = {}
    for name, cells in table.items():
        columns[name], sides = convert(name, cells, layout, options, loaded)
        limits |= {} if sides is None else {name + CENSORED: sides}
    columns = {f"{name}_2" if name in limits else name: values for name, values in columns.items()}
    result = pd.DataFrame(columns | limits, table.index, copy=False)
    result.attrs = table.attrs
    return result


def _with_stations_repeated(table: pd.DataFrame) -> pd.DataFrame:
    """Ocean Data View gives a station's name, time and place on the first of its rows only."""
    placed = [i for i, name in enumerate(table) if role_of(name) in ("lon", "lat")]
    if list(table)[:2] != ["Cruise", "Station"] or not placed:
        return table
    station = table.columns[: placed[-1] + 1]
    follows = table[station].isna().all(axis=1).to_numpy()
    first = np.maximum.accumulate(np.where(follows, 0, np.arange(len(table))))
    return table.assign(**{name: table[name].to_numpy()[first] for name in station})


def _counts(cells: pd.Series) -> bool:
    return cells.dtype.kind in "if" and bool((cells % 1 == 0).all() and (cells.diff() == 1).mean() > 0.4)


def _distinct(names: Sequence[str]) -> list[str]:
    return [
        f"{name}_{names[:i].count(name) + 1}" if name in names[:i] else name for i, name in enumerate(names)
    ]


def _data_rows(loaded: Loaded, layout: Layout) -> pd.DataFrame:
    """Without empty rows, repeats of the header, and the totals and remarks below the data."""
    table = loaded.content
    keep = table.notna().any(axis=1).to_numpy(copy=True)
    names = layout.names or []
    axis = next((i for i, name in enumerate(names) if role_of(name)), 0)
    if names and table[axis].dtype.kind not in "if":
        words = [cell for cell in table[axis].unique() if isinstance(cell, str) and cell[:1].isalpha()]
        for row in np.flatnonzero(table[axis].isin([w for w in words if w == names[axis] or role_of(w)])):
            cells = [str(cell).strip() for cell in table.iloc[row].fillna("")]
            if cells == names:
                keep[row] = False
            elif sum(bool(role_of(cell)) for cell in set(cells)) > 1:
                raise ValueError(
                    f"another table begins on line {table.index[row]}: give it a file of its own."
                )
    rows = np.flatnonzero(keep)
    for row in rows[:0:-1]:
        cells = [str(cell).strip() for cell in table.iloc[row].dropna()]
        # A station may be called Max, but then the rows above it are named in that column too.
        summary = _SUMMARY.fullmatch(cells[0]) and (
            cells[0].lower().startswith(("total", "grand", "sum", "average"))
            or len(cells) < table.iloc[rows[0]].count()
            or parse_number(str(table.iloc[rows[0]].dropna().iloc[0])) is not None
        )
        if summary:
            loaded.doubts.append(
                (None, f"line {table.index[row]} is a summary ({cells[0]}) and is left out.")
            )
        elif any(parse_number(split_limit(cell)[1]) is not None or is_geometry(cell) for cell in cells):
            break
        keep[row] = False
    return table if keep.all() else table[keep]


def _name_by_position(loaded: Loaded, suffix: str) -> None:
    """Without a header, the first columns of numbers are x, y and z, unless the first may count the rows."""
    table = loaded.content
    numeric = [name for name in table if table[name].dtype.kind == "f" and table[name].notna().any()]
    extras = _scan_columns(table, numeric[3:], suffix)
    asked = [loaded.coords] if isinstance(loaded.coords, str) else loaded.coords
    if asked is not None:
        aliases = dict(zip("xyz", numeric, strict=False))
        axes = list(choose_axes({name: {} for name in table}, [aliases.get(str(c), c) for c in asked]))
    else:
        axes = numeric[:3]
        if len(numeric) > 3 and not (loaded.scan or "nx" in extras.values()):
            first = table[numeric[0]].dropna()
            if len(numeric) > 4 or (first.is_unique and (first % 1 == 0).all()):
                row = ", ".join(f"{value:.10g}" for value in table[numeric[:8]].iloc[0])
                raise ValueError(
                    f"it has no header, and {len(numeric)} columns of numbers ({row}): say which are the "
                    "coordinates, counting from 0, as in coords=(1, 2)."
                )
            doubt = (
                "it has no header, so its first three columns are taken as x, y and z: set coords= otherwise."
            )
            loaded.doubts.append((None, doubt))
    if len(axes) < 2 and asked is None:
        raise ValueError("it has fewer than two columns of numbers: check delimiter=.")
    values = [name for name in numeric if name not in axes]
    renamed = dict(zip(axes + values[: len(values) == 1], "xyz", strict=False))
    if axes == numeric[:3] and (loaded.scan or "nx" in extras.values()):
        renamed |= extras
    loaded.content = table.rename(columns=renamed | {a + CENSORED: b + CENSORED for a, b in renamed.items()})
    loaded.coords = [renamed[name] for name in axes]
    loaded.doubts[:] = [(renamed.get(name, name) if name else None, doubt) for name, doubt in loaded.doubts]


def _scan_columns(table: pd.DataFrame, rest: list[str], suffix: str) -> dict[str, str]:
    """What follows a scan's x, y and z: normals have unit length, and colours are bytes."""
    names: dict[str, str] = {}
    if suffix == ".pts" and len(rest) % 3 == 1:
        names[rest[0]], rest = "intensity", rest[1:]
    for triple in zip(rest[::3], rest[1::3], rest[2::3], strict=False):
        sample = table[list(triple)].iloc[:10_000].to_numpy()
        unit = np.mean(np.abs(np.linalg.norm(sample, axis=1) - 1) < 0.02) > 0.9
        if (unit or suffix == ".pwn") and "nx" not in names.values():
            names |= zip(triple, ("nx", "ny", "nz"), strict=True)
        elif np.isin(sample, np.arange(256)).all() and "red" not in names.values():
            names |= zip(triple, ("red", "green", "blue"), strict=True)
    return names
