"""The exports of data portals, GIS programs, loggers and scanners, which all hold the same three points."""

import json
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pye57
import pyogrio
import pypcd4
import pytest
import shapely

import pvrbf
from pvrbf.io.sources import samples

TABLE = pd.DataFrame({"lon": [11.5, 7.25, 5.0], "lat": [45.25, 46.0, 51.5], "v": [56.5, 53.0, -7.25]})
POINTS = shapely.points(TABLE.lon, TABLE.lat)


def lines(header, row, footer=""):
    return header + "".join(row.format(i=i, **r) + "\n" for i, r in TABLE.iterrows()) + footer


ROW = "2021-06-01T00:00:00Z,{lat},{lon},{v}"
GEOJSON = '{{""type"":""Point"",""coordinates"":[{lon},{lat}]}}'
KML = lines(
    '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n',
    '<Placemark><name>W{i}</name><ExtendedData><Data name="v"><value>{v}</value></Data></ExtendedData>'
    "<Point><coordinates>{lon},{lat}</coordinates></Point></Placemark>",
    "</Document></kml>\n",
)
TEXTS = {
    "units.csv": lines("time,latitude,longitude,v\nUTC,degrees_north,degrees_east,degree_C\n", ROW),
    "unit of one.csv": lines("time,latitude,longitude,v\nUTC,degrees_north,degrees_east,1e-3\n", ROW),
    "types.csv": lines("time,lat,lon,v\nString,double,double,float32\n", ROW),
    "types and units.csv": lines("time,lat,lon,v\n<dttm>,<dbl>,<dbl>,<dbl>\n,°N,°E,K\n", ROW),
    "logger.dat": lines("TIMESTAMP,lat,lon,v\nTS,deg,deg,K\n,Smp,Smp,Avg\n", ROW),
    "usgs.rdb": lines(
        "# Sites\nsite_no\tbegin\tdec_lat_va\tdec_long_va\tv\n15s\t10d\t16s\t16s\t8n\n",
        "0420000{i}\t2020-01-01\t{lat}\t{lon}\t {v}",
    ),
    "wkt.csv": lines("WKT,v\n", '"POINT ({lon} {lat})",{v}'),
    "geopandas.csv": lines(",name,v,geometry\n", "{i},W{i},{v},POINT ({lon} {lat})"),
    "ewkt.tsv": lines("v\tgeom\n", "{v}\tSRID=4326;Point({lon} {lat})"),
    "semicolons.csv": lines("v;geom\n", "{v};MULTIPOINT (({lon} {lat}))"),
    "earth engine.csv": lines("system:index,v,.geo\n", '{i}_0,{v},"' + GEOJSON + '"'),
    "postgis.csv": TABLE[["v"]].assign(geom=shapely.to_wkb(POINTS, hex=True)).to_csv(index=False),
    **{f"{o}.json": TABLE.to_json(orient=o) for o in ("records", "columns", "index", "split", "table")},
    "lists.json": json.dumps(TABLE.to_dict("list")),
    "rows.json": json.dumps([list(TABLE), *TABLE.to_numpy().tolist()]),
    "strings.json": json.dumps({"meta": [{"page": 1}], "results": TABLE.astype(str).to_dict("records")}),
    "erddap.json": json.dumps({"table": {"columnNames": list(TABLE), "rows": TABLE.to_numpy().tolist()}}),
    "lines.jsonl": TABLE.to_json(orient="records", lines=True),
    "lines.log": TABLE.to_json(orient="records", lines=True),
    "nested.ndjson": lines("", '{{"location": {{"lat": {lat}, "lon": {lon}}}, "v": {v}, "note": null}}'),
    "geometries.jsonl": lines("", '{{"v": {v}, "where": ' + GEOJSON.replace('""', '"') + "}}"),
    "pins.kml": KML,
    "pins.download": KML,
}


def assert_the_table(source, name="v", **options):
    (found,) = samples(source, name, **options)
    np.testing.assert_array_equal(np.c_[found.points[:, :2], found.fields[name].values], TABLE)
    return found


