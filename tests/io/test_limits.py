import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyvista as pv

import pvrbf
from pvrbf.io.sources import samples
from pvrbf.io.writers import write

VALUES, SIDES = [0.5, 2.25, 1000, np.nan, 0.5], [-1, 0, 1, 0, -1]
CELLS = ["<0.5", "2.25", ">1000", "NA", "≤ 0.5"]


def assert_limits(source, name="As", rows=slice(None)):
    (found,) = samples(source)
    assert list(found.fields) == [name]
    np.testing.assert_array_equal(found.fields[name].values, VALUES[rows])
    assert found.fields[name].censored.tolist() == SIDES[rows]
    assert found.fields[name].censored.dtype == np.int8


@pytest.mark.parametrize(("delimiter", "decimal"), [",.", ";,", "\t.", " .", " ,"])
def test_limits_in_text_survive_reading_and_writing(tmp_path, delimiter, decimal):
    rows = [("x", "y", "As"), *((str(i), str(i * i), c.replace(".", decimal)) for i, c in enumerate(CELLS))]
    (path := tmp_path / "a.csv").write_text("\n".join(map(delimiter.join, rows)) + "\n", "utf-8")
    assert_limits(path)
    assert_limits(cloud := pvrbf.read(path))
    for copy in (tmp_path / "b.csv", tmp_path / "b.vtp"):
        write(cloud, copy)
        assert_limits(copy)


def test_a_row_may_begin_with_a_limit(tmp_path):
    (tmp_path / "a.csv").write_text("As,x,y\n>1000,1,2\nNA,2,3\n<=0.5,4,1\n")
    assert_limits(tmp_path / "a.csv", rows=slice(2, None))


def test_limits_in_a_workbook_and_a_dataframe(tmp_path):
    table = pd.DataFrame({"x": range(5), "y": range(5), "As": ["< 0,5", 2.25, ">1000", None, "<0,5"]})
    assert_limits(table)
    assert_limits(table.assign(As=CELLS).iloc[1:], rows=slice(1, None))
    book = openpyxl.Workbook()
    for row in [list(table), *table.assign(As=["<0.5", 2.25, ">1000", "", "<0.5"]).to_numpy().tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_limits(tmp_path / "a.xlsx")


def test_limits_follow_their_rows_through_blanking_and_blocks():
    cloud = pv.PolyData(np.arange(15.0).reshape(5, 3))
    cloud["As"], cloud["As_censored"] = VALUES, np.array(SIDES, np.int8)
    plain = pv.PolyData(np.ones((1, 3)))
    plain["As"] = [3.0]
    assert samples(pv.MultiBlock([cloud, plain]))[0].fields["As"].censored.tolist() == [*SIDES, 0]
    cloud["vtkValidPointMask"] = [0, 1, 1, 1, 1]
    assert_limits(cloud, rows=slice(1, None))


def test_classes_and_other_peoples_flags_are_no_limits(tmp_path):
    table = pd.DataFrame({"x": range(4), "y": range(4), "age": ["<10", "10-20", ">20", "<10"]})
    table = table.assign(As=1.5, As_censored=[0, 1, 0, 1])
    table.to_csv(tmp_path / "a.csv", index=False)
    for source in (table, tmp_path / "a.csv"):
        (found,) = samples(source)
        assert found.labels["age"].values.tolist() == table.age.tolist()
        assert found.fields["As"].censored is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"x": ["<1", "2"]}, "coordinate 'x' holds limits"), ({"v": [">1,000", "2"]}, "thousands")],
)
def test_a_doubtful_limit_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        samples(pd.DataFrame({"x": [1, 2], "y": [1, 2], "v": [1, 2]} | change))
