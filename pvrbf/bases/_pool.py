"""The adaptive Newton basis on a pool of candidates, without their full matrix.

Each new function is a column of the kernel less all earlier functions. One at a time, that reads the whole
basis for every point, and memory sets the pace. So a round rehearses some steps on a shortlist, computes
their columns in one matrix product, and then uses them for as long as the rule asks for just those.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pvrbf.model.recursive import Conditioned
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.threads import parallel, spans

_ROUND, _SHORTLIST = 48, 2048
# The gain is compared among this many pairs of a candidate and a node of the integral, in each round.
_PAIRS, _NODES = 4_000_000, 4000
# A squared power function below this share of the kernel's size is rounding.
_ROUNDING = 1e-13


class Pool:
    """Functionals under a power kernel from which more and more of them are taken out.

    Those with a preference above zero are candidates; it multiplies their scores, and so breaks ties.
    """

    def __init__(
        self, start: Conditioned, smoothing: Floats, preference: Floats, residual: Floats, capacity: int
    ) -> None:
        self._start, self.size, self.capacity = start, len(start.terms), len(start.terms) + capacity
        self._terms = np.empty((self.capacity, len(start)))
        self._terms[: self.size] = start.terms
        self.variance, self.smoothing = start.variance.copy(), smoothing
        #: `residual` is (m, c), with no columns if there are no values.
        self.preference, self.residual = preference.copy(), residual.copy()
        self.floor = 0.0

    def set_floor(self, kernel_size: float) -> None:
        self.floor = _ROUNDING * kernel_size

    @property
    def state(self) -> Conditioned:
        return replace(self._start, terms=self._terms[: self.size], variance=self.variance)

    def part(self, index: Ints, capacity: int) -> "Pool":
        part = Pool(
            self.state[index], self.smoothing[index], self.preference[index], self.residual[index], capacity
        )
        part.floor = self.floor
        return part

    def eligible(self, scores: Floats) -> Floats:
        """The scores of the candidates that can still be taken, and zero for the others."""
        return scores * self.preference * (self.variance + self.smoothing > self.floor)

    def columns(self, pivots: Ints) -> Floats:
        """The power kernel (pivots, m) as it is now."""
        state = self.state
        chosen = state[pivots]
        pieces = spans(len(state), max(_SHORTLIST + _NODES, 2e5 / len(pivots)))
        return np.hstack(parallel(lambda piece: chosen.covariance(state[piece]), pieces))

    def take(self, pivot: int, column: Floats, since: int) -> Floats:
        """Take a candidate out, given its column from when `size` was `since`. Returns its Newton function."""
        recent = self._terms[since : self.size]
        root = np.sqrt(self.variance[pivot] + self.smoothing[pivot])
        function = self._terms[self.size] = (column - recent[:, pivot] @ recent) / root
        self.residual -= function[:, None] * (self.residual[pivot] / root)
        self.variance -= function**2
        self.preference[pivot], self.size = 0, self.size + 1
        return function

    def take_now(self, pivot: int) -> Floats:
        return self.take(pivot, self.columns(np.array([pivot]))[0], self.size)


class Largest:
    """The rule that takes the largest power function or residual. Rehearsing does not change its choices."""

    def __init__(self, of_residual: bool) -> None:
        self.of_residual = of_residual

    def scores(self, pool: Pool) -> Floats:
        if self.of_residual:
            return pool.eligible(np.einsum("ij,ij->i", pool.residual, pool.residual))
        return pool.eligible(pool.variance)

    def next(self, pool: Pool, planned: list[int]) -> int | None:
        scores = self.scores(pool)
        return best if scores[best := int(scores.argmax())] > 0 else None

    def rehearse(self, pool: Pool, steps: int) -> list[int]:
        scores = self.scores(pool)
        shortlist = np.sort(np.argpartition(-scores, min(_SHORTLIST, len(scores)) - 1)[:_SHORTLIST])
        part, planned = pool.part(shortlist, steps), list[int]()
        while len(planned) < steps and (pivot := self.next(part, [])) is not None:
            part.take_now(pivot)
            planned.append(int(shortlist[pivot]))
        return planned


@jit
def _deflate(matrix: Floats, left: Floats, right: Floats, squares: Floats) -> None:
    """matrix (s, y) -= left (s,) right (y,)ᵀ, and squares (s,) gets the squared norms of its rows."""
    for i in range(len(left)):
        total = 0.0
        for j in range(len(right)):
            matrix[i, j] -= left[i] * right[j]
            total += matrix[i, j] ** 2
        squares[i] = total


class Integrated:
    """The rule that most lowers the sum of P² over nodes: the largest Σ_y K_j(x, y)² / (K_j(x, x) + λ).

    Where there are too many pairs, each round compares a fresh sample: of the nodes evenly, and of the
    candidates in proportion to P².
    """

    def __init__(self, nodes: Ints) -> None:
        self.nodes, self.random = nodes, np.random.default_rng(0)

    def next(self, pool: Pool, planned: list[int]) -> int | None:
        return next((pivot for pivot in planned if pool.preference[pivot]), None)

    def rehearse(self, pool: Pool, steps: int) -> list[int]:
        nodes = self.random.permutation(self.nodes)[:_NODES]
        weights = pool.eligible(pool.variance)
        # Drawn in the order of preference, the sample does not depend on the order of the points.
        ranked = np.argsort(-pool.preference)
        ranked = ranked[weights[ranked] > 0]
        clocks = self.random.exponential(size=len(ranked)) / weights[ranked]
        shortlist = ranked[np.argsort(clocks)[: _PAIRS // len(nodes)]]
        if not (count := len(shortlist)):
            return []
        part, planned = pool.part(np.r_[shortlist, nodes], steps), list[int]()
        state, squares = part.state, np.zeros(count + len(nodes))
        rows = parallel(lambda piece: state[piece].covariance(state[count:]), spans(count, 256))
        matrix, function = np.vstack(rows), np.zeros(len(state))
        while len(planned) < steps:
            _deflate(matrix, function[:count], function[count:], squares)
            # Where no node gains anything, the power function still tells the candidates apart.
            gains = squares / np.maximum(part.variance + part.smoothing, part.floor or 1e-300)
            gains = part.eligible(gains if gains.any() else part.variance)[:count]
            if gains[pivot := int(gains.argmax())] <= 0:
                break
            function = part.take_now(pivot)
            planned.append(int(shortlist[pivot]))
        return planned


def picks(pool: Pool, rule: Largest | Integrated) -> Iterator[tuple[int, float]]:
    """Take candidates until the pool is full or spent. Yields each, with the power function that it had."""
    steps = 4
    while planned := rule.rehearse(pool, min(steps, pool.capacity - pool.size)):
        since, columns = pool.size, dict(zip(planned, pool.columns(np.array(planned)), strict=True))
        while (pivot := rule.next(pool, planned)) is not None and pivot in columns:
            power = float(np.sqrt(max(pool.variance[pivot], 0)))
            pool.take(pivot, columns.pop(pivot), since)
            yield pivot, power
        steps = min(_ROUND, 2 + 3 * (pool.size - since) // 2)
