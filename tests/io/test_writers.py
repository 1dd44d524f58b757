import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import rasterio
import xarray as xr

import pvrbf
from pvrbf.io.sources import samples
from pvrbf.io.writers import write


def truth(x, y):
    return (x - 5e5) + (y - 7e6) / 100


@pytest.fixture
def grid():
    x, y = 5e5 + 10 * np.arange(4.0), 7e6 + 20 * np.arange(3.0)
    result = xr.Dataset({"v": (("y", "x"), truth(x, y[:, None]), {"units": "m"})}, {"x": x, "y": y})
    return result.assign_coords(spatial_ref=((), 0, pyproj.CRS(32633).to_cf()))


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize(
    "suffix", ["nc", "grd", "tif", "zarr", "vtk", "vti", "vtr", "vts", "vtu", "VTU", "vtm", "csv"]
)
def test_a_grid_comes_back_in_its_place(tmp_path, grid, suffix, descending):
    path = tmp_path / f"a.{suffix}"
    write(grid.sortby("y", not descending), path)
    (found,) = samples(path)
    assert len(found.points) == 12
    np.testing.assert_allclose(found.fields["v"].values, truth(*found.points.T), atol=1e-6)
    if suffix != "csv":
        assert (pyproj.CRS(found.crs).to_epsg(), found.fields["v"].attrs["units"]) == (32633, "m")


def test_gdal_sees_a_north_up_band_for_each_time(tmp_path, grid):
    write(grid * xr.DataArray([1, 2], {"time": [1990, 2000]}), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as image:
        assert image.descriptions == ("v time=1990", "v time=2000")
        assert image.bounds == (5e5 - 5, 7e6 - 10, 5e5 + 35, 7e6 + 50)
        assert next(image.sample([(5e5 + 20, 7e6 + 40)])).tolist() == [20.4, 40.8]


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_slash_in_a_name(tmp_path, grid, suffix):
    write(grid.rename(v="speed (m/s)"), tmp_path / f"a.{suffix}")
    assert pvrbf.read(tmp_path / f"a.{suffix}").point_data.keys() == ["speed (m_s)"]


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, grid):
    (tmp_path / "a.tif").write_text("old")
    with pytest.raises(ValueError, match="evenly spaced"):
        write(grid.isel(x=[0, 1, 3]), tmp_path / "a.tif")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_input_is_never_replaced_under_any_name(tmp_path, grid):
    write(grid, tmp_path / "a.nc")
    (tmp_path / "link.nc").symlink_to(tmp_path / "a.nc")
    write(grid, tmp_path / "a.zarr")
    for output, source in (("a.nc", "a.nc"), ("a.nc", "link.nc"), ("a.zarr", "a.zarr/v")):
        with pytest.raises(ValueError, match="replace the input"):
            write(grid, tmp_path / output, [tmp_path / source])


def test_only_a_zarr_store_is_replaced_among_folders(tmp_path, grid):
    write(grid, tmp_path / "a.zarr")
    write(grid.rename(v="w"), tmp_path / "a.zarr")
    assert pvrbf.read(tmp_path / "a.zarr").point_data.keys() == ["w"]
    (tmp_path / "b.zarr").mkdir()
    with pytest.raises(ValueError, match="a folder has that name"):
        write(grid, tmp_path / "b.zarr")


def test_a_suffix_that_does_not_fit_lists_those_that_do(tmp_path, grid):
    with pytest.raises(ValueError, match=r"end the name in \.nc"):
        write(grid, tmp_path / "a.stl")
    with pytest.raises(ValueError, match=r"write \.vtu"):
        write(pv.ImageData(dimensions=(2, 2, 2)), tmp_path / "a.vtp")


def test_formats_that_lose_something_say_so(tmp_path):
    surface = pv.Sphere().points_to_double()
    with pytest.warns(pvrbf.DataWarning, match="steps of 0.5"):
        write(surface.translate((0, 7e6, 0)), tmp_path / "a.stl")
    surface["rbf_power"] = surface.points[:, 0]
    with pytest.warns(pvrbf.DataWarning, match="does not keep rbf_power"):
        write(surface, tmp_path / "a.ply")


def test_a_table_keeps_the_rows_that_are_out_of_reach(tmp_path):
    cloud = pv.PolyData([[0.0, 0, 0], [1, 0, 0]])
    cloud.point_data.update({"u": [[1.0, 2], [np.nan, np.nan]], "vtkValidPointMask": [1, 0]})
    write(cloud, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table) == ["x", "y", "z", "u_0", "u_1"]
    np.testing.assert_array_equal(table["u_1"], [2, np.nan])
