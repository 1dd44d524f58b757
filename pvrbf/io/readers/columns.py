"""From a table's raw cells to named columns of numbers and labels."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvrbf.io.axes import choose_axes, role_of
from pvrbf.io.formulas import unguarded
from pvrbf.io.readers.layout import Layout
from pvrbf.io.readers.numbers import (
    MISSING,
    ambiguous_mark,
    decimal_mark,
    parse_angle,
    parse_number,
    split_limit,
)
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.records import CENSORED

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|min(imum)?|max(imum)?|count):?", re.I)
_WITH_UNIT = re.compile(r"(.*\d)( [^\W\d][^\s\d]*[23]?| ?[%‰]| ?°[CF]?)")


def tidy(loaded: Loaded, layout: Layout, options: ReadOptions, suffix: str) -> None:
    """Name and convert the columns of `loaded.content`, whose index counts the file's lines."""
    table = _data_rows(loaded, layout)
    headings = layout.names or [""] * layout.width
    names = _distinct([unguarded(_clean(heading)) or f"column_{i}" for i, heading in enumerate(headings)])
    units = {name: unit for name, unit in zip(names, layout.units, strict=False) if unit}
    columns, limits = {}, {}
    for name, heading, (_, cells) in zip(names, headings, table.items(), strict=True):
        is_index = name == "column_0" and layout.names and _counts(cells)  # as pandas and R write it
        if heading or (cells.notna().any() and not is_index) or (layout.names is None and layout.width > 4):
            columns[name], sides = _convert(name, cells, layout, options, loaded)
            if sides is not None:
                limits[name] = sides
    loaded.content = pd.DataFrame(columns, table.index, copy=False)
    loaded.content.attrs["units"] = units
    loaded.coords = options.coords
    if layout.names is None:
        _name_by_position(loaded, suffix)
    renamed = dict(zip(columns, loaded.content, strict=True))
    for name, sides in limits.items():
        marks = renamed[name] + CENSORED
        loaded.content = loaded.content.rename(columns={marks: f"{marks}_2"}).assign(**{marks: sides})


def _counts(cells: pd.Series) -> bool:
    return cells.dtype.kind in "if" and bool((cells % 1 == 0).all() and (cells.diff() == 1).mean() > 0.4)


def _clean(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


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
        elif any(parse_number(split_limit(cell)[1]) is not None for cell in cells):
            break
        keep[row] = False
    return table if keep.all() else table[keep]


def _convert(
    name: str, cells: pd.Series, layout: Layout, options: ReadOptions, loaded: Loaded
) -> tuple[Any, Any]:
    """Floats if the cells are numbers but for a few words, or else labels; and the sides of any limits."""
    if cells.dtype.kind in "iufb":
        return cells.to_numpy(bool if cells.dtype.kind == "b" else float), None
    raw = cells.to_numpy(object)
    # pandas reads in chunks, and has made floats of those that held only numbers.
    is_text = np.fromiter((type(cell) not in (float, int) for cell in raw), bool, len(raw))
    codes, distinct = pd.factorize(raw[is_text])
    absent = MISSING.union(map(str, options.markers(name)))
    words = ["" if (word := _clean(str(cell))) in absent else word for cell in distinct]
    values = np.where(is_text, np.nan, raw).astype(float)
    limits = [split_limit(word) for word in words]
    parsed = _numbers(name, [bare for _, bare in limits], layout, options, loaded)
    values[is_text] = parsed[codes]
    sides = np.zeros(len(raw), np.int8)
    sides[is_text] = np.where(np.isnan(parsed), 0, [side for side, _ in limits])[codes]
    unread = np.isnan(parsed) & np.array([bool(word) for word in words], bool)
    # Limits do not speak for numbers against words, since classes are written <10, 10-20, >20.
    stray, good = unread[codes], values[~np.isnan(values) & (sides == 0)]
    few_words = unread.sum() <= 3 and len(np.unique(good[:1000])) > unread.sum()
    if stray.any() and not few_words and len(good) < 4 * stray.sum():
        labels = np.full(len(raw), "", object)
        labels[~is_text] = ["" if np.isnan(value) else f"{value:.15g}" for value in values[~is_text]]
        labels[is_text] = np.array([unguarded(word) for word in words], object)[codes]
        return labels, None
    if stray.any():
        first = np.argmax(stray)
        word, line = words[codes[first]], cells.index[is_text][first]
        doubt = (
            f"{stray.sum():,} of the cells of {name!r} are not numbers, such as {word!r} on line {line}, and "
            f"are taken as missing. Correct them, or confirm it with nodata={word!r}."
        )
        loaded.doubts.append((name, doubt))
    return values, sides if sides.any() else None


def _numbers(name: str, words: list[str], layout: Layout, options: ReadOptions, loaded: Loaded) -> Any:
    """The number in each of a column's distinct cells, or NaN."""
    if (role_of(name) in ("lon", "lat") or layout.names is None) and any(
        re.search("[°NSEW:]", word) and parse_number(word) is None and parse_angle(word)
        for word in words[:50]
    ):
        return np.array([parse_angle(word) for word in words], float)
    with_unit = [_WITH_UNIT.fullmatch(word) for word in words[:50] if word]
    if len(units := {match[2] for match in with_unit if match}) == 1 and all(with_unit):
        words = [word.removesuffix(*units) for word in words]
    if len(words) > 1000 and all(parse_number(word) is None for word in words[:: len(words) // 1000]):
        return np.full(len(words), np.nan)
    mark = options.decimal or decimal_mark(words)
    if mark is None and (unsure := next(filter(ambiguous_mark, words), None)):
        mark = layout.decimal or ("," if layout.delimiter == ";" and "," in unsure else None)
        if mark is None and "," in unsure:
            raise ValueError(
                f'{unsure!r} in {name!r} may have decimals or thousands: set decimal="," or decimal=".".'
            )
        if mark and mark not in unsure:
            doubt = f"{unsure!r} in {name!r} is read as {parse_number(unsure, mark):g}"
            loaded.doubts.append((name, f"{doubt}: confirm or change that with decimal=."))
    return np.array([parse_number(word, mark) for word in words], float)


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
    loaded.content = table.rename(columns=renamed)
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
