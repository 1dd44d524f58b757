import gzip
import json

import laspy
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pyproj
import pytest
import pyvista as pv
import shapely
import xarray as xr

import pvrbf
from pvrbf.io.sources import samples
from pvrbf.io.writers import write

FAR = np.array([[500000.125, 7000000.001, 1], [500001.0, 7000000.002, 2], [500000.0, 7000001.003, 3]])
GRID = xr.Dataset({"z": (("y", "x"), np.arange(600.0).reshape(20, 30))}, {"x": range(30), "y": range(20)})


def epsg(dataset):
    return pyproj.CRS(str(dataset.field_data["crs"][0])).to_epsg()


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_lidar(path):
    scan = laspy.LasData(laspy.LasHeader(point_format=6, version="1.4"))
    scan.header.offsets, scan.header.scales = FAR[0], [0.001] * 3
    scan.header.add_crs(pyproj.CRS(32633))
    scan.x, scan.y, scan.z = np.tile(FAR, (100, 1)).T
    scan.classification = [2, 5, 2] * 100
    scan.write(path)


def save_layer(path, shapes, layer=None, **columns):
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), [np.array(v) for v in columns.values()], list(columns),
        layer=layer, geometry_type=shapes[0].geom_type + " Z" * shapes[0].has_z, crs="EPSG:32633",
    )  # fmt: skip


def test_excel_finds_the_sheet_and_the_table_in_it(tmp_path):
    rows = [["Wells of 2020"], [], [None, "Well", "Lon", "Lat", "Head"], [None, "#1", 8.125, 50, "1,5"]]
    rows += [[None, "#2", 9.375, 51, "#N/A"]]
    save_workbook(tmp_path / "a.xlsx", notes=[["read me"]], wells=rows)
    cloud = pvrbf.read(tmp_path / "a.xlsx")
    assert (cloud.points.tolist(), cloud["Well"].tolist()) == ([[8.125, 50, 0], [9.375, 51, 0]], ["#1", "#2"])
    np.testing.assert_array_equal(cloud["Head"], [1.5, np.nan])


def test_excel_with_two_tables_asks_which(tmp_path):
    save_workbook(tmp_path / "a.xlsx", old=[["x", "y"], [1, 2]], new=[["x", "y"], [3, 4]])
    with pytest.raises(ValueError, match=r"'old', 'new'.*sheet="):
        pvrbf.read(tmp_path / "a.xlsx")
    assert pvrbf.read(tmp_path / "a.xlsx", sheet="new").points.tolist() == [[3, 4, 0]]
    with pytest.raises(ValueError, match="Did you mean 'new'"):
        pvrbf.read(tmp_path / "a.xlsx", sheet="neww")


def test_parquet(tmp_path):
    pd.DataFrame(FAR, columns=["x", "y", "depth"]).to_parquet(tmp_path / "a.parquet")
    assert pvrbf.read(tmp_path / "a.parquet")["depth"].tolist() == [1, 2, 3]


def test_netcdf_stations_with_packing_fill_and_odd_times(tmp_path):
    source = xr.Dataset(
        {"t": (("time", "site"), [[1.5, np.nan]]), "lon": ("site", [1.0, 2]), "lat": ("site", [3.0, 4])},
        {"time": ("time", [1], {"units": "months since 1990-01-01"})},
    )
    packing = {"t": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}}
    source.to_netcdf(tmp_path / "a.nc", encoding=packing)
    (tmp_path / "b.nc.gz").write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
    for name in ("a.nc", "b.nc.gz"):
        (found,) = samples(tmp_path / name)
        assert found.geographic
        np.testing.assert_array_equal(found.fields["t"].values, [[1.5], [np.nan]])
    assert np.isnan(pvrbf.read(tmp_path / "a.nc", nodata=1.5)["t"]).all()


