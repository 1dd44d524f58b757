import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from tests.gridding.fields import at_nodes, globe, plane, swell, table

DATA = table(30, plane)


def test_uneven_descending_nodes_under_other_names_are_kept(tmp_path):
    like = xr.DataArray(np.zeros((2, 3, 2)), {"time": [1, 2], "easting": [0, 0.1, 1], "northing": [1, 0]})
    like.easting.attrs.update(units="km", bounds="edges")
    like.to_dataset(name="old").to_netcdf(tmp_path / "like.nc")
    for given in (like, tmp_path / "like.nc"):
        result = pvrbf.grid(DATA, like=given, kernel=None)
        assert result.v.sizes == {"northing": 2, "easting": 3}
        assert_array_equal(result.northing, [1, 0])
        assert_allclose(result.v, at_nodes(plane, result, ("easting", "northing")), atol=1e-9)
        assert result.easting.units == "km"
        assert "bounds" not in result.easting.attrs
    assert like.easting.attrs == {"units": "km", "bounds": "edges"}


def test_a_curvilinear_grid_on_the_globe():
    j, i = np.mgrid[:6, :8]
    like = xr.Dataset(
        coords={
            "nav_lon": (("j", "i"), 160 + 5 * i + j),
            "nav_lat": (("j", "i"), 4 * j - i),
            "i": np.arange(8),
        }
    )
    result = pvrbf.grid(globe(), like=like, kernel=None)
    assert result.v.dims == ("j", "i")
    assert_array_equal(result.coords["i"], like.i)
    assert_allclose(result.v, swell(like.nav_lon, like.nav_lat), atol=0.01)


def test_meshes_and_tables_give_their_nodes():
    image = pv.ImageData(dimensions=(4, 3, 1), spacing=(0.3, 0.4, 1))
    result = pvrbf.grid(DATA, like=image, kernel=None)
    assert result.v.sizes == {"y": 3, "x": 4}
    assert_allclose(result.v.values.ravel(), plane(*image.points.T[:2]), atol=1e-9)
    turned = image.cast_to_structured_grid().rotate_z(30)
    result = pvrbf.grid(DATA, like=turned, kernel=None)
    assert result.x.shape == result.v.shape == (3, 4)
    assert_allclose(result.v.values.ravel(), plane(*turned.points.T[:2]), atol=1e-9)
    sites = table(5, plane, seed=3)
    assert_allclose(pvrbf.grid(DATA, like=sites, kernel=None).v, sites.v, atol=1e-9)


def test_one_node_no_node_and_no_coordinates():
    assert_allclose(pvrbf.grid(DATA, like=xr.Dataset(coords={"x": 1, "y": 2}), kernel=None).v, plane(1, 2))
    assert pvrbf.grid(DATA, like=xr.Dataset(coords={"x": np.zeros(0), "y": [1.0]}), kernel=None).v.shape == (
        1,
        0,
    )
    with pytest.raises(ValueError, match="call them x, y"):
        pvrbf.grid(DATA, like=xr.Dataset(coords={"a": [1], "b": [2]}))
