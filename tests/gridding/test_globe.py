import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from tests.gridding.fields import at_nodes, globe, nodes_of, plane, swell, table, up

WORLD = {"region": (-180, 180, -90, 90), "spacing": 15, "kernel": None}
AXES = ("lon", "lat")


def test_longitudes_and_latitudes_choose_the_sphere():
    result = pvrbf.grid(globe(), spacing=10)
    assert result.v.sizes == {"lat": 19, "lon": 37}
    assert "sphere" in result.v.rbf_options
    assert_allclose(result.v, at_nodes(swell, result, AXES), atol=0.01)
    assert_allclose(result.v[:, 0], result.v[:, -1], atol=1e-9)
    assert np.ptp(result.v.values[[0, -1]], axis=1).max() < 1e-9
    flat = pvrbf.grid(globe(), domain="euclidean", **WORLD)
    assert float(abs(flat.v[:, 0] - flat.v[:, -1]).max()) > 0.1


def test_conventions_of_longitude_give_one_result():
    data = globe()
    expected = pvrbf.grid(data, **WORLD).v
    turned = data.assign(lon=data.lon % 360)
    for source in (turned, pd.concat([data, turned])):
        assert_allclose(pvrbf.grid(source, **WORLD).v, expected, atol=1e-8)
    for region in ((150, -150, -30, 30), (150, 210, -30, 30)):
        across = pvrbf.grid(data, region=region, spacing=15, kernel=None).v
        assert_array_equal(across.lon, [150, 165, 180, 195, 210])
        assert_allclose(across, expected.sel(lat=across.lat, lon=[150, 165, 180, -165, -150]), atol=1e-8)


def test_a_grid_with_its_seam_twice_and_rows_at_the_poles():
    source = xr.Dataset(coords={"lat": np.linspace(90, -90, 7), "lon": np.linspace(0, 360, 13)})
    source["v"] = swell(source.lon, source.lat)
    result = pvrbf.grid(source, like=source, kernel=None)
    assert result.v.rbf_points == 5 * 12 + 2
    assert_array_equal(result.lat, source.lat)
    assert_allclose(result.v, source.v.transpose("lat", "lon"), atol=1e-8)


def test_other_sources_can_be_put_on_the_sphere():
    data = globe()
    expected = pvrbf.grid(data, **WORLD).v
    ball = pv.PolyData(6371 * np.column_stack(up(data.lon, data.lat)))
    ball["v"] = data.v
    assert_allclose(ball.rbf_grid(domain="sphere", **WORLD).v, expected, atol=1e-8)
    for option in ({"domain": "sphere"}, {"crs": 4326}, {"source_crs": "EPSG:4326"}):
        assert_allclose(pvrbf.grid(data.set_axis(["x", "y", "v"], axis=1), **option, **WORLD).v, expected)


@pytest.mark.parametrize("options", [{}, {"crs": "EPSG:3857"}, {"region": (0, 1, 0, 1)}])
def test_swapped_columns_are_refused(options):
    with pytest.raises(ValueError, match=r"beyond ±90.*swapped.*projected"):
        pvrbf.grid(globe().rename(columns={"lon": "lat", "lat": "lon"}), **options)


def test_grids_off_the_globe_are_refused():
    with pytest.raises(ValueError, match=r"beyond ±90.*swapped"):
        pvrbf.grid(globe(), region=(-90, 90, -180, 180))
    with pytest.raises(ValueError, match=r"beyond ±90.*swapped"):
        pvrbf.grid(globe(), like=xr.Dataset(coords={"x": [5e5], "y": [7e6]}))
    with pytest.raises(ValueError, match="does not suit a grid of 1 axes"):
        pvrbf.grid(globe(), coords=["lon"], domain="sphere")


def test_metres_in_place_of_degrees_are_noticed():
    with pytest.raises(ValueError, match="for metres, name a projected crs"):
        pvrbf.grid(globe(), spacing=5000)
    with pytest.warns(pvrbf.DataWarning, match="for metres, name a projected crs"):
        pvrbf.grid(table().set_axis(["lon", "lat", "v"], axis=1), spacing=50, kernel=None)
    with pytest.warns(pvrbf.DataWarning, match="degrees of arc"):
        pvrbf.grid(globe(), max_distance=5000, **WORLD)


def test_kilometres_called_longitude_stay_on_the_plane():
    data = table(field=plane).assign(Longitude=lambda t: 400 * t.x, Latitude=lambda t: 500 + 700 * t.y)
    with pytest.warns(pvrbf.DataWarning, match="plane coordinates"):
        result = pvrbf.grid(data.drop(columns=["x", "y"]), spacing=100, kernel=None)
    assert_allclose(result.v.T, plane(result.Longitude / 400, (result.Latitude - 500) / 700), atol=1e-9)
    assert "spatial_ref" not in result.coords
    with pytest.warns(pvrbf.DataWarning, match="plane coordinates"):
        assert_allclose(pvrbf.grid(data.drop(columns=["x", "y"]), like=result, kernel=None).v, result.v)


