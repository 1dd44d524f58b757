"""Whether three coordinates are a direction from the origin, or a longitude, a latitude and a height.

Nothing but the numbers says so. The signs that single points give come first, so that a part of a mesh is
read as the whole is.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.runtime.arrays import Bools, Floats, diagonal, finite_rows
from pvrbf.runtime.errors import warn

# Single precision, or six decimals in a text file, leave this share of a radius open.
_ROUNDING = 2e-6
# So many points can be at one distance from the origin by symmetry, as a map's corners are.
_CORNERS = 4
# The Earth's radii in common use, in kilometres: the means, and the equator's.
_EARTHS = 6371.0, 6371.0088, 6371.229, 6378.137


def is_shell(xyz: Floats) -> bool:
    """Whether finite points (n, 3) are about equally far from the origin."""
    radii = np.linalg.norm(xyz, axis=1)
    return bool(len(radii) and radii.min() > 0.8 * radii.max())


def are_directions(points: NDArray[Any], what: str, globe: Floats | None = None) -> bool:
    """For points (n, 3), called `what` in a warning. `globe` holds points that are known to be directions."""
    if not is_shell(xyz := points[finite_rows(points)].astype(float)):
        return False
    radii, size, heights = np.linalg.norm(xyz, axis=1), diagonal(xyz), np.abs(xyz[:, 2]).max()
    radius, relief = radii.max(), np.ptp(radii)
    one_radius = relief <= 2 * _ROUNDING * radius
    if radius < 1.25 and (heights or one_radius):  # hardly a map, all within a degree of 0° E, 0° N
        return True
    if one_radius and (_is_round(radii) & ~_is_round(np.abs(xyz).max(axis=1))).any():
        return True
    known = np.r_[
        np.outer([1, 1000], _EARTHS).ravel(), [] if globe is None else np.linalg.norm(globe, axis=1)
    ]
    if one_radius and np.isclose(known, radius, _ROUNDING, 0).any():
        return True
    many = len(np.unique(xyz[:1000], axis=0)) > _CORNERS or len(xyz) > 1000
    # A straight line of this size leaves the sphere by size² / (8 radius).
    curved = relief < size**2 / (20 * radius)
    if not np.ptp(xyz[:, 2]) and size:
        return bool(one_radius and ((many and curved) or _is_off_the_map(xyz)))
    if (many and curved) or (one_radius and relief < 1e-3 * size):
        return True
    if _is_off_the_map(xyz):
        # Projected coordinates can be as large as the Earth's radius, but their heights are not.
        earth = any(abs(radius / unit - _EARTHS[0]) < 100 for unit in (1, 1000)) and heights > 0.002 * radius
        return bool(earth or relief < 0.1 * min(size, heights))
    if heights and relief <= 0.1 * size and not many:
        warn(
            f"{what} could be x, y, z on a globe, but are taken as longitude, latitude and a height. Scale "
            "them to length 1 if they are on a globe, and set their z to 0 if not."
        )
    return False


def _is_off_the_map(xyz: Floats) -> bool:
    return bool((np.abs(xyz[:, :2]) > [720, 90.001]).any())


def _is_round(lengths: Floats) -> Bools:
    """Whether they have three significant digits or fewer."""
    digits = lengths / 10 ** (np.floor(np.log10(lengths)) - 2)
    return np.abs(digits - digits.round()) < 1e-7 * digits
