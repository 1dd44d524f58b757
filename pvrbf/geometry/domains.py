"""Domains. Each embeds its points in a Euclidean space, where distances are chords."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import suggest

#: The sphere's radius, so that short chords are in degrees of arc.
RADIUS = 180 / math.pi


@dataclass(frozen=True)
class Euclidean:
    """Flat space, and the interface of all domains."""

    def check(self, points: Floats) -> None:
        """Raise if finite points (n, d) cannot be in this domain."""

    def check_targets(self, points: Floats) -> None:
        """The same for targets, which may be projected into it."""

    def own_dimension(self, columns: int) -> int:
        return columns

    def embed(self, points: Floats) -> Floats:
        return points

    def jacobian(self, points: Floats) -> Floats:
        """d embed / d points: (n, embedded, d), or (1, embedded, d) where it is constant."""
        return np.eye(points.shape[1])[None]

    def restore(self, embedded: Floats, columns: int) -> Floats:
        return embedded

    def chord(self, length: float) -> float:
        """The embedded distance that a length in the user's units stands for."""
        return length

    def length(self, chord: float) -> float:
        """The inverse of `chord`."""
        return chord

    def axis_groups(self, columns: int) -> tuple[tuple[int, ...], ...] | None:
        return tuple((axis,) for axis in range(columns))


Domain = Euclidean


def local_axes(longitude: Floats, latitude: Floats) -> Floats:
    """The unit vectors east, north and up at each position in degrees: (n, 3, 3), one in each row."""
    from scipy.special import cosdg, sindg  # exact at the poles

    cx, sx, cy, sy = cosdg(longitude % 360), sindg(longitude % 360), cosdg(latitude), sindg(latitude)
    return np.stack([-sx, cx, 0 * cx, -sy * cx, -sy * sx, cy, cy * cx, cy * sx, sy], axis=-1).reshape(
        -1, 3, 3
    )


@dataclass(frozen=True)
class Sphere(Euclidean):
    """Longitude and latitude in degrees, or 3-D points on any sphere around the origin."""

    def check_targets(self, points: Floats) -> None:
        if points.shape[1] == 2 and (worst := np.abs(points[:, 1]).max(initial=0)) > 90 + 1e-5:
            raise ValueError(
                f"a latitude of {worst:g} is beyond ±90. The columns are longitude, then latitude: "
                "are they swapped, or are these projected coordinates, which need no sphere?"
            )
        if points.shape[1] == 3 and not points.any(axis=1).all():
            raise ValueError("the sphere's centre has no position on the sphere; leave that point out.")

    def check(self, points: Floats) -> None:
        if points.shape[1] == 2:
            self.check_targets(points)
        elif points.shape[1] != 3:
            raise ValueError(
                f"the sphere takes longitude and latitude, or x, y, z; not {points.shape[1]} columns."
            )
        elif len(radii := np.linalg.norm(points, axis=1)) and radii.min() <= 0.8 * radii.max():
            raise ValueError(
                f"these 3-D points are {radii.min():g} to {radii.max():g} from the origin, so "
                "not on a sphere "
                "around it. Subtract the sphere's centre, or give longitude and latitude alone."
            )

    def own_dimension(self, columns: int) -> int:
        return 2

    def embed(self, points: Floats) -> Floats:
        if points.shape[1] == 2:
            return RADIUS * local_axes(*points.T)[:, 2]
        return RADIUS * points / np.linalg.norm(points, axis=1, keepdims=True)

    def jacobian(self, points: Floats) -> Floats:
        if points.shape[1] == 2:
            axes = local_axes(*points.T)
            return np.stack([axes[:, 0] * axes[:, 1, 2:], axes[:, 1]], axis=-1)
        radii = np.linalg.norm(points, axis=1)[:, None, None]
        return RADIUS / radii * (np.eye(3) - points[:, :, None] * points[:, None, :] / radii**2)

    def restore(self, embedded: Floats, columns: int) -> Floats:
        x, y, z = embedded.T
        if columns == 2:
            return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
        return self.embed(embedded) / RADIUS

    def chord(self, length: float) -> float:
        return 2 * RADIUS * (math.sin(math.radians(length) / 2) if length < 180 else length / 180)

    def length(self, chord: float) -> float:
        half = chord / (2 * RADIUS)
        return 2 * math.degrees(math.asin(half)) if half < 1 else 180 * half

    def axis_groups(self, columns: int) -> None:
        return None


