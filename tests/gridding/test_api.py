import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator

import pvrbf
from tests.gridding.fields import at_nodes, nodes_of, plane, stations, table, wave

SMALL = {"region": (0, 1, 0, 1), "shape": (7, 9), "kernel": None}


def test_values_are_scipys_and_errors_the_models():
    data = table()
    result = pvrbf.grid(data, "v", error=True, **SMALL)
    assert list(result) == ["v", "v_std", "rbf_power"]
    assert result.v.dims == ("y", "x")
    nodes, points = nodes_of(result), data[["x", "y"]].to_numpy()
    assert_allclose(result.v.values.ravel(), RBFInterpolator(points, data.v)(nodes.reshape(-1, 2)), atol=1e-8)
    power, std = pvrbf.fit(points, data.v).errors(nodes)
    assert_allclose(result.rbf_power, power, rtol=1e-6)
    assert_allclose(result.v_std, std, rtol=1e-6)


def test_no_option_is_needed_and_noise_is_smoothed(rng):
    data = table(300)
    data["v"] += rng.normal(0, 0.1, len(data))
    result = pvrbf.grid(data)
    assert float(np.sqrt(((result.v - at_nodes(wave, result)) ** 2).mean())) < 0.04


@pytest.mark.parametrize("given", [{}, {"noise": "sigma"}, {"noise": 0.1, "kernel": "matern32"}])
def test_the_attributes_repeat_the_fit(rng, given):
    data = table(100).assign(sigma=rng.uniform(0.05, 0.15, 100))
    data["v"] += rng.normal(0, data.sigma)
    first = pvrbf.grid(data, "v", shape=6, **given)
    assert "100 in 2-D" in first.v.rbf_report
    options = eval(f"dict({first.v.rbf_options})", {**vars(pvrbf.kernels), "Anisotropy": pvrbf.Anisotropy})
    assert options["kernel"] != "auto"
    # A smoothing for each point is not spelt out, but found again from the noise.
    assert_allclose(
        pvrbf.grid(data, "v", shape=6, **options).v,
        first.v,
        atol=0.01 if given.get("noise") == "sigma" else 1e-9,
    )


def test_every_kind_of_source_gives_the_same(tmp_path):
    data = table()
    expected = pvrbf.grid(data, **SMALL).v
    cloud = pv.PolyData(np.column_stack([data.x, data.y, 0 * data.x]))
    bare = pv.PolyData(data.to_numpy())
    cloud["v"] = data.v
    data.to_csv(tmp_path / "points.csv", index=False)
    assert_allclose(cloud.rbf_grid("v", **SMALL).v, expected, atol=1e-10)
    assert_allclose(bare.rbf_grid(**SMALL).z, expected, atol=1e-10)
    for source in (data.to_xarray(), tmp_path / "points.csv"):
        assert_allclose(pvrbf.grid(source, **SMALL).v, expected, atol=1e-10)
    renamed = pvrbf.grid(data.rename(columns={"x": "a", "y": "b"}), coords=("a", "b"), **SMALL)
    assert renamed.v.dims == ("b", "a")


def test_point_data_cell_data_and_vectors_of_a_mesh():
    mesh = pv.ImageData(dimensions=(8, 8, 1), spacing=(1 / 7, 1 / 7, 1))
    mesh.point_data["flow"] = mesh.points * [1, 2, 0]
    mesh.cell_data["v"] = plane(*mesh.cell_centers().points.T[:2])
    result = mesh.rbf_grid(error=True, **SMALL)
    assert_allclose(result.v, at_nodes(plane, result), atol=1e-6)
    assert result.flow.dims == ("flow_component", "y", "x")
    assert_allclose(result.flow[1, :, 0], 2 * result.y, atol=1e-6)
    assert_array_equal(result.rbf_power, result.flow_power)


def test_a_line_and_a_volume(rng):
    points = rng.random((200, 3))
    data = pd.DataFrame(points, columns=["x", "y", "z"]).assign(v=points @ [1, 2, 3])
    volume = pvrbf.grid(data, shape=(3, 4, 5), kernel="cubic")
    assert volume.v.sizes == {"z": 3, "y": 4, "x": 5}
    assert_allclose(volume.v, 3 * volume.z + 2 * volume.y + volume.x, atol=1e-7)
    level = pvrbf.grid(data, like=volume.isel(z=1), kernel="cubic")
    assert_allclose(level.v, volume.v[1], atol=1e-7)
    line = pvrbf.grid(data.assign(v=data.x), "v", coords="x", spacing=0.25, kernel="linear", degree=1)
    assert_allclose(line.v, [0, 0.25, 0.5, 0.75, 1], atol=1e-7)


