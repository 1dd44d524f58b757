"""Turned images, ghost flags and reference systems, as VTK and pyproj understand them."""

import numpy as np
import pyvista as pv
from numpy.testing import assert_allclose


def test_morphing_a_polyhedron_beside_a_voxel():
    cube = pv.Cube(center=(2, 0.5, 0.5))
    faces = [6, *cube.faces]
    voxel = pv.ImageData(dimensions=(2, 2, 2))
    cells = [len(faces), *faces, 8, *range(8, 16)]
    mesh = pv.UnstructuredGrid(
        cells, [pv.CellType.POLYHEDRON, pv.CellType.VOXEL], np.vstack([cube.points, voxel.points])
    )
    before = mesh.copy()
    turned = pv.PolyData(mesh.points).rotate_vector((1, 2, 3), 40).points
    result = mesh.rbf_morph(mesh.points, 2 * turned - mesh.points)
    assert_allclose(result.compute_cell_sizes()["Volume"], 8, rtol=1e-6)
    assert result.get_cell(0).n_faces == 6
    assert mesh == before
