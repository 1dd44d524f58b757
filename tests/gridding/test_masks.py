import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import pvrbf
from tests.gridding.fields import globe, nodes_of, stations, table, up

WIDE = {"region": (-0.5, 1.5, -0.5, 1.5), "spacing": 0.125, "kernel": None}
DATA = table(25)


def kept(source=DATA, **options):
    result = pvrbf.grid(source, **{**WIDE, **options})
    return result.v.notnull().values, nodes_of(result, result.v.dims[:-3:-1])


def test_max_distance_blanks_every_array_and_changes_no_value():
    whole, near = (pvrbf.grid(DATA, error=True, max_distance=reach, **WIDE) for reach in (None, 0.2))
    distances = cdist(nodes_of(whole).reshape(-1, 2), DATA[["x", "y"]]).min(axis=1).reshape(whole.v.shape)
    xr.testing.assert_allclose(near, whole.where(distances <= 0.2))


def test_a_point_without_a_value_keeps_no_node_alive():
    source = stations(2)
    source.v[1, source.x > 0.5] = np.nan
    with pytest.warns(pvrbf.DataWarning):
        result = pvrbf.grid(source, max_distance=0.2, error=True, **WIDE)
    for step in (0, 1):
        expected, _ = kept(source.isel(time=step).dropna("station"), max_distance=0.2)
        for name in ("v", "v_std", "v_power"):
            assert_array_equal(result[name][step].notnull(), expected)


def test_beyond_every_compact_support_there_is_no_value():
    found, nodes = kept(kernel="wendland", scale=0.45)
    assert_array_equal(found.ravel(), cdist(nodes.reshape(-1, 2), DATA[["x", "y"]]).min(axis=1) < 0.45)


def test_the_hull_includes_its_outline():
    found, nodes = kept(mask="hull")
    assert_array_equal(found, Delaunay(DATA[["x", "y"]]).find_simplex(nodes) >= 0)
    square = pd.DataFrame({"x": [0, 1, 1, 0], "y": [0, 0, 1, 1], "v": [1, 2, 3, 5]})
    assert kept(square, mask="hull")[0].sum() == 81
    with pytest.warns(pvrbf.DataWarning, match="no hull"):
        assert not kept(square[:2], mask="hull")[0].any()


def test_on_the_globe_distances_and_hulls_follow_great_circles():
    ring = pd.DataFrame({"lon": [0, 90, 180, 270], "lat": 60, "v": [1, 2, 3, 4]})
    world = {"region": (-180, 180, -90, 90), "spacing": 5}
    found, nodes = kept(ring, max_distance=17, **world)
    cosines = np.stack(up(*nodes.T), axis=-1) @ np.array(up(ring.lon, ring.lat))
    assert_array_equal(found, np.cos(np.radians(17)) < cosines.max(axis=-1).T)
    found, nodes = kept(ring, mask="hull", **world)
    x, y, z = up(nodes[..., 0], nodes[..., 1])
    assert_array_equal(found, np.abs(x) + np.abs(y) <= z / np.sqrt(3) + 1e-12)
    assert kept(globe(50), mask="hull", **world)[0].all()


@given(st.lists(st.tuples(st.integers(-4, 12), st.integers(-4, 12)), min_size=3, max_size=9, unique=True))
def test_polygons_agree_with_shapely_also_on_their_outlines(corners):
    outline = shapely.concave_hull(shapely.MultiPoint(np.array(corners) / 8)).buffer(0)
    shape = (outline | shapely.box(0, 0, 0.25, 0.25)) - shapely.box(0.25, 0.25, 0.625, 0.625)
    found, nodes = kept(mask=shape)
    assert_array_equal(found, shapely.distance(shape, shapely.points(nodes)) < 1e-12)


def test_every_form_of_a_mask(tmp_path):
    vertices = [(0, 0), (1, 0), (0, 1)]
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.Polygon(vertices).__geo_interface__}
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    expected, nodes = kept(mask=vertices)
    assert_array_equal(expected, (nodes >= 0).all(axis=-1) & (nodes.sum(axis=-1) <= 1))
    labelled = xr.DataArray(expected.T, {"x": nodes[0, :, 0], "y": nodes[:, 0, 1]})
    for mask in (feature, tmp_path / "area.geojson", expected, labelled):
        assert_array_equal(kept(mask=mask)[0], expected)
    with pytest.raises(ValueError, match="not on the grid's nodes"):
        kept(mask=labelled[::-1])


def test_a_polygon_is_moved_to_the_grids_longitudes_or_projection(tmp_path):
    box = shapely.box(-20, 40, 20, 60)
    found, nodes = kept(globe(30), region=(0, 360, 30, 70), spacing=10, mask=box)
    assert_allclose(np.unique(nodes[found][:, 0]), [0, 10, 20, 340, 350, 360])
    (tmp_path / "box.geojson").write_text(shapely.to_geojson(box))
    mercator = {"crs": "EPSG:3857", "region": (-4e6, 4e6, 4e6, 9e6), "spacing": 1e6}
    found, nodes = kept(globe(30), mask=tmp_path / "box.geojson", **mercator)
    assert_array_equal([nodes[found].min(axis=0), nodes[found].max(axis=0)], [[-2e6, 5e6], [2e6, 8e6]])


@pytest.mark.parametrize(
    "options",
    [
        {"mask": "hul"},
        {"mask": [(0, 0), (1, 1)]},
        {"mask": shapely.Point(0, 0)},
        {"mask": np.ones((2, 2), bool)},
        {"mask": xr.DataArray(np.ones((17, 17)), dims=("y", "x"))},
        {"max_distance": -1},
        {"max_distance": "far"},
    ],
)
def test_masks_that_make_no_sense(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        kept(**options)
