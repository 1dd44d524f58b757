import csv

import numpy as np
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st

import pvrbf
from pvrbf.io.formulas import guarded, unguarded
from pvrbf.io.writers import write


def test_a_spreadsheet_runs_nothing_that_is_written_and_read_gives_it_back(tmp_path):
    labels = ["=1+1", "@SUM(A1)", "+A1", "-A1", "'=1", "-", "it's", '=HYPERLINK("a","b")']
    cloud = pv.PolyData(-np.arange(24.0).reshape(8, 3))
    cloud["=name"], cloud["@v"] = labels, np.full(8, -1.5)
    write(cloud, tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert not [cell for cell in (*header, *(row[3] for row in rows)) if cell[0] in "=+-@"]
    assert rows[1][:3] + rows[1][4:] == ["-3.0", "-4.0", "-5.0", "-1.5"]
    back = pvrbf.read(tmp_path / "a.csv")
    assert back["=name"].tolist() == labels
    assert back["@v"][0] == -1.5


@given(st.text("'=+-@ \t1a.", max_size=5))
def test_the_guard_is_undone_exactly(text):
    assert unguarded(guarded(text)) == text
