"""Only possible values, at the entry points that take named arrays."""

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from pvrbf.cli import main
from tests.mesh.meshes import box, by_filter, by_matrix, by_solver, centres, cloud

NODES = {"spacing": 0.05, "region": (0, 1, 0, 1)}
carrying = pytest.mark.parametrize("carry", [by_filter, by_matrix, by_solver])


def wave(x, y):
    return np.sin(7 * x) * np.cos(5 * y)


def gauges(count=80):
    x, y = np.random.default_rng(0).random((2, count))
    rain, wind = (30 * np.maximum(wave(x, y) - 0.3, 0)).round(1), 15 * wave(y, x) % 360
    return pd.DataFrame({"x": x, "y": y, "rain": rain, "wind": wind})


def off_north(angles):
    return np.abs((np.asarray(angles) + 180) % 360 - 180).max()


def test_rain_is_not_negative_by_default():
    result = pvrbf.grid(gauges(), "rain", error=True, **NODES)
    assert result.rain.min() >= 0
    again = eval(f"dict({result.rain.rbf_options})", vars(pvrbf.kernels) | {"Anisotropy": pvrbf.Anisotropy})
    assert_allclose(pvrbf.grid(gauges(), "rain", **NODES, **again).rain, result.rain, atol=1e-4)
    with pytest.warns(pvrbf.AccuracyWarning, match="'rain' goes below zero") as caught:
        linear = pvrbf.grid(gauges(), "rain", transform=None, **NODES).rain
    assert len(caught) == 1
    nodes = np.stack(np.meshgrid(linear.x, linear.y), axis=-1)
    model = pvrbf.fit(gauges()[["x", "y"]], gauges().rain, kernel="auto", bounds=(None, None))
    assert_allclose(linear, model(nodes), atol=1e-9)


@pytest.mark.parametrize("how", [{}, {"chunks": 8}, {"tiles": 400}])
def test_options_by_name(how):
    named = {"bounds": {"rain": "data"}, "circular": {"wind": 360}}
    result = pvrbf.grid(table := gauges(900), kernel=None, **named, **NODES, **how)
    assert 0 == result.rain.min() < result.rain.max() <= table.rain.max()
    assert off_north(result.wind) < 20
    with pytest.raises(ValueError, match="Did you mean 'rain'"):
        pvrbf.grid(table, bounds={"rian": "data"}, **how)


def test_angles_that_rest_on_zero_are_suspected_too():
    table = gauges().round({"wind": -1})
    with pytest.warns(pvrbf.DataWarning, match="'wind' wraps") as caught:
        pvrbf.grid(table, "wind", **NODES)
    assert len(caught) == 1


def test_tiles_share_one_transform():
    whole, tiled = (
        pvrbf.grid(gauges(1100), "rain", kernel=None, transform="log", tiles=t, **NODES) for t in (None, 500)
    )
    assert tiled.rain.rbf_options == whole.rain.rbf_options
    assert abs(tiled.rain - whole.rain).mean() < 0.01 * whole.rain.mean()


def test_tiles_take_the_noise_in_the_values_own_units(rng):
    table = gauges(1100)
    table["grade"] = 500 * np.exp(2 * wave(table.x, table.y)) + rng.normal(0, 10, 1100)
    options = {"kernel": "cubic", "transform": "log", "noise": 10, "error": True, **NODES}
    whole, tiled = (pvrbf.grid(table, "grade", tiles=t, **options) for t in (None, 500))
    assert abs(tiled.grade / whole.grade - 1).max() < 0.02
    assert 0.8 < (tiled.grade_std / whole.grade_std).median() < 1.25


def test_cf_attributes_say_what_a_variable_is():
    ticks = np.linspace(0, 1, 9)
    field = xr.DataArray(wave(*np.meshgrid(ticks, ticks)), {"y": ticks, "x": ticks})
    wind = (15 * field % 360).assign_attrs(standard_name="wind_from_direction")
    assert off_north(wind.rbf.regrid(spacing=0.03)) < 20
    ice = (3 * field).clip(-1, 1).assign_attrs(valid_range=[-1, 1])
    assert abs(ice.rbf.regrid(spacing=0.03, kernel="cubic")).max() == 1
    assert abs(ice.where(abs(field) < 0.6).rbf.fill_gaps(kernel="cubic")).max() == 1


