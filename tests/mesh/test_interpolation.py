import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator

import pvrbf
from tests.mesh.meshes import box, centres, cloud, linear, smooth, sphere, square

TARGETS = {
    "PolyData": lambda: pv.Sphere(radius=0.4, center=(0.5, 0.5, 0.5), theta_resolution=6, phi_resolution=6),
    "PointSet": lambda: pv.PointSet(box(3).points),
    "ImageData": lambda: square(4),
    "RectilinearGrid": lambda: pv.RectilinearGrid([0, 0.1, 1.0], [0, 1.0], [0.2, 0.9]),
    "StructuredGrid": lambda: box(3),
    "UnstructuredGrid": lambda: box(3).triangulate(),
    "ExplicitStructuredGrid": lambda: box(3).cast_to_explicit_structured_grid(),
}


@pytest.fixture
def source(rng):
    points = rng.random((150, 3))
    return cloud(points, f=smooth(points), g=linear(points))


def test_importing_pyvista_alone_gives_the_filters_and_loads_nothing():
    script = """
import sys, pyvista as pv
assert "pvrbf" not in sys.modules
for mesh in (pv.MultiBlock(), pv.ImageData()):
    for name in ("interpolate", "grid", "reconstruct_surface", "morph"):
        assert callable(getattr(mesh, f"rbf_{name}"))
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("kind", TARGETS)
def test_every_dataset_type_gets_scipys_interpolant(kind, source, carry):
    target = TARGETS[kind]()
    out = carry(target, source)
    peer = RBFInterpolator(source.points, source["f"], kernel="linear", degree=1)
    assert type(out) is type(target)
    assert out.n_cells == target.n_cells
    assert_allclose(out["f"], peer(target.points), atol=1e-6)
    assert_allclose(out["g"], linear(target.points), atol=1e-12)
    assert out["vtkValidPointMask"].all()
    assert "f" not in target.array_names


def test_error_fields_are_the_models(source, carry):
    out = carry(box(4), source, "f", error=True)
    model = pvrbf.fit(source.points, source["f"], degree=1)
    assert set(out.point_data) == {"f", "f_std", "rbf_power", "vtkValidPointMask"}
    assert_allclose(out["rbf_power"], model.power(out.points), rtol=1e-9)
    assert_allclose(out["f_std"], model.std(out.points), rtol=1e-6)


def test_the_power_function_bounds_the_error(source, rng, carry):
    sites, weights, kernel = rng.random((9, 3)), rng.normal(size=9), pvrbf.kernels.Gaussian(0.3)
    source["f"], target = kernel.matrix(source.points, sites) @ weights, box(5)
    out = carry(target, source, "f", kernel=kernel, error=True)
    norm = np.sqrt(weights @ kernel.matrix(sites, sites) @ weights)
    assert (abs(out["f"] - kernel.matrix(target.points, sites) @ weights) <= norm * out["rbf_power"]).all()


def test_fields_with_other_gaps_get_their_own_power(source, carry):
    source["g"][:60] = np.nan
    with pytest.warns(pvrbf.DataWarning, match="60 of 150"):
        out = carry(box(4), source, error=True)
    assert_array_equal(out["rbf_power"], out["f_power"])
    assert (out["g_power"] > out["f_power"]).all()
    assert_allclose(out["g"], linear(out.points), atol=1e-12)


def test_earlier_error_fields_are_neither_carried_nor_left_stale(source, carry):
    first = carry(box(4), source, error=True)
    assert set(carry(box(3), first).point_data) == {"f", "g", "vtkValidPointMask"}
    again = carry(first, source, "f")
    assert "f_std" not in again.point_data
    assert "g_std" in again.point_data


def test_a_field_that_is_named_like_an_error_field_is_not_lost_silently(source):
    source["f_std"] = np.ones(150)
    with pytest.warns(pvrbf.DataWarning, match="replace the source's own f_std"):
        box(3).rbf_interpolate(source, error=True)


def test_active_arrays_follow_the_source_and_the_targets_own_may_be_dropped(source, carry):
    source["v"] = source.points
    source.set_active_scalars("g")
    source.set_active_vectors("v")
    target = box(3)
    target["own"], target.cell_data["cells"] = np.arange(27), np.arange(8)
    out = carry(target, source)
    assert (out.active_scalars_name, out.active_vectors_name) == ("g", "v")
    assert {"own", "cells"} <= set(out.array_names)
    assert "own" not in carry(target, source, pass_point_data=False).array_names
    assert "cells" not in carry(target, source, pass_cell_data=False).array_names


def test_inputs_are_neither_changed_nor_shared(carry):
    source, target = box(4), box(3)
    source["flag"], source["wave"] = source.points[:, 0] > 0.5, np.exp(1j * source.points[:, 0])
    source.cell_data["c"], target["own"] = linear(centres(source)), np.arange(27) > 3
    before = source.copy(), target.copy()
    carry(target, source, error=True).points[:] = 0
    assert (source, target) == before
    assert (source["flag"].dtype, source["wave"].dtype, target["own"].dtype) == (bool, complex, bool)


def test_tables_xarray_and_paths_are_sources(rng, tmp_path, carry):
    x, y = rng.random((2, 30))
    table = pd.DataFrame({"x": x, "y": y, "f": 2 * x - y})
    table.to_csv(tmp_path / "table.csv", index=False)
    axis = np.linspace(0, 1, 5)
    grid = xr.Dataset({"f": (("y", "x"), 2 * axis - axis[:, None])}, {"x": axis, "y": axis})
    for source in (table, tmp_path / "table.csv", grid):
        out = carry(box(3), source)
        assert_allclose(out["f"], out.points @ [2, -1, 0], atol=1e-12)
    out = carry(box(3), table.rename(columns={"x": "u", "y": "w"}), coords=("u", "w"))
    assert_allclose(out["f"], out.points @ [2, -1, 0], atol=1e-12)


def test_heights_are_a_field_over_the_plane(rng):
    points = rng.random((30, 3))
    points[:, 2] = points[:, 0] * points[:, 1]
    out = square(4).rbf_interpolate(cloud(points), "z")
    transfer = pvrbf.Transfer(cloud(points), square(4), coords=("x", "y"))
    assert_allclose(transfer(cloud(points), "z")["z"], out["z"], atol=1e-9)
    with pytest.raises(ValueError, match="coords="):
        pvrbf.Transfer(cloud(points), square(4))(cloud(points), "z")
    assert_allclose(out["z"], RBFInterpolator(points[:, :2], points[:, 2])(out.points[:, :2]), atol=1e-6)


def test_drift_by_name(source, rng, carry):
    target = box(4)
    source["relief"], target["relief"] = rng.random(150), rng.random(64)
    source["g"] += 4 * source["relief"]
    target["relief"][0] = np.nan
    out = carry(target, source, drift="relief")
    assert_allclose(out["g"], linear(target.points) + 4 * target["relief"], atol=1e-11)
    assert_array_equal(out["relief"], target["relief"])
    assert out["vtkValidPointMask"].sum() == 63
    with pytest.raises(ValueError, match="target has no point array 'relief'"):
        carry(box(3), source, drift="relief")
    with pytest.raises(TypeError, match="names of arrays"):
        carry(target, source, drift=source["relief"])


def test_noise_by_name(source, rng, carry):
    source["sigma"] = rng.uniform(0.01, 0.2, 150)
    source["f"] += source["sigma"] * rng.normal(size=150)
    del source.point_data["g"]
    out = carry(box(3), source, noise="sigma")
    assert_allclose(
        out["f"], pvrbf.fit(source.points, source["f"], noise=source["sigma"], degree=1)(out.points)
    )
    assert "sigma" not in out.point_data


def test_the_sphere_does_not_mind_the_radius(carry):
    source, target = sphere(2), sphere(3, radius=6371)
    source["f"] = smooth(source.points)
    out = carry(target, source, domain="sphere", error=True)
    assert_allclose(out["f"], smooth(target.points / 6371), atol=0.02)
    assert out["rbf_power"][: source.n_points].max() < 1e-4 * out["rbf_power"].max()


def test_longitudes_and_latitudes_reach_a_globe_or_a_map_without_a_seam(carry):
    lon, lat = (a.ravel() for a in np.meshgrid(np.arange(0, 361.0, 30), np.arange(-90, 91.0, 30)))

    def field(lon, lat):
        return np.cos(np.radians(lat)) * np.sin(np.radians(lon))

    table = pd.DataFrame({"lon": lon, "lat": lat, "f": field(lon, lat)})
    chart = pv.ImageData(dimensions=(10, 5, 1), spacing=(40, 45, 1), origin=(-180, -90, 0))
    assert_allclose(carry(sphere(1), table)["f"], sphere(1).points[:, 1], atol=1e-9)
    assert_allclose(carry(chart, table)["f"], field(*chart.points.T[:2]), atol=1e-9)
    flat = cloud(np.c_[lon, lat, 0 * lon], f=table.f.to_numpy())
    assert_allclose(carry(chart, flat, domain="sphere")["f"], field(*chart.points.T[:2]), atol=1e-9)
    near = carry(cloud([[-179.0, 0, 0], [-170, 0, 0]]), table, max_distance=2)
    assert_array_equal(near["vtkValidPointMask"], [1, 0])
    with pytest.raises(ValueError, match="swapped"):
        carry(cloud([[10.0, 120, 0]]), table)


def test_progress_bar(source, capsys):
    box(3).rbf_interpolate(source, progress_bar=True)
    assert "100%" in capsys.readouterr().err


def test_transfinite_holds_between_the_vertices():
    outline = pv.lines_from_points(np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]), close=True)
    outline = outline.clean() + pv.Line((0.3, 0.5, 0), (0.7, 0.5, 0))
    outline.clear_data()
    outline["f"] = 1.0 * (abs(outline.points[:, 1] - 0.5) < 0.1)
    target = square(21)
    edge = (abs(target.points[:, :2] - 0.5) > 0.49).any(axis=1)
    assert abs(target.rbf_interpolate(outline)["f"][edge]).max() > 0.1
    for given, tolerance in ((True, 1e-3), (1e-4, 1e-4)):
        out = target.rbf_interpolate(outline, transfinite=given, error=True)
        assert abs(out["f"][edge]).max() <= tolerance
        assert out["rbf_power"][edge].max() < 0.3 * out["rbf_power"].max()
    near = target.rbf_interpolate(outline, transfinite=True, max_distance=0.01)
    assert near["vtkValidPointMask"].sum() == edge.sum() + 9


def test_transfinite_needs_cells(source):
    for points in (source, pd.DataFrame({"x": [0.0, 1], "y": [0.0, 1], "f": [1.0, 2]})):
        with pytest.raises(ValueError, match="lines, faces or volume cells"):
            box(3).rbf_interpolate(points, transfinite=True)
