"""LAS against laspy and pyproj, and PLY against what was written."""

import struct

import laspy
import numpy as np
import pyproj
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf


def save_las(path, *records, extra=None):
    header = laspy.LasHeader(point_format=3, version="1.2")
    header.vlrs.extend(laspy.VLR("LASF_Projection", number, record_data=data) for number, data in records)
    header.add_extra_dims([params for params, _ in extra or ()])
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = np.arange(9.0).reshape(3, 3)
    for params, stored in extra or ():
        scan.points.array[params.name] = stored
    scan.write(path)
    return path


def geo_keys(codes, doubles=None):
    doubles = doubles or {}
    rows = [(key, 0, 1, code) for key, code in codes.items()]
    rows += [(key, 34736, 1, place) for place, key in enumerate(doubles)]
    directory = np.array([(1, 1, 0, len(rows)), *sorted(rows)], "<u2").tobytes()
    return [
        (34735, directory),
        *([(34736, np.array([*doubles.values()], "<f8").tobytes())] if doubles else []),
    ]


def origin_of(scan):
    crs = str(scan.field_data["crs"][0])
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(1e5, 2e5)


@pytest.mark.parametrize(
    ("records", "truth"),
    [
        (
            geo_keys(
                {1024: 1, 2048: 4326, 3072: 32767, 3074: 32767, 3075: 1, 3076: 9001},
                {3080: 10.5, 3081: 0.0, 3082: 3e5, 3083: -5e6, 3092: 0.9999},
            ),
            "+proj=tmerc +lon_0=10.5 +x_0=3e5 +y_0=-5e6 +k=0.9999 +datum=WGS84",
        ),
        (geo_keys({1024: 1, 2048: 4326, 3072: 32767, 3074: 16033, 3076: 9001}), 32633),
        (geo_keys({1024: 1, 3072: 32633, 3076: 9002}), "+proj=utm +zone=33 +datum=WGS84 +units=ft"),
        ([(2112, b"PROJCS[cut\0"), *geo_keys({1024: 1, 3072: 32633, 3076: 9001})], 32633),
    ],
    ids=["parameters", "projection code", "other unit", "broken WKT"],
)
def test_las_with_a_projection_of_its_own(tmp_path, records, truth):
    expected = pyproj.Transformer.from_crs(truth, 4326, always_xy=True).transform(1e5, 2e5)
    assert_allclose(origin_of(pvrbf.read(save_las(tmp_path / "a.las", *records))), expected, rtol=1e-9)


@pytest.mark.parametrize("records", [[(2112, b"PROJCS[\xff")], geo_keys({1024: 1, 2048: 4326, 3072: 32767})])
def test_las_with_an_unreadable_crs(tmp_path, records):
    path = save_las(tmp_path / "a.las", *records)
    with pytest.warns(pvrbf.DataWarning, match="without a CRS: name one with crs="):
        assert "crs" not in pvrbf.read(path).field_data
    assert pyproj.CRS(str(pvrbf.read(path, crs=32633).field_data["crs"][0])).to_epsg() == 32633


def test_no_data_of_extra_bytes(tmp_path):
    extra = [
        (laspy.ExtraBytesParams("height", "i2", scales=[0.5], offsets=[10], no_data=[-1]), [4, -1, -22]),
        (laspy.ExtraBytesParams("width", "f4", no_data=[-9999.9]), [-9999.9, 1, 2]),
        (laspy.ExtraBytesParams("tree", "u2"), [0, 1, 2]),
    ]
    scan = pvrbf.read(save_las(tmp_path / "a.las", extra=extra))
    assert_array_equal(
        [scan[params.name] for params, _ in extra], [[12, np.nan, -1], [np.nan, 1, 2], [0, 1, 2]]
    )


CODES = {"uchar": "B", "int": "i", "float": "f", "double": "d"}
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0]]) + 7e6 + 0.001
POSITION = {f"double {axis}": values for axis, values in zip("xyz", SQUARE.T, strict=True)}


def save_ply(path, form, **elements):
    """An element is its columns, each under its declaration."""
    header, body = f"ply\nformat {form} 1.0\n", b""
    for element, columns in elements.items():
        rows = list(zip(*columns.values(), strict=True))
        header += f"element {element} {len(rows)}\n" + "".join(f"property {name}\n" for name in columns)
        for row in rows:
            cells = []
            for name, value in zip(columns, row, strict=True):
                kind = name.split()[-2]
                cells += (
                    [("uchar", len(value)), *((kind, v) for v in value)]
                    if "list" in name
                    else [(kind, value)]
                )
            if form == "ascii":
                body += " ".join(str(value) for _, value in cells).encode() + b"\n"
            else:
                body += b"".join(struct.pack("><"["little" in form] + CODES[kind], v) for kind, v in cells)
    path.write_bytes(f"{header}end_header\n".encode() + body)
    return path


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("first", [[0, 1, 2], [0, 1, 2, 3]])
def test_ply_keeps_face_properties_lone_names_and_float_colours(tmp_path, form, first):
    shade = np.linspace(0, 1, 5)
    vertex = {**POSITION, **{f"float {name}": shade for name in ("u", "nx", "red", "green", "blue")}}
    face = {
        "int zone": [7, 9],
        "list uchar int vertex_indices": [first, [1, 4, 2]],
        "float stress": [0.5, -2],
    }
    face |= {f"uchar {name}": [255, 3] for name in ("red", "green", "blue")}
    mesh = pvrbf.read(save_ply(tmp_path / "a.ply", form, vertex=vertex, face=face))
    assert_array_equal(mesh.points, SQUARE)
    assert_array_equal([mesh["u"], mesh["nx"], *mesh.point_data["RGB"].T], [shade] * 5)
    cells = {name: values.tolist() for name, values in mesh.cell_data.items()}
    assert cells == {"zone": [7, 9], "stress": [0.5, -2], "RGB": [[255] * 3, [3] * 3]}


def test_ply_vertices_that_a_texture_splits_keep_their_properties(tmp_path):
    face = {"list uchar int vertex_indices": [[0, 1, 2], [1, 4, 2]]}
    face["list uchar float texcoord"] = [[0, 0, 0.1, 0, 0.1, 0.1], [0.5, 0.5, 1, 0.5, 1, 1]]
    mesh = pvrbf.read(
        save_ply(tmp_path / "a.ply", "ascii", vertex={**POSITION, "double east": SQUARE[:, 0]}, face=face)
    )
    assert_array_equal(mesh.points[mesh.regular_faces], SQUARE[[[0, 1, 2], [1, 4, 2]]])
    assert_array_equal(mesh["east"], mesh.points[:, 0])


def test_ply_as_pyvista_writes_it_has_the_same_arrays(tmp_path):
    sphere = pv.Sphere().texture_map_to_sphere()
    sphere.save(tmp_path / "a.ply", texture=np.full((sphere.n_points, 4), 9, np.uint8))
    ours, theirs = pvrbf.read(tmp_path / "a.ply"), pv.read(tmp_path / "a.ply")
    assert ours.point_data == theirs.point_data
