"""On the sphere, any part of a target gets what it gets in the whole."""

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from numpy.testing import assert_allclose

import pvrbf
from pvrbf.geometry.domains import local_axes
from tests.mesh.meshes import cloud

UPS = np.asarray(pv.Icosphere(nsub=1).points, float)
UPS /= np.linalg.norm(UPS, axis=1, keepdims=True)
LONLAT = np.degrees(np.c_[np.arctan2(UPS[:, 1], UPS[:, 0]), np.arcsin(UPS[:, 2]), 0 * UPS[:, 0]])
SLOPE = np.array([1.0, 2, 3])
PARTS = {
    "one": ([37.3], [21.9]),
    "one on the equator": ([37.3], [0]),
    "two": ([37.3, -80.1], [21.9, 21.9]),
    "equator": (np.arange(5, 360, 20), 0),
    "parallel": (np.arange(5, 360, 20), 40),
    "meridian": (100, np.linspace(-5, 5, 11)),
    "corners": ([-10, 10, 10, -10], [-10, -10, 10, 10]),
    "patch": (100 + 0.01 * np.sin(np.arange(9)), 20 + 0.01 * np.arange(9)),
}
SOURCES = pytest.mark.parametrize("source", [UPS, LONLAT], ids=["from a globe", "from a map"])


def check(source, targets, lon, lat):
    out = cloud(targets).rbf_interpolate(cloud(source, f=UPS @ SLOPE), domain="sphere")
    assert_allclose(out["f"], local_axes(lon, lat)[:, 2] @ SLOPE, atol=1e-5)


@SOURCES
@pytest.mark.parametrize("part", PARTS)
def test_parts_of_globes_and_of_maps(source, part):
    lon, lat = np.broadcast_arrays(*(np.array(each, float) for each in PARTS[part]))
    check(source, np.c_[lon, lat, 0 * lon], lon, lat)
    for radius in (0.5, 1, 5, 6371, 6378137):
        for kind in (float, np.float32):
            check(source, (radius * local_axes(lon, lat)[:, 2]).astype(kind), lon, lat)


@pytest.mark.parametrize("width", np.geomspace(0.01, 60, 8))
def test_patches_of_any_width_with_relief(width, rng):
    lon, lat, height = rng.uniform([100, 20, 0], [100 + width, 20 + width, 1], (30, 3)).T
    for radius in (1, 6371, 6371e3):
        check(LONLAT, radius * (1 + 1e-3 * height[:, None]) * local_axes(lon, lat)[:, 2], lon, lat)
    for relief in (1e-3, 3, 3000):
        check(LONLAT, np.c_[lon, lat, relief * height], lon, lat)
        check(LONLAT, np.c_[lon, lat, 0 * lon + relief], lon, lat)


def test_a_point_that_could_be_either_says_how_it_was_read():
    with pytest.warns(pvrbf.DataWarning, match="taken as longitude, latitude and a height. Scale them"):
        check(LONLAT, np.array([[10.0, 20, 5]]), np.array([10.0]), np.array([20.0]))


def test_projected_coordinates_of_the_earths_size_are_no_globe(rng):
    with pytest.raises(ValueError, match="beyond ±90"):
        check(LONLAT, rng.uniform([5e5, 6.35e6, 0], [5.1e5, 6.36e6, 900], (20, 3)), 0, 0)


def test_a_regional_source_with_heights_is_on_the_map(rng):
    places = rng.uniform([-120, 35, 0], [-110, 40, 3], (30, 3))
    source = cloud(places, f=local_axes(*places.T[:2])[:, 2] @ SLOPE)
    out = cloud(np.array([[-115.0, 37, 0]])).rbf_interpolate(source, domain="sphere")
    assert_allclose(out["f"], local_axes(np.array([-115.0]), np.array([37.0]))[:, 2] @ SLOPE, atol=1e-6)


@pytest.mark.parametrize("relief", [0, 1e-3, 0.03, 0.1])
@pytest.mark.parametrize("width", [1, 50])
def test_grid_reads_a_globe_with_relief_as_the_filter_does(relief, width, rng):
    ups = local_axes(*rng.uniform([100, 20], [100 + width, 20 + width], (40, 2)).T)[:, 2]
    table = pd.DataFrame(ups * (1 + relief * rng.random((40, 1))), columns=[*"xyz"]).assign(f=ups @ SLOPE)
    out = pvrbf.grid(table, domain="sphere", shape=(3, 3), kernel=None)
    lon, lat = (each.ravel() for each in np.meshgrid(out.lon, out.lat))
    assert_allclose(out.f.values.ravel(), local_axes(lon, lat)[:, 2] @ SLOPE, atol=1e-6)
