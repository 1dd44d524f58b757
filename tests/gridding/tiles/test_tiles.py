import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from pvrbf.gridding import tiles
from pvrbf.gridding.tiles import graph, survey, tasks
from pvrbf.gridding.tiles.layout import Cell
from tests.gridding.fields import at_nodes, globe, swell, table, wave

SQUARE = {"region": (0, 1, 0, 1), "shape": (21, 25), "kernel": None}


@pytest.fixture(autouse=True)
def small_overlap(monkeypatch):
    """With R around 80 points and a thin sample, a small table is cut as a large one is."""
    monkeypatch.setattr("pvrbf.gridding.tiles.layout.RULER_SHARE", 0.05)
    monkeypatch.setattr(survey, "RULER_SHARE", 0.05)
    for name, value in {"_SAMPLE": 500, "_COARSE": 100, "_PATCHES": 4, "_PATCH_POINTS": 50}.items():
        monkeypatch.setattr(survey, name, value)


def both(data, size=400, **options):
    return pvrbf.grid(dd.from_pandas(data, 3), tiles=size, **options), pvrbf.grid(data, **options)


@pytest.fixture
def sizes(monkeypatch):
    """The number of points of each tile that has been fitted."""
    sizes, fit = [], tasks.Plan.fit
    monkeypatch.setattr(tasks.Plan, "fit", lambda *given: sizes.append((t := fit(*given)).points) or t)
    return sizes


def test_tiles_are_near_the_global_fit_and_so_are_their_errors(sizes):
    data = table(4000)
    data.attrs = {"units": {"v": "m"}}
    tiled, whole = pvrbf.grid(data, tiles=500, error=True, **SQUARE), pvrbf.grid(data, error=True, **SQUARE)
    assert len(sizes) == tiled.v.rbf_tiles == 8
    assert max(sizes) < len(data) / 2
    assert list(tiled) == list(whole)
    assert (tiled.v.rbf_points, tiled.v_std.units) == (4000, "m")
    difference, error = abs(tiled.v - whole.v), abs(whole.v - at_nodes(wave, whole))
    assert difference.max() < error.max() / 10
    assert difference.median() < 1e-6
    assert_allclose(tiled.rbf_power, whole.rbf_power, rtol=0.01)
    assert 0.7 < (tiled.v_std / whole.v_std).median() < 1.4


def test_rough_data_are_honoured_across_the_tiles_edges(rng):
    x, y = np.indices((40, 40)).reshape(2, -1)
    data = pd.DataFrame({"x": x, "y": y, "v": rng.normal(size=1600)})
    assert_allclose(
        pvrbf.grid(data, spacing=1, tiles=200, kernel=None).v.T, data.v.values.reshape(40, 40), atol=1e-5
    )


def test_no_seam_crosses_a_gap_where_the_tiles_disagree():
    data = table(3000).query("abs(y - 0.5) > 0.2")
    line = pvrbf.grid(data, region=(0, 1, 0.5, 0.5), shape=(1, 4001), tiles=200, kernel=None).v[0].values
    slopes = np.diff(line) * 4000
    # A jump of 1e-5 between two nodes would break this.
    assert abs(np.diff(slopes)).max() < 0.04


def test_partitions_order_chunks_and_stages_do_not_matter(monkeypatch):
    data = table(1500)
    plain = pvrbf.grid(data, tiles=250, **SQUARE)
    monkeypatch.setattr(graph, "_CUTS", 1)
    monkeypatch.setattr(graph, "_PROBES", 4)
    mixed = dd.from_pandas(data.sample(frac=1, random_state=0).reset_index(drop=True), 10)
    lazy = pvrbf.grid(dd.concat([mixed[mixed.x > 2], mixed]), tiles=250, chunks=13, **SQUARE)
    assert isinstance(lazy.v.data, da.Array)
    assert_allclose(lazy.v, plain.v, atol=1e-9)


