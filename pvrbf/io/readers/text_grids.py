"""Surfer's and Esri's grids in text, which need no GDAL."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.io.axes import parsed_crs
from pvrbf.io.readers.missing import equal_as_printed
from pvrbf.io.readers.numbers import numbers_in
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.through_gdal import SURFERS_BLANK, opened, placed


def read_surfer(path: Path, options: ReadOptions) -> Loaded:
    numbers = numbers_in(path.read_bytes()[4:].removesuffix(b"\x1a"))
    columns, rows, west, east, south, north = numbers[:6]
    z = _reshaped(numbers[8:], rows, columns)
    z[z >= SURFERS_BLANK] = np.nan
    x, y = np.linspace(west, east, int(columns)), np.linspace(south, north, int(rows))
    return Loaded(xr.Dataset({"z": (("y", "x"), z)}, {"x": x, "y": y}), options.coords)


def read_esri(path: Path, options: ReadOptions) -> Loaded:
    text = path.read_bytes()
    entries = list(re.finditer(rb"(?im)^\s*([a-z_]{2,12})(?<!nan)[ \t]+(\S+)[ \t\r]*$", text[:1024]))
    header = {entry[1].decode().lower(): float(entry[2]) for entry in entries}
    z = _reshaped(numbers_in(text[entries[-1].end() :]), header["nrows"], header["ncols"])[::-1]
    marker = header.get("nodata_value", -9999)
    with np.errstate(over="ignore"):  # GDAL holds the cells in single precision
        z[equal_as_printed(z, marker) | (z.astype(np.float32) == np.float32(marker))] = np.nan
    coords = {}
    for axis, count in zip("yx", z.shape, strict=True):
        step = header.get("cellsize") or header[f"d{axis}"]
        first = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
        )
        coords[axis] = first + step * np.arange(count)
    grid = xr.Dataset({"z": (("y", "x"), z)}, coords)
    beside = [file for file in map(path.with_suffix, (".prj", ".PRJ")) if file.is_file()]
    if beside and options.crs is None:
        grid = _projected(grid, path, beside[0])
    return Loaded(grid, options.coords)


def _projected(grid: xr.Dataset, path: Path, projection: Path) -> xr.Dataset:
    text = projection.read_text("utf-8-sig", "replace").strip()
    if not text:
        return grid
    # pyproj would look ArcInfo's keywords up as a name. They may also put the grid in seconds of arc.
    if not re.match(r"(?i)projection\s", text):
        with suppress(ValueError):
            return grid.assign_attrs(crs=parsed_crs(text).to_wkt())
    with opened(path, "AAIGrid", f"Reading ArcInfo's {projection.name}") as image:
        if not (image.crs and (image.crs.is_projected or image.crs.is_geographic)):
            raise ValueError(f"{projection.name} names no CRS that GDAL knows: give one with crs=.")
        coords, attrs = placed(image)
    return grid.assign_coords(x=coords["x"], y=coords["y"][::-1]).assign_attrs(attrs)


def _reshaped(values: Any, rows: float, columns: float) -> Any:
    if len(values) != rows * columns:
        raise ValueError(f"it announces {columns:g} × {rows:g} nodes and holds {len(values):,} values.")
    return values.reshape(int(rows), int(columns))
