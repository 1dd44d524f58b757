"""Tables whose positions are in a column of geometries: WKT, GeoJSON, WKB, or shapely's objects."""

import json
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrbf.io.axes import Coords, recognise
from pvrbf.runtime.arrays import Ints
from pvrbf.runtime.errors import require

if TYPE_CHECKING:
    import pandas as pd

_KINDS = r"(?:(?:multi)?(?:point|linestring|polygon)|geometrycollection)"
_WKT = re.compile(rf"\s*(?:SRID=(\d+);\s*)?({_KINDS}\s*(?:ZM?|M)?\s*(?:\(|EMPTY).*)", re.I | re.S)
_GEOJSON = re.compile(rf"""\s*\{{.*?["']type["']\s*:\s*["']{_KINDS}["']""", re.I | re.S)
_HEX = re.compile(r"(?:\\x)?((?:010[1-7]|00[0-9a-f]{7}[1-7])[0-9a-f]{32,})", re.I)


def is_geometry(cell: Any) -> bool:
    if isinstance(cell, bytes):
        cell = cell[:21].hex()
    if isinstance(cell, str):
        return bool(_WKT.match(cell) or _GEOJSON.match(cell) or _HEX.fullmatch(cell))
    return hasattr(cell, "geom_type") or (isinstance(cell, dict) and {"type", "coordinates"} <= cell.keys())


def geometry_column(table: "pd.DataFrame", coords: Coords) -> Any:
    """The column that gives the positions; None if there is none, or if columns of numbers give them."""
    asked = [coords] if isinstance(coords, str) else list(coords or ())
    held = [
        name
        for name, cells in table.items()
        if cells.dtype.kind == "O" and any(map(is_geometry, cells.iloc[:1000].dropna().iloc[:20]))
    ]
    if not held or (named := [name for name in held if name in asked]):
        return named[0] if held else None
    if all(name in table or str(name).isdecimal() for name in asked) and (
        asked or recognise({str(name): {} for name in table})
    ):
        return None
    if len(held) > 1:
        raise ValueError(f"{' and '.join(map(str, held))} all hold geometries: choose one with coords=.")
    return held[0]


def from_geometries(
    table: "pd.DataFrame", column: Any, coords: Coords
) -> tuple["pd.DataFrame", Coords, Ints]:
    """The table of `vertices`, its coordinates, and each vertex's part."""
    shapely = require("shapely", "gis", "Reading a column of geometries")
    cells = table[column].to_numpy(object)
    shapes = np.empty(len(cells), object)
    shapes[:] = [_shape(shapely, cell, column) for cell in cells]
    stated = getattr(table[column].array, "crs", None)  # GeoPandas's
    codes = set(shapely.get_srid(shapes).tolist()) - {0, -1}
    if len(codes) > 1:
        raise ValueError(
            f"the geometries of {column!r} are in several reference systems: bring them into one."
        )
    points, parts = vertices(shapes, table.drop(columns=column))
    if crs := table.attrs.get("crs") or stated or next((f"EPSG:{code}" for code in codes), None):
        points.attrs["crs"] = str(crs)
    asked = [coords] if isinstance(coords, str) else coords or [column]
    return points, [axis for name in asked for axis in (("x", "y") if name == column else (name,))], parts


def _shape(shapely: Any, cell: Any, column: Any) -> Any:
    cell = json.dumps(cell) if isinstance(cell, dict) else cell
    if not isinstance(cell, str | bytes) or not cell:
        return cell if hasattr(cell, "geom_type") else None
    with suppress(shapely.errors.ShapelyError, UnicodeDecodeError):  # GEOS cuts its message inside a letter
        if isinstance(cell, bytes):
            return shapely.from_wkb(cell)
        if text := _WKT.match(cell):
            return shapely.set_srid(shapely.from_wkt(text[2]), int(text[1] or 0))
        if digits := _HEX.fullmatch(cell):
            return shapely.from_wkb(digits[1])
        # GeoJSON is in degrees by its standard. pandas writes a dictionary with single quotes.
        return shapely.set_srid(shapely.from_geojson(cell.replace("'", '"')), 4326)
    raise ValueError(f"{cell[:40]!r} in {column!r} is no geometry: correct it, or leave it empty.")


def vertices(shapes: Any, attributes: "pd.DataFrame") -> tuple["pd.DataFrame", Ints]:
    """A row for each vertex with its feature's attributes, and the point, line or ring that it belongs to.

    A map is two-dimensional, so a geometry's own heights are the column z. A feature without a position
    keeps one row, with NaN.
    """
    import pandas as pd
    import shapely

    shapes = np.where(shapely.get_num_coordinates(shapes) > 0, shapes, shapely.Point(np.nan, np.nan))
    owners = np.arange(len(shapes))
    while ((kinds := shapely.get_type_id(shapes)) >= shapely.GeometryType.POLYGON).any():
        shapes = np.where(kinds == shapely.GeometryType.POLYGON, shapely.boundary(shapes), shapes)
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    xyz, parts = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    position = {"x": xyz[:, 0], "y": xyz[:, 1]} | ({"z": xyz[:, 2]} if np.nan_to_num(xyz[:, 2]).any() else {})
    others = pd.DataFrame(attributes).iloc[owners[parts]].reset_index(drop=True)
    others = others.rename(columns={name: f"{name}_attribute" for name in position})
    table = pd.concat([pd.DataFrame(position), others], axis=1)
    table.attrs = dict(attributes.attrs)
    return table, parts
