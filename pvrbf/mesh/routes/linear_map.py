"""Interpolation as a linear map T from values at points to values at targets, with its transpose."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.mesh.routes.cardinal import CardinalMatrix
from pvrbf.model.equations.expansion import EVALUATION_SHARE
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import WORST_MISFIT, failure, value_ranges, warn_of_misfit
from pvrbf.model.equations.space import Query
from pvrbf.model.fields.reach import Reach
from pvrbf.model.fits import doubts
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.fits.report import Report
from pvrbf.model.fits.watch import Watch
from pvrbf.model.observed.arrays import Layout, as_points, rounding_of
from pvrbf.model.observed.barriers import Waters, lifted_for, off_faults
from pvrbf.model.observed.observations import Rows
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, finite_rows
from pvrbf.runtime.errors import SolveError
from pvrbf.solvers.solver import Solver
from pvrbf.summation.sums import KernelSum

#: Linear fields come back exact.
LEAST_DEGREE = 1


def is_linear(options: Options) -> bool:
    """Whether the options give one interpolation scheme for all values. Barriers can do without them."""
    options = replace(options, barriers=None, within=None)
    return not options.depends_on_values and options.centres is None and options.solver != "multilevel"


@dataclass(frozen=True, eq=False)
class _KeptScheme(Scheme):
    """A scheme that keeps its solvers, with their preconditioners and trees."""

    solvers: dict[str, Solver] = field(default_factory=dict)

    def solver(self, name: str = "auto", columns: int = 1) -> Solver:
        if name not in self.solvers:  # for one column, so that no result depends on what was applied first
            self.solvers[name] = super().solver(name)
        return self.solvers[name]


class LinearMap:
    """T = [K_ts  P_t] A⁻¹, where A is the matrix of the interpolation conditions.

    It takes a value for each of the points `used` and gives one for each of the targets `served`. Points
    and targets that are not finite are neither; nor are targets beyond every support, unless `everywhere`.
    `drift` holds the drift arrays at the targets. With `matrix`, T is stored; None decides by its size.
    """

    def __init__(
        self,
        points: Floats,
        targets: Floats,
        options: Options,
        drift: Floats | None,
        matrix: bool | None,
        everywhere: bool = False,
    ) -> None:
        observed = Functionals(as_points(points))
        zeros = Rows(observed, np.zeros((len(points), 1)), Layout((), False), None, rounding_of(points))
        data, _ = Data.of([zeros], options)
        options = lifted_for(data, options, weighed=False)
        ((self.used, columns),) = off_faults(data.gap_patterns(), data, options)
        self.data, self.options = data.part(self.used, columns), options
        self.dropped = len(points) - len(self.used)
        scheme = Scheme.on(self.data, options, LEAST_DEGREE)
        self.scheme = _KeptScheme(*(getattr(scheme, each.name) for each in fields(scheme)))
        space, system = scheme.space, scheme.system

        reach = None if everywhere else Reach.of_support(space, self.data.observed.locations)
        served = (reach or finite_rows)(targets)
        if not everywhere and (waters := Waters.of(options.barriers, self.data.observed.locations)):
            served &= waters(targets)
        self.served = np.flatnonzero(served & (True if drift is None else finite_rows(drift)))
        self.query = Query(Functionals(targets[self.served]), None if drift is None else drift[self.served])
        self.located, self.drift = space.locate(self.query)

        self.matrix = None
        if matrix or (matrix is None and CardinalMatrix.pays(len(system), len(self.served), options.solver)):
            dense = self.scheme.solver("dense")
            if CardinalMatrix.is_stable(dense, options.tol):
                self.options = replace(options, solver="dense")
                self.matrix = CardinalMatrix(self.scheme.dense, self.located, self.drift, options.tol)
        #: The fit of zeros: it has the report, the power function and the doubts about the geometry.
        self.blank = self.recover(self.data.values)

    @property
    def report(self) -> Report:
        details = {"stored matrix": self.matrix is not None}
        return replace(self.blank.report, dropped=self.dropped, details=details)

    def recover(self, values: Floats) -> Recovery:
        fit = Recovery.of(replace(self.data, values=values), self.options, self.scheme)
        doubts.inspect(fit)
        return fit

    @cached_property
    def power(self) -> Floats:
        return self.blank.planned_for(len(self.served)).power(self.query)

    @cached_property
    def outward(self) -> KernelSum:
        return KernelSum(self.scheme.system.kernel, self.scheme.system.observed, self.located, reused=True)

    @cached_property
    def inward(self) -> KernelSum:
        return KernelSum(self.scheme.system.kernel, self.located, self.scheme.system.observed, reused=True)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        """T values, and its standard error."""
        fit = self.recover(values)
        return self._watched(fit), fit.planned_for(len(self.served)).std(self.query, self.power)

    def apply(self, values: Floats) -> Floats:
        """T values, with the warnings of a fit."""
        if self.matrix is None:
            return self._watched(self.recover(values))
        merged, ranges = self.scheme.merge(values), value_ranges(values)
        result = self.product(values)
        conflicting = np.abs(values - merged[self.scheme.slots]) > self.options.tol * ranges
        overshooting = np.abs(result - (values.max(axis=0) + values.min(axis=0)) / 2) > ranges
        if conflicting.any() or overshooting.any():
            Watch(self.recover(values)).checked(self.query, result)
        return result

    def product(self, values: Floats) -> Floats:
        """T values, for any values."""
        if self.matrix is None:
            return self._evaluate(Recovery.of(replace(self.data, values=values), self.options, self.scheme))
        # The drift goes round the matrix, whose rounding would spoil it.
        system, merged = self.scheme.system, self.scheme.merge(values)
        offset = merged[0] * (self.blank.report.degree >= 0)
        trend = system.drift_part(merged - offset)
        return self.matrix.product(merged - offset - system.drift @ trend) + self.drift @ trend + offset

    def _watched(self, fit: Recovery) -> Floats:
        return Watch(fit).checked(self.query, self._evaluate(fit))

    def _evaluate(self, fit: Recovery) -> Floats:
        terms = fit.expansion
        sums = self.outward(terms.coefficients, EVALUATION_SHARE * terms.tolerance) if len(self.served) else 0
        return sums + self.drift @ terms.drift_coefficients

    def transposed(self, loads: Floats) -> Floats:
        """w = Tᵀ loads solves A [w; μ] = [K_st loads; P_tᵀ loads].

        w is a part in the drift that meets Pᵀ w = P_tᵀ loads, plus a part that annihilates the drift.
        Only the second is approximate, so totals and moments hold whatever the tolerance.
        """
        system = self.scheme.system
        totals = system.drift @ np.linalg.solve(system.drift.T @ system.drift, self.drift.T @ loads)
        if not loads.any():
            return self.scheme.merge_transposed(totals)
        rest = self._balancing(loads, totals) if self.matrix is None else self.matrix.transposed(loads)
        return self.scheme.merge_transposed(totals + system.without_drift(rest))

    def _balancing(self, loads: Floats, totals: Floats) -> Floats:
        """The coefficients that make up the difference between the potentials of the loads and the totals."""
        solver, sizes = self.scheme.solver(self.options.solver), np.abs(loads).max(axis=0)
        goal = self.options.tol * self._contrast * np.where(sizes > 0, sizes, 1)
        potential = self.inward(loads, goal / 4)
        ranges = value_ranges(potential)
        difference = potential - solver.product(totals, goal / 4)
        solution = solver.solve(difference, np.maximum(goal, 1e-13 * ranges))
        residual = float(np.max(solution.misfit / np.maximum(ranges, goal / self.options.tol)))
        if not residual <= max(self.options.tol, WORST_MISFIT):
            raise SolveError(failure(residual, None))
        warn_of_misfit(residual, self.options.tol)
        return solution.coefficients

    @cached_property
    def _contrast(self) -> float:
        """The potential by which a unit load on one point differs from the same on its neighbours."""
        system = self.scheme.system
        start = system.observed.locations[:1]
        line = start + self.scheme.spacing * np.arange(3)[:, None] * np.eye(1, start.shape[1])
        return float(abs(system.kernel.matrix(start, line)[0] @ [3, -4, 1])) or 1.0
