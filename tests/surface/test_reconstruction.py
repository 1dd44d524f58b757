import numpy as np
import pandas as pd
import pytest
import pyvista as pv

import pvrbf
from pvrbf import DataWarning, reconstruct_surface
from tests.surface.shapes import (
    border_edges,
    hills,
    lozenge,
    radii,
    sphere,
    terrain,
    topology,
    torus,
    torus_distance,
)


@pytest.mark.parametrize("given", [True, False])
def test_a_torus_comes_back_with_its_genus_and_outward_normals(given):
    points, normals = torus(700)
    mesh = reconstruct_surface(points, normals=normals if given else None, spacing=0.06)
    assert topology(mesh) == (1, 1)
    assert abs(torus_distance(mesh.points)).mean() < 5e-4
    assert torus_distance(mesh.points + 0.1 * mesh.point_data.active_normals).min() > 0.08


def test_separate_objects_stay_separate_and_a_cavity_stays_hollow():
    points = np.vstack([sphere(600)[0], sphere(200, 0.5, seed=1)[0], sphere(150, 0.4, (2, 0, 0), seed=2)[0]])
    mesh = reconstruct_surface(points, spacing=0.07)
    assert topology(mesh) == (3, 0)
    assert mesh.volume == pytest.approx(4 / 3 * np.pi * (1 - 0.5**3 + 0.4**3), rel=0.01)


def test_a_thin_plate_keeps_its_two_faces():
    mesh = reconstruct_surface(lozenge(1000, 0.1)[0], spacing=0.04)
    assert topology(mesh) == (1, 0)
    assert mesh.volume == pytest.approx(4 / 3 * np.pi * 0.1, rel=0.03)


def test_measured_normals_recover_what_the_points_alone_cannot(rng):
    xy = rng.uniform(-1, 1, (300, 2))
    x, y = 3 * xy.T
    slopes = np.column_stack([0.3 * np.cos(3 * x) * np.cos(2 * y), -0.2 * np.sin(3 * x) * np.sin(2 * y)])
    points, normals = np.c_[xy, hills(3 * xy) / 3], np.c_[-slopes, np.ones(300)]
    probes = rng.uniform(-0.8, 0.8, (500, 2))
    probes = np.c_[probes, hills(3 * probes) / 3]
    errors = [abs(pvrbf.implicit_function(points, normals=given)(probes)).mean() for given in (normals, None)]
    assert errors[0] < min(2.5e-4, 0.6 * errors[1])
    assert errors[1] < 5e-4


@pytest.mark.parametrize("given", [True, False])
def test_noise_and_outliers_are_taken_out_and_reported(rng, given):
    points, normals = sphere(1500)
    strays = sphere(40, seed=1)[0] * rng.choice([0.3, 1.6, 2.5], (40, 1))
    points = np.vstack([points + rng.normal(0, 0.015, points.shape), strays])
    with pytest.warns(DataWarning, match="40 of .* outliers"):
        mesh = reconstruct_surface(
            points, normals=np.vstack([normals, normals[:40]]) if given else None, spacing=0.06
        )
    assert topology(mesh) == (1, 0)
    assert np.sqrt(np.mean((radii(mesh) - 1) ** 2)) < 0.45 * 0.015
    assert mesh.field_data["rbf_outliers"] == 40
    assert mesh.field_data["rbf_noise"] == pytest.approx(0.015, rel=0.25)


def test_zero_and_nan_normals_do_no_harm():
    points, normals = sphere(300)
    normals[:20], normals[20:40] = 0, np.nan
    with pytest.warns(DataWarning, match="40 of the scan's normals are zero"):
        mesh = reconstruct_surface(points, normals=normals, spacing=0.1)
    assert abs(radii(mesh) - 1).max() < 3e-3


