"""Files as sources. A new format needs a function `(path, options) -> Loaded` and a line in `FORMATS`."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from pvrbf.io.dates import with_iso_dates
from pvrbf.io.readers.archives import unpacked
from pvrbf.io.readers.missing import mark_missing
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.runtime.errors import suggest, warn


@dataclass(frozen=True)
class Format:
    """A kind of file: known by a pattern for its first bytes, or else by its suffix."""

    name: str
    reader: str
    suffixes: str = ""
    signature: bytes | None = None
    options: tuple[str, ...] = ()


_TEXT_OPTIONS = ("delimiter", "decimal", "encoding")
_TEXT = Format("text", "delimited.read_text", ".csv .tsv .txt .dat .xyz .pwn", options=_TEXT_OPTIONS)
_LAYER_OPTIONS = ("layer", "encoding")
_UNKNOWN = Format("", "unknown.read_unknown", options=(*_TEXT_OPTIONS, "layer"))
_PYVISTA = Format("mesh", "through_vtk.read_with_pyvista")
FORMATS = (
    _TEXT,
    Format("PTS scan", "delimited.read_pts", ".pts", options=_TEXT_OPTIONS),
    Format("Excel workbook", "workbooks.read_excel", ".xlsx .xlsm", options=("sheet", "decimal")),
    Format("Parquet", "workbooks.read_parquet", ".parquet .pq", rb"PAR1\x15"),
    Format("netCDF", "netcdf.read_netcdf", ".nc .nc4 .cdf .netcdf", rb"CDF[\x01\x02\x05]", ("layer",)),
    Format("Zarr", "netcdf.read_zarr", ".zarr", options=("layer",)),
    Format("GeoTIFF", "through_gdal.read_geotiff", ".tif .tiff"),
    Format("GMT grid", "netcdf.read_netcdf", ".grd"),
    Format("Surfer grid", "text_grids.read_surfer", signature=rb"DSAA\s"),
    Format("binary Surfer grid", "through_gdal.read_binary_surfer", signature=rb"DSBB|DSRB\x04\0"),
    Format("Esri grid", "text_grids.read_esri", signature=rb"(?i)\s*ncols\s+\d+\s+nrows\s"),
    Format("JSON", "json_tables.read_json", ".json .jsonl .ndjson", options=_LAYER_OPTIONS),
    Format("map layer", "features.read_geojson", ".geojson .geojsonl .topojson", options=_LAYER_OPTIONS),
    Format(
        "map layer",
        "features.read_features",
        ".shp .gpkg .fgb .gpx .kml .kmz .gml .gdb .mif .dxf .dgn .sqlite",
        rb"(?i)!table\s+!version",  # MapInfo's .tab, whose suffix tables of text have too
        _LAYER_OPTIONS,
    ),
    Format("PCD", "scanners.read_pcd", ".pcd", rb"# \.PCD v"),
    Format("E57", "scanners.read_e57", ".e57", rb"ASTM-E57"),
    Format("lidar", "lidar.read_las", ".las .laz", rb"LASF", options=("classes",)),
    Format("PLY", "ply.read_ply", ".ply"),
    Format("STL", "through_vtk.read_stl", ".stl"),
    Format("legacy VTK", "through_vtk.read_legacy_vtk", ".vtk"),
    Format("partitioned VTK", "through_vtk.read_with_pyvista", ".vtpd .vtpc .vthb .vth"),
    Format("OFF", "off.read_off", ".off"),
    Format(
        "Tecplot", "through_vtk.read_with_pyvista", signature=rb"(?is)\s*(TITLE\s*=.*)?VARIABLES\s*=.*ZONE"
    ),
)
_FOREIGN = {
    ".xls": "it is an old Excel workbook: save it as .xlsx or CSV.",
    ".ods": "it is an OpenDocument spreadsheet: save it as .xlsx or CSV.",
    **dict.fromkeys((".rda", ".rdata", ".rds"), "it is R data: export the table with write.csv in R."),
    **dict.fromkeys(
        (".shx", ".dbf", ".prj", ".cpg"), "it is a part of a shapefile: read the .shp beside it."
    ),
}
_FOREIGN_STARTS = {
    rb"(?i)\s*<(!doctype html|html)": "a web page",
    rb"%PDF-": "a PDF document",
    rb"(GRIB|BUFR)[\0\xff]": "GRIB or BUFR",
    rb"(?i)(#.*\n|\s)*~V(ersion|\s)": "a well log",
}


def load(path: str | os.PathLike[str], options: ReadOptions, wanted: Collection[str] | None = None) -> Loaded:
    """Read a file, and warn of what is doubtful in its coordinates and its `wanted` columns (None: all)."""
    path = Path(path).expanduser()
    if not path.exists():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        near = suggest(path.name, beside).partition("The choices")[0]
        raise FileNotFoundError(f"there is no file {path}. {near}".strip())
    try:
        loaded = _read(path, options)
        if options.dayfirst is not None:
            loaded.content = with_iso_dates(loaded.content, options.dayfirst)
        axes = mark_missing(loaded, options, wanted)
    except (ImportError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        reason = " ".join(str(error).split()) or type(error).__name__
        if type(error) is not ValueError:
            reason = f"it is damaged, cut short, or not what its name says ({reason[:200]})."
        raise ValueError(f"cannot read {path}: {reason}") from error
    if options.crs is not None:
        _set_crs(loaded, options)
    for column, doubt in loaded.doubts:
        if column is None or wanted is None or column in wanted or column in axes:
            warn(f"{path.name}: {doubt}")
    return loaded


def _read(path: Path, options: ReadOptions) -> Loaded:
    if path.suffix.lower() in _FOREIGN:
        raise ValueError(_FOREIGN[path.suffix.lower()])
    with unpacked(path) as plain:
        kind = _format_of(plain)
        for option in {option for other in FORMATS for option in other.options} - set(kind.options):
            if getattr(options, option) is not None:
                raise ValueError(f"{option}= does not apply to this kind of file ({kind.name}).")
        module, function = kind.reader.split(".")
        loaded: Loaded = getattr(import_module(f"{__name__}.{module}"), function)(plain, options)
    name = kind.name or loaded.notes.pop(0)
    loaded.notes.insert(0, name if plain == path else f"compressed {name}")
    return loaded


def _format_of(path: Path) -> Format:
    suffix = path.suffix.lower()
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(4096)
        if not start:
            raise ValueError("it is empty.")
        if signed := [kind for kind in FORMATS if kind.signature and re.match(kind.signature, start)]:
            return signed[0]
        for signature, what in _FOREIGN_STARTS.items():
            if re.match(signature, start):
                raise ValueError(f"it is {what}, a kind of file that pvrbf does not read.")
    if named := [kind for kind in FORMATS if suffix in kind.suffixes.split()]:
        return named[0]
    from pvrbf.io.readers.through_vtk import pyvista_reads

    if pyvista_reads(path):
        return _PYVISTA
    if path.is_dir():
        raise ValueError("it is a folder.")
    return _UNKNOWN


def _set_crs(loaded: Loaded, options: ReadOptions) -> None:
    import numpy as np

    from pvrbf.io.axes import parsed_crs

    crs = parsed_crs(options.crs).to_wkt()
    if hasattr(loaded.content, "attrs"):
        loaded.content.attrs["crs"] = crs
        return
    from pvrbf.io.meshes import attach, blocks_of

    for block in blocks_of(loaded.content):
        attach(block.field_data, "crs", np.array([crs]))
