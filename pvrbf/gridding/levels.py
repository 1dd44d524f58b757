"""The levels that data resolve along an axis, and the steps of a grid of degrees and depths."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, finite_rows

_FEWEST_LEVELS, MOST_LEVELS = 10, 100
_NODES_PER_STATION, _FEWEST_ON_A_LEVEL, _MOST_NODES = 9, 2_500, 1_000_000


def resolved_levels(points: Floats, bounds: Floats) -> Floats:
    """Into how many steps the points (n, d) cut their bounds along each axis, whatever its unit.

    Neighbours down a hole or a cast resolve that axis alone. Scattered ones resolve every axis a little.
    """
    points = points[finite_rows(points)].astype(float)
    spans = np.ptp(points, axis=0)
    scaled = np.unique(points / np.where(spans > 0, spans, 1), axis=0)
    if len(scaled) < 2:
        return np.zeros(len(spans))
    probes = scaled[:: -(-len(scaled) // 2000)]
    levels = np.zeros(len(spans))
    for axis, weights in enumerate(10 - 9 * np.eye(len(spans))):  # the nearest point along about this axis
        distances, nearest = KDTree(scaled * weights, balanced_tree=False).query(probes * weights, [2])
        levels[axis] = np.median((scaled[nearest[:, 0], axis] - probes[:, axis]) ** 2 / distances[:, 0] ** 3)
    return levels * np.ptp(bounds, axis=0) / np.where(spans > 0, spans, np.inf)


def steps_in_depth(points: Floats, bounds: Floats, spacing: Any, region: Any) -> Any:
    """The three steps. One number is in degrees, and leaves the levels to the data."""
    if np.size(spacing) > 1:
        return spacing
    points = points[finite_rows(points)]
    stations = len(np.unique(points[:, :2], axis=0))
    extents = np.ptp(bounds, axis=0) if region is None else np.diff(np.reshape(region, (3, 2)))[:, 0]
    extents = np.array([extents[0] + 360 * (extents[0] < 0), *np.abs(extents[1:])], float)
    # As many levels as a cast has or, for scattered points, as a cube of them would.
    levels = np.clip(
        max(len(points) / stations, np.cbrt(len(points))),
        _FEWEST_LEVELS,
        MOST_LEVELS,
    )
    nodes = np.clip(_NODES_PER_STATION * stations, _FEWEST_ON_A_LEVEL, _MOST_NODES / levels)
    across = max(np.sqrt(extents[0] * extents[1] / nodes), extents[:2].max() / (4 * np.sqrt(nodes)))
    steps = np.array([_round(across), _round(across), _round(extents[2] / levels)])
    if region is not None:  # the nodes reach its far ends
        steps = np.where(extents > 0, extents / np.maximum(1, np.ceil(extents / steps - 1e-6)), steps)
    return steps if spacing is None else [*np.ravel(spacing).tolist() * 2, steps[2]]


def _round(step: float) -> float:
    if not 0 < step < np.inf:
        return 1.0
    choices = 10.0 ** np.floor(np.log10(step)) * np.array([1, 2, 2.5, 5, 10])
    return float(choices[np.abs(np.log(choices / step)).argmin()])
