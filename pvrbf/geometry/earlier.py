"""The nearest points among those ranked below a limit.

No library tree answers "the k nearest of the first j points", so the nodes of this one know the lowest rank
below them.
"""

from typing import Any, NamedTuple

import numpy as np

from pvrbf.geometry.kd_tree import LEAF, KdTree, to_box
from pvrbf.runtime.arrays import Floats, Ints, for_loops
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, counting_routine
from pvrbf.runtime.vectors import INDEX, Variable, at_most, counting, loop, when, where

_POSITIONS = 2**14


@jit
def _sort_leaves(tree: KdTree, ranks: Ints, lowest: Ints) -> None:
    """Order each leaf by rank, and give every node its lowest rank."""
    points, ranges, _ = tree
    for node in range(len(ranges) - 1, 0, -1):
        if 2 * node < len(ranges):
            lowest[node] = min(lowest[2 * node], lowest[2 * node + 1])
            continue
        for i in range(ranges[node, 0] + 1, ranges[node, 1]):
            while i > ranges[node, 0] and ranks[i] < ranks[i - 1]:
                ranks[i], ranks[i - 1] = ranks[i - 1], ranks[i]
                for a in range(points.shape[1]):
                    points[i, a], points[i - 1, a] = points[i - 1, a], points[i, a]
                i -= 1
        lowest[node] = ranks[ranges[node, 0]]


@counting_routine
def _add_candidates(
    leaves: Any, stride: Any, start: Any, stop: Any, limit: Any, queries: Any, dimension: Any, query: Any,
    worst: Any, candidates: Any, count: Any,
) -> Any:  # fmt: skip
    """Append a leaf's points below the limit and nearer than `worst`, without a branch for each."""
    (coordinates, ranks), (squares, found), count, lanes = leaves, candidates, Variable(count), 8
    for i in loop(start, stop, lanes):
        with when(ranks[i].to(INDEX) < limit):
            square, rank = Variable(coordinates.zeros(lanes)), ranks.load(i, lanes)
            for axis in loop(0, dimension):
                gap = coordinates.load(axis * stride + i, lanes) - queries[query * dimension + axis]
                square += gap * gap
            wanted = ((square < worst) & (rank < limit) & (counting(lanes, i) < stop)).to(rank.kind)
            for lane in range(lanes):
                squares[count], found[count] = square[lane], rank[lane]
                count += wanted[lane]
    return count


@counting_routine
def _keep_nearest(candidates: Any, count: Any, k: Any, keys: Any, spare: Any) -> Any:
    """Sort the k nearest candidates to the front. Each goes to the place that the nearer ones count up to.

    That is more comparisons than a sort makes, but they fill the lanes and none is a branch.
    """
    lanes = 16
    for i in loop(0, count, lanes):
        # The position takes the place of the last few bits, so that no two keys are equal.
        bits = candidates[0].load(i, lanes).view(INDEX)
        keys[i] = (bits & -_POSITIONS) | counting(lanes, i)
        for new, old in zip(candidates, spare, strict=True):
            old[i] = new.load(i, lanes)
    for i in loop(0, count, lanes):
        own, nearer = keys.load(i, lanes), Variable(keys.zeros(lanes))
        for j in loop(0, count):
            nearer += where(own > keys[j], own.like(1), 0)
        keys[count + lanes + i] = nearer
    for i in loop(0, count):
        for new, old in zip(candidates, spare, strict=True):
            new[keys[count + lanes + i]] = old[i]
    return at_most(count, k)


@jit
def _nearest(tree: KdTree, ranks: Ints, lowest: Ints, queries: Floats, limits: Ints, out: Ints) -> None:
    """out[q] (k,) gets the ranks below limits[q] that are nearest to queries[q], nearest first; then -1.

    The tree's points are (d, n + PAD) here. Consecutive queries are alike, so each first tries a radius a
    little wider than the last one needed.
    """
    points, ranges, boxes = tree
    k, guess, query = out.shape[1], np.inf, 0
    room = 2 * k + 2 * LEAF + 2 * PAD
    candidates, spare = (np.zeros(room), np.zeros(room, np.int64)), (np.zeros(room), np.zeros(room, np.int64))
    keys, stack, bounds = np.zeros(2 * room, np.int64), np.zeros(128, np.int64), np.zeros(128)
    while query < len(queries):
        limit, found, worst = limits[query], 0, guess
        stack[0], bounds[0], size = 1, 0.0, 1
        while size:
            size -= 1
            node, bound = stack[np.uint64(size)], bounds[np.uint64(size)]
            while bound < worst and lowest[np.uint64(node)] < limit and 2 * node < len(ranges):
                left, right = (
                    to_box(boxes, 2 * node, queries, query),
                    to_box(boxes, 2 * node + 1, queries, query),
                )
                node, bound = 2 * node + (right < left), min(left, right)
                stack[np.uint64(size)], bounds[np.uint64(size)] = node ^ 1, max(left, right)
                size += max(left, right) < worst
            if bound < worst and 2 * node >= len(ranges):
                found = _add_candidates(
                    (points, ranks), points.shape[1], ranges[node, 0], ranges[node, 1], limit,
                    queries, len(points), query, worst, candidates, found,
                )  # fmt: skip
            if found >= (2 * k if worst < np.inf else k) or (not size and found):
                found = _keep_nearest(candidates, found, k, keys, spare)
                worst = candidates[0][k - 1] if found == k else worst
        if found < k and guess < np.inf:
            guess = np.inf
            continue
        for at in range(k):
            out[query, at] = candidates[1][at] if at < found else -1
        guess, query = worst * (1 + 2.5 / np.sqrt(k)), query + 1


class EarlierSearch(NamedTuple):
    """A tree whose points are stored by axis, with their ranks and the lowest rank of each node."""

    tree: KdTree
    ranks: Ints
    lowest: Ints

    @classmethod
    def of(cls, tree: KdTree, ranks: Ints) -> "EarlierSearch":
        """From a tree and the ranks of its points, both of which it reorders."""
        lowest = np.zeros(len(tree.ranges), np.int32)
        _sort_leaves(tree, ranks, lowest)
        by_axis = np.zeros((tree.points.shape[1], len(ranks) + PAD))
        by_axis[:, :-PAD] = tree.points.T
        return cls(KdTree(by_axis, tree.ranges, tree.boxes), np.pad(ranks, (0, PAD)), lowest)

    def nearest(self, queries: Floats, count: int, limits: Ints) -> Ints:
        out = np.empty((len(queries), count), np.int32)
        _nearest(*self, for_loops(queries), limits, out)
        return out
