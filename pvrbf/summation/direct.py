"""Exact sums Σ_j c_j K(x, y_j): over all sources, or over those within a compact support."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

import numpy as np

from pvrbf.geometry.tiles import Tiles
from pvrbf.kernels._base import Axes, Kernel, Sum, program
from pvrbf.runtime.arrays import Floats, diagonal, for_loops
from pvrbf.runtime.threads import parallel, spans
from pvrbf.summation.care import Care

# NumPy sums so many pairs in the time that it takes to import numba and to load one cached loop.
_PAIRS_WITHOUT_COMPILER = 1e8
# So many take a few milliseconds.
_FEW_PAIRS = 1e6
# Coefficients at more sources than this come from an iterative solve, which has loaded the loops already.
_DENSE_SOURCES = 4096

_turns: ContextVar[int] = ContextVar("turns", default=1)


def worth_compiling(sources: int, targets: int, reused: bool = False) -> bool:
    """Whether a sum goes to compiled loops or to NumPy. `reused` says that it will be taken many times.

    The two differ by rounding. So the answer follows from the sizes alone, never from what is compiled.
    """
    return sources * targets > (_FEW_PAIRS if reused or sources > _DENSE_SOURCES else _PAIRS_WITHOUT_COMPILER)


@contextmanager
def one_of(fits: int) -> Iterator[None]:
    """Say that so many fits are evaluated in turn. Their sums may be small, and yet large together."""
    token = _turns.set(fits)
    try:
        yield
    finally:
        _turns.reset(token)


def in_all(kernel: Kernel, targets: int) -> int:
    """The targets, counted once for each fit in turn, and half again for each further term of the kernel."""
    terms = len(kernel.kernels) if isinstance(kernel, Sum) else 1
    return targets * _turns.get() * (1 + terms) // 2


class DirectSum:
    """Every source with every target, for any kernel."""

    def __init__(self, kernel: Kernel, sources: Floats, targets: Floats, reused: bool = False) -> None:
        self.kernel = kernel
        self.sources, self.targets = for_loops(sources), for_loops(targets)
        self.compiled = kernel.is_radial and worth_compiling(
            len(sources), in_all(kernel, len(targets)), reused
        )

    def __call__(
        self,
        coefficients: Floats,
        tolerance: Floats | None = None,
        x_axes: Axes = (),
        y_axes: Axes = (),
        care: Care = Care.SMOOTH,
    ) -> Floats:
        if self.compiled:
            axes = x_axes + y_axes
            slack = tolerance if care == Care.ROUGH and not axes else None
            return (-1) ** len(y_axes) * self._in_loops(for_loops(coefficients), axes, slack)
        out = np.zeros((len(self.targets), coefficients.shape[1]))

        def block(span: slice) -> None:
            out[span] = self.kernel.matrix(self.targets[span], self.sources, x_axes, y_axes) @ coefficients

        parallel(block, spans(len(out), 2.5e5 / len(self.sources)), "Summing")
        return out

    def _in_loops(self, coefficients: Floats, axes: Axes, tolerance: Floats | None) -> Floats:
        """A tolerance allows single precision, where that keeps to it."""
        from pvrbf.summation.near import RangePairs, running_squares

        groups = 2 * math.ceil(len(self.targets) / 256)
        cuts = np.unique(np.linspace(0, len(self.targets), groups + 1, dtype=np.int64))
        everything = np.tile([0, len(self.sources)], (len(cuts) - 1, 1))
        pairs = RangePairs(np.column_stack([cuts[:-1], cuts[1:]]), np.arange(len(cuts)), everything)
        given = program(self.kernel, axes), self.targets, self.sources
        if tolerance is None:
            return pairs.sums(*given, coefficients)
        unit = np.where(tolerance > 0, tolerance, 1.0)
        scaled = coefficients / unit
        single = pairs.singles(self.kernel, self._diagonal, running_squares(scaled), 1)
        return unit * pairs.sums(*given, scaled, single)

    @cached_property
    def _diagonal(self) -> float:
        """Of the box around all the points."""
        return diagonal(np.vstack([self.sources, self.targets]))


class CompactSum:
    """The pairs of tiles that the R-tree finds within the support. The sparse matrix is never stored."""

    def __init__(self, kernel: Kernel, sources: Floats, targets: Floats) -> None:
        from pvrbf.summation.near import RangePairs

        self.kernel = kernel
        source_tiles = Tiles.of(sources)
        target_tiles = source_tiles if targets is sources else Tiles.of(targets)
        offsets, found = source_tiles.near(target_tiles, kernel.support)
        self.pairs = RangePairs(target_tiles.ranges, offsets, source_tiles.ranges[found])
        self.source_order, self.target_order = source_tiles.order, target_tiles.order
        self.sources, self.targets = sources[self.source_order], targets[self.target_order]

    def __call__(
        self,
        coefficients: Floats,
        tolerance: Floats | None = None,
        x_axes: Axes = (),
        y_axes: Axes = (),
        care: Care = Care.SMOOTH,
    ) -> Floats:
        ordered = (-1.0) ** len(y_axes) * np.take(coefficients, self.source_order, axis=0)
        sums = self.pairs.sums(program(self.kernel, x_axes + y_axes), self.targets, self.sources, ordered)
        out = np.empty_like(sums)
        out[self.target_order] = sums
        return out
