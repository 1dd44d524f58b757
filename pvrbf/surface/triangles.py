"""Operations on triangle meshes held as vertices (n, 3) and faces (m, 3)."""

import numpy as np
import pyvista as pv
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.surface.patches import dot, unit

# The cosine of 134°.
_OBTUSE = -0.7


def compact(faces: Ints) -> tuple[Ints, Ints]:
    """The vertices that the faces use, and the faces in terms of those."""
    used = np.bincount(faces.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[faces]


def adjacency(faces: Ints, count: int) -> sparse.csr_array:
    """The number of faces on each edge, as a symmetric matrix."""
    edges = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    directed = sparse.csr_array((np.ones(faces.size, np.int8), edges), (count, count))
    return directed + directed.T


def parts(faces: Ints, count: int) -> Ints:
    """The number of the connected part that each vertex is in."""
    return connected_components(adjacency(faces, count), directed=False)[1]


def vector_areas(vertices: Floats, faces: Ints) -> Floats:
    """Each vertex's third of the faces around it, as area times normal."""
    first, second, third = (vertices[corner] for corner in faces.T)
    thirds = np.cross(second - first, third - first) / 6
    return np.column_stack([np.bincount(faces.ravel(), axis.repeat(3), len(vertices)) for axis in thirds.T])


def as_polydata(vertices: Floats, faces: Ints) -> pv.PolyData:
    if not len(faces):
        return pv.PolyData()
    mesh = pv.PolyData.from_regular_faces(np.asarray(vertices, float), np.asarray(faces, int), deep=True)
    mesh.point_data.active_normals = unit(vector_areas(vertices, faces))
    return mesh


def clipped(mesh: pv.PolyData, margin: Floats) -> pv.PolyData:
    """The part of a mesh where `margin`, given at its points, is negative."""
    marked = mesh.copy(deep=False)
    marked.point_data["margin"] = margin
    part = marked.clip_scalar(scalars="margin", value=0.0)
    part.point_data.pop("margin", None)
    return part


def cut(vertices: Floats, faces: Ints, margin: Floats) -> tuple[Floats, Ints]:
    part = clipped(as_polydata(vertices, faces), margin).triangulate()
    used, faces = compact(part.regular_faces.reshape(-1, 3).astype(np.int64))
    return np.asarray(part.points)[used], faces


def collapse_short_edges(vertices: Floats, faces: Ints, length: float) -> Ints:
    """Remove the slivers that marching cubes leaves near grid nodes. No vertex moves.

    An edge collapses only if its ends share just two neighbours, which keeps the topology, and in one
    round only edges that do not touch each other's neighbours do.
    """
    count, finished = len(vertices), []
    involved = np.ones(count, bool)
    while True:
        # Only vertices that were involved in the last round still have all their faces at hand.
        starts, ends = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
        once = (starts < ends) & involved[starts] & involved[ends]
        first, second = starts[once], ends[once]
        lengths = np.linalg.norm(vertices[first] - vertices[second], axis=1)
        short = np.flatnonzero(lengths < length)
        # In the order of their lengths, edges along a smooth surface would wait for each other in chains.
        short = np.random.default_rng(0).permutation(short)
        first, second = first[short], second[short]
        involved = np.zeros(count, bool)
        involved[first] = involved[second] = True
        near = involved[faces].any(axis=1)
        finished.append(faces[~near])
        faces = faces[near]

        links = adjacency(faces, count)
        degrees = np.diff(links.indptr)
        on_border = links.sum(axis=1) != 2 * degrees
        shared = np.diff(links[first].multiply(links[second]).indptr)
        safe = (
            (shared == 2) & ~(on_border[first] & on_border[second]) & (degrees[first] + degrees[second] > 6)
        )
        first, second = first[safe], second[safe]
        if not len(first):
            break
        rank, claim = np.arange(len(first)), np.full(count, len(first))
        np.minimum.at(claim, np.r_[first, second], np.r_[rank, rank])
        best = claim.copy()
        np.minimum.at(best, faces.ravel(), claim[faces].min(axis=1).repeat(3))
        free = (best[first] == rank) & (best[second] == rank)
        first, second = first[free], second[free]
        target = np.arange(count)
        target[first] = target[second] = np.where(on_border[second], second, first)
        faces = target[faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return np.vstack([*finished, faces])


def flip_flat_triangles(vertices: Floats, faces: Ints) -> Ints:
    """Swap the long edge of each very obtuse triangle for the other diagonal, where that is Delaunay."""
    faces, cosines = faces.copy(), _cosines(vertices, faces)
    for _ in range(4):
        involved = np.zeros(len(vertices), bool)
        involved[faces[np.flatnonzero(cosines < _OBTUSE) // 3]] = True
        near = np.flatnonzero(involved[faces[:, 0]] | involved[faces[:, 1]] | involved[faces[:, 2]])
        if not len(near):
            break
        faces[near] = _flipped(faces[near], cosines[near].ravel(), len(vertices))
        cosines[near] = _cosines(vertices, faces[near])
    return faces


def _cosines(vertices: Floats, faces: Ints) -> Floats:
    """Of the angle (m, 3) opposite the side that starts at each corner."""
    sides = (vertices[faces[:, (corner + 1) % 3]] - vertices[faces[:, corner]] for corner in range(3))
    a = np.column_stack([dot(side, side) for side in sides])
    b, c = np.roll(a, 1, axis=1), np.roll(a, 2, axis=1)
    return (b + c - a) / (2 * np.sqrt(b * c) + np.finfo(float).tiny)


def _flipped(faces: Ints, cosines: Floats, count: int) -> Ints:
    # Side s runs from starts[s] to ends[s], opposite the corner apexes[s], in face s // 3.
    starts, ends, apexes = (np.roll(faces, -shift, axis=1).ravel() for shift in range(3))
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
