"""Coordinate reference systems: which one the data are in, which one the grid, and the way between."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pvrbf.geometry.domains import Sphere
from pvrbf.io.axes import parsed_crs
from pvrbf.runtime.arrays import Floats, finite_rows

_WGS84 = "EPSG:4326"
_EARTH_RADIUS = 6.378e6


@dataclass(frozen=True)
class Reference:
    """What the first two coordinates mean. Longitudes and latitudes may come without a datum."""

    crs: str | None = None
    geographic: bool = False

    @classmethod
    def named(cls, crs: Any) -> "Reference":
        parsed = parsed_crs(crs)
        if not (parsed.is_geographic or parsed.is_projected or parsed.is_engineering):
            raise ValueError(f"{parsed.name!r} has no map plane: name a projected or a geographic CRS.")
        return cls(parsed.to_wkt(), parsed.is_geographic)

    @property
    def known(self) -> bool:
        return self.geographic or self.crs is not None

    def to(self, other: "Reference", points: Floats) -> Floats:
        """The points (n, d) in another reference, and NaN where it has no place for them."""
        if self.geographic:
            Sphere().check_targets(points[finite_rows(points[:, :2]), :2])
        if self == other or not (self.known and other.known):
            return points
        if self.geographic and other.geographic and None in (self.crs, other.crs):
            return points
        moved = np.array(points, float)
        if self.geographic:
            moved[:, 0] = (np.where(np.isfinite(moved[:, 0]), moved[:, 0], np.nan) + 180) % 360 - 180
        x, y = _transformer(self.crs, other.crs).transform(*np.vstack([moved, moved[:1]]).T[:2])
        moved[:, :2] = np.column_stack([x, y])[: len(moved)]  # pyproj mistakes one point for a scalar
        return np.where(np.isfinite(moved), moved, np.nan)

    def mapping(self) -> dict[str, Any]:
        """The attributes of a CF grid mapping, with the one that GDAL reads."""
        attrs = parsed_crs(self.crs or _WGS84).to_cf()
        return {**attrs, "spatial_ref": attrs["crs_wkt"]}

    def axis_attrs(self, axis: int) -> dict[str, Any]:
        """What CF and GDAL need in order to place a coordinate."""
        if axis == 2:
            return {"axis": "Z"}
        if self.geographic:
            name, units = (("longitude", "degrees_east"), ("latitude", "degrees_north"))[axis]
            return {"axis": "XY"[axis], "standard_name": name, "units": units}
        attrs = {"axis": "XY"[axis], "standard_name": f"projection_{'xy'[axis]}_coordinate"}
        if self.crs is not None:
            metres = parsed_crs(self.crs).axis_info[0].unit_conversion_factor
            attrs["units"] = {1: "m", 1000: "km"}.get(metres, f"{metres!r} m")
        return attrs


GLOBE = Reference(geographic=True)


def references(own: Reference, source_crs: Any, crs: Any, like: Reference) -> tuple[Reference, Reference]:
    """The data's and the grid's. Where only one of them is known, it holds for both."""
    data = own if source_crs is None else Reference.named(source_crs)
    grid = like if crs is None else Reference.named(crs)
    if like.crs and grid.crs and not parsed_crs(like.crs).equals(grid.crs, ignore_axis_order=True):
        raise ValueError(f"like= is in {parsed_crs(like.crs).name!r}, and crs= names another: leave crs out.")
    if like.geographic and not grid.geographic:
        raise ValueError("like= has longitudes and latitudes, so crs= cannot be projected: use source_crs=.")
    if not grid.known or (grid == GLOBE and data.geographic):
        grid = data
    return data if data.known else grid, grid


@lru_cache(maxsize=16)
def _transformer(source: str | None, target: str | None) -> Any:
    import pyproj

    other = parsed_crs(source or target)
    on_earth = other.ellipsoid is None or abs(other.ellipsoid.semi_major_metre / _EARTH_RADIUS - 1) < 0.01
    degrees = _WGS84 if on_earth else other.geodetic_crs
    try:
        return pyproj.Transformer.from_crs(source or degrees, target or degrees, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"pyproj knows no way from the data's CRS to the grid's ({error}): check crs= and source_crs=."
        ) from error
