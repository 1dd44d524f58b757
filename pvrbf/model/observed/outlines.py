"""Shapes from whatever users hold them in, for masks and barriers alike. Other libraries are duck-typed."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from pvrbf.geometry.shapes import Shapes
from pvrbf.model.observed.arrays import as_numbers
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import require

FORMS = (
    "vertices (k, 2), a shapely or GeoJSON geometry, a GeoDataFrame, a map layer's path, "
    "or PyVista lines or surfaces"
)


def as_shapes(given: Any, option: str, closed: bool = False) -> Shapes:
    """Bare vertices are a polygon if they end where they began, or if `closed` says so; otherwise a line."""
    parts = list(_parts(given, option, closed))
    if len(systems := {part.crs for part in parts} - {None}) > 1:
        raise ValueError(f"{option}= holds layers in {len(systems)} different CRSs: move them into one.")
    lines, polygons, surfaces = (
        tuple(chain.from_iterable(getattr(part, kind) for part in parts))
        for kind in ("lines", "polygons", "surfaces")
    )
    return Shapes(lines, polygons, surfaces, next(iter(systems), None))


def _parts(given: Any, option: str, closed: bool) -> Iterator[Shapes]:
    if isinstance(given, Shapes):
        yield given
    elif isinstance(given, str | os.PathLike):
        yield from _layer(given, option)
    elif hasattr(given, "n_blocks"):
        yield from (part for block in given if block is not None for part in _parts(block, option, closed))
    elif hasattr(given, "extract_surface"):
        yield _mesh(given)
    elif isinstance(geometry := getattr(given, "__geo_interface__", given), dict):
        crs = getattr(given, "crs", None)
        crs = None if crs is None else crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs)
        yield from (replace(part, crs=crs) for part in _geometries(geometry, option))
    elif _is_collection(given):
        yield from (part for item in given for part in _parts(item, option, closed))
    else:
        vertices = _vertices(given, option, 3 if closed else 2)
        is_ring = closed or (len(vertices) > 3 and _closes(vertices))
        yield Shapes(polygons=((vertices,),)) if is_ring else Shapes(lines=(vertices,))


def _is_collection(given: Any) -> bool:
    """Rather than the vertices of one shape."""
    if isinstance(given, np.ndarray):
        return given.ndim == 3 or (given.ndim == 1 and given.dtype == object)
    if not isinstance(given, list | tuple):
        return False
    first = given[0] if given else None
    if isinstance(first, list | tuple | np.ndarray) and len(first):
        first = first[0]
    return not isinstance(first, Real)


def _closes(vertices: Floats) -> bool:
    return bool(np.abs(vertices[0] - vertices[-1]).max() <= 1e-9 * np.ptp(vertices, axis=0).max())


def _vertices(given: Any, option: str, least: int) -> Floats:
    vertices = np.array(as_numbers(given, f"{option}'s vertices"), float)
    if (
        vertices.ndim != 2
        or len(vertices) < least
        or vertices.shape[1] not in (2, 3)
        or not np.isfinite(vertices).all()
    ):
        raise ValueError(
            f"{option}= takes {FORMS}, or a list of those; not numbers of shape {vertices.shape}, or with "
            "gaps."
        )
    return vertices


def _geometries(geometry: dict[str, Any], option: str) -> Iterator[Shapes]:
    kind, coordinates = str(geometry.get("type")), geometry.get("coordinates", ())
    for part in coordinates if kind.startswith("Multi") else [coordinates]:
        if len(part) and kind.endswith("Polygon"):
            yield Shapes(polygons=(tuple(_vertices(ring, option, 3) for ring in part),))
        elif len(part) and kind.endswith(("LineString", "LinearRing")):
            yield Shapes(lines=(_vertices(part, option, 2),))
    for inner in geometry.get("features") or geometry.get("geometries") or [geometry.get("geometry")]:
        yield from _geometries(inner, option) if inner else ()


def _layer(path: Any, option: str) -> Iterator[Shapes]:
    if not os.path.exists(path):
        raise ValueError(f"there is no file {str(path)!r}. {option}= takes {FORMS}.")
    pyogrio, shapely = (require(name, "gis", f"{option}= from a file") for name in ("pyogrio", "shapely"))
    try:
        meta, _, encoded, _ = pyogrio.raw.read(path, columns=[])
    except pyogrio.errors.DataSourceError:
        raise ValueError(f"{str(path)!r} is no map layer. {option}= takes {FORMS}.") from None
    whole = shapely.geometrycollections(shapely.from_wkb(() if encoded is None else encoded))
    return (replace(part, crs=meta["crs"]) for part in _geometries(whole.__geo_interface__, option))


def _mesh(mesh: Any) -> Shapes:
    """Its lines and its faces; of a volume, the skin."""
    skin = mesh if hasattr(mesh, "lines") else mesh.extract_surface(algorithm="dataset_surface")
    simple = skin.triangulate(pass_lines=True)
    points, triangles = np.asarray(simple.points, float), np.asarray(simple.faces).reshape(-1, 4)[:, 1:]
    segments = points[np.asarray(simple.lines).reshape(-1, 3)[:, 1:]]
    return Shapes(tuple(segments), surfaces=(points[triangles],) if len(triangles) else ())
