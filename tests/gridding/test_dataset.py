import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import pvrbf
from tests.gridding.fields import globe, stations, table

UTM = table(30).assign(x=lambda t: 5e5 + 1e3 * t.x, y=lambda t: 7e6 + 1e3 * t.y)
CASES = {
    "projected": (UTM, {"crs": 32633, "spacing": (100, 250)}, 32633),
    "feet": (UTM, {"crs": 2227, "spacing": 125}, 2227),
    "globe": (globe(30), {"region": (-30, 60, 10, 50), "spacing": 10}, 4326),
    "local": (UTM, {"spacing": 200}, None),
}
# rioxarray and rasterio still multiply affine transforms in the way that affine has begun to frown on.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")


@pytest.mark.parametrize("case", CASES)
def test_gdal_and_rioxarray_place_the_netcdf_and_its_geotiff(case, tmp_path):
    source, options, epsg = CASES[case]
    result = pvrbf.grid(source, kernel=None, error=True, **options)
    result.to_netcdf(tmp_path / "grid.nc")
    with xr.open_dataset(tmp_path / "grid.nc", decode_coords="all") as stored:
        stored.v.rio.to_raster(tmp_path / "grid.tif")
    result.v.rio.to_raster(tmp_path / "direct.tif")
    y, x = (result[dim].values for dim in result.v.dims)
    for path in (f"netcdf:{tmp_path}/grid.nc:v", tmp_path / "grid.tif", tmp_path / "direct.tif"):
        with rasterio.open(path) as image:
            assert (image.crs and pyproj.CRS(image.crs.to_wkt()).to_epsg()) == epsg
            assert_allclose(image.res, [x[1] - x[0], y[1] - y[0]])
            row, column = image.index(x[-2], y[1])
            assert_allclose(image.xy(row, column), [x[-2], y[1]])
            assert image.read(1)[row, column] == result.v[1, -2]
    with rioxarray.open_rasterio(tmp_path / "grid.tif") as image:
        assert image.sel(x=x[2], y=y[0], method="nearest").item() == result.v[0, 2]


def test_the_netcdf_follows_cf_and_comes_back_the_same(tmp_path):
    result = pvrbf.grid(stations(), crs=4326, shape=4, error=True, kernel=None)
    result.to_netcdf(tmp_path / "grid.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "grid.nc"), result)
    raw = xr.load_dataset(tmp_path / "grid.nc", decode_cf=False)
    assert raw.Conventions.startswith("CF-")
    assert (raw.x.axis, raw.x.units, raw.y.standard_name) == ("X", "degrees_east", "latitude")
    assert "_FillValue" not in raw.x.attrs
    assert raw.v.ancillary_variables == "v_std rbf_power"
    assert raw[raw.v.grid_mapping].grid_mapping_name == "latitude_longitude"
    assert_allclose(raw.v.actual_range, [np.min(raw.v), np.max(raw.v)])


@pytest.mark.parametrize("left_out", [None, "crs_wkt"])
def test_a_grid_in_kilometres_keeps_its_place(left_out):
    mapping = pyproj.CRS(32632).to_cf() | {"false_easting": 500.0}
    mapping.pop(left_out, None)
    x, y = np.linspace(400, 600, 5), np.linspace(5000, 5200, 5)
    source = xr.Dataset(
        {"v": (("y", "x"), np.add.outer(y, 2 * x), {"grid_mapping": "utm"}), "utm": ((), 0, mapping)},
        {"x": ("x", x, {"units": "km"}), "y": ("y", y, {"units": "km"})},
    )
    same = pvrbf.grid(source, shape=4, kernel=None)
    assert same.x.units == "km"
    for given in (source, same):
        metric = pvrbf.grid(given, crs=32632, shape=3, kernel=None)
        assert_allclose(metric.x, [4e5, 5e5, 6e5])
        assert_allclose(metric.v[1, 1], 6100)


def test_other_coordinates_get_no_fill_value_and_name_no_absent_variable(tmp_path):
    links = {"formula_terms": "sigma: level ps: ps ptop: ptop", "climatology": "spans", "positive": "down"}
    coords = {"level": ("level", [0.2, 0.9], links), "y": range(3), "x": range(3)}
    pvrbf.grid(xr.DataArray(np.ones((2, 3, 3)), coords), shape=2, kernel=None).to_netcdf(tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc", decode_cf=False).level.attrs == {"positive": "down"}
