"""The terms that radial kernels are written in.

Every family is closed under D = (1/r) d/dr, and ∂ψ(r)/∂x_a = x_a Dψ(r). So a kernel states its formula
once, as terms, and all its derivatives follow. With ρ = r / scale, a term is its weight times

====================  ==================================================
POWER                 ρ^exponent (c₀ + c₁ log ρ)
QUADRIC               (1 + ρ²)^exponent
GAUSSIAN              exp(-ρ²)
DECAY                 exp(-ρ) Σ cᵢ ρ^(lowest + i)
COMPACT               (1 - ρ)₊^exponent Σ cᵢ ρ^(lowest + i)
LEGENDRE              Σ cᵢ Pᵢ(1 - ρ² / 2)
TABLE                 any other function, through piecewise polynomials
====================  ==================================================

times the coordinate differences along `axes`.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from pvrbf.kernels._formulas import COMPACT, DECAY, GAUSSIAN, HEADER, LEGENDRE, POWER, QUADRIC
from pvrbf.kernels._tables import Profile, tabulate
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True)
class Term:
    family: int
    scale: float
    weight: float = 1.0
    exponent: float = 0.0
    coefficients: tuple[Any, ...] = ()
    lowest: int = 0
    profile: Profile | None = None
    axes: tuple[int, ...] = ()

    def radial_derivative(self) -> "Term":
        """D of the radial factor."""
        term = replace(self, weight=self.weight / self.scale**2)
        if self.family == POWER:
            plain, logarithmic = self.coefficients
            coefficients = (plain * self.exponent + logarithmic, logarithmic * self.exponent)
            return replace(term, exponent=self.exponent - 2, coefficients=coefficients)
        if self.family == QUADRIC:
            return replace(term, weight=2 * self.exponent * term.weight, exponent=self.exponent - 1)
        if self.family == GAUSSIAN:
            return replace(term, weight=-2 * term.weight)
        if self.family == LEGENDRE:
            return replace(term, coefficients=tuple(-np.polynomial.legendre.legder(self.coefficients)))
        if self.family in (DECAY, COMPACT):
            return term._polynomial_derivative()
        assert self.profile is not None
        return replace(term, profile=self.profile.radial_derivative())

    def _polynomial_derivative(self) -> "Term":
        """In fractions, so that the negative powers of a smooth kernel cancel exactly."""
        powers: dict[int, Fraction] = defaultdict(Fraction)
        for power, coefficient in enumerate(self.coefficients, self.lowest):
            powers[power - 2] += power * coefficient
            powers[power - 1] -= coefficient * (power + int(self.exponent) if self.family == COMPACT else 1)
        lowest = min([0, *(power for power, coefficient in powers.items() if coefficient)])
        coefficients = tuple(powers[power] for power in range(lowest, max(0, *powers) + 1))
        return replace(self, exponent=self.exponent - 1, lowest=lowest, coefficients=coefficients)

    def partial_derivative(self, axis: int) -> list["Term"]:
        terms = [replace(self.radial_derivative(), axes=(*self.axes, axis))]
        if axis in self.axes:
            rest = list(self.axes)
            rest.remove(axis)
            terms.append(replace(self, weight=self.weight * self.axes.count(axis), axes=tuple(rest)))
        return terms

    def packed(self) -> Floats:
        exponent, lowest, coefficients = (
            tabulate(self.profile)
            if self.profile
            else (self.exponent, self.lowest, np.array(self.coefficients, float))
        )
        header = [self.family, HEADER + len(coefficients), self.scale**-2.0, self.weight, exponent, lowest]
        return np.concatenate([header, (*self.axes, -1, -1, -1, -1)[:4], coefficients])


def assemble(terms: Iterable[Term], axes: tuple[int, ...]) -> Floats:
    """The program of the terms' sum, differentiated along each of `axes` (at most four)."""
    for axis in axes:
        terms = [part for term in terms for part in term.partial_derivative(axis)]
    return np.concatenate([term.packed() for term in terms])
