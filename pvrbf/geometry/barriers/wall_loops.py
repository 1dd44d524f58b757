"""The compiled walks through a tree of walls. Their first three arguments are those of a `Tree`."""

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.triples import Vector, cross, dot

#: No tree is deeper, so a stack of this size holds any walk through it.
DEPTH = 64


@inline
def between(start: Floats, end: Floats) -> Vector:
    """end - start, with a third component in the plane too."""
    return end[0] - start[0], end[1] - start[1], end[2] - start[2] if len(start) > 2 else 0.0


@inline
def _entry(box: Floats, start: Floats, step: Floats) -> float:
    """The share of a path at which it enters a box; 2 if it never does."""
    first, last = 0.0, 1.0
    for axis in range(len(start)):
        low, high = box[0, axis] - start[axis] - 1e-12, box[1, axis] - start[axis] + 1e-12
        if step[axis] != 0:
            first = max(first, min(low / step[axis], high / step[axis]))
            last = min(last, max(low / step[axis], high / step[axis]))
        elif low > 0 or high < 0:
            return 2.0
    return first if first <= last else 2.0


@inline
def _crossing(corners: Floats, start: Floats, step: Floats) -> float:
    """The share of a path at which its line meets an element; -1 if it passes by.

    Elements that share a corner or an edge judge it by the same number, so no path slips between them.
    """
    a, b = between(start, corners[0]), between(start, corners[1])
    if len(start) == 2:
        left, right = step[0] * a[1] - step[1] * a[0], step[0] * b[1] - step[1] * b[0]
        return cross(a, b)[2] / (right - left) if (left > 0) != (right > 0) else -1.0
    c, way = between(start, corners[2]), (step[0], step[1], step[2])
    u, v, w = dot(way, cross(a, b)), dot(way, cross(b, c)), dot(way, cross(c, a))
    if (min(u, v, w) < 0 and max(u, v, w) > 0) or u + v + w == 0:
        return -1.0
    return dot(a, cross(b, c)) / (u + v + w)


@jit
def find_hits(
    corners: Floats, ranges: Ints, boxes: Floats, starts: Floats, steps: Floats, hits: Ints, shares: Floats
) -> None:
    stack = np.empty(DEPTH, np.int64)
    for i in range(len(starts)):
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            if _entry(boxes[node], starts[i], steps[i]) > shares[i]:
                continue
            if 2 * node < len(boxes):
                ahead = 0.0
                for axis in range(starts.shape[1]):
                    ahead += (boxes[2 * node + 1, 0, axis] - boxes[2 * node, 0, axis]) * steps[i, axis]
                stack[top], stack[top + 1], top = 2 * node + (ahead > 0), 2 * node + (ahead <= 0), top + 2
                continue
            for element in range(ranges[node, 0], ranges[node, 1]):
                share = _crossing(corners[element], starts[i], steps[i])
                if 0 <= share <= shares[i]:
                    hits[i], shares[i] = element, share


@inline
def _square_to_box(box: Floats, place: Floats) -> float:
    square = 0.0
    for axis in range(len(place)):
        square += max(box[0, axis] - place[axis], place[axis] - box[1, axis], 0.0) ** 2
    return square


@inline
def _way_to(corners: Floats, place: Floats) -> Vector:
    """The shortest step from a place to an element."""
    count, best, over = len(place), (np.inf, 0.0, 0.0), len(place) == 3
    normal = cross(between(corners[0], corners[1]), between(corners[0], corners[-1]))
    for k in range(3 if count == 3 else 1):
        a, edge = between(place, corners[k]), between(corners[k], corners[(k + 1) % count])
        share = min(max(-dot(a, edge) / (dot(edge, edge) + 1e-300), 0.0), 1.0)
        way = a[0] + share * edge[0], a[1] + share * edge[1], a[2] + share * edge[2]
        best = way if dot(way, way) < dot(best, best) else best
        over &= dot(normal, cross(a, edge)) > 0
    if not over:
        return best
    height = dot(between(place, corners[0]), normal) / dot(normal, normal)
    return height * normal[0], height * normal[1], height * normal[2]


@jit
def find_nearest(
    corners: Floats, ranges: Ints, boxes: Floats, places: Floats, squares: Floats, feet: Floats
) -> None:
    stack = np.empty(DEPTH, np.int64)
    for i in range(len(places)):
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            if _square_to_box(boxes[node], places[i]) >= squares[i]:
                continue
            if 2 * node < len(boxes):
                first = _square_to_box(boxes[2 * node], places[i]) < _square_to_box(
                    boxes[2 * node + 1], places[i]
                )
                stack[top], stack[top + 1], top = 2 * node + first, 2 * node + 1 - first, top + 2
                continue
            for element in range(ranges[node, 0], ranges[node, 1]):
                way = _way_to(corners[element], places[i])
                if dot(way, way) < squares[i]:
                    squares[i] = dot(way, way)
                    for axis in range(places.shape[1]):
                        feet[i, axis] = places[i, axis] + way[axis]


@inline
def _apart(one: Floats, other: Floats, gap: float) -> bool:
    """Whether the boxes around two pairs of points are."""
    apart = False
    for axis in range(one.shape[1]):
        apart |= min(one[0, axis], one[1, axis]) > max(other[0, axis], other[1, axis]) + gap
        apart |= min(other[0, axis], other[1, axis]) > max(one[0, axis], one[1, axis]) + gap
    return apart


@jit
def find_neighbours(corners: Floats, ranges: Ints, boxes: Floats, gap: float, pairs: Ints) -> int:
    """For segments. Fills as many pairs as there is room for, and counts all."""
    stack, count = np.empty(DEPTH, np.int64), 0
    for i in range(len(corners)):
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            if ranges[node, 0] >= i or _apart(boxes[node], corners[i], gap):
                continue
            if 2 * node < len(boxes):
                stack[top], stack[top + 1], top = 2 * node, 2 * node + 1, top + 2
                continue
            for other in range(ranges[node, 0], min(ranges[node, 1], i)):
                if not _apart(corners[other], corners[i], gap):
                    if count < len(pairs):
                        pairs[count, 0], pairs[count, 1] = other, i
                    count += 1
    return count
