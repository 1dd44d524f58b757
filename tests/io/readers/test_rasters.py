"""Grids in files, against GDAL and the netCDF library."""

import gzip
import zipfile

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.warp import transform

import pvrbf
from pvrbf.io.sources import samples
from pvrbf.io.writers import write

VALUES = np.arange(12.0).reshape(3, 4)
PLACE = rasterio.Affine(10, 0, 400, 0, -10, 730)
ESRI = "ncols 3\nnrows 2\nxllcorner 36000\nyllcorner 180000\ncellsize 30\nNODATA_value {}\n4 5 {}\n1 2 3\n"
OLD_UTM = "Projection UTM\nZone 33\nDatum WGS84\nSpheroid WGS84\nUnits METERS\nZunits NO\nParameters\n"
OLD_SECONDS = "Projection GEOGRAPHIC\nDatum WGS84\nSpheroid WGS84\nUnits DS\nZunits NO\nParameters\n"
# rasterio still multiplies affine transforms in the way that affine has begun to frown on.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")


def save(path, values=VALUES, driver="GTiff", **place):
    shape = {"width": values.shape[1], "height": values.shape[0], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", driver, **shape, **place) as image:
        image.write(values, 1)


def assert_as_gdal(path, plain=None):
    (found,) = samples(path)
    with rasterio.open(plain or path) as image:
        rows, columns = np.indices(image.shape).reshape(2, -1)
        expected = np.c_[
            *image.xy(rows, columns), image.read(1, masked=True).astype(float).filled(np.nan).ravel()
        ]
        assert (
            pyproj.CRS(found.crs).equals(image.crs.to_wkt(), ignore_axis_order=True)
            if image.crs
            else not found.crs
        )
    ours = np.c_[found.points, found.fields["z"].values]
    assert_allclose(*(table[np.lexsort(table.T[:2])] for table in (ours, expected)))
    return found


@pytest.mark.parametrize(
    "projection", [OLD_UTM, OLD_SECONDS, pyproj.CRS(25832).to_wkt("WKT1_ESRI")], ids=range(3)
)
def test_an_esri_grid_finds_its_projection_however_it_is_packed(tmp_path, projection):
    (plain := tmp_path / "a.asc").write_text(ESRI.format(-1, -1))
    (tmp_path / "a.prj").write_text(projection)
    for name in ("a.asc", "a.prj"):
        (tmp_path / f"b{name[1:]}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    (tmp_path / "a.asc.gz").write_bytes((tmp_path / "b.asc.gz").read_bytes())
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        for name in ("a.asc", "a.prj"):
            archive.write(tmp_path / name, f"folder/{name}")
    for name in ("a.asc", "a.asc.gz", "b.asc.gz", "c.zip"):
        assert assert_as_gdal(tmp_path / name, plain).crs


def test_a_projection_that_nobody_reads_is_refused_unless_overruled(tmp_path):
    (tmp_path / "a.asc").write_text(ESRI.format(-1, -1))
    (tmp_path / "a.prj").write_text("Projection HOMEMADE\nUnits METERS\n")
    with pytest.raises(ValueError, match=r"a\.prj.*crs="):
        pvrbf.read(tmp_path / "a.asc")
    assert pvrbf.read(tmp_path / "a.asc", crs=32633).n_points == 6


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("-3.4028234663853e+38", "-3.402823e+38"),
        ("-3.40282e+38", "-3.4028234663852886e+38"),
        ("-9999.900390625", "-9999.9"),
        ("-9999.9", "-9999.900390625"),
        ("-2147483647", "-2.147483648e+09"),
    ],
)
def test_esri_nodata_printed_with_other_digits(tmp_path, header, cell):
    (tmp_path / "a.asc").write_text(ESRI.format(header, cell))
    assert_array_equal(pvrbf.read(tmp_path / "a.asc")["z"], [1, 2, 3, 4, 5, np.nan])


@pytest.mark.parametrize("driver", ["GSBG", "GS7BG"])
def test_binary_surfer_grids(tmp_path, driver):
    values = np.where(VALUES == 5, 1.701410009187828e38, VALUES).astype("f4")
    save(path := tmp_path / "a.grd", values, driver, transform=PLACE)
    assert np.isnan(assert_as_gdal(path).fields["z"].values).sum() == 1
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="cut short"):
        pvrbf.read(path)


def test_a_complex_geotiff(tmp_path):
    save(tmp_path / "a.tif", (VALUES * (1 + 2j)).astype("c8"), transform=PLACE)
    assert_array_equal(pvrbf.read(tmp_path / "a.tif")["z"], VALUES.ravel() * (1 + 2j))


