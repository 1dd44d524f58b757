"""What an array's name and values give away: labels, colours, normals, wrapping angles, ends that count."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, finite_rows

_LABELS = re.compile(
    r"(id|material|mat|region|zone|label|class|classification|category|type|code|part|block|domain|tag|marker"
    r"|group|facies|lithology|physical|geometrical)s?"
)
_AMOUNTS = re.compile(
    r"(count|n|num|height|elevation|elev|ele|altitude|alt|depth|level|contour|z|size|area|volume|length|age"
    r"|fraction|thickness|temperature|temp|pressure|density|mass|value|total|sum|mean|population|intensity)s?"
)
_COLOURS = re.compile(r"(rgba?|colou?r|red|green|blue|alpha)s?")
_MOST_LABELS, _PROBES, _FEWEST = 32, 2000, 12


def _says(name: str, pattern: re.Pattern[str]) -> bool:
    """Whether one of the words of a name such as MaterialID or zone_2 matches."""
    words = re.findall(r"[A-Z]{2,}s?(?![a-z])|[A-Z]?[a-z]+|[A-Z]", name)
    return any(pattern.fullmatch(word.lower()) for word in (*words, re.sub(r"(?i)ids?$", "", name)))


def are_normals(name: str) -> bool:
    return bool(re.fullmatch(r"(?i)(point|vertex|cell|surface)?[ _]?normals?", name))


def are_texture_coordinates(name: str) -> bool:
    return bool(re.fullmatch(r"(?i)t(ex(ture)?)?[ _]?coord(inate)?s", name))


def are_colours(name: str, values: NDArray[Any]) -> bool:
    channels, named = values.shape[1:] in ((3,), (4,)), _says(name, _COLOURS)
    if values.dtype.kind == "f":
        return channels and named and not ((values < 0) | (values > 1)).any()
    return values.dtype.kind == "u" and (named or (channels and values.dtype.itemsize == 1))


def are_labels(name: str, values: NDArray[Any], places: Floats, has_units: bool = False) -> bool:
    """Whether whole numbers name things: by the array's name, or by a few values that lie in patches."""
    if values.ndim != 1 or values.dtype.kind not in "iuf" or has_units or _says(name, _AMOUNTS):
        return False
    if _says(name, _LABELS):
        return not (np.nan_to_num(np.asarray(values, float), posinf=0, neginf=0) % 1).any()
    if values.dtype.kind == "f":
        return False
    distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if not 2 <= len(distinct) <= min(_MOST_LABELS, len(values) / 4):
        return False
    own, other = (codes[rows] for rows in _neighbours(places))
    chance = np.sum((counts / len(values)) ** 2)
    if not len(own) or np.mean(own == other) < (1 + chance) / 2:
        return False
    # Rounded heights and contour levels lie in patches too, but rise by equal steps from one to the next.
    steps = np.diff(distinct.astype(float))
    ordered = np.mean(steps == steps.min()) >= 0.75 and np.mean(np.abs(own - other) > 1) <= 0.1 * np.mean(
        own != other
    )
    return not (ordered and len(distinct) >= (6 if steps.min() == 1 else 3))


def wrapping_period(values: Floats, places: Floats) -> float | None:
    """360 or 2π, if values (n,) fill that range, and neighbours are far closer around the circle."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    for period in (360.0, 2 * np.pi):
        start = 0 if low >= 0 else -period / 2
        if start - 1e-6 <= low and high <= start + period + 1e-6 and high - low > 0.85 * period:
            own, other = _neighbours(places[known := np.isfinite(values)])
            steps = np.abs(values[known][own] - values[known][other])
            around = np.minimum(steps, period - steps)
            # For unrelated values the share of the squares is one half, and two plateaus have few values.
            smoother = around @ around < 0.2 * steps @ steps and len(np.unique(values[known])) > 2
            if smoother and np.count_nonzero(steps > 0.75 * period) >= 4:
                return period
    return None


def natural_ends(values: Floats) -> tuple[float, float]:
    """0 and 1 or 100, as far as finite values never pass them and pile up at that end; otherwise infinite."""
    low, high = values.min(), values.max()
    if low < 0 or low == high or values.size < _FEWEST:
        return -np.inf, np.inf
    at_low = np.mean(values <= low + 0.1 * (high - low)) >= 0.2 or has_zeros(values)
    at_high = high in (1, 100) and np.count_nonzero(values == high) >= max(3, 0.05 * values.size)
    return 0.0 if at_low and low < high / 4 else -np.inf, float(high) if at_high else np.inf


def has_zeros(values: Floats) -> bool:
    """Whether finite values rest on zero: they are exactly zero again and again, and never below."""
    return bool(values.min() == 0 and np.count_nonzero(values == 0) >= 3)


def _neighbours(places: Floats) -> tuple[Any, Any]:
    """Pairs of rows: some finite places, each with its four nearest."""
    rows = np.flatnonzero(finite_rows(places))
    if len(rows) < 5:
        return rows[:0], rows[:0]
    probes = rows[:: -(-len(rows) // _PROBES)]
    nearest = KDTree(places[rows], balanced_tree=False).query(places[probes], [2, 3, 4, 5])[1]
    return np.repeat(probes, 4), rows[nearest.ravel()]
