"""Chebyshev expansions in boxes, and the form of the translations between them.

An expansion holds the products T_α of Chebyshev polynomials with |α|₂ ≤ order, sorted by |α|₂, since the
coefficients of a smooth radial kernel fall with that norm. Terms of equal norm form a shell. So a lower
order is a leading part of a higher one, a reflection of the box changes signs, and an exchange of axes
permutes terms within shells: of the 316 offsets between boxes in 3-D only 16 need a matrix.
"""

from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.lanes import PAD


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
    #: The lengths of the rows of `orders` and `signs`.
    terms: int
    width: int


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
        self, flat: Floats, sizes: Ints, classes: Ints, exchanges: Ints, flips: Ints
    ) -> Translations:
        dimension = self.degrees.shape[1]
        position = np.zeros((self.order + 1,) * dimension, np.int64)
        position[tuple(self.degrees.T)] = np.arange(len(self.degrees))
        orders = np.array(
            [position[tuple(self.degrees.T[list(axes)])] for axes in permutations(range(dimension))]
        )
        bits = (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1
        starts = np.cumsum(sizes**2) - sizes**2
        signs = np.pad((-1.0) ** (bits @ self.degrees.T), [(0, 0), (0, self.width - len(self.degrees))])
        keys = classes * len(orders) + exchanges
        groups = np.r_[0, np.cumsum(np.unique(keys, return_counts=True)[1])]
        codes = np.argsort(keys, kind="stable")
        return Translations(
            flat,
            starts,
            sizes,
            classes,
            exchanges,
            flips,
            orders,
            signs,
            codes,
            groups,
            len(self.degrees),
            self.width,
        )


@cache
def basis(dimension: int, order: int) -> Basis:
    degrees = np.array(list(product(range(order + 1), repeat=dimension)))
    norms = (degrees**2).sum(axis=1)
    chosen = np.argsort(norms, kind="stable")[: np.count_nonzero(norms <= order**2)]
    return Basis(
        order, degrees[chosen], np.r_[np.flatnonzero(np.diff(norms[chosen], prepend=-1)), len(chosen)]
    )


@cache
def to_series(count: int) -> Floats:
    """From values at `count` Chebyshev points to coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))


@lru_cache(6)
def parent_child(terms: Basis) -> tuple[Translations, Translations]:
    """From children's moments to their parent's, and from its local expansion to theirs; coded by octant."""
    nodes, dimension = chebyshev.chebpts1(terms.order + 1), terms.degrees.shape[1]
    lower_half = np.triu(to_series(len(nodes)) @ chebyshev.chebvander((nodes - 1) / 2, terms.order))
    upward = reduce(np.multiply, (lower_half[degrees].take(degrees, axis=1) for degrees in terms.degrees.T))
    zeros, octants = np.zeros(2**dimension, np.int64), np.arange(2**dimension)
    codes = np.array([len(upward)]), zeros, zeros, octants
    return terms.translations(upward.ravel(), *codes), terms.translations(upward.T.ravel(), *codes)