def test_a_window_needs_only_the_tiles_near_it(sizes):
    lazy = pvrbf.grid(table(6000), tiles=200, chunks=3, **SQUARE).v
    assert not sizes
    lazy[:3, :3].compute()
    assert 0 < len(sizes) < lazy.rbf_tiles / 3


@pytest.mark.parametrize(
    "options",
    [
        {"max_distance": 0.07},
        {"mask": "hull"},
        {"kernel": "wendland", "scale": 0.1},
        {"mask": [[0, 0], [1, 0], [0, 0.9]]},
        {"mask": np.eye(21, 25) > 0},
    ],
)
def test_masks_are_those_of_the_global_fit(options):
    tiled, whole = both(table(1500).query("(x - 0.6) ** 2 + (y - 1) ** 2 > 0.3"), 300, **SQUARE | options)
    assert 0 < whole.v.count() < whole.v.size
    assert_array_equal(tiled.v.isnull(), whole.v.isnull())


def test_the_globe_has_no_seam_at_the_date_line_or_the_poles():
    data = globe(1500).assign(east=lambda t: np.cos(np.radians(t.lat)), north=0)
    result = pvrbf.grid(data, spacing=10, tiles=400, vectors=("east", "north"), kernel=None)
    assert_allclose(result.v, at_nodes(swell, result, ("lon", "lat")), atol=2e-3)
    assert_allclose(result.v.sel(lon=-180), result.v.sel(lon=180), atol=1e-9)
    assert abs(result.east - np.cos(np.radians(result.lat))).max() < 1e-6


@pytest.mark.parametrize("options", [{"spacing": 0.5}, {"crs": "EPSG:3832", "shape": (15, 15)}])
def test_a_region_across_the_date_line_has_the_grid_and_hull_of_all_its_points(options):
    data = table(1200).query("x > y / 2")
    data = pd.DataFrame({"lon": (data.x * 10 + 355) % 360 - 180, "lat": data.y * 10, "v": data.v})
    xr.testing.assert_allclose(*both(data, kernel=None, mask="hull", **options), atol=1e-3)


@pytest.mark.parametrize("axes", ["x", "xyz"])
def test_lines_and_volumes(axes, rng):
    data = pd.DataFrame(rng.random((1500, len(axes))), columns=list(axes)).eval("v = sin(3 * x)")
    xr.testing.assert_allclose(
        *both(data, coords=list(axes), shape=[6] * len(axes), kernel="cubic"), atol=1e-3
    )


def test_one_model_is_chosen_for_all_tiles(rng):
    data = table(1500).assign(v=lambda t: t.v + 0.05 * rng.normal(size=1500))
    result = pvrbf.grid(data, spacing=0.05, tiles=400, error=True)
    assert (result.v - at_nodes(wave, result)).std() < 0.015
    assert_allclose(result.v_std.median(), 0.05, rtol=0.2)
    assert "smoothing=" in result.v.rbf_options


def test_options_name_columns(rng):
    data = table(1200).assign(sd=np.resize([0.01, 0.3], 1200), h=lambda t: np.sign(t.x - 0.52))
    data["v"] += data.h + data.sd * rng.normal(size=1200)
    like = pvrbf.grid(table(), **SQUARE).assign(h=lambda ds: np.sign(ds.x - 0.52) + 0 * ds.y)
    options = {"scalars": "v", "like": like, "drift": "h", "kernel": None}
    result = pvrbf.grid(data, tiles=400, noise="sd", error=True, **options)
    assert (result.v - like.h - at_nodes(wave, result)).std() < 0.015
    assert result.v_std.min() >= 0.01


def test_a_column_of_smoothing_reaches_each_tile():
    data = table(800).assign(lam=np.resize([0, 0, 0, 1e6], 800))
    data.loc[data.lam > 0, "v"] = 5
    tiled, whole = both(data, scalars="v", smoothing="lam", **SQUARE)
    assert_allclose(tiled.v, whole.v, atol=1e-3)