@pytest.mark.parametrize("chunks", [None, {"day": 3}])
def test_a_stack_keeps_its_floor_only_if_every_slice_does(chunks):
    table = gauges()
    days = np.outer(np.arange(12) % 4, table.rain)
    stack = xr.Dataset({"rain": (("day", "station"), days)}, {k: ("station", table[k]) for k in "xy"})
    result = pvrbf.grid(stack, chunks=chunks, **NODES).rain.values
    assert result.min() >= 0
    assert not result[::4].any()
    stack.rain[1] -= 20
    assert pvrbf.grid(stack, chunks=chunks, **NODES).rain[1].min() < -19


def test_detection_limits(tmp_path):
    table = gauges(100)
    truth = np.exp(2 * wave(table.x, table.y))
    table["As"] = np.where(below := truth < 0.5, "<0.5", truth.round(2).astype(str))
    table.to_csv(path := tmp_path / "soil.csv", index=False)
    with pytest.warns(
        pvrbf.DataWarning, match=f"{below.sum()} of the 100 values of 'As' are limits"
    ) as caught:
        result = pvrbf.grid(path, "As", like=table[["x", "y"]], error=True)
    assert len(caught) == 1
    assert 0 <= result.As.values[below].min() <= result.As.values[below].max() < 0.505
    assert_allclose(result.As.values[~below], truth[~below], atol=0.05)
    with pytest.warns(pvrbf.DataWarning, match="are limits"):
        carried = by_matrix(cloud(np.c_[table.x, table.y, 0 * truth]), path, "As")["As"]
    assert 0 <= carried[below].min() <= carried[below].max() < 0.5 + 1e-5


def test_the_command_line(tmp_path, capsys):
    gauges().to_csv(given := str(tmp_path / "in.csv"), index=False)
    flags = [
        "--spacing",
        "0.1",
        "--transform",
        "none",
        "--bounds",
        "rain=0,none",
        "--circular",
        "wind=-180,180",
    ]
    made = str(tmp_path / "out.csv")
    assert not main(["grid", given, made, *flags, "--outliers", "keep"])
    result = pd.read_csv(made)
    assert result.rain.min() == 0
    assert -20 < result.wind.min() < 0
    assert "bounds" in capsys.readouterr().out


def test_the_flags_that_a_warning_names_exist(tmp_path, capsys):
    gauges().to_csv(given := str(tmp_path / "in.csv"), index=False)
    words = ["grid", given, str(tmp_path / "out.csv"), "--spacing", "0.1", "--kernel", "cubic"]
    assert not main(words)
    warned = capsys.readouterr().err
    assert "--no-circular" in warned
    assert "--bounds None,None" in warned
    assert not main([*words, "--no-circular", "--bounds", "None,None"])
    assert not capsys.readouterr().err


def droplet():
    source = box(11)
    source.cell_data["alpha"] = (np.linalg.norm(centres(source) - 0.5, axis=1) < 0.3) * 1.0
    return source


@carrying
def test_a_fraction_keeps_its_bounds_and_its_integral(carry):
    with pytest.warns(pvrbf.AccuracyWarning, match=r"bounds=\(0, 1\)"):
        carry(box(14), droplet())
    alpha = carry(box(14), droplet(), bounds=(0, 1), conserve=True)["alpha"]
    assert (alpha.min(), alpha.max()) == (0, 1)
    assert alpha.mean() == pytest.approx(droplet()["alpha"].mean(), rel=1e-12)
    assert np.mean(alpha == 0) >= np.mean(carry(box(14), droplet(), bounds=(0, 1))["alpha"] == 0)


def test_a_target_too_small_for_the_integral():
    full = droplet()
    full["alpha"][:] = 1
    with pytest.warns(pvrbf.DataWarning, match="within its bounds the target holds"):
        assert by_filter(box(4, 0, 0.98), full, bounds=(0, 1), conserve=True)["alpha"].max() == 1


