"""Marching cubes on a band of cells, with a manifold result and vertices on the zero set.

The cases are derived, not tabulated: each face of a cell links its crossed edges, and the links close
into loops. Two cells link a shared face alike, by the sign of its saddle (Nielson and Hamann, "The
asymptotic decider"), so the surface has no cracks.
"""

from functools import cache

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import from_rows
from pvrbf.surface.band import CORNERS, Band, Field, distinct
from pvrbf.surface.roots import Brackets, solve
from pvrbf.surface.slivers import collapse_short_edges, flip_flat_triangles
from pvrbf.surface.triangles import compact

# The corners of each face, anticlockwise from outside the cell.
_FACES = ((0, 4, 6, 2), (1, 3, 7, 5), (0, 1, 5, 4), (2, 6, 7, 3), (0, 2, 3, 1), (4, 5, 7, 6))
# A vertex is named 4 · corner + axis after the edge that holds it. Axis 3 is the inside of the cell.
_HUB = 3


def triangulate(band: Band, field: Field, *, rough: bool) -> tuple[Floats, Ints]:
    """Vertices and triangles of the zero set, facing the side where `field` is positive.

    A `rough` mesh keeps its slivers, and its vertices are not moved onto the zero set.
    """
    if not len(band.cells):
        return np.empty((0, 3)), np.empty((0, 3), np.int64)
    lattice, (faces, owner, name) = band.lattice, _faces(band)
    corner, axis = name >> 2, name & 3

    # From here on the cells are unit cubes, whatever their shape in space.
    def in_cells(points: Floats) -> Floats:
        return field(lattice.origin + points * lattice.step)

    origins = lattice.indices(band.cells[owner]).astype(float)
    ends = np.column_stack([corner, (corner | 1 << axis) & 7])
    brackets = Brackets(origins[:, None] + CORNERS.take(ends, axis=0), band.values[owner[:, None], ends])
    if len(hubs := np.flatnonzero(axis == _HUB)):
        # From the middle of a cell, the zero set lies towards any corner of the other sign.
        middles, values = origins[hubs] + 0.5, band.values[owner[hubs]]
        there = in_cells(middles)
        corner = np.where(there < 0, values.argmax(axis=1), values.argmin(axis=1))
        brackets.ends[hubs] = np.stack([middles, origins[hubs] + CORNERS[corner]], axis=1)
        brackets.values[hubs] = np.column_stack([there, band.values[owner[hubs], corner]])

    if rough:
        return lattice.origin + brackets.roots() * lattice.step, faces
    used, kept = compact(collapse_short_edges(brackets.roots(), faces, 0.3))
    vertices = solve(in_cells, Brackets(brackets.ends[used], brackets.values[used]), 0.05)
    return lattice.origin + vertices * lattice.step, flip_flat_triangles(vertices, kept)


def _faces(band: Band) -> tuple[Ints, Ints, Ints]:
    """The triangles; and for each vertex a cell that has it, and its name there.

    Both follow the order of the cells, so that what is near in the mesh is near in memory.
    """
    codes = from_rows(lambda span: _case_codes(band.values[span]), band.values.shape)
    cases, sizes = distinct(codes), np.zeros(codes.max() + 1, np.int64)
    table = [_triangles(int(code)) for code in cases]
    sizes[cases] = [len(names) for names in table]
    owner = np.arange(len(codes)).repeat(sizes[codes])
    shifts = np.cumsum(sizes)[codes] - np.cumsum(sizes[codes])
    local = np.concatenate(table)[np.arange(len(owner)) + shifts[owner]]
    offsets = (4 * CORNERS @ band.lattice.strides)[:, None] + np.arange(4)
    names = 4 * band.cells[owner] + offsets.take(local)
    known = distinct(names)
    faces = from_rows(lambda span: np.searchsorted(known, names[span]), names.shape)
    place = np.empty(len(known), np.int64)
    place[faces] = np.arange(len(faces))
    return faces.reshape(-1, 3), owner[place], local[place]


def _case_codes(values: Floats) -> Ints:
    """Eight bits for the negative corners, and six for the faces on which two of them join diagonally."""
    inside = values < 0
    codes = inside @ (1 << np.arange(8))
    for bit, (a, b, c, d) in enumerate(_FACES, start=8):
        saddle = (
            (inside[:, a] == inside[:, c]) & (inside[:, b] == inside[:, d]) & (inside[:, a] != inside[:, b])
        )
        one, other = values[:, a] * values[:, c], values[:, b] * values[:, d]
        codes |= (saddle & np.where(inside[:, a], one > other, other > one)).astype(np.int64) << bit
    return codes


@cache
def _triangles(code: int) -> Ints:
    """The names of the vertices of one case's triangles, three by three."""
    links = {}
    for number, face in enumerate(_FACES):
        sides = [
            (a, b) for a, b in zip(face, face[1:] + face[:1], strict=True) if (code >> a ^ code >> b) & 1
        ]
        edges = [4 * min(a, b) + ((a ^ b) >> 1) for a, b in sides]
        turn = -1 if code >> (8 + number) & 1 else 1
        for place, (_, b) in enumerate(sides):
            if code >> b & 1:
                links[edges[place]] = edges[(place + turn) % len(edges)], number
    names = []
    while links:
        loop, faces, edge = [], set(), min(links)
        while edge in links:
            loop.append(edge)
            edge, number = links.pop(edge)
            faces.add(number)
        # A fan over a loop that passes a face twice could lay an edge in that face, where the next cell
        # may lay the same one. Such a loop fans out from a vertex of its own.
        if len(faces) < len(loop):
            loop = [_HUB, *loop, loop[0]]
        for place in range(1, len(loop) - 1):
            names += [loop[0], loop[place], loop[place + 1]]
    return np.array(names, np.int8)
