"""A function: kernels at centres, plus the drift."""

from dataclasses import dataclass

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.space import Query, Space
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.summation.sums import KernelSum

#: The share of the tolerance that a solve leaves for evaluation.
EVALUATION_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Expansion:
    """s = Σ_j coefficients[j] centres_j K + drift @ drift_coefficients, for c columns."""

    space: Space
    #: In working coordinates.
    centres: Functionals
    coefficients: Floats
    drift_coefficients: Floats
    #: (c,): tol times the values' range.
    tolerance: Floats

    def __call__(self, query: Query) -> Floats:
        """(m, c). Derivatives are good to the tolerance over a hundredth of the extent."""
        return self.at(*self.space.locate(query))

    def at(self, working: Functionals, drift: Floats) -> Floats:
        """The same for functionals that the space has located."""
        per_length = (100 / self.space.frame.extent) ** int(working.orders.max(initial=0))
        tolerance = EVALUATION_SHARE * self.tolerance * per_length
        sums = KernelSum(self.space.working_kernel, self.centres, working)(self.coefficients, tolerance)
        return sums + drift @ self.drift_coefficients

    def select(self, columns: Ints) -> "Expansion":
        kernels, drift = self.coefficients[:, columns], self.drift_coefficients[:, columns]
        return Expansion(self.space, self.centres, kernels, drift, self.tolerance[columns])
