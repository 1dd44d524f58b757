import pickle

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import sparray

import pvrbf
from pvrbf.cli import main
from tests.mesh.meshes import box, by_stencils, cloud, halves, linear, smooth, sphere, square, wing


@pytest.mark.parametrize("conserve", [False, True])
def test_the_sparse_matrix_is_the_operator(conserve, rng):
    source, target = box(6), box(5, -0.1, 1.6)
    source.hide_points([7])
    transfer = pvrbf.Transfer(source, target, local=True, conserve=conserve, max_distance=0.4)
    matrix, values, loads = transfer.to_sparse(), rng.random((216, 2)), rng.random(125)
    assert isinstance(matrix, sparray)
    assert_allclose(matrix @ values, transfer @ values, atol=1e-12)
    assert_allclose(matrix.T @ loads, transfer.T @ loads, atol=1e-12)
    assert_allclose((matrix @ values)[transfer.valid], transfer(values)[transfer.valid], atol=1e-12)
    assert not matrix[:, [7]].nnz
    assert not matrix[~transfer.valid].nnz
    assert np.isnan(transfer(values)[~transfer.valid]).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: (wing(50, 44), wing(30, 30)),
        lambda: (sphere(3, 1.3), sphere(2)),
        lambda: (pv.Box(level=7).scale(1.1), pv.Box(level=5)),
        lambda: (box(7, -1, 2), cloud(box(5).points)),
    ],
    ids=["wing", "gap", "panels", "outside"],
)
def test_loads_keep_force_moment_and_work(make, rng):
    fluid, solid = make()
    forces, moves = rng.normal(size=(fluid.n_points, 3)), rng.normal(size=(solid.n_points, 3))
    loads = pvrbf.Transfer(fluid, solid, local=True, conserve=True)(forces)
    assert_allclose(loads.sum(axis=0), forces.sum(axis=0), atol=1e-9)
    assert_allclose(
        np.cross(solid.points, loads).sum(axis=0), np.cross(fluid.points, forces).sum(axis=0), atol=1e-9
    )
    assert_allclose(np.vdot(loads, moves), np.vdot(forces, pvrbf.Transfer(solid, fluid, local=True)(moves)))


def test_a_flat_target_says_that_it_loses_moment():
    with pytest.warns(pvrbf.AccuracyWarning, match="up to 0.1 off it"):
        pvrbf.Transfer(square(6).translate([0, 0, 0.1]), square(5), local=True, conserve=True)


def test_densities_keep_their_integral(rng):
    source, target = square(9), square(6)
    source.cell_data["mass"] = rng.random(64)
    transfer = pvrbf.Transfer(source, target, local=True, conserve=True)
    assert_allclose(transfer(source)["mass"].mean(), source["mass"].mean())
    with pytest.raises(ValueError, match="not sparse"):
        transfer.to_sparse()


@pytest.mark.parametrize("cells", [False, True])
def test_gaps_are_left_out_of_their_own_component(cells):
    source, target = box(7) if cells else cloud(box(7).points), box(5)
    source["f"], source["gappy"] = smooth(source.points), np.outer(linear(source.points), [1, 2])
    source["gappy"][source.points[:, 0] > 0.6, 0] = np.nan
    with pytest.warns(pvrbf.DataWarning, match="147 of 343 points have NaN"):
        out = by_stencils(target, source, error=True, max_distance=0.3)
    expected = np.outer(linear(target.points), [1, 2])
    expected[target.points[:, 0] == 1, 0] = np.nan
    assert_allclose(out["gappy"], expected, atol=1e-10)
    assert_array_equal(out["f"], by_stencils(target, source, "f")["f"])
    assert out["gappy_power"][3] > out["f_power"][3]


def test_messy_points(rng):
    points = rng.random((60, 3))
    targets = np.vstack([points[:5], [np.nan, 0, 0]])
    source = cloud(np.vstack([points, points[:1], [0, np.inf, 0]]), f=np.r_[points[:, 0], 2, 5])
    with (
        pytest.warns(pvrbf.DataWarning, match="1 positions are"),
        pytest.warns(pvrbf.DataWarning, match="1 of 62"),
    ):
        out = by_stencils(cloud(targets), source)
    assert_allclose(out["f"], [1 + points[0, 0] / 2, *points[1:5, 0], np.nan], atol=1e-8)
    assert_allclose(pvrbf.Transfer(points[:1], points, local=True)([3.0]), 3)
    assert_allclose(pvrbf.Transfer([0, 2], [0.5, 3], local=True)([0.0, 4.0]), [1, 6])
    for lone in (cloud(points, f=points[:, 0]), halves(3, 3)):
        assert by_stencils(pv.PolyData(), lone, error=True).n_points == 0


def test_single_precision_in_a_tilted_plane():
    source, target = (square(n).cast_to_structured_grid().rotate_x(30).rotate_z(20) for n in (15, 22))
    source["f"], truth = smooth(source.points), smooth(target.points)
    source.points, target.points = source.points.astype(np.float32), target.points.astype(np.float32)
    assert_allclose(by_stencils(target, source)["f"], truth, atol=1e-3)


def test_loose_points_beside_cells_are_data_too():
    source = square(4).cast_to_unstructured_grid().merge(cloud(box(4, 2, 3).points))
    source["f"] = smooth(source.points)
    assert_allclose(by_stencils(source, source)["f"], source["f"], atol=1e-8)