def test_gaps_are_left_out_of_their_own_field_with_one_warning():
    data = table(1000).assign(w=lambda t: (1j * t.v).where(t.index % 2 > 0), none=np.nan, name="a")
    data.loc[:4, "x"] = np.inf
    with pytest.warns(pvrbf.DataWarning, match="5 of 1,000 in 'v', 502 of 1,000 in 'w'") as caught:
        result = pvrbf.grid(data, tiles=400, error=True, **SQUARE)
    assert len(caught) == 1
    assert_allclose(result.w, 1j * result.v, atol=0.03)
    assert result.none.isnull().all()
    assert (result.w_power > 0.99 * result.v_power).all()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_very_few_points_many_times_over(count):
    data = pd.concat([table(count)] * 300, ignore_index=True)
    xr.testing.assert_allclose(*both(data, 100, **SQUARE), atol=1e-9)


def test_parquet_goes_by_tiles_when_large_or_a_folder(tmp_path, monkeypatch):
    data = table(600).rename(columns={"v": "z"})
    data.attrs = {"crs": "EPSG:32632"}
    data.to_parquet(file := tmp_path / "all.parquet", row_group_size=100)
    dd.from_pandas(data.set_index("x"), 3).to_parquet(folder := tmp_path / "parts")
    whole = pvrbf.grid(file, **SQUARE)
    assert "rbf_tiles" not in whole.z.attrs
    monkeypatch.setattr(tiles, "_MOST_AT_ONCE", 500)
    assert "rbf_tiles" not in pvrbf.grid(file, tiles=False, **SQUARE).z.attrs
    for source in (str(folder), file):
        result = pvrbf.grid(source, **SQUARE)
        assert result.z.rbf_tiles == 1
        assert_allclose(result.z, whole.z, atol=1e-9)
    assert result.spatial_ref.attrs == whole.spatial_ref.attrs


def test_progress_is_shown(capsys):
    pvrbf.grid(table(300), tiles=150, progress_bar=True, **SQUARE)
    assert "Fitting tiles: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"tiles": 4}, ValueError, "number of points in a tile"),
        ({"tiles": False}, TypeError, r"source.compute\(\)"),
        ({"source": "points.csv", "tiles": True}, TypeError, "read_csv"),
        ({"scalars": "V"}, ValueError, "Did you mean 'v'"),
        ({"scalars": "rock"}, TypeError, "blend numbers"),
        ({"categorical": "v"}, ValueError, "no categorical="),
        ({"noise": np.ones(150)}, TypeError, "name of a column"),
        ({"noise": "sigma"}, ValueError, "no array 'sigma'"),
        ({"centres": 20}, ValueError, "centres="),
        ({"spacing": 1e-6}, ValueError, "spacing in the coordinates' units"),
        ({"source": table()[:0], "tiles": True}, ValueError, "no points"),
        ({"source": table().assign(v=np.nan), "tiles": True}, ValueError, "no finite value"),
        ({"source": globe().assign(lat=lambda t: 1.2 * t.lat), "tiles": True}, ValueError, "beyond ±90"),
    ],
)
def test_mistakes(options, error, words):
    with pytest.raises(error, match=words):
        pvrbf.grid(**{"source": dd.from_pandas(table().assign(rock="shale"), 2)} | options)


@given(st.integers(1, 3), st.integers(1, 20), st.integers(0, 100))
def test_tiles_fill_space_with_equal_shares(dimension, count, seed):
    places = np.random.default_rng(seed).standard_cauchy((400, dimension))
    cells = Cell.around(places, count).descendants()
    assert len(cells) == count
    assert all(abs(np.sum(cell.distance(places) == 0) - 400 / count) < 3 for cell in cells)
    assert_array_equal(sum(cell.distance(places * 1e3 + 0.1) == 0 for cell in cells), 1)
