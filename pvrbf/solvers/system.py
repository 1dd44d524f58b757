"""The equations, and the narrow interfaces of what solves them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pvrbf.geometry.drift import unisolvent
from pvrbf.geometry.functionals import Functionals
from pvrbf.kernels import Kernel
from pvrbf.runtime.arrays import Floats, Ints, diagonal
from pvrbf.runtime.threads import from_rows
from pvrbf.summation.direct import worth_compiling
from pvrbf.summation.sums import gram


@dataclass(frozen=True, eq=False)
class System:
    """(K + diag(smoothing)) c + drift d = f and driftᵀ c = 0, in working coordinates."""

    kernel: Kernel
    observed: Functionals
    #: (n, q), of full rank and well conditioned.
    drift: Floats
    smoothing: Floats

    def __len__(self) -> int:
        return len(self.observed)

    def block(self, rows: Functionals, columns: Functionals) -> Floats:
        """K between some of the observations, of which one call takes many such blocks."""
        # Between plain values a block's algebra costs more than its entries; an average has many points.
        atoms = 0 if self.observed.atoms is None else len(self.observed.points)
        return gram(self.kernel, rows, columns, worth_compiling(atoms, atoms))

    @property
    def is_rough(self) -> bool:
        """Whether the kernel has a cusp, as `linear` has. Close points then do little harm."""
        return self.kernel.max_derivative == 0 and self.kernel.order <= 1

    @cached_property
    def extent(self) -> float:
        """The diagonal of the observations' box; 1 for a single place."""
        return diagonal(self.observed.locations) or 1.0

    @cached_property
    def anchors(self) -> Ints:
        """q observations that determine the drift."""
        return unisolvent(self.drift)

    @cached_property
    def _normal_inverse(self) -> Floats:
        return np.linalg.inv(self.drift.T @ self.drift)

    def drift_part(self, values: Floats) -> Floats:
        """The least-squares coefficients (q, c) of values (n, c) in the drift."""
        return self._normal_inverse @ (self.drift.T @ values)

    def without_drift(self, values: Floats) -> Floats:
        part = self.drift_part(values)
        return from_rows(lambda span: values[span] - np.dot(self.drift[span], part), values.shape)


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: Floats
    drift_coefficients: Floats
    #: For each column, the largest true residual.
    misfit: Floats
    iterations: int


class Inverse(Protocol):
    """The inverse of K + λ on coefficients that annihilate the drift, exact or approximate."""

    #: Σ 1 / (P² + λ), each observation given the earlier ones: about the inverse's trace.
    total_precision: float
    #: What the iteration adds to λ, as this inverse did.
    shift: float

    def __call__(self, values: Floats) -> Floats:
        """Coefficients (n, c) from values (n, c). They annihilate the drift, to rounding."""


class Variances(Protocol):
    """Squared power functions."""

    def variance(self, asked: Functionals, drift: Floats) -> Floats:
        """P² of the functionals, given the drift (m, q) under them."""

    def precision(self) -> Floats:
        """The diagonal of the inverse: 1 / (P² + λ) of each observation, given all the others."""