def test_each_field_keeps_its_own_gaps_and_power():
    data = table().assign(w=lambda t: t.v.where(t.x < 0.6), z2=lambda t: t.v * (1 + 2j))
    before = data.copy()
    with pytest.warns(pvrbf.DataWarning, match=f"{data.w.isna().sum()} of 150 .* in 'w'") as caught:
        result = pvrbf.grid(data, error=True, **SMALL)
    assert len(caught) == 1
    assert data.equals(before)
    alone = pvrbf.grid(data.dropna(), "v", error=True, **SMALL)
    assert_allclose(result.w, alone.v, atol=1e-9)
    assert_allclose(result.w_power, alone.rbf_power, rtol=1e-6)
    assert_array_equal(result.rbf_power, result.v_power)
    assert_allclose(result.z2, result.v * (1 + 2j), atol=1e-9)


def test_labels_are_left_out_or_chosen_but_never_blended():
    data = table(200).assign(rock=lambda t: np.where(t.x < 0.45, "shale", "granite"))
    data["unit"] = np.where(data.x < 0.45, 3, 7)
    assert list(pvrbf.grid(data, **SMALL)) == ["v", "unit"]
    result = pvrbf.grid(data, ["rock", "unit"], categorical="unit", **SMALL)
    assert set(result.unit.values.ravel()) == {3, 7}
    assert (result.rock[:, :3] == "shale").all()
    assert (result.rock[:, 5:] == "granite").all()
    far = pvrbf.grid(data, "rock", region=(0, 2, 0, 1), shape=3, max_distance=0.3)
    assert (far.rock[:, -1] == "").all()


def test_external_drift_is_named_and_taken_from_the_grid():
    def hills(x, y):
        return 500 * np.sin(40 * x) * np.cos(31 * y)

    data = table(60).assign(elevation=lambda t: hills(t.x, t.y))
    data["v"] = plane(data.x, data.y) - 0.0065 * data.elevation
    dem = xr.Dataset(coords={"x": np.linspace(0, 1, 9), "y": np.linspace(0, 1, 7)})
    dem["elevation"] = hills(dem.x, dem.y)
    dem.elevation[2, 3] = np.nan
    result = pvrbf.grid(data, like=dem, drift="elevation", kernel=None, error=True)
    assert list(result) == ["v", "v_std", "rbf_power"]
    assert_allclose(result.v, (plane(dem.x, dem.y) - 0.0065 * dem.elevation).T, atol=1e-8)
    assert_allclose(
        pvrbf.grid(data, "v", like=dem, drift=lambda p: hills(*p.T), kernel=None).v[0], result.v[0]
    )
    with pytest.raises(ValueError, match=r"'elevation' is needed at the nodes too.*like="):
        pvrbf.grid(data, drift="elevation")
    with pytest.raises(ValueError, match="Did you mean 'elevations'"):
        pvrbf.grid(data, like=dem.rename(elevation="elevations"), drift="elevation")


def test_a_noise_column_discounts_a_bad_point():
    data = table(100, plane).assign(sigma=0.01)
    data.loc[0, ["v", "sigma"]] = 50, 100
    result = pvrbf.grid(data, noise="sigma", **SMALL)
    assert list(result) == ["v"]
    assert_allclose(result.v, at_nodes(plane, result), atol=0.01)


def test_a_stack_keeps_its_dimension_and_is_factorised_once_for_each_pattern(monkeypatch):
    from pvrbf.solvers.dense import DenseFactor

    made, build = [], DenseFactor.__init__
    monkeypatch.setattr(DenseFactor, "__init__", lambda *args: made.append(build(*args)))
    source = stations(6)
    source.v[[1, 4], :30] = np.nan
    source.v[5] = np.nan
    source["w"] = -source.v.isel(time=0, drop=True) + 0 * source.time.dt.day
    with pytest.warns(pvrbf.DataWarning):
        result = pvrbf.grid(source, "v", error=True, **SMALL)
    assert len(made) == 2
    assert result.v.dims == result.v_std.dims == result.v_power.dims == ("time", "y", "x")
    assert_array_equal(result.time, source.time)
    assert_allclose(
        result.v[:5], np.multiply.outer(np.arange(1, 6), at_nodes(plane, result).values), atol=1e-7
    )
    assert result.v[5].isnull().all()
    assert_array_equal(result.v_power[0], result.rbf_power)
    fewer = pvrbf.grid(source.isel(time=1, station=slice(30, None)), "v", error=True, **SMALL)
    assert_allclose(result.v_power[4], fewer.rbf_power, rtol=1e-6)
    assert (result.v.units, result.v_std.units) == ("K", "K")
    assert result.v_std.standard_name == "air_temperature standard_error"


