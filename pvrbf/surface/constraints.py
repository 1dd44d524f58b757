"""The values that an implicit function is asked to take on and beside a cleaned scan.

Zeros on the scan and signed distances along its normals follow Carr and others, "Reconstruction and
representation of 3D objects with radial basis functions".
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import worker_count
from pvrbf.surface.clouds import Cloud
from pvrbf.surface.patches import dot, one_per_cell, unit

# Tangents make four equations of each point. Denser scans pin the surface down without them.
_MOST_WITH_TANGENTS = 12_000


class Constraints(NamedTuple):
    """Signed distances `values` at `points`, and the variance with which each may be missed."""

    points: Floats
    values: Floats
    variances: Floats


def constraints(cloud: Cloud, sites: Ints, *, enclosed: bool) -> Constraints:
    """For the `sites` among the cloud's points. `enclosed` asks for positive values all around the scan."""
    tree = cloud.tree
    # The floor keeps two points that almost coincide, and disagree, from raising a wave.
    variances = cloud.noise**2 + 5e-3 * cloud.roughness * cloud.spacing**3
    directed = sites[cloud.normals[sites].any(axis=1)]
    found = [Constraints(cloud.points[sites], np.zeros(len(sites)), variances[sites])]

    # How many times farther apart the sites are than the points.
    thinned = float(np.sqrt(len(cloud.points) / len(sites)))
    exact = np.all(cloud.noise < 0.02 * cloud.spacing)
    if hermite := cloud.measured and exact and len(cloud.points) <= _MOST_WITH_TANGENTS:
        bases, heights = directed, 0.1 * cloud.spacing[directed] * (-1) ** np.arange(len(directed))
    else:
        # On a plain surface the slope hardly changes, and a large scan can do with fewer steps off it.
        size = min(len(sites) / 2e4, max(len(sites) / 1e5, 1) ** 0.5)
        plain = size / (1 + (cloud.relief / (0.15 * cloud.spacing))[directed] ** 2)
        gaps = (2 + 2 * plain) * thinned * cloud.spacing[directed]
        bases = np.tile(cloud.spread(directed, gaps), 2)
        heights = 0.6 * cloud.spacing[bases] * np.repeat([1, -1], len(bases) // 2)
    heights = np.maximum(heights, -cloud.thickness[bases] / 2)
    heights = _clear_of_other_sheets(tree, cloud, bases, heights)
    bases, heights = bases[heights != 0], heights[heights != 0]
    # Points beside the scan share the noise of those on it, and must not count as more evidence.
    variances = variances[bases] + 10 * cloud.noise[bases] ** 2 + (cloud.doubt[bases] * heights) ** 2
    # Across a thin part a distance has a kink, which the fit could follow only at the points. A parabola
    # through both faces has none.
    thickness = cloud.thickness[bases]
    values = heights * (1 + heights / thickness) / (1 + 0.6 * cloud.spacing[bases] / thickness)
    found.append(
        Constraints(cloud.points[bases] + heights[:, None] * cloud.normals[bases], values, variances)
    )
    if hermite:
        found += _along_tangents(cloud, bases, abs(heights), variances)

    found += [_loose(points, values) for points, values in _in_free_space(tree, cloud, directed, thinned)]
    if enclosed:
        sides = tree.maxes - tree.mins
        around = np.array([corner for corner in product((-1, 0, 1), repeat=3) if any(corner)])
        anchors = tree.mins + sides / 2 + around * (sides / 2 + 0.25 * np.linalg.norm(sides))
        found.append(_loose(anchors, tree.query(anchors)[0]))
    return Constraints(*map(np.concatenate, zip(*found, strict=True)))


def _loose(points: Floats, distances: Floats) -> Constraints:
    return Constraints(points, distances, (0.1 * distances) ** 2)


def _along_tangents(cloud: Cloud, bases: Ints, steps: Floats, variances: Floats) -> list[Constraints]:
    """Zeros a short step along two tangents, which make the fit a Hermite one by finite differences.

    A distance along the normal fixes the function's slope, but hardly the direction of the surface.
    """
    normals = cloud.normals[bases]
    first = unit(np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)]))
    return [
        Constraints(cloud.points[bases] + steps[:, None] * tangents, np.zeros(len(bases)), variances)
        for tangents in (first, np.cross(normals, first))
    ]


