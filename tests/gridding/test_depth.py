import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr

import pvrbf

AXES = ("lon", "lat", "depth")


def thermocline(lon, lat, depth):
    return 4 + (18 - (lat - 45) / 2) * np.exp(-depth / (150 + 10 * lon))


def casts(count=20, samples=20, west=5, south=45, width=10):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 10, (2, count)).repeat(samples, axis=1)
    depth = rng.uniform(0, 1000, len(lon))
    place = {"lon": west + lon * width / 10, "lat": south + lat * width / 10, "depth": depth}
    return pd.DataFrame(place | {"temp": thermocline(5 + lon, 45 + lat, depth)})


def rms(errors):
    return float(np.sqrt((errors**2).mean()))


@pytest.mark.parametrize(("west", "south", "width"), [(5, 45, 10), (179.98, -17, 0.05)], ids=["sea", "bay"])
def test_casts_fill_a_volume(west, south, width):
    table = casts(west=west, south=south, width=width)
    result = pvrbf.grid(table.assign(lon=(table.lon + 180) % 360 - 180), coords=AXES, mask="hull").temp
    assert result.dims == AXES[::-1]
    assert (result.depth.positive, result.depth.axis) == ("down", "Z")
    assert 10 < result.sizes["depth"] < 40 < result.sizes["lon"]
    assert 0.3 < result.notnull().mean() < 0.8
    lon, lat = 5 + (result.lon - west) % 360 * 10 / width, 45 + (result.lat - south) * 10 / width
    assert rms(result - thermocline(lon, lat, result.depth)) < 0.005


def test_the_globe_has_no_seam_and_its_vertical_scale_follows_the_values():
    def field(lon, lat, pressure):
        return np.cos(np.radians(lat)) * np.sin(np.radians(lon)) + np.sin(pressure / 60)

    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(0, 360, 300), np.degrees(np.arcsin(rng.uniform(-1, 1, 300)))
    table = pd.DataFrame({"lon": lon, "lat": lat, "pressure": rng.uniform(100, 1000, 300)})
    table["v"] = field(*table.to_numpy().T)
    nodes = {"coords": list(table)[:3], "spacing": (30, 30, 100), "region": (0, 360, -90, 90, 200, 900)}
    result, even = (pvrbf.grid(table, **nodes, **options).v for options in ({}, {"anisotropy": np.eye(3)}))
    np.testing.assert_allclose(result.sel(lon=0), result.sel(lon=360), atol=1e-6)
    assert np.ptp(result.sel(lat=90).values, axis=1).max() < 1e-6
    truth = field(result.lon, result.lat, result.pressure)
    assert rms(result - truth) < min(0.01, rms(even - truth) / 3)


def test_no_unit_or_sign_of_the_vertical_changes_the_result():
    table, options = casts(12, 8), {"shape": (5, 4, 3), "kernel": None}
    metres = pvrbf.grid(table, coords=AXES, **options).temp
    feet = pvrbf.grid(table.assign(depth=-table.depth / 0.3048), coords=AXES, chunks=2, **options).temp
    np.testing.assert_allclose(feet[::-1], metres, atol=1e-8)
    assert feet.depth.positive == "up"
    named = table.rename(columns={"depth": "Height (m)"})
    mapped = pvrbf.grid(named, coords=("lon", "lat", "Height (m)"), crs=32632, **options)
    assert mapped["Height (m)"].positive == "up"


def test_one_spacing_is_in_degrees_and_dates_add_a_dimension():
    table = pd.concat([casts(12, 8).assign(date=f"2024-03-1{day}", temp=day) for day in (1, 2)])
    result = pvrbf.grid(table, coords=AXES, spacing=2, kernel=None).temp
    assert result.dims == ("date", "depth", "lat", "lon")
    assert (np.diff(result.lon)[0], np.diff(result.depth)[0]) == (2, 100)
    np.testing.assert_allclose(result[1], 2)
    again = pvrbf.grid(table, coords=AXES, like=result, kernel=None).temp
    xr.testing.assert_allclose(again, result)


def test_the_filter_and_a_saved_model_agree_with_the_grid(tmp_path):
    table = casts(12, 8)
    points, values = table[list(AXES)].to_numpy(), table.temp.to_numpy()
    node = pvrbf.grid(table, coords=AXES, shape=(1, 1, 1), kernel="cubic").temp
    where = [[float(node[axis][0]) for axis in AXES]]
    filtered = pv.PolyData(where).rbf_interpolate(table, coords=AXES, kernel="cubic")
    pvrbf.fit(points, values, domain=pvrbf.Shell.around(points), kernel="cubic").save(tmp_path / "a.rbf")
    model = pvrbf.load(tmp_path / "a.rbf")
    np.testing.assert_allclose([filtered["temp"][0], model(where)[0]], node.item())
    steps = np.diag([1e-4, 1e-4, 1e-2])
    slopes = (model(where + steps) - model(where - steps)) / (2 * steps.diagonal())
    np.testing.assert_allclose(model.gradient(where)[0], slopes, rtol=1e-4)


def test_a_shell_names_what_it_cannot_take():
    with pytest.raises(ValueError, match="positive"):
        pvrbf.Shell(0)
    with pytest.raises(ValueError, match="not 2 columns"):
        pvrbf.fit([[0, 0], [1, 1]], [1, 2], domain=pvrbf.Shell(1))
    with pytest.raises(ValueError, match="grid of 2 axes"):
        pvrbf.grid(casts(4, 1), "temp", domain=pvrbf.Shell(1))
    with pytest.raises(ValueError, match="projected crs="):
        pvrbf.grid(casts(), coords=AXES, tiles=100)
