import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import xarray as xr

import pvrbf
from pvrbf.io.sources import as_dataset, samples


@pytest.fixture
def box():
    mesh = pv.ImageData(dimensions=(3, 3, 2))
    mesh.point_data["height"] = mesh.points[:, 2]
    mesh.cell_data["zone"] = np.arange(4)
    return mesh


def table(**columns):
    return pd.DataFrame({"v": [1.0, 2.0, 3.0], **columns})


def test_cell_data_sit_at_cell_centres(box):
    points, cells = samples(box)
    assert (points.association, list(points.fields), points.active) == ("point", ["height"], "height")
    assert cells.points.tolist() == [[0.5, 0.5, 0.5], [1.5, 0.5, 0.5], [0.5, 1.5, 0.5], [1.5, 1.5, 0.5]]
    assert [group.association for group in samples(box, "zone")] == ["cell"]


def test_labels_are_kept_apart_and_bookkeeping_is_skipped(box):
    box.point_data.update(
        {"rock": ["tuff"] * 18, "wet": np.ones(18, bool), "vtkOriginalPointIds": np.arange(18)}
    )
    points, cells = samples(box, categorical="zone")
    assert (list(points.fields), list(points.labels)) == (["height"], ["rock", "wet"])
    assert (list(cells.fields), list(cells.labels)) == ([], ["zone"])


def test_blanked_points_and_cells_are_not_data(box):
    grid = box.cast_to_structured_grid()
    assert samples(grid.hide_cells([1]), "zone")[0].labels["zone"].values.tolist() == [0, 2, 3]
    grid.hide_points([0, 5])
    grid.point_data["vtkValidPointMask"] = np.arange(18) != 7
    (found,) = samples(grid, "height")
    assert set(range(18)) - set(found.rows) == {0, 5, 7}
    np.testing.assert_array_equal(found.points, grid.points[found.rows])


def test_blocks_merge_with_gaps_for_the_arrays_that_some_lack(box):
    far = pv.PolyData([[7e6 + 0.001, 0.0, 0.0]])
    far["salt"] = [5.0]
    (found,) = samples(pv.MultiBlock([box, None, pv.MultiBlock([far])]), ["height", "salt"])
    assert found.points[-1, 0] == 7e6 + 0.001
    np.testing.assert_array_equal(found.fields["height"].values, [*box["height"], np.nan])
    np.testing.assert_array_equal(found.fields["salt"].values, [*[np.nan] * 18, 5])


def test_a_mesh_keeps_its_precision_and_is_not_modified(box):
    before = box.copy()
    pickle.dumps(samples(box))
    assert box == before
    assert samples(pv.Sphere(), "Normals")[0].points.dtype == np.float32


def test_a_mesh_costs_no_import_of_pandas_or_xarray():
    code = (
        "import sys, pyvista, pvrbf.io.sources as s; s.samples(pyvista.Sphere(), 'Normals');"
        "assert not {'pandas', 'xarray', 'pyproj'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_mistakes_are_explained(box):
    with pytest.raises(ValueError, match="Did you mean 'height'"):
        samples(box, "hieght")
    for scalars in (None, "height"):
        with pytest.raises(ValueError, match="swapped"):
            samples(pv.PolyData(box.points), scalars)
    with pytest.raises(ValueError, match="no points"):
        samples(pv.PolyData())
    with pytest.raises(TypeError, match=r"pvrbf\.fit"):
        samples(box.points)
    with pytest.raises(TypeError, match="name of an array"):
        samples(box, box["height"])


def test_the_third_coordinate_can_be_the_value(box):
    for (found,) in (samples(box, "z"), samples(pv.PolyData(box.points), heights=True)):
        assert found.axes == ("x", "y")
        np.testing.assert_array_equal(np.c_[found.points, found.fields["z"].values], box.points)


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        ("LATITUDE Lon", "Lon LATITUDE"),
        ("Lat+N Long+E", "Long+E Lat+N"),
        ("decimalLatitude decimalLongitude", "decimalLongitude decimalLatitude"),
        ("Northing(m) Easting(m) elevation", "Easting(m) Northing(m)"),
        ("XCOLLAR YCOLLAR ZCOLLAR", "XCOLLAR YCOLLAR ZCOLLAR"),
        ("coord_y coord_x", "coord_x coord_y"),
        ("velocity_x velocity_y x y max", "x y"),
        ("X Y Z lon lat", "lon lat"),
        ("east north lon lat", "lon lat"),
        ("lon lat easting northing", "easting northing"),
        ("Points:0 Points:1 Points:2", "Points:0 Points:1 Points:2"),
    ],
)
def test_coordinate_columns_are_recognised(names, axes):
    assert samples(table(**dict.fromkeys(names.split(), 1.0)), "v")[0].axes == tuple(axes.split())


