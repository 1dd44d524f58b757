"""SciPy's interpolant as a function of finite targets: by neighbourhoods, by LU, or at any size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from pvrbf.compat._bordered import Monomials, Problem, monomial_powers, singular
from pvrbf.geometry.domains import Euclidean
from pvrbf.geometry.drift import Drift, unisolvent
from pvrbf.geometry.frame import Frame
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import WORST_MISFIT, failure, solve, value_ranges, warn_of_misfit
from pvrbf.model.equations.space import Query, Space
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import SolveError
from pvrbf.runtime.threads import parallel, running, spans, worker_count
from pvrbf.summation.sums import point_sum

# LU is the quicker way up to _SMALL points, and the last resort up to _REACH, about as far as SciPy goes.
# So far its numbers can be held against ours, and the tolerance is _TIGHT.
_SMALL, _REACH, _TIGHT = 1000, 20_000, 1e-10


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """Each target has the interpolant of its nearest points. Those are solved in batches, each once."""

    problem: Problem
    tree: KDTree
    count: int

    @classmethod
    def of(cls, problem: Problem, count: int) -> "Neighbourhoods":
        return cls(problem, KDTree(problem.points), count)

    def __call__(self, targets: Floats) -> Floats:
        problem, width = self.problem, self.problem.values.shape[1]
        nearest = np.sort(
            self.tree.query(targets, self.count, workers=worker_count())[1].reshape(-1, self.count)
        )
        keys = nearest.view(f"V{nearest.itemsize * self.count}").ravel()
        _, firsts, sets = np.unique(keys, return_index=True, return_inverse=True)
        order, out = np.argsort(sets), np.empty((len(targets), width))
        starts = np.r_[0, np.cumsum(np.bincount(sets))]

        def serve(batch: slice) -> None:
            coefficients, monomials = problem.solve(nearest[firsts[batch]])
            served = order[starts[batch.start] : starts[batch.stop]]
            for span in spans(len(served), 2e5 / (self.count * (1 + width))):
                rows = served[span]
                at, own = targets[rows, None], sets[rows] - batch.start
                basis = [problem.between(at, problem.points[nearest[rows]]), monomials[own](at)]
                out[rows] = (np.concatenate(basis, axis=2) @ coefficients[own])[:, 0]

        parallel(serve, spans(len(firsts), 2e5 / (self.count * (self.count + width))))
        return out


def solve_whole(problem: Problem) -> Callable[[Floats], Floats]:
    """The interpolant of all the points."""
    usable = np.asarray(np.isfinite(problem.values).all(axis=0))
    usable &= np.isfinite(problem.points).all() & np.isfinite(problem.smoothing).all()
    if not usable.any():
        return partial(_spread, usable, [])
    problem, count = replace(problem, values=problem.values[:, usable]), len(problem.points)
    problem.check_sites(everyone := np.arange(count)[None])
    if count > _SMALL and problem.smoothing.min() >= 0 and problem.epsilon:
        with running():
            terms, misfit = _solve_definite(problem, _TIGHT if count <= _REACH else Options.tol)
        if terms and count > _REACH:
            if not misfit <= WORST_MISFIT:
                raise SolveError(f"{failure(misfit, None)} A larger `epsilon` makes a kernel rougher.")
            warn_of_misfit(misfit, Options.tol)
        if terms and (count > _REACH or misfit <= Options.tol):
            return partial(_spread, usable, terms)
    coefficients, monomials = problem.solve(everyone)
    kernels = partial(_kernel_sum, problem, problem.points, coefficients[0, :count])
    return partial(_spread, usable, [kernels, partial(_polynomial, monomials, coefficients[0, count:])])


Term = Callable[[Floats], Floats]


def _spread(usable: np.ndarray, terms: list[Term], targets: Floats) -> Floats:
    out = np.full((len(targets), len(usable)), np.nan)
    out[:, usable] = sum(term(targets) for term in terms)
    return out


def _kernel_sum(problem: Problem, centres: Floats, coefficients: Floats, targets: Floats) -> Floats:
    sources, targets = ((points - centres[0]) * problem.epsilon for points in (centres, targets))
    tolerance = np.resize(_TIGHT * value_ranges(problem.values), coefficients.shape[1])
    return point_sum(problem.kernel, sources, targets)(np.ascontiguousarray(coefficients), tolerance)


def _polynomial(monomials: Monomials, coefficients: Floats, targets: Floats) -> Floats:
    return monomials(targets[None])[0] @ coefficients


def _expanded(expansion: Expansion, targets: Floats) -> Floats:
    return expansion(Query(Functionals(targets)))


def _solve_definite(problem: Problem, tol: float) -> tuple[list[Term], float]:
    """By the solvers of `pvrbf.fit`: the terms of the interpolant, if there is a way, and its misfit.

    Those need a drift of the kernel's order. For each monomial too many they also interpolate a function g:
    a few kernels whose weights annihilate the other monomials. Every g - s(g) vanishes on the data, and a
    combination of them takes the extra monomials out of the interpolant.
    """
    points, width = problem.points, problem.values.shape[1]
    degree = max(problem.degree, problem.kernel.order - 1)
    monomials, wanted = (
        Monomials.on(points[None], degree),
        len(monomial_powers(points.shape[1], problem.degree)),
    )
    drift, values = monomials(points[None])[0], problem.values
    if not drift[:, :wanted].any(axis=0).all():
        raise singular(drift[None, :, :wanted])
    # Unlike `fit`, this keeps flat points in the full space, so targets off their plane are not projected.
    frame, observed = Frame.around(points, Euclidean()), Functionals(points)
    kernel = problem.kernel.with_scale(1 / abs(problem.epsilon))
    space = Space(frame, kernel, kernel, Drift.on(frame, observed, degree)).with_kernel(kernel)
    if extra := drift.shape[1] - wanted:
        if len(space.drift) < drift.shape[1]:
            return [], np.inf
        anchors = unisolvent(drift)
        weights = np.linalg.inv(drift[anchors]).T[:, wanted:]
        helpers = problem.between(points[None], points[None, anchors])[0] @ weights
        helpers[anchors] += problem.smoothing[anchors, None] * weights
        values = np.hstack([values, helpers])
    scheme = Scheme.within(space, Data(observed, values, problem.smoothing))
    try:
        solution, ranges = solve(scheme.solver(), scheme.merge(values), tol)
    except SolveError:
        return [], np.inf
    centres, mixing, terms = scheme.system.observed, np.eye(values.shape[1], width), []
    whole = Expansion(space, centres, solution.coefficients, solution.drift_coefficients, tol * ranges)
    if extra:
        kernels = problem.between(points[None, anchors], frame.restore(centres.locations)[None])[0]
        polynomials = weights.T @ (_expanded(whole, points[anchors]) - kernels @ whole.coefficients)
        shares = np.linalg.solve(polynomials[:, width:], polynomials[:, :width])
        mixing[width:] = -shares
        terms.append(partial(_kernel_sum, problem, points[anchors], weights @ shares))
    mixed = Expansion(
        space, centres, whole.coefficients @ mixing, whole.drift_coefficients @ mixing, tol * ranges[:width]
    )
    return [partial(_expanded, mixed), *terms], float(
        np.max(solution.misfit @ np.abs(mixing) / ranges[:width])
    )
