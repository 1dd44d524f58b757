"""Optimal recovery: the interpolant of least native norm, or its smoothed form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import (
    WORST_MISFIT,
    failure,
    has_scale,
    solve,
    warn_of_misfit,
)
from pvrbf.model.equations.space import Query, Space
from pvrbf.model.errors.amplitude import Amplitude
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.report import Report
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import SolveError
from pvrbf.solvers.solver import DENSE_LIMIT

# Multiplications for exact power functions, about five seconds' worth, beyond which a job takes local ones.
_EXACT_WORK = 5e11


@dataclass(frozen=True, eq=False)
class Recovery(Fit):
    data: Data
    #: With nothing left to choose.
    options: Options
    scheme: Scheme
    expansion: Expansion
    report: Report

    @classmethod
    def of(
        cls,
        data: Data,
        options: Options,
        scheme: Scheme,
        details: dict[str, Any] | None = None,
        start: Floats | None = None,
    ) -> Self:
        """Solve; raise or warn if the tolerance is out of reach."""
        values = scheme.merge(data.values)
        for solver in scheme.attempts(options.solver, values.shape[1]):
            solution, ranges = solve(solver, values, options.tol, start)
            if (residual := float(np.max(solution.misfit / ranges))) <= options.tol:
                break
        if not residual <= max(options.tol, WORST_MISFIT):
            raise SolveError(failure(residual, _working_scale(data, options, scheme, solver.name)))
        warn_of_misfit(residual, options.tol)
        space = scheme.space
        exact = solver.name == "dense" or (solver.name == "iterative" and len(values) <= DENSE_LIMIT)
        facts = {"solver": solver.name, "iterations": solution.iterations, "residual": residual}
        facts |= {"points": len(values), "merged": len(data) - len(values), "details": details or {}}
        report = reported(data, options, space, "exact" if exact else "local", **facts)
        terms = solution.coefficients, solution.drift_coefficients
        expansion = Expansion(space, scheme.system.observed, *terms, options.tol * ranges)
        return cls(data, options, scheme, expansion, report)

    @property
    def space(self) -> Space:
        return self.scheme.space

    @property
    def informed(self) -> Scheme:
        """The equations that narrow its errors."""
        return self.scheme

    def predict(self, query: Query) -> Floats:
        return self.expansion(query)

    def power(self, query: Query) -> Floats:
        self.space.check_smoothness(int(query.asked.orders.max(initial=0)))
        alone = query.alone and self.report.error_form == "local"
        variances = self.informed.local_apart() if alone else self.informed.variances(self.report.error_form)
        return np.sqrt(np.abs(variances.variance(*self.space.locate(query))))

    @cached_property
    def precision(self) -> Floats:
        """1 / (P² + λ) of each equation, given all the others; 0 where those do not determine the drift."""
        return self.scheme.variances(self.report.error_form).precision()

    @cached_property
    def amplitude(self) -> Amplitude:
        return Amplitude.of(self.scheme, self.data, self.report.residual)

    def std(self, query: Query, power: Floats) -> Floats:
        return self.amplitude.std(query, power)

    def energy(self) -> Floats:
        """cᵀ (K + λ) c for each column."""
        values = self.scheme.system.without_drift(self.scheme.merge(self.data.values))
        return np.abs(np.einsum("ij,ij->j", self.expansion.coefficients, values))

    def native_norm(self) -> Floats:
        misfit = self.scheme.system.smoothing @ self.expansion.coefficients**2
        return np.sqrt(np.maximum(self.energy() - misfit, 0))

    def loo_residuals(self) -> Floats:
        """Rippa's formula. A merged point is left out with all its repeats."""
        scheme, precision = self.scheme, np.where(self.precision > 0, self.precision, np.nan)
        residuals = (self.expansion.coefficients / precision[:, None])[scheme.slots]
        return (scheme.deviations(self.data.values) + residuals) / scheme.units[:, None]

    def added(self, more: Data) -> "Recovery":
        data, space = self.data.extended(more), self.space
        same = replace(self.options, kernel=space.kernel, scale=None, degree=self.report.degree)
        fresh = Space.on(data, same)
        if (fresh.frame.dimension, len(fresh.drift)) != (space.frame.dimension, len(space.drift)):
            # The new points open a new dimension, in which a default kernel may be another.
            return Recovery.of(data, self.options, Scheme.on(data, self.options), self.report.details)
        scheme, start, known = Scheme.within(space, data), None, len(self.scheme.system)
        if np.array_equal(scheme.slots[: len(self.data)], self.scheme.slots):
            stays_dense = self.options.solver == "dense" or len(data) <= 2 * DENSE_LIMIT
            if self.report.solver == "dense" and stays_dense:
                scheme.continue_from(self.scheme)
                grown = Recovery.of(data, replace(self.options, solver="dense"), scheme, self.report.details)
                return replace(grown, options=self.options)
            start = np.pad(self.expansion.coefficients, [(0, len(scheme.system) - known), (0, 0)])
        return Recovery.of(data, self.options, scheme, self.report.details, start)

    def select(self, columns: Ints) -> "Recovery":
        data = replace(self.data, values=self.data.values[:, columns])
        return replace(self, data=data, expansion=self.expansion.select(columns))

    def planned_for(self, targets: int) -> "Recovery":
        dear = self.options.error_form == "auto" and targets * len(self.scheme.system) ** 2 > _EXACT_WORK
        return self.with_error_form("local") if dear and self.space.working_kernel.is_radial else self


def reproducing(data: Data, options: Options, space: Space) -> dict[str, Any]:
    """The options that give this fit again."""
    given: dict[str, Any] = {"kernel": space.kernel, "degree": space.drift.polynomials.degree}
    if data.smoothing.any():
        given["smoothing"] = data.smoothing.copy() if np.ptp(data.smoothing) else float(data.smoothing[0])
    given |= {
        name: value
        for name in ("domain", "anisotropy", "barriers")
        if (value := getattr(options, name)) is not None
    }
    return given | ({"drift": options.drift} if options.drift else {})


def reported(data: Data, options: Options, space: Space, error_form: str, **facts: Any) -> Report:
    """The report of any kind of fit. `error_form` is its default, and `given` more options that repeat it."""
    given = reproducing(data, options, space) | facts.pop("given", {})
    facts |= {"dimension": space.frame.own_dimension, "drift_size": len(space.drift), "options": given}
    error_form = error_form if options.error_form == "auto" else options.error_form
    return Report(kernel=given["kernel"], degree=given["degree"], error_form=error_form, **facts)


def _working_scale(data: Data, options: Options, scheme: Scheme, solver: str) -> float | None:
    """A smaller scale at which these data, or a dense part of them, do fit."""
    if not has_scale(scheme.space.kernel):
        return None
    places = scheme.system.observed.locations[scheme.slots]
    part = data[np.sort(np.argsort(np.linalg.norm(places - places[len(places) // 2], axis=1))[:1500])]
    whole = len(part) == len(data)
    scale = min(scheme.space.kernel.scale / 2, 4 * scheme.space.frame.extent)  # type: ignore[attr-defined]
    for _ in range(24):
        scale = float(f"{scale:.2g}")
        trial = Scheme.on(part, replace(options, scale=scale))
        solution, ranges = solve(trial.solver(solver), trial.merge(part.values), options.tol)
        if np.all(solution.misfit <= options.tol * ranges):
            return scale if whole else scale / 2
        scale /= 2
    return None
