"""The exact inverse and power function, from the Cholesky factor of the reduced kernel.

With the Lagrange basis ℓ of the drift on the anchors a, the reduced kernel

    K(x, y) - ℓ(x)·K(a, y) - K(x, a)·ℓ(y) + ℓ(x)·K(a, a) ℓ(y)

is positive definite on the other observations (Mouattamid and Schaback, *Recursive Kernels*).
"""

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import SolveError
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import parallel, spans
from pvrbf.solvers.cholesky import Cholesky
from pvrbf.solvers.system import System
from pvrbf.summation.direct import in_all, worth_compiling
from pvrbf.summation.sums import gram, gram_diagonal

# Shares of the largest diagonal entry. A factor of the shifted matrix still preconditions the true one.
_JITTERS = (0.0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-9)


class DenseFactor:
    """An `Inverse` and `Variances`. With `previous`, the factor of the leading observations is reused."""

    # A jittered factor is close enough to precondition the true matrix.
    shift = 0.0

    def __init__(self, system: System, previous: "DenseFactor | None" = None) -> None:
        check_memory(
            8.0 * len(system) * (len(system) - (len(previous.system) if previous else 0)),
            f"a dense factorisation of {len(system):,} points",
            "Leave solver and error_form at 'auto', which need memory in proportion to the points.",
        )
        self.system: System = system
        self.anchors: np.ndarray = previous.anchors if previous else system.anchors
        self.rest = np.delete(np.arange(len(system)), self.anchors)
        self._at_anchors, self._at_rest = system.observed[self.anchors], system.observed[self.rest]
        self._to_lagrange = np.linalg.inv(system.drift[self.anchors])
        self._among_anchors = gram(system.kernel, self._at_anchors, self._at_anchors)
        self._among_anchors += np.diag(system.smoothing[self.anchors])
        self._correction = self.corrections(self._at_rest, system.drift[self.rest])
        self.lagrange = self._correction[:, : len(self.anchors)]
        self._swapped = np.roll(self._correction, len(self.anchors), axis=1)
        self.jitter: float = previous.jitter if previous else 0.0
        factor = previous.factor.extended(self._block, len(self.rest)) if previous else None
        self.factor: Cholesky = self._factorise() if factor is None else factor
        self.total_precision = float(np.sum(self.factor.diagonal() ** -2.0)) or 1.0

    def anchor_weights(self, drift: Floats) -> Floats:
        """ℓ (m, q), from the drift under m functionals."""
        return drift @ self._to_lagrange

    def corrections(self, functionals: Functionals, drift: Floats) -> Floats:
        """[ℓ, h], such that the reduced kernel is K(x, y) - ℓ(x)·h(y) - h(x)·ℓ(y)."""
        lagrange = self.anchor_weights(drift)
        across = gram(self.system.kernel, self._at_anchors, functionals).T
        return np.hstack([lagrange, across - lagrange @ self._among_anchors / 2])

    def _block(self, rows: slice, columns: slice) -> Floats:
        block = self.system.block(self._at_rest[rows], self._at_rest[columns])
        block -= self._correction[rows] @ self._swapped[columns].T
        if rows == columns:
            block[np.diag_indices(len(block))] += self.system.smoothing[self.rest[rows]] + self.jitter
        return block

    def _factorise(self) -> Cholesky:
        size = np.abs(gram_diagonal(self.system.kernel, self._at_rest)).max(initial=0)
        size += np.abs(self._correction * self._swapped).sum(axis=1).max(initial=0)
        for share in _JITTERS:
            self.jitter = share * (size or 1.0)
            if (factor := Cholesky().extended(self._block, len(self.rest))) is not None:
                return factor
        raise SolveError(
            "the kernel's matrix is not finite and positive definite on these points. Check the kernel's "
            "function, its order, and that it is valid in this dimension."
        )

    def whiten(self, values: Floats) -> Floats:
        """The coefficients (n - q, c) of the interpolant in the Newton basis."""
        return self.factor.forward(
            np.ascontiguousarray(values[self.rest] - self.lagrange @ values[self.anchors])
        )

    def __call__(self, values: Floats) -> Floats:
        out = np.empty(values.shape)

        def solve(columns: slice) -> None:
            out[self.rest, columns] = self.factor.backward(self.whiten(values[:, columns]))

        parallel(solve, spans(values.shape[1], self._batch))
        out[self.anchors] = -self.lagrange.T @ out[self.rest]
        return out

    @property
    def _batch(self) -> int:
        return int(np.clip(2e10 / (1 + len(self.rest)) ** 2, 32, 256 + 2e5 / len(self.system)))

    def newton(self, asked: Functionals, drift: Floats, compiled: bool = False) -> tuple[Floats, Floats]:
        """The Newton basis (n - q, m) under the functionals, and their reduced kernel's diagonal (m,)."""
        correction = self.corrections(asked, drift)
        across = gram(self.system.kernel, self._at_rest, asked, compiled)
        across -= self._swapped @ correction.T
        lagrange, half = np.hsplit(correction, 2)
        return self.factor.forward(across), gram_diagonal(self.system.kernel, asked) - 2 * (
            lagrange * half
        ).sum(1)

    def variance(self, asked: Functionals, drift: Floats) -> Floats:
        compiled = worth_compiling(len(self._at_rest.points), in_all(self.system.kernel, len(asked.points)))

        def part(span: slice) -> Floats:
            basis, diagonal = self.newton(asked[span], drift[span], compiled)
            return diagonal - np.einsum("ij,ij->j", basis, basis)

        return np.concatenate(
            [np.zeros(0), *parallel(part, spans(len(asked), self._batch), "Power function")]
        )

    def precision(self) -> Floats:
        def squares(columns: Floats, start: int = 0) -> Floats:
            return np.square(self.factor.forward(columns, start)).sum(axis=0)

        def part(span: slice) -> Floats:
            return squares(np.eye(len(self.rest), span.stop - span.start, -span.start), span.start)

        out = np.empty(len(self.system))
        parts = parallel(part, spans(len(self.rest), self._batch), "Leaving one out")
        out[self.rest] = np.concatenate([np.zeros(0), *parts])
        if len(self.anchors):
            # An anchor that alone determines a drift function has no weight on any other observation.
            needed = np.abs(self.lagrange).max(axis=0, initial=0) < 1e-12
            out[self.anchors] = np.where(needed, 0, squares(self.lagrange.copy()))
        return out
