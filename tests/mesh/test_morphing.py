import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

import pvrbf
from tests.mesh.meshes import boundary_layer, box, cloud, square


def rim(mesh):
    return (abs(mesh.points - 0.5) > 0.499).any(axis=1)


def bulge(points):
    return 0.1 * np.sin(2 * points[:, [1, 2, 0]] + points)


def test_the_interior_follows_scipys_interpolant():
    mesh = box(6)
    controls = mesh.points[rim(mesh)]
    out = mesh.rbf_morph(controls, bulge(controls))
    peer = RBFInterpolator(controls, bulge(controls), kernel="linear", degree=1)
    assert_allclose(out.points, mesh.points + peer(mesh.points), atol=1e-6)
    assert_array_equal(out["rbf_displacement"][rim(mesh)], bulge(controls))
    assert mesh == box(6)


@given(st.integers(0, 999), st.sampled_from(["space", "plane", "three"]))
def test_rigid_motions_are_exact(seed, controls):
    rng, mesh = np.random.default_rng(seed), box(3)
    turn, tilt = Rotation.random(2, rng=rng)
    points = tilt.apply(rng.random((3 if controls == "three" else 20, 3)) * [1, 1, controls == "space"])
    out = mesh.rbf_morph(points, turn.apply(points) + 2 - points)
    assert_allclose(out.points, turn.apply(np.array(mesh.points)) + 2, atol=1e-9)


@pytest.mark.parametrize("angle", [0, 40, 180])
def test_a_flat_mesh_turns_with_one_edge(angle):
    mesh = square(5)
    edge, turned = mesh.points[:, 1] == 0, mesh.cast_to_structured_grid().rotate_z(angle).points
    assert_allclose(mesh.rbf_morph(edge, (turned - mesh.points)[edge, :2]).points, turned, atol=1e-12)


def test_rounding_in_a_translation_is_not_fitted(rng):
    points = rng.random((300, 3)) * [1, 1, 0]
    out = square(4).rbf_morph(points, (points + np.array([0.3, 0.7, 0])) - points)
    assert_allclose(out["rbf_displacement"], np.tile([0.3, 0.7, 0], (16, 1)), atol=1e-14)


def test_every_way_to_name_points_is_the_same():
    mesh = box(4)
    top, bottom = mesh.points[:, 2] == 1, mesh.points[:, 2] == 0
    mesh["move"] = bulge(mesh.points)
    moves, expected = mesh["move"][top], mesh.rbf_morph(top, "move", fixed=bottom)
    assert_array_equal(expected.points[bottom], mesh.points[bottom])
    for out in (
        mesh.rbf_morph(np.flatnonzero(top), moves, fixed=np.flatnonzero(bottom).tolist()),
        mesh.rbf_morph(cloud(mesh.points[top], move=moves), "move", fixed=cloud(mesh.points[bottom])),
        pvrbf.morph(mesh, mesh.points[top], moves, fixed=mesh.points[bottom]),
    ):
        assert_array_equal(out.points, expected.points)


def test_fixed_points_win():
    mesh = box(4)
    with pytest.warns(pvrbf.DataWarning, match="4 control points.*also fixed"):
        out = mesh.rbf_morph(mesh.points[:, 2] == 1, [0, 0, 0.1], fixed=mesh.points[:, 0] == 0)
    assert not out["rbf_displacement"][mesh.points[:, 0] == 0].any()


def test_reduction_stays_close_and_the_boundary_exact():
    mesh = box(10)
    moves = bulge(mesh.points[rim(mesh)])
    full, reduced = (mesh.rbf_morph(rim(mesh), moves, tolerance=each) for each in (None, 2e-3))
    assert 1e-5 < abs(full.points - reduced.points).max() < 2e-3
    assert_array_equal(reduced.points[rim(mesh)], full.points[rim(mesh)])


def test_reduction_folds_no_boundary_layer():
    mesh = boundary_layer(41, 20)
    x, y = mesh.points.T[:2]
    moves = np.c_[0 * x, 0.03 * np.sin(7 * x)][y == 0]
    out = mesh.rbf_morph(y == 0, moves, fixed=y == y.max(), tolerance=1e-3)
    assert_allclose(out.points[41:82, 1] - out.points[:41, 1], 2.5e-5, rtol=0.3)


