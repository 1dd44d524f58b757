"""Kernels: small immutable objects that know their formula, order, support and valid dimensions.

Examples
--------
>>> from pvrbf import kernels
>>> kernels.by_name("cubic")
Polyharmonic(scale=None, exponent=3)
>>> kernels.Gaussian(scale=2).profile([0, 2]).round(4)
array([1.    , 0.3679])
"""

from pvrbf.kernels._base import Kernel, RadialKernel, Sum
from pvrbf.kernels._compact import Wendland, Wu
from pvrbf.kernels._custom import General, Product, Radial
from pvrbf.kernels._radial import Gaussian, InverseMultiquadric, Matern, Multiquadric, Polyharmonic
from pvrbf.kernels._zonal import AbelPoisson, Legendre, SphericalSpline
from pvrbf.runtime.errors import suggest

__all__ = [
    "NAMED",
    "AbelPoisson",
    "Gaussian",
    "General",
    "InverseMultiquadric",
    "Kernel",
    "Legendre",
    "Matern",
    "Multiquadric",
    "Polyharmonic",
    "Product",
    "Radial",
    "RadialKernel",
    "SphericalSpline",
    "Sum",
    "Wendland",
    "Wu",
    "by_name",
]

NAMED: dict[str, Kernel] = {
    "linear": Polyharmonic(exponent=1),
    "thin_plate_spline": Polyharmonic(exponent=2),
    "cubic": Polyharmonic(exponent=3),
    "quintic": Polyharmonic(exponent=5),
    "multiquadric": Multiquadric(),
    "inverse_multiquadric": InverseMultiquadric(),
    "inverse_quadratic": InverseMultiquadric(exponent=1),
    "gaussian": Gaussian(),
    "wendland": Wendland(),
    "matern12": Matern(smoothness=0.5),
    "matern32": Matern(smoothness=1.5),
    "matern52": Matern(smoothness=2.5),
    "spherical_spline": SphericalSpline(),
}


def by_name(name: str) -> Kernel:
    """The kernel that ``kernel=name`` stands for."""
    if name.lower() not in NAMED:
        raise ValueError(f"unknown kernel {name!r}. {suggest(name, [*NAMED, 'auto'])}")
    return NAMED[name.lower()]
