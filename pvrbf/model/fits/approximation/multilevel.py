"""The multilevel method (Schaback, *Reconstruction of Multivariate Functions from Scattered Data*, 2.4).

Nested subsets halve their spacing from level to level. Each interpolates what the coarser ones left, with
a compact support in proportion to its spacing, so every system is sparse and about equally well conditioned.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.kernels import Kernel, Wendland, by_name
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import WORST_MISFIT, value_ranges, warn_of_misfit
from pvrbf.model.equations.space import Query, Space
from pvrbf.model.fits import doubts
from pvrbf.model.fits.approximation.levels import nested_subsets, shrinking_kernels
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.recovery import Recovery, reported
from pvrbf.model.fits.report import Report
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import SolveError
from pvrbf.runtime.progress import progress
from pvrbf.solvers.system import System

# The points of a global trend, and of a level that is factorised.
_DENSE_POINTS = 1100
# A coarse level is solved to this share of what it is given: the next one corrects the rest.
_COARSE_TOL = 1e-4


@dataclass(frozen=True, eq=False)
class Multilevel(Fit):
    """The sum of the levels, of which the first holds the drift."""

    data: Data
    options: Options
    levels: tuple[Expansion, ...]
    report: Report

    @classmethod
    def of(cls, data: Data, options: Options, least_degree: int = 0) -> "Multilevel":
        _refuse_what_does_not_apply(data, options)
        given = _given_kernel(options)
        has_trend = given is not None and not _is_compact(given)
        scheme = Scheme.on(data, replace(options, kernel=given or Wendland()), least_degree)
        system, values, space = scheme.system, scheme.merge(data.values), scheme.space
        ranges = value_ranges(values)
        doubts.inspect_points(data, scheme, options.tol, options.tol * ranges)
        order, counts, spacings = nested_subsets(system.observed.locations)

        compact = Wendland() if given is None or has_trend else given
        scale = None if has_trend else options.scale or getattr(compact, "scale", None)
        kernels = shrinking_kernels(compact, scale, spacings, space, len(system))
        plan = [
            (space.with_kernel(k, options.anisotropy is None), order[:n])
            for k, n in zip(kernels, counts, strict=True)
        ]
        if has_trend:
            covered = max(1, int(np.searchsorted(counts, _DENSE_POINTS, "right")))
            plan[:covered] = [(space, np.union1d(plan[covered - 1][1], system.anchors))]

        # Without a global kernel, the trend is the drift's least-squares fit to all the data.
        trend = system.drift_part(values) * (not has_trend)
        residuals, levels, iterations = values - system.drift @ trend, list[Expansion](), 0
        with progress("Levels", sum(len(rows) for _, rows in plan)) as advance:
            for own, rows in plan:
                share = 0 if len(rows) == len(system) or own is space else _COARSE_TOL
                tolerance = np.maximum(options.tol * ranges, share * np.abs(residuals).max(axis=0))
                level, steps = _level(own, system, np.sort(rows), residuals, tolerance, own is space)
                level = replace(level, tolerance=options.tol * ranges)
                residuals -= level.at(system.observed, system.drift)
                levels.append(level)
                iterations += steps
                advance(len(rows))
        levels[0] = replace(levels[0], drift_coefficients=levels[0].drift_coefficients + trend)
        residual = float(np.max(np.abs(residuals) / ranges))
        if not residual <= max(options.tol, WORST_MISFIT):
            raise SolveError(
                f"the finest level misses the data by {residual:.1e} of their range. Use a smaller scale "
                "or a rougher kernel, or leave solver at 'auto'."
            )
        warn_of_misfit(residual, options.tol)
        kernel = space.kernel if has_trend else levels[-1].space.kernel
        details: dict[str, Any] = {"level_points": [len(level.centres) for level in levels]}
        details["level_scales"] = [float(level.space.kernel.support) for level in levels]
        facts = {"solver": "multilevel", "iterations": iterations, "residual": residual, "details": details}
        facts |= {"points": len(system), "merged": len(data) - len(system)}
        given_again = {"kernel": kernel, "solver": "multilevel"}
        report = reported(data, options, space, "local", given=given_again, **facts)
        return cls(data, options, tuple(levels), report)

    @property
    def space(self) -> Space:
        """That of the widest kernel."""
        return self.levels[0].space

    def predict(self, query: Query) -> Floats:
        working, drift = self.space.locate(query)
        return np.sum([level.at(working, drift) for level in self.levels], axis=0)

    @cached_property
    def _single(self) -> Recovery:
        """The single interpolant s* of the same data, solved when errors are first asked for."""
        kernel, options = _given_kernel(self.options), replace(self.options, solver="auto")
        if kernel is None or _is_compact(kernel):
            options = replace(options, kernel=None, scale=None, degree=None)
        return Recovery.of(self.data, options, Scheme.on(self.data, options, max(self.report.degree, 0)))

    def _against_single(self, query: Query) -> tuple[Recovery, Floats, Floats]:
        """s*, its power function (m,), and |s - s*| (m, c) beyond the solvers' tolerance."""
        single = self._single
        difference = np.abs(self.predict(query) - single.predict(query)) - 2 * single.expansion.tolerance
        return single, single.with_error_form(self.report.error_form).power(query), np.maximum(difference, 0)

    def power(self, query: Query) -> Floats:
        """|f - s| ≤ √(P*² + |s - s*|² / ‖s*‖²) ‖f‖ for all f with these data, since f - s* ⊥ s*."""
        single, power, difference = self._against_single(query)
        with np.errstate(divide="ignore"):
            shares = np.divide(difference, single.native_norm(), out=0 * difference, where=difference > 0)
        return np.hypot(power, shares.max(axis=1))

    def std(self, query: Query, power: Floats) -> Floats:
        """The mean square error of any estimate is that of the best one, plus their squared difference."""
        single, own_power, difference = self._against_single(query)
        return np.hypot(single.std(query, own_power), difference)

    def native_norm(self) -> NoReturn:
        raise _not_offered("native norm: each level has its own kernel")

    def loo_residuals(self) -> NoReturn:
        raise _not_offered("leave-one-out residuals in closed form (pvrbf.cross_validate refits instead)")

    def added(self, more: Data) -> NoReturn:
        raise _not_offered("way to add points, which would change its levels")

    def select(self, columns: Ints) -> "Multilevel":
        data = replace(self.data, values=self.data.values[:, columns])
        return replace(self, data=data, levels=tuple(level.select(columns) for level in self.levels))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_single"}


