"""Points ranked from coarse to fine, and their nearest neighbours among the coarser ones."""

from dataclasses import dataclass

import numpy as np

from pvrbf.geometry.earlier import EarlierSearch
from pvrbf.geometry.kd_tree import KdTree, between_boxes, build_tree
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.lanes import element
from pvrbf.runtime.threads import spans

_BEGUN = 0.3
# Fewer points than this do not repay a tree of their own.
_SMALLEST_TREE = 200


def spatial_order(points: Floats) -> Ints:
    """An order in which consecutive points are near each other."""
    return build_tree(points)[1]


@inline
def _to_point(points: Floats, point: int, queries: Floats, query: int) -> float:
    dimension, square = queries.shape[1], 0.0
    for a in range(dimension):
        gap = element(points, point * dimension + a) - element(queries, query * dimension + a)
        square += gap * gap
    return square


@inline
def _cover(tree: KdTree, point: int, square_radius: float, gaps: Floats, stack: Ints) -> None:
    """Lower the squared distance to the chosen points, for all within the radius of a new one."""
    points, ranges, boxes = tree
    stack[0], size = 1, 1
    while size:
        size -= 1
        node = stack[size]
        if between_boxes(boxes, node, points, point, point) >= square_radius:
            continue
        if 2 * node < len(ranges):
            stack[size], stack[size + 1] = 2 * node, 2 * node + 1
            size += 2
        else:
            for i in range(ranges[node, 0], ranges[node, 1]):
                square, gap = _to_point(points, i, points, point), gaps[np.uint64(i)]
                gaps[np.uint64(i)] = square if square < gap else gap


@jit
def _thin(tree: KdTree, square_radius: float, gaps: Floats, ranks: Ints, count: int, span: Ints) -> int:
    """Rank the points of a span that are at least the radius from all ranked ones. Returns the new count.

    A gap of NaN marks a point that is taken in any case. It keeps no others away.
    """
    stack = np.empty(128, np.int64)
    for point in range(span[0], span[1]):
        if ranks[point] < 0 and not gaps[point] < square_radius:
            ranks[point], count = count, count + 1
            if not np.isnan(gaps[point]):
                _cover(tree, point, square_radius, gaps, stack)
    return count


@dataclass(frozen=True, eq=False)
class RankedPoints:
    """points[order] runs from coarse to fine: every prefix covers the data about evenly.

    Each pass keeps a subset that is r-separated, greedily, and then shrinks r by √2. Repeats come last.
    """

    order: Ints
    #: How many points each pass ended with.
    levels: Ints
    #: By how many leading points they hold. In the tree of all points, a search for a few would crawl.
    _searches: dict[int, EarlierSearch]

    @classmethod
    def of(cls, points: Floats, first: Ints | None = None, strict: bool = True) -> "RankedPoints":
        """Rank finite points (n, d), beginning with the indices `first`.

        Unless `strict`, a leaf of the tree that is well under way gives all its other points to the next
        pass. That spares the last passes, whose few points are too far apart to share their neighbours.
        """
        tree, spatial = build_tree(points)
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
        searches, size = {count: EarlierSearch.of(tree, ranks)}, count
        while (size := size // 4) >= _SMALLEST_TREE:
            tree, leading = build_tree(points[order[:size]])
            searches[size] = EarlierSearch.of(tree, leading)
        return cls(order, np.array(levels or [count]), searches)

    def nearest(self, queries: Floats, count: int, limits: Ints | int) -> Ints:
        """For each query the `count` nearest ranks below its limit, padded with -1: (m, count)."""
        each = np.array(np.broadcast_to(limits, len(queries)), np.int64)
        needed = min(each.max(initial=0), len(self.order))
        search = self._searches[min(size for size in self._searches if size >= needed)]
        return search.nearest(queries, count, each)