def test_coords_by_name_or_position_and_longitude_first():
    source = table(lat=1.0, lon=2.0, t=3.0)
    assert samples(source, coords=("LAT", "lon"))[0].points[0].tolist() == [2, 1]
    assert samples(source, "v", coords=[3])[0].axes == ("t",)
    with pytest.raises(ValueError, match=r"coords=.*v, a, b"):
        samples(table(a=1, b=2))


def test_geographic_takes_both_names_and_range():
    assert samples(table(lon=[0, 190, 359], lat=[-90, 0, 90]))[0].geographic
    assert not samples(table(x=[0, 1, 2], y=[0, 1, 2]))[0].geographic
    assert samples(table(lon=[30, 31, 32], lat=[-120, -121, -122]))[0].geographic  # for the sphere to refuse
    with pytest.warns(pvrbf.DataWarning, match="plane coordinates"):
        assert not samples(table(lon=[100, 300, 400], lat=[600, 700, 900]))[0].geographic
    with pytest.warns(pvrbf.DataWarning, match="-790"):
        assert np.isnan(samples(table(lon=[1, -790, 3], lat=[1, 2, 3]))[0].points[1]).all()


def test_pandas_types_and_indexes():
    source = table(x=[0, 1, 2], y=[3, 4, 5], n=pd.array([1, None, 3], "Int64"), rock=["a", None, "é"])
    source["boxed"] = pd.Series([1, 2.5, None], dtype=object)
    (found,) = samples(source.set_index(["x", "y"]))
    np.testing.assert_array_equal(found.fields["n"].values, [1, np.nan, 3])
    np.testing.assert_array_equal(found.fields["boxed"].values, [1, 2.5, np.nan])
    assert as_dataset(source)["rock"].tolist() == ["a", "", "é"]


@pytest.fixture
def stack():
    coords = {"time": [0, 1], "lon": [10.0, 20.0, 30.0], "lat": [5.0, -5.0]}
    lon, lat, time = (xr.DataArray(coords[dim], {dim: coords[dim]}) for dim in ("lon", "lat", "time"))
    return (lon + 100 * time + lat / 10).rename("t").assign_attrs(units="K", actual_range=[0, 1])


def test_extra_dimensions_trail(stack):
    (found,) = samples(stack)
    field, (lon, lat) = found.fields["t"], found.points.T
    assert (found.geographic, found.layout) == (True, {"lat": 2, "lon": 3})
    assert (field.dims, list(field.coords), field.attrs) == (("time",), ["time"], {"units": "K"})
    np.testing.assert_array_equal(field.values, (lon + lat / 10)[:, None] + [0, 100])


def test_indices_are_never_degrees(stack):
    with pytest.warns(pvrbf.DataWarning, match="no coordinates"):
        assert not samples(stack.drop_vars(["lon", "lat"]))[0].geographic


def test_dask_arrays_stay_lazy(stack):
    values = samples(stack.chunk(time=1))[0].fields["t"].values
    assert values.chunks[1] == (1, 1)


def test_a_rectilinear_grid_keeps_its_form_and_meaning_in_pyvista(stack):
    grid = as_dataset(stack)
    assert isinstance(grid, pv.RectilinearGrid)
    np.testing.assert_array_equal(grid["t"][:, 0], grid.points[:, 0] + grid.points[:, 1] / 10)
    (found,) = samples(grid)
    assert (found.axes, found.geographic, found.fields["t"].attrs) == (("lon", "lat"), True, {"units": "K"})


def test_a_dataset_lifted_off_its_plane_has_three_axes():
    cloud = as_dataset(table(x=[0, 1, 2], y=[3, 4, 5]))
    assert samples(cloud.translate((0, 0, 1)))[0].points.shape == (3, 3)


def test_curvilinear_grids_are_found_by_their_attributes():
    i, j = np.meshgrid([0.0, 1, 2], [0.0, 1])
    source = xr.Dataset(
        {"v": (("y", "x"), 2 * (i + j))},
        {
            "a": (("y", "x"), i + j, {"units": "degrees_east"}),
            "b": (("y", "x"), j, {"standard_name": "latitude"}),
        },
    )
    assert samples(source)[0].axes == ("a", "b")
    grid = as_dataset(source)
    assert grid.dimensions == (3, 2, 1)
    np.testing.assert_array_equal(grid["v"], 2 * grid.points[:, 0])


def test_a_grid_mapping_gives_the_crs_and_z_on_a_grid_is_a_value():
    source = xr.Dataset({"z": (("y", "x"), np.eye(2))}, {"x": [5e5, 6e5], "y": [7e6, 8e6]})
    source.coords["spatial_ref"] = ((), 0, pyproj.CRS(32633).to_cf())
    for held in (source, source["z"], as_dataset(source)):
        (found,) = samples(held)
        assert (found.axes, list(found.fields), pyproj.CRS(found.crs).to_epsg()) == (("x", "y"), ["z"], 32633)
