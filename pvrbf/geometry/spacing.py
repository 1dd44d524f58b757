"""How far apart points are: their typical spacing, and which of them are repeats."""

import math

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints

#: Points closer than this share of the extent are one point.
REPEAT_DISTANCE = 1e-8


def typical_spacing(points: Floats, dimension: int) -> float:
    """The step of a regular grid as dense as the points typically are, in their own `dimension`.

    It does not depend on the points' order. A single point gives 1.
    """
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    probes = points[np.argsort(_projection(points), kind="stable")[:: max(1, len(points) // 2000)]]
    ball = math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    count = 8
    while True:  # a larger count looks past repeats
        count = min(count, len(points) - 1)
        radius = float(np.median(tree.query(probes, [count + 1])[0]))
        if radius > 0 or count == len(points) - 1:
            return radius * (ball / count) ** (1 / dimension) if radius else 1.0
        count *= 4


def _projection(points: Floats) -> Floats:
    """Along a unit vector that no grid is aligned with."""
    direction = np.sqrt(np.arange(2.0, 2 + points.shape[1]) + math.pi / 7)
    return points @ (direction / np.linalg.norm(direction))


def repeat_radius(points: Floats) -> float:
    """The distance within which points are repeats. A few far strays do not widen it."""
    sample = points[:: max(1, len(points) // 10_000)]
    low, high = np.quantile(sample, [0.01, 0.99], axis=0, method="nearest")
    return REPEAT_DISTANCE * float(np.linalg.norm(high - low))


def first_repeats(points: Floats, radius: float) -> Ints:
    """For each point, the index of the first point that it repeats (its own, if there is none)."""
    first = np.arange(len(points))
    along = _projection(points)
    order = np.argsort(along)
    close = np.flatnonzero(np.diff(along[order]) <= radius)
    if not len(close):
        return first
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    suspects = np.unique(order[np.r_[close, close + 1]])
    # Snapping first keeps the number of pairs linear where thousands of points coincide.
    snapped = np.round(points[suspects] / (radius / 4)) * (radius / 4) if radius else points[suspects]
    distinct, which = np.unique(snapped, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(radius, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    labels = connected_components(graph, directed=False)[1][which.ravel()]
    first[suspects] = suspects[np.unique(labels, return_index=True)[1]][labels]
    return first
