"""The interface to summation: choose the fastest method, and apply it to functionals."""

import math
from functools import partial
from typing import Protocol

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.kernels._base import Axes, Kernel, distance_matrix
from pvrbf.runtime.arrays import Floats
from pvrbf.summation.care import Care
from pvrbf.summation.direct import CompactSum, DirectSum, in_all, worth_compiling
from pvrbf.summation.slowness import warn_if_slow

# By dimension, what the multipole method costs in direct pairs: for each point, and for the geometric mean
# of the sources and the targets.
_MULTIPOLE_COST = {1: (300, 300), 2: (400, 900), 3: (1200, 4000)}
_NO_FAST_SUM = (
    "fast sums need a smooth radial kernel in at most three dimensions, or a compact support",
    "Use such a kernel (kernel='wendland' serves in any dimension), or fewer points.",
)


class PointSum(Protocol):
    def __call__(
        self,
        coefficients: Floats,
        tolerance: Floats,
        x_axes: Axes = (),
        y_axes: Axes = (),
        care: Care = Care.SMOOTH,
    ) -> Floats:
        """Σ_j coefficients[j] ∂K(targets, sources[j]): (m, c) from (n, c), each column to a tolerance."""


def point_sum(kernel: Kernel, sources: Floats, targets: Floats, reused: bool = False) -> PointSum:
    """All that depends on the points alone is done here, once. Pass the same array where they are equal."""
    if not worth_compiling(len(sources), in_all(kernel, len(targets)), reused):
        return DirectSum(kernel, sources, targets, reused)
    pairs, points = len(sources) * len(targets), len(sources) + len(targets)
    if kernel.is_radial and np.isfinite(kernel.support) and pairs > 500 * points:
        return CompactSum(kernel, sources, targets)
    each, mean = _MULTIPOLE_COST.get(sources.shape[1], (np.inf, np.inf))
    if kernel.extends_to_space and pairs > 3e7 + each * points + mean * math.sqrt(pairs):
        from pvrbf.summation.multipole import MultipoleSum

        return MultipoleSum(kernel, sources, targets)
    warn_if_slow(kernel, sources, targets, 1, _NO_FAST_SUM)
    return DirectSum(kernel, sources, targets, reused)


class KernelSum:
    """The product of the matrix between two sets of functionals with coefficients, without the matrix."""

    def __init__(
        self, kernel: Kernel, sources: Functionals, targets: Functionals, reused: bool = False
    ) -> None:
        self.count = len(targets)
        self.plain = None
        if sources.atoms is None and targets.atoms is None:
            self.plain = point_sum(kernel, sources.locations, targets.locations, reused)
            return
        self.sources = list(sources.by_axes())
        self.targets = self.sources if targets is sources else list(targets.by_axes())
        # The components of a gradient have the same points, and so share their trees.
        distinct: dict[bytes, Floats] = {}
        shared: dict[tuple[int, int], PointSum] = {}
        self.sums = {}
        for x_axes, at in self.targets:
            for y_axes, of in self.sources:
                y, x = (distinct.setdefault(atoms.points.tobytes(), atoms.points) for atoms in (of, at))
                if (id(y), id(x)) not in shared:
                    shared[id(y), id(x)] = point_sum(kernel, y, x, reused)
                self.sums[x_axes, y_axes] = shared[id(y), id(x)]

    def __call__(self, coefficients: Floats, tolerance: Floats, care: Care = Care.SMOOTH) -> Floats:
        """(m, c) from coefficients (n, c), each column to its absolute tolerance (c,). See `PointSum`."""
        if self.plain:
            return self.plain(coefficients, tolerance, care=care)
        out = np.zeros((self.count, coefficients.shape[1]))
        for x_axes, at in self.targets:
            share = tolerance / (len(self.sources) * np.bincount(at.owners, np.abs(at.weights)).max())
            for y_axes, of in self.sources:
                weighted = of.weights[:, None] * coefficients[of.owners]
                sums = self.sums[x_axes, y_axes](weighted, share, x_axes, y_axes, care)
                out += at.collect(sums, self.count)
        return out


def gram(kernel: Kernel, rows: Functionals, columns: Functionals, compiled: bool = False) -> Floats:
    """The matrix λ_i^x μ_j^y K(x, y) between two sets of functionals.

    `compiled` says that it is one block of a job that is `worth_compiling`.
    """
    compiled = kernel.is_radial and (compiled or worth_compiling(len(rows.points), len(columns.points)))
    matrix = partial(distance_matrix, kernel, compiled=True) if compiled else kernel.matrix
    if columns.atoms is None:
        return rows.apply(lambda x, axes: matrix(x, columns.locations, axes))
    groups = list(columns.by_axes())

    def across(x: Floats, x_axes: Axes) -> Floats:
        out = np.zeros((len(x), len(columns)))
        for axes, atoms in groups:
            out += atoms.collect(matrix(atoms.points, x, axes, x_axes), len(columns)).T
        return out

    return rows.apply(across)


def gram_diagonal(kernel: Kernel, functionals: Functionals) -> Floats:
    """λ_i^x λ_i^y K(x, y) for each functional."""
    if kernel.is_radial and functionals.atoms is None:
        return np.full(len(functionals), kernel.profile(0.0))
    step = max(1, 128 * len(functionals) // max(1, len(functionals.points)))
    parts = [functionals[start : start + step] for start in range(0, len(functionals), step)]
    return np.concatenate([np.zeros(0), *(np.diag(gram(kernel, part, part)) for part in parts)])
