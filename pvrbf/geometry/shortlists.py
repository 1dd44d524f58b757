"""Nearest neighbours within many subsets of one set of points, without a search for each subset."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints

# One bit of a word for each place on a list.
_LENGTH = 32


@dataclass(frozen=True, eq=False)
class Shortlists:
    """For each target its nearest points (32, m), nearest first. The first places lie together in memory."""

    targets: Floats
    nearest: NDArray[np.unsignedinteger]
    distances: Floats
    #: (n, m): the bit of a point's place on a target's list, or 0. And (m,) the bits of all points.
    bits: NDArray[np.uint32]
    filled: NDArray[np.uint32]

    @classmethod
    def of(cls, points: Floats, targets: Floats) -> "Shortlists":
        places = np.arange(min(_LENGTH, len(points)), dtype=np.uint32)
        distances, nearest = (table.T for table in KDTree(points).query(targets, places + 1))
        bits = np.zeros((len(points), len(targets)), np.uint32)
        bits[nearest, np.arange(len(targets))] = 1 << places[:, None]
        nearest = np.ascontiguousarray(nearest, np.min_scalar_type(len(points)))
        return cls(targets, nearest, np.ascontiguousarray(distances), bits, np.bitwise_or.reduce(bits))

    def query(self, members: Ints, tree: KDTree, chosen: Ints, k: int) -> tuple[Floats, Ints]:
        """``tree.query(targets[chosen], k)``, transposed, for the tree of the distinct points[members]."""
        if k * len(self.bits) > _LENGTH * len(members):  # most lists would hold too few of them
            return tuple(table.T for table in tree.query(self.targets[chosen], range(1, k + 1)))
        position = np.full(len(self.bits), -1)
        position[members] = np.arange(len(members))
        # A list's members are the set bits of a word. Each turn takes the lowest of them off.
        left = np.empty((k + 1, len(chosen)), np.uint32)
        left[0] = self._words(position >= 0).take(chosen)
        for word, rest in pairwise(left):
            np.bitwise_and(word, word - 1, out=rest)
        places = np.multiply(np.bitwise_count((left[:-1] ^ left[1:]) - 1), len(self.targets), dtype=np.intp)
        places += chosen
        distances = self.distances.take(places, mode="clip")
        found = position.take(self.nearest.take(places, mode="clip"), mode="clip")
        if len(short := np.flatnonzero(left[k - 1] == 0)):
            distances.T[short], found.T[short] = tree.query(self.targets[chosen[short]], range(1, k + 1))
        return distances, found

    def _words(self, is_member: NDArray[np.bool_]) -> NDArray[np.uint32]:
        """The members' bits (m,), from them or from the others, whichever are fewer."""
        if 2 * np.count_nonzero(is_member) < len(is_member):
            return np.bitwise_or.reduce(self.bits[is_member])
        return self.filled ^ np.bitwise_or.reduce(self.bits[~is_member])
