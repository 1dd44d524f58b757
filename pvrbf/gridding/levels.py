"""The steps of a grid of longitudes, latitudes and levels, whose vertical has a unit of its own."""

from typing import Any

import numpy as np

from pvrbf.runtime.arrays import Floats, finite_rows

_FEWEST_LEVELS, _MOST_LEVELS = 10, 100
_NODES_PER_STATION, _FEWEST_ON_A_LEVEL, _MOST_NODES = 9, 2_500, 1_000_000


def steps_in_depth(points: Floats, bounds: Floats, spacing: Any, region: Any) -> Any:
    """The three steps. One number is in degrees, and leaves the levels to the data."""
    if np.size(spacing) > 1:
        return spacing
    points = points[finite_rows(points)]
    stations = len(np.unique(points[:, :2], axis=0))
    extents = np.ptp(bounds, axis=0) if region is None else np.diff(np.reshape(region, (3, 2)))[:, 0]
    extents = np.array([extents[0] + 360 * (extents[0] < 0), *np.abs(extents[1:])], float)
    # As many levels as a cast has or, for scattered points, as a cube of them would.
    levels = np.clip(max(len(points) / stations, np.cbrt(len(points))), _FEWEST_LEVELS, _MOST_LEVELS)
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
