"""The normal equations of least squares in the centres' Newton basis, and the power function of their fit.

That basis is orthonormal in the native space, so a penalty on the norm is the sum of the squared
coefficients; and it is far better conditioned than the kernels themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Space
from pvrbf.model.fits.power_kernels import Conditioned
from pvrbf.model.observed.table import Data
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import SolveError
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import accumulate, parallel, spans
from pvrbf.solvers.cholesky import Cholesky
from pvrbf.summation.sums import gram

# Added to the normal matrix, whose diagonal is 1.
_RIDGES = (1e-14, 1e-12, 1e-10)
_BLOCK = 1024


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The normal matrix G = Bᵀ W B + penalty, for the basis B at the observations."""

    centres: Scheme
    #: The observations, none merged, and their weights (n,).
    observed: Scheme
    weights: Floats
    penalised: bool

    @classmethod
    def of(cls, space: Space, centres: Data, data: Data) -> "NormalEquations":
        observed = Scheme.within(space, replace(data, smoothing=np.ones(len(data))))
        weights = (np.ones(len(data)) if data.weights is None else data.weights) / observed.units**2
        penalised = bool(data.smoothing.any())
        return cls(
            Scheme.within(space, centres), observed, weights / (data.smoothing if penalised else 1), penalised
        )

    @property
    def size(self) -> int:
        return len(self.centres.system)

    def spans(self, count: int) -> list[slice]:
        return spans(count, int(np.clip(4e9 / self.size**2, 32, 1e6 / self.size + 32)))

    def basis(self, asked: Functionals, drift: Floats) -> tuple[Floats, Floats]:
        """B (size, m) under the functionals, and the squared power function (m,) of the centres."""
        own = Conditioned.on(self.centres.dense, asked, drift)
        return _basis(own, drift), np.maximum(own.variance, 0)

    def sums(self, values: Floats) -> Floats:
        """Bᵀ W [B, values]."""
        system, size = self.observed.system, self.size

        def add(span: slice, out: Floats) -> None:
            roots = np.sqrt(self.weights[span])
            basis = self.basis(system.observed[span], system.drift[span])[0] * roots
            out[:, :size] += basis @ basis.T
            out[:, size:] += basis @ (values[span] * roots[:, None])

        self.centres.variances("exact")  # factorised once, before the threads ask for it
        return accumulate(add, self.spans(len(system)), (size, size + values.shape[1]), "Least squares")

    def factorised(self, products: Floats) -> tuple[Cholesky, Floats]:
        """L and the scaling D with D G D = L Lᵀ, from Bᵀ W B."""
        matrix = products + np.diag(self.penalised * (np.arange(self.size) >= len(self.centres.space.drift)))
        scaling = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
        matrix *= scaling * scaling[:, None]
        for ridge in _RIDGES:
            matrix.flat[:: self.size + 1] += ridge
            if factor := Cholesky().extended(lambda rows, columns: matrix[rows, columns].copy(), self.size):
                return factor, scaling
        raise SolveError("the least-squares equations are singular. Use fewer centres, or add smoothing.")

    @cached_property
    def factor(self) -> tuple[Cholesky, Floats]:
        return self.factorised(self.sums(np.zeros((len(self.weights), 0))))

    def spreads(self, asked: Functionals, drift: Floats) -> Floats:
        """(2, m): the centres' squared power function, and the leverage bᵀ G⁻¹ b."""
        factor, scaling = self.factor

        def part(span: slice) -> Floats:
            basis, square = self.basis(asked[span], drift[span])
            return np.array([square, np.square(factor.forward(basis * scaling[:, None])).sum(axis=0)])

        return np.hstack(parallel(part, self.spans(len(asked)), "Power function"))

    @cached_property
    def at_data(self) -> Floats:
        return self.spreads(self.observed.system.observed, self.observed.system.drift)

    @cached_property
    def aliasing(self) -> float:
        """A bound on Σ w_i r(x_i)² for all r of norm 1 that vanish at the centres.

        That is the largest eigenvalue of the centres' weighted power kernel on the observations, which is
        at most the sum of those of its diagonal blocks.
        """
        system, dense = self.observed.system, self.centres.dense

        def largest(rows: Ints) -> float:
            rest = Conditioned.on(dense, system.observed[rows], system.drift[rows])
            roots = np.sqrt(self.weights[rows])
            weighted = rest.covariance(rest) * roots * roots[:, None]
            return max(0.0, eigvalsh(weighted, subset_by_index=[len(rows) - 1] * 2)[0])

        shuffled = np.random.default_rng(0).permutation(len(system))
        return sum(parallel(largest, np.array_split(shuffled, -(-len(system) // _BLOCK)), "Power function"))

    def bounded_variance(self, asked: Functionals, drift: Floats) -> Floats:
        """At least P²: f is its interpolant at the centres, which is reproduced, plus a rest r.

        With a penalty the leverage is added, which covers the shrinkage and the noise, as in kriging.
        """
        square, leverage = self.spreads(asked, drift)
        return (np.sqrt(square) + np.sqrt(self.aliasing * leverage)) ** 2 + self.penalised * leverage

    @cached_property
    def _rests(self) -> tuple[Conditioned, Floats, Floats]:
        """The centres' power kernel R on the observations, A = L⁻¹ D Bᵀ W (size, n), and A R Aᵀ."""
        system, (factor, scaling) = self.observed.system, self.factor
        check_memory(
            32.0 * len(system) * (self.size + _BLOCK),
            f"the exact power function of least squares on {len(system):,} points",
            "Leave error_form at 'auto'.",
        )
        rests = Conditioned.on(self.centres.dense, system.observed, system.drift)
        process = factor.forward(_basis(rests, system.drift) * scaling[:, None]) * self.weights

        def add(span: slice, out: Floats) -> None:
            out += process[:, span] @ (rests[span].covariance(rests) @ process.T)

        total = accumulate(add, spans(len(system), 256), (self.size, self.size), "Power function")
        return rests, process, total

    def exact_variance(self, asked: Functionals, drift: Floats) -> Floats:
        """P² = R(x, x) - 2 uᵀ R(X, x) + uᵀ R(X, X) u, for the weights u that the fit gives the data."""
        (rests, process, among), (factor, scaling) = self._rests, self.factor

        def part(span: slice) -> Floats:
            own = Conditioned.on(self.centres.dense, asked[span], drift[span])
            white = factor.forward(_basis(own, drift[span]) * scaling[:, None])
            terms = among @ white - 2 * process @ rests.covariance(own) + self.penalised * white
            return np.abs(own.variance + np.einsum("ij,ij->j", white, terms))

        return np.concatenate(parallel(part, spans(len(asked), 2e6 / len(rests) + 16), "Power function"))


def _basis(conditioned: Conditioned, drift: Floats) -> Floats:
    """B (size, m): the drift, then the Newton functions."""
    return np.vstack([drift.T, conditioned.terms[2 * conditioned.drift_size :]])


def as_expansion(centres: Scheme, in_drift: Floats, in_newton: Floats, tolerance: Floats) -> Expansion:
    """From the Newton basis, which vanishes at the anchors, to kernels at the centres."""
    dense, system = centres.dense, centres.system
    coefficients = np.empty((len(system), in_newton.shape[1]))
    coefficients[dense.rest] = dense.factor.backward(in_newton.copy())
    coefficients[dense.anchors] = -dense.lagrange.T @ coefficients[dense.rest]
    at_anchors = gram(system.kernel, system.observed[dense.anchors], system.observed) @ coefficients
    drift = in_drift - np.linalg.solve(system.drift[dense.anchors], at_anchors)
    return Expansion(centres.space, system.observed, coefficients, drift, tolerance)
