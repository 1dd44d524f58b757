"""Operations on triangle meshes held as vertices (n, 3) and faces (m, 3)."""

import numpy as np
import pyvista as pv
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import parallel, spans
from pvrbf.surface.patches import unit


def corners(vertices: Floats, faces: Ints) -> Floats:
    """The faces' vertices by corner and axis, (3, 3, m)."""
    return np.ascontiguousarray(vertices.take(faces, axis=0).transpose(1, 2, 0))


def touching(marked: Bools, faces: Ints) -> Bools:
    """Which faces have a marked vertex."""
    first, second, third = marked.take(faces).T
    return first | second | third


def sides(faces: Ints) -> tuple[Ints, Ints]:
    """Where the faces' sides start and end. Side s belongs to face s // 3."""
    return faces.ravel(), faces.take([1, 2, 0], axis=1).ravel()


def compact(faces: Ints) -> tuple[Ints, Ints]:
    """The vertices that the faces use, and the faces in terms of those."""
    used = np.bincount(faces.ravel()) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[faces]


def adjacency(faces: Ints, count: int) -> sparse.csr_array:
    """The number of faces on each edge, as a symmetric matrix."""
    directed = sparse.csr_array((np.ones(faces.size, np.int8), sides(faces)), (count, count))
    return directed + directed.T


def on_border(links: sparse.csr_array) -> Bools:
    """Which vertices have an edge with only one face, by their `adjacency`."""
    return np.bincount(links.indices[links.data == 1], minlength=links.shape[0]) > 0


def parts(faces: Ints, count: int) -> Ints:
    """The number of the connected part that each vertex is in."""
    edges = faces[:, 0].repeat(2), faces[:, 1:].ravel()
    graph = sparse.coo_array((np.ones(2 * len(faces)), edges), (count, count))
    return connected_components(graph, directed=False)[1]


def vector_areas(vertices: Floats, faces: Ints) -> Floats:
    """Each vertex's third of the faces around it, as area times normal."""

    def sums(span: slice) -> tuple[int, Floats]:
        first, second, third = corners(vertices, faces[span])
        thirds, lowest = np.cross(second - first, third - first, axis=0) / 6, int(faces[span].min())
        owners = faces[span].T.ravel() - lowest
        return lowest, np.column_stack([np.bincount(owners, np.tile(axis, 3)) for axis in thirds])

    areas = np.zeros((len(vertices), 3))
    for lowest, some in parallel(sums, spans(len(faces), 65_536)):
        areas[lowest : lowest + len(some)] += some
    return areas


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
