"""Grids as GeoTIFF."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pvrbf.io.sources import samples
from pvrbf.io.writers.grids import even_step, grid_axes, in_real_parts
from pvrbf.runtime.errors import warn


def write_geotiff(grid: Any, path: Path) -> None:
    """North up, with a band for each variable and each step of its other dimensions."""
    import rasterio

    axes, steps = plane(grid)
    grid = in_real_parts(grid).sortby(axes[0]).sortby(axes[1], ascending=False)
    (found,) = samples(grid, coords=axes)
    rows, columns = found.layout.values()
    bands = []
    for name, field in found.fields.items():
        ticks = [[f"{dim}={tick}" for tick in grid[dim].values] for dim in field.dims]
        layers = np.asarray(field.values, float).reshape(rows, columns, -1)
        for i, where in enumerate(product(*ticks)):
            bands.append((" ".join((name, *where)), layers[..., i], field.attrs.get("units", "")))
    if found.labels:
        warn(f"a GeoTIFF holds only numbers, so {', '.join(found.labels)} is left out: write .nc for that.")
    (west, north), (dx, dy) = found.points[0], np.abs(steps)
    place = rasterio.Affine(dx, 0, west - dx / 2, 0, -dy, north + dy / 2)
    crs = found.crs or ("EPSG:4326" if found.geographic else None)
    shape = {"width": columns, "height": rows, "count": len(bands), "dtype": "float64", "nodata": np.nan}
    storage = {"compress": "deflate", "predictor": 3, "interleave": "band", "bigtiff": "if_safer"}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=place, **shape, **storage) as image:
        for number, (name, layer, units) in enumerate(bands, 1):
            image.write(layer, number)
            image.set_band_description(number, name)
            image.set_band_unit(number, units)


def plane(grid: Any) -> tuple[tuple[str, ...], list[float]]:
    axes = grid_axes(grid)[:2]
    if grid[axes[0]].dims == grid[axes[-1]].dims:
        raise ValueError("a GeoTIFF needs rows and columns of evenly spaced nodes: write .nc instead.")
    return axes, [even_step(grid[axis].values) for axis in axes]
