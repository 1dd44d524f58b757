"""Layered ground: values that change along one direction a hundred times faster than across it, or more.

The likelihood cannot find that from an isotropic start. It looks at neighbours, which all lie in one hole,
and it has a narrow peak: a seam one metre thick, in holes 400 m apart, must be aligned to a tenth of a
degree. So the direction is found first, as the one along which the values best form a single profile. It is
kept if points are then predicted clearly better from other holes than they are without it.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from pvrbf.model.equations.blocks import Blocks
from pvrbf.runtime.arrays import Floats

_MOST_POINTS, _PROBES, _DIRECTIONS = 3000, 250, 1500
# The ratios that the likelihood reaches by itself, those beyond, and the error that those may leave.
_MILD, _STRONG, _SHARE = (1, 3, 10), (30, 100, 300, 1000, 3000), 0.7


def layering(places: Floats, values: Floats, blocks: Blocks) -> Floats | None:
    """The matrix that stretches points (n, d) across the layers of their values (n, c), if there are any."""
    count, dimension = places.shape
    spreads, axes = np.linalg.eigh(np.atleast_2d(np.cov(places.T, bias=True)))
    if dimension not in (2, 3) or count < 50 or spreads[0] <= 1e-13 * spreads[-1]:
        return None
    filling = blocks.filling(dimension)
    if 2 * filling > count and 100 * spreads[0] > spreads[-1]:  # such points cannot show thin layers
        return None
    rows = blocks.leading(min(count, _MOST_POINTS))
    places, values = places[rows] - places.mean(axis=0), values[rows] - values[rows].mean(axis=0)
    if not values.any():
        return None
    principal = values @ np.linalg.eigh(values.T @ values)[1][:, -1]
    whitening = axes / np.sqrt(spreads)
    normal = whitening @ _best_direction(places @ whitening, principal / principal.std())
    normal /= np.linalg.norm(normal)

    probes = np.arange(min(_PROBES, len(rows))) * len(rows) // min(_PROBES, len(rows))
    apart = cdist(places[probes], places, "sqeuclidean")
    across = np.subtract.outer(places[probes] @ normal, places @ normal) ** 2
    # A probe's own hole is withheld: all that is near it, once heights are taken out.
    apart[apart - across < 1e-3 * spreads[-1] / min(filling, 100)] = np.inf

    def error(ratio: float) -> float:
        nearest = np.argpartition(apart + (ratio**2 - 1) * across, 3, axis=1)[:, :3]
        return float(np.sqrt(np.mean((values[probes] - values[nearest].mean(axis=1)) ** 2)))

    errors = np.array([error(ratio) for ratio in _STRONG])
    if not errors.min() < _SHARE * min(*map(error, _MILD), values.std()):
        return None
    ratio = _STRONG[int(np.argmax(errors <= 1.1 * errors.min()))]
    return np.eye(dimension) + (ratio - 1) * np.outer(normal, normal)


def _best_direction(points: Floats, values: Floats) -> Floats:
    """For points of unit covariance: all directions with a coarse profile, the best with ever finer ones."""
    turns = np.arange(_DIRECTIONS if points.shape[1] == 3 else 200)
    if points.shape[1] == 3:  # a Fibonacci lattice on half the sphere
        heights, angles = 1 - turns / len(turns), np.pi * (3 - np.sqrt(5)) * turns
        rings = np.sqrt(1 - heights**2)
        directions = np.c_[heights, rings * np.cos(angles), rings * np.sin(angles)]
    else:
        directions = np.c_[np.cos(np.pi * turns / len(turns)), np.sin(np.pi * turns / len(turns))]
    from scipy.optimize import minimize

    best = min(directions, key=lambda direction: _unexplained(points @ direction, values, 0.12))
    for width in (0.1, 0.03):
        sideways = width * np.linalg.svd(best[None])[2][1:]

        def cost(
            step: Floats, start: Floats = best, sideways: Floats = sideways, width: float = width
        ) -> float:
            return _unexplained(points @ _unit(start + step @ sideways), values, width)

        simplex = np.vstack([np.zeros(len(sideways)), np.eye(len(sideways)) / 2])
        found = minimize(
            cost, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.01}
        )
        best = _unit(best + found.x @ sideways)
    return best


def _unexplained(heights: Floats, values: Floats, width: float) -> float:
    """The mean square that a profile of so wide steps leaves. Points share in the two nearest steps."""
    position = heights / width
    share = position - (below := np.floor(position))
    below = (below - below.min()).astype(np.int64)

    def gathered(what: Floats | float) -> Any:
        size = below.max() + 2
        return np.bincount(below, (1 - share) * what, size) + np.bincount(below + 1, share * what, size)

    # One point more in each step keeps a lone point from explaining itself.
    return 1 - float(np.sum(gathered(values) ** 2 / (gathered(1.0) + 1))) / len(values)


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)
