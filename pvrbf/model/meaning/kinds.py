"""What a field is: how its values become columns to fit, and how fitted columns come back as values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pvrbf.geometry.domains import Sphere, local_axes
from pvrbf.model.meaning.moments import exponential_moments, power_moments
from pvrbf.runtime.arrays import Floats, finite_rows
from pvrbf.runtime.errors import AccuracyWarning, warn

# Far from all data a spline's error has no limit. A lognormal mean would then be all tail, and overflow.
_WIDEST_LOG_ERROR = 2.0
#: By this phrase, callers withhold the warning of impossible values.
IMPOSSIBLE = "between data that never do"


@dataclass(frozen=True, eq=False)
class Meaning:
    """Plain numbers, and the interface of all kinds.

    Tables have a row for each of the `places`. A fitted column is normal, with a `mean` and a `std`.
    """

    #: So many neighbouring columns of values become so many columns to fit.
    given: ClassVar[int] = 1
    fitted: ClassVar[int] = 1
    #: Whether `values` needs the standard errors; it may get None for them otherwise.
    needs_std: ClassVar[bool] = False

    @property
    def options(self) -> dict[str, Any]:
        """The model options that give this meaning again. They are its stored form too."""
        return {}

    @property
    def ends(self) -> tuple[Any, Any]:
        """The least and the greatest possible value, for each column or for all."""
        return -np.inf, np.inf

    @property
    def is_linear(self) -> bool:
        """Whether the values are the fitted columns themselves."""
        return type(self).values is Meaning.values

    def columns(self, table: Floats, places: Floats) -> Floats:
        return table

    def values(self, mean: Floats, std: Any, places: Floats) -> Floats:
        return mean

    def spread(self, mean: Floats, std: Floats, places: Floats) -> Floats:
        """The root mean square by which the truth differs from `values`."""
        return std

    def values_and_spread(self, mean: Floats, std: Floats, places: Floats) -> tuple[Floats, Floats]:
        return self.values(mean, std, places), self.spread(mean, std, places)

    def difference(self, first: Any, second: Any) -> Any:
        return first - second

    def noise(self, noise: Floats, table: Floats) -> Floats:
        """The columns' noise (n,) from that of the values."""
        return noise

    def inspect(self, values: Floats, places: Floats) -> None:
        """Warn of results that cannot be true."""

    def stored(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values in the type that they are delivered in."""
        return values


class Label(Meaning):
    """Never blended: a target takes one of the data's values."""


@dataclass(frozen=True, eq=False)
class Watched(Meaning):
    """Plain numbers that look bounded. Extrapolation aside, a result should not pass `low` or `high`."""

    name: str
    low: float
    high: float
    #: The data's range (2,), and the corners (2, d) of their box.
    span: Floats
    box: Floats

    def inspect(self, values: Floats, places: Floats) -> None:
        slack = 0.03 * np.ptp(self.span)
        below, above = values < min(self.low, self.span[0] - slack), values > self.high + slack
        rows: Any = (below | above).any(axis=1)
        if rows.any() and places.shape[1] == self.box.shape[1]:
            rows[rows] = ((places[rows] >= self.box[0]) & (places[rows] <= self.box[1])).all(axis=1)
        if rows.any():
            passed = "below zero" if below[rows].any() else f"above {self.high:g}"
            high = None if np.isinf(self.high) else int(self.high)
            warn(
                f"{self.name} goes {passed} {IMPOSSIBLE}. If it cannot, give "
                f"bounds=(0, {high}); if it can, bounds=(None, None).",
                AccuracyWarning,
            )


@dataclass(frozen=True, eq=False)
class Bounded(Meaning):
    """The possible value that is nearest to the fit, and so nearer to the truth. It is the median."""

    low: Any
    high: Any

    @property
    def options(self) -> dict[str, Any]:
        return {"bounds": (_brief(self.low), _brief(self.high))}

    @property
    def ends(self) -> tuple[Any, Any]:
        return self.low, self.high

    def values(self, mean: Floats, std: Any, places: Floats) -> Floats:
        return np.clip(mean, self.low, self.high)

    def spread(self, mean: Floats, std: Floats, places: Floats) -> Floats:
        value = np.clip(mean, self.low, self.high)
        return np.sqrt(np.abs(power_moments(mean - value, std, self.low - value, self.high - value, 2)[0]))


@dataclass(frozen=True, eq=False)
class Colour(Bounded):
    """Channels of whole numbers. Targets without a value are black."""

    dtype: np.dtype[Any]

    def stored(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.nan_to_num(values).round().astype(self.dtype)


@dataclass(frozen=True, eq=False)
class Transformed(Bounded):
    """Skewed values, fitted as the "log" or "sqrt" of value + shift. What comes back is the mean."""

    name: str
    shift: Any
    needs_std = True

    @property
    def options(self) -> dict[str, Any]:
        transform = (self.name, _brief(self.shift)) if np.any(self.shift) else self.name
        plain = np.all(self.low == 0) and np.all(np.isinf(self.high))
        return {"transform": transform} | ({} if plain else super().options)

    def columns(self, table: Floats, places: Any = None) -> Floats:
        with np.errstate(divide="ignore"):
            return (np.log if self.name == "log" else np.sqrt)(np.maximum(table + self.shift, 0))

    def _moments(self, mean: Floats, std: Floats, *orders: int) -> list[Floats]:
        """Of value + shift."""
        low, high = (self.columns(np.asarray(end)) for end in self.ends)
        if self.name == "log":
            return exponential_moments(mean, np.minimum(std, _WIDEST_LOG_ERROR), low, high, *orders)
        return power_moments(mean, std, low, high, *(2 * order for order in orders))

    def values(self, mean: Floats, std: Any, places: Any = None) -> Floats:
        return np.clip(self._moments(mean, std, 1)[0] - self.shift, self.low, self.high)

    def spread(self, mean: Floats, std: Floats, places: Floats) -> Floats:
        return self.values_and_spread(mean, std, places)[1]

    def values_and_spread(self, mean: Floats, std: Floats, places: Floats) -> tuple[Floats, Floats]:
        first, second = self._moments(mean, std, 1, 2)
        return np.clip(first - self.shift, self.low, self.high), np.sqrt(np.maximum(second - first**2, 0))

    def noise(self, noise: Floats, table: Floats) -> Floats:
        steps = self.columns(table + noise[:, None]) - self.columns(table)
        return np.where(known := np.isfinite(steps), steps, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)


@dataclass(frozen=True, eq=False)
class Angle(Meaning):
    """Fitted as a point on the unit circle. Values come back from `start` up to `start + period`."""

    period: float
    start: Any
    fitted = 2

    @property
    def options(self) -> dict[str, Any]:
        ends = _brief(self.start), _brief(self.start + self.period)
        return {"circular": ends if np.any(self.start) else self.period}

    def columns(self, table: Floats, places: Any = None) -> Floats:
        turns = 2 * np.pi / self.period * np.where(np.isfinite(table), table, np.nan)
        return np.stack([np.cos(turns), np.sin(turns)], axis=2).reshape(len(table), 2 * table.shape[1])

    def values(self, mean: Floats, std: Any, places: Any = None) -> Floats:
        angles = np.arctan2(mean[:, 1::2], mean[:, ::2]) * self.period / (2 * np.pi)
        # Twice, because the remainder of a tiny negative number rounds to the period itself.
        return (angles - self.start) % self.period % self.period + self.start

    def spread(self, mean: Floats, std: Floats, places: Floats) -> Floats:
        """Errors lie along the circle. Where nothing is known, this is the spread of a uniform angle."""
        radius, error = (np.hypot(each[:, ::2], each[:, 1::2]) for each in (mean, std))
        return self.period * error / np.maximum(np.hypot(2 * np.pi * radius, np.sqrt(12) * error), 1e-300)

    def difference(self, first: Any, second: Any) -> Any:
        return (first - second + self.period / 2) % self.period - self.period / 2

    def noise(self, noise: Floats, table: Floats) -> Floats:
        return noise * np.sqrt(2) * np.pi / self.period


class Direction(Meaning):
    """Vectors of unit length."""

    given = fitted = 3

    def values(self, mean: Floats, std: Any, places: Floats) -> Floats:
        lengths = np.linalg.norm(vectors := _grouped(mean, 3), axis=2, keepdims=True)
        return (vectors / np.maximum(lengths, 1e-300)).reshape(mean.shape)


@dataclass(frozen=True, eq=False)
class Tangent(Meaning):
    """East and north on the globe, fitted as a Cartesian vector, which knows no poles or date lines."""

    #: From the model's coordinates to longitude and latitude.
    lonlat: Callable[[Floats], Floats]
    #: East, north and up at the data's middle. Any axes give the same values; these keep errors apart.
    axes: Floats
    given, fitted = 2, 3

    @classmethod
    def around(cls, places: Floats, lonlat: Callable[[Floats], Floats]) -> "Tangent":
        degrees = lonlat(places)[:, :2].astype(float)
        middle = Sphere().embed(degrees[finite_rows(degrees)]).sum(axis=0, keepdims=True)
        return cls(lonlat, local_axes(*Sphere().restore(middle, 2).T)[0])

    def _basis(self, places: Floats) -> Floats:
        """East and north (n, 2, 3)."""
        degrees = np.nan_to_num(self.lonlat(places)[:, :2].astype(float), posinf=0, neginf=0)
        return local_axes(*degrees.T)[:, :2] @ self.axes.T

    def columns(self, table: Floats, places: Floats) -> Floats:
        return (_grouped(table, 2) @ self._basis(places)).reshape(len(table), -1)

    def values(self, mean: Floats, std: Any, places: Floats) -> Floats:
        return (_grouped(mean, 3) @ self._basis(places).mT).reshape(len(mean), -1)

    def spread(self, mean: Floats, std: Floats, places: Floats) -> Floats:
        """The error is tangent too, so east and north share all its variance."""
        squares = _grouped(std, 3) ** 2
        total = (shares := squares @ self._basis(places).mT ** 2).sum(axis=2, keepdims=True)
        shares *= squares.sum(axis=2, keepdims=True) / np.where(total > 0, total, 1)
        return np.sqrt(shares).reshape(len(std), -1)


def _grouped(table: Floats, size: int) -> Floats:
    return table.reshape(len(table), table.shape[1] // size, size)


def _brief(numbers: Any) -> Any:
    """One number if all columns have the same, with None for an open end."""
    if len(distinct := np.unique(numbers)) > 1:
        return np.asarray(numbers, float)
    return float(distinct[0]) if np.isfinite(distinct[0]) else None
