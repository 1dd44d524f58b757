"""The way from a source's points, or its cell centres, to a target's. The filter and Transfer both take it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.geometry.domains import as_domain
from pvrbf.io.records import Samples
from pvrbf.mesh.blocks import Mesh, Sites, finite_rows
from pvrbf.mesh.labels import Ballot, is_label
from pvrbf.mesh.placement import common_coordinates, near, supported
from pvrbf.model.fields import Estimate, Fields
from pvrbf.model.inputs import as_columns
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools

Arrays = Mapping[str, NDArray[Any]]
#: Linear fields come back exact.
LEAST_DEGREE = 1
_PER_POINT = ("noise", "smoothing", "weights")


@dataclass(frozen=True, eq=False)
class Request:
    """What the caller asked for, beside the arrays."""

    options: Options
    error: bool = False
    max_distance: float | None = None

    def __post_init__(self) -> None:
        if self.max_distance is not None and not isinstance(self.max_distance, Real):
            raise TypeError(f"max_distance must be a number, not {self.max_distance!r}.")
        if self.max_distance is not None and not self.max_distance >= 0:
            raise ValueError(f"max_distance must not be negative, and is {self.max_distance!r}.")


class Route:
    """Interpolation, with a new fit for every call."""

    def __init__(self, found: Samples, target: Mesh, request: Request) -> None:
        self.request, self.sites = request, Sites(target, found.association)
        self.options = _resolved(request.options, found)
        self.domain = as_domain(self.options.domain)
        points = np.array(found.points)
        self.points, targets = common_coordinates(points, self.sites.points(), self.domain)
        #: Of the targets' coordinates as they came.
        self.precision = targets.dtype
        self.targets = targets.astype(float)
        named = [self.sites.column(name) for name in request.options.drift if isinstance(name, str)]
        self.drift = as_columns(named, len(targets), "drift")
        self.reached = near(self.points, self.targets, self.domain, request.max_distance)
        if self.drift is not None:
            self.reached &= finite_rows(self.drift)
        self._ballot: tuple[Bools, Bools, Ballot] | None = None

    def carry(self, fields: Arrays) -> dict[str, Estimate]:
        """Arrays (n, ...) at the targets. Fields that share a model share one array as their power."""
        fitted = self._fit(fields)
        if self.request.error:
            fitted = fitted.planned_for(int(self.reached.sum()))
        targets = np.where(self.reached[:, None], self.targets, np.nan)
        estimates = fitted(targets, self.request.error, self.drift)
        for group in fitted.groups:
            fit = group.model._parts[0].fit
            used = fit.data.observed.locations
            reached = supported(fit.space, used, targets)
            if len(used) != len(self.points):
                reached &= near(used, targets, self.domain, self.request.max_distance)
            for name in group.layouts:
                for array in (estimates[name].values, estimates[name].power, estimates[name].std):
                    if array is not None:
                        array[~reached] = np.nan
        return estimates

    def _fit(self, fields: Arrays) -> Fields:
        return Fields.fit(self.points, fields, self.options, LEAST_DEGREE)

    def choose(self, labels: NDArray[Any]) -> NDArray[Any]:
        """One of the labels (n, ...) for each target. Out of reach it is NaN, if the type has that."""
        rows, placed = is_label(labels) & finite_rows(self.points), finite_rows(self.targets)
        winners = np.zeros(len(placed), int)
        if rows.any():
            if self._ballot is None or not np.array_equal(rows, self._ballot[0]):
                embedded = map(self.domain.embed, (self.points[rows].astype(float), self.targets[placed]))
                self._ballot = rows, placed, Ballot(*embedded)
            winners[placed], labels = self._ballot[2].winners(labels[rows]), labels[rows]
        chosen = labels[winners]
        if chosen.dtype.kind == "f":
            chosen[~self.reached] = np.nan
        return chosen


def named_arrays(options: Options) -> set[str]:
    """The source's arrays that serve as options."""
    given = (*options.drift, *(getattr(options, name) for name in _PER_POINT))
    return {entry for entry in given if isinstance(entry, str)}


def _resolved(options: Options, found: Samples) -> Options:
    """With the source's arrays for their names, and the sphere for longitudes and latitudes."""
    if not all(callable(entry) or isinstance(entry, str) for entry in options.drift):
        raise TypeError("between meshes, drift= takes functions of the points, or names of arrays on both.")
    changes: dict[str, Any] = {
        "drift": [np.array(found.column(e).values) if isinstance(e, str) else e for e in options.drift]
    }
    for name in _PER_POINT:
        given = getattr(options, name)
        if isinstance(given, str) and not options.is_auto(name):
            changes[name] = np.array(found.column(given).values)
        elif np.ndim(given) and found.rows is not None and len(given) > len(found.rows):
            changes[name] = np.asarray(given)[found.rows]
    if options.domain is None and found.geographic and found.points.shape[1] == 2:
        changes["domain"] = "sphere"
    return replace(options, **changes)
