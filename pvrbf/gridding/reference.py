"""Which coordinate reference system the data are in, which one the grid, and how the result says so."""

from typing import Any

from pvrbf.io.axes import parsed_crs
from pvrbf.io.cf import mappings
from pvrbf.io.reference import GLOBE, WGS84, Reference, same_crs


def references(own: Reference, source_crs: Any, crs: Any, like: Reference) -> tuple[Reference, Reference]:
    """The data's and the grid's. Where only one of them is known, it holds for both."""
    data = own if source_crs is None else Reference.named(source_crs)
    grid = like if crs is None else Reference.named(crs)
    if like.crs and grid.crs and not same_crs(like.crs, grid.crs):
        raise ValueError(f"like= is in {parsed_crs(like.crs).name!r}, and crs= names another: leave crs out.")
    if like == GLOBE and not grid.ordinary:
        raise ValueError(
            "like= has longitudes and latitudes, so crs= cannot be projected or rotated: use source_crs=."
        )
    if not grid.known or (grid == GLOBE and data.ordinary):
        grid = data
    return data if data.known else grid, grid


def mapping_attrs(reference: Reference) -> dict[str, Any]:
    return mappings.mapping_attrs(reference.crs or WGS84)


def axis_attrs(reference: Reference, axis: int) -> dict[str, Any]:
    """What CF and GDAL need in order to place a coordinate."""
    if axis == 2:
        return {"axis": "Z"}
    if not reference.known:
        return {"axis": "XY"[axis], "standard_name": f"projection_{'xy'[axis]}_coordinate"}
    return {"axis": "XY"[axis], **mappings.axis_attrs(reference.crs or WGS84, axis)}
