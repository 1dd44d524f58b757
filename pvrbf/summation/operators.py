"""Translation operators between Chebyshev expansions in boxes.

An expansion holds the products T_α of Chebyshev polynomials with |α|₂ ≤ order, sorted by |α|₂, since the
coefficients of a smooth radial kernel fall with that norm. Terms of equal norm form a shell. So a lower
order is a leading part of a higher one, a reflection of the box changes signs, and an exchange of axes
permutes terms within shells: of the 316 offsets between boxes in 3-D only 16 need a matrix.
"""

import math
from dataclasses import dataclass
from functools import cache, reduce
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.kernels._base import Kernel
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.lanes import PAD
from pvrbf.runtime.threads import parallel
from pvrbf.summation.tree import SPAN


class Translations(NamedTuple):
    """Code k stands for the matrix B[b, a] = s[a] s[b] M[p[b], p[a]], from term b of a source to term a.

    M is matrix classes[k], flat in `matrices` from starts[class], with sizes[class] rows and columns;
    p is orders[exchanges[k]], and s is signs[flips[k]].
    Those of codes[groups[g] : groups[g + 1]] differ in their signs alone.
    """

    matrices: Floats
    starts: Ints
    sizes: Ints
    classes: Ints
    exchanges: Ints
    flips: Ints
    orders: Ints
    signs: Floats
    codes: Ints
    groups: Ints


@dataclass(frozen=True, eq=False)
class Basis:
    order: int
    #: (terms, d): the degree along each axis.
    degrees: Ints
    #: (shells + 1,): where each shell starts.
    shells: Ints

    @property
    def width(self) -> int:
        """The padded length of an expansion."""
        return -(-len(self.degrees) // PAD) * PAD

    def count(self, order: float) -> int:
        return int(np.searchsorted((self.degrees**2).sum(axis=1), order**2, side="right"))

    def translations(
        self, matrices: list[Floats], classes: Ints, exchanges: Ints, flips: Ints
    ) -> Translations:
        dimension = self.degrees.shape[1]
        position = np.zeros((self.order + 1,) * dimension, np.int64)
        position[tuple(self.degrees.T)] = np.arange(len(self.degrees))
        orders = np.array(
            [position[tuple(self.degrees.T[list(axes)])] for axes in permutations(range(dimension))]
        )
        bits = (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1
        sizes = np.array([len(matrix) for matrix in matrices])
        flat = np.concatenate([matrix.ravel() for matrix in matrices])
        starts = np.cumsum(sizes**2) - sizes**2
        signs = np.pad((-1.0) ** (bits @ self.degrees.T), [(0, 0), (0, self.width - len(self.degrees))])
        keys = classes * len(orders) + exchanges
        groups = np.r_[0, np.cumsum(np.unique(keys, return_counts=True)[1])]
        codes = np.argsort(keys, kind="stable")
        return Translations(flat, starts, sizes, classes, exchanges, flips, orders, signs, codes, groups)


@cache
def basis(dimension: int, order: int) -> Basis:
    degrees = np.array(list(product(range(order + 1), repeat=dimension)))
    norms = (degrees**2).sum(axis=1)
    chosen = np.argsort(norms, kind="stable")[: np.count_nonzero(norms <= order**2)]
    return Basis(
        order, degrees[chosen], np.r_[np.flatnonzero(np.diff(norms[chosen], prepend=-1)), len(chosen)]
    )


@cache
def _to_series(count: int) -> Floats:
    """From values at `count` Chebyshev points to coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))


def parent_child(terms: Basis) -> tuple[Translations, Translations]:
    """From children's moments to their parent's, and from its local expansion to theirs; coded by octant."""
    nodes, dimension = chebyshev.chebpts1(terms.order + 1), terms.degrees.shape[1]
    lower_half = np.triu(_to_series(len(nodes)) @ chebyshev.chebvander((nodes - 1) / 2, terms.order))
    upward = reduce(np.multiply, (lower_half[np.ix_(degrees, degrees)] for degrees in terms.degrees.T))
    zeros, octants = np.zeros(2**dimension, np.int64), np.arange(2**dimension)
    return terms.translations([upward], zeros, zeros, octants), terms.translations(
        [upward.T], zeros, zeros, octants
    )


@cache
def _offsets(dimension: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The offsets that need a matrix; and for every code its class, exchange of axes, and reflection."""
    offsets = np.array(list(product(range(-3, SPAN - 3), repeat=dimension)))
    axes = np.argsort(-np.abs(offsets), axis=1, kind="stable")
    canonical = np.take_along_axis(np.abs(offsets), axes, axis=1)
    canonical[:, 0] = np.maximum(canonical[:, 0], 2)  # boxes that touch never ask
    distinct, classes = np.unique(canonical, axis=0, return_inverse=True)
    known = list(permutations(range(dimension)))
    exchanges = np.array([known.index(tuple(row)) for row in axes])
    return distinct, classes.ravel(), exchanges, (offsets < 0) @ (1 << np.arange(dimension))


@cache
def _separating(order: int, count: int) -> Floats:
    """From f at `count` Chebyshev points to the coefficients of f((x - y) / 2) in T_b(y) T_a(x): (b a, count)."""
    nodes = chebyshev.chebpts1(count)
    values = chebyshev.chebvander((nodes[None] - nodes[:, None]) / 2, count - 1) @ _to_series(count)
    leading = _to_series(count)[: order + 1]
    return (leading @ (leading @ values).reshape(count, -1)).reshape(-1, count)


def _far_matrix(kernel: Kernel, terms: Basis, offset: Ints, half_width: float) -> Floats:
    """The coefficients [b, a] of K(x, y) in T_b(y) T_a(x), for a target box at `offset` from the source's."""
    # Chebyshev coefficients fall like ρ^-k, where ρ grows with the gap between the boxes.
    gap = float(np.linalg.norm(np.maximum(offset - 1, 0)))
    order = min(terms.order, 1 + terms.order * math.acosh(3) / math.acosh(1 + 2 * gap))
    degrees, side = terms.degrees[: terms.count(order)], int(order) + 1
    count = 2 * side + 4
    along = [2 * half_width * (shift + chebyshev.chebpts1(count)) for shift in offset]
    values = kernel.profile(np.sqrt(reduce(np.add.outer, [x * x for x in along])))
    for _ in offset:
        values = values.reshape(count, -1).T @ _separating(side - 1, count).T
    place = degrees @ (side * side) ** np.arange(len(offset))[::-1]
    return values.ravel()[side * place[:, None] + place]


@dataclass(frozen=True, eq=False)
class FarField:
    """From the moments of a box to the local expansions of the boxes that it does not touch."""

    translations: Translations
    #: (classes, source shell, target shell): the sum of the squared entries.
    energy: Floats

    @classmethod
    def of(cls, kernel: Kernel, terms: Basis, half_width: float) -> "FarField":
        distinct, *codes = _offsets(terms.degrees.shape[1])
        matrices = parallel(lambda offset: _far_matrix(kernel, terms, offset, half_width), distinct)
        energy = np.zeros((len(matrices), len(terms.shells) - 1, len(terms.shells) - 1))
        for matrix, out in zip(matrices, energy, strict=True):
            starts = terms.shells[terms.shells < len(matrix)]
            out[: len(starts), : len(starts)] = np.add.reduceat(np.add.reduceat(matrix**2, starts, 1), starts)
        return cls(terms.translations(matrices, *codes), energy)
