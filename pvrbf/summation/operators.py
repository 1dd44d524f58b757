"""Chebyshev expansions in boxes, and their symmetries.

An expansion holds the products T_α of Chebyshev polynomials with |α|₂ ≤ order, sorted by |α|₂, since the
coefficients of a smooth radial kernel fall with that norm. Terms of equal norm form a shell. So a lower
order is a leading part of a higher one, a reflection of the box changes signs, and an exchange of axes
permutes terms within shells: of the 316 offsets between boxes in 3-D only 16 need a matrix.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.lanes import PAD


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

    @cached_property
    def exchanged(self) -> Ints:
        """(d!, width): where each term goes under each exchange of the axes. The padding goes to term 0."""
        dimension = self.degrees.shape[1]
        position = np.zeros((self.order + 1,) * dimension, np.int64)
        position[tuple(self.degrees.T)] = np.arange(len(self.degrees))
        places = [position[tuple(self.degrees.T[list(axes)])] for axes in permutations(range(dimension))]
        return np.pad(places, [(0, 0), (0, self.width - len(self.degrees))])

    @cached_property
    def signs(self) -> Floats:
        """(2^d + 1, width): each term's sign, where the axes of the set bits are reflected; then zeros."""
        dimension = self.degrees.shape[1]
        bits = (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1
        return np.pad(1.0 - 2 * (bits @ self.degrees.T & 1), [(0, 1), (0, self.width - len(self.degrees))])

    @cached_property
    def shell_of(self) -> Ints:
        return np.repeat(np.arange(len(self.shells) - 1), np.diff(self.shells))

    @cached_property
    def norms(self) -> Floats:
        """Of each shell."""
        return np.linalg.norm(self.degrees[self.shells[:-1]], axis=1)


@cache
def basis(dimension: int, order: int) -> Basis:
    degrees = np.indices((order + 1,) * dimension).reshape(dimension, -1).T
    norms = (degrees**2).sum(axis=1)
    chosen = np.argsort(norms, kind="stable")[: np.count_nonzero(norms <= order**2)]
    return Basis(
        order, degrees[chosen], np.r_[np.flatnonzero(np.diff(norms[chosen], prepend=-1)), len(chosen)]
    )


@cache
def to_series(count: int) -> Floats:
    """From values at `count` Chebyshev points to coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
