"""The nearest points among those ranked below a limit.

No library tree answers "the k nearest of the first j points", so the nodes of this one know the lowest rank
below them. A candidate is one whole number, its key: the bits of its squared distance, with its rank in place
of the last few. So of two points that are equally far, to about ten digits, the coarser one comes first.
"""

from typing import Any, NamedTuple

import numpy as np

from pvrbf.geometry.kd_tree import KdTree, between_boxes
from pvrbf.runtime.arrays import Floats, Ints, for_loops
from pvrbf.runtime.compiler import inline, jit, leaf
from pvrbf.runtime.lanes import PAD, counting_routine, real_routine, routine
from pvrbf.runtime.vectors import (
    DOUBLE,
    INDEX,
    LANE,
    Variable,
    at_least,
    at_most,
    counting,
    lane_bits,
    loop,
    where,
)

_LANES, _PIECE, _NO_KEY = 8, 96, 2**63 - 1
# Consecutive queries share one walk, while their box's squared diagonal is within this many squared radii.
_MOST_SHARING, _SPREAD = 32, 8.0
# Row m lists the set bits of m, and holds their number at `_LANES`.
_BITS = np.arange(2**_LANES)[:, None] >> np.arange(2 * _LANES) & 1
_SET_BITS = np.argsort(-_BITS, kind="stable").astype(np.int32)
_SET_BITS[:, _LANES] = _BITS.sum(axis=1)


class EarlierSearch(NamedTuple):
    """A tree whose points are stored by axis, with their ranks and the lowest rank of each node."""

    tree: KdTree
    ranks: Ints
    lowest: Ints
    #: Where in the tree each rank is.
    places: Ints

    @classmethod
    def of(cls, tree: KdTree, ranks: Ints) -> "EarlierSearch":
        """From a tree and the ranks of its points, which are a permutation."""
        lowest, places = np.zeros(len(tree.ranges), np.int32), np.empty(len(ranks), np.int32)
        first = len(lowest) // 2
        lowest[first:] = np.minimum.reduceat(ranks, tree.ranges[first:, 0])
        places[ranks] = np.arange(len(ranks))
        while first := first // 2:
            lowest[first : 2 * first] = np.minimum(*lowest[2 * first : 4 * first].reshape(-1, 2).T)
        by_axis = np.zeros((tree.points.shape[1], len(ranks) + PAD))
        by_axis[:, :-PAD] = tree.points.T
        padded = np.pad(ranks.astype(np.int32, copy=False), (0, PAD))
        return cls(KdTree(by_axis, tree.ranges, tree.boxes), padded, lowest, places)

    def nearest(self, queries: Floats, count: int, limits: Ints) -> Ints:
        """For each query the `count` nearest ranks below its limit, nearest first; then -1."""
        out, dimension, room = np.empty((len(queries), count), np.int32), queries.shape[1], 40 * count + 200
        flat = KdTree(np.zeros((dimension, room + PAD)), np.zeros((2, 2), np.int64), self.tree.boxes)
        pool = EarlierSearch(flat, np.zeros(room + PAD, np.int32), np.zeros(2, np.int32), self.places)
        keys = np.zeros(2 * (room + _PIECE + PAD), np.int64)
        work = _Work(
            (1 << len(self.places).bit_length()) - 1, _SET_BITS, np.zeros((2, dimension)), keys, keys.copy(),
            np.zeros(_PIECE + PAD, np.int32), np.zeros(128, np.int64), np.zeros(128, np.int64),
        )  # fmt: skip
        _nearest(self, pool, for_loops(queries), limits, work, out)
        return out


class _Work(NamedTuple):
    #: The bits of a key that hold the rank.
    mask: int
    set_bits: Ints
    #: (2, d): what distances are measured from.
    box: Floats
    keys: Ints
    spare: Ints
    positions: Ints
    stack: Ints
    bounds: Ints


@counting_routine
def _key(square: Any, rank: Any, mask: Any) -> Any:
    return (square.view(INDEX) & ~mask) | rank


@real_routine
def _square(key: Any) -> Any:
    return key.view(DOUBLE)


@counting_routine
def _add_candidates(
    points: Any, shape: Any, ranks: Any, start: Any, stop: Any, limit: Any, worst: Any, work: Any, count: Any
) -> Any:
    """Append the keys below `worst` of some points that rank below the limit, without a branch for each."""
    (dimension, stride), (mask, set_bits, box, keys, spare, positions, _, _) = shape, work
    added = Variable(count.like(0))
    for i in loop(0, stop - start, _LANES):
        square, rank = Variable(points.zeros(_LANES)), ranks.load(start + i, _LANES)
        for axis in loop(0, dimension):
            x = points.load(axis * stride + start + i, _LANES)
            gap = x - at_most(at_least(x, box[axis]), box[dimension + axis])
            square += gap * gap
        key = _key(square, rank, mask)
        wanted = (key < worst) & (rank < limit) & (counting(_LANES, i) < stop - start)
        row = set_bits + lane_bits(wanted) * (2 * _LANES)
        spare[i], positions[added] = key, row.load(0, _LANES) + i.to(LANE)
        added += row[_LANES]
    for i in loop(0, added):
        keys[count + i] = spare[positions[i]]
    return count + added


