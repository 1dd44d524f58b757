"""The coordinates in which a source and a target mesh meet, and which targets the data reach."""

import numpy as np

from pvrbf.geometry.domains import Domain, Euclidean, Sphere
from pvrbf.model.fields.reach import Reach, warn_if_apart
from pvrbf.runtime.arrays import Bools, Floats, diagonal, finite_rows


def common_coordinates(points: Floats, targets: Floats, domain: Domain) -> tuple[Floats, Floats]:
    """The columns of a source's points (n, d) and of a mesh's (m, 3) that a model takes."""
    if not isinstance(domain, Sphere):
        targets = targets[:, : points.shape[1]]
        if type(domain) is Euclidean:
            warn_if_apart(points[finite_rows(points)], targets[finite_rows(targets)])
        return points, targets
    if points.shape[1] == 3 and not _around_origin(points, True):
        points = points[:, :2]
    return points, targets if _around_origin(targets, points.shape[1] == 3) else targets[:, :2]


def _around_origin(xyz: Floats, expected: bool) -> bool:
    """Whether a mesh's points are directions from the origin, and not longitude, latitude and a height."""
    xyz = xyz[finite_rows(xyz)].astype(float)
    if not len(xyz):
        return expected
    one_radius = np.ptp(np.linalg.norm(xyz, axis=1)) <= 0.1 * diagonal(xyz)
    return bool(one_radius or xyz[:, 2].any()) if expected else bool(one_radius and np.ptp(xyz[:, 2]))


def near(points: Floats, targets: Floats, domain: Domain, distance: float | None) -> Bools:
    """The finite targets that are within `distance` of a point."""
    found = finite_rows(targets)
    domain.check_targets(targets[found])
    return found if distance is None else Reach.within(domain, points[finite_rows(points)], distance)(targets)
