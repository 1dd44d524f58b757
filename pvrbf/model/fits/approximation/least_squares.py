"""Least squares on fewer centres (Schaback, *Reconstruction of Multivariate Functions from Scattered Data*).

It minimises Σ w_i (s(x_i) - f_i)², plus ‖s‖² if there is smoothing, whose λ_i then divide the weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from pvrbf.geometry.drift import unisolvent
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import value_ranges
from pvrbf.model.equations.space import Query, Space
from pvrbf.model.fits.approximation.normal_equations import NormalEquations, as_expansion
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.recovery import reported
from pvrbf.model.fits.report import Report
from pvrbf.model.observed.arrays import as_points
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import worker_count
from pvrbf.solvers.solver import DENSE_LIMIT

# The squared pivot of the scaled normal matrix below which the data leave a function open.
_UNDETERMINED = 1e-9
# Multiplications for exact power functions beyond which a job takes their bound.
_EXACT_WORK = 2e11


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
        normal = NormalEquations.of(space, centres, _checked(data, len(centres)))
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
        expansion = as_expansion(normal.centres, trend + solved[:q], solved[q:], options.tol * ranges)
        residuals = data.values - expansion(Query(data.observed, data.tabulated))
        residuals *= normal.observed.units[:, None]
        weights = normal.weights / normal.weights.sum()
        given: dict[str, Any] = {"centres": centres.observed.locations if data.tabulated is None else size}
        if (asked := options.weights) is not None:
            given["weights"] = np.array(data.weights if callable(asked) else asked, float)
        affordable = "exact" if len(data) <= DENSE_LIMIT else "local"
        rms = float(np.max(np.sqrt(weights @ residuals**2) / ranges))
        facts = {"solver": "least squares", "iterations": 0, "points": len(data), "given": given}
        facts["residual"] = float(np.max(np.abs(residuals[weights > 0]) / ranges))
        facts["details"] = details | {"centre_count": size, "rms_residual": rms}
        report = reported(data, options, space, affordable, **facts)
        fit = cls(data, options, centres, expansion, np.linalg.norm(solved[q:], axis=0), report)
        vars(fit)["_normal"] = normal
        return fit

    @property
    def space(self) -> Space:
        return self.expansion.space

    @cached_property
    def _normal(self) -> NormalEquations:
        return NormalEquations.of(self.space, self.centres, self.data)

    @cached_property
    def _residuals(self) -> Floats:
        return self.data.values - self.expansion(Query(self.data.observed, self.data.tabulated))

    def predict(self, query: Query) -> Floats:
        return self.expansion(query)

    def power(self, query: Query) -> Floats:
        self.space.check_smoothness(int(query.asked.orders.max(initial=0)))
        exact = self.report.error_form == "exact"
        variance = self._normal.exact_variance if exact else self._normal.bounded_variance
        return np.sqrt(variance(*self.space.locate(query)))

    def std(self, query: Query, power: Floats) -> Floats:
        """The residuals' scatter is noise plus what the centres miss, which grows away from them."""
        normal, q = self._normal, len(self.space.drift)
        weights, units = normal.weights, normal.observed.units
        freedom = int(np.count_nonzero(weights)) - (q if normal.penalised else normal.size)
        squares = (weights * units**2) @ self._residuals**2 + normal.penalised * self.norms**2
        variance, missed = squares / max(freedom, 1), weights @ normal.at_data[0] / weights.sum()
        scatter = variance / weights[weights > 0].mean()
        if normal.penalised:  # the scatter is a² (λ + missed), and the weights are 1 / λ
            amplitude = scatter / (1 / weights[weights > 0].mean() + missed)
        else:
            amplitude = self.norms**2 / max(normal.size - q, 1)
            if missed and freedom > 0:
                amplitude = np.minimum(amplitude, scatter / missed)
        noise = np.maximum(scatter - amplitude * missed, 0) * query.is_noisy[:, None]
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
        return self.on(self.data.extended(more), self.options, self.space, self.centres, self.report.details)

    def select(self, columns: Ints) -> "LeastSquares":
        data = replace(self.data, values=self.data.values[:, columns])
        return replace(self, data=data, expansion=self.expansion.select(columns), norms=self.norms[columns])

    def planned_for(self, targets: int) -> "LeastSquares":
        work = targets * len(self.data) * len(self.centres)
        dear = self.options.error_form == "auto" and work > _EXACT_WORK
        return self.with_error_form("local") if dear and self.report.error_form == "exact" else self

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
            from pvrbf.geometry.ranked import RankedPoints

            rows = rows[
                RankedPoints.of(working.locations[rows], unisolvent(drift[rows])).order[: int(wanted)]
            ]
        points = data.observed.locations[rows]
        tabulated = None if data.tabulated is None else data.tabulated[rows]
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
    zeros = np.zeros(len(points))
    centres = Data(Functionals(points), zeros[:, None][:, :0], zeros, tabulated=tabulated)
    scheme = Scheme.within(space, centres)
    if q and np.linalg.matrix_rank(scheme.system.drift, 1e-9) < q:
        raise ValueError(
            f"these {len(points):,} centres do not determine the drift's {q} functions. Give more centres, "
            "spread like the data, or lower the degree."
        )
    return centres[np.unique(scheme.slots, return_index=True)[1]]
