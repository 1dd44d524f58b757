"""The user's points and model options as equations, before anything is solved."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.drift import unisolvent
from pvrbf.geometry.ranked import RankedPoints
from pvrbf.model.choice import choose
from pvrbf.model.choice.weights import weighed
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.fits import doubts
from pvrbf.model.fits.power_kernels import recovery_of
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.interpolant import Interpolant, parts_of
from pvrbf.model.observed.arrays import Layout, as_points
from pvrbf.model.observed.barriers import lifted_for
from pvrbf.model.observed.observations import Values
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.parts import Part, Parts
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import warn
from pvrbf.runtime.memory import check_memory
from pvrbf.solvers.system import System
from pvrbf.summation.sums import gram

#: Pivots and eigenvalues below this share of the kernel's size would keep fewer than three digits.
ROUNDING = 1e-13


def tie_breaker(points: Floats) -> Floats:
    """Weights just below 1 that fall from coarse to fine, whatever the order of the points.

    Among equal scores they choose a well-spread point, where rounding or the order would otherwise decide.
    """
    sorting = np.lexsort(points.T[::-1])
    weights = np.empty(len(points))
    weights[sorting[RankedPoints.of(points[sorting]).order]] = np.linspace(1, 1 - 1e-6, len(points))
    return weights


def restricted(scheme: Scheme, equations: Ints) -> Scheme:
    """The scheme of some equations, in the same space."""
    old, count = scheme.system, len(equations)
    system = System(old.kernel, old.observed[equations], old.drift[equations], old.smoothing[equations])
    return Scheme(scheme.space, system, np.arange(count), np.ones(count))


@dataclass(frozen=True, eq=False)
class Sites:
    """The usable observations, with a scheme in which repeats are merged."""

    data: Data
    layout: Layout
    #: With nothing left to choose.
    options: Options
    scheme: Scheme
    #: Which of the `count` given observations the data are.
    rows: Ints
    count: int

    @classmethod
    def of(cls, points: ArrayLike, options: Options, values: ArrayLike | None = None) -> "Sites":
        """Without values the data are zero. A point with a gap in any component is left out."""
        if options.centres is not None or options.solver == "multilevel":
            raise ValueError(
                "centres= and solver='multilevel' give another kind of fit; leave them out here."
            )
        options.linear("a basis, a selection or a diagnostic")
        if values is None and replace(options, barriers=None, within=None).depends_on_values:
            raise ValueError(
                "noise= and 'auto' need values. Give kernel and smoothing, or those that a fit chose: "
                "**model.report.options."
            )
        given = np.zeros(len(as_points(points))) if values is None else values
        data, layout = Data.of([Values(points, given).rows()], options)
        usable, options = data.usable(), lifted_for(data, options, weighed=values is not None)
        numbers = (data.values, data.smoothing, data.noise, data.tabulated)
        whole = np.isfinite(np.column_stack([each for each in numbers if each is not None])).all(axis=1)
        if not len(rows := np.flatnonzero(usable & whole)):
            raise ValueError("there are no points with finite coordinates and values.")
        if gaps := np.count_nonzero(usable & ~whole):
            apart = " One set of points serves all components: pass them one by one to keep their own."
            warn(
                f"{gaps:,} of {len(data):,} points have NaN, infinite or masked values, and are left out."
                + apart * bool(layout.shape)
            )
        choice = choose(data[rows], weighed(data[rows], options))
        return cls(
            choice.data, layout, choice.options, Scheme.on(choice.data, choice.options), rows, len(data)
        )

    @classmethod
    def under(cls, model: Interpolant, what: str) -> "Sites":
        """Those of a model's first column."""
        parts = parts_of(model, what)
        fit = recovery_of(parts.first, what)
        return cls(fit.data, parts.layout, fit.options, fit.scheme, parts.each[0].rows, parts.count)

    def __len__(self) -> int:
        return len(self.scheme.system)

    @cached_property
    def firsts(self) -> Ints:
        """For each equation the first row of the data that goes into it."""
        return np.unique(self.scheme.slots, return_index=True)[1]

    @property
    def points(self) -> Floats:
        return self.data.observed.locations[self.firsts]

    @cached_property
    def preference(self) -> Floats:
        return tie_breaker(self.scheme.space.frame.domain.embed(self.points))

    @cached_property
    def anchors(self) -> Ints:
        """The equations that pin the drift, by pivoted QR."""
        return unisolvent(self.scheme.system.drift * self.preference[:, None])

    @cached_property
    def matrix(self) -> Floats:
        """K + λI. What is made from it takes several more arrays of its size."""
        system = self.scheme.system
        check_memory(
            64.0 * len(self) ** 2,
            f"dense algebra on {len(self):,} points",
            "Take fewer points; pvrbf.bases.greedy chooses them without the full matrix.",
        )
        return gram(system.kernel, system.observed, system.observed) + np.diag(system.smoothing)

    @cached_property
    def blank(self) -> Parts:
        """The fit of zeros: it reads targets as every model does, and has the power function."""
        fit = self._fit(np.zeros(len(self)))
        doubts.inspect(fit)
        part = Part(self.rows, np.arange(1), fit)
        return Parts((part,), Layout((), False), self.count, self.options)

    def check_cardinal(self) -> None:
        """Warn or raise as a fit would, if rounding spoils the Lagrange basis: it has to fit any values."""
        self._fit(np.random.default_rng(0).random(len(self)), solver="dense")

    def _fit(self, right_side: Floats, **changes: Any) -> Recovery:
        data = replace(self.data, values=(right_side[self.scheme.slots] / self.scheme.units)[:, None])
        return Recovery.of(data, replace(self.options, **changes), self.scheme)
