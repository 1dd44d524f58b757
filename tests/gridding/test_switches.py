"""Thresholds at which `grid` changes its method, and results that hold across them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Transformer

import pvrbf
from pvrbf.gridding.regular import data_bounds


@pytest.mark.parametrize("count", [30, 300, 5000])
def test_a_region_holds_its_data_however_wide_their_gap(count, rng):
    for gap in np.linspace(0, 120, 25):
        points = rng.uniform([gap, -20, 0], [360, 35, 1], (count, 3))[:, :2]
        widths = []
        for turn in (0, 100, -170):
            bounds = data_bounds(points + np.array([turn, 0]), True)
            widths.append(np.ptp(bounds[:, 0]))
            assert ((points[:, 0] + turn - bounds[0, 0] + 1e-9) % 360 <= widths[-1] + 2e-9).all()
        assert np.ptp(widths) < 1e-9
        assert widths[0] < 360 or gap < 60


@pytest.mark.parametrize("count", [100, 1000])
def test_a_region_reaches_the_poles_from_global_data_only(count, rng):
    lon, sines = rng.uniform([0, -1], [360, 1], (count, 2)).T
    for reach, end in ((1, 90), (0.7, 45)):
        bounds = data_bounds(np.c_[lon, np.degrees(np.arcsin(reach * sines))], True)
        np.testing.assert_allclose(bounds[:, 1], [-end, end], atol=5)


@pytest.mark.parametrize("reach", [50, 57, 63, 70])
def test_a_map_and_the_sphere_agree_where_one_takes_over(reach, rng):
    def field(lon, lat):
        return np.cos(np.radians(lat)) * np.sin(np.radians(lon)) + np.sin(np.radians(2 * lat))

    turns = np.arange(300) * np.pi * (3 - np.sqrt(5))
    lon, lat = np.degrees(turns) % 360, 90 - reach * np.sqrt(np.arange(300) / 299)
    table = pd.DataFrame({"lon": lon, "lat": lat, "v": field(lon, lat)})
    out = pvrbf.grid(table, crs="EPSG:3413", region=(-3e6, 3e6) * 2, shape=(7, 7), kernel=None)
    nodes = Transformer.from_crs(3413, 4326, always_xy=True).transform(*np.meshgrid(out.x, out.y))
    assert np.abs(out.v.values - field(*nodes)).max() < 0.03


def test_a_model_from_some_slices_is_as_good_as_one_from_all(rng):
    """A ninth slice, or a gap in one, has the model chosen from a few of them."""

    def field(x, y):
        return np.sin(4 * x + np.arange(9)[:, None]) * np.cos(3 * y)

    def gridded(part):
        return pvrbf.grid(part, region=(0.1, 0.9) * 2, shape=(6, 6), error=True).isel(time=slice(8))

    x, y = rng.random((2, 80))
    values = field(x, y) + rng.normal(0, 0.05, (9, 80))
    stack = xr.DataArray(values, {"x": ("site", x), "y": ("site", y)}, ("time", "site"), name="v")
    whole, longer = gridded(stack[:8]), gridded(stack)
    truth = field(*(each.ravel() for each in np.meshgrid(whole.x, whole.y)))[:8].reshape(8, 6, 6)
    stack[3, 0] = np.nan
    with pytest.warns(pvrbf.DataWarning):
        gappy = gridded(stack[:8])
    for out in (whole, longer, gappy):
        assert np.std(out.v.values - truth) < 0.03
        assert 0.9 < out.v_std.values.mean() / whole.v_std.values.mean() < 1.1
