"""Segments in the plane or triangles in space, in a tree of boxes: what a path hits, and what lies near."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints, for_loops
from pvrbf.runtime.threads import parallel, spans

#: The places that one thread takes at a time.
TASK = 20_000
_LEAF = 4


class Tree(NamedTuple):
    """Node i has the children 2 i and 2 i + 1. The root is node 1, and the second half are leaves."""

    #: (e, d, d): the elements in the tree's order.
    corners: Floats
    #: (nodes, 2): where each node's elements begin and end.
    ranges: Ints
    #: (nodes, 2, d): their least and greatest coordinates.
    boxes: Floats


@dataclass(frozen=True, eq=False)
class Walls:
    #: (e, d, d).
    corners: Floats

    def __len__(self) -> int:
        return len(self.corners)

    @cached_property
    def order(self) -> Ints:
        """The elements as the tree lists them."""
        if not len(self):
            return np.zeros(0, np.int64)
        return KDTree(self.corners.mean(axis=1), leafsize=_LEAF // 2).indices

    @cached_property
    def tree(self) -> Tree:
        corners, cuts = for_loops(self.corners[self.order]), [np.array([0, len(self)])]
        while np.diff(cuts[-1]).max() > _LEAF:
            cuts.append(np.sort(np.r_[cuts[-1], (cuts[-1][:-1] + cuts[-1][1:]) // 2]))
        cuts.insert(0, cuts[0])  # there is no node 0
        low, high = corners.min(axis=1), corners.max(axis=1)
        boxes = [
            np.stack([np.minimum.reduceat(low, cut[:-1]), np.maximum.reduceat(high, cut[:-1])], axis=1)
            for cut in cuts
        ]
        ranges = np.vstack([np.column_stack([cut[:-1], cut[1:]]) for cut in cuts])
        return Tree(corners, ranges, np.concatenate(boxes))

    def first_hit(self, starts: Floats, ends: Floats) -> tuple[Ints, Floats]:
        """The first element on each straight path (m, d), or -1; and the share of the path before it."""
        from pvrbf.geometry.barriers.wall_loops import find_hits

        hits, shares = np.full(len(starts), -1), np.ones(len(starts))
        if len(self):
            starts, steps, tree = for_loops(starts), for_loops(ends - starts), self.tree
            parallel(
                lambda s: find_hits(*tree, starts[s], steps[s], hits[s], shares[s]), spans(len(hits), TASK)
            )
            hits[hits >= 0] = self.order[hits[hits >= 0]]
        return hits, shares

    def nearest(self, places: Floats, reach: float = np.inf) -> tuple[Floats, Floats]:
        """The distance from each place (m, d) to the walls, or `reach` if that is less; and the foot."""
        from pvrbf.geometry.barriers.wall_loops import find_nearest

        squares, feet = np.full(len(places), reach**2), np.array(places, float, order="C")
        if len(self):
            places, tree = for_loops(places), self.tree
            parallel(lambda s: find_nearest(*tree, places[s], squares[s], feet[s]), spans(len(feet), TASK))
        return np.where(squares < reach**2, np.sqrt(squares), reach), feet

    def neighbours(self, gap: float) -> Ints:
        """Pairs (p, 2) of elements whose boxes come within `gap` of each other."""
        from pvrbf.geometry.barriers.wall_loops import find_neighbours

        pairs = np.empty((4 * len(self), 2), np.int64)
        while (count := find_neighbours(*self.tree, gap, pairs)) > len(pairs):
            pairs = np.empty((count, 2), np.int64)
        return self.order[pairs[:count]]


def cross(left: Floats, right: Floats) -> Floats:
    """The cross product of vectors (..., 2) in the plane."""
    return left[..., 0] * right[..., 1] - left[..., 1] * right[..., 0]
