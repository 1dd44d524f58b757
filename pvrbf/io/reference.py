"""What a source's or a target's first two coordinates mean, and the way from one meaning to another."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pvrbf.geometry.domains import Sphere
from pvrbf.io.axes import in_degrees, parsed_crs
from pvrbf.runtime.arrays import Floats, finite_rows

WGS84 = "EPSG:4326"
_EARTH_RADIUS = 6.378e6


@dataclass(frozen=True)
class Reference:
    """`geographic` coordinates are degrees on a sphere, which may be rotated, or come without a datum."""

    crs: str | None = None
    geographic: bool = False

    @classmethod
    def named(cls, crs: Any) -> "Reference":
        parsed = parsed_crs(crs)
        if not (parsed.is_geographic or parsed.is_projected or parsed.is_engineering):
            raise ValueError(f"{parsed.name!r} has no map plane: name a projected or a geographic CRS.")
        return cls(parsed.to_wkt(), in_degrees(parsed))

    @property
    def known(self) -> bool:
        return self.geographic or self.crs is not None

    @property
    def angular(self) -> bool:
        """Geographic, or in other angles such as grads."""
        return self.geographic or (self.crs is not None and parsed_crs(self.crs).is_geographic)

    @property
    def rotated(self) -> bool:
        return self.crs is not None and is_rotated(parsed_crs(self.crs))

    @property
    def ordinary(self) -> bool:
        """Whether these are what is meant by longitudes and latitudes that come without a CRS."""
        return self.geographic and (self.crs is None or _is_ordinary_text(self.crs))

    def differs_from(self, other: "Reference") -> bool:
        """Whether points need moving between the two. An unknown reference is taken to be the other."""
        if self == other or not (self.known and other.known):
            return False
        if None in (self.crs, other.crs):
            return not (self.ordinary and other.ordinary)
        return not same_crs(self.crs, other.crs)

    def to(self, other: "Reference", points: Floats) -> Floats:
        """The points (n, d) in another reference, and NaN where it has no place for them."""
        if self.geographic:
            Sphere().check_targets(points[finite_rows(points[:, :2]), :2])
        if not self.differs_from(other):
            return points
        moved = np.array(points, float)
        if self.geographic:
            moved[:, 0] = (np.where(np.isfinite(moved[:, 0]), moved[:, 0], np.nan) + 180) % 360 - 180
        x, y = _transformer(self.crs, other.crs).transform(*np.vstack([moved, moved[:1]]).T[:2])
        moved[:, :2] = np.column_stack([x, y])[: len(moved)]  # pyproj mistakes one point for a scalar
        return np.where(np.isfinite(moved), moved, np.nan)


GLOBE = Reference(geographic=True)


def horizontal(crs: Any) -> Any:
    """A pyproj CRS without its heights and its datum shift."""
    while crs.is_bound or crs.is_compound:
        crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[0]
    return crs


def is_rotated(crs: Any) -> bool:
    return bool(crs.is_geographic and horizontal(crs).is_derived)


def is_ordinary(crs: Any) -> bool:
    """Whether a pyproj CRS counts degrees from the true equator and the usual prime meridian."""
    return in_degrees(crs) and not is_rotated(crs) and horizontal(crs).prime_meridian.longitude == 0


@lru_cache(maxsize=16)
def _is_ordinary_text(crs: str) -> bool:
    return is_ordinary(parsed_crs(crs))


@lru_cache(maxsize=16)
def same_crs(one: str | None, other: str | None) -> bool:
    if one is None or other is None:
        return one is other
    return bool(parsed_crs(one).equals(parsed_crs(other), ignore_axis_order=True))


@lru_cache(maxsize=16)
def _transformer(source: str | None, target: str | None) -> Any:
    import pyproj

    other = horizontal(parsed_crs(source or target))
    on_earth = other.ellipsoid is None or abs(other.ellipsoid.semi_major_metre / _EARTH_RADIUS - 1) < 0.01
    degrees = WGS84 if on_earth else other.source_crs or other
    try:
        return pyproj.Transformer.from_crs(source or degrees, target or degrees, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"pyproj knows no way from the data's CRS to the target's ({error}): check crs= and source_crs=."
        ) from error