@pytest.mark.parametrize(
    "text",
    [
        "DSAA\n3 2\n10 30\n100 110\n1 5\n1 2 3\n4 5 1.70141e+38\n",
        "ncols 3\nnrows 2\nxllcorner 5\nyllcorner 95\ncellsize 10\nNODATA_value -1\n4 5 -1\n1 2 3\n",
    ],
)
def test_grids_in_text(tmp_path, text):
    (tmp_path / "a.grd").write_text(text)
    grid = pvrbf.read(tmp_path / "a.grd")
    assert (grid.x.tolist(), grid.y.tolist()) == ([10, 20, 30], [100, 110])
    np.testing.assert_array_equal(grid["z"], [1, 2, 3, 4, 5, np.nan])


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_lidar_classes_and_crs(tmp_path, suffix):
    save_lidar(path := tmp_path / f"a.{suffix}")
    ground = pvrbf.read(path, classes=2)
    np.testing.assert_allclose(ground.points[:2], FAR[[0, 2]], rtol=0, atol=1e-6)
    assert (ground.n_points, epsg(ground)) == (200, 32633)
    assert list(samples(path, heights=True)[0].fields) == ["z"]
    with pytest.raises(ValueError, match="its classes are 2, 5"):
        pvrbf.read(path, classes=[9])


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_contours_are_lines_with_their_level_at_each_vertex(tmp_path, suffix):
    lines = [
        shapely.MultiLineString([FAR[:, :2], FAR[:2, :2] + 5]),
        shapely.MultiLineString([FAR[:2, :2] + 9]),
    ]
    save_layer(path := tmp_path / f"a.{suffix}", lines, level=[100.0, 200.0], note=["é", None])
    contours = pvrbf.read(path)
    assert contours.lines.tolist() == [3, 0, 1, 2, 2, 3, 4, 2, 5, 6]
    assert (contours.n_cells, epsg(contours)) == (3, 32633)
    assert contours["level"].tolist() == [100] * 5 + [200] * 2
    assert contours["note"].tolist() == ["é"] * 5 + [""] * 2


def test_a_geopackage_of_several_layers_asks_which(tmp_path):
    save_layer(path := tmp_path / "a.gpkg", shapely.points(FAR), "wells", v=[4, 5, 6])
    save_layer(path, [shapely.box(0, 0, 1, 1)], "plots", v=[7])
    with pytest.raises(ValueError, match=r"layer=.*wells, plots"):
        pvrbf.read(path)
    assert pvrbf.read(path, layer="wells")["z"].tolist() == [1, 2, 3]
    assert pvrbf.read(path, ("x", "y", "z"), layer="wells").points.tolist() == FAR.tolist()
    assert pvrbf.read(path, layer=1).lines.tolist() == [5, 0, 1, 2, 3, 4]


def test_geojson_is_geographic_in_any_encoding_and_reports_lost_features(tmp_path):
    shapes = [{"type": "Point", "coordinates": [8, 50]}, None]
    features = [{"type": "Feature", "geometry": shape, "properties": {"v": 1}} for shape in shapes]
    (tmp_path / "a.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), "utf-16"
    )
    with pytest.warns(pvrbf.DataWarning, match="1 features have no position"):
        assert samples(tmp_path / "a.json")[0].geographic


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_keeps_double_precision_and_extra_properties(tmp_path, form):
    names = "".join(f"property double {name}\n" for name in ("x", "y", "z", "quality"))
    rows = np.c_[FAR, [7, 8, 9]]
    body = rows.astype(">f8" if "big" in form else "<f8").tobytes()
    if form == "ascii":
        body = "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    (tmp_path / "a.ply").write_bytes(
        f"ply\nformat {form} 1.0\nelement vertex 3\n{names}end_header\n".encode() + body
    )
    scan = pvrbf.read(tmp_path / "a.ply")
    assert (scan.points.tolist(), scan["quality"].tolist()) == (FAR.tolist(), [7, 8, 9])


def test_off_with_normals_comments_and_colours(tmp_path):
    (tmp_path / "a.off").write_text(
        "NOFF # a\n3 1 0\n\n0 0 0 0 0 1\n1 0 0 0 0 1\n0 2 0 0 0 1\n3 0 1 2 255 0 0\n"
    )
    mesh = pvrbf.read(tmp_path / "a.off")
    assert (mesh.area, mesh.point_data.active_normals[0].tolist()) == (1, [0, 0, 1])


def test_sentinels_warn_only_for_the_columns_in_use(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "x,y,a,b,depth\n0,0,-9999,1e31,-999\n1,0,2,3,-700\n0,1,4,5,-100\n"
    )
    with pytest.warns(pvrbf.DataWarning) as caught:
        assert pvrbf.read(path)["a"][0] == -9999
    assert [str(w.message).rpartition(" ")[2] for w in caught] == ["nodata=-9999.", "nodata=1e+31."]
    samples(path, "depth")
    for nodata in ([-9999, 1e31, 0], {"a": -9999, "b": "1e31"}):
        cloud = pvrbf.read(path, nodata=nodata)
        assert np.isnan([cloud["a"][0], cloud["b"][0]]).all()
        assert np.isfinite(cloud.points).all()


