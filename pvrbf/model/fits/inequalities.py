"""The function of least norm that keeps inequalities, by a dual active-set method.

It is the interpolant of the exact data and of the limits that it touches. Each round adds the limits that are
broken worst in their neighbourhood, and lets go of those that pull the wrong way. The norm rises from round
to round; where a round of many changes fails in that, fewer are made, down to Lawson and Hanson's single
step (*Solving Least Squares Problems*), which cannot fail.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.drift import unisolvent
from pvrbf.model.choice import Choice, choose
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import solve, value_ranges
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.observed.observations import stand_ins
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.progress import progress
from pvrbf.solvers.solver import DENSE_LIMIT
from pvrbf.solvers.system import System

_MOST_ROUNDS, _NEIGHBOURS = 500, 8
# The exact observations that are enough to choose a model by, and the equations beyond which rounds iterate.
_ENOUGH, _QUICK_DENSE = 20, 1500


@dataclass(frozen=True, eq=False)
class Constrained(Recovery):
    """Of one column. Its data are the exact observations and the limits that it touches.

    The other limits narrow its errors: they are `slack` observations of its own values, so they change none,
    with a noise of half the distance to the limit.
    """

    slack: Data

    @cached_property
    def informed(self) -> Scheme:
        return Scheme.within(self.space, self.data.joined(self.slack))

    @property
    def places(self) -> Floats:
        return np.vstack([self.data.observed.locations, self.slack.observed.locations])

    def loo_residuals(self) -> NoReturn:
        raise ValueError(
            "a fit with inequalities has no leave-one-out residuals: fit again without some points."
        )

    def added(self, more: Data) -> NoReturn:
        raise ValueError("more data change which inequalities count: call pvrbf.recover again with them all.")


def constrained_fit(data: Data, options: Options, least_degree: int) -> Constrained:
    """For one column without gaps, with `limits`."""
    if options.centres is not None or options.solver == "multilevel":
        raise ValueError(
            "inequalities and detection limits go with neither centres= nor solver='multilevel'."
        )
    assert data.limits is not None
    limits, data = data.limits[:, 0], replace(data, limits=None)
    choice = _chosen(data, limits[:, 0] == limits[:, 1], options, least_degree)
    data, options = choice.data, choice.options
    scheme = Scheme.on(data, options, least_degree)
    low, high = _merged(scheme, data, limits)
    active, sides = _ActiveSet(scheme, low, high, options).settle()

    touches = active.any()  # if not, the function is zero
    active[0] |= not touches
    firsts = np.unique(scheme.slots, return_index=True)[1]
    values = (_targets(low, high, sides) * touches / scheme.units[firsts])[:, None]
    every = replace(data[firsts], values=values)
    fit = Recovery.of(every[active], options, Scheme.within(scheme.space, every[active]), choice.details)
    slack = every[~active]
    fitted = fit.predict(Query(slack.observed, slack.tabulated)) if len(slack) else slack.values
    room = np.minimum(fitted[:, 0] - low[~active], high[~active] - fitted[:, 0])
    square = float(fit.energy()[0]) / max(1, len(fit.data) - len(scheme.space.drift))
    extent = scheme.space.frame.extent * np.outer([0, 0.3, 1], np.eye(scheme.space.frame.dimension)[0])
    size = np.ptp(scheme.system.kernel.matrix(extent, extent)) or 1
    smoothing = np.clip((room / 2) ** 2 / (square or 1e-30), 1e-8 * size, 1e4 * size)
    slack = replace(slack, values=fitted, smoothing=slack.smoothing + smoothing)
    counts = {"inequalities": int(np.count_nonzero(low < high)), "touched": int(np.count_nonzero(sides))}
    form = "local" if options.error_form == "auto" and len(every) > DENSE_LIMIT else fit.report.error_form
    report = replace(fit.report, points=len(every), error_form=form, details=fit.report.details | counts)
    return Constrained(fit.data, fit.options, fit.scheme, fit.expansion, report, slack)


def _chosen(data: Data, exact: Bools, options: Options, least_degree: int) -> Choice:
    """By the exact observations, if there are enough. Noise that is estimated does not soften a limit."""
    rows = exact if np.count_nonzero(exact) >= _ENOUGH else np.ones(len(data), bool)
    choice, smoothing = choose(data[rows], options, least_degree), data.smoothing.copy()
    estimated = data.noise is None and not np.array_equal(choice.data.smoothing, smoothing[rows])
    smoothing[rows] = choice.data.smoothing * (exact[rows] | (not estimated))
    if data.noise is not None and data.noise.any():
        if not data.noise[rows].any():
            return _chosen(data, np.zeros(len(data), bool), options, least_degree)
        smoothing = data.noise**2 * choice.data.smoothing.max() / data.noise[rows].max() ** 2
    return replace(choice, data=replace(data, smoothing=smoothing))


def _merged(scheme: Scheme, data: Data, limits: Floats) -> tuple[Floats, Floats]:
    """The limits of each equation. Repeats must keep them all, and meet halfway where they cannot."""
    low, high = np.full(len(scheme.system), -np.inf), np.full(len(scheme.system), np.inf)
    np.maximum.at(low, scheme.slots, limits[:, 0] * scheme.units)
    np.minimum.at(high, scheme.slots, limits[:, 1] * scheme.units)
    if count := np.count_nonzero(low > high + 1e-6 * value_ranges(data.values)[0]):
        warn(
            f"{count:,} positions are repeated with values or limits that disagree; each takes their middle."
        )
    clash = low > high
    low[clash] = high[clash] = (low[clash] + high[clash]) / 2
    return low, high


def _targets(low: Floats, high: Floats, sides: Ints) -> Floats:
    return np.where(sides > 0, low, np.where(sides < 0, high, stand_ins(np.c_[low, high])))


class _ActiveSet:
    """A side is 1 where the function rests on the lower limit, -1 on the upper, and 0 for neither."""

    def __init__(self, scheme: Scheme, low: Floats, high: Floats, options: Options) -> None:
        self.scheme, self.system, self.low, self.high, self.options = (
            scheme,
            scheme.system,
            low,
            high,
            options,
        )
        self.loose = np.flatnonzero(low < high)
        self.tolerance = options.tol * value_ranges(stand_ins(np.c_[low, high])[:, None])
        places, count = self.system.observed.locations[self.loose], min(_NEIGHBOURS, len(self.loose))
        self.near = KDTree(places).query(places, np.arange(count) + 1)[1] if count else np.zeros((0, 1), int)

    def settle(self) -> tuple[Bools, Ints]:
        """The equations that the function is the interpolant of, and the sides that it touches."""
        sides: Ints = np.zeros(len(self.system), np.int8)
        active = self.low == self.high
        active, sides, function = self._pruned(
            self._determining(active, np.ones(len(active), bool)), sides, None
        )
        most = len(self.loose)
        with progress("Inequalities", _MOST_ROUNDS) as advance:
            for _ in range(_MOST_ROUNDS + len(self.loose) // 100):
                fitted = function.at(self.system.observed[self.loose], self.system.drift[self.loose])[:, 0]
                below, above = self.low[self.loose] - fitted, fitted - self.high[self.loose]
                excess = np.where(active[self.loose], 0, np.maximum(below, above))
                if not len(broken := np.flatnonzero(excess > self.tolerance[0])):
                    return active, sides
                peaks = broken[excess[broken] >= excess[self.near[broken]].max(axis=1)]
                peaks = peaks[np.argsort(-excess[peaks], kind="stable")[:most]]
                more, new_sides = active.copy(), sides.copy()
                more[self.loose[peaks]], new_sides[self.loose[peaks]] = (
                    True,
                    np.where(below[peaks] > 0, 1, -1),
                )
                start = self._spread(active, function) if len(peaks) == 1 else None
                trial = self._pruned(more, new_sides, start)
                gained = self._energy(*trial) > self._energy(active, sides, function) * (1 - 1e-9)
                if (gained and not np.array_equal(trial[0], active)) or len(peaks) == 1:
                    if np.array_equal(trial[0], active) and np.array_equal(trial[1], sides):
                        break  # rounding decides the sign
                    (active, sides, function), most = trial, min(4 * most, len(self.loose))
                else:
                    most = max(1, len(peaks) // 4)
                advance(1)
        if excess.max() > 1e3 * self.tolerance[0]:
            warn(
                f"{len(broken):,} inequalities are still broken, by up to {excess.max():.3g}. Use a rougher "
                "kernel, or give them some noise.",
                AccuracyWarning,
            )
        return active, sides

    def _pruned(self, active: Bools, sides: Ints, start: Floats | None) -> tuple[Bools, Ints, Expansion]:
        """Let go of the limits that pull the wrong way: all at once, or singly on the way from `start`."""
        while True:
            function = self._solved(active, sides)
            pull = self._spread(active, function)
            wrong = active & (self.low < self.high) & (pull * sides <= 0)
            if start is not None and wrong.any():
                reach = np.where(wrong, np.abs(start) / (np.abs(start - pull) + 1e-300), np.inf)
                order = np.argsort(reach, kind="stable")[: np.count_nonzero(wrong)]
                first = next((row for row in order if self._is_spare(active, row)), order[0])
                start, wrong = start + min(reach[first], 1) * (pull - start), np.arange(len(pull)) == first
            kept = self._determining(active & ~wrong, active)
            if np.array_equal(kept, active):
                return active, sides, function
            active, sides = kept, sides * kept

    def _is_spare(self, active: Bools, row: int) -> bool:
        return not self._determining(active & (np.arange(len(active)) != row), active)[row]

    def _determining(self, active: Bools, among: Bools) -> Bools:
        """With as few more rows as the drift needs. Those then carry no kernel."""
        drift = self.system.drift
        sizes, directions = np.linalg.eigh(drift[active].T @ drift[active])
        if not (open_ := sizes <= 1e-12 * max(sizes.max(initial=0), 1)).any():
            return active
        rows, more = np.flatnonzero(among), active.copy()
        more[rows[unisolvent(drift[rows] @ directions[:, open_])]] = True
        return more

    def _solved(self, active: Bools, sides: Ints) -> Expansion:
        whole, space, rows = self.system, self.scheme.space, np.flatnonzero(active)
        if not len(rows):  # without a drift, the least function is zero
            return Expansion(space, whole.observed[:1], np.zeros((1, 1)), np.zeros((0, 1)), self.tolerance)
        system = System(whole.kernel, whole.observed[rows], whole.drift[rows], whole.smoothing[rows])
        scheme, name = Scheme(space, system, np.arange(len(rows)), np.ones(len(rows))), self.options.solver
        values = _targets(self.low, self.high, sides)[rows, None]
        quick = name == "auto" and len(rows) > _QUICK_DENSE and whole.kernel.max_derivative < 2
        for solver in scheme.attempts("iterative" if quick and whole.kernel.is_radial else name):
            solution, _ = solve(solver, values, float(self.tolerance[0] / value_ranges(values)[0]))
            if solution.misfit[0] <= self.tolerance[0]:
                break
        return Expansion(
            space, system.observed, solution.coefficients, solution.drift_coefficients, self.tolerance
        )

    def _spread(self, active: Bools, function: Expansion) -> Floats:
        """The coefficient of every equation."""
        coefficients: Any = np.zeros(len(active))
        coefficients[active] = function.coefficients[: np.count_nonzero(active), 0]
        return coefficients

    def _energy(self, active: Bools, sides: Ints, function: Expansion) -> float:
        values = _targets(self.low, self.high, sides)
        return float(self._spread(active, function) @ (values - values.mean() * bool(self.system.drift.size)))