def test_what_values_mean():
    source, target = square(9), square(20)
    x = source.points[:, 0]
    source["share"], source["heading"], source["dose"] = 1.0 * (x > 0.5), (340 + 40 * x) % 360, np.exp(5 * x)
    meanings = {"bounds": {"share": (0, 1)}, "circular": {"heading": 360}, "transform": {"dose": "log"}}
    out = by_stencils(target, source, **meanings)
    assert (out["share"].min(), out["share"].max()) == (0, 1)
    assert_allclose((out["heading"] - 340 - 40 * target.points[:, 0] + 180) % 360, 180, atol=0.01)
    assert_allclose(out["dose"], np.exp(5 * target.points[:, 0]))
    assert "rbf_power" not in out.array_names


@pytest.mark.parametrize(
    "option",
    [
        {"kernel": "gaussian"},
        {"kernel": "auto"},
        {"scale": 2.0},
        {"degree": 2},
        {"drift": "x"},
        {"smoothing": np.ones(27)},
        {"noise": 0.1},
        {"anisotropy": np.eye(3)},
        {"solver": "dense"},
        {"error_form": "exact"},
        {"centres": 5},
        {"domain": pvrbf.Periodic(1)},
        {"transform": "auto"},
        {"outliers": "drop"},
        {"matrix": True},
    ],
    ids=lambda option: next(iter(option)),
)
def test_options_that_stencils_cannot_honour_are_refused(option):
    with pytest.raises(ValueError, match=rf"local=True.*{next(iter(option))}="):
        pvrbf.Transfer(box(3), box(2), local=True, **option)


def test_only_a_local_transfer_is_sparse():
    with pytest.raises(ValueError, match="local=True"):
        pvrbf.Transfer(box(3), box(2)).to_sparse()


@pytest.mark.parametrize(
    "options",
    [
        {"local": True, "error": True, "max_distance": 0.3, "bounds": (-9, None)},
        {"local": True, "by": "side"},
        {"local": True, "conserve": True},
        {"by": "side", "kernel": pvrbf.kernels.Matern(scale=0.5), "anisotropy": np.diag([1.0, 2, 1])},
    ],
)
def test_a_saved_transfer_gives_the_same(options, tmp_path, monkeypatch):
    source, block = halves(5, 6), halves(6, 7)
    block["name"], block["flag"] = np.array(["a", "b"])[block["side"]], block["side"] > 0
    image = square(4)
    image["side"] = 1 * (image.points[:, 0] > 0.5)
    target = pv.MultiBlock({"first": block, "more": pv.MultiBlock({"image": image, "none": None})})
    transfer = pvrbf.Transfer(source, target, **options)
    transfer.save(tmp_path / "map.rbf")
    monkeypatch.delattr("pvrbf.mesh.stencils.rows.Rows.at")
    for copy in (pvrbf.load(tmp_path / "map.rbf"), pickle.loads(pickle.dumps(transfer))):
        out, expected = copy(source, "u"), transfer(source, "u")
        assert (out.keys(), out["more"].keys()) == (["first", "more"], ["image", "none"])
        for ours, theirs in ((out[0], expected[0]), (out[1][0], expected[1][0])):
            assert (type(ours), ours.array_names) == (type(theirs), theirs.array_names)
            for name in ours.array_names:
                assert_array_equal(ours[name], theirs[name], strict=True)
    assert pvrbf.Transfer.load(tmp_path / "map.rbf").shape == transfer.shape


def test_files_that_are_no_transfer(tmp_path):
    pvrbf.fit([0, 1, 2], [0, 1, 0]).save(path := tmp_path / "a.rbf")
    with pytest.raises(ValueError, match="holds a model"):
        pvrbf.Transfer.load(path)
    pvrbf.Transfer(box(3), box(2), local=True).save(path)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ValueError, match="damaged"):
        pvrbf.Transfer.load(path)
    with pytest.raises(ValueError, match="cannot hold the functions"):
        pvrbf.Transfer(box(3), box(2), drift=smooth).save(path)


@pytest.mark.parametrize("flags", [["--local"], ["--by", "side"], ["--local", "--by=side", "--error"]])
def test_the_command(flags, tmp_path):
    source, target, out = (str(tmp_path / f"{name}.vtu") for name in ("source", "target", "out"))
    halves(5, 6).save(source)
    halves(6, 7).save(target)
    assert main(["interpolate", source, target, out, "--scalars", "u", *flags]) == 0
    assert_allclose(pv.read(out)["u"], halves(6, 7)["u"], atol=1e-9)


def test_close_points_that_disagree_are_reported(rng):
    points = rng.random((100, 2))
    transfer = pvrbf.Transfer(np.vstack([points, points[:9] + 1e-5]), rng.random((200, 2)), local=True)
    with pytest.warns(pvrbf.AccuracyWarning, match="overshoot.*kernel='linear'"):
        transfer(rng.normal(size=109))


def test_a_single_cell_still_has_a_standard_error():
    source = pv.Triangle()
    source["f"] = [0.0, 1.0, 3.0]
    assert 0.1 < by_stencils(source.cell_centers(), source, "f", error=True)["f_std"][0] < 3


def test_labels_that_reach_no_target():
    out = by_stencils(square(3).translate([0, 0, 1]), halves(3, 3), by="side", max_distance=0.5, error=True)
    assert np.isnan(out["u"]).all()
    assert not out["vtkValidPointMask"].any()


def test_a_point_set_is_saved(tmp_path):
    points = pv.PointSet(box(3).points)
    pvrbf.Transfer(points, points, local=True).save(tmp_path / "map.rbf")
    points["f"] = smooth(points.points)
    out = pvrbf.load(tmp_path / "map.rbf")(points)
    assert isinstance(out, pv.PointSet)
    assert_allclose(out["f"], points["f"], atol=1e-9)
