"""Numbers that stand for a missing value."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.io.axes import choose_axes
from pvrbf.io.readers.numbers import parse_number
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.runtime.errors import suggest

_NINES = [10.0**digits - rest for digits in range(3, 10) for rest in (1, 0.1, 0.01, 0.001)]
_SENTINELS = np.array([*_NINES, *np.negative(_NINES), -99, -99.9, -99.99, -999.25, -8888, -32767, -32768])
_HUGE = 1e30


def mark_missing(loaded: Loaded, options: ReadOptions, wanted: Collection[str] | None) -> tuple[str, ...]:
    """Put NaN for `nodata`, raise doubts about sentinels that remain, and return the coordinate columns."""
    content = loaded.content
    axes: tuple[str, ...] = ()
    holders: list[Any] = [content]
    if hasattr(content, "data_vars"):
        from pvrbf.io.xarrays import xarray_axes

        axes = xarray_axes(content, loaded.coords, wanted)
    elif hasattr(content, "columns"):
        axes = choose_axes({name: {} for name in content}, loaded.coords, content.attrs.get("crs"))
    else:
        from pvrbf.io.meshes import blocks_of

        holders = [arrays for block in blocks_of(content) for arrays in (block.point_data, block.cell_data)]
    names = [name for arrays in holders for name in arrays]
    for name in options.nodata if isinstance(options.nodata, Mapping) else ():
        if name not in names:
            raise ValueError(f"nodata= names {name!r}, which is not a column. {suggest(name, names)}")
    for arrays in holders:
        for name in [name for name in arrays if arrays[name].dtype.kind in "iuf" and arrays[name].size]:
            values = np.asarray(arrays[name])
            markers = [parse_number(m, ".") if isinstance(m, str) else m for m in options.markers(name)]
            hits = [equal_as_printed(values, marker) for marker in markers if marker is not None]
            if name in axes and not isinstance(options.nodata, Mapping):  # nodata=0 must not lose x = 0
                hits = [hit for hit in hits if hit.any() and _stands_apart(values, float(values[hit][0]))]
            if (gaps := np.any(hits, axis=0)).any():
                values = np.where(gaps, np.nan, values)
                arrays[name] = arrays[name].copy(data=values) if hasattr(content, "data_vars") else values
            if doubt := _doubt(name, values):
                loaded.doubts.append((name, doubt))
    return axes


def equal_as_printed(values: NDArray[Any], marker: float) -> NDArray[np.bool_]:
    """Equality that holds when a file has rounded a marker to single precision, as for -3.4028235e38."""
    with np.errstate(over="ignore"):
        if abs(marker) >= _HUGE:
            return np.isclose(values, np.float64(marker), rtol=1e-5)
        return (values == np.float64(marker)) | (values == np.float32(marker))


def _stands_apart(values: NDArray[Any], value: float) -> bool:
    """Whether a large value is farther from the others than they spread, or is the only negative one."""
    rest = values[(values != value) & (np.abs(values) < _HUGE)]
    if abs(value) < 99 or not rest.size:
        return abs(value) >= 99
    low, high = float(rest.min()), float(rest.max())
    return max(low - value, value - high) > high - low or (value < -900 and low >= 0)


def _doubt(name: str, values: NDArray[Any]) -> str | None:
    if not (finite := values[np.isfinite(values)]).size:
        return None
    for extreme in (float(finite.min()), float(finite.max())):
        likely = abs(extreme) >= _HUGE or np.isclose(extreme, _SENTINELS, rtol=1e-7, atol=0).any()
        if likely and _stands_apart(finite, extreme):
            return (
                f"{name!r} is {extreme:.9g} in {np.count_nonzero(finite == extreme):,} of {values.size:,} "
                f"places. If that stands for a missing value, read the file with nodata={extreme:.9g}."
            )
    return None
