"""What tells apart the rows that share a position."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from pvrbf.io.dates import is_date, numbered_dates
from pvrbf.io.records import Samples
from pvrbf.io.stacks.dimensions import calendar_columns, coded, is_clock
from pvrbf.io.vertical import vertical_attrs
from pvrbf.runtime.arrays import Ints
from pvrbf.runtime.errors import warn

_TIMES = re.compile(r"(?i)(time|year|yr|month|week|day|doy|hour|epoch|jahr)\W*([(\[].*)?")
_LAYERS = re.compile(r"(?i)(?<![a-z])(level|layer|horizon|sample|bottle|species|parameter|variable|from)")
# A stack's usual slice holds at least this share of the stations. Below it, a survey took several days.
_LEAST_SHARE = 0.2


def combined(*codes: Ints) -> Ints:
    """A code from 0 for each combination of codes from -1, numbered in the order in which they first come."""
    import pandas as pd

    joint = np.zeros(len(codes[0]), np.int64)
    for each in codes:
        joint = pd.factorize(joint * (each.max(initial=0) + 2) + each)[0]
    return joint


def _count(*codes: Ints) -> int:
    return int(combined(*codes).max()) + 1


def _plain(found: Samples, taken: Collection[str]) -> dict[str, np.ndarray]:
    columns = {name: found.column(name).values for name in found.columns if name not in (*found.axes, *taken)}
    return {name: np.asarray(values) for name, values in columns.items() if values.ndim == 1}


def _is_time(name: str, values: np.ndarray) -> bool:
    some = coded(values[:: 1 + len(values) // 100])[0]
    if values.dtype.kind == "U":
        return bool(len(some)) and (2 * sum(map(is_date, some.tolist())) > len(some) or is_clock(some))
    return values.dtype.kind in "iuf" and bool(
        _TIMES.fullmatch(name) or numbered_dates(some, name) is not None
    )


def _times(columns: dict[str, np.ndarray]) -> Iterator[tuple[str, ...]]:
    """The columns, and groups of them, that may be a time axis."""
    calendar = tuple(calendar_columns(list(columns)).values())
    yield from (calendar[:length] for length in range(min(3, len(calendar)) or 1, len(calendar) + 1))
    times = [name for name, values in columns.items() if name not in calendar and _is_time(name, values)]
    days = [name for name in times if is_date(str(columns[name][0]))]
    clocks = [name for name in times if is_clock(columns[name])]
    yield from ((name,) for name in days)
    yield from zip(days, clocks, strict=False)
    yield from ((name,) for name in times if name not in days)


def shared_time(found: Samples, places: Ints, taken: Collection[str]) -> tuple[str, ...]:
    """The columns of the time at which the stations were read together again and again; or none."""
    columns, stations = _plain(found, taken), _count(places)
    best: tuple[str, ...] = ()
    most = stations
    for names in _times(columns):
        steps = combined(*(coded(columns[name])[1] for name in names))
        visits = np.unique(combined(places, steps), return_index=True)[1]
        again = np.bincount(places[visits])[places[visits]] > 1
        usual = np.bincount(steps[visits])[steps[visits]].mean()
        if len(visits) > most and again.mean() >= 0.5 and usual >= max(2.5, _LEAST_SHARE * stations):
            best, most = names, len(visits)
    return best


def warn_if_pooled(found: Samples, places: Ints, taken: Collection[str], over: tuple[str, ...]) -> None:
    """Name the column that tells apart rows of one place, if they are about to be taken for noisy repeats."""
    rows, stations = len(places), _count(places)
    if rows == stations:
        return
    first = np.unique(places, return_index=True)[1][places]
    arrays = {name: np.asarray(field.values) for name, field in {**found.fields, **found.labels}.items()}
    differing = {
        name
        for name, values in arrays.items()
        if (name in found.fields or not found.fields)
        and ((values != values[first]) & (values == values)).any()
    }
    scores = {}
    for name, values in _plain(found, taken).items():
        if differing - {name}:
            index = coded(values)[1]
            told = (_count(places, index) - stations) / (rows - stations)
            scores[name] = (told >= 0.5) * told * _likelihood(found, name, values, index, places)
    if not any(scores.values()):
        return
    name = max(scores, key=scores.__getitem__)
    is_number = (
        found.column(name).numeric and len(found.axes) < 3 and not _is_time(name, _plain(found, ())[name])
    )
    axis = f", coords={(*found.axes, name)!r} makes it a third coordinate," if is_number else ""
    warn(
        f"{rows - stations:,} of {rows:,} rows repeat a position, and {name!r} tells them apart, but they "
        f"are pooled as noisy repeats. over={(*over, name) if over else name!r} gives a map for each of its "
        f"values{axis} and over=False pools all rows without this warning."
    )


def _likelihood(found: Samples, name: str, values: np.ndarray, index: Ints, places: Ints) -> int:
    """How surely, from 0 to 3, a column says where or when a row was taken, and is not one more result."""
    sizes = np.bincount(places)
    habitual = np.mean(sizes[places] > 1) >= 0.5
    if _is_time(name, values):  # a track has a time for each row, and now and then stands still
        return 2 * bool(habitual or 2 * _count(index) <= len(index))
    positive = vertical_attrs(name, found.column(name).attrs).get("positive")
    if positive == "down" and (habitual or "dep" in name.lower()):  # a pressure may be the weather's
        return 3
    if _LAYERS.search(name) or (positive and habitual):
        return 2
    if not habitual:
        return 0
    # Under any name, a column tells if all stations go through the same few values, or through rising ones.
    order = np.argsort(places, kind="stable")
    rising = (np.diff(index[order]) > 0)[np.diff(places[order]) == 0].all()
    return int(
        _count(index) <= 2 * sizes.max() or (rising and np.median(sizes) > 3 and values.dtype.kind != "U")
    )
