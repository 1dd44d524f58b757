"""Least squares on fewer centres (Schaback, *Reconstruction of Multivariate Functions from Scattered Data*).

It minimises Σ w_i (s(x_i) - f_i)², plus ‖s‖² if there is smoothing, whose λ_i then divide the weights.
The unknowns are coefficients in the drift and the centres' Newton basis. That basis is orthonormal in the
native space, so the penalty is their sum of squares; and it is far better conditioned than the kernels.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from pvrbf.geometry.drift import unisolvent
from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.ranked import RankedPoints
from pvrbf.model.data import Data
from pvrbf.model.expansion import Expansion
from pvrbf.model.fits import Fit, value_ranges
from pvrbf.model.inputs import as_points
from pvrbf.model.options import Options
from pvrbf.model.recovery import reproducing
from pvrbf.model.report import Report
from pvrbf.model.scheme import Scheme
from pvrbf.model.space import Query, Space
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, SolveError, warn
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import accumulate, parallel, spans, worker_count
from pvrbf.solvers.cholesky import Cholesky
from pvrbf.summation.sums import gram

# Added to the normal matrix, whose diagonal is 1; and the pivot² below which data leave a function open.
_RIDGES, _UNDETERMINED = (1e-14, 1e-12, 1e-10), 1e-9
_BLOCK = 1024


@dataclass(frozen=True, eq=False)
class _Normal:
    """The normal matrix G = Bᵀ W B + penalty, for the basis B at the observations."""

    centres: Scheme
    #: The observations, none merged, and their weights (n,).
    observed: Scheme
    weights: Floats
    penalised: bool

    @classmethod
    def of(cls, space: Space, centres: Data, data: Data) -> "_Normal":
        observed = Scheme.within(space, replace(data, smoothing=np.ones(len(data))))
        weights = (np.ones(len(data)) if data.weights is None else data.weights) / observed.units**2
        penalised = bool(data.smoothing.any())
        return cls(
            Scheme.within(space, centres), observed, weights / (data.smoothing if penalised else 1), penalised
        )

    @property
    def size(self) -> int:
        return len(self.centres.system)

    def spans(self, count: int) -> list[slice]:
        return spans(count, int(np.clip(4e9 / self.size**2, 32, 1e6 / self.size + 32)))

    def basis(self, asked: Functionals, drift: Floats) -> tuple[Floats, Floats]:
        """B (size, m) under the functionals, and the squared power function (m,) of the centres."""
        newton, diagonal = self.centres.dense.newton(asked, drift)
        return np.vstack([drift.T, newton]), np.maximum(diagonal - np.einsum("ij,ij->j", newton, newton), 0)

    def sums(self, values: Floats) -> Floats:
        """Bᵀ W [B, values]."""
        system, size = self.observed.system, self.size

        def add(span: slice, out: Floats) -> None:
            roots = np.sqrt(self.weights[span])
            basis = self.basis(system.observed[span], system.drift[span])[0] * roots
            out[:, :size] += basis @ basis.T
            out[:, size:] += basis @ (values[span] * roots[:, None])

        self.centres.variances("exact")  # factorised once, before the threads ask for it
        return accumulate(add, self.spans(len(system)), (size, size + values.shape[1]), "Least squares")

    def factorised(self, products: Floats) -> tuple[Cholesky, Floats]:
        """L and the scaling D with D G D = L Lᵀ, from Bᵀ W B."""
        matrix = products + np.diag(self.penalised * (np.arange(self.size) >= len(self.centres.space.drift)))
        scaling = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
        matrix *= scaling * scaling[:, None]
        for ridge in _RIDGES:
            matrix.flat[:: self.size + 1] += ridge
            if factor := Cholesky().extended(lambda rows, columns: matrix[rows, columns].copy(), self.size):
                return factor, scaling
        raise SolveError("the least-squares equations are singular. Use fewer centres, or add smoothing.")

    @cached_property
    def factor(self) -> tuple[Cholesky, Floats]:
        return self.factorised(self.sums(np.zeros((len(self.weights), 0))))

    def spreads(self, asked: Functionals, drift: Floats) -> Floats:
        """(2, m): the centres' squared power function, and the leverage bᵀ G⁻¹ b."""
        factor, scaling = self.factor

        def part(span: slice) -> Floats:
            basis, square = self.basis(asked[span], drift[span])
            return np.array([square, np.square(factor.forward(basis * scaling[:, None])).sum(axis=0)])

        return np.hstack(parallel(part, self.spans(len(asked)), "Power function"))

    @cached_property
    def at_data(self) -> Floats:
        return self.spreads(self.observed.system.observed, self.observed.system.drift)

    @cached_property
    def aliasing(self) -> float:
        """A bound on Σ w_i r(x_i)² for all r of norm 1 that vanish at the centres.

        That is the largest eigenvalue of the centres' weighted power kernel on the observations, which is
        at most the sum of those of its diagonal blocks.
        """
        system, dense = self.observed.system, self.centres.dense
        anchors = self.centres.system.observed[dense.anchors]
        to_lagrange = np.linalg.inv(self.centres.system.drift[dense.anchors])

        def largest(rows: Ints) -> float:
            asked, roots = system.observed[rows], np.sqrt(self.weights[rows])
            newton, lagrange = dense.newton(asked, system.drift[rows])[0], system.drift[rows] @ to_lagrange
            half = gram(system.kernel, asked, anchors) - lagrange @ gram(system.kernel, anchors, anchors) / 2
            kernel = (
                gram(system.kernel, asked, asked) - lagrange @ half.T - half @ lagrange.T - newton.T @ newton
            )
            return max(0.0, eigvalsh(kernel * roots * roots[:, None], subset_by_index=[len(rows) - 1] * 2)[0])

        shuffled = np.random.default_rng(0).permutation(len(system))
        return sum(parallel(largest, np.array_split(shuffled, -(-len(system) // _BLOCK)), "Power function"))


@dataclass(frozen=True, eq=False)
class LeastSquares(Fit):
    data: Data
    options: Options
    #: In the user's coordinates, without repeats.
    centres: Data
    expansion: Expansion
    #: (c,).
    norms: Floats
    report: Report

    @classmethod
    def of(cls, data: Data, options: Options, least_degree: int, details: dict[str, Any]) -> "LeastSquares":
        """For data whose smoothing is set, and options with nothing left to choose."""
        if options.solver not in ("auto", "dense"):
            raise ValueError(f"centres= has a solver of its own; leave solver={options.solver!r} out.")
        space = Space.on(data, options, least_degree)
        centres = _centres(data, space, options.centres)
        if options.kernel is not None:  # a default scale follows the centres' spacing
            kernel = Space.on(replace(centres, tabulated=None), replace(options, drift=())).kernel
            space = space.with_kernel(kernel, options.anisotropy is None)
        return cls.on(data, options, space, centres, details)

    @classmethod
    def on(
        cls, data: Data, options: Options, space: Space, centres: Data, details: dict[str, Any]
    ) -> "LeastSquares":
        normal = _Normal.of(space, centres, _checked(data, len(centres)))
        system, size, q = normal.observed.system, normal.size, len(space.drift)
        values = normal.observed.merge(data.values)
        ranges = value_ranges(values, None if system.observed.atoms is None else system.observed.orders == 0)
        # The drift goes first, which keeps the digits of values with a large offset.
        trend = system.drift_part(values)
        sums = normal.sums(values - system.drift @ trend)
        factor, scaling = vars(normal)["factor"] = normal.factorised(sums[:, :size])
        if open_count := np.count_nonzero(factor.diagonal() ** 2 < _UNDETERMINED):
            warn(
                f"the data leave {open_count:,} of the {size:,} centres undetermined, so the fit may swing "
                "between them. Use fewer centres, keep them among the data, or add smoothing.",
                AccuracyWarning,
            )
        solved = scaling[:, None] * factor.backward(factor.forward(scaling[:, None] * sums[:, size:]))
        expansion = _expansion(normal.centres, trend + solved[:q], solved[q:], options.tol * ranges)
        residuals = (data.values - expansion(Query(data.observed, data.tabulated))) * normal.observed.units[
            :, None
        ]
        weights = normal.weights / normal.weights.sum()
        given = {"centres": centres.observed.locations} if data.tabulated is None else {"centres": size}
        report = Report(
            solver="least squares",
            iterations=0,
            residual=float(np.max(np.abs(residuals[weights > 0]) / ranges)),
            points=len(data),
            dimension=space.frame.own_dimension,
            kernel=space.kernel,
            degree=space.drift.polynomials.degree,
            drift_size=q,
            error_form="local",
            options=reproducing(data, options, space) | given,
            details=details
            | {"centre_count": size, "rms_residual": float(np.max(np.sqrt(weights @ residuals**2) / ranges))},
        )
        if data.weights is not None and np.shape(options.weights) == data.weights.shape:
            report.options["weights"] = data.weights.copy()
        fit = cls(data, options, centres, expansion, np.linalg.norm(solved[q:], axis=0), report)
        vars(fit)["_normal"] = normal
        return fit

    @property
    def space(self) -> Space:
        return self.expansion.space

    @cached_property
    def _normal(self) -> _Normal:
        return _Normal.of(self.space, self.centres, self.data)

    @cached_property
    def _residuals(self) -> Floats:
        return self.data.values - self.expansion(Query(self.data.observed, self.data.tabulated))

    def predict(self, query: Query) -> Floats:
        return self.expansion(query)

    def power(self, query: Query) -> Floats:
        """f is its interpolant at the centres, which is reproduced, plus a rest that the weights pick up.

        With smoothing the leverage is added, which covers the shrinkage and the noise, as kriging does.
        """
        self.space.check_smoothness(int(query.asked.orders.max(initial=0)))
        normal = self._normal
        square, leverage = normal.spreads(*self.space.locate(query))
        return np.hypot(
            np.sqrt(square) + np.sqrt(normal.aliasing * leverage), np.sqrt(normal.penalised * leverage)
        )

    def std(self, query: Query, power: Floats) -> Floats:
        """The residuals' scatter is noise plus what the centres miss, which grows away from them."""
        normal, q = self._normal, len(self.space.drift)
        weights, units = normal.weights, normal.observed.units
        freedom = np.count_nonzero(weights) - (q if normal.penalised else normal.size)
        squares = (weights * units**2) @ self._residuals**2 + normal.penalised * self.norms**2
        variance, missed = squares / max(freedom, 1), weights @ normal.at_data[0] / weights.sum()
        scatter = variance / weights[weights > 0].mean()
        amplitude = np.minimum(self.norms**2 / max(normal.size - q, 1), scatter / (missed or np.inf))
        if normal.penalised or freedom < 1:
            amplitude = variance if normal.penalised else self.norms**2 / max(normal.size - q, 1)
        noise = np.maximum(scatter - amplitude * missed, 0) * query.asked.is_value[:, None]
        square, leverage = normal.spreads(*self.space.locate(query))[:, :, None]
        return np.sqrt(amplitude * square + variance * leverage + noise)

    def native_norm(self) -> Floats:
        return self.norms

    def loo_residuals(self) -> Floats:
        """The centres stay."""
        rest = 1 - self._normal.weights * self._normal.at_data[1]
        return self._residuals / np.where(rest > 1e-7, rest, np.nan)[:, None]

    def added(self, more: Data) -> "LeastSquares":
        if self.data.weights is not None:
            raise ValueError("this least-squares fit has weights, and new points have none; fit all again.")
        if more.noise is not None and self.data.noise is not None:
            more = replace(more, smoothing=more.noise**2 * self.data.smoothing[0] / self.data.noise[0] ** 2)
        return self.on(self.data.joined(more), self.options, self.space, self.centres, self.report.details)

    def select(self, columns: Ints) -> "LeastSquares":
        data = replace(self.data, values=self.data.values[:, columns])
        return replace(self, data=data, expansion=self.expansion.select(columns), norms=self.norms[columns])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


def _checked(data: Data, size: int) -> Data:
    if data.smoothing.any() and not data.smoothing.all():
        raise ValueError(
            "a least-squares fit can hold no observation exactly: give all of them some noise or smoothing, "
            "or use weights=."
        )
    count = len(data) if data.weights is None else np.count_nonzero(data.weights)
    if count < (1 if data.smoothing.any() else size):
        raise ValueError(
            f"{count:,} observations with a weight cannot determine {size:,} centres. Use fewer centres."
        )
    check_memory(8.0 * size**2 * (4 + 2 * worker_count()), f"least squares on {size:,} centres", "Use fewer.")
    return data


def _centres(data: Data, space: Space, wanted: Any) -> Data:
    """The user's points, or so many of the observations' locations, spread evenly."""
    columns, q = data.observed.locations.shape[1], len(space.drift)
    if isinstance(wanted, Integral) and not isinstance(wanted, bool):
        if wanted < max(q, 1):
            raise ValueError(
                f"centres must be at least {max(q, 1)} here, to determine the drift; not {wanted}."
            )
        working, drift = space.locate(Query(Functionals(data.observed.locations), data.tabulated))
        rows = np.arange(len(data)) if data.weights is None else np.flatnonzero(data.weights)
        spanning = len(rows) >= q and np.linalg.matrix_rank(drift[rows]) == q
        if spanning and len(rows):
            rows = rows[
                RankedPoints.of(working.locations[rows], unisolvent(drift[rows])).order[: int(wanted)]
            ]
        points, tabulated = (
            data.observed.locations[rows],
            None if data.tabulated is None else data.tabulated[rows],
        )
    else:
        if not np.ndim(wanted):
            raise TypeError(f"centres must be points, or a whole number of them; not {wanted!r}.")
        if data.tabulated is not None:
            raise ValueError("drift arrays have no values at these centres; give centres= as a number.")
        points, tabulated = as_points(wanted, "centres"), None
        if points.shape[1] != columns or not np.isfinite(points).all():
            raise ValueError(f"centres must be finite, with the shape (m, {columns}); not {points.shape}.")
        space.frame.domain.check_targets(points)
    if not len(points):
        raise ValueError("there are no centres: none were given, or every weight is zero.")
    centres = Data(
        Functionals(points), np.zeros((len(points), 0)), np.zeros(len(points)), tabulated=tabulated
    )
    scheme = Scheme.within(space, centres)
    if q and np.linalg.matrix_rank(scheme.system.drift, 1e-9) < q:
        raise ValueError(
            f"these {len(points):,} centres do not determine the drift's {q} functions. Give more centres, "
            "spread like the data, or lower the degree."
        )
    return centres[np.unique(scheme.slots, return_index=True)[1]]


def _expansion(centres: Scheme, in_drift: Floats, in_newton: Floats, tolerance: Floats) -> Expansion:
    """From the Newton basis, which vanishes at the anchors, to kernels at the centres."""
    dense, system = centres.dense, centres.system
    coefficients = np.empty((len(system), in_newton.shape[1]))
    coefficients[dense.rest] = dense.factor.backward(in_newton.copy())
    coefficients[dense.anchors] = -dense.lagrange.T @ coefficients[dense.rest]
    at_anchors = gram(system.kernel, system.observed[dense.anchors], system.observed) @ coefficients
    drift = in_drift - np.linalg.solve(system.drift[dense.anchors], at_anchors)
    return Expansion(centres.space, system.observed, coefficients, drift, tolerance)
