"""Rasters as GDAL reads and places them."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.io.readers.records import TOO_LARGE, Loaded, ReadOptions
from pvrbf.runtime.errors import require
from pvrbf.runtime.memory import check_memory

#: Surfer blanks a node with this, or anything larger.
SURFERS_BLANK = 1.7014e38


@contextmanager
def opened(path: Any, driver: str, purpose: str) -> Iterator[Any]:
    """A rasterio dataset. A GeoTIFF's CRS may come last, and GDAL only logs that it could not read so far."""
    rasterio = require("rasterio", "gis", purpose)
    log, logger = BufferingHandler(1000), logging.getLogger("rasterio")
    logger.addHandler(log)
    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(path, driver=driver) as image,
        ):
            yield image
    finally:
        logger.removeHandler(log)
    if any("IO error" in record.getMessage() for record in log.buffer):
        raise ValueError("it is cut short.")


def read_geotiff(path: Path, options: ReadOptions) -> Loaded:
    with opened(path, "GTiff", "Reading GeoTIFF") as image:
        return Loaded(_dataset(image), options.coords)


def read_binary_surfer(path: Path, options: ReadOptions) -> Loaded:
    with path.open("rb") as file:
        driver = "GSBG" if file.read(4) == b"DSBB" else "GS7BG"
    with opened(path, driver, "Reading a binary Surfer grid") as image:
        grid = _dataset(image).sortby("y")
    return Loaded(grid.where(grid < SURFERS_BLANK), options.coords)


def _dataset(image: Any) -> xr.Dataset:
    """A variable for each band, at the centres of the pixels."""
    check_memory(8.0 * image.count * image.width * image.height, "reading it", TOO_LARGE)
    bands = {}
    for i, name in enumerate(image.descriptions):
        stored = image.read(i + 1, masked=True)
        values = stored.astype(complex if stored.dtype.kind == "c" else float).filled(np.nan)
        name = name if name and name not in bands else "z" if image.count == 1 else f"band_{i + 1}"
        attrs = {"units": image.units[i]} if image.units[i] else {}
        bands[name] = (("y", "x"), values * image.scales[i] + image.offsets[i], attrs)
    return xr.Dataset(bands, *placed(image))


def placed(image: Any) -> tuple[dict[str, Any], dict[str, str]]:
    """The coordinates of the pixels' centres, and the attributes that give their CRS."""
    column, row = np.arange(image.width) + 0.5, np.arange(image.height)[:, None] + 0.5
    (points, points_crs), crs = image.gcps, image.crs
    if image.transform.is_identity and points:
        (x, y), crs = _through_control_points(points, points_crs, column, row), points_crs
    elif image.transform.is_identity and image.rpcs:
        raise ValueError("it is placed by a sensor model (RPC), which needs the terrain: run gdalwarp -rpc.")
    else:
        a, b, c, d, e, f = image.transform[:6]
        x, y = (
            (a * column + b * row + c, d * column + e * row + f) if b or d else (a * column + c, e * row + f)
        )
    x, y = np.broadcast_arrays(x, y)
    attrs = {"crs": crs.to_wkt(version="WKT2_2019")} if crs else {}
    rounding = 1e-12 * max(np.abs(x[0]).max(), np.abs(y[:, 0]).max())
    if max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max()) <= rounding:
        return {"x": x[0].copy(), "y": y[:, 0].copy()}, attrs
    return {"easting": (("y", "x"), x), "northing": (("y", "x"), y)}, attrs


def _through_control_points(points: list[Any], crs: Any, column: Any, row: Any) -> tuple[Any, Any]:
    """By the polynomial that gdalwarp would fit."""
    from rasterio.control import GroundControlPoint
    from rasterio.transform import GCPTransformer

    pixels, x = np.array([(1, p.row, p.col) for p in points], float), np.array([p.x for p in points])
    if np.linalg.matrix_rank(pixels) < 3:
        raise ValueError(
            "its control points lie on one line, and do not place it: add more, or run gdalwarp."
        )
    if crs and crs.is_geographic:  # a scene may cross the date line
        misfits = [np.ptp(lon - pixels @ np.linalg.lstsq(pixels, lon)[0]) for lon in (x, x % 360)]
        x = x % 360 if misfits[1] + 1 < misfits[0] else x
    points = [GroundControlPoint(p.row, p.col, east, p.y) for p, east in zip(points, x, strict=True)]
    rows, columns = np.broadcast_arrays(row, column)
    with GCPTransformer(points) as transformer:
        east, north = transformer.xy(rows.ravel(), columns.ravel(), offset="ul")
    return np.reshape(east, rows.shape), np.reshape(north, rows.shape)
