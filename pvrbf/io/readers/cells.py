"""One column's raw cells as numbers or as labels."""

import re
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pvrbf.io.axes import role_of
from pvrbf.io.formulas import unguarded
from pvrbf.io.readers.layout import Layout
from pvrbf.io.readers.numbers import (
    MISSING,
    ambiguous_mark,
    decimal_mark,
    is_code,
    parse_angle,
    parse_number,
    split_limit,
)
from pvrbf.io.readers.records import Loaded, ReadOptions

_WITH_UNIT = re.compile(r"(.*\d)( [^\W\d][^\s\d]*[23]?| ?[%‰]| ?°[CF]?)")


def clean(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def convert(
    name: str, cells: pd.Series, layout: Layout, options: ReadOptions, loaded: Loaded
) -> tuple[Any, Any]:
    """Floats if the cells are numbers but for a few words, or else labels; and the sides of any limits."""
    if cells.dtype.kind in "iufb":
        return cells.to_numpy(bool if cells.dtype.kind == "b" else float), None
    raw = cells.to_numpy(object, na_value=np.nan)
    if is_code(name, (cell for cell in pd.unique(raw) if isinstance(cell, str))):
        return np.array(["" if cell != cell else clean(str(cell)) for cell in raw], object), None
    if name in layout.codes and layout.decimal != ",":
        with suppress(ValueError):  # most are plain numbers after all, and may be millions
            return pd.to_numeric(raw).astype(float), None
    # pandas reads in chunks, and has made floats of those that held only numbers.
    is_text = np.fromiter((type(cell) not in (float, int) for cell in raw), bool, len(raw))
    codes, distinct = pd.factorize(raw[is_text])
    absent = MISSING.union(map(str, options.markers(name)))
    words = ["" if (word := clean(str(cell))) in absent else word for cell in distinct]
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
