"""Removing the slivers that marching cubes leaves near grid nodes. No vertex moves."""

import numpy as np
from scipy import sparse

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import from_rows, parallel, spans
from pvrbf.surface.patches import dot
from pvrbf.surface.triangles import adjacency, corners, on_border, sides, touching

# The cosine of 134°.
_OBTUSE = -0.7
# So many faces are one thread's task.
_BLOCK = 100_000


def collapse_short_edges(vertices: Floats, faces: Ints, length: float) -> Ints:
    """The faces without their short edges: first within blocks of consecutive faces, then along the seams."""
    around = np.bincount(faces.ravel())

    def within(span: slice) -> tuple[Ints, Ints]:
        lowest = faces[span].min()
        own = faces[span] - lowest
        held = np.bincount(own.ravel())
        window = slice(lowest, lowest + len(held))
        seam = (held > 0) & (held < around[window])
        own = _collapsed(vertices[window], own, ~seam, length)
        return own + lowest, own[touching(seam, own)] + lowest

    faces, seams = map(np.vstack, zip(*parallel(within, spans(len(faces), _BLOCK)), strict=True))
    return _collapsed(vertices, faces, np.bincount(seams.ravel(), minlength=len(vertices)) > 0, length)


def _collapsed(vertices: Floats, faces: Ints, involved: Bools, length: float) -> Ints:
    """Collapse short edges between `involved` vertices, all of whose faces must be given.

    An edge collapses only if its ends share just two neighbours, which keeps the topology, and in one
    round only edges that do not touch each other's neighbours do.
    """
    count, result, gone = len(vertices), faces.copy(), np.zeros(len(faces), bool)
    rows = np.flatnonzero(touching(involved, faces))
    faces = faces.take(rows, axis=0)
    while True:
        starts, ends = sides(faces)
        once = np.flatnonzero((starts < ends) & involved[starts] & involved[ends])
        chords = vertices.take(starts[once], axis=0) - vertices.take(ends[once], axis=0)
        # In the order of their lengths, edges along a smooth surface would wait for each other in chains.
        short = np.random.default_rng(0).permutation(once[dot(chords, chords) < length**2])
        first, second = starts[short], ends[short]
        involved = np.zeros(count, bool)
        involved[first] = involved[second] = True
        near = np.flatnonzero(touching(involved, faces))
        faces, rows = faces.take(near, axis=0), rows[near]

        links = adjacency(faces, count)
        degrees, border = np.diff(links.indptr), on_border(links)
        shared = np.diff(links[first].multiply(links[second]).indptr)
        safe = (shared == 2) & ~(border[first] & border[second]) & (degrees[first] + degrees[second] > 6)
        if not safe.any():
            return result.compress(~gone, axis=0)
        first, second = _apart(first[safe], second[safe], faces, count)
        target = np.arange(count)
        target[first] = target[second] = np.where(border[second], second, first)
        a, b, c = (faces := target[faces]).T
        result[rows], gone[rows] = faces, (a == b) | (b == c) | (c == a)
        faces, rows = faces.compress(~gone[rows], axis=0), rows[~gone[rows]]


def _apart(first: Ints, second: Ints, faces: Ints, count: int) -> tuple[Ints, Ints]:
    """The edges that share no face around their ends with an earlier one."""
    rank, claim = np.arange(len(first)), np.full(count, len(first))
    np.minimum.at(claim, np.r_[first, second], np.r_[rank, rank])
    np.minimum.at(claim, faces.ravel(), claim.take(faces.T).min(axis=0).repeat(3))
    free = (claim[first] == rank) & (claim[second] == rank)
    return first[free], second[free]


def flip_flat_triangles(vertices: Floats, faces: Ints) -> Ints:
    """Swap the long edge of each very obtuse triangle for the other diagonal, where that is Delaunay."""
    cosines = from_rows(lambda span: _cosines(vertices, faces[span]), faces.shape)
    faces = faces.copy()
    for _ in range(4):
        involved = np.zeros(len(vertices), bool)
        involved[faces[np.flatnonzero(cosines < _OBTUSE) // 3]] = True
        near = np.flatnonzero(touching(involved, faces))
        if not len(near):
            break
        faces[near] = _flipped(faces[near], cosines[near].ravel(), len(vertices))
        cosines[near] = _cosines(vertices, faces[near])
    return faces


def _cosines(vertices: Floats, faces: Ints) -> Floats:
    """Of the angle (m, 3) opposite the side that starts at each corner."""
    places = corners(vertices, faces)
    a = ((places[[1, 2, 0]] - places) ** 2).sum(axis=1)
    b, c = a[[2, 0, 1]], a[[1, 2, 0]]
    return np.ascontiguousarray(((b + c - a) / (2 * np.sqrt(b * c) + np.finfo(float).tiny)).T)


def _flipped(faces: Ints, cosines: Floats, count: int) -> Ints:
    # Side s runs from starts[s] to ends[s], opposite the corner apexes[s], in face s // 3.
    (starts, ends), apexes = sides(faces), faces[:, [2, 0, 1]].ravel()
    side = np.flatnonzero(cosines < _OBTUSE)
    numbers = sparse.csr_array((np.arange(faces.size) + 1, (starts, ends)), (count, count))
    twin = numbers[ends[side], starts[side]] - 1
    ours, theirs = apexes[side], apexes[twin]
    better = (twin >= 0) & (cosines[side] + cosines[twin] < -0.05)
    better &= numbers[ours, theirs] + numbers[theirs, ours] == 0
    side, twin = side[better], twin[better]
    quads = np.column_stack([starts[side], apexes[twin], ends[side], apexes[side]])
    claim = np.full(count, faces.size)
    np.minimum.at(claim, quads.ravel(), side.repeat(4))
    free = (claim[quads] == side[:, None]).all(axis=1)
    faces[side[free] // 3], faces[twin[free] // 3] = quads[free][:, [0, 1, 3]], quads[free][:, [1, 2, 3]]
    return faces
