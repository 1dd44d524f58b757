"""Whether z is a third coordinate of some points, or a height over the other two.

Holes, layers and thick clouds are each a sign of a volume. Each is graded from 0 to 1, and the strongest
decides. Between the two ends the geometry cannot tell, and a warning says what was chosen.
"""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Bools, Floats, finite_rows
from pvrbf.runtime.errors import warn

_PROBES, _NEIGHBOURS, _IN_A_STRING = 1000, 32, 4


def fills_a_volume(points: Floats) -> bool:
    """For points (n, 3)."""
    grade = volume_grade(points)
    if 0.5 < grade < 1:
        warn(
            "z may be a height over x and y, but is taken as a third axis of the grid. Name two columns with "
            "coords= for a map, or all three to confirm the volume."
        )
    elif 0 < grade <= 0.5:
        warn(
            "the points may fill a volume, but z is taken as a height, and the grid is a map. Name three "
            "columns with coords= for a volume, or two to confirm the map."
        )
    return grade > 0.5


def volume_grade(points: Floats) -> float:
    """0 for a surface over the map, and 1 for a volume."""
    points = points[finite_rows(points)].astype(float)
    if not len(points) or np.ptp(points[:, 2]) <= 1e-6 * np.ptp(points, axis=0).max():
        return 0.0
    points = points[np.lexsort(points.T)]
    if len(points := points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]) < 4:
        return 0.0
    points -= points.mean(axis=0)
    # Drawn by lot, since a stride would fall in step with the samples of holes.
    probes = points[np.random.default_rng(0).permutation(len(points))[:_PROBES]]
    nearest = KDTree(points[:, :2], balanced_tree=False).query(probes[:, :2], min(_NEIGHBOURS, len(points)))[
        1
    ]
    on_map = points[nearest] - probes[:, None]
    nearest = KDTree(points, balanced_tree=False).query(probes, min(_IN_A_STRING, len(points)))[1]
    in_space = points[nearest] - probes[:, None]
    grades = [_holes(on_map, in_space), _cloud(on_map, points)]
    if len(points) >= _NEIGHBOURS:
        grades += [_two_sheets(on_map), _slab(on_map, len(points))]
    return max(grades)


def _holes(on_map: Floats, in_space: Floats) -> float:
    """From the offsets (probes, k, 3) to the nearest points on the map, and to those in space."""
    dips = np.maximum(_dips(on_map[:, :_IN_A_STRING]), _dips(in_space))
    # A hole with only two or three samples is a spot on the map, far from any other.
    apart, rise = np.linalg.norm(on_map[:, :8, :2], axis=2), np.abs(on_map[:, 1, 2])
    dips = np.maximum(dips, _dips(on_map[:, :3]) * (apart[:, 2] < 0.1 * apart[:, -1]))
    dips[apart[:, 1] <= np.minimum(0.05 * rise, 0.01 * apart[:, -1])] = 90
    # Tracks over the ground are seldom steeper than 20°, and holes seldom flatter than 30°.
    return _graded(np.mean(np.clip(dips / 10 - 2, 0, 1) ** 2), 0.15, 0.3)


def _dips(offsets: Floats) -> Floats:
    """The dip in degrees of each group of points (m, k, 3) that is a straight line, and 0 for the others."""
    centred = offsets - offsets.mean(axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    # Seen from above, too: where z has a much smaller unit than x and y, any group is a line in space.
    along, across = np.linalg.svd(centred[..., :2], compute_uv=False).T
    straight = (sizes[:, 1] <= 0.1 * sizes[:, 0]) & (across <= 0.1 * along + 1e-6 * sizes[:, 0])
    return straight * np.degrees(np.arcsin(np.abs(axes[:, 0, 2]).clip(0, 1)))


def _two_sheets(on_map: Floats) -> float:
    """Two smooth horizons that overlap, if only in part. At a cliff they lie side by side instead."""
    rest = _without_plane(on_map, on_map[..., 2])
    upper = rest > (rest.max(axis=1, keepdims=True) + rest.min(axis=1, keepdims=True)) / 2
    counts, step = upper.sum(axis=1), _without_plane(on_map, 1.0 * upper)
    mixed = (np.minimum(counts, _NEIGHBOURS - counts) >= 3) & (step.var(axis=1) > 0.75 * upper.var(axis=1))
    explained = np.mean(rest * step, axis=1) ** 2 > 0.98 * rest.var(axis=1) * step.var(axis=1)
    return _graded(np.mean(mixed & explained & _is_rough(on_map, rest)), 0.1, 0.2)


def _slab(on_map: Floats, count: int) -> float:
    """A slab or a stack, however thin or tilted: heights that jump between a sharp floor and a sharp top."""
    rest = _without_plane(on_map, on_map[..., 2])
    if (rough := _is_rough(on_map, rest)).mean() < 0.5:
        return 0.0
    rest = rest[rough] / rest[rough].std(axis=1, keepdims=True)
    # 1 if the nearest point on the map tells no more about a height than the others do.
    jumps = np.sqrt(np.mean((rest[:, 0] - rest[:, 1]) ** 2) / (2 * np.mean(rest[:, :2] ** 2) + 1e-9))
    # Kurtosis less squared skewness: about 1.9 for a slab, and 2.5 for noise or rough ground.
    tails = np.median(np.mean(rest**4, axis=1) - np.mean(rest**3, axis=1) ** 2)
    ranked = np.sort(rest, axis=1)
    ragged = np.median(ranked[:, -1] - ranked[:, -4]) / (np.median(ranked[:, 3] - ranked[:, 0]) + 1e-9)
    doubt = 0.05 + 1.5 / np.sqrt(count)
    return min(
        _graded(jumps, 0.8, 0.9),
        _graded(tails, 2.2 + doubt, 2.2 - doubt),
        _graded(ragged, 2.0, 1.5),  # trees on the ground
    )


def _without_plane(on_map: Floats, heights: Floats) -> Floats:
    """What the best plane over each group of points leaves of their heights (m, k)."""
    basis, sizes, _ = np.linalg.svd(on_map[..., :2] - on_map[..., :2].mean(axis=1, keepdims=True), False)
    basis *= sizes[:, None] > 1e-6 * sizes[:, None, :1]
    centred = heights - heights.mean(axis=1, keepdims=True)
    return centred - (basis @ (basis.mT @ centred[..., None]))[..., 0]


def _is_rough(on_map: Floats, rest: Floats) -> Bools:
    return rest.std(axis=1) > 1e-3 * np.abs(on_map[..., 2]).max(axis=1)


def _cloud(on_map: Floats, points: Floats) -> float:
    """A thick cloud, in which a point's neighbour on the map tells little about its z."""
    surprise = np.sqrt(np.mean(np.sum(on_map[:, :2, 2] ** 2, axis=1)) / (2 * points[:, 2].var()))
    width = np.sqrt(np.linalg.eigvalsh(np.cov(points[:, :2].T))[-1])
    thin = 0.04 + 0.11 * len(points) / (len(points) + 100)  # few points cannot show that they are a slab
    return min(_graded(surprise, 0.5, 0.7), _graded(points[:, 2].std() / (width or 1e-100), thin, 1.7 * thin))


def _graded(measure: float, none: float, full: float) -> float:
    return float(np.clip((measure - none) / (full - none), 0, 1))
