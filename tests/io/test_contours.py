import numpy as np
import pandas as pd
import pyproj
import pytest

import pvrbf
from pvrbf.cli import main
from pvrbf.io.writers import write

X, Y = np.random.default_rng(0).uniform(-1, 1, (2, 40))
BOWL = pd.DataFrame({"x": 500_000 + 1000 * X, "y": 5_000_000 + 1000 * Y, "v": 100 * (X**2 + Y**2)})


@pytest.fixture
def run(tmp_path):
    def contour(table, name, *words):
        table.to_csv(tmp_path / "a.csv", index=False)
        return main(["grid", str(tmp_path / "a.csv"), str(tmp_path / name), *words])

    return contour


@pytest.mark.parametrize("name", ["c.gpkg", "c.geojson"])
def test_the_contours_of_a_bowl_are_circles_in_their_place(run, tmp_path, name):
    assert not run(BOWL, name, "--interval", "25", "--source-crs", "EPSG:32633", "--mask", "hull")
    lines = pvrbf.read(tmp_path / name)
    crs = pyproj.CRS(str(lines.field_data["crs"][0]))
    assert crs.is_geographic == (name == "c.geojson")
    x, y = pyproj.Transformer.from_crs(crs, 32633, always_xy=True).transform(*lines.points.T[:2])
    np.testing.assert_allclose(np.hypot(x - 500_000, y - 5_000_000), 100 * np.sqrt(lines["level"]), atol=0.2)
    assert {25, 50, 75, 100} <= set(lines["level"]) <= set(range(25, 200, 25))


def test_each_slice_has_its_lines_and_the_date_line_cuts_them(tmp_path):
    days = [pd.DataFrame({"lon": 180 + X, "lat": Y, "date": f"2024-03-1{i}", "v": i * Y}) for i in (0, 1, 2)]
    write(pvrbf.grid(pd.concat(days), spacing=0.25, chunks=4), tmp_path / "c.geojson", interval=0.3)
    lines = pvrbf.read(tmp_path / "c.geojson")
    slopes = np.array([int(date[-1]) for date in lines["date"]])
    np.testing.assert_allclose(slopes * lines.points[:, 1], lines["level"], atol=1e-6)
    assert set(slopes) == {1, 2}
    assert 0.9 in lines["level"]
    assert lines.compute_cell_sizes()["Length"].max() < 1.01


def test_errors_get_round_levels_of_their_own(run, tmp_path):
    noisy = BOWL.assign(v=BOWL.v + np.random.default_rng(1).normal(0, 3, 40))
    assert not run(noisy, "c.gpkg", "--interval", "50", "--error", "--shape", "30,30")
    assert set(pvrbf.read(tmp_path / "c.gpkg")["variable"]) == {"v", "v_std"}


@pytest.mark.parametrize(
    ("name", "words", "said"),
    [
        ("c.nc", "--interval 5", "end the output's name in .gpkg"),
        ("c.gpkg", "--interval -5", "positive"),
        ("c.gpkg", "--interval 1e-4", "choose a larger one"),
        ("c.gpkg", "--shape 1,9", "rows and columns"),
    ],
)
def test_what_cannot_be_contoured_is_refused(run, tmp_path, capsys, name, words, said):
    assert run(BOWL, name, *words.split())
    assert said in capsys.readouterr().err
    assert not (tmp_path / name).exists()


def test_a_level_field_gives_an_empty_layer_with_a_warning(tmp_path):
    with pytest.warns(pvrbf.DataWarning, match="layer is empty"):
        write(pvrbf.grid(BOWL.assign(v=10.0), shape=(5, 5)), tmp_path / "c.gpkg", interval=5)
