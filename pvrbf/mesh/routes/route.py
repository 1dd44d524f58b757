"""The way from a source's points or cell centres to a target's, for the filter and for Transfer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.geometry.domains import Euclidean, as_domain
from pvrbf.geometry.labels import Ballot
from pvrbf.io.named import with_arrays
from pvrbf.io.records import Samples, is_label
from pvrbf.mesh.conservation.densities import Balance
from pvrbf.mesh.routes.linear_map import LEAST_DEGREE, is_linear
from pvrbf.mesh.routes.placement import common_coordinates, levelled, near, supported
from pvrbf.mesh.routes.thin_cells import ThinCells
from pvrbf.mesh.sites import Mesh, Sites
from pvrbf.model.fields.named import Estimate, Fields
from pvrbf.model.observed.arrays import as_columns
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, finite_rows

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Request:
    """What the caller asked for, beside the arrays."""

    options: Options
    error: bool = False
    max_distance: float | None = None
    conserve: bool = False
    transfinite: bool | float = False
    follow_cells: bool = False
    #: Whether the geometry is kept for later calls, and whether as a matrix; None decides by the size.
    keep: bool = False
    matrix: bool | None = False

    def __post_init__(self) -> None:
        if self.max_distance is not None and not isinstance(self.max_distance, Real):
            raise TypeError(f"max_distance must be a number, not {self.max_distance!r}.")
        if self.max_distance is not None and not self.max_distance >= 0:
            raise ValueError(f"max_distance must not be negative, and is {self.max_distance!r}.")

    def carries_loads(self, found: Samples) -> bool:
        return self.conserve and found.association == "point"


class Route:
    """Interpolation, with a new fit for every call."""

    def __init__(self, found: Samples, target: Mesh, request: Request) -> None:
        self.request, self.sites = request, Sites(target, found.association)
        #: Which of the source's points or cells are data, None for all; and how many coordinates place them.
        self.rows, self.columns = found.rows, found.points.shape[1]
        self.options = with_arrays(request.options, found)
        if self.options.domain is None and found.geographic and found.points.shape[1] == 2:
            self.options = replace(self.options, domain="sphere")
        self.domain = as_domain(self.options.domain)
        points = np.array(found.points)
        self.points, targets = common_coordinates(points, self.sites.points(), self.domain)
        pointwise = type(self.domain) is Euclidean and not (
            request.carries_loads(found) or request.transfinite
        )
        if pointwise and self.options.degree is None:
            self.points = levelled(self.points, targets)
        #: Of the targets' coordinates as they came.
        self.precision = targets.dtype
        self.targets = targets.astype(float)
        named = [self.sites.column(name) for name in request.options.drift if isinstance(name, str)]
        self.drift = as_columns(named, len(targets), "drift")
        self.reached = self._near(self.points, self.targets)
        if self.drift is not None:
            self.reached &= finite_rows(self.drift)
        self.thin = None
        exact = self.options.smoothing is None and is_linear(self.options)
        if pointwise and (request.follow_cells or exact):
            self.thin = ThinCells.around(found, self.within_reach())
        self.balance = None
        if request.conserve and found.association == "cell":
            self.balance = Balance.between(found, target, self.reached)
        #: The last fit, for its report; a route that is kept holds on to none.
        self.fitted: Fields | None = None
        self._ballot: tuple[Bools, Ballot] | None = None

    def within_reach(self) -> Floats:
        """The targets, with NaN for those that are to get no value."""
        return np.where(self.reached[:, None], self.targets, np.nan)

    def valid(self) -> Bools:
        return self.reached.copy()

    def carry(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        """Arrays (n, ...) at the targets. Fields that share a model share one array as their power."""
        estimates = self._interpolate(fields, error)
        for name, estimate in estimates.items():
            if self.thin and self.request.follow_cells:
                _follow(self.thin, fields[name], estimate)
            elif self.thin:
                self.thin.check(name, fields[name], estimate.values)
            if self.balance:
                estimate.values[...] += self.balance.shift(np.ma.filled(fields[name], 0), estimate.values)
        return estimates

    def _interpolate(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        fitted = self._fit(fields)
        if not self.request.keep:
            self.fitted = fitted
        if error:
            fitted = fitted.planned_for(int(self.reached.sum()))
        targets = self.within_reach()
        estimates = fitted(targets, error, self.drift)
        for group in fitted.groups:
            fit = group.model._parts[0].fit
            used = fit.data.observed.locations
            reached = supported(fit.space, used, targets)
            if len(used) != len(self.points):
                reached &= self._near(used, targets)
            for name in group.layouts:
                for array in (estimates[name].values, estimates[name].power, estimates[name].std):
                    if array is not None:
                        array[~reached] = np.nan
        return estimates

    def _near(self, points: Floats, targets: Floats) -> Bools:
        return near(points, targets, self.domain, self.request.max_distance)

    def _fit(self, fields: Arrays) -> Fields:
        return Fields.fit(self.points, fields, self.options, LEAST_DEGREE)

    def choose(self, labels: NDArray[Any]) -> NDArray[Any]:
        """One of the labels (n, ...) for each target. Out of reach it is NaN, if the type has that."""
        rows, placed = is_label(labels) & finite_rows(self.points), finite_rows(self.targets)
        winners = np.zeros(len(placed), int)
        if rows.any():
            if self._ballot is None or not np.array_equal(rows, self._ballot[0]):
                embedded = map(self.domain.embed, (self.points[rows].astype(float), self.targets[placed]))
                self._ballot = rows, Ballot(*embedded)
            winners[placed], labels = self._ballot[1].winners(labels[rows]), labels[rows]
        chosen = labels[winners]
        if chosen.dtype.kind == "f":
            chosen[~self.reached] = np.nan
        return chosen


def _follow(thin: ThinCells, values: NDArray[Any], estimate: Estimate) -> None:
    """Take the thin cells' own values, of which the kernel's errors say nothing."""
    own, fitted = thin.product(values), estimate.values[thin.rows]
    estimate.values[thin.rows] = np.where(np.isfinite(own) & np.isfinite(fitted), own, fitted)
    for array in (estimate.power, estimate.std):
        if array is not None:
            array[thin.rows] = np.nan
