"""What real meshes hold, at the filter and at Transfer."""

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree

import pvrbf
from tests.mesh.meshes import boundary_layer, box, centres, cloud, linear, smooth, sphere, square


@pytest.fixture
def source():
    mesh = box(5)
    mesh["f"] = linear(mesh.points)
    return mesh


def test_swapped_meshes(source, carry):
    with pytest.raises(ValueError, match="swapped"):
        carry(source, box(3))


def test_cell_data_go_from_centres_to_centres(carry):
    source, target = box(5), box(4).triangulate()
    source.cell_data["f"] = linear(centres(source))
    out = carry(target, source, error=True)
    assert_allclose(out.cell_data["f"], linear(centres(target)), atol=1e-12)
    assert set(out.cell_data) == {"f", "f_std", "rbf_power", "vtkValidPointMask"}
    assert (out.active_scalars_name, out.point_data.keys()) == ("f", [])


def test_a_bare_cloud_takes_both_kinds_as_point_data(source, carry):
    source.cell_data["c"] = linear(centres(source))
    out = carry(cloud(source.points), source, error=True)
    assert_allclose(out.point_data["c"], out.point_data["f"], atol=1e-12)
    assert out["f_power"].max() < 1e-6 < out["c_power"].min()


def test_labels_are_never_blended(source, carry):
    right = source.points[:, 0] > 0.6
    source["name"] = np.char.encode(np.where(right, "béton", "steel"))
    source["flag"], source["id"] = right, np.where(right, 70, 3)
    source["colour"] = np.where(right[:, None], [255, 0, 0], [0, 9, 9]).astype(np.uint8)
    out = carry(box(4), source, categorical=["id", "colour"], error=True)
    right = out.points[:, 0] > 0.6
    assert_array_equal(out["name"], np.where(right, "béton", "steel"))
    assert_array_equal(out["flag"], right, strict=True)
    assert_array_equal(out["id"], np.where(right, 70, 3), strict=True)
    assert_array_equal(out["colour"][:, 0], 255 * right)
    assert "id_std" not in out.point_data


def test_label_boundaries_are_smoother_than_the_nearest_points(rng):
    points, target = np.c_[rng.random((400, 2)), np.zeros(400)], square(120)

    def inside(xyz):
        return np.hypot(*(xyz[:, :2] - 0.5).T) < 0.3

    def corners(labels):
        return np.abs(np.diff(np.diff(labels.reshape(120, 120) * 1, axis=0))).sum()

    def length(labels):
        return sum(np.abs(np.diff(labels.reshape(120, 120) * 1, axis=axis)).sum() for axis in (0, 1))

    ours = target.rbf_interpolate(cloud(points, inside=inside(points)))["inside"]
    nearest = inside(points)[KDTree(points).query(target.points)[1]]
    assert (ours != inside(target.points)).sum() < (nearest != inside(target.points)).sum()
    assert length(ours) < length(nearest)
    assert corners(ours) < corners(nearest)


def test_any_number_of_labels_holds_at_its_own_points(rng):
    source = cloud(rng.random((500, 3)), id=rng.permutation(500))
    assert_array_equal(cloud(source.points).rbf_interpolate(source, categorical="id")["id"], source["id"])


def test_missing_labels_are_no_label():
    table = pd.DataFrame({"x": [0.0, 1, 2, 3], "y": 0.0, "rock": ["shale", None, None, "chalk"]})
    assert list(cloud([[1.0, 0, 0], [2, 0, 0]]).rbf_interpolate(table)["rock"]) == ["shale", "chalk"]


def test_bookkeeping_stays_behind_and_blanked_points_are_no_data(source, carry):
    source["vtkOriginalPointIds"] = np.arange(125)
    source["f"][::7] = 1e6
    source.hide_points(np.arange(0, 125, 7))
    out = carry(box(4), source)
    assert set(out.point_data) == {"f", "vtkValidPointMask"}
    assert_allclose(out["f"], linear(out.points), atol=1e-12)


@pytest.mark.parametrize("options", [{"max_distance": 0.6}, {"kernel": "wendland", "scale": 0.6}])
def test_targets_out_of_reach_are_nan(source, options, carry):
    out = carry(cloud([[0.5, 0.5, 0.4], [1.55, 1, 1], [1.65, 1, 1]]), source, error=True, **options)
    assert_array_equal(out["vtkValidPointMask"], [1, 1, 0])
    for name in ("f", "f_std", "rbf_power"):
        assert_array_equal(np.isnan(out[name]), [False, False, True])
    assert np.isnan(carry(cloud([[2.0, 1, 1]]), source, error=True, **options)["f"]).all()


def test_max_distance_is_to_the_points_that_have_the_field(source, carry):
    source["half"] = np.where(source.points[:, 0] < 0.6, 1.0, np.nan)
    with pytest.warns(pvrbf.DataWarning, match="'half'"):
        out = carry(box(5), source, max_distance=0.3)
    assert_array_equal(np.isnan(out["half"]), out.points[:, 0] > 0.9)
    assert np.isfinite(out["f"]).all()


@pytest.mark.parametrize(("low", "high"), [(5e5, 5e5 + 1), (0, 1000), (0, 0.001)])
def test_meshes_far_apart_or_in_other_units(source, low, high, carry):
    with pytest.warns(pvrbf.DataWarning, match=rf"\(0, 1, 0, 1, 0, 1\).*\({low:g}, {high:g}"):
        carry(box(2, low, high), source)