@pytest.mark.parametrize("name", TEXTS)
def test_an_export_gives_the_same_points(tmp_path, name):
    (path := tmp_path / name).write_text(TEXTS[name], "utf-8")
    found = assert_the_table(path)
    assert found.geographic == (name not in ("wkt.csv", "geopandas.csv", "semicolons.csv", "postgis.csv"))
    assert_the_table(pvrbf.read(path))


def test_the_units_are_the_first_row_that_is_no_types(tmp_path):
    for name, units in {"units.csv": "degree_C", "types and units.csv": "K", "logger.dat": "K"}.items():
        (tmp_path / name).write_text(TEXTS[name], "utf-8")
        assert assert_the_table(tmp_path / name).fields["v"].attrs == {"units": units}


def test_ids_keep_their_leading_zeros_and_padded_measurements_stay_numbers(tmp_path):
    rows = "1,2,12,045,7,123456\n" * 500 + "3,4,012,180,8,123457\n"
    (tmp_path / "a.csv").write_text("x,y,StationID,direction,site_no,key\n5,6,9,010,6,000123\n" + rows)
    cloud = pvrbf.read(tmp_path / "a.csv")
    assert [cloud[name][-1] for name in ("StationID", "direction", "site_no")] == ["012", 180, 8]
    assert cloud["key"][0] == "000123"


def test_the_first_row_is_data_despite_a_stray_word_or_a_remark_of_two_lines(tmp_path):
    (path := tmp_path / "a.csv").write_text(TEXTS["earth engine.csv"].replace("56.5", "about 56.5"))
    with pytest.warns(pvrbf.DataWarning, match="'about 56.5' on line 2"):
        assert pvrbf.read(path).n_points == 3
    TABLE.assign(note=["dry,\nmoved", "", ""])[["v", "note", "lon", "lat"]].to_csv(path)
    assert_the_table(path)
    assert pvrbf.read(path)["note"][0] == "dry, moved"


def test_ocean_data_view_names_a_station_once(tmp_path):
    (tmp_path / "a.txt").write_text(
        "//<Encoding>UTF-8</Encoding>\nCruise\tStation\tLon [°E]\tLat [°N]\tDepth[m]\tQF\tS\tQF\n"
        "A\t1\t11.5\t45\t5\t0\t35.1\t0\n\t\t\t\t50\t0\t35.2\t0\nA\t2\t12.5\t46\t5\t0\t35.3\t0\n",
        "utf-8",
    )
    assert pvrbf.read(tmp_path / "a.txt").points[:, 0].tolist() == [11.5, 11.5, 12.5]


@pytest.mark.parametrize("form", [lambda shapes: shapes, shapely.to_wkt, shapely.to_wkb, shapely.to_geojson])
def test_a_dataframe_may_hold_geometries(form):
    assert_the_table(TABLE[["v"]].assign(geometry=form(POINTS)))


def test_geometries_give_way_to_coordinates_and_are_chosen_by_name():
    moved = shapely.to_wkt(shapely.points(TABLE.lat, TABLE.lon))
    assert_the_table(TABLE.assign(other=moved))
    both = TABLE[["v"]].assign(other=moved, here=POINTS)
    assert_the_table(both, coords="here")
    with pytest.raises(ValueError, match="choose one with coords="):
        samples(both)
    for wrong in ("POINT (1", "Москва"):
        with pytest.raises(ValueError, match="in 'g' is no geometry"):
            samples(pd.DataFrame({"g": ["POINT (1 2)", wrong], "v": 1}))


def test_lines_in_a_table_are_lines_however_long_and_an_empty_cell_keeps_its_row(tmp_path):
    ring = shapely.Point(0, 0).buffer(1, quad_segs=2000)
    pd.DataFrame({"v": [1, 2, 3], "g": [ring, None, shapely.Point(5, 6)]}).to_csv(tmp_path / "a.csv")
    read = pvrbf.read(tmp_path / "a.csv")
    assert (read.n_lines, read.n_points, read["v"][-3:].tolist()) == (1, 8003, [1, 2, 3])
    np.testing.assert_array_equal(read.points[-2:, 0], [np.nan, 5])