@carrying
def test_a_density_that_jumps(carry):
    source = box(9)
    source["rho"] = np.where(source.points[:, 0] < 0.5, 1, 0.125)
    with pytest.warns(pvrbf.AccuracyWarning, match="bounds"):
        carry(box(14), source)
    rho = carry(box(14), source, bounds="data")["rho"]
    assert (rho.min(), rho.max()) == (0.125, 1)


@carrying
@pytest.mark.parametrize("follow_cells", [False, True])
def test_angles_on_meshes(carry, follow_cells):
    source = pv.ImageData(dimensions=(4, 61, 1), spacing=(1 / 3, 1 / 60, 1))
    source["wind"] = 15 * np.sin(3 * source.points[:, 0] + 2 * source.points[:, 1] - 2.5) % 360
    out = carry(box(5), source, circular=360, error=True, follow_cells=follow_cells)
    assert off_north(out["wind"]) < 17
    assert np.nanmax(out["wind_std"]) < 10


def test_what_has_to_be_linear_refuses():
    source = cloud(box(3).points, f=np.linspace(0, 1, 27))
    with pytest.raises(ValueError, match=r"operator.*bounds="):
        pvrbf.Transfer(source, box(2), bounds=(0, 1)) @ source["f"]
    with pytest.raises(ValueError, match=r"conserve=True.*bounds="):
        by_filter(box(2), source, bounds=(0, 1), conserve=True)
    with pytest.raises(ValueError, match=r"morph.*transform="):
        box(3).rbf_morph([0], [1, 0, 0], transform="log")
    with pytest.raises(ValueError, match=r"surface.*circular="):
        pvrbf.reconstruct_surface(pv.Sphere().points, circular=360)


@carrying
def test_labels_and_numbers_among_integers(carry, rng):
    source = box(12)
    x, y, z = centres(source).T
    labels = {
        "MaterialID": np.where(x < 0.5, 2, 7),
        "cell_id": np.arange(len(x)),
        "k": 1 + (x > 0.4) + 4 * (y > 0.6),
    }
    numbers = {
        "height": (3 * z).astype(int),
        "n2": rng.poisson(9, len(x)),
        "h": 50 * (4 * z).astype(int) + 400,
    }
    numbers |= {"w": (9 * z).astype(int) - 4, "birds": rng.poisson(3, len(x)) - 1}
    source.cell_data.update(labels | numbers)
    out, blended = (carry(box(7), source, categorical=c, bounds=(None, None)) for c in (None, False))
    for name, values in labels.items():
        assert out[name].dtype == values.dtype
        assert np.isin(out[name], values).all()
        assert not np.isin(blended[name], values).all()
    for name in numbers:
        assert_allclose(out[name], blended[name], atol=1e-9)


def test_labels_on_a_grid():
    table = gauges()[["x", "y"]].assign(zone=lambda t: np.where(t.x < 0.5, 2, 7))
    assert set(np.unique(pvrbf.grid(table.rename(columns={"zone": "soil"}) * 1.0, **NODES).soil)) == {2, 7}
    assert set(np.unique(pvrbf.grid(table, **NODES).zone)) == {2, 7}
    assert len(np.unique(pvrbf.grid(table, categorical=False, **NODES).zone)) > 9


@carrying
def test_colours_stay_colours(carry):
    source = box(6)
    source["paint"] = np.where(source.points < 0.5, 0, 255).astype(np.uint8)
    paint = carry(box(11), source)["paint"]
    assert paint.dtype == np.uint8
    blended = pvrbf.fit(source.points, source["paint"], degree=1)(box(11).points)
    assert_allclose(paint, blended.clip(0, 255), atol=0.501)
    assert pvrbf.grid(source, spacing=0.5, kernel=None).paint.dtype == np.uint8


@carrying
def test_normals_are_carried_only_when_named(carry):
    source, target = pv.Sphere(theta_resolution=8, phi_resolution=8).texture_map_to_sphere(), pv.Sphere()
    source["f"] = source.points[:, 0]
    out = carry(target, source)
    assert_array_equal(out["Normals"], target["Normals"])
    assert out.active_texture_coordinates is None
    assert set(out.point_data) == {"Normals", "f", "vtkValidPointMask"}
    assert_allclose(np.linalg.norm(carry(target.scale(0.8), source, "Normals")["Normals"], axis=1), 1)
