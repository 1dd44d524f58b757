"""A small k-d tree for compiled searches. Node i has the children 2i and 2i + 1; the root is 1."""

from typing import NamedTuple

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.lanes import element
from pvrbf.runtime.threads import parallel, spans

#: The most points in a leaf.
LEAF = 40


class KdTree(NamedTuple):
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


def build_tree(points: Floats) -> tuple[KdTree, Ints]:
    """The tree, and the order in which it holds the points."""
    depth = max(0, int(np.ceil(np.log2(len(points) / LEAF))))
    tree = KdTree(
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


@inline
def between_boxes(boxes: Floats, node: int, corners: Floats, lowest: int, highest: int) -> float:
    """The squared distance from a node's box to the one between two rows of `corners`, which may be one."""
    dimension, square = corners.shape[1], 0.0
    for a in range(dimension):
        low, high = element(corners, lowest * dimension + a), element(corners, highest * dimension + a)
        own = 2 * node * dimension + a
        gap = max(element(boxes, own) - high, low - element(boxes, own + dimension), 0.0)
        square += gap * gap
    return square
