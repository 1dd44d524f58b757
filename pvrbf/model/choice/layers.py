"""Layered ground: values that change along one direction a hundred times faster than across it, or more.

The likelihood cannot find that from an isotropic start. It looks at neighbours, which all lie in one hole,
and it has a narrow peak: a seam one metre thick, in holes 400 m apart, must be aligned to a tenth of a
degree. So the direction is found first, as the one along which the values best form a single profile. It is
kept if other holes predict a point clearly better from its own layer than from a little above or below it.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pvrbf.model.equations.blocks import Blocks
from pvrbf.runtime.arrays import Bools, Floats, Ints

_MOST_POINTS, _MOST_TO_ALIGN, _PROBES, _DIRECTIONS, _NEAR = 3000, 20_000, 250, 1500, 6
# The ratio that the likelihood reaches by itself, those beyond, and the error that those may leave.
_MILD, _STRONG, _SHARE = 10, (30, 100, 300, 1000, 3000), 0.6


def layering(places: Floats, values: Floats, blocks: Blocks) -> Floats | None:
    """The matrix that stretches points (n, d) across the layers of their values (n, c), if there are any."""
    count, dimension = places.shape
    spreads, axes = np.linalg.eigh(np.atleast_2d(np.cov(places.T, bias=True)))
    spanned = spreads > 1e-13 * spreads[-1]  # holes on one section span a plane
    spreads, axes = spreads[spanned], axes[:, spanned]
    if dimension > 3 or len(spreads) < 2 or count < 50:
        return None
    filling = blocks.filling(len(spreads))
    if 2 * filling > count and 100 * spreads[0] > spreads[-1]:  # such points cannot show thin layers
        return None
    rows, whitening = blocks.leading(min(count, _MOST_TO_ALIGN)), axes / np.sqrt(spreads)
    places = places[rows] - places.mean(axis=0)
    if (signal := _signal(places @ whitening, values[rows])) is None:
        return None
    few = np.isin(rows, blocks.leading(min(count, _MOST_POINTS)))
    if len(spreads) == 3 and _is_one_sheet(places[few] @ whitening):
        return None
    normal = _unit(whitening @ _best_direction(places @ whitening, signal, few))
    ratio = _ratio(places[few], signal[few], normal)
    return None if ratio is None else np.eye(dimension) + (ratio - 1) * np.outer(normal, normal)


def _signal(points: Floats, values: Floats) -> Floats | None:
    """The values' main component with unit variance. A trend or a few wild values would hide a seam."""
    ranked, plane = np.sort(values, axis=0), np.c_[np.ones(len(points)), points]
    rest = values - plane @ np.linalg.lstsq(plane, values)[0]
    if np.abs(rest).max() <= 1e-9 * np.max(ranked[-1] - ranked[0]) + 1e-13 * np.abs(ranked).max():
        return None
    tamed = values.clip(ranked[3], ranked[-4])
    rest = tamed - plane @ np.linalg.lstsq(plane, tamed)[0]
    principal = rest @ np.linalg.eigh(rest.T @ rest)[1][:, -1]
    return principal / principal.std() if np.ptp(tamed, axis=0).any() else None


def _is_one_sheet(points: Floats) -> bool:
    """For points of unit covariance, thinnest axis first. On a dome, rings of values look like layers."""
    probes = points[:: -(-len(points) // _PROBES)]
    around = points[KDTree(points[:, 1:]).query(probes[:, 1:], 16)[1]] - probes[:, None]
    height, u, v = np.moveaxis(around, 2, 0)
    basis = np.linalg.qr(np.stack([1 + 0 * u, u, v, u * u, u * v, v * v], axis=2)).Q
    rest = height - (basis @ (basis.mT @ height[..., None]))[..., 0]
    along, across = np.linalg.svd(around[..., 1:], compute_uv=False).T
    return bool(np.mean((rest.std(axis=1) < 0.05) & (across > 0.3 * along)) > 0.75)


def _ratio(places: Floats, values: Floats, normal: Floats) -> float | None:
    """How many times further it is to the next hole than across the layers, for as much of a change."""
    # Half of the probes are the most unusual values, since a seam may hold only one point in a hundred.
    half = min(_PROBES, len(places)) // 2
    probes = np.union1d(np.arange(half) * len(places) // half, np.argsort(np.abs(values))[-half:])
    heights, apart = places @ normal, _from_other_holes(places, probes)
    if not np.isfinite(spacing := np.sqrt(np.median(np.partition(apart, _NEAR, axis=1)[:, _NEAR]))):
        return None
    beside = apart - np.subtract.outer(heights[probes], heights) ** 2
    lots, low, span = np.random.default_rng(0).uniform(-2, 2, len(probes)), heights.min(), np.ptp(heights)

    def error(ratio: float, shift: float = 0) -> float:
        """From other holes, at heights that are off by about `shift`, and mirrored at the ends."""
        asked = low + np.abs((heights[probes] - low + shift * lots + span) % (2 * span) - span)
        nearest = np.argpartition(beside + (ratio * np.subtract.outer(asked, heights)) ** 2, 3, axis=1)[:, :3]
        return float(np.sqrt(np.mean((values[probes] - values[nearest].mean(axis=1)) ** 2)))

    least, metric = min((error(ratio), ratio) for ratio in _STRONG)
    if not least < _SHARE * min(error(metric, spacing / _MILD), np.sqrt(np.mean(values[probes] ** 2))):
        return None
    return next((ratio for ratio in _STRONG if error(metric, spacing / ratio) <= 1.4 * least), _STRONG[-1])


def _from_other_holes(places: Floats, probes: Ints) -> Floats:
    """Squared distances (probes, n), which are infinite in a cone around each probe's own hole."""
    apart = cdist(places[probes], places, "sqeuclidean")
    ways = places[np.argpartition(apart, _NEAR, axis=1)[:, _NEAR]] - places[probes]
    along = ways @ places.T - np.sum(ways * places[probes], axis=1, keepdims=True)
    lengths = np.sum(ways**2, axis=1, keepdims=True)
    return np.where((along**2 >= 0.9 * apart * lengths) | (apart <= lengths), np.inf, apart)


def _best_direction(points: Floats, values: Floats, few: Bools) -> Floats:
    """For points of unit covariance: all directions on a `few`, and the best with ever finer profiles."""
    turns = np.arange(_DIRECTIONS if points.shape[1] == 3 else 200)
    if points.shape[1] == 3:  # a Fibonacci lattice on half the sphere
        heights, angles = 1 - turns / len(turns), np.pi * (3 - np.sqrt(5)) * turns
        rings = np.sqrt(1 - heights**2)
        directions = np.c_[heights, rings * np.cos(angles), rings * np.sin(angles)]
    else:
        directions = np.c_[np.cos(np.pi * turns / len(turns)), np.sin(np.pi * turns / len(turns))]
    from scipy.optimize import minimize

    coarse, signal, left = points[few], values[few], np.inf
    best = min(directions, key=lambda direction: _unexplained(coarse @ direction, signal, 0.12))
    for width in (0.1, 0.03, 0.01, 0.003):
        sideways = width * np.linalg.svd(best[None])[2][1:]

        def cost(
            step: Floats, start: Floats = best, sideways: Floats = sideways, width: float = width
        ) -> float:
            return _unexplained(points @ _unit(start + step @ sideways), values, width)

        simplex = np.vstack([np.zeros(len(sideways)), np.eye(len(sideways)) / 2])
        found = minimize(
            cost, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.01}
        )
        if found.fun > left and width < 0.03:  # the steps are finer than the layers, or than the points
            break
        best, left = _unit(best + found.x @ sideways), found.fun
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