@dataclass(frozen=True)
class Periodic(Euclidean):
    """Some or all axes wrap around. Each becomes a circle whose circumference is its period.

    The drift of degree k holds the trigonometric polynomials of degree k along those axes.

    Parameters
    ----------
    periods
        One for each axis, with None or infinity for an axis that does not wrap; or one number for all.

    Examples
    --------
    >>> import pvrbf
    >>> model = pvrbf.fit([0, 6, 12, 18], [11, 14, 22, 17], domain=pvrbf.Periodic(24))
    >>> model([-6, 30]).round(6)
    array([17., 14.])
    """

    periods: float | Sequence[float | None]

    def __post_init__(self) -> None:
        periods = np.array(self.periods, float)
        if periods.ndim > 1 or (periods <= 0).any():
            raise ValueError(
                f"periods must be positive, or None where an axis does not wrap: {self.periods}."
            )
        plain = [float(period) if np.isfinite(period) else None for period in periods.ravel()]
        object.__setattr__(self, "periods", tuple(plain) if periods.ndim else plain[0])

    def _radii(self, columns: int) -> Floats:
        """NaN for an axis that does not wrap."""
        periods = np.array(self.periods, float)
        if periods.ndim and len(periods) != columns:
            raise ValueError(
                f"the points have {columns} axes, but there are {len(periods)} periods. "
                "Give one for each axis, with None where it does not wrap."
            )
        return np.broadcast_to(periods / (2 * math.pi), columns)

    def check(self, points: Floats) -> None:
        self._radii(points.shape[1])

    def axis_groups(self, columns: int) -> tuple[tuple[int, ...], ...]:
        sizes = 1 + np.isfinite(self._radii(columns))
        return tuple(tuple(range(end - size, end)) for end, size in zip(np.cumsum(sizes), sizes, strict=True))

    def embed(self, points: Floats) -> Floats:
        columns = []
        for x, radius in zip(points.T, self._radii(points.shape[1]), strict=True):
            columns += [x] if np.isnan(radius) else [radius * np.cos(x / radius), radius * np.sin(x / radius)]
        return np.column_stack(columns)

    def jacobian(self, points: Floats) -> Floats:
        embedded, radii = self.embed(points), self._radii(points.shape[1])
        jacobian = np.zeros((*embedded.shape, points.shape[1]))
        for axis, group in enumerate(self.axis_groups(points.shape[1])):
            jacobian[:, group, axis] = embedded[:, group[::-1]] * [-1, 1] / radii[axis] if group[1:] else 1
        return jacobian

    def restore(self, embedded: Floats, columns: int) -> Floats:
        return np.column_stack(
            [
                radius * (np.arctan2(*embedded[:, group[::-1]].T) % (2 * math.pi))
                if group[1:]
                else embedded[:, group]
                for group, radius in zip(self.axis_groups(columns), self._radii(columns), strict=True)
            ]
        )


def as_domain(domain: object) -> Domain:
    """The domain that the option stands for."""
    named = {"euclidean": Euclidean(), "sphere": Sphere()}
    if isinstance(domain, Euclidean):
        return domain
    if (name := str(domain or "euclidean").lower()) not in named:
        raise ValueError(f"unknown domain {domain!r}. {suggest(domain, [*named, 'pvrbf.Periodic(periods)'])}")
    return named[name]