@routine
def _sort(work: Any, count: Any) -> None:
    """Each key goes to the place that the lower ones count up to.

    That is more comparisons than a sort makes, but they fill the lanes and none is a branch.
    """
    keys, spare = work[3:5]
    for i in loop(0, count, PAD):
        own, lower = keys.load(i, PAD), Variable(keys.zeros(PAD))
        for j in loop(0, count):
            lower += where(own > keys[j], own.like(1), 0)
        spare[i], spare[count + PAD + i] = own, lower
    for i in loop(0, count):
        keys[spare[count + PAD + i]] = spare[i]


@inline
def _least_key(search: EarlierSearch, node: int, limit: int, work: _Work) -> int:
    lowest = search.lowest[np.uint64(node)]
    key = _key(between_boxes(search.tree.boxes, node, work.box, 0, 1), lowest, work.mask)
    return key if lowest < limit else _NO_KEY


@leaf
def _walk(search: EarlierSearch, limit: int, radius: float, k: int, room: int, work: _Work) -> int:
    """Sort into `work.keys` the k points nearest to its box, of those below the limit and a squared radius.

    Returns their number. With k = 0 it takes them all, unsorted, and stops once they are more than `room`.
    """
    (points, ranges, _), stack, bounds = search.tree, work.stack, work.bounds
    stack[0], bounds[0], size, found = 1, 0, 1, 0
    worst, enough = _key(radius, 0, work.mask), 2 * k + _LANES if radius < np.inf else k
    while size and found <= room:
        size -= 1
        node, bound = stack[np.uint64(size)], bounds[np.uint64(size)]
        while bound < worst and 2 * node < len(ranges):
            left = _least_key(search, 2 * node, limit, work)
            right = _least_key(search, 2 * node + 1, limit, work)
            node, bound = 2 * node + (right < left), min(left, right)
            stack[np.uint64(size)], bounds[np.uint64(size)] = node ^ 1, max(left, right)
            size += max(left, right) < worst
        start, end = ranges[node, 0], ranges[node, 1]
        while bound < worst and start < end:
            span = start, min(start + _PIECE, end)
            found = _add_candidates(points, points.shape, search.ranks, *span, limit, worst, work, found)
            start += _PIECE
            if k and found >= enough:
                _sort(work, found)
                worst, found, enough = work.keys[k - 1], k, 2 * k + _LANES
    _sort(work, found if k else 0)
    return min(found, k) if k else found


@leaf
def _share(
    search: EarlierSearch, pool: EarlierSearch, queries: Floats, limits: Ints, first: int, radius: float,
    work: _Work,
) -> tuple[int, bool]:  # fmt: skip
    """Fill the pool with all points within a squared radius of the next queries, if there are enough of them.

    Returns where those queries end, and whether the pool serves.
    """
    box, last, limit, room = work.box, first, np.int64(0), len(pool.ranks) - PAD
    for axis in range(box.shape[1]):
        box[0, axis] = box[1, axis] = queries[first, axis]
    while last < min(len(queries), first + _MOST_SHARING):
        diagonal = 0.0
        for axis in range(box.shape[1]):
            diagonal += (max(box[1, axis], queries[last, axis]) - min(box[0, axis], queries[last, axis])) ** 2
        if last > first and not diagonal < _SPREAD * radius < np.inf:
            break
        for axis in range(box.shape[1]):
            box[0, axis], box[1, axis] = (
                min(box[0, axis], queries[last, axis]),
                max(box[1, axis], queries[last, axis]),
            )
        last, limit = last + 1, max(limit, limits[last])
    size = _walk(search, limit, radius, 0, room, work) if last - first > 2 else room + 1
    for i in range(size if size <= room else 0):
        pool.ranks[i] = rank = work.keys[i] & work.mask
        for axis in range(box.shape[1]):
            pool.tree.points[axis, i] = search.tree.points[axis, search.places[rank]]
    pool.tree.ranges[1, 1] = size
    return last, size <= room


@leaf
def _search(
    search: EarlierSearch, pool: EarlierSearch, queries: Floats, limits: Ints, work: _Work, out: Ints
) -> None:
    """Consecutive queries are alike, so each first tries a little more than the radius of the last ones."""
    k, first, typical = out.shape[1], 0, np.inf
    slack = 1 + 1.5 / np.sqrt(k)
    while first < len(queries):
        widest = typical * slack * slack
        last, pooled = _share(search, pool, queries, limits, first, widest, work)
        for query in range(first, last):
            for axis in range(queries.shape[1]):
                work.box[0, axis] = work.box[1, axis] = queries[query, axis]
            found = 0
            for attempt in range(0 if pooled else 1, 3):
                radius = np.inf if attempt == 2 else widest if attempt else min(widest, typical * slack)
                among = pool if pooled and attempt < 2 else search
                found = _walk(among, limits[query], radius, k, len(work.keys), work)
                if found == k or radius == np.inf:
                    break
            for at in range(k):
                out[query, at] = work.keys[at] & work.mask if at < found else -1
            reach = _square(work.keys[k - 1] & ~work.mask) if found == k else np.inf
            typical = reach if reach > widest or typical > 4 * reach else (typical + reach) / 2
        first = last


@jit
def _nearest(
    search: EarlierSearch, pool: EarlierSearch, queries: Floats, limits: Ints, work: _Work, out: Ints
) -> None:
    """The work is in a `leaf`, so that choosing between the two searches counts no references."""
    _search(search, pool, queries, limits, work, out)
