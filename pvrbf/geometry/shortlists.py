"""Nearest neighbours within many subsets of one set of points, without a search for each subset."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints

# One bit for each place on a list.
_LENGTH, _BITS = 32, np.dtype("<u4")


@dataclass(frozen=True, eq=False)
class Shortlists:
    """For each target its nearest points (m, 32), nearest first. `count` stands for a missing one."""

    targets: Floats
    count: int
    nearest: Ints
    distances: Floats

    @classmethod
    def of(cls, points: Floats, targets: Floats) -> "Shortlists":
        distances, nearest = KDTree(points).query(targets, _LENGTH)
        return cls(targets, len(points), nearest, distances)

    def query(self, members: Ints, tree: KDTree, chosen: Ints, k: int) -> tuple[Floats, Ints]:
        """``tree.query(targets[chosen], k)``, transposed, for the tree of the distinct points[members]."""
        position = np.full(self.count + 1, -1)
        position[members] = np.arange(len(members))
        lists = self.nearest if len(chosen) == len(self.nearest) else self.nearest.take(chosen, axis=0)
        # A list's members are the set bits of a word. Each turn takes the lowest of them off.
        left = np.packbits((position >= 0).take(lists), bitorder="little").view(_BITS)
        places = np.empty((k, len(chosen)), np.intp)
        for turn in range(k):
            lowest = left & -left
            places[turn], left = np.bitwise_count(lowest - 1), left ^ lowest
        places += _LENGTH * chosen
        distances = self.distances.take(places, mode="clip")
        found = position.take(self.nearest.take(places, mode="clip"))
        if len(short := np.flatnonzero(lowest == 0)):
            distances.T[short], found.T[short] = tree.query(self.targets[chosen[short]], range(1, k + 1))
        return distances, found
