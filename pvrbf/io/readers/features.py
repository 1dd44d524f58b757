"""Map layers: whatever GDAL reads as features."""

import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvrbf.io.geometries import vertices
from pvrbf.io.readers.columns import converted
from pvrbf.io.readers.decoding import utf8_text
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.shapes import joined
from pvrbf.io.readers.workbooks import pick
from pvrbf.runtime.errors import require

_PURPOSE = "Reading map layers"
# What GDAL's drivers add to every feature: counters, and how to draw it.
_NOT_DATA = {
    "GPX": ("track_fid", "track_seg_id", "track_seg_point_id", "route_fid", "route_point_id"),
    "LIBKML": ("tessellate", "extrude", "visibility", "drawOrder", "altitudeMode", "icon"),
    "DXF": ("SubClasses", "Linetype", "EntityHandle", "PaperSpace"),
    "GML": ("gml_id",),
}
#: Formats that hold numbers as text.
_UNTYPED = ("GPX", "KML", "LIBKML", "DXF")


def read_features(path: Path, options: ReadOptions) -> Loaded:
    """Points become a table. Lines and polygons' outlines become lines, with attributes at each vertex."""
    loaded = Loaded(None, options.coords or ("x", "y"))
    if path.suffix.lower() == ".shp":
        with path.open("rb") as file:  # its header gives its length in 16-bit words
            if 2 * int.from_bytes(file.read(28)[24:]) > path.stat().st_size:
                raise ValueError("it is cut short.")
    if path.suffix.lower() not in (".gml", ".xml"):
        return layer_of(path, options, loaded)
    with tempfile.TemporaryDirectory() as folder:  # GDAL would leave a .gfs file beside the input
        for part in filter(Path.exists, (path, path.with_suffix(".xsd"), path.with_suffix(".gfs"))):
            shutil.copy(part, folder)
        return layer_of(Path(folder, path.name), options, loaded)


def read_geojson(path: Path, options: ReadOptions) -> Loaded:
    loaded = Loaded(None, options.coords or ("x", "y"))
    return layer_of(utf8_text(path, options.encoding, loaded), options, loaded)


def layer_of(source: Path | bytes, options: ReadOptions, loaded: Loaded) -> Loaded:
    """Fill `loaded` from a file, or from the UTF-8 text of one."""
    pyogrio, shapely = require("pyogrio", "gis", _PURPOSE), require("shapely", "gis", _PURPOSE)
    text = source if isinstance(source, bytes) else b""
    # Of dropped measures, of several layers, and of features that are counted below.
    with warnings.catch_warnings(action="ignore"):
        layers = [str(name) for name, geometry in pyogrio.list_layers(source) if geometry]
        driver = "" if text or not layers else pyogrio.read_info(source, layer=layers[0])["driver"]
        layer = _chosen(pyogrio, source, layers, driver, options.layer)
        meta, _, encoded, attributes = pyogrio.raw.read(
            source,
            layer=None if text and len(layers) == 1 else layer,
            encoding=None if text else options.encoding,
            datetime_as_string=True,
        )
    shapes = shapely.from_wkb(encoded)
    if not (kept := shapely.get_num_coordinates(shapes) > 0).any():
        raise ValueError("it has no features with a position.")
    columns = {
        name: values
        for name, values in zip(meta["fields"], attributes, strict=True)
        if not pd.isna(values).all() and name not in _NOT_DATA.get(driver, ())
    }
    table = pd.DataFrame(columns, 1 + np.arange(len(shapes)))[kept]
    table = converted(table, options, loaded) if driver in _UNTYPED else table
    loaded.content, parts = vertices(shapes[kept], table)
    loaded.content.attrs["crs"] = meta["crs"]
    loaded.notes += [*([] if text else [f"layer {layer!r}"]), f"{len(shapes):,} features"]
    # GDAL passes over a malformed feature without a word.
    written = max(len(shapes), len(re.findall(rb'"geometry"\s*:\s*\{', text)))
    if lost := written - kept.sum():
        loaded.doubts.append((None, f"{lost:,} features have no position, or are damaged, and are left out."))
    return joined(loaded, parts)


def _chosen(
    pyogrio: Any, source: Path | bytes, layers: list[str], driver: str, asked: str | int | None
) -> str:
    """The layer that is asked for, or the only one with features."""
    if asked is not None:
        return pick(layers, asked, "layer")
    if driver == "GPX":  # its lines repeat its points, without their heights and times
        layers = [name for name in layers if name not in ("routes", "tracks")]
    if len(layers) > 1:
        layers = [name for name in layers if len(pyogrio.raw.read(source, layer=name, max_features=1)[2])]
    if not layers:
        raise ValueError("it has no features with a position.")
    if len(layers) > 1:
        raise ValueError(f"choose one of its layers with layer=: it has {', '.join(layers)}.")
    return layers[0]
