"""Grids as contour lines in a map layer."""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pvrbf.io.dates import as_text
from pvrbf.io.writers.grids import grid_axes, in_real_parts
from pvrbf.io.xarrays import crs_of
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import warn

_USUAL_LEVELS, _MOST_LEVELS = 10, 2000


def write_contours(grid: Any, path: Path, interval: float | None = None) -> None:
    """A feature for each line, with its `level`, its `variable` and its step in the other dimensions.

    The levels are the multiples of `interval`; by default, and for standard errors, about ten round ones.
    """
    import pandas as pd
    import pyogrio
    import shapely

    axes = map_axes(grid)
    grid = in_real_parts(grid)
    features: list[Any] = []
    for name, array in grid.data_vars.items():
        field, _, ending = name.rpartition("_")
        if "rbf_report" in array.attrs or (field in grid and ending in ("quantile", "realization")):
            features += _features(name, array.load(), axes, interval)
        elif field in grid and ending in ("std", "exceedance"):  # the values' interval does not suit these
            features += _features(name, array.load(), axes, None)
    if not features:
        warn("no contour line crosses the grid, so the layer is empty: labels and level fields have none.")
    table = pd.DataFrame([described for _, described in features] or {"level": np.empty(0)})
    crs = crs_of(grid, axes)
    is_json = path.suffix == ".geojson"
    if is_json and crs is None:
        warn("GeoJSON is read as degrees, and this grid has no CRS: set source_crs=, or write .gpkg.")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the missing CRS
        pyogrio.raw.write(
            path,
            shapely.to_wkb(np.array([shapely.linestrings(line) for line, _ in features], "O")),
            [column.to_numpy(None if column.dtype.kind in "iuf" else object) for _, column in table.items()],
            list(table),
            layer="contours",
            geometry_type="LineString",
            crs=crs,
            # The standard wants WGS 84, and lines cut at the date line.
            layer_options={"RFC7946": "YES", "COORDINATE_PRECISION": "9"} if is_json and crs else None,
        )


def map_axes(grid: Any) -> tuple[str, ...]:
    axes = grid_axes(grid)[:2]
    sizes = [grid.sizes[dim] for dim in {dim for axis in axes for dim in grid[axis].dims}]
    if len(axes) < 2 or len(sizes) != 2 or min(sizes) < 2:
        raise ValueError("contour lines need rows and columns of nodes: write .nc or .csv instead.")
    return axes


def _features(name: str, array: Any, axes: tuple[str, ...], interval: float | None) -> Iterator[Any]:
    import contourpy
    import xarray as xr

    y, x = xr.broadcast(*(array[axis].reset_coords(drop=True) for axis in axes[::-1]))
    others = {dim: array[dim].values for dim in array.dims if dim not in x.dims}
    steps = [as_text(ticks) if ticks.dtype.kind == "M" else ticks for ticks in others.values()]
    maps, levels = (
        array.transpose(*others, *x.dims).values.reshape(-1, *x.shape),
        _levels(name, array, interval),
    )
    # A pressure level must not take the place of the contour's own.
    headings = [f"{dim}_step" if dim in ("level", "variable") else dim for dim in others]
    for values, step in zip(maps, product(*(ticks.tolist() for ticks in steps)), strict=True):
        tracer: Any = contourpy.contour_generator(x.values, y.values, np.ma.masked_invalid(values))
        for level, lines in zip(levels.tolist(), tracer.multi_lines(levels), strict=True):
            described = {"level": level, "variable": name, **dict(zip(headings, step, strict=True))}
            yield from ((line, described) for line in lines if np.ptp(line, axis=0).any())


def _levels(name: str, array: Any, interval: float | None) -> Floats:
    from matplotlib.ticker import MaxNLocator

    low, high = float(array.min()), float(array.max())
    if not high - low > 1e-12 * max(abs(low), abs(high)):  # rounding would draw a maze
        return np.empty(0)
    if interval is None:
        interval = np.diff(MaxNLocator(_USUAL_LEVELS, steps=[1, 2, 5, 10]).tick_values(low, high))[0]
    if (high - low) / interval > _MOST_LEVELS:
        raise ValueError(
            f"interval={interval:g} gives {(high - low) / interval:,.0f} levels, since {name!r} runs from "
            f"{low:.4g} to {high:.4g}: choose a larger one."
        )
    multiples = interval * np.arange(np.ceil(low / interval), np.floor(high / interval) + 1)
    return np.array([float(f"{level:.12g}") + 0.0 for level in multiples])