@pytest.mark.parametrize("mesh", [box(4).triangulate(), square(5).triangulate()])
def test_inverted_simplices_are_counted(mesh, rng):
    def signs(grid):
        corners = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1)]
        edges = corners[:, 1:] - corners[:, :1]
        return np.sign(np.linalg.det(edges[:, :, : edges.shape[1]]))

    moved = mesh.copy()
    moved.points = mesh.points + 0.15 * rng.normal(size=mesh.points.shape) * np.ptp(mesh.points, axis=0)
    flipped = signs(moved) != signs(mesh)
    with pytest.warns(pvrbf.AccuracyWarning, match=f"^{flipped.sum()} of {mesh.n_cells} cells are inverted"):
        out = mesh.rbf_morph(mesh, moved.points - mesh.points)
    assert_array_equal(out["rbf_inverted"], flipped)


@pytest.mark.parametrize(
    "kind",
    [
        "Hexahedron",
        "Voxel",
        "Wedge",
        "Pyramid",
        "QuadraticTetrahedron",
        "QuadraticHexahedron",
        "HexagonalPrism",
    ],
)
def test_a_mirror_image_is_inverted_and_a_half_turn_is_not(kind):
    cell = getattr(pv.examples.cells, kind)()
    assert "rbf_inverted" not in cell.rbf_morph(cell, cell.points * [-2, -2, 0]).cell_data
    with pytest.warns(pvrbf.AccuracyWarning, match="1 of 1 cells"):
        cell.rbf_morph(cell, cell.points * [-2, 0, 0])


def test_voxels_become_cells_that_can_bend():
    mesh = pv.ImageData(dimensions=(3, 3, 3)).cast_to_unstructured_grid()
    out = mesh.rbf_morph(mesh, mesh.points[:, [2, 0, 1]] * [1, 0, 0])
    assert set(out.celltypes) == {pv.CellType.HEXAHEDRON}
    assert_allclose(out.compute_cell_sizes()["Volume"], 1)


def test_blocks_move_together_and_lose_their_old_normals():
    image = pv.ImageData(dimensions=(2, 2, 2))
    image["flag"] = np.arange(8) > 3
    mesh = pv.MultiBlock({"image": image, "gap": None, "skin": pv.Cube(), "empty": pv.PolyData()})
    out = mesh.rbf_morph([[0.0, 0, 0]], [1, 2, 3])
    assert out.keys() == mesh.keys()
    assert out["image"]["flag"].dtype == bool
    for name in ("image", "skin"):
        assert_allclose(out[name].points, mesh[name].points + np.array([1, 2, 3]))
    assert "Normals" in mesh["skin"].point_data
    assert "Normals" not in out["skin"].point_data


def test_points_that_are_not_finite():
    mesh = cloud([[0.0, 0, 0], [np.nan, 0, 0], [1, 1, 1]])
    with pytest.warns(pvrbf.DataWarning, match="1 control points"):
        out = mesh.rbf_morph([[0.0, 0, 0], [1, 0, 0]], [[0, 0, 1], [np.nan, 0, 0]])
    assert_array_equal(out.points, [[0, 0, 1], [np.nan, 0, 0], [1, 1, 2]])


@pytest.mark.parametrize(
    ("controls", "moves", "message"),
    [
        ([0, 1, 2], np.ones((2, 3)), r"3 control points.*\(2, 3\)"),
        ([0, 99], [1, 0, 0], "27 points"),
        (np.ones(5, bool), [1, 0, 0], "27 points.*length 5"),
        ([0.5, 0.5, 0.5], [1, 0, 0], r"shape \(k, 3\)"),
        ([], [1, 0, 0], "no control points"),
    ],
)
def test_wrong_controls(controls, moves, message):
    with pytest.raises(ValueError, match=message):
        box(3).rbf_morph(controls, moves)


def test_controls_in_other_units():
    with pytest.warns(pvrbf.DataWarning, match="control points'.*same units"):
        box(3).rbf_morph(box(2, 0, 1000), [1, 0, 0])


def test_a_compact_kernel_without_drift_makes_a_local_bump():
    mesh = box(7)
    out = mesh.rbf_morph([[0.5, 0.5, 1]], [0, 0, 0.1], kernel="wendland", scale=0.5, degree=-1)
    r = np.minimum(np.linalg.norm(mesh.points - [0.5, 0.5, 1], axis=1) / 0.5, 1)
    assert_allclose(out["rbf_displacement"][:, 2], 0.1 * (1 - r) ** 4 * (4 * r + 1), atol=1e-12)
