"""Map layers: GeoJSON, shapefile, GeoPackage and FlatGeobuf."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvrbf.io.readers.decoding import utf8_text
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.workbooks import pick
from pvrbf.io.sources import as_dataset
from pvrbf.runtime.errors import require

_PURPOSE = "Reading GeoJSON, shapefiles and GeoPackages"


def read_features(path: Path, options: ReadOptions) -> Loaded:
    """Points become a table. Lines and polygons' outlines become lines, with their attributes at each vertex.

    A map is two-dimensional, so a geometry's own heights are the column z.
    """
    pyogrio, shapely = require("pyogrio", "gis", _PURPOSE), require("shapely", "gis", _PURPOSE)
    if path.suffix.lower() == ".shp":
        with path.open("rb") as file:  # its header gives its length in 16-bit words
            if 2 * int.from_bytes(file.read(28)[24:]) > path.stat().st_size:
                raise ValueError("it is cut short.")
    loaded = Loaded(None, options.coords or ("x", "y"))
    text = utf8_text(path, options.encoding, loaded) if path.suffix.lower().endswith("json") else None
    layers = [str(name) for name, geometry in pyogrio.list_layers(text or path) if geometry]
    if options.layer is None and len(layers) != 1:
        raise ValueError(f"choose one of its layers with layer=: it has {', '.join(layers) or 'none'}.")
    layer = pick(layers, options.layer or 0, "layer")
    with warnings.catch_warnings(action="ignore"):  # of dropped measures, and of features counted below
        meta, _, encoded, attributes = pyogrio.raw.read(
            text or path,
            layer=None if text else layer,
            encoding=None if text else options.encoding,
            datetime_as_string=True,
        )
    shapes = shapely.from_wkb(encoded)
    parts, owners = _simple_parts(shapely, shapes)
    xyz, part = shapely.get_coordinates(parts, include_z=True, return_index=True)
    if not len(xyz):
        raise ValueError("it has no features with a position.")
    position = {"x": xyz[:, 0], "y": xyz[:, 1]} | ({"z": xyz[:, 2]} if np.nan_to_num(xyz[:, 2]).any() else {})
    columns = {
        f"{name}_attribute" if name in position else name: values[owners[part]]
        for name, values in zip(meta["fields"], attributes, strict=True)
        if not pd.isna(values).all()
    }
    table = pd.DataFrame(position | columns)
    table.attrs["crs"] = meta["crs"]
    loaded.content = table
    loaded.notes += [*([] if text else [f"layer {layer!r}"]), f"{len(shapes):,} features"]
    # GDAL passes over a malformed feature without a word.
    written = max(len(shapes), len(re.findall(rb'"geometry"\s*:\s*\{', text or b"")))
    if lost := written - len(np.unique(owners[part])):
        loaded.doubts.append((None, f"{lost:,} features have no position, or are damaged, and are left out."))
    if (sizes := np.bincount(part)).max() > 1:
        loaded.content, loaded.coords = as_dataset(table, coords=loaded.coords), None
        cells = np.split(np.arange(len(xyz)), np.cumsum(sizes)[:-1])
        loaded.content.verts = _cell_array([cell for cell in cells if len(cell) == 1])
        loaded.content.lines = _cell_array([cell for cell in cells if len(cell) > 1])
    return loaded


def _simple_parts(shapely: Any, shapes: Any) -> tuple[Any, Any]:
    """Single points and lines, and the feature that each belongs to."""
    owners = np.arange(len(shapes))
    while ((kinds := shapely.get_type_id(shapes)) >= shapely.GeometryType.POLYGON).any():
        shapes = np.where(kinds == shapely.GeometryType.POLYGON, shapely.boundary(shapes), shapes)
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    return shapes, owners


def _cell_array(cells: list[Any]) -> Any:
    return np.concatenate([np.empty(0, int), *(np.r_[len(cell), cell] for cell in cells)])