def _in_free_space(tree: KDTree, cloud: Cloud, sites: Ints, thinned: float) -> list[tuple[Floats, Floats]]:
    """Points well off the scan, ever fewer with the distance, and their signed distances from it.

    They keep the function near a distance, and keep it from prolonging tips and thin edges.
    """
    sites = sites[:: len(sites) // 150_000 + 1]
    around = tree.query(cloud.points[sites], min(12, tree.n), workers=worker_count())[1]
    counts = (dot(cloud.normals, cloud.normals) > 0)[around].sum(axis=1, keepdims=True)
    means = cloud.normals.take(around.T, axis=0).sum(axis=0) / counts
    accord, bases, spacing = np.linalg.norm(means, axis=1), cloud.points[sites], cloud.spacing[sites]

    thin, typical = accord < 0.6, float(np.median(cloud.spacing))
    away = (bases[thin] - cloud.points[around[thin]].mean(axis=1)) / spacing[thin, None]
    guards = bases[thin] + 2 * spacing[thin, None] * unit(away + 0.3 * cloud.normals[sites[thin]])
    distances, nearest = tree.query(guards, min(20, tree.n))
    # A guard with points all around it is in a chance gap of the sampling, where it would punch a hole.
    aside = np.linalg.norm(cloud.points[nearest].mean(axis=1) - guards, axis=1) > 0.5 * distances[:, -1]
    distances, nearest = distances[:, 0], nearest[:, 0]
    outside = dot(guards - cloud.points[nearest], cloud.normals[nearest]) > -0.3 * distances
    free = np.flatnonzero(aside & outside & (distances > 1.5 * spacing[thin]))
    free = free[one_per_cell(guards[free], 1.5 * typical)]
    found = [(guards[free], distances[free])]

    smooth, depth = np.flatnonzero(accord > 0.85), 4 * thinned * typical
    while depth < 0.12 * np.linalg.norm(tree.maxes - tree.mins):
        smooth = smooth[one_per_cell(bases[smooth], 1.5 * depth)]
        for side in 1, -1:
            probes = bases[smooth] + side * depth * unit(means[smooth])
            distances, nearest = tree.query(probes, min(24, tree.n), eps=0.03, workers=worker_count())
            # A probe that has passed through a thin part finds the far face's normals nearest.
            same_face = (dot(cloud.normals[nearest], means[smooth, None]) > 0.3).all(axis=1)
            free = same_face & (distances[:, 0] > 0.9 * depth)
            found.append((probes[free], side * distances[free, 0]))
        depth *= 3
    return found


def _clear_of_other_sheets(tree: KDTree, cloud: Cloud, bases: Ints, heights: Floats) -> Floats:
    """Shorten steps along the normals until they end nearer to their own sheet than to any other, or to 0.

    Another sheet may pass between its points, so their tangent planes are asked as well as they are.
    """
    heights, doubtful = heights.copy(), np.arange(len(bases))
    for _ in range(5):
        starts, normals = cloud.points[bases[doubtful]], cloud.normals[bases[doubtful]]
        ends = starts + heights[doubtful, None] * normals
        distances, nearest = tree.query(ends, 6, workers=worker_count())
        reach, theirs = abs(heights[doubtful]), cloud.normals[nearest]
        crowded = distances[:, 0] < 0.8 * reach - 2 * cloud.noise[bases[doubtful]]
        opposite = dot(theirs, normals[:, None]) < -0.7
        side = np.sign(heights[doubtful, None])
        before, after = (side * dot(at[:, None] - cloud.points[nearest], theirs) for at in (starts, ends))
        crossing = (opposite & (before > 0) & (after < 0.8 * reach[:, None])).any(axis=1)
        doubtful = doubtful[crowded | crossing]
        heights[doubtful] /= 2
    heights[doubtful] = 0
    return heights
