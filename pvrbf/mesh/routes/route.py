"""The way from a source's points or cell centres to a target's, for the filter and for Transfer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pvrbf.geometry.domains import Euclidean, as_domain
from pvrbf.geometry.shell import Shell
from pvrbf.io.named import with_arrays
from pvrbf.io.records import Samples
from pvrbf.mesh.routes.barred import barred
from pvrbf.mesh.routes.feet import Feet
from pvrbf.mesh.routes.linear_map import LEAST_DEGREE
from pvrbf.mesh.routes.placement import common_coordinates, near
from pvrbf.mesh.sites import Mesh, Sites
from pvrbf.model.fields.columns import Arrays, Coding, Estimate, as_arrays
from pvrbf.model.fields.labels import Vote
from pvrbf.model.fields.named import Fields
from pvrbf.model.fields.reach import Reach
from pvrbf.model.meaning.kinds import IMPOSSIBLE
from pvrbf.model.observed.arrays import Layout, as_columns
from pvrbf.model.options import Options
from pvrbf.model.outcomes.request import NO_OUTCOMES, Outcomes
from pvrbf.runtime.arrays import Bools, Floats, finite_rows
from pvrbf.runtime.errors import expecting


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
    local: bool = False
    by: str | None = None
    #: For one of the labels of `by`: its number, and the targets that have it.
    part: int = 0
    only: Bools | None = None
    #: The stencils that were built or loaded, by association and part.
    stencils: dict[str, Any] = field(default_factory=dict)
    outcomes: Outcomes = NO_OUTCOMES

    def __post_init__(self) -> None:
        for name in ("conserve", "local", "follow_cells"):
            if getattr(self, name):
                self.outcomes.refuse(f"{name}=True, whose values are not those of one model. Leave one out.")
        if not isinstance(self.by, str | None):
            raise TypeError(f"by must be the name of an array of labels, not {self.by!r}.")
        if self.local and (self.transfinite or self.matrix):
            other = "transfinite" if self.transfinite else "matrix"
            raise ValueError(f"local=True makes one sparse matrix, so {other}=True does not go with it.")
        if self.max_distance is not None and not isinstance(self.max_distance, Real):
            raise TypeError(f"max_distance must be a number, not {self.max_distance!r}.")
        if self.max_distance is not None and not self.max_distance >= 0:
            raise ValueError(f"max_distance must not be negative, and is {self.max_distance!r}.")

    def carries_loads(self, found: Samples) -> bool:
        return self.conserve and found.association == "point"


class Correction(Protocol):
    """A linear change to what a route gives."""

    def correct(self, name: str, given: NDArray[Any], estimate: Estimate) -> None:
        """Change the estimate of an array (n, ...) in place."""

    def transposed(self, loads: Floats, served: Bools) -> Floats:
        """Take from loads (m, c), in place, what goes round the route, and give that at the source (n, c)."""


class Route:
    """Interpolation, with a new fit for every call."""

    def __init__(self, found: Samples, target: Mesh, request: Request) -> None:
        self.request, self.sites = request, Sites(target, found.association)
        #: Which of the source's points or cells are data, None for all; and how many coordinates place them.
        self.rows, self.columns = found.rows, found.points.shape[1]
        self.options = with_arrays(request.options, found)
        if self.options.domain is None and found.geographic and found.points.shape[1] == 2:
            self.options = replace(self.options, domain="sphere")
        elif self.options.domain is None and found.geographic and found.axes[2:] not in ((), ("z",)):
            # A mesh's own z may be no more than the height of a sheet.
            self.options = replace(self.options, domain=Shell.around(found.points))
        self.domain = as_domain(self.options.domain)
        self.points, targets = common_coordinates(np.array(found.points), self.sites.points(), self.domain)
        #: Whether values are taken at single points of flat space.
        self.pointwise = type(self.domain) is Euclidean and not (
            request.carries_loads(found) or request.transfinite
        )
        #: Of the targets' coordinates as they came.
        self.precision = targets.dtype
        self.targets = targets.astype(float)
        named = [self.sites.column(name) for name in request.options.drift if isinstance(name, str)]
        self.drift = as_columns(named, len(targets), "drift")
        self.reached = self._near(self.points, self.targets)
        if request.only is not None:
            self.reached &= request.only
        self.options, waters = barred(self.options, found, self.points, request.carries_loads(found))
        if waters:
            self.reached &= waters(self.within_reach())
        if self.drift is not None:
            self.reached &= finite_rows(self.drift)
        #: Where values are taken, if not at the targets. A degree that is given keeps its slopes.
        self.feet = None
        if self.pointwise and self.options.degree is None and not (request.local or request.by):
            self.feet = Feet.under(self.points, self.within_reach(), self.options)
        self.corrections: list[Correction] = []
        #: Each looks at the name, the values and the result of an array, and says whether it warned.
        self.checks: list[Callable[[str, NDArray[Any], NDArray[Any]], bool]] = []
        #: Phrases of the fit's own warnings that a check gives in better words.
        self.withheld: tuple[str, ...] = ()
        #: The last fit, for its report; a route that is kept holds on to none.
        self.fitted: Fields | None = None
        self._vote = Vote(self.domain, self.points, self.targets, waters)

    def within_reach(self) -> Floats:
        """The targets, with NaN for those that are to get no value."""
        return np.where(self.reached[:, None], self.targets, np.nan)

    def places(self) -> Floats:
        """Where the model is evaluated for each target."""
        return self.feet.places if self.feet else self.within_reach()

    def valid(self) -> Bools:
        return self.reached.copy()

    def carry(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        """Arrays (n, ...) at the targets. Fields that share a model share one array as their power."""
        with expecting(IMPOSSIBLE, *self.withheld):
            estimates = self._interpolate(fields, error)
        for name, array in as_arrays(fields).items():
            estimate, given = estimates[name], np.asanyarray(array.values)
            if self.feet and estimate.std is not None:
                estimate.std[...] = self.feet.std(estimate.std, given)
            checks = self.checks if estimate.meaning.fitted == 1 else ()  # angles may jump
            explained = [check(name, given, estimate.values) for check in checks]
            for correction in self.corrections:
                correction.correct(name, given, estimate)
            # Impossible values are judged last, and only if no deeper cause has been named.
            if len(self.targets) and not any(explained):
                estimate.meaning.inspect(estimate.values.reshape(len(self.targets), -1), self.targets)
        return estimates

    def _interpolate(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        fitted = self._fit(fields)
        if not self.request.keep:
            self.fitted = fitted
        if error:
            fitted = fitted.planned_for(int(self.reached.sum()))
        targets = self.within_reach()
        estimates = fitted(self.places(), error, self.drift)
        for group in fitted.groups:
            used = group.parts.first.places
            reached = (Reach.of_support(group.parts.first.space, used) or finite_rows)(self.places())
            if len(used) != len(self.points):
                reached &= self._near(used, targets)
            if self.feet and (power := estimates[next(iter(group.codings))].power) is not None:
                power[...] = self.feet.power(power, group.parts.first.space)
            for name in group.codings:
                for array in (estimates[name].values, estimates[name].power, estimates[name].std):
                    if array is not None:
                        array[~reached] = np.nan
        return estimates

    def outcomes(self, fields: Arrays) -> dict[str, Mapping[str, NDArray[Any]]]:
        """Of arrays that were just carried: see `Outlook`."""
        from pvrbf.model.fields.outlook import Outlook

        with expecting(""):  # `carry` has given the warnings
            fitted = (self.fitted or self._fit(fields)).planned_for(int(self.reached.sum()))
            arrays, feet = as_arrays(fields), self.feet

            def across(name: str, coding: Coding) -> Floats:
                table = Layout.flatten(arrays[name].values, len(self.points))[1]
                columns = coding.meaning.columns(table, self.points)
                return feet.std(np.zeros((len(self.targets), coding.width)), columns)  # type: ignore[union-attr]

            return Outlook.of(fitted, self.request.outcomes)(
                self.places(), self.drift, across if feet else None
            )

    def _near(self, points: Floats, targets: Floats) -> Bools:
        return near(points, targets, self.domain, self.request.max_distance)

    def _fit(self, fields: Arrays) -> Fields:
        return Fields.fit(self.points, fields, self.options, LEAST_DEGREE)

    def choose(self, labels: NDArray[Any]) -> NDArray[Any]:
        """One of the labels (n, ...) for each target. Out of reach it is NaN, if the type has that."""
        chosen = self._elected(labels)
        if chosen.dtype.kind == "f":
            chosen[~self.reached] = np.nan
        return chosen

    def _elected(self, labels: NDArray[Any]) -> NDArray[Any]:
        return self._vote(labels)
