"""The ocean and the atmosphere: the sphere, with a vertical axis."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.domains import Euclidean, Sphere
from pvrbf.runtime.arrays import Floats, finite_rows

_SPHERE = Sphere()


@dataclass(frozen=True)
class Shell(Euclidean):
    """Longitude and latitude in degrees, and a depth, a height or a pressure in any unit.

    The vertical is a fourth axis beside the sphere's three. Were it the radius, stretching it as much as
    oceans need would make a degree far shorter at the bottom than at the top.

    Parameters
    ----------
    vertical_scale
        The vertical distance that counts as much as one degree of arc. An anisotropy acts on top of it.

    Examples
    --------
    >>> import pvrbf
    >>> casts = [[179, 0, 0], [-179, 0, 0], [179, 0, 500], [-179, 0, 500]]
    >>> model = pvrbf.fit(casts, [20, 20, 10, 10], domain=pvrbf.Shell(vertical_scale=250))
    >>> model([[180, 0, 250]]).round(6)
    array([15.])
    """

    vertical_scale: float

    def __post_init__(self) -> None:
        if not 0 < self.vertical_scale < math.inf:
            raise ValueError(f"vertical_scale must be a positive number, not {self.vertical_scale!r}.")
        object.__setattr__(self, "vertical_scale", float(self.vertical_scale))

    @classmethod
    def around(cls, points: ArrayLike) -> "Shell":
        """The shell in which points (n, 3) spread as much vertically as along each horizontal axis."""
        finite = np.asarray(points, float)
        cls(1).check(finite := finite[finite_rows(finite)])
        if not len(finite):
            return cls(1)
        width = math.sqrt(_SPHERE.embed(finite[:, :2]).var(axis=0).sum() / 2)
        height = finite[:, 2].std() if np.ptp(finite[:, 2]) else 1.0
        return cls(height / width if width > 1e-9 else height)

    def check_targets(self, points: Floats) -> None:
        _SPHERE.check_targets(points[:, :2])

    def check(self, points: Floats) -> None:
        if points.shape[1] != 3:
            raise ValueError(
                f"a shell takes longitude, latitude and a vertical coordinate; not {points.shape[1]} columns."
            )
        self.check_targets(points)

    def embed(self, points: Floats) -> Floats:
        return np.column_stack([_SPHERE.embed(points[:, :2]), points[:, 2] / self.vertical_scale])

    def jacobian(self, points: Floats) -> Floats:
        jacobian = np.zeros((len(points), 4, 3))
        jacobian[:, :3, :2], jacobian[:, 3, 2] = _SPHERE.jacobian(points[:, :2]), 1 / self.vertical_scale
        return jacobian

    def restore(self, embedded: Floats, columns: int) -> Floats:
        return np.column_stack([_SPHERE.restore(embedded[:, :3], 2), embedded[:, 3] * self.vertical_scale])

    def chord(self, length: float) -> float:
        return _SPHERE.chord(length)

    def length(self, chord: float) -> float:
        return _SPHERE.length(chord)

    def axis_groups(self, columns: int) -> None:
        return None