@pytest.mark.parametrize(
    ("crs", "place"),
    [
        (32633, lambda row, column: (4e5 + 10 * column, 56e5 - 10 * row)),
        (
            32633,
            lambda row, column: (4e5 + 10 * column + 3 * row + row * column, 56e5 - 10 * row + column**2),
        ),
        (4326, lambda row, column: (178 + column + 0.1 * row, 10 - row)),
    ],
)
def test_a_geotiff_placed_by_control_points(tmp_path, crs, place):
    pixels = np.mgrid[:4, :5].reshape(2, -1)
    x, y = place(*pixels)
    x = (x + 180) % 360 - 180 if crs == 4326 else x
    save(
        tmp_path / "a.tif", gcps=list(map(GroundControlPoint, *pixels, x, y)), crs=rasterio.CRS.from_epsg(crs)
    )
    (found,) = samples(tmp_path / "a.tif")
    assert pyproj.CRS(found.crs).to_epsg() == crs
    assert_allclose(found.points.T, place(*np.mgrid[:3, :4].reshape(2, -1) + 0.5), rtol=1e-10)


def test_a_geotiff_that_cannot_be_placed_is_refused(tmp_path):
    save(tmp_path / "a.tif", gcps=[GroundControlPoint(i, i, i, i) for i in range(3)], crs="EPSG:32633")
    with pytest.raises(ValueError, match="one line"):
        pvrbf.read(tmp_path / "a.tif")
    one = [1.0] + [0.0] * 19
    save(tmp_path / "b.tif", rpcs=RPC(0, 1, 50, 1, one, one, 0, 1, 10, 1, one, one, 0, 1))
    with pytest.raises(ValueError, match="gdalwarp -rpc"):
        pvrbf.read(tmp_path / "b.tif")


@pytest.mark.parametrize("name", ["a.tif", "a.TIF"])
def test_a_geotiff_gets_its_own_sidecar_and_no_stale_one(tmp_path, name):
    grid = xr.Dataset({"z": (("y", "x"), VALUES)}, {"x": range(4), "y": range(3)})
    write(grid.assign_attrs(crs="+proj=eqearth +lon_0=150"), path := tmp_path / name)
    with rasterio.open(path) as image:
        assert_allclose(transform(image.crs, "EPSG:4326", [0], [0]), [[150], [0]])
        assert image.stats()[0].max == 11
    write((grid * 2).assign_attrs(crs="EPSG:32633"), path)
    assert [file.name for file in tmp_path.iterdir()] == [name]
    with rasterio.open(path) as image:
        assert (image.crs.to_epsg(), image.stats()[0].max) == (32633, 22)


def add_axes(group, shift=0):
    for axis, count in zip("yx", VALUES.shape, strict=True):
        group.createDimension(axis, count)
        group.createVariable(axis, "f8", (axis,))[:] = shift + np.arange(count)
    return group


@pytest.mark.parametrize("home", ["/", "a", "a/b"])
def test_netcdf_variables_in_a_group(tmp_path, home):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        group = file.createGroup("a/b")
        add_axes(file if home == "/" else file[home], 5)
        file.createVariable("crs", "i4").setncatts(pyproj.CRS(32633).to_cf())
        group.createVariable("v", "i2", ("y", "x")).grid_mapping = "/crs"
        group["v"][:2] = VALUES[:2]
    (found,) = samples(tmp_path / "a.nc")
    assert (found.points[1].tolist(), pyproj.CRS(found.crs).to_epsg()) == ([6, 5], 32633)
    assert_array_equal(found.fields["v"].values, [*range(8), *[np.nan] * 4])


def test_a_swath_has_its_positions_in_another_group(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(*each) for each in (("lines", 3), ("pixels", 4))]
        for name in ("navigation/longitude", "navigation/latitude", "data/chlorophyll"):
            file.createVariable(name, "f4", dims)[:] = VALUES
    (found,) = samples(tmp_path / "a.nc")
    assert (found.geographic, list(found.fields)) == (True, ["chlorophyll"])


def test_groups_with_grids_of_their_own_ask_which(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, shift in (("near", 0), ("far", 100)):
            add_axes(file.createGroup(name), shift).createVariable("v", "f8", ("y", "x"))[:] = VALUES
    with pytest.raises(ValueError, match=r"layer=.*near, far"):
        pvrbf.read(tmp_path / "a.nc")
    assert [pvrbf.read(tmp_path / "a.nc", layer=layer).x[0] for layer in ("/far", 0)] == [100, 0]
    with pytest.raises(ValueError, match="Did you mean 'far'"):
        pvrbf.read(tmp_path / "a.nc", layer="fra")
