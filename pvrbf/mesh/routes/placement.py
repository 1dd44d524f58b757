"""The coordinates in which a source and a target mesh meet, and which targets the data reach."""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Domain, Euclidean, Sphere
from pvrbf.model.fields.reach import Reach, warn_if_apart
from pvrbf.runtime.arrays import Bools, Floats, diagonal, finite_rows

# A sheet is shallow if it is thinner than this share of its width.
_SHALLOW = 0.05
_SHEET_NEIGHBOURS = 9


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


def levelled(points: Floats, targets: Floats) -> Floats:
    """A nearly flat sheet or curve that the targets lie off, made flat; any other points as they are.

    On a shallow dome, height is a quadratic function of position. A linear drift would take part of a
    field's curvature for a steep slope across the sheet, and carry that slope out to the targets.
    """
    finite, probes = points[finite_rows(points)].astype(float), targets[finite_rows(targets)]
    if len(finite) < 2 * _SHEET_NEIGHBOURS or not len(probes):
        return points
    centre = finite.mean(axis=0)
    finite -= centre
    axes = np.linalg.eigh(finite.T @ finite)[1]
    spreads = np.ptp(finite @ axes, axis=0)
    thin = spreads < _SHALLOW * spreads.max()
    along, across = axes[:, ~thin], axes[:, thin & (spreads > 1e-7 * spreads.max())]
    if not across.size:
        return points
    probes = probes[:: max(1, len(probes) // 300)] - centre
    distances, nearest = KDTree(finite @ along, balanced_tree=False).query(probes @ along, _SHEET_NEIGHBOURS)
    offsets = finite[nearest] - probes[:, None]
    # A plane through each target's neighbours: its height is the gap, and its misfit the sheet's roughness.
    terms = np.dstack([np.ones(nearest.shape), offsets @ along / spreads.max()])
    planes = np.linalg.pinv(terms) @ (offsets @ across)
    gap = np.median(np.linalg.norm(planes[:, 0], axis=1))
    roughness = np.median(np.linalg.norm(terms @ planes - offsets @ across, axis=2).max(axis=1))
    one_sheet = roughness < 0.1 * np.median(distances[:, -1] - distances[:, 0])
    if one_sheet and gap > max(3 * roughness, 0.01 * spreads[thin].max()):
        return centre + (points - centre) @ along @ along.T
    return points


def near(points: Floats, targets: Floats, domain: Domain, distance: float | None) -> Bools:
    """The finite targets that are within `distance` of a point."""
    found = finite_rows(targets)
    domain.check_targets(targets[found])
    return found if distance is None else Reach.within(domain, points[finite_rows(points)], distance)(targets)