def test_levels_called_z_are_an_axis_or_carried_through_as_the_grid_asks():
    source = xr.Dataset(
        coords={"z": [0.0, 1, 2], "y": np.arange(4.0), "x": ("x", np.arange(5.0), {"units": "km"})}
    )
    source["v"] = source.z**2 + plane(source.x, source.y)
    assert pvrbf.grid(source, spacing=0.5, kernel=None).v.sizes == {"z": 5, "y": 7, "x": 9}
    levels = pvrbf.grid(source, spacing=(0.5, 0.5), kernel=None)
    assert levels.v.sizes == {"z": 3, "y": 7, "x": 9}
    assert_allclose(levels.v, levels.z**2 + plane(levels.x, levels.y).T, atol=1e-9)
    assert levels.x.units == "km"


def test_a_long_stack_gets_one_automatic_model(rng):
    source = stations(12)
    source["v"] = wave(source.x, source.y) + source.v + rng.normal(0, 0.05, (80, 12))
    source.v[7, 3] = np.nan
    with pytest.warns(pvrbf.DataWarning) as caught:
        result = pvrbf.grid(source, shape=8, region=(0.1, 0.9, 0.1, 0.9))
    assert len(caught) == 1
    truth = at_nodes(wave, result).values + np.multiply.outer(
        np.arange(1, 13), at_nodes(plane, result).values
    )
    assert float(np.sqrt(((result.v - truth) ** 2).mean())) < 0.035


def test_a_grid_with_errors_can_be_gridded_again():
    first = pvrbf.grid(table(), error=True, **SMALL)
    again = pvrbf.grid(first, like=first, error=True, kernel=None)
    assert list(again) == list(first)
    assert_allclose(again.v, first.v, atol=1e-8)
    with pytest.raises(ValueError, match="makes an array called 'v_std'"):
        pvrbf.grid(first, ["v", "v_std"], error=True)


def test_a_periodic_domain_wraps_values_and_distances():
    data = table(field=lambda x, y: np.sin(2 * np.pi * x) + y).query("x < 0.7")
    result = pvrbf.grid(data, domain=pvrbf.Periodic([1, None]), max_distance=0.25, **SMALL)
    assert result.v[:, 0].notnull().all()
    assert_allclose(result.v[:, 0], result.v[:, -1], atol=1e-9)


