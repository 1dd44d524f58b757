import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from pvrbf.gridding.regular import data_bounds, regular_grid
from pvrbf.io.reference import Reference
from tests.gridding.fields import table


def ticks(**layout):
    result = pvrbf.grid(table(20), kernel=None, **layout)
    return result.x.values.tolist(), result.y.values.tolist()


def test_spacing_is_kept_and_shape_spans_the_region():
    assert ticks(region=(0, 0.3, 0.1, 1), spacing=(0.1, 0.4)) == ([0, 0.1, 0.2, 0.3], [0.1, 0.5, 0.9])
    assert ticks(region=(0, 1, 0, 2), shape=(2, 3)) == ([0, 0.5, 1], [0, 2])
    assert ticks(spacing=0.4)[0] == [0, 0.4, 0.8, 1.2]


@given(st.floats(-1e6, 1e6), st.floats(1e-2, 1e3), st.floats(0.01, 3))
def test_a_spacing_covers_the_data_with_no_node_to_spare(low, extent, share):
    step = share * extent
    x = regular_grid("x", Reference(), np.array([[low], [low + extent]]), 10, step).axes["x"].values
    assert_allclose(np.diff(x), step, rtol=1e-4)
    assert -1e-4 < (low - x[0]) / step < 1
    assert -1e-4 < (x[-1] - low - extent) / step < 1


def test_the_default_grid_spans_the_data_with_square_cells():
    data = table(20).assign(x=lambda t: 5 * t.x)
    result = pvrbf.grid(data, kernel=None)
    assert_array_equal(result.x[[0, -1]], [data.x.min(), data.x.max()])
    assert_allclose(np.diff(result.x)[0], np.diff(result.y)[0], rtol=0.02)
    assert 1e4 < result.v.size < 1e5


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"spacing": 1, "shape": 3}, "not both"),
        ({"spacing": 0}, "positive number"),
        ({"spacing": np.nan}, "positive number"),
        ({"spacing": "5km"}, "spacing must be"),
        ({"shape": (3, 2.5)}, "whole number"),
        ({"region": (0, 1, 0)}, "xmin, xmax"),
        ({"region": (0, 1, 1, 0)}, "min first"),
        ({"region": (0, 1, 0, 1), "shape": (2, 2, 2)}, "shape has 3 axes and region has 2"),
        ({"shape": (2, 2, 2)}, "the data have 2"),
        ({"like": table(), "spacing": 1}, "like= gives the whole grid"),
        ({"like": np.zeros((3, 3))}, "like= takes"),
    ],
)
def test_layouts_that_make_no_sense(layout, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ticks(**layout)


def test_a_cloud_gets_the_grid_of_its_own_dimension(rng):
    cloud = pv.PolyData(rng.random((150, 3)))
    cloud["v"] = cloud.points[:, 0]
    assert cloud.rbf_grid(spacing=0.5, kernel=None).v.dims == ("z", "y", "x")
    assert cloud.rbf_grid(spacing=(0.5, 0.5), kernel=None).v.dims == ("y", "x")
    cloud.points[:, 2] = np.sin(3 * cloud.points[:, 0])
    assert cloud.rbf_grid(spacing=0.5, kernel=None).v.dims == ("y", "x")
    assert cloud.rbf_grid(coords=("x", "y", "z"), spacing=0.5, kernel=None).v.ndim == 3


@pytest.mark.parametrize(
    ("longitudes", "expected"),
    [
        ([245, 250], [245, 250]),
        ([-115, -110], [-115, -110]),
        ([170, -175], [170, 185]),
        ([350, 5], [-10, 5]),
        (np.arange(0, 360, 5), [0, 360]),
        (np.arange(-177, 180, 5), [-180, 180]),
    ],
)
def test_longitudes_are_bounded_the_short_way_round(longitudes, expected):
    assert_allclose(
        data_bounds(np.column_stack([longitudes, np.ones(len(longitudes))]), True)[:, 0], expected
    )


@pytest.mark.parametrize("width", [20, 200, 5000, 1e5])
def test_default_nodes_resolve_the_samples_down_a_hole(width, rng):
    collars, depths = np.repeat(width * rng.random((40, 2)), 11, axis=0), np.tile(np.arange(0, -21.0, -2), 40)
    table = pd.DataFrame({"x": collars[:, 0], "y": collars[:, 1], "z": depths, "f": np.sin(depths / 3)})
    result = pvrbf.grid(table, kernel="linear")
    assert np.diff(result.z).max() <= 2
    assert min(result.sizes["x"], result.sizes["y"]) >= 20
    assert result.f.size <= 1e6