def test_geoparquet_is_in_degrees_unless_it_says_otherwise(tmp_path):
    table = pa.table({"v": TABLE.v, "geometry": shapely.to_wkb(POINTS)})
    described = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"}}}
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(described)}), tmp_path / "a.parquet")
    assert assert_the_table(tmp_path / "a.parquet").geographic


def test_a_track_is_its_points_and_a_kmz_its_kml(tmp_path):
    point = '<trkpt lat="{lat}" lon="{lon}"><ele>{v}</ele></trkpt>'
    track = lines('<?xml version="1.0"?><gpx version="1.1"><trk><trkseg>', point, "</trkseg></trk></gpx>")
    (tmp_path / "a.gpx").write_text(track)
    assert assert_the_table(tmp_path / "a.gpx", "ele").geographic
    assert list(pvrbf.read(tmp_path / "a.gpx").point_data) == ["ele"]
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
    assert_the_table(tmp_path / "a.kmz")
    assert set(pvrbf.read(tmp_path / "a.kmz").point_data) == {"Name", "v"}


@pytest.mark.parametrize("suffix", ["gml", "tab", "mif", "gdb", "sqlite", "geojsonl", "jml"])
def test_any_layer_that_gdal_reads(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    form = {
        "geometry_type": "Point",
        "crs": "EPSG:4326",
        "driver": {"tab": "MapInfo File", "gdb": "OpenFileGDB"}.get(suffix),
    }
    pyogrio.raw.write(path, shapely.to_wkb(POINTS), [TABLE.v.to_numpy()], ["v"], **form)
    (tmp_path / "a.xsd").unlink(missing_ok=True)
    before = set(tmp_path.iterdir())
    (found,) = samples(path, "v")
    np.testing.assert_allclose(np.c_[found.points, found.fields["v"].values], TABLE, atol=1e-6)
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd(tmp_path, encoding):
    rows = np.c_[TABLE.lon, TABLE.lat, [1, 2, 3], TABLE.v]
    cloud = pypcd4.PointCloud.from_xyzi_points(np.vstack([rows, np.full((60, 4), np.nan)]))
    cloud.save(path := tmp_path / "a.pcd", pypcd4.Encoding(encoding))
    assert assert_the_table(path, "intensity").points[:, 2].tolist() == [1, 2, 3]
    path.write_bytes(path.read_bytes()[:-32])
    with pytest.raises(ValueError, match="cut short"):
        pvrbf.read(path)


def test_the_scans_of_an_e57_file_are_moved_by_their_poses(tmp_path):
    with pye57.E57(str(tmp_path / "a.e57"), "w") as file:
        for _, row in TABLE.iterrows():
            own = {f"cartesian{axis}": np.array([a]) for axis, a in zip("XYZ", (1.0, 0.0, 0.0), strict=True)}
            shift = np.array([row.lon - 1, row.lat, 0])
            file.write_scan_raw(own | {"intensity": np.array([row.v])}, translation=shift)
    assert_the_table(tmp_path / "a.e57", "intensity")


NOT_READ = {
    "page.csv": b"<!DOCTYPE html>\n<html><td>1 2 3</td></html>",
    "report.pdf": b"%PDF-1.7\n1 0 obj\n2 0 obj\n",
    "settings.xml": b'<?xml version="1.0"?>\n<a><b>1 2</b></a>\n',
    "settings.json": b'{"a": 1, "b": {"c": [1, 2]}}',
    "well.las": b"~Version\nVERS. 2.0\n~A\n1 2 3\n",
    "sound.wav": bytes(range(256)) * 8,
    "part.step": b"ISO-10303-21;\nHEADER;\nFILE_NAME('a', 1, 2, 3);\nENDSEC;\nDATA;\nAXIS(1, 2, 3, 4, 5);\n",
}


@pytest.mark.parametrize("name", NOT_READ)
def test_a_kind_that_is_not_read_is_called_that(tmp_path, name):
    (tmp_path / name).write_bytes(NOT_READ[name])
    with pytest.raises(ValueError, match=r"that pvrbf (does not read|reads)") as caught:
        pvrbf.read(tmp_path / name)
    assert not any(word in str(caught.value) for word in ("delimiter", "damaged"))
