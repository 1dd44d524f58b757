"""Kernels that live on the sphere alone: functions of the angle θ between two points.

Called directly, they take unit vectors, and `profile` takes the chord 2 sin(θ/2).
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pvrbf.kernels._base import DistanceKernel, Kernel, Placement
from pvrbf.kernels._formulas import LEGENDRE, QUADRIC, TABLE
from pvrbf.kernels._tables import Profile
from pvrbf.kernels._terms import Term
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True)
class ZonalKernel(DistanceKernel):
    radius: float = field(default=1.0, kw_only=True, repr=False)

    @abstractmethod
    def terms(self) -> tuple[Term, ...]: ...

    def placed(self, placement: Placement) -> Kernel:
        if not placement.on_sphere:
            raise ValueError(
                f"{self!r} is valid only with domain='sphere' and no anisotropy; "
                "elsewhere use a radial kernel such as 'thin_plate_spline' or 'matern32'."
            )
        return replace(self, radius=placement.chord(180) / 2)


@dataclass(frozen=True)
class AbelPoisson(ZonalKernel):
    """Σ (2l + 1) decay^l P_l(cos θ) in closed form, with φ(0) = 1. It narrows as decay nears 1."""

    decay: float = 0.7

    def __post_init__(self) -> None:
        if not 0 < self.decay < 1:
            raise ValueError(f"decay must lie between 0 and 1, not {self.decay}.")

    @property
    def max_derivative(self) -> float:
        return math.inf

    def terms(self) -> tuple[Term, ...]:
        return (Term(QUADRIC, self.radius * (1 - self.decay) / math.sqrt(self.decay), exponent=-1.5),)


@dataclass(frozen=True)
class _Dilogarithm(Profile):
    """Li₂(1 - ρ²), or D of it."""

    differentiated: bool = False

    def __call__(self, r: Floats) -> Floats:
        from scipy.special import spence

        return 4 * np.log(r) / ((1 - r) * (1 + r)) if self.differentiated else spence(r * r)

    def radial_derivative(self) -> Profile:
        if self.differentiated:
            raise ValueError("the spherical spline has no second derivative at its centre; use 'cubic'.")
        return _Dilogarithm(True)


@dataclass(frozen=True)
class SphericalSpline(ZonalKernel):
    """The spline of least ∫ (Δs)² on the sphere: Li₂(cos²(θ/2)).

    Up to a constant that is Σ (2l + 1) / (l (l + 1))² P_l(cos θ), Wahba's spline of order two. Any
    `degree` of harmonic drift may go with it. For smoother splines use `Polyharmonic` on the sphere.
    """

    @property
    def order(self) -> int:
        return 1

    def terms(self) -> tuple[Term, ...]:
        return (Term(TABLE, 2 * self.radius, profile=_Dilogarithm()),)


@dataclass(frozen=True)
class Legendre(ZonalKernel):
    """Σ coefficients[l] P_l(cos θ), at a cost that grows with the number of coefficients.

    Leading coefficients that are not positive set the order: the harmonic drift covers those degrees.
    A series up to degree L can match at most (L + 1)² values exactly; beyond that it needs `smoothing`.
    """

    coefficients: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(float(value) for value in self.coefficients))
        if not np.isfinite(self.coefficients).all() or max(self.coefficients, default=0) <= 0:
            raise ValueError("Legendre coefficients must be finite, and some must be positive.")

    @property
    def order(self) -> int:
        values = np.array(self.coefficients)
        return int(max(np.argmax(values > 0), np.flatnonzero(values < 0).max(initial=-1) + 1))

    @property
    def max_derivative(self) -> float:
        return math.inf

    @property
    def extends_to_space(self) -> bool:
        return False  # the series explodes at distances beyond the diameter

    def terms(self) -> tuple[Term, ...]:
        return (Term(LEGENDRE, self.radius, coefficients=tuple(self.coefficients)),)
