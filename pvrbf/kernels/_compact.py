"""Piecewise polynomial kernels of compact support, derived in exact arithmetic.

Both families follow Schaback, *Reconstruction of Multivariate Functions from Scattered Data*.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import accumulate
from typing import ClassVar

from pvrbf.kernels._base import Kernel, Placement, RadialKernel
from pvrbf.kernels._formulas import COMPACT
from pvrbf.kernels._terms import Term

Polynomial = list[Fraction]


def _factored(polynomial: Polynomial) -> tuple[int, tuple[Fraction, ...]]:
    """Write it as (1 - r)^m q(r) with q(0) = 1, a form that keeps its digits near the edge."""
    multiplicity = 0
    while sum(polynomial) == 0:
        polynomial, multiplicity = list(accumulate(polynomial))[:-1], multiplicity + 1
    return multiplicity, tuple(coefficient / polynomial[0] for coefficient in polynomial)


@cache
def _wendland(dimension: int, steps: int) -> tuple[int, tuple[Fraction, ...]]:
    """Apply f ↦ ∫_r^1 t f(t) dt `steps` times to Askey's truncated power."""
    power = dimension // 2 + steps + 1
    polynomial = [Fraction((-1) ** i * math.comb(power, i)) for i in range(power + 1)]
    for _ in range(steps):
        integral = [coefficient / (i + 2) for i, coefficient in enumerate(polynomial)]
        polynomial = [sum(integral, Fraction()), Fraction(), *(-coefficient for coefficient in integral)]
    return _factored(polynomial)


@cache
def _wu(power: int, steps: int) -> tuple[int, tuple[Fraction, ...]]:
    """Convolve (1 - t²)₊^power with itself, then apply -(1/r) d/dr `steps` times."""
    # With p = power and u = 1 - r, the convolution at lag 2r is
    # Σ_k C(p, k) (4r)^(p-k) u^(2p+2k+1) ∫₀¹ (1 - t²)^(p+k) dt, up to a factor.
    polynomial = [Fraction()] * (4 * power + 2)
    for k in range(power + 1):
        beta = Fraction(
            4 ** (power + k) * math.factorial(power + k) ** 2, math.factorial(2 * (power + k) + 1)
        )
        weight, edge = math.comb(power, k) * 4 ** (power - k) * beta, 2 * (power + k) + 1
        for i in range(edge + 1):
            polynomial[power - k + i] += weight * (-1) ** i * math.comb(edge, i)
    for _ in range(steps):
        polynomial = [-i * coefficient for i, coefficient in enumerate(polynomial)][2:]
    return _factored(polynomial)


@dataclass(frozen=True)
class CompactKernel(RadialKernel):
    _: KW_ONLY
    smoothness: int = 2
    dimension: int | None = None
    spacings: ClassVar[float] = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smoothness < 0 or self.smoothness % 2:
            raise ValueError(
                f"smoothness counts continuous derivatives: 0, 2, 4, ..., not {self.smoothness}."
            )
        if self.dimension is not None and (self.dimension < 1 or self.dimension % 1):
            raise ValueError(f"dimension must be 1, 2, 3, ..., not {self.dimension}.")

    @property
    def support(self) -> float:
        return self.length

    @property
    def max_dimension(self) -> float:
        return int(self.dimension or 3) // 2 * 2 + 1

    @property
    def max_derivative(self) -> float:
        return self.smoothness // 2

    def completed(self, spacing: float, dimension: int) -> Kernel:
        # A support of four spacings holds 50 points in a plane; three hold over 100 in space.
        return super().completed(spacing * (0.75 if dimension > 2 else 1), dimension)

    def placed(self, placement: Placement) -> Kernel:
        dimension = self.dimension or max(3, placement.dimension)
        return replace(self, scale=placement.chord(self.length), dimension=dimension)


@dataclass(frozen=True)
class Wendland(CompactKernel):
    """Wendland's function of least degree with `smoothness` continuous derivatives; zero from `scale` on.

    It is positive definite up to `dimension`, which defaults to the data's and at least 3.

    Examples
    --------
    >>> float(Wendland(scale=2).profile(1.0))  # (1 - r)⁴ (4r + 1) at r = 1/2
    0.1875
    """

    def terms(self) -> tuple[Term, ...]:
        exponent, coefficients = _wendland(int(self.max_dimension), int(self.smoothness) // 2)
        return (Term(COMPACT, self.length, exponent=exponent, coefficients=coefficients),)


@dataclass(frozen=True)
class Wu(CompactKernel):
    """Wu's function with `smoothness` continuous derivatives, up to `dimension`; zero from `scale` on."""

    def terms(self) -> tuple[Term, ...]:
        steps = int(self.max_dimension) // 2
        exponent, coefficients = _wu(int(self.smoothness) // 2 + steps, steps)
        return (Term(COMPACT, self.length, exponent=exponent, coefficients=coefficients),)
