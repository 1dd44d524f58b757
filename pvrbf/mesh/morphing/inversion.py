"""Which cells a motion has turned inside out."""

from collections.abc import Sequence

import numpy as np
import pyvista as pv

from pvrbf.io.meshes import without_arrays
from pvrbf.mesh.sites import cell_dimension
from pvrbf.runtime.arrays import Bools, Floats, Ints, diagonal, finite_rows
from pvrbf.runtime.compiler import jit, leaf

# For each corner, the corners that its edges lead to. Curved cells list their corners first.
_SOLIDS: dict[str, Sequence[tuple[int, ...]]] = {
    "TETRA": [(0, 1, 2, 3)],
    "PYRAMID": [(i, (i + 1) % 4, (i - 1) % 4, 4) for i in range(4)],
    **{
        name: [
            (low + i, low + (i + 1) % n, low + (i - 1) % n, n - low + i) for low in (0, n) for i in range(n)
        ]
        for name, n in (("WEDGE", 3), ("HEXAHEDRON", 4), ("PENTAGONAL_PRISM", 5), ("HEXAGONAL_PRISM", 6))
    },
}
_QUAD = [(i, (i + 1) % 4, (i - 1) % 4) for i in range(4)]
_FACES: dict[str, Sequence[tuple[int, ...]]] = {
    "TRIANGLE": [(0, 1, 2)],
    "QUAD": _QUAD,
    "QUADRILATERAL": _QUAD,
}


def inverted_cells(mesh: pv.DataSet, moved: Floats, rotation: Floats) -> Bools:
    """The cells in which the Jacobian at some corner changes its sign when the points are `moved`.

    Faces have a sign only in a mesh that stays flat, where `rotation` says which way up it ends.
    """
    inverted, before = np.zeros(mesh.n_cells, bool), np.array(mesh.points, float)
    shapes, normals = _SOLIDS, np.zeros((2, 3))
    if cell_dimension(mesh) == 2:
        shapes, normals = _FACES, np.array([_normal(before), _normal(moved)])
        normals[1] *= np.sign(normals[1] @ rotation @ normals[0])
    if cell_dimension(mesh) < 2:
        return inverted
    grid = without_arrays(mesh).cast_to_unstructured_grid()
    for kind in np.unique(grid.celltypes):
        cells = np.flatnonzero(grid.celltypes == kind)
        for shape, corners in shapes.items():
            if pv.CellType(kind).name.endswith(shape):
                starts, nodes = (
                    np.array(a, np.int64) for a in (grid.cell_offsets[cells], grid.cell_connectivity)
                )
                inverted[cells] = _flips(before, moved, normals, starts, nodes, np.array(corners))
    return inverted


def _normal(points: Floats) -> Floats:
    """Of points in a plane; zero for others."""
    centred = (finite := points[finite_rows(points)]) - finite.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return normal * (np.ptp(centred @ normal) < 1e-4 * diagonal(centred))


@leaf
def _jacobian(points: Floats, normal: Floats, nodes: Ints, start: int, corner: Ints, edges: Floats) -> float:
    """The determinant of a corner's edges; a face's third is the normal."""
    for axis in range(3):
        edges[2, axis] = normal[axis]
        for edge in range(len(corner) - 1):
            edges[edge, axis] = (
                points[nodes[start + corner[edge + 1]], axis] - points[nodes[start + corner[0]], axis]
            )
    total = 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        total += edges[0, i] * (edges[1, j] * edges[2, k] - edges[1, k] * edges[2, j])
    # A collapsed corner, as of a wedge that is stored as a hexahedron, has no sign.
    size = 1.0
    for edge in range(3):
        size *= abs(edges[edge, 0]) + abs(edges[edge, 1]) + abs(edges[edge, 2])
    return total if abs(total) > 1e-12 * size else 0.0


@jit
def _flips(before: Floats, after: Floats, normals: Floats, starts: Ints, nodes: Ints, corners: Ints) -> Bools:
    flips, edges = np.zeros(len(starts), np.bool_), np.empty((3, 3))
    for cell in range(len(starts)):
        for corner in corners:
            old = _jacobian(before, normals[0], nodes, starts[cell], corner, edges)
            if old * _jacobian(after, normals[1], nodes, starts[cell], corner, edges) < 0:
                flips[cell] = True
    return flips
