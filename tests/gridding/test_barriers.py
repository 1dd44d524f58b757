"""Barriers in grids, on meshes and on the command line."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from pvrbf.cli import main

shapely, pyogrio = pytest.importorskip("shapely"), pytest.importorskip("pyogrio")
POINTS = np.random.default_rng(2).random((150, 2))
LAND = shapely.box(0.48, -1, 0.52, 2)
WET = POINTS[~shapely.intersects_xy(LAND, *POINTS.T)]
NODES = {"region": (0, 1, 0, 1), "spacing": 0.05}


def basins(x, y):
    return 1 + y + 3.0 * (x > 0.5) + np.where(abs(x - 0.5) < 0.02, np.nan, 0)


def table(points=WET):
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "v": basins(*points.T)})


def on_nodes(result):
    return basins(*np.meshgrid(result.x, result.y))


def layer(path, geometry, crs):
    encoded = np.array([shapely.to_wkb(geometry)], object)
    pyogrio.raw.write(path, encoded, [], [], geometry_type=geometry.geom_type, crs=crs)
    return path


def cloud(points=WET):
    mesh = pv.PolyData(np.pad(points, [(0, 0), (0, 1)]))
    mesh["v"], mesh["side"] = basins(*points.T), np.where(points[:, 0] > 0.5, "east", "west")
    return mesh


def test_a_grid_has_values_errors_and_labels_on_each_side():
    points = WET[(WET[:, 0] < 0.5) | (WET[:, 0] > 0.75)]
    given = table(points).assign(side=np.where(points[:, 0] > 0.5, "east", "west"))
    result = pvrbf.grid(given, ["v", "side"], barriers=LAND, error=True, **NODES)
    assert_allclose(result.v, on_nodes(result), atol=0.03)
    assert_array_equal(np.isnan(result.v_std), np.isnan(result.v))
    assert_array_equal(result.side[0], ["west"] * 10 + [""] + ["east"] * 10)
    assert "4 segments, weights" in result.v.rbf_report
    assert "barriers=..." in result.v.rbf_options


@pytest.mark.parametrize("how", [{}, {"chunks": 8}])
def test_a_stack_whose_land_is_missing_gives_no_warning_of_land(how):
    x, y = POINTS.T
    values = np.outer(basins(x, y), 1 + np.arange(10))
    stack = xr.Dataset({"v": (("station", "time"), values)}, {"x": ("station", x), "y": ("station", y)})
    with pytest.warns(pvrbf.DataWarning, match="NaN, infinite or masked"):
        result = pvrbf.grid(stack, "v", barriers=LAND, kernel=None, **NODES, **how).compute()
    assert_allclose(result.v[-1] / 10, on_nodes(result), atol=0.03)


def test_tiles_share_the_barriers():
    pytest.importorskip("dask.dataframe")
    points = np.random.default_rng(0).random((1500, 2))
    given = table(points).dropna()
    result = pvrbf.grid(
        given, "v", within=shapely.box(0, 0, 1, 1).difference(LAND), kernel=None, tiles=400, **NODES
    )
    assert result.v.rbf_tiles > 2
    assert_allclose(result.v, on_nodes(result), atol=0.03)


@pytest.mark.parametrize("crs", [None, "EPSG:32632"])
def test_a_layer_is_moved_from_its_own_crs(crs, tmp_path):
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True)
    fault = shapely.LineString(np.column_stack(mercator.transform([9.5, 9.5], [54, 57])))
    path = layer(tmp_path / "fault.gpkg", fault, "EPSG:3857")
    given = pd.DataFrame({"lon": 9 + POINTS[:, 0], "lat": 55 + POINTS[:, 1], "v": 3.0 * (POINTS[:, 0] > 0.5)})
    result = pvrbf.grid(given, "v", barriers=path, kernel=None, crs=crs, shape=(20, 20))
    assert_allclose(np.unique(result.v.round(5)), [0, 3])
    model = pvrbf.fit(given[["lon", "lat"]], given.v, domain="sphere", barriers=path)
    assert_allclose(model([[9.499, 55.5], [9.501, 55.5]]), [0, 3], atol=1e-5)


def test_a_coast_holds_at_every_depth():
    casts = np.column_stack([np.repeat(WET[:40], 3, axis=0), np.tile([0, 50, 100.0], 40)])
    model = pvrbf.fit(casts, 3.0 * (casts[:, 0] > 0.5), domain=pvrbf.Shell(100), barriers=LAND)
    assert_allclose(model([[0.47, 0.5, 20], [0.5, 0.5, 20], [0.53, 0.5, 70]]), [0, np.nan, 3], atol=0.05)
    assert model.gradient([0.2, 0.5, 20]).shape == (3,)


def test_a_mask_takes_what_barriers_take():
    disc = pv.Disc(center=(0.5, 0.5, 0), inner=0.12, outer=0.33, c_res=200)
    for mask in (
        disc,
        disc.extract_feature_edges(),
        [shapely.Point(0.5, 0.5).buffer(r, 50).exterior for r in (0.12, 0.33)],
    ):
        result = pvrbf.grid(table(), "v", mask=mask, kernel=None, **NODES)
        radii = np.hypot(result.y - 0.5, result.x - 0.5)
        assert_array_equal(np.isfinite(result.v), (radii > 0.12) & (radii < 0.33))


def test_the_filter_and_a_transfer(tmp_path):
    target = pv.ImageData(dimensions=(21, 21, 1), spacing=(0.05, 0.05, 1))
    expected, transfer = basins(*target.points.T[:2]), pvrbf.Transfer(cloud(), target, barriers=LAND)
    transfer.save(tmp_path / "map")
    for result in target.rbf_interpolate(cloud(), barriers=LAND), pvrbf.load(tmp_path / "map")(cloud()):
        assert_array_equal(result["side"][expected > 3], "east")
        assert_allclose(result["v"], expected, atol=0.03)
        assert_array_equal(result["vtkValidPointMask"], np.isfinite(expected))
    assert_allclose(transfer(cloud()["v"]), expected, atol=0.03)


def test_loads_stay_on_their_side():
    target, source = cloud(WET[::2]), cloud(WET[1::2])
    loads = target.rbf_interpolate(source, "v", conserve=True, barriers=LAND)["v"]
    for side in "east", "west":
        assert_allclose(loads[target["side"] == side].sum(), source["v"][source["side"] == side].sum(), 1e-3)


@pytest.mark.parametrize("suffix", ["gpkg", "vtp"])
def test_the_command(suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().to_csv("in.csv", index=False)
    layer("land.gpkg", LAND, "EPSG:32632")
    pv.Plane(center=(0.5, 0.5, 0), i_size=0.04, j_size=3).save("land.vtp")
    words = f"grid in.csv out.nc --barriers land.{suffix} --kernel cubic --spacing 0.05 --region 0,1,0,1"
    assert main(words.split()) == 0
    result = xr.load_dataset("out.nc")
    assert_allclose(result.v, on_nodes(result), atol=0.03)


def test_what_would_ignore_barriers_refuses_them():
    plate = pv.ImageData(dimensions=(3, 3, 1), spacing=(0.2, 0.2, 1))
    plate["v"] = np.arange(9.0)
    for name, message in (("local", "barriers= does not go"), ("transfinite", "fit its vertices")):
        with pytest.raises(ValueError, match=message):
            plate.rbf_interpolate(plate, barriers=LAND, **{name: True})
    with pytest.raises(ValueError, match="clip the result"):
        pvrbf.reconstruct_surface(pv.Sphere(theta_resolution=12, phi_resolution=12), within=LAND)
