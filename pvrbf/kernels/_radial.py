"""Radial kernels of global support. Signs make each conditionally positive definite, as in SciPy."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import ClassVar

import numpy as np

from pvrbf.kernels._base import Kernel, Placement, RadialKernel, check_positive
from pvrbf.kernels._formulas import DECAY, GAUSSIAN, POWER, QUADRIC, TABLE
from pvrbf.kernels._tables import Profile
from pvrbf.kernels._terms import Term
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True)
class Polyharmonic(RadialKernel):
    """±r^exponent, times log r for an even exponent: linear (1), thin plate (2), cubic (3), quintic (5).

    The interpolant does not depend on the scale, which only weighs the kernel against `smoothing`.
    """

    _: KW_ONLY
    exponent: float = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("exponent", self.exponent)

    @property
    def order(self) -> int:
        return int(self.exponent // 2) + 1

    @property
    def max_derivative(self) -> float:
        return math.ceil(self.exponent / 2) - 1

    def terms(self) -> tuple[Term, ...]:
        coefficients = (1, 0) if self.exponent % 2 else (0, 1)
        return (Term(POWER, self.length, (-1) ** self.order, self.exponent, coefficients),)

    def completed(self, spacing: float, dimension: int) -> Kernel:
        return self.with_scale(self.length)

    def placed(self, placement: Placement) -> Kernel:
        # Rescaling a logarithm adds a polynomial that the drift absorbs. Leaving that polynomial out
        # keeps the kernel small over the data, whatever their units.
        ratio = placement.extent / placement.chord(self.length)
        return ratio**self.exponent * replace(self, scale=placement.extent)


@dataclass(frozen=True)
class Multiquadric(RadialKernel):
    """±(1 + (r / scale)²)^exponent, for a positive exponent that is not whole."""

    _: KW_ONLY
    exponent: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("exponent", self.exponent)
        if self.exponent % 1 == 0:
            raise ValueError(
                "a multiquadric with a whole exponent is a polynomial; use 0.5, 1.5 or the like."
            )

    @property
    def order(self) -> int:
        return math.ceil(self.exponent)

    def terms(self) -> tuple[Term, ...]:
        return (Term(QUADRIC, self.length, (-1) ** self.order, self.exponent),)


@dataclass(frozen=True)
class InverseMultiquadric(RadialKernel):
    """(1 + (r / scale)²)^-exponent. Exponent 1 is the inverse quadratic."""

    _: KW_ONLY
    exponent: float = 0.5
    spacings: ClassVar[float] = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("exponent", self.exponent)

    def terms(self) -> tuple[Term, ...]:
        return (Term(QUADRIC, self.length, exponent=-self.exponent),)


@dataclass(frozen=True)
class Gaussian(RadialKernel):
    """exp(-(r / scale)²): for very smooth data; ill-conditioned once scale far exceeds the spacing."""

    def terms(self) -> tuple[Term, ...]:
        return (Term(GAUSSIAN, self.length),)


@dataclass(frozen=True)
class _Bessel(Profile):
    """sign exp(log_factor) ρ^index K_index(ρ)."""

    index: float
    log_factor: float
    sign: int = 1

    def __call__(self, r: Floats) -> Floats:
        from scipy.special import gammaln, kve

        values = np.exp(self.log_factor + self.index * np.log(r) - r + np.log(kve(self.index, r)))
        if self.index > 0:
            limit = np.exp(self.log_factor + (self.index - 1) * math.log(2) + gammaln(self.index))
            values = np.where(np.isfinite(values) | (r > 1), values, limit)
        return self.sign * values

    def radial_derivative(self) -> Profile:
        return _Bessel(self.index - 1, self.log_factor, -self.sign)


@dataclass(frozen=True)
class Matern(RadialKernel):
    """The Sobolev kernel z^ν K_ν(z), with z = √(2ν) r / scale, ν = smoothness, and φ(0) = 1.

    Smoothness 1/2 is exp(-r / scale), 3/2 is (1 + z) exp(-z). The scale is scikit-learn's length scale.
    """

    _: KW_ONLY
    smoothness: float = 1.5
    spacings: ClassVar[float] = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("smoothness", self.smoothness)
        if self.smoothness > 40:
            raise ValueError("a Matérn kernel this smooth overflows; its limit is the Gaussian, so use that.")

    @property
    def max_derivative(self) -> float:
        return math.ceil(self.smoothness) - 1

    def terms(self) -> tuple[Term, ...]:
        nu = self.smoothness
        length = self.length / math.sqrt(2 * nu)
        if nu % 1 != 0.5:
            return (Term(TABLE, length, profile=_Bessel(nu, (1 - nu) * math.log(2) - math.lgamma(nu))),)
        p = int(nu)
        coefficients = tuple(Fraction(math.comb(p, i) * 2**i, math.perm(2 * p, i)) for i in range(p + 1))
        return (Term(DECAY, length, coefficients=coefficients),)
