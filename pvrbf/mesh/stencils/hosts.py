"""The cell that holds each target, or is nearest to it, and faces the same way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvrbf.geometry.ranked import spatial_order
from pvrbf.mesh.stencils.sides import Sides
from pvrbf.mesh.stencils.simplices import on_simplex
from pvrbf.runtime.arrays import Bools, Floats, Ints, for_loops
from pvrbf.runtime.compiler import jit, leaf
from pvrbf.runtime.threads import parallel, spans
from pvrbf.runtime.triples import Vector, dot, row_of

# How far a target goes for a cell that faces its way: a face's length, or this share of a cell's thickness.
_REACH = 0.2
# A target that gets this many times farther from the source by its normals has them the other way round.
_INSIDE_OUT = 5.0
_LEAF = 16


class _Boxes(NamedTuple):
    """A binary tree in heap order. Leaf i holds cells[bounds[i] : bounds[i + 1]]."""

    cells: Ints
    bounds: Ints
    #: (·, 2, 3) the corners of the boxes around the tree's nodes, and around those cells.
    branches: Floats
    own: Floats


@dataclass(frozen=True, eq=False)
class Hosts:
    cells: Ints
    #: (m, 3) the point of each host that is nearest to its target.
    feet: Floats


def find_hosts(
    sides: Sides, eligible: Bools, targets: Floats, sided: Callable[[], tuple[Floats, Ints]]
) -> Hosts:
    """For targets (m, 3). `sided` tells which way (m, 3) each faces, if any, and its body (m,)."""
    cells, curved = sides.cells, sides.is_curved
    tree, faces = _boxes(sides, eligible), sides.facing(True, float(curved))

    def search(places: Floats, directions: Floats, reaches: Floats) -> tuple[Ints, Floats]:
        hosts, offsets = np.full(len(places), tree.cells[0]), np.zeros((len(places), 3))

        def task(span: slice) -> None:
            wishes = np.column_stack([places[span], directions[span], reaches[span]])
            mesh = for_loops(cells.nodes), cells.simplices, cells.starts, for_loops(faces)
            _search(tree, *mesh, for_loops(wishes), hosts[span], offsets[span])

        parallel(task, spans(len(places), 10_000), "Cells")
        return hosts, offsets

    hosts, offsets = search(targets, np.zeros(targets.shape), np.zeros(len(targets)))
    if not curved:  # sides only matter if a step out through some wall leads back to the mesh
        outward, steps = sides.facing(False, 0.0), 2 * _REACH * cells.node_means(cells.shapes.thicknesses)
        walls = np.flatnonzero(np.linalg.norm(outward, axis=1) > 0.5)
        probes = cells.nodes[walls] + steps[walls, None] * outward[walls]
        gaps = np.linalg.norm(search(probes, outward[walls], np.zeros(len(walls)))[1], axis=1)
        if (gaps > steps[walls] / 2).all():
            return Hosts(hosts, targets + offsets)
    facing, bodies = sided()
    sheet, shapes = curved & (cells.dimensions[hosts] == 2), cells.shapes
    reaches = np.where(sheet, shapes.lengths[hosts], _REACH * shapes.thicknesses[hosts])
    rows = np.flatnonzero(np.linalg.norm(facing, axis=1) > 1e-3)
    gaps, reaches, bodies = np.linalg.norm(offsets[rows], axis=1), reaches[rows], bodies[rows]
    close, agreement = sheet[rows] & (gaps < reaches), np.einsum("ij,ij->i", faces[hosts[rows]], facing[rows])
    hosts[rows], offsets[rows] = search(targets[rows], facing[rows], reaches)
    detours = np.linalg.norm(offsets[rows], axis=1) - _INSIDE_OUT * gaps - 1e-3 * reaches
    flipped = (np.bincount(bodies, close * detours) > 0) & (np.bincount(bodies, close * agreement) < 0)
    rows, reaches = rows[flipped[bodies]], reaches[flipped[bodies]]
    hosts[rows], offsets[rows] = search(targets[rows], -facing[rows], reaches)
    return Hosts(hosts, targets + offsets)


def _boxes(sides: Sides, eligible: Bools) -> _Boxes:
    cells, chosen = sides.cells, np.flatnonzero(eligible)
    chosen = chosen[spatial_order(cells.centres[chosen])]
    rows, bounds = cells.incidence[chosen], np.array([0, len(chosen)])
    own = np.empty((len(chosen), 2, 3))
    for axis, coordinates in enumerate(cells.nodes.T):
        for end, extreme in enumerate((np.minimum, np.maximum)):
            own[:, end, axis] = extreme.reduceat(coordinates[rows.indices], rows.indptr[:-1])
    while np.diff(bounds).max() > _LEAF:  # the order is made by the same halving
        bounds = np.insert(bounds, np.arange(1, len(bounds)), (bounds[:-1] + bounds[1:]) // 2)

    def around(boxes: Floats, starts: Ints) -> Floats:
        return np.stack(
            [np.minimum.reduceat(boxes[:, 0], starts), np.maximum.reduceat(boxes[:, 1], starts)], 1
        )

    levels = [around(own, bounds[:-1])]
    while len(levels[0]) > 1:
        levels.insert(0, around(levels[0], np.arange(0, len(levels[0]), 2)))
    return _Boxes(chosen, bounds, np.concatenate([levels[0], *levels]), own)


@leaf
def _to_box(boxes: Floats, box: int, target: Vector) -> float:
    square = 0.0
    for axis in range(3):
        square += max(boxes[box, 0, axis] - target[axis], target[axis] - boxes[box, 1, axis], 0.0) ** 2
    return np.sqrt(square)


@jit
def _search(
    tree: _Boxes,
    nodes: Floats,
    simplices: Ints,
    starts: Ints,
    faces: Floats,
    wishes: Floats,
    hosts: Ints,
    offsets: Floats,
) -> None:
    """The cell of least distance plus penalty. wishes (m, 7) are a target, its direction, and its reach."""
    stack, costs, leaves = np.empty(128, np.int64), np.empty(len(wishes)), len(tree.bounds) - 1
    for t in range(len(wishes)):
        target, costs[t], depth, stack[0] = row_of(wishes, t), np.inf, 1, 1
        direction = wishes[t, 3], wishes[t, 4], wishes[t, 5]
        while depth:
            depth -= 1
            branch = stack[depth]
            if _to_box(tree.branches, branch, target) >= costs[t]:
                continue
            if branch < leaves:
                left = 2 * branch
                right_first = _to_box(tree.branches, left + 1, target) < _to_box(tree.branches, left, target)
                stack[depth], stack[depth + 1], depth = left + 1 - right_first, left + right_first, depth + 2
                continue
            for i in range(tree.bounds[branch - leaves], tree.bounds[branch - leaves + 1]):
                cell = tree.cells[i]
                penalty = wishes[t, 6] * (1 - dot(row_of(faces, cell), direction)) ** 2 / 4
                if _to_box(tree.own, i, target) + penalty >= costs[t]:
                    continue
                for s in range(starts[cell], starts[cell + 1]):
                    offset = on_simplex(nodes, simplices, s, target)
                    cost = np.sqrt(dot(offset, offset)) + penalty
                    if cost < costs[t]:
                        costs[t], hosts[t] = cost, cell
                        offsets[t, 0], offsets[t, 1], offsets[t, 2] = offset