class TestMessyInput:
    def test_repeats(self):
        data = table(50)
        assert_allclose(
            pvrbf.grid(pd.concat([data, data]), **SMALL).v, pvrbf.grid(data, **SMALL).v, atol=1e-9
        )
        twins = pd.concat([data.assign(v=data.v + 0.1), data.assign(x=data.x + 1e-9, v=data.v - 0.1)])
        with pytest.warns(pvrbf.DataWarning, match="50 positions are repeated"):
            assert_allclose(pvrbf.grid(twins, **SMALL).v, pvrbf.grid(data, **SMALL).v, atol=1e-6)

    def test_overshoot(self):
        data = table(50)
        data.loc[50] = data.x[0] + 1e-4, data.y[0], 5
        with pytest.warns(pvrbf.AccuracyWarning, match="kernel='auto'"):
            pvrbf.grid(data, **SMALL)

    def test_coordinates_that_are_not_finite(self):
        data = table(field=plane)
        data.loc[:1, "x"] = np.nan, np.inf
        with pytest.warns(pvrbf.DataWarning, match="2 of 150"):
            result = pvrbf.grid(data, spacing=0.25, kernel=None, max_distance=1, mask="hull")
        assert_allclose(result.v[1:-1, 1:-1], at_nodes(plane, result)[1:-1, 1:-1], atol=1e-9)
        holed = pvrbf.grid(data[2:], like=xr.Dataset(coords={"x": [0, np.nan], "y": [0.0]}), kernel=None)
        assert_allclose(holed.v, [[2, np.nan]])

    @pytest.mark.parametrize("kernel", [None, "auto"])
    def test_few_flat_or_constant_points(self, kernel):
        one = pvrbf.grid(pd.DataFrame({"x": [3], "y": [4], "v": [5]}), kernel=kernel)
        assert one.v.values.tolist() == [[5]]
        two = pvrbf.grid(pd.DataFrame({"x": [0, 2], "y": [1, 1], "v": [0, 4]}), shape=3, kernel=kernel)
        assert_allclose(two.v, [[0, 2, 4]] * 3, atol=1e-9)
        flat = pvrbf.grid(table(30).assign(v=7), shape=4, error=True, kernel=kernel)
        assert (flat.v == 7).all()
        assert (flat.v_std == 0).all()
        with pytest.raises(ValueError, match="no points"):
            pvrbf.grid(table()[:0], kernel=kernel)

    @pytest.mark.parametrize(("size", "origin"), [(1e3, (5e5, 7e6)), (1e-6, (0, 0)), (1e9, (0, 0))])
    def test_no_default_depends_on_units(self, size, origin):
        data = table(40)
        moved = data.assign(x=origin[0] + size * data.x, y=origin[1] + size * data.y)
        assert_allclose(pvrbf.grid(moved, kernel=None).v, pvrbf.grid(data, kernel=None).v, atol=1e-7)

    def test_coarse_float32(self):
        data = table(field=plane)
        with pytest.warns(pvrbf.DataWarning, match="float32"):
            pvrbf.grid(data.assign(x=7e6 + 60 * data.x, y=60 * data.y).astype("f4"), shape=3, kernel=None)

    def test_survey_lines_and_graded_spacing(self):
        x, y = (axis.ravel() for axis in np.meshgrid(np.geomspace(1e-4, 1, 40), [0, 0.5, 1]))
        result = pvrbf.grid(pd.DataFrame({"x": x, "y": y, "v": plane(x, y)}), **SMALL)
        assert_allclose(result.v, at_nodes(plane, result), atol=1e-7)

    def test_order_threads_and_pickles(self):
        data = table()
        first = pvrbf.grid(data, error=True, **SMALL)
        with ThreadPoolExecutor(3) as pool:
            for again in pool.map(lambda _: pvrbf.grid(data, error=True, **SMALL), range(3)):
                xr.testing.assert_allclose(pickle.loads(pickle.dumps(again)), first, atol=1e-10)
        xr.testing.assert_identical(pvrbf.grid(data, error=True, **SMALL), first)
        xr.testing.assert_allclose(pvrbf.grid(data[::-1], error=True, workers=1, **SMALL), first, atol=1e-8)

    def test_scales_out_of_proportion(self):
        with pytest.warns(pvrbf.AccuracyWarning, match="spacing"):
            pvrbf.grid(table(), shape=3, kernel="gaussian", scale=1e-3)
        with pytest.raises(pvrbf.SolveError, match="scale="):
            pvrbf.grid(table(field=lambda x, y: np.sin(1e4 * x)), shape=3, kernel="gaussian", scale=100)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"scalars": "V"}, "Did you mean 'v'"),
            ({"scalars": "x"}, "one of the coordinates"),
            ({"scalars": []}, "scalars= is empty"),
            ({"noise": "vv"}, "Did you mean 'v'"),
            ({"kernel": "gausian"}, "Did you mean 'gaussian'"),
            ({"spacng": 1}, "Did you mean 'spacing'"),
            ({"kernel": "cubic", "degree": 0}, "needs degree=1"),
            ({"drift": np.ones(150)}, "functions of the points, or names"),
            ({"spacing": 1e-6}, "GB of memory.*units"),
            ({"spacing": 1e-13}, "GB of memory.*units"),
            ({"vectors": "v"}, "two names"),
            ({"vectors": ("v", "w")}, "no array 'w'"),
        ],
    )
    def test_mistakes(self, options, message):
        with pytest.raises((ValueError, TypeError), match=message):
            pvrbf.grid(table(), **options)

    def test_a_grid_far_from_the_data(self):
        with pytest.warns(pvrbf.DataWarning, match="5000, 6000"):
            pvrbf.grid(table(), region=(5e3, 6e3, 0, 1e3), shape=3, kernel=None)