def _not_offered(what: str) -> ValueError:
    return ValueError(f"a multilevel fit has no {what}. Fit with solver='auto' for that.")


def _refuse_what_does_not_apply(data: Data, options: Options) -> None:
    noisy = data.smoothing.any() or data.noise is not None or options.is_auto("smoothing")
    for given, what in (
        (data.observed.atoms is not None, "derivatives or averages as observations"),
        (noisy, "smoothing or noise"),
        (options.is_auto("anisotropy"), "anisotropy='auto'"),
        (options.centres is not None, "centres="),
    ):
        if given:
            raise ValueError(
                f"solver='multilevel' interpolates values exactly, and takes no {what}. Leave solver at "
                "'auto', which works at any size too."
            )


def _given_kernel(options: Options) -> Kernel | None:
    if options.is_auto("kernel"):
        return None
    return by_name(options.kernel) if isinstance(options.kernel, str) else options.kernel


def _is_compact(kernel: Kernel) -> bool:
    return isinstance(kernel, Kernel) and kernel.is_radial and bool(np.isfinite(kernel.support))


def _level(
    space: Space, system: System, rows: Ints, residuals: Floats, tolerance: Floats, with_drift: bool
) -> tuple[Expansion, int]:
    """The interpolant of the residuals on some rows, and the iterations that it took."""
    centres, q = Functionals(system.observed.locations[rows]), system.drift.shape[1]
    own = System(space.working_kernel, centres, system.drift[rows, : q * with_drift], np.zeros(len(rows)))
    name = "dense" if len(rows) <= _DENSE_POINTS or with_drift else "sparse"
    solver = Scheme(space, own, np.arange(len(rows)), np.ones(len(rows))).solver(name)
    solution = solver.solve(residuals[rows], tolerance)
    in_drift = np.pad(solution.drift_coefficients, [(0, q * (not with_drift)), (0, 0)])
    return Expansion(space, centres, solution.coefficients, in_drift, tolerance), solution.iterations
