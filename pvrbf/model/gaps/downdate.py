"""The network's equations without some of them, from the network's factor.

Let WᵀW be the network's inverse, and Q R the columns of W that belong to the gaps. A slice may take any
values there, so its inverse is Wᵀ (I - Q Qᵀ) W. Its P² is the network's plus |R⁻ᵀ u|², where u are the
weights that the network gives to the gaps. Both come from W and not from WᵀW, whose condition is the square:
two stations may nearly coincide, as long as no slice has both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.gaps.network import Network, View
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.solvers.solver import Solver
from pvrbf.solvers.system import System
from pvrbf.summation.care import Care


@dataclass(frozen=True, eq=False)
class SliceSystem(System):
    network: Network
    #: The network's equation for each of ours.
    kept: Ints

    @cached_property
    def gaps(self) -> Ints:
        return np.delete(np.arange(len(self.network.scheme.system)), self.kept)

    def spread(self, table: Floats) -> Floats:
        """Our rows (n, c) among the network's, with zeros in the gaps."""
        out = np.zeros((len(self.network.scheme.system), table.shape[1]))
        out[self.kept] = table
        return out

    @cached_property
    def _to_loss(self) -> Floats:
        """R⁻ᵀ."""
        return np.linalg.inv(np.linalg.qr(self.network.whitening[self.gaps].T, mode="r")).T

    def variance(self, view: View) -> Floats:
        weights, variance = view.cardinals
        lost = self._to_loss @ weights[self.gaps]
        return variance + np.einsum("ij,ij->j", lost, lost)


class _Inverse:
    shift = 0.0

    def __init__(self, system: SliceSystem) -> None:
        self.system, self.total_precision = system, system.network.scheme.dense.total_precision
        self.free = np.linalg.qr(system.network.whitening[system.gaps].T).Q

    def __call__(self, values: Floats) -> Floats:
        whitening = self.system.network.whitening
        newton = whitening.T @ self.system.spread(values)
        for _ in range(2):  # zeros in the gaps are rough, so the first turn cancels many digits
            newton -= self.free @ (self.free.T @ newton)
        return self.system.without_drift((whitening @ newton)[self.system.kept])


class _Solver(Solver):
    system: SliceSystem
    name = "dense"

    def product(self, coefficients: Floats, tolerance: Floats, care: Care = Care.DOUBLE) -> Floats:
        return (self.system.network.matrix @ self.system.spread(coefficients))[self.system.kept]


@dataclass(frozen=True, eq=False)
class SliceScheme(Scheme):
    system: SliceSystem

    def attempts(self, name: str, columns: int = 1) -> Iterator[Solver]:
        """Where the network is too ill-conditioned, the slice gets a factor of its own after all."""
        yield _Solver(self.system, lambda _: _Inverse(self.system))
        yield from super().attempts(name, columns)

    def block_matrix(self, rows: Ints) -> Floats:
        kept = self.system.kept[rows]
        return self.system.network.matrix[kept[:, None], kept]

    def block_solution(self, rows: Ints, basis: Floats, values: Floats) -> tuple[Floats, Floats]:
        system = self.system
        if len(rows) < len(system):
            return super().block_solution(rows, basis, values)
        whitening = system.network.block_whitening
        free, own = np.linalg.qr(whitening[system.gaps].T).Q, whitening[system.kept[rows]]
        own -= (own @ free) @ free.T
        return np.einsum("ij,ij->i", own, own), own @ (own.T @ values)
