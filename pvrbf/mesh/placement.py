"""How source and target lie to each other: common coordinates, and which targets the data reach."""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Domain, Euclidean, Sphere
from pvrbf.mesh.blocks import diagonal, finite_rows
from pvrbf.model.space import Space
from pvrbf.runtime.arrays import Bools, Floats
from pvrbf.runtime.errors import warn
from pvrbf.runtime.threads import worker_count


def common_coordinates(points: Floats, targets: Floats, domain: Domain) -> tuple[Floats, Floats]:
    """The columns of a source's points (n, d) and of a mesh's (m, 3) that a model takes."""
    if not isinstance(domain, Sphere):
        targets = targets[:, : points.shape[1]]
        if type(domain) is Euclidean:
            _warn_if_apart(points[finite_rows(points)], targets[finite_rows(targets)])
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


def _warn_if_apart(points: Floats, targets: Floats) -> None:
    if len(points) < 3 or not len(targets) or not (size := diagonal(points)):
        return
    own, other = (np.array([x.min(axis=0), x.max(axis=0)], float) for x in (points, targets))
    gap = np.linalg.norm(np.maximum(0, np.maximum(own[0] - other[1], other[0] - own[1])))
    ratio = diagonal(targets) / size
    # In other units one box is a scaled copy of the other, and they may well overlap at the origin.
    scaled = not 1 / 500 < ratio < 20 and np.abs(other - ratio * own).max() < 0.2 * ratio * size
    if gap > 2 * size or scaled:
        bounds = [", ".join(f"{x:.6g}" for x in box.T.ravel()) for box in (own, other)]
        warn(
            f"the source's bounds are ({bounds[0]}) and the target's ({bounds[1]}). "
            "Are they in the same units and coordinate system?"
        )


def near(points: Floats, targets: Floats, domain: Domain, distance: float | None) -> Bools:
    """The finite targets that are within `distance` of a point."""
    found = finite_rows(targets)
    domain.check_targets(targets[found])
    if distance is not None:
        points = points[finite_rows(points)].astype(float)
        found[found] = _within(domain.embed(points), domain.embed(targets[found]), domain.chord(distance))
    return found


def supported(space: Space, points: Floats, targets: Floats) -> Bools:
    """The finite targets at which the kernel of some finite point has not yet vanished."""
    found, kernel = finite_rows(targets), space.working_kernel
    if kernel.is_radial and np.isfinite(kernel.support):
        found[found] = _within(space.frame(points), space.frame(targets[found]), kernel.support * (1 - 1e-9))
    return found


def _within(points: Floats, targets: Floats, distance: float) -> Bools:
    tree, bound = KDTree(points, balanced_tree=False), distance * (1 + 1e-12) + 1e-150
    return np.isfinite(tree.query(targets, distance_upper_bound=bound, workers=worker_count())[0])
