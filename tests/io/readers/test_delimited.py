import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvrbf
from pvrbf.io.sources import samples

CLEAN = "x,y,v\n1.5,-2,10\n3,4.25,20.5\n5,6,-30\n"
POINTS, VALUES = [[1.5, -2, 0], [3, 4.25, 0], [5, 6, 0]], [10, 20.5, -30]
SEMICOLONS = CLEAN.replace(",", ";")
SPACES = CLEAN.replace(",", "  ")
ROWS = CLEAN.partition("\n")[2]


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, name="table.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return pvrbf.read(tmp_path / name, **options)

    return save_and_read


SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "latin-1 title": f"Höhe über Meer\n{CLEAN}".encode("latin-1"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": SPACES.replace(".", ","),
    "quoted decimal commas": 'x,y,v\n"1,5",-2,10\n3,"4,25","20,5"\n5,6,-30\n',
    "mixed decimal marks": "x;y;v\n1.5;-2;10\n3;4.25;20,5\n5;6;-30\n",
    "spaces": SPACES,
    "tabs among spaces": "x y v\n1.5\t-2 10\n 3\t4.25   20.5\n5\t6\t-30 \n",
    "no-break spaces": SPACES.replace(" ", "\xa0"),
    "padded": CLEAN.replace(",", " , "),
    "pipes": CLEAN.replace(",", "|"),
    "markdown": "| x | y | v |\n|---|---|---|\n| 1.5 | -2 | 10 |\n| 3 | 4.25 | 20.5 |\n| 5 | 6 | -30 |\n",
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "title": f"Survey 12, May 2020\n\n{CLEAN}",
    "padded title": f"Survey,,\nExported,2020,5\n,,\n{CLEAN}",
    "title of three words": f"Survey of 1990\n{SPACES}",
    "long preamble": "# note 1 2 3\n" * 900 + CLEAN,
    "comments": "# x and y are in metres\n" + CLEAN.replace("3,", "# 7,8,9\n3,"),
    "trailing comments": SPACES.replace("10\n", "10 # checked twice\n"),
    "header in a comment": f"# x, y, v\n{ROWS.replace(',', ' ')}",
    "header after slashes": f"//x,y,v\n{ROWS}",
    "ruled header": SPACES.replace("v\n", "v\n---  ---  ---\n"),
    "units row": f"x,y,v\nm,m,mGal\n{ROWS}",
    "group row": f"position,,measured\n{CLEAN}",
    "separator line": f"sep=;\n{SEMICOLONS}",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": "x,y,v\n" + ROWS.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("5,6", "x,y,v\n5,6"),
    "footer": f"{CLEAN}\nSource: the survey office\n",
    "footer under spaces": f"{SPACES}END\n",
    "pandas index": ",x,y,v\n0,1.5,-2,10\n1,3,4.25,20.5\n2,5,6,-30\n",
    "R row names": '"x" "y" "v"\n"1" 1.5 -2 10\n"2" 3 4.25 20.5\n"3" 5 6 -30\n',
    "typographic minus": CLEAN.replace("-", "−"),
    "accountants": CLEAN.replace("-2", "(2)").replace("-30", "30-"),
    "fortran": CLEAN.replace("20.5", "0.205D+02"),
    "unit in cells": "x,y,v\n1.5,-2,10 mm\n3,4.25,20.5 mm\n5,6,-30 mm\n",
    "gslib": f"A title\n3\nx\ny\nv\n{ROWS.replace(',', ' ')}",
    "gslib with phrases": f"2020\n3 1 1 1\nx in metres\ny\tm\nv value, in ppm\n{ROWS}",
    "gmt": "# x y v\n> a\n1.5 -2 10\n3 4.25 20.5\n> b\n5 6 -30\n",
    "geosoft": "/ x y v\n/==== ==== ====\nLine 10\n1.5 -2 10\n3 4.25 20.5\n Tie 2\n5 6 -30\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    cloud = read(SAME[form])
    assert cloud.points.tolist() == POINTS
    assert cloud["v"].tolist() == VALUES
    assert set(cloud.point_data) - {"segment"} == {"v"}


@pytest.mark.filterwarnings("ignore:.*nodata=")
@given(
    st.lists(st.tuples(*[st.floats(-1e7, 1e7).map(lambda v: round(v, 9))] * 3), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), (" ", "."), ("  ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, rows, dialect, encoding):
    delimiter, decimal = dialect
    lines = [("x", "y", "v"), *([f"{v:.9f}".replace(".", decimal) for v in row] for row in rows)]
    path = tmp_path_factory.mktemp("dialect") / "table.csv"
    path.write_text("\n".join(map(delimiter.join, lines)), encoding)
    cloud = pvrbf.read(path)
    np.testing.assert_array_equal(np.c_[cloud.points[:, :2], cloud["v"]], rows)


def test_a_zip_of_one_table_is_read_and_one_of_several_is_not(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("survey/table.csv", CLEAN)
    assert pvrbf.read(tmp_path / "a.zip").points.tolist() == POINTS
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("other.csv", CLEAN)
    with pytest.raises(ValueError, match=r"holds other\.csv, table\.csv"):
        pvrbf.read(tmp_path / "a.zip")


@pytest.mark.parametrize("word", ["NA", "*", "", "nan", "n/a", "#DIV/0!", "MISS", "NULL"])
def test_missing_cells_are_nan(read, word):
    cloud = read(f"v,x,y\n{word},1,2\n4,3,4\n{word},5,6\n")
    np.testing.assert_array_equal(cloud["v"], [np.nan, 4, np.nan])


def test_a_stray_word_is_missing_with_a_warning_that_nodata_silences(read):
    text = CLEAN + "7,8,broken\n"
    with pytest.warns(pvrbf.DataWarning, match="'broken' on line 5.*nodata='broken'"):
        assert np.isnan(read(text)["v"][3])
    assert np.isnan(read(text, nodata="broken")["v"][3])


def test_a_stray_word_in_the_first_row_without_a_header_is_not_lost(read):
    with pytest.warns(pvrbf.DataWarning, match="line 1"):
        assert read("c.1,2,3\n" + ROWS).n_points == 4


def test_a_word_far_down_a_long_file(read):
    with pytest.warns(pvrbf.DataWarning, match="line 300002"):
        cloud = read("x;y;v\n" + "1;2;3\n" * 300_000 + "1;2;oops\n1;2;3,5\n")
    np.testing.assert_array_equal(cloud["v"][-3:], [3, np.nan, 3.5])


def test_a_totals_row_is_left_out_but_a_station_called_max_is_not(read):
    with pytest.warns(pvrbf.DataWarning, match="summary"):
        assert read("id,x,y,v\na,1,2,3\nb,3,4,5\nTotal,4,6,8\n").n_points == 2
    assert read("id,x,y,v\nEva,1,2,3\nMax,3,4,5\n").n_points == 2
    assert read("id,x,y,v\nEva,1,2,3\nSum,3,4,5\nMia,5,6,7\n").n_points == 3


def test_labels_keep_their_text(read):
    cloud = read('x,y,name,hole\n1,2,"São Paulo, SP",007\n3,4,Site 12,B1-2\n5,6,,B1-3\n'.encode("cp1252"))
    assert cloud["name"].tolist() == ["São Paulo, SP", "Site 12", ""]
    assert cloud["hole"].tolist() == ["007", "B1-2", "B1-3"]


def test_a_label_that_looks_like_a_comment_is_reported(read):
    with pytest.warns(pvrbf.DataWarning, match="taken as comments"):
        read("id,x,y\nA,1,2\n#7,3,4\nB,5,6\n")


def test_another_script_asks_for_its_code_page(read):
    text = "x,y,name\n1,2,Москва\n".encode("cp1251")
    with pytest.warns(pvrbf.DataWarning, match="encoding="):
        read(text)
    assert read(text, encoding="cp1251")["name"].tolist() == ["Москва"]


def test_thousands_or_decimals(read):
    text = "x\ty\tv\n1\t2\t1,234\n3\t4\t5,678\n"
    with pytest.raises(ValueError, match=r"'1,234' in 'v'.*decimal="):
        read(text)
    assert read(text, decimal=",")["v"].tolist() == [1.234, 5.678]
    assert read(text, decimal=".")["v"].tolist() == [1234, 5678]
    assert read("x;y;v\n1;2;1.234,5\n3;4;5.678\n")["v"].tolist() == [1234.5, 5678]
    assert read("x;y;v\n1;2;1 234,5\n3;4;5 678\n")["v"].tolist() == [1234.5, 5678]
    with pytest.warns(pvrbf.DataWarning, match="is read as 5678"):
        read("x;y;v\n1,5;2;5.678\n")


def test_degrees_minutes_and_seconds(read):
    cloud = read("lat;lon;v\n36°45'N;97°15'36\"W;1\n12.5S;8 30 00 E;2\n")
    np.testing.assert_allclose(cloud.points[:, :2], [[-97.26, 36.75], [8.5, -12.5]])


def test_a_date_with_spaces_stays_one_cell(read):
    assert read("day\tx\ty\n2020 01 05\t1\t2\n2020 01 06\t3\t4\n")["day"][1] == "2020 01 06"


def test_years_may_name_columns(read):
    assert read("lon,lat,2019,2020\n1,2,3,4\n5,6,7,8\n")["2020"].tolist() == [4, 8]
    assert read("a,b,2019,2020\n1,2,3,4\n5,6,7,8\n", coords=("a", "b"))["2019"].tolist() == [3, 7]


def test_aligned_columns_may_have_gaps_and_names_of_two_words(read):
    cloud = read("town         x    y  depth (m)\nLe Mans    1.0  2.0    3.0\nPau        4.0         6.0\n")
    assert cloud["town"].tolist() == ["Le Mans", "Pau"]
    np.testing.assert_array_equal(cloud.points[:, 1], [2, np.nan])
    assert cloud["depth (m)"].tolist() == [3, 6]


def test_text_may_trail_a_row_of_spaces(read):
    cloud = read("x y v name\n1 2 3 Rio de Janeiro\n10.5 20.25 30 Lima\n4 5 6 La Paz\n7 8 9 Quito\n")
    assert cloud["name"].tolist() == ["Rio de Janeiro", "Lima", "La Paz", "Quito"]


def test_segments_label_their_rows(read):
    assert read(SAME["gmt"])["segment"].tolist() == ["a", "a", "b"]
    assert read(SAME["geosoft"])["segment"].tolist() == ["10", "10", "2"]


def test_a_units_row_reaches_the_samples(read):
    assert samples(read(SAME["units row"]))[0].fields["v"].attrs == {"units": "mGal"}


def test_without_a_header_three_columns_are_x_y_z(read):
    assert read(ROWS).points[:, 2].tolist() == VALUES
    swapped = read(ROWS, coords=(1, 0))
    assert swapped.points[0].tolist() == [-2, 1.5, 0]
    assert swapped["z"].tolist() == VALUES


def test_without_a_header_a_counting_column_is_ambiguous(read):
    text = "7,1.5,2,10\n8,3,4,20\n"
    with pytest.raises(ValueError, match="coords="):
        read(text)
    assert read(text, coords=(1, 2)).points[1].tolist() == [3, 4, 0]
    with pytest.warns(pvrbf.DataWarning, match="coords="):
        assert read("0.5,1.5,2,10\n8,3,4,20\n")["column_3"].tolist() == [10, 20]


def test_scans(read):
    assert read("1 2 3 0 0 1\n4 5 6 0.6 0.8 0\n", "a.xyz").point_data.active_normals[1].tolist() == [
        0.6,
        0.8,
        0,
    ]
    assert read("1 2 3 255 0 9\n4 5 6 7 8 9\n", "a.xyz")["red"].tolist() == [255, 7]
    assert read("1\n1 2 3 -5 9 9 9\n1\n4 5 6 -7 9 9 9\n", "a.pts")["intensity"].tolist() == [-5, -7]
    assert read("# old\nd 1 1 1\np 1 2 3\np 4 5 6\n", "a.pts").points.tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(ValueError, match="cut short"):
        read("3\n1 2 3\n4 5 6\n", "a.pts")


REFUSED = {
    "empty": ("", "empty"),
    "only a header": ("x,y,v\n", "no rows of numbers"),
    "prose": ("Dear reader,\nthis is a letter.\n", "no rows of numbers"),
    "binary": (bytes(range(256)) * 8, "neither text"),
    "cut in a row": (CLEAN + "7,8", "line 5 has 2 cells.*cut short"),
    "cut in a quotation": (CLEAN + '7,8,"9', "never closed"),
    "cut archive": (gzip.compress(CLEAN.encode())[:-12], "cut short"),
    "a cell too many": (CLEAN + "7,8,9,1\n", "line 5 has 4 cells"),
    "several cells too many": (CLEAN + "7,8,9,1,2,3\n1,2,3\n", "line 5 has 6 cells"),
    "a gap among spaces": ("x y v\n1 2 3\n10.5 20\n4 5 6\n", "line 3 has 2 cells.*NA"),
    "a short first row": ("10.5 20\n1 2 3\n4 5 6\n", "line 1 has 2 cells"),
    "bare decimal commas": ("x,y,v\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "names 3 columns.*Decimal commas"),
    "two tables": (CLEAN + "\ny,x,v\n1,2,3\n", "another table begins on line 6"),
    "degrees south": ("Lon (°E),Lat (°S),v\n140,30,1\n", "coords="),
    "unknown names": ("a,b,c\n1,2,3\n", "coords=.*a, b, c"),
    "words for coordinates": ("x,y,u,v\neast,2,3,1\nwest,4,5,1\n", "'x' holds more than plain numbers"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_bad_table_gets_one_line_with_the_cause(read, form):
    content, cause = REFUSED[form]
    with pytest.raises(ValueError, match=cause) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coords": ("x", "yy")}, "Did you mean 'y'"),
        ({"coords": ("x", "x")}, "different columns"),
        ({"delimiter": "::"}, "one character"),
        ({"decimal": ";"}, "decimal="),
        ({"encoding": "klingon"}, "encoding="),
        ({"classes": 2}, "classes= does not apply"),
        ({"nodata": {"w": 0}}, "nodata= names 'w'"),
        ({"crs": "EPSG:0"}, "no coordinate reference system"),
    ],
)
def test_a_bad_option_is_named(read, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(CLEAN, **options)
