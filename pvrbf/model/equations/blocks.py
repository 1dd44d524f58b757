"""Small blocks of nearby observations at every scale: what statistics are taken from, at any size.

The observations are thinned evenly, again and again, and each thinning is cut into compact blocks. Blocks
of the full set see the finest detail; the last thinning is one block across the whole map.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import SolveError

# Added to a block's diagonal, as a share of its largest entry: just above the rounding of its eigenvalues.
_FLOOR = 1e-13


class Blocks:
    """Cuts that depend neither on the order of the points, nor on their units or origin."""

    def __init__(self, places: Floats, values: Floats) -> None:
        dimension = places.shape[1]
        # A slight shear breaks the ties of regular grids, which rounding would break at random.
        shear = np.eye(dimension) + 1e-4 * np.random.default_rng(0).random((dimension, dimension))
        codes, bits = _cell_codes(shear @ (places - places[0]).T)
        order = np.argsort(codes)
        if not np.diff(codes[order]).all():
            order = np.lexsort((values[:, 0], codes))
        repeated = np.flatnonzero(np.diff(codes[order]) == 0)
        #: Pairs (2, k) of rows at one place.
        self.repeats = order[np.array([repeated, repeated + 1])]
        # Cells merge two by two, and each keeps one of its points by lot.
        lots = np.random.default_rng(0).permutation(len(order))
        # The round in which each point's cell merges with the one before it. The first point's never does.
        differing = codes[order[1:]] ^ codes[order[:-1]]
        joins = np.append(bits + 1, np.searchsorted(1 << np.arange(bits), differing, "right"))
        merges = np.bincount(joins)
        rounds, kept = np.zeros(len(order), np.int8), lots
        for turn in np.flatnonzero(merges).tolist():
            rounds[kept] = turn
            starts = (joins > turn).nonzero()[0]
            joins, kept = joins[starts], np.minimum.reduceat(kept, starts)
        drawn = np.empty_like(lots)
        drawn[lots] = np.arange(len(lots))
        # The rows along a space-filling curve, and their places on it from coarse to fine.
        self._curve, self._places, self._axes = order, drawn[np.argsort(-rounds, kind="stable")], dimension
        # The number of cells that hold a point, from coarse to fine; each halves one side of the last.
        self._counts = np.cumsum(merges[:0:-1])

    def filling(self, dimension: int) -> int:
        """How many leading points fill their dimension, before the rest crowd onto lines or into clusters."""
        axes = self._axes
        fills = self._counts[axes:] >= 2 ** (dimension - 0.5) * self._counts[:-axes]
        return int(self._counts[axes:][fills].max(initial=1))

    def leading(self, count: int) -> Ints:
        """So many rows that cover the data evenly, in an order that keeps neighbours together."""
        return self._curve[np.sort(self._places[:count])]

    def cut(self, count: int, size: int, most: int) -> list[Ints]:
        """The leading rows in blocks of at most `size`: all of them, or `most` spread among the rest."""
        rows, parts = self.leading(count), -(-count // size)
        chosen = ((np.arange(min(most, parts)) + 0.5) * max(1, parts / most)).astype(int)
        return [rows[count * part // parts : count * (part + 1) // parts] for part in chosen]


def thinnings(most: int, least: int, factor: int) -> list[int]:
    """Counts from `most` down to `least`, each smaller by at most the factor."""
    steps = int(np.ceil(np.log(max(most / least, 1)) / np.log(factor)))
    return [round(count) for count in np.geomspace(most, min(least, most), steps + 1)]


def _cell_codes(axes: Floats) -> tuple[Ints, int]:
    """Morton codes of points (d, n) in cubic cells, and their number of bits."""
    axes = axes[:60] - axes[:60].min(axis=1, keepdims=True)
    depth = min(60 // len(axes), 24)
    cells = (axes * (2**depth / (1.0001 * axes.max() or 1))).astype(np.int64)
    spread = (np.arange(256)[:, None] >> np.arange(8) & 1)[:, :depth] @ (
        1 << len(axes) * np.arange(8)[:depth]
    )
    codes = np.zeros(axes.shape[1], np.int64)
    for axis, cell in enumerate(cells):
        for low in range(0, depth, 8):
            codes |= spread[cell >> low & 255] << (len(axes) * low + axis)
    return codes, depth * len(axes)


def drift_basis(drift: Floats) -> Floats:
    """Orthonormal columns for what a block's rows (m, q) determine of the drift."""
    basis, sizes, _ = np.linalg.svd(drift, full_matrices=False)
    return basis[:, sizes > 1e-11 * sizes.max(initial=0)]


def without_drift(values: Floats, basis: Floats) -> Floats:
    """What the drift leaves of values (m, c): exactly nothing, where that is only rounding."""
    rest = values - basis @ (basis.T @ values)
    return rest * (np.abs(rest).max(axis=0) > 1e-14 * np.abs(values).max(axis=0))


@dataclass(frozen=True, eq=False)
class Restricted:
    """A block's matrix on the vectors that annihilate the drift, factorised."""

    factor: Floats
    basis: Floats
    #: What stands in for the matrix along the drift, so that it can be factorised whole.
    filler: float

    @classmethod
    def of(cls, matrix: Floats, basis: Floats) -> "Restricted":
        size = max(np.abs(matrix[0]).max(), np.abs(matrix.diagonal()).max()) or 1.0
        across = matrix @ basis
        half = across - basis @ (basis.T @ across + size * np.eye(basis.shape[1])) / 2
        for share in _FLOOR * 100.0 ** np.arange(4):
            reduced = matrix - np.hstack([basis, half]) @ np.hstack([half, basis]).T
            reduced.flat[:: len(matrix) + 1] += share * size
            factor, failed = dpotrf(reduced.T, lower=1, overwrite_a=1)
            if not failed and np.isfinite(factor.diagonal()).all():
                return cls(factor, basis, size)
        raise SolveError(
            "the kernel's matrix is not finite and positive definite on these points. Check the kernel's "
            "function, its order, and that it is valid in this dimension."
        )

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.factor.diagonal()).sum() - self.basis.shape[1] * np.log(self.filler))

    def solve(self, values: Floats) -> Floats:
        """The kernel coefficients (m, c) of values (m, c) without drift."""
        return dpotrs(self.factor, values, lower=1)[0]

    def inverse(self) -> Floats:
        """The matrix of `solve`."""
        lower = dpotri(self.factor, lower=1)[0]
        inverse = lower + lower.T
        inverse.flat[:: len(inverse) + 1] /= 2
        inverse -= np.dot(self.basis / self.filler, self.basis.T)
        return inverse