def test_scotland(data):
    with pytest.warns(pvrbf.DataWarning) as caught:
        result = pvrbf.grid(data("files/Scotland_Temperatures.csv"), "January_temp", spacing=20, mask="hull")
    assert any("plane coordinates" in str(warning.message) for warning in caught)
    assert result.Latitude.max() > 1000
    assert -1 < result.January_temp.min() < result.January_temp.max() < 6


def spin(lon, lat):
    """East and north of a rotation about the x axis, which blows straight over the poles."""
    lon, lat = np.radians(lon), np.radians(lat)
    return -np.sin(lat) * np.cos(lon), np.sin(lon) + 0 * lat


def test_vectors_cross_the_pole():
    data = globe(60).assign(u=lambda t: spin(t.lon, t.lat)[0], v=lambda t: spin(t.lon, t.lat)[1])
    result = pvrbf.grid(data, vectors=("u", "v"), **WORLD)
    nodes = nodes_of(result, AXES)
    assert_allclose([result.u, result.v], spin(nodes[..., 0], nodes[..., 1]), atol=1e-8)
    assert float(abs(pvrbf.grid(data, **WORLD).v - result.v).max()) > 0.5
    polar = pvrbf.grid(
        data, "u", vectors=[("u", "v")], crs=3413, region=(-1e6, 1e6) * 2, shape=4, kernel=None
    )
    lonlat = pyproj.Transformer.from_crs(3413, 4326, always_xy=True).transform(*np.meshgrid(polar.x, polar.y))
    assert_allclose([polar.u, polar.v], spin(*lonlat), atol=1e-8)


@pytest.mark.parametrize("reach", [1, 0.05])
def test_the_errors_of_vectors_cover_new_observations(rng, reach):
    data = globe(900).assign(lon=lambda t: reach * t.lon, lat=lambda t: 50 * (1 - reach) + reach * t.lat)
    for name, exact in zip("uv", spin(data.lon, data.lat), strict=True):
        data[name] = exact + rng.normal(0, 0.1, len(data))
    result = pvrbf.grid(data[:300], vectors=("u", "v"), like=data[300:], error=True)
    for name in "uv":
        assert (
            0.9 < np.mean(abs(result[name] - data[name][300:].values) < 1.96 * result[f"{name}_std"]) < 0.98
        )


def test_a_vector_lacks_both_components_or_neither():
    data = table(field=plane).assign(u=lambda t: -t.v)
    data.loc[0, ["u", "v"]] = np.nan, 1e3
    with pytest.warns(pvrbf.DataWarning, match="1 of 150"):
        result = pvrbf.grid(data, vectors=("u", "v"), shape=4, kernel=None)
    assert_allclose(result.v, -result.u)


class TestProjections:
    FORWARD = pyproj.Transformer.from_crs(4326, 32612, always_xy=True)

    def survey(self):
        data = table(60).assign(lon=lambda t: 248 + 2 * t.x, lat=lambda t: 25 + 2 * t.y)
        data["x"], data["y"] = self.FORWARD.transform(data.lon - 360, data.lat)
        return data.assign(v=plane(data.x / 1e5, data.y / 1e5))

    def test_degrees_onto_a_map_and_lengths_in_its_units(self):
        data, options = (
            self.survey(),
            {"spacing": 2e4, "max_distance": 2e4, "kernel": "matern32", "scale": 9e4},
        )
        result = pvrbf.grid(data[["lon", "lat", "v"]], crs="EPSG:32612", **options)
        xr.testing.assert_allclose(result, pvrbf.grid(data[["x", "y", "v"]], crs=32612, **options))
        assert pyproj.CRS.from_cf(result.spatial_ref.attrs).to_epsg() == 32612
        assert result.v.isnull().any()
        again = pvrbf.grid(data[["lon", "lat", "v"]], like=result, kernel=None)
        assert_allclose(again.v, at_nodes(plane, result.assign_coords(x=result.x / 1e5, y=result.y / 1e5)))
        with pytest.raises(ValueError, match="crs= names another"):
            pvrbf.grid(data, like=result, crs=3857)

    def test_a_map_onto_degrees(self):
        data = self.survey()[["x", "y", "v"]]
        result = pvrbf.grid(data, source_crs=32612, crs=4326, spacing=0.25, mask="hull", kernel=None)
        assert result.v.dims == ("lat", "lon")
        x, y = self.FORWARD.transform(*np.meshgrid(result.lon, result.lat))
        assert float(abs(result.v - plane(x / 1e5, y / 1e5)).max()) < 1e-3
        data.attrs["crs"] = "EPSG:32612"
        xr.testing.assert_allclose(pvrbf.grid(data, like=result, mask="hull", kernel=None), result)

    def test_global_data_have_no_seam_on_a_map(self):
        edge = np.pi * 6378137
        result = pvrbf.grid(globe(), crs=3857, region=(-edge, edge, -5e6, 5e6), shape=5, kernel=None)
        assert_allclose(result.v[:, 0], result.v[:, -1], atol=1e-8)

    def test_another_planet_and_an_unknown_crs(self):
        result = pvrbf.grid(globe(), crs="IAU_2015:49910", region=(0, 1, 0, 1), shape=1, kernel=None)
        assert_allclose(result.v, [[swell(0, 0)]], atol=0.01)
        with pytest.raises(ValueError, match="no coordinate reference system"):
            pvrbf.grid(globe(), crs="utm")