def test_crs_overrides_the_file_and_survives_saving(tmp_path):
    save_lidar(tmp_path / "a.las")
    pvrbf.read(tmp_path / "a.las", crs=25833).save(tmp_path / "a.vtp")
    assert epsg(pvrbf.read(tmp_path / "a.vtp")) == 25833
    assert epsg(pvrbf.read(tmp_path / "a.vtp", crs="EPSG:3006")) == 3006


def save_sphere(path, **options):
    pv.Sphere().compute_cell_sizes().save(path, **options)


SAVERS = {
    **dict.fromkeys(("a.vtp", "a.vtk", "a.ply", "a.stl"), save_sphere),
    **dict.fromkeys(("text.vtk", "text.ply", "text.stl"), lambda path: save_sphere(path, binary=False)),
    **dict.fromkeys(("a.las", "a.laz"), save_lidar),
    **dict.fromkeys(("a.nc", "a.tif"), lambda path: write(GRID, path)),
    **dict.fromkeys(
        ("a.shp", "a.gpkg", "a.geojson"), lambda path: save_layer(path, shapely.points([*FAR] * 9))
    ),
    "quads.ply": lambda path: pv.Plane().save(path),
    "classic.nc": lambda path: GRID.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "a.xlsx": lambda path: save_workbook(path, a=[["x", "y"], [1, 2]]),
    "a.off": lambda path: path.write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 2 0\n3 0 1 2"),
    "a.grd": lambda path: path.write_text("DSAA\n3 2\n10 30\n100 110\n1 5\n1.00 2.00 3.00\n4.00 5.00 6"),
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_truncated_or_foreign_file_gets_one_line(tmp_path, capfd, caplog, name):
    SAVERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    assert pvrbf.read(path).n_points
    cuts = [whole[: int(share * len(whole))] for share in (0.05, 0.4, 0.8, 0.97)]
    for damaged in (*cuts, b"<html>Not found</html>\n"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=rf"^cannot read .*{name}: .*\Z"):
            pvrbf.read(path)
    assert capfd.readouterr().err == ""
    assert not [record for record in caplog.records if record.name == "root"]


@pytest.mark.parametrize("cast", ["copy", "cast_to_rectilinear_grid", "cast_to_unstructured_grid", "outline"])
@pytest.mark.parametrize("array", [None, np.arange(8.0), np.ones((8, 3)), np.ones((8, 2)), ["a b"] * 8])
def test_whole_legacy_text_is_never_taken_for_cut_short(tmp_path, cast, array):
    mesh = getattr(pv.ImageData(dimensions=(2, 2, 2)), cast)()
    if array is not None:
        mesh.point_data["v"] = array
    mesh.save(tmp_path / "a.vtk", binary=False)
    assert pvrbf.read(tmp_path / "a.vtk").array_names == mesh.array_names


def test_a_missing_file_gets_its_near_match(tmp_path):
    (tmp_path / "wells.csv").touch()
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'wells\.csv'"):
        pvrbf.read(tmp_path / "well.csv")
    with pytest.raises(ValueError, match="folder"):
        pvrbf.read(tmp_path)


def test_what_the_netcdf_library_masks_is_missing(tmp_path):
    described = {
        "packed": ("i2", {"valid_range": np.int16([1, 10]), "scale_factor": 0.5}),
        "low": ("f4", {"valid_min": np.float32(2)}),
        "high": ("i4", {"valid_max": np.int32(7)}),
        "plain": ("f8", {}),
    }
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for axis in "xy":
            file.createDimension(axis, 4)
            file.createVariable(axis, "f8", (axis,))[:] = range(4)
        for name, (kind, attrs) in described.items():
            variable = file.createVariable(name, kind, ("y", "x"))
            rows = 3 if kind[0] == "f" else 4
            variable[:rows] = np.arange(4 * rows).reshape(rows, 4)
            variable.setncatts(attrs)
        expected = {name: file[name][:].astype(float).filled(np.nan).ravel() for name in described}
    found = pvrbf.read(tmp_path / "a.nc")
    for name, values in expected.items():
        assert np.isnan(values).any()
        np.testing.assert_array_equal(found[name], values)


def test_a_valid_range_in_floats_is_of_the_unpacked_values(tmp_path):
    grid = GRID.assign(z=GRID.z.assign_attrs(valid_range=[0.0, 500.0]))
    grid.to_netcdf(tmp_path / "a.nc", encoding={"z": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}})
    np.testing.assert_array_equal(pvrbf.read(tmp_path / "a.nc")["z"], GRID.z.where(GRID.z <= 500).values.flat)
