"""The cardinal functions at the targets, as a stored matrix: the fastest way to apply a small transfer."""

from dataclasses import dataclass

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.solving import solve
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import accumulate, parallel, spans
from pvrbf.solvers.dense import DenseFactor
from pvrbf.solvers.solver import DENSE_LIMIT, Solver

# Unless asked for, a matrix takes at most half a gigabyte, and as long to build as a hundred fits.
_MOST_ENTRIES, _MOST_WORK = 1.25e8, 6e11
# A product waits for memory, so beyond this many entries single precision halves its time.
_DOUBLE_ENTRIES = 2e7
_SINGLE = float(np.finfo(np.float32).eps)


@dataclass(frozen=True, eq=False)
class _Block:
    rows: Ints
    #: (rows, n), in single or double precision.
    weights: Floats


class CardinalMatrix:
    """Row i holds the weights with which the n equations' values make the value at target i."""

    @staticmethod
    def pays(equations: int, targets: int, solver: str) -> bool:
        small = equations * targets <= _MOST_ENTRIES and equations**2 * targets <= _MOST_WORK
        return solver in ("auto", "dense") and equations <= 2 * DENSE_LIMIT and small

    @staticmethod
    def is_stable(dense: Solver, tol: float) -> bool:
        """Whether the factorisation alone solves for rough values. If not, each solve needs its check."""
        noise = np.random.default_rng(0).random((len(dense.system), 1))
        solution, ranges = solve(dense, noise, tol)
        return not solution.iterations and bool(solution.misfit[0] <= tol * ranges[0])

    def __init__(self, factor: DenseFactor, targets: Functionals, drift: Floats, tol: float) -> None:
        system, self.shape = factor.system, (len(targets), len(factor.system))
        entries = len(targets) * len(system)
        check_memory(8.0 * entries, f"a matrix of {len(targets):,} × {len(system):,}", "Use matrix=False.")
        on_anchors = np.linalg.solve(system.drift[factor.anchors].T, drift.T)

        def build(span: slice) -> list[_Block]:
            rest = factor.factor.backward(factor.newton(targets[span], drift[span])[0])
            weights, rows = np.empty((rest.shape[1], len(system))), np.arange(span.start, span.stop)
            weights[:, factor.rest] = rest.T
            weights[:, factor.anchors] = (on_anchors[:, span] - factor.lagrange.T @ rest).T
            # The Lebesgue function says how much a row magnifies rounding.
            single = (_SINGLE * np.abs(weights).sum(axis=1) < tol) & (entries > _DOUBLE_ENTRIES)
            if single.any():  # denormal numbers are slow
                weights[np.abs(weights) < _SINGLE**3] = 0
            kinds = ((single, np.float32), (~single, np.float64))
            return [_Block(rows[own], weights[own].astype(kind)) for own, kind in kinds if own.any()]

        size = min(1e10 / len(system) ** 2, 2e6 / len(system))
        built = parallel(build, spans(len(targets), size), "Cardinal functions")
        self.blocks = [block for blocks in built for block in blocks]

    def product(self, values: Floats) -> Floats:
        """(m, c) from (n, c)."""
        out, unit = np.empty((self.shape[0], values.shape[1])), _unit(values)
        scaled = values / unit

        def multiply(block: _Block) -> None:
            # Unlike @, dot releases the GIL however small the result is.
            out[block.rows] = np.dot(block.weights, scaled.astype(block.weights.dtype, copy=False))

        parallel(multiply, self.blocks)
        return out * unit

    def transposed(self, loads: Floats) -> Floats:
        """(n, c) from (m, c)."""
        unit = _unit(loads)

        def multiply(block: _Block, out: Floats) -> None:
            out += block.weights.T @ (loads[block.rows] / unit).astype(block.weights.dtype)

        return accumulate(multiply, self.blocks, (self.shape[1], loads.shape[1])) * unit


def _unit(table: Floats) -> Floats:
    """For each column a power of two that brings it into the range of single precision."""
    return np.ldexp(1.0, np.frexp(np.abs(table).max(axis=0))[1])
