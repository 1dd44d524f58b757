"""The adaptive Newton basis on a pool of candidates, without their full matrix.

Each new function is a column of the kernel less all earlier functions. One at a time, that reads the whole
basis for every point, and memory sets the pace. So a round rehearses some steps on a shortlist, computes
their columns in one matrix product, and then uses them for as long as the rule asks for just those.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.ranked import spatial_order
from pvrbf.model.fits.power_kernels import Conditioned
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.threads import parallel, spans

_ROUND, _SHORTLIST, _PIECE = 48, 2048, 8192
# The gain is compared among this many pairs of a candidate and a node of the integral, in each round.
_PAIRS, _NODES = 4_000_000, 4000


class Pool:
    """Functionals under a power kernel from which more and more of them are taken out.

    Those with a preference above zero are candidates; it multiplies their scores, and so breaks ties.
    """

    def __init__(
        self,
        start: Conditioned,
        smoothing: Floats,
        preference: Floats,
        residual: Floats,
        capacity: int,
        floor: float,
    ) -> None:
        self._start, self.size, self.capacity = start, len(start.terms), len(start.terms) + capacity
        self._terms = np.empty((self.capacity, len(start)))
        self._terms[: self.size] = start.terms
        self.variance, self.smoothing = start.variance.copy(), smoothing
        #: `residual` is (m, c), with no columns if there are no values.
        self.preference, self.residual = preference.copy(), residual.copy()
        #: A squared power function below this is rounding.
        self.floor = floor

    @property
    def state(self) -> Conditioned:
        return replace(self._start, terms=self._terms[: self.size], variance=self.variance)

    def part(self, index: Ints, capacity: int) -> "Pool":
        own = self.smoothing[index], self.preference[index], self.residual[index]
        return Pool(self.state[index], *own, capacity, self.floor)

    def eligible(self, scores: Floats) -> Floats:
        """The scores of the candidates that can still be taken, and zero for the others."""
        return scores * self.preference * (self.variance + self.smoothing > self.floor)

    def columns(self, pivots: Ints) -> Floats:
        """The power kernel (pivots, m) as it is now."""
        state = self.state
        chosen, out = state[pivots], np.empty((len(pivots), len(state)))

        def fill(piece: slice) -> None:
            out[:, piece] = chosen.covariance(state[piece])

        parallel(fill, spans(len(state), _PIECE))
        return out

    def take(self, pivot: int, column: Floats, since: int) -> Floats:
        """Take a candidate out, given its column from when `size` was `since`. Returns the new function."""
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
    candidates next to nodes where P is large.
    """

    def __init__(self, pool: Pool, nodes: Ints) -> None:
        self.nodes = nodes[spatial_order(pool.state.functionals.locations[nodes])]
        self.ranked, self.random = np.argsort(-pool.preference), np.random.default_rng(0)

    def next(self, pool: Pool, planned: list[int]) -> int | None:
        return next((pivot for pivot in planned if pool.preference[pivot]), None)

    def _drawn(self, pool: Pool, among: Ints, count: int) -> Ints:
        """A sample without repeats, in proportion to P⁸."""
        logs = 4 * np.log(np.maximum(pool.variance[among], 1e-300)) + self.random.gumbel(size=len(among))
        return among[np.argsort(-logs)[:count]]

    def _shortlist(self, pool: Pool, affordable: int) -> Ints:
        # In the order of preference, a sample does not depend on the order of the points.
        candidates = self.ranked[pool.eligible(np.ones(len(self.ranked)))[self.ranked] > 0]
        if len(candidates) <= affordable:
            return candidates
        places, count = pool.state.functionals.locations, affordable // 3
        tree = KDTree(places[candidates], balanced_tree=False, compact_nodes=False)
        near = np.unique(candidates[tree.query(places[self._drawn(pool, self.nodes, count)])[1]])
        return np.union1d(near, self._drawn(pool, candidates, count - len(near)))

    def rehearse(self, pool: Pool, steps: int) -> list[int]:
        stride = max(1.0, len(self.nodes) / _NODES)
        nodes = self.nodes[np.arange(stride * self.random.random(), len(self.nodes), stride).astype(int)]
        shortlist = self._shortlist(pool, _PAIRS // len(nodes))
        if not (count := len(shortlist)):
            return []
        part, planned = pool.part(np.r_[shortlist, nodes], steps), list[int]()
        state, squares = part.state, np.zeros(count + len(nodes))
        matrix = state[:count].covariance(state[count:])
        function: Floats = np.zeros(len(state))
        while len(planned) < steps:
            _deflate(matrix, function[:count], function[count:], squares)
            # Where no node gains anything, the power function still tells the candidates apart.
            drops = squares / np.maximum(part.variance + part.smoothing, part.floor or 1e-300)
            gains = part.eligible(drops if drops.any() else part.variance)[:count]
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
