"""Points ranked from coarse to fine, and their nearest neighbours among the coarser ones.

No library tree answers "the k nearest of the first j points", so this is a small k-d tree whose nodes
know the lowest rank below them. Node i has the children 2i and 2i + 1; the root is 1.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints, for_loops
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.lanes import PAD, counting_routine, element
from pvrbf.runtime.threads import parallel, spans
from pvrbf.runtime.vectors import INDEX, Variable, at_most, counting, loop, when, where

_LEAF = 40
_BEGUN = 0.3
_POSITIONS = 2**14


class _Tree(NamedTuple):
    """Node i holds points[ranges[i, 0] : ranges[i, 1]], within boxes[i] (2, d)."""

    points: Floats
    ranges: Ints
    boxes: Floats


@jit
def _split(points: Floats, order: Ints, ranges: Ints, boxes: Floats, first: int, last: int) -> None:
    """Bound the nodes from first to last, and halve those that have children along their longest side."""
    dimension = points.shape[1]
    for node in range(first, last):
        start, stop = ranges[node, 0], ranges[node, 1]
        axis, longest = 0, -1.0
        for a in range(dimension):
            least, most = np.inf, -np.inf
            for i in range(start, stop):
                least, most = min(least, points[i, a]), max(most, points[i, a])
            boxes[node, 0, a], boxes[node, 1, a] = least, most
            if most - least > longest:
                axis, longest = a, most - least
        if 2 * node >= len(ranges):
            continue
        middle, low, high = (start + stop) // 2, start, stop - 1
        while low < high:  # quickselect
            a, b, c = points[low, axis], points[middle, axis], points[high, axis]
            pivot, i, j = max(min(a, b), min(max(a, b), c)), low, high
            while i <= j:
                while points[i, axis] < pivot:
                    i += 1
                while points[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    order[i], order[j] = order[j], order[i]
                    for k in range(dimension):
                        points[i, k], points[j, k] = points[j, k], points[i, k]
                    i, j = i + 1, j - 1
            low, high = (i if j < middle else low), (j if middle < i else high)
        ranges[2 * node, 0], ranges[2 * node, 1] = start, middle
        ranges[2 * node + 1, 0], ranges[2 * node + 1, 1] = middle, stop


def _build(points: Floats) -> tuple[_Tree, Ints]:
    depth = max(0, int(np.ceil(np.log2(len(points) / _LEAF))))
    tree = _Tree(
        np.array(points, float, order="C"),
        np.zeros((2 << depth, 2), np.int64),
        np.zeros((2 << depth, 2, points.shape[1])),
    )
    order = np.arange(len(points))
    tree.ranges[1] = 0, len(points)
    for level in range(depth + 1):
        nodes = [
            (2**level + s.start, 2**level + s.stop) for s in spans(2**level, 2**level * 3e4 / len(points))
        ]
        parallel(lambda span: _split(tree.points, order, tree.ranges, tree.boxes, *span), nodes)
    return tree, order


def spatial_order(points: Floats) -> Ints:
    """An order in which consecutive points are near each other."""
    return _build(points)[1]


@inline
def _to_box(boxes: Floats, node: int, queries: Floats, query: int) -> float:
    dimension, square = queries.shape[1], 0.0
    for a in range(dimension):
        x, low = element(queries, query * dimension + a), 2 * node * dimension + a
        gap = max(element(boxes, low) - x, x - element(boxes, low + dimension), 0.0)
        square += gap * gap
    return square


@inline
def _to_point(points: Floats, point: int, queries: Floats, query: int) -> float:
    dimension, square = queries.shape[1], 0.0
    for a in range(dimension):
        gap = element(points, point * dimension + a) - element(queries, query * dimension + a)
        square += gap * gap
    return square


@inline
def _cover(tree: _Tree, point: int, square_radius: float, gaps: Floats, stack: Ints) -> None:
    """Lower the squared distance to the chosen points, for all within the radius of a new one."""
    points, ranges, boxes = tree
    stack[0], size = 1, 1
    while size:
        size -= 1
        node = stack[size]
        if _to_box(boxes, node, points, point) >= square_radius:
            continue
        if 2 * node < len(ranges):
            stack[size], stack[size + 1] = 2 * node, 2 * node + 1
            size += 2
        else:
            for i in range(ranges[node, 0], ranges[node, 1]):
                square, gap = _to_point(points, i, points, point), gaps[np.uint64(i)]
                gaps[np.uint64(i)] = square if square < gap else gap


@jit
def _thin(tree: _Tree, square_radius: float, gaps: Floats, ranks: Ints, count: int, span: Ints) -> int:
    """Rank the points of a span that are at least the radius from all ranked ones. Returns the new count."""
    stack = np.empty(128, np.int64)
    for point in range(span[0], span[1]):
        if ranks[point] < 0 and not gaps[point] < square_radius:  # NaN: taken in any case
            ranks[point], count = count, count + 1
            _cover(tree, point, square_radius, gaps, stack)
    return count


@jit
def _sort_leaves(tree: _Tree, ranks: Ints, lowest: Ints) -> None:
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
def _nearest(tree: _Tree, ranks: Ints, lowest: Ints, queries: Floats, limits: Ints, out: Ints) -> None:
    """out[q] (k,) gets the ranks below limits[q] that are nearest to queries[q], nearest first; then -1.

    The tree's points are (d, n + PAD) here. Consecutive queries are alike, so each first tries a radius a
    little wider than the last one needed.
    """
    points, ranges, boxes = tree
    k, guess, query = out.shape[1], np.inf, 0
    room = 2 * k + 2 * _LEAF + 2 * PAD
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
                    _to_box(boxes, 2 * node, queries, query),
                    _to_box(boxes, 2 * node + 1, queries, query),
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


@dataclass(frozen=True, eq=False)
class RankedPoints:
    """points[order] runs from coarse to fine: every prefix covers the data about evenly.

    Each pass keeps a subset that is r-separated, greedily, and then shrinks r by √2. Repeats come last.
    """

    order: Ints
    #: How many points each pass ended with.
    levels: Ints
    _tree: _Tree
    _ranks: Ints
    _lowest: Ints

    @classmethod
    def of(cls, points: Floats, first: Ints | None = None, strict: bool = True) -> "RankedPoints":
        """Rank finite points (n, d), beginning with the indices `first`.

        Unless `strict`, a leaf of the tree that is well under way gives all its other points to the next
        pass. That spares the last passes, whose few points are too far apart to share their neighbours.
        """
        tree, spatial = _build(points)
        position = np.empty_like(spatial)
        position[spatial] = np.arange(len(points))
        ranks, gaps = np.full(len(points), -1, np.int32), np.full(len(points), np.inf)
        count, levels = 0, []
        square = float(np.sum(np.ptp(tree.boxes[1], axis=0) ** 2))
        for point in position[first] if first is not None else ():
            gaps[point] = np.inf
            count = _thin(tree, square, gaps, ranks, count, np.array([point, point + 1]))
        while count < len(points):
            square = min(square / 2, np.max(gaps, where=ranks < 0, initial=0))
            if not strict:
                starts, stops = tree.ranges[len(tree.ranges) // 2 :].T
                begun = np.add.reduceat(ranks >= 0, starts, dtype=np.int32) > _BEGUN * (stops - starts)
                gaps[np.repeat(begun, stops - starts)] = np.nan
            for span in spans(len(points), 500_000):
                count = _thin(tree, square, gaps, ranks, count, np.array([span.start, span.stop]))
            levels.append(count)
        order = np.empty_like(spatial)
        order[ranks] = spatial
        lowest = np.zeros(len(tree.ranges), np.int32)
        _sort_leaves(tree, ranks, lowest)
        across = tree._replace(points=np.pad(np.ascontiguousarray(tree.points.T), [(0, 0), (0, PAD)]))
        return cls(order, np.array(levels or [count]), across, np.pad(ranks, (0, PAD)), lowest)

    def nearest(self, queries: Floats, count: int, limits: Ints | int) -> Ints:
        """For each query the `count` nearest ranks below its limit, padded with -1: (m, count)."""
        out = np.empty((len(queries), count), np.int32)
        each = np.array(np.broadcast_to(limits, len(queries)), np.int64)
        _nearest(self._tree, self._ranks, self._lowest, for_loops(queries), each, out)
        return out
