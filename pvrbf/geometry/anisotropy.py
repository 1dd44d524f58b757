"""Anisotropy: a linear map of the points, under which the kernel is isotropic."""

import math
from dataclasses import dataclass

import numpy as np

from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Anisotropy:
    """An ellipse or ellipsoid of equal correlation. The kernel's scale holds along its major axis.

    x is east, y north and z up; angles are in degrees. On the sphere it acts in the plane that touches
    the middle of the data, so it suits a region, not the globe.

    Parameters
    ----------
    azimuth
        The direction of the major axis, clockwise from north: 0 is along y, 90 along x.
    ratio
        The range along the minor axis, as a share of that along the major one.
    dip
        In 3-D, how far the major axis points below the horizontal.
    roll
        In 3-D, the turn about the major axis: looking along it, a positive roll lowers the right side.
    vertical_ratio
        In 3-D, the range along the third axis (vertical without dip and roll), as a share of the major.

    Examples
    --------
    >>> Anisotropy(azimuth=90, ratio=0.5).matrix(2).round(6) + 0.0
    array([[ 1.,  0.],
           [ 0., -2.]])
    """

    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    roll: float = 0.0
    vertical_ratio: float = 1.0

    def __post_init__(self) -> None:
        if not np.isfinite(list(vars(self).values())).all() or min(self.ratio, self.vertical_ratio) <= 0:
            raise ValueError(f"angles must be finite and ratios positive: {self!r}.")

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value != getattr(Anisotropy, name)}
        return f"Anisotropy({', '.join(f'{name}={float(value)!r}' for name, value in given.items())})"

    def matrix(self, dimension: int) -> Floats:
        """M, such that the kernel sees the distance |M (x - y)|. Its rows lie along the axes, major first."""
        if dimension not in (2, 3):
            raise ValueError(f"Anisotropy is for 2-D and 3-D points; in {dimension}-D give a matrix.")
        if dimension == 2 and (self.dip or self.roll or self.vertical_ratio != 1):
            raise ValueError("dip, roll and vertical_ratio need 3-D points; in 2-D give azimuth and ratio.")
        azimuth, dip, roll = map(math.radians, (self.azimuth, self.dip, self.roll))
        major = np.array(
            [math.sin(azimuth) * math.cos(dip), math.cos(azimuth) * math.cos(dip), -math.sin(dip)]
        )
        right = np.array([math.cos(azimuth), -math.sin(azimuth), 0.0])
        up = np.array([math.sin(azimuth) * math.sin(dip), math.cos(azimuth) * math.sin(dip), math.cos(dip)])
        minor, third = (
            math.cos(roll) * right - math.sin(roll) * up,
            math.cos(roll) * up + math.sin(roll) * right,
        )
        rows = [major, minor / self.ratio, third / self.vertical_ratio]
        return np.array(rows)[:dimension, :dimension]


def as_matrix(anisotropy: object, dimension: int) -> Floats:
    """The matrix that the option stands for."""
    if isinstance(anisotropy, Anisotropy):
        return anisotropy.matrix(dimension)
    if not isinstance(anisotropy, str):
        matrix = np.array(anisotropy, float)
        square = matrix.shape == (dimension, dimension)
        if square and np.isfinite(matrix).all() and np.linalg.cond(matrix) < 1e14:
            return matrix
    raise ValueError(
        f"anisotropy must be a pvrbf.Anisotropy, 'auto', or an invertible {dimension} × {dimension} matrix."
    )