def test_a_small_hole_is_filled_unless_asked_and_stands_out_in_the_error():
    points = sphere(1200)[0]
    points = points[points[:, 2] < 0.85]
    filled = reconstruct_surface(points, spacing=0.05, error=True)
    assert topology(filled) == (1, 0)
    height = filled.points[:, 2]
    for name in "rbf_power", "position_std":
        assert filled[name][height > 0.95].min() > 5 * np.median(filled[name][height < 0.7])
    assert np.mean(abs(radii(filled) - 1) < 3 * filled["position_std"]) > 0.95

    trimmed = reconstruct_surface(points, spacing=0.05, closed=False)
    assert border_edges(trimmed.regular_faces) > 0
    assert trimmed.area == pytest.approx(2 * np.pi * 1.85, rel=0.02)


def test_terrain_is_trimmed_to_its_outline_in_one_piece_or_closed_on_request():
    points = terrain(1000)
    mesh = reconstruct_surface(points, spacing=0.03)
    edges = (3 * mesh.n_cells + border_edges(mesh.regular_faces)) // 2
    assert mesh.n_points - edges + mesh.n_cells == 1
    assert abs(mesh.points[:, :2]).max() < 1.07
    assert mesh.area == pytest.approx(4.07, rel=0.05)
    assert abs(mesh.points[:, 2] - hills(mesh.points)).mean() < 2e-4
    assert mesh["Normals"][:, 2].min() > 0.9
    assert topology(reconstruct_surface(points, closed=True, spacing=0.1)) == (1, 0)


def test_points_in_a_plane_give_that_plane():
    mesh = reconstruct_surface(pv.Plane(direction=(1, 2, 3), i_resolution=15, j_resolution=15).points)
    assert abs(mesh.points @ [1, 2, 3]).max() < 1e-4
    assert 0.95 < mesh.area < 1.2


def test_the_implicit_function_is_a_signed_distance_and_the_mesh_its_zero_set(rng):
    points = torus(700)[0]
    function = pvrbf.implicit_function(points)
    probes = rng.uniform(-3, 3, (20_000, 3))
    truth, values = torus_distance(probes), function(probes)
    assert np.all((values * truth > 0) | (abs(truth) < 0.01))
    np.testing.assert_allclose(values[abs(truth) < 0.05], truth[abs(truth) < 0.05], atol=0.01)
    assert abs(function(reconstruct_surface(points, spacing=0.08).points)).max() < 2e-4


def test_a_dense_scan_is_thinned_to_the_tolerance():
    points, normals = torus(5000)
    mesh = reconstruct_surface(points, normals=normals, tolerance=2e-3, spacing=0.08)
    assert mesh.field_data["rbf_fitted_points"] < 0.6 * len(points)
    assert np.quantile(abs(torus_distance(mesh.points)), 0.97) < 2e-3


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e9, 0), (10, (5e5, 7e6, 100))])
def test_units_and_origin_do_not_matter(unit, origin):
    points = sphere(150)[0]
    reference, mesh = (reconstruct_surface(cloud) for cloud in (points, points * unit + origin))
    mesh.points = (mesh.points - origin) / unit
    assert mesh.n_points == pytest.approx(reference.n_points, rel=0.01)
    assert mesh.volume == pytest.approx(reference.volume, rel=1e-4)


def test_repeats_change_nothing_and_lost_points_are_counted():
    points = sphere(150)[0]
    reference = reconstruct_surface(points, spacing=0.2)
    messy = np.vstack([points, points, points + 1e-12, [[np.nan, 0, 0], [0, np.inf, 0]]])
    messy.flags.writeable = False
    with pytest.warns(DataWarning, match="2 of the scan's points have NaN"):
        mesh = reconstruct_surface(messy, spacing=0.2, workers=1)
    np.testing.assert_allclose(mesh.points, reference.points, atol=1e-6)


