"""What can be observed of a function at points. Sets and cells are in `sets/`."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.observed.arrays import Layout, as_numbers, as_points, per_point, rounding_of
from pvrbf.runtime.arrays import Floats, finite_rows


@dataclass(frozen=True, eq=False)
class Rows:
    """An observation as equations: functionals in the user's coordinates, and their values (n, c).

    Without a layout the values are (n, 1) and hold for every column of the other observations.
    """

    functionals: Functionals
    values: Floats
    layout: Layout | None
    noise: Floats | None
    rounding: float = float(np.finfo(float).eps)
    #: (n, c, 2): what the values are known to lie between, if they are only stand-ins.
    limits: Floats | None = None


class Observation(ABC):
    """Linear functionals with their values. Without values they ask a model: ``model(Gradients(points))``."""

    values: ArrayLike | None
    noise: ArrayLike | None

    @abstractmethod
    def functionals(self) -> Functionals: ...

    def within(self, columns: int | None, domain: object) -> "Observation":
        """For a model on this domain, with so many coordinates if that is known."""
        return self

    def rows(self) -> Rows:
        functionals = self.functionals()
        if self.values is None:
            raise ValueError(f"{type(self).__name__} needs values to be fitted.")
        layout, table = Layout.flatten(self._listed(self.values), len(functionals))
        noise = self._noise(len(functionals) // self.per_point, self.per_point)
        return Rows(functionals, table, layout, noise, rounding_of(getattr(self, "points", 0.0)))

    def _noise(self, points: int, each: int) -> Floats | None:
        return None if self.noise is None else np.repeat(per_point(self.noise, points, "noise"), each)

    @property
    def per_point(self) -> int:
        """How many functionals each point has."""
        return 1

    def _listed(self, values: ArrayLike) -> ArrayLike:
        """The values with one row for each functional."""
        return values

    def shaped(self, rows: Floats) -> Floats:
        """Predictions (functionals, ...) in the shape that values are given in."""
        return rows


@dataclass(frozen=True, eq=False)
class Values(Observation):
    """f(points[i]) = values[i], with points (n, d) or (n,), values (n, ...), and noise of that deviation."""

    points: ArrayLike
    values: ArrayLike | None = None
    noise: ArrayLike | None = None

    def functionals(self) -> Functionals:
        return Functionals(as_points(self.points))


@dataclass(frozen=True, eq=False)
class Between(Observation):
    """low[i] ≤ f(points[i]) ≤ high[i], with one number for all points or one for each, and None for no end.

    The fit is the smoothest function that keeps these. With `noise`, it may miss them by about that much.

    Examples
    --------
    >>> import pvrbf
    >>> ends, floor = pvrbf.Values([0, 4], [0, 0]), pvrbf.Between([1, 2], [1, 4], None)
    >>> pvrbf.recover([ends, floor], kernel="linear")([1, 2]).round(6)
    array([2., 4.])
    """

    points: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    noise: ArrayLike | None = None

    def functionals(self) -> Functionals:
        return Functionals(as_points(self.points))

    def rows(self) -> Rows:
        count = len(functionals := self.functionals())
        ends = []
        for name, given, open_end in (("low", self.low, -np.inf), ("high", self.high, np.inf)):
            end = as_numbers(open_end if given is None else given, name)
            if end.shape[:1] not in ((), (count,)):
                raise ValueError(
                    f"{name} must be one number, or one for each of {count} points; not {end.shape}."
                )
            ends.append(np.where(np.isnan(end), open_end, end) + np.zeros(end.shape or count))
        low, high = (end.T for end in np.broadcast_arrays(ends[0].T, ends[1].T))
        if wrong := np.count_nonzero((low > high) | (low == np.inf) | (high == -np.inf)):
            raise ValueError(f"low is above high at {wrong:,} of the {count:,} points of Between.")
        limits = np.stack([low, high], axis=-1).reshape(count, math.prod(low.shape[1:]), 2)
        layout = Layout(low.shape[1:], False) if low.shape[1:] else None
        return Rows(
            functionals, stand_ins(limits), layout, self._noise(count, 1), rounding_of(self.points), limits
        )


def stand_ins(limits: Floats) -> Floats:
    """The middle of limits (..., 2), their only finite end, or NaN if they say nothing."""
    finite = np.isfinite(limits)
    return np.where(finite, limits, 0).sum(axis=-1) / np.where(
        finite.any(axis=-1), finite.sum(axis=-1), np.nan
    )


@dataclass(frozen=True, eq=False)
class Gradients(Observation):
    """∇f(points[i]) = values[i], with values (n, ..., d). NaN leaves a single component out.

    Examples
    --------
    >>> import pvrbf
    >>> hermite = pvrbf.recover([pvrbf.Values([0, 1], [0, 1]), pvrbf.Gradients([0, 1], [0, 0])])
    >>> hermite([0.25]).round(6)  # 3x² - 2x³
    array([0.15625])
    """

    points: ArrayLike
    values: ArrayLike | None = None
    noise: ArrayLike | None = None

    @property
    def per_point(self) -> int:
        return int(np.shape(self.points)[1]) if np.ndim(self.points) == 2 else 1

    def functionals(self) -> Functionals:
        points = as_points(self.points)
        axes = np.tile(np.eye(self.per_point), (len(points), 1))
        return Functionals.derivatives(np.repeat(points, self.per_point, axis=0), axes)

    def _listed(self, values: ArrayLike) -> ArrayLike:
        array, count = as_numbers(values, "gradients", allow_complex=True), np.shape(self.points)[0]
        array = array[:, None] if array.ndim == 1 and self.per_point == 1 else array
        if array.ndim < 2 or (len(array), array.shape[-1]) != (count, self.per_point):
            raise ValueError(
                f"gradients must have the shape ({count}, ..., {self.per_point}), not {array.shape}."
            )
        return np.moveaxis(array, -1, 1).reshape(count * self.per_point, *array.shape[1:-1])

    def shaped(self, rows: Floats) -> Floats:
        return np.moveaxis(rows.reshape(len(rows) // self.per_point, self.per_point, *rows.shape[1:]), 1, -1)


def _directions(given: ArrayLike, points: Floats, name: str) -> Floats:
    directions = as_numbers(given, name)
    if directions.shape not in (points.shape, points.shape[1:]) and (directions.ndim or points.shape[1] > 1):
        raise ValueError(
            f"{name} must have the shape {points.shape[1:]} or {points.shape}, not {directions.shape}."
        )
    return np.broadcast_to(directions, points.shape)


@dataclass(frozen=True, eq=False)
class Derivatives(Observation):
    """The derivative of f along `direction` at each point or, with `second`, along one and then the other.

    A direction is one vector or one for each point, and is not normalised: the first derivative is
    direction · ∇f, and the second directionᵀ ∇²f second.
    """

    points: ArrayLike
    values: ArrayLike | None = None
    noise: ArrayLike | None = None
    _: KW_ONLY
    direction: ArrayLike
    second: ArrayLike | None = None

    def functionals(self) -> Functionals:
        points = as_points(self.points)
        given = [self.direction] if self.second is None else [self.direction, self.second]
        return Functionals.derivatives(points, *(_directions(each, points, "a direction") for each in given))


@dataclass(frozen=True, eq=False)
class Normals(Observation):
    """The level sets of f have these normals (n, d): a direction, without a slope or a sign.

    It says that the derivatives across the normals are zero; `noise` is their standard deviation.
    """

    points: ArrayLike
    normals: ArrayLike
    noise: ArrayLike | None = None

    def functionals(self) -> Functionals:
        points = as_points(self.points)
        normals, dimension = _directions(self.normals, points, "normals"), points.shape[1]
        usable = finite_rows(normals) & normals.any(axis=1)
        tangents = np.linalg.svd(np.where(usable[:, None], normals, 1)[:, None])[2][:, 1:]
        tangents[~usable] = np.nan
        places = np.repeat(points, dimension - 1, axis=0)
        return Functionals.derivatives(places, tangents.reshape(-1, dimension))

    def rows(self) -> Rows:
        functionals, (count, dimension) = self.functionals(), as_points(self.points).shape
        return Rows(functionals, np.zeros((len(functionals), 1)), None, self._noise(count, dimension - 1))