@pytest.mark.parametrize("kind", [pv.PolyData, pv.UnstructuredGrid, pv.ImageData, pv.MultiBlock])
@pytest.mark.parametrize("options", [{"error": True}, {"conserve": True}])
def test_an_empty_target(source, kind, options, carry):
    source.cell_data["c"], source["flag"] = centres(source), source["f"] > 5
    out = carry(kind(), source, **options)
    assert type(out) is kind
    assert len(out if kind is pv.MultiBlock else out["f"]) == 0


def test_multiblocks_go_block_by_block_with_one_fit(carry):
    halves = [box(4).scale([0.5, 1, 1]).translate([shift, 0, 0]) for shift in (0, 0.5)]
    for half in halves:
        half["f"], half.cell_data["c"] = smooth(half.points), linear(centres(half))
    target = pv.MultiBlock({"a": box(3), "gap": None, "inner": pv.MultiBlock([pv.PolyData(), square(4)])})
    out = carry(target, pv.MultiBlock(halves))
    model = pvrbf.fit(np.vstack([h.points for h in halves]), np.r_[halves[0]["f"], halves[1]["f"]], degree=1)
    assert (out.keys(), out["gap"]) == (target.keys(), None)
    for block in (out["a"], out["inner"][1]):
        assert_allclose(block["f"], model(block.points), atol=1e-6)
        assert_allclose(block["c"], linear(centres(block)), atol=1e-12)
    assert not target["a"].array_names


def test_quadratic_cells(carry):
    source = pv.examples.cells.QuadraticHexahedron()
    target = pv.examples.cells.QuadraticTetrahedron()
    source["f"], source.cell_data["c"] = linear(source.points), [3.0]
    out = carry(target, source)
    assert_allclose(out["f"], linear(target.points), atol=1e-12)
    assert out["c"] == [3]


def test_shells_that_do_not_coincide(carry):
    source, target = sphere(2), sphere(3, 1.005).rotate_x(11)
    source["f"], source["g"] = smooth(source.points), linear(source.points)
    out = carry(target, source)
    assert_allclose(out["g"], linear(target.points), atol=1e-12)
    assert_allclose(out["f"], smooth(target.points), atol=0.05)


@pytest.mark.parametrize("rise", [0, 1e-5, 1e-3, 1e-2])
def test_a_gap_between_shallow_shells_is_not_magnified(rise, carry):
    def dome(n, lift):
        mesh = square(n).cast_to_structured_grid()
        x, y = mesh.points.T[:2] - 0.5
        mesh.points[:, 2], mesh["f"] = 2 * rise * (x * x + y * y) + lift, np.cos(4 * x) * np.cos(3 * y)
        return mesh.rotate_y(25)

    target = dome(22, 2e-3)
    assert_allclose(carry(target, dome(17, 0))["f"], target["f"], atol=0.01)


def test_a_thin_solid_keeps_its_thickness(carry):
    source, target = (box(n).scale([1, 1, 1e-3]) for n in (5, 4))
    source["f"] = source.points[:, 2] * 1e3
    assert_allclose(carry(target, source)["f"], target.points[:, 2] * 1e3, atol=1e-10)


@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_aspect_ratios_of_a_thousand(solver, carry):
    target = boundary_layer(30, 12)
    out = carry(target, boundary_layer(41, 20), ["p", "linear"], solver=solver)
    assert_allclose(out["p"], target["p"], atol=0.01)
    assert_allclose(out["linear"], target["linear"], atol=1e-11)


@pytest.mark.parametrize("curvature", [0, 1, -1])
def test_a_profile_thinner_than_the_cells_are_long(curvature, carry):
    source, target = boundary_layer(41, 25, curvature), boundary_layer(30, 20, curvature)
    with pytest.warns(pvrbf.AccuracyWarning, match="'u' varies across.*follow_cells=True"):
        assert abs(carry(target, source)["u"] - target["u"]).max() > 0.5
    out = carry(target, source, follow_cells=True, error=True)
    assert_allclose(out["u"], target["u"], atol=0.06)
    assert_allclose(out["linear"], target["linear"], atol=1e-11)
    assert np.isnan(out["u_std"][:30]).all()
    assert np.isfinite(out["u_std"][-30:]).all()


def test_a_boundary_layer_of_cell_data(carry):
    source, target = (boundary_layer(n, 30).point_data_to_cell_data() for n in (31, 24))
    out = carry(target, source, follow_cells=True)
    assert_allclose(out["u"], target["u"], atol=0.06)
    assert_allclose(out["linear"], target["linear"], atol=1e-11)


def test_the_notched_plate(data):
    stress, fine = pv.read(data("volume/notch_stress_fixed.vtk")), pv.read(data("volume/notch_disp.vtu"))
    out = stress.rbf_interpolate(fine, "Nodal Displacement")
    distances, same = KDTree(fine.points).query(stress.points)
    assert distances.max() < 1e-6
    moves = fine["Nodal Displacement"]
    assert_allclose(out["Nodal Displacement"], moves[same], atol=1e-5 * np.ptp(moves))


def test_targets_just_outside_a_wall_follow_its_cells():
    source, target = boundary_layer(41, 25), boundary_layer(30, 20).translate([0, -1e-4, 0])
    out = target.rbf_interpolate(source, follow_cells=True)
    assert abs(out["u"][:30]).max() < 1e-3
    assert_allclose(out["linear"], linear(target.points), atol=1e-11)