def test_arrays_are_carried_over_and_labels_never_blended():
    scan = pv.PolyData(sphere(400)[0])
    upper = scan.points[:, 2] > 0
    scan["height"] = scan.points[:, 2].copy()
    scan["RGB"] = np.where(upper[:, None], [255, 0, 0], [0, 0, 255]).astype(np.uint8)
    scan["class"], scan["code"], scan["side"] = (
        np.where(upper, 2, 9),
        7.0 * upper,
        np.where(upper, "up", "down"),
    )
    scan.cell_data["part"] = upper
    scan.set_active_scalars("RGB")
    before = scan.copy()
    mesh = reconstruct_surface(scan, spacing=0.1)
    assert scan == before
    assert abs(mesh["height"] - mesh.points[:, 2]).mean() < 0.04
    assert (mesh.active_scalars_name, mesh["RGB"].dtype) == ("RGB", np.uint8)
    assert len(np.unique(mesh["RGB"][:, 0])) > 2
    assert [set(mesh[name]) for name in ("class", "code", "side")] == [{2, 9}, {0, 7}, {"up", "down"}]
    assert np.all(mesh["class"][mesh.points[:, 2] > 0.2] == 2)
    assert mesh.cell_data["part"].mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "names", ["Normals", "normal", "vertex_normals", "nx ny nz", "NormalX NormalY NormalZ"]
)
def test_normals_are_found_under_the_usual_names(names):
    scan = pv.PolyData(terrain(100))
    for name, values in zip(names.split(), [0, 0, -1] if " " in names else [[0, 0, -1]], strict=True):
        scan[name] = np.full((100, *np.shape(values)), values, float)
    assert pvrbf.implicit_function(scan)([[0, 0, 0.1]]) < 0
    assert pvrbf.implicit_function(scan, normals=False)([[0, 0, 0.1]]) > 0


def test_tables_files_and_blocks_are_scans(tmp_path):
    points = sphere(150)[0]
    table = pd.DataFrame(points, columns=["X", "Y", "Z"])
    table.to_csv(tmp_path / "scan.csv", index=False)
    for scan in (
        table,
        tmp_path / "scan.csv",
        pv.MultiBlock([pv.PolyData(points[:70]), pv.PolyData(points[70:])]),
    ):
        assert abs(radii(reconstruct_surface(scan, spacing=0.3)) - 1).max() < 0.02


@pytest.mark.parametrize("options", [{"kernel": "linear"}, {"noise": 0.002}, {"smoothing": 1e-6}])
def test_model_options_reach_the_fit(options):
    points = sphere(200)[0]
    default, mesh = (reconstruct_surface(points, spacing=0.2, **chosen) for chosen in ({}, options))
    assert mesh.volume != default.volume
    assert abs(radii(mesh) - 1).mean() < 0.03


def test_coarse_float32_coordinates_are_pointed_out():
    with pytest.warns(DataWarning, match="float32 coordinates are rounded"):
        pvrbf.implicit_function(
            pv.PolyData((sphere(200, 10)[0] + np.array([5e5, 7e6, 0])).astype(np.float32))
        )


@pytest.mark.parametrize(
    ("scan", "options", "message"),
    [
        (pv.PolyData(), {}, "at least 10 distinct points"),
        (np.tile(np.eye(3), (20, 1)), {}, "the scan has 3"),
        (np.outer(np.arange(50), [0.1, 0.2, 0.3]).astype(np.float32), {}, "on a line"),
        (np.zeros((50, 2)), {}, r"shape \(n, 3\)"),
        (None, {"spacing": 1e-7}, "GB of memory.*larger spacing"),
        (None, {"spacing": 100}, "no surface shows"),
        (None, {"spacing": -1}, "spacing must be one positive length"),
        (None, {"tolerance": np.nan}, "tolerance must be one positive length"),
        (None, {"closed": "yes"}, "True, False or None"),
        (None, {"normals": "nromals"}, "no array 'nromals'"),
        (None, {"normals": np.ones((3, 3))}, "one vector for each point"),
        (None, {"noise": np.ones(100)}, "one number"),
        (None, {"noise": 1, "smoothing": 1}, "not both"),
        (None, {"kernel": "cubik"}, "cubic"),
    ],
)
def test_bad_input_is_refused_with_its_cause(scan, options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_surface(sphere(100)[0] if scan is None else scan, **options)


def test_the_kitten_has_one_handle_without_its_normals(data):
    scan = pvrbf.read(data("scans/kitten.xyz"))
    assert topology(reconstruct_surface(scan.points[::3], spacing=0.02)) == (1, 1)
