"""Files that become xarray Datasets: netCDF, Zarr, GeoTIFF, and Surfer's and Esri's grids."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.io import netcdf_file

from pvrbf.io.axes import role_of
from pvrbf.io.readers.numbers import numbers_in
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.runtime.errors import require
from pvrbf.runtime.memory import check_memory

_NEVER_WRITTEN = 9.969209968386869e36
_TOO_LARGE = "Open it with xarray, and pass the part that you need."


def read_netcdf(path: Path, options: ReadOptions) -> Loaded:
    with path.open("rb") as file:
        # The netCDF library reads zeros past the end of a classic file; SciPy's reader notices.
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as raw:
        if classic:
            check_memory(raw.nbytes, "reading it", _TOO_LARGE)
            with path.open("rb") as file:
                try:
                    netcdf_file(file, mmap=False).close()
                except (ValueError, IndexError, TypeError) as error:
                    raise ValueError("it is cut short.") from error
        return _decoded(raw, options)


def read_zarr(path: Path, options: ReadOptions) -> Loaded:
    require("zarr", "dask", "Reading Zarr")
    with xr.open_dataset(path, engine="zarr", decode_cf=False, consolidated=False) as raw:
        return _decoded(raw, options)


def _decoded(raw: xr.Dataset, options: ReadOptions) -> Loaded:
    check_memory(raw.nbytes, "reading it", _TOO_LARGE)
    raw = raw.load()
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            loaded = Loaded(xr.decode_cf(raw, decode_timedelta=False).load(), options.coords)
        except (ValueError, OverflowError):  # such as "months since 1990"
            dataset = xr.decode_cf(raw, decode_times=False).load()
            loaded = Loaded(dataset, options.coords, ["times left as numbers"])
    for name, array in loaded.content.data_vars.items():
        if array.dtype.kind not in "iuf" or role_of(name, array.attrs) not in (None, "z"):
            continue
        if count := np.count_nonzero(invalid := _invalid(raw[name], array.values)):
            loaded.content[name] = array.copy(data=np.where(invalid, np.nan, array.values))
            loaded.notes.append(f"{count:,} invalid values of {name} as missing")
    return loaded


def _invalid(stored: xr.DataArray, values: Any) -> Any:
    """What CF counts as missing and xarray keeps: values outside the valid range, or never written."""
    attrs, packed = stored.attrs, stored.values
    invalid = packed == packed.dtype.type(_NEVER_WRITTEN) if packed.dtype.char in "fd" else False
    limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    for limit, beyond in zip(limits if np.shape(limits) == (2,) else (), (np.less, np.greater), strict=False):
        if (limit := np.asarray(limit)).dtype.kind not in "iuf" or "_Unsigned" in attrs:
            continue
        # The range is that of the packed numbers, but many files give the unpacked one, in floats.
        unpacked = limit.dtype.kind == "f" and packed.dtype.kind != "f"
        compared = values if unpacked else packed
        invalid |= beyond(compared, limit.astype(compared.dtype) if compared.dtype.kind == "f" else limit)
    return invalid & ~np.isnan(values)


@contextmanager
def _no_unread_tags() -> Iterator[None]:
    """A GeoTIFF's CRS may come last, and GDAL only logs that it could not read that far."""
    log, logger = BufferingHandler(1000), logging.getLogger("rasterio")
    logger.addHandler(log)
    try:
        yield
    finally:
        logger.removeHandler(log)
    if any("IO error" in record.getMessage() for record in log.buffer):
        raise ValueError("it is cut short.")


def read_geotiff(path: Path, options: ReadOptions) -> Loaded:
    """A variable for each band, at the centres of the pixels."""
    rasterio = require("rasterio", "gis", "Reading GeoTIFF")
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        _no_unread_tags(),
        rasterio.open(path, driver="GTiff") as image,
    ):
        check_memory(8.0 * image.count * image.width * image.height, "reading it", _TOO_LARGE)
        bands = {}
        for i, name in enumerate(image.descriptions):
            values = image.read(i + 1, masked=True).astype(float).filled(np.nan)
            name = name if name and name not in bands else "z" if image.count == 1 else f"band_{i + 1}"
            attrs = {"units": image.units[i]} if image.units[i] else {}
            bands[name] = (("y", "x"), values * image.scales[i] + image.offsets[i], attrs)
        a, b, c, d, e, f = image.transform[:6]
        column, row = np.arange(image.width) + 0.5, np.arange(image.height)[:, None] + 0.5
        attrs = {"crs": image.crs.to_wkt()} if image.crs else {}
    coords: dict[str, Any] = {"x": a * column + c, "y": e * row[:, 0] + f}
    if b or d:
        turned = {"easting": a * column + b * row + c, "northing": d * column + e * row + f}
        coords = {name: (("y", "x"), values) for name, values in turned.items()}
    return Loaded(xr.Dataset(bands, coords, attrs), options.coords)


def read_surfer(path: Path, options: ReadOptions) -> Loaded:
    numbers = numbers_in(path.read_bytes()[4:].removesuffix(b"\x1a"))
    columns, rows, west, east, south, north = numbers[:6]
    z = _reshaped(numbers[8:], rows, columns)
    z[z >= 1.7014e38] = np.nan  # Surfer's blank
    x, y = np.linspace(west, east, int(columns)), np.linspace(south, north, int(rows))
    return Loaded(xr.Dataset({"z": (("y", "x"), z)}, {"x": x, "y": y}), options.coords)


def read_esri(path: Path, options: ReadOptions) -> Loaded:
    text = path.read_bytes()
    entries = list(re.finditer(rb"(?im)^\s*([a-z_]{2,12})(?<!nan)[ \t]+(\S+)[ \t\r]*$", text[:1024]))
    header = {entry[1].decode().lower(): float(entry[2]) for entry in entries}
    z = _reshaped(numbers_in(text[entries[-1].end() :]), header["nrows"], header["ncols"])[::-1]
    z[z == header.get("nodata_value", -9999)] = np.nan
    coords = {}
    for axis, count in zip("yx", z.shape, strict=True):
        step = header.get("cellsize") or header[f"d{axis}"]
        first = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
        )
        coords[axis] = first + step * np.arange(count)
    projection = path.with_suffix(".prj")
    attrs = {"crs": projection.read_text()} if projection.is_file() else {}
    return Loaded(xr.Dataset({"z": (("y", "x"), z)}, coords, attrs), options.coords)


def _reshaped(values: Any, rows: float, columns: float) -> Any:
    if len(values) != rows * columns:
        raise ValueError(f"it announces {columns:g} × {rows:g} nodes and holds {len(values):,} values.")
    return values.reshape(int(rows), int(columns))
