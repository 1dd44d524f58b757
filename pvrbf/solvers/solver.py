"""One iteration behind every solver: conjugate gradients, checked by the true residual.

The solvers differ in their preconditioner and their sums. The dense one has the exact inverse, and
iterates only where rounding spoilt it. The iterative one has the localised Newton basis and multipole
sums; for a compact support the sums run over an R-tree, and it is called sparse.
"""

import math
from collections.abc import Callable

import numpy as np

from pvrbf.runtime.arrays import Bools, Floats
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import by_rows, from_rows, spans
from pvrbf.solvers.dense import DenseFactor
from pvrbf.solvers.system import Inverse, Solution, System
from pvrbf.summation.care import Care
from pvrbf.summation.sums import KernelSum

#: Up to here a factorisation takes a fraction of a second, and brings the exact error fields with it.
DENSE_LIMIT = 4096
# Shares of the tolerance. What they leave is for the evaluation of the interpolant.
_GOAL, _ACCEPTED, _SUM_ERROR = 0.35, 0.6, 0.2
_STEP_SHARE = 3.0
_MAX_ITERATIONS, _PATIENCE, _MAX_RESTARTS = 1000, 40, 6


def _dots(left: Floats, right: Floats) -> Floats:
    return np.sum(by_rows(lambda span: np.einsum("ij,ij->j", left[span], right[span]), left.shape), axis=0)


def _largest(values: Floats) -> Floats:
    return np.max(by_rows(lambda span: np.abs(values[span]).max(axis=0), values.shape), axis=0)


def _add(values: Floats, factors: Floats | float, others: Floats) -> None:
    by_rows(lambda span: np.add(values[span], factors * others[span], out=values[span]), values.shape)


def _columns(values: Floats, chosen: Bools) -> Floats:
    if chosen.all():
        return values
    return from_rows(lambda span: np.compress(chosen, values[span], axis=1), values.shape)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


class Solver:
    """All that depends on the geometry alone is done once; `solve` then takes any values."""

    def __init__(self, system: System, inverse: Callable[[System], Inverse]) -> None:
        self.system = system
        self.inverse = inverse(system)
        self._sum = KernelSum(system.kernel, system.observed, system.observed, reused=self.name != "dense")

    @property
    def name(self) -> str:
        if isinstance(self.inverse, DenseFactor):
            return "dense"
        return "sparse" if math.isfinite(self.system.kernel.support) else "iterative"

    def product(self, coefficients: Floats, tolerance: Floats, care: Care = Care.DOUBLE) -> Floats:
        """(K + λ) coefficients, each column to its absolute tolerance."""
        sums = self._sum(coefficients, tolerance, care)
        if self.system.smoothing.any():
            sums += self.system.smoothing[:, None] * coefficients
        return sums

    def solve(self, values: Floats, tolerance: Floats, start: Floats | None = None) -> Solution:
        """The best solution found for values (n, c); the caller compares its misfit with the tolerance (c,).

        `start` are coefficients to begin from, which annihilate the drift.
        """
        parts = [
            self._solve(values[:, span], tolerance[span], None if start is None else start[:, span])
            for span in spans(values.shape[1], min(500, 2e7 / len(values)))
        ]
        return Solution(
            np.hstack([part.coefficients for part in parts]),
            np.hstack([part.drift_coefficients for part in parts]),
            np.concatenate([part.misfit for part in parts]),
            max(part.iterations for part in parts),
        )

    def _solve(self, values: Floats, tolerance: Floats, start: Floats | None) -> Solution:
        system, iterations = self.system, 0
        if start is None and self.name == "dense":
            start = self.inverse(values)
        coefficients = np.zeros(values.shape) if start is None else np.array(start)
        residual = (
            values - self.product(coefficients, _SUM_ERROR * tolerance)
            if coefficients.any()
            else values.copy()
        )
        misfit = _largest(system.without_drift(residual))
        active = np.flatnonzero(misfit > _ACCEPTED * tolerance)
        for _ in range(_MAX_RESTARTS):
            if not len(active):
                break
            step, count = self._step(system.without_drift(residual[:, active]), tolerance[active])
            trial, iterations = coefficients[:, active] + step, iterations + count
            left = values[:, active] - self.product(trial, _SUM_ERROR * tolerance[active])
            before, now = misfit[active], _largest(system.without_drift(left))
            better = now < before
            for kept, new in ((coefficients, trial), (residual, left), (misfit, now)):
                kept[..., active[better]] = new[..., better]
            active = active[(now > _ACCEPTED * tolerance[active]) & (now < before / 2)]
        return Solution(coefficients, system.drift_part(residual), misfit, iterations)

    def _step(self, residual: Floats, tolerance: Floats) -> tuple[Floats, int]:
        """Solve for the columns' principal components.

        Fields are seldom independent, time steps least of all, so most components are small and soon done.
        A rotation does not enlarge the errors.
        """
        scaled = residual / tolerance
        rotation = np.linalg.eigh(scaled.T @ scaled)[1]
        components = scaled @ rotation
        needed = _largest(components) > min(_GOAL, _largest(components).max() / 2)
        step, count = self._iterate(_columns(components, needed))
        return step @ (rotation[:, needed].T * tolerance), count

    def _iterate(self, residual: Floats) -> tuple[Floats, int]:
        """Flexible conjugate gradients, to a tolerance of 1 or a stall: each column's best iterate."""
        # `kept` holds the best iterates of the active columns, which go to `best` when they are done.
        current, kept, best = (np.zeros_like(residual) for _ in range(3))
        least = _largest(residual) / _GOAL
        active, direction = np.arange(len(least)), self.inverse(residual)
        mark, marked_at = least.max(), 0
        with progress("Solving", math.log(mark)) as advance:
            for iteration in range(1, _MAX_ITERATIONS + 1):
                energy = _dots(direction, residual)
                # Multipole errors jump between boxes, and the inverse magnifies a jump between close points.
                # So they must also be small in its norm, or the iteration ends up chasing them.
                harmless = _STEP_SHARE * np.sqrt(np.abs(energy) / self.inverse.total_precision)
                accuracy = np.minimum(_SUM_ERROR, harmless)
                image = self.product(direction, accuracy, Care.ROUGH)
                _add(image, self.inverse.shift, direction)
                image = self.system.without_drift(image)
                curvature = _dots(direction, image)
                length = _ratio(energy, curvature)
                _add(current, length, direction)
                _add(residual, -length, image)
                size, worst = _largest(residual) / _GOAL, least.max()
                better = size < least[active]
                least[active[better]] = size[better]
                np.copyto(kept, current, where=better)
                advance(math.log(worst / max(least.max(), 1)))
                if least.max() < mark / 2:
                    mark, marked_at = least.max(), iteration
                going = (size > 1) & (curvature > 0)
                if not going.any() or iteration - marked_at >= _PATIENCE:
                    break
                if not going.all():
                    best[:, active[~going]] = kept[:, ~going]
                    active, curvature = active[going], curvature[going]
                    kept, current, residual, direction, image = (
                        _columns(a, going) for a in (kept, current, residual, direction, image)
                    )
                fresh = self.inverse(residual)
                _add(fresh, -_ratio(_dots(fresh, image), curvature), direction)
                direction = fresh
                del fresh, image  # with many columns, arrays of this size are most of the memory
        best[:, active] = kept
        return best, iteration
