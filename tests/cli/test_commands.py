import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from matplotlib.image import imread

import pvrbf
from pvrbf.cli import main
from pvrbf.cli.arguments import in_shell_words, parse
from pvrbf.io.sources import samples

SPLINE = "--kernel thin_plate_spline"


def truth(x, y):
    return np.sin(x) + y / 2


@pytest.fixture
def table(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    x, y = rng.uniform(-2, 2, (2, 150))
    data = pd.DataFrame({"x": x, "y": y, "depth": truth(x, y), "plane": x - y})
    data.to_csv("in.csv", index=False)
    return data


@pytest.fixture
def run(capsys):
    def run_and_capture(line, status=0):
        returned = main(line.split())
        said = capsys.readouterr()
        assert returned == status, said.err
        return said

    return run_and_capture


@pytest.mark.parametrize("suffix", ["nc", "tif", "zarr", "vti"])
def test_grid_to_each_format_with_a_negative_region(table, run, suffix):
    said = run(
        f"grid in.csv out.{suffix} --scalars depth --region -1,1,-1.5,0 --spacing 0.5 --error {SPLINE}"
    )
    (found,) = samples(f"out.{suffix}")
    assert set(found.columns) - set(found.axes) == {"depth", "depth_std", "rbf_power"}
    assert (found.points.min(axis=0).tolist(), len(found.points)) == ([-1, -1.5], 20)
    np.testing.assert_allclose(found.fields["depth"].values, truth(*found.points.T), atol=5e-3)
    assert said.err == ""


def test_the_summary_gives_points_model_error_and_file(table, run):
    lines = run(f"grid in.csv out.nc --shape 4,5 {SPLINE}").out
    points = table[["x", "y"]].to_numpy()
    rmse = np.sqrt(np.mean(pvrbf.fit(points, table.depth).loo_residuals() ** 2))
    for part in ("150 in 2-D", "kernel", f"depth {rmse:.4g}, plane", "wrote out.nc: depth, plane on 4 × 5"):
        assert part in lines


def test_the_default_is_the_librarys(table, run):
    table[:40].to_csv("few.csv", index=False)
    run("grid few.csv out.nc --scalars depth --spacing 1")
    xr.testing.assert_allclose(
        xr.load_dataset("out.nc").depth, pvrbf.grid("few.csv", "depth", spacing=1).depth
    )


def test_model_options_reach_the_fit(table, run):
    run("grid in.csv out.nc --spacing 1 --kernel matern32 --scale 2 --degree -1 --smoothing 1e-3 "
        "--anisotropy azimuth=30,ratio=0.5 --max_distance 0.3")  # fmt: skip
    options = {"kernel": "matern32", "scale": 2, "degree": -1, "smoothing": 1e-3, "max_distance": 0.3}
    expected = pvrbf.grid(table, spacing=1, anisotropy=pvrbf.Anisotropy(azimuth=30, ratio=0.5), **options)
    xr.testing.assert_allclose(xr.load_dataset("out.nc").depth, expected.depth)


def test_reading_options_and_a_projection(table, run):
    rows = np.c_[range(150), table.x + 15, table.y + 50, table.plane]
    rows[0, 3] = -9999
    np.savetxt("in.txt", rows)
    said = run(f"grid in.txt out.tif --coords 1,2 --scalars column_3 --nodata -9999 "
               "--source-crs EPSG:4326 --crs EPSG:32633 "
        f"--region 450000,550000,5500000,5600000 --spacing 50000 {SPLINE}")  # fmt: skip
    (found,) = samples("out.tif")
    lon, lat = pyproj.Transformer.from_crs(found.crs, 4326, always_xy=True).transform(*found.points.T)
    np.testing.assert_allclose(found.fields["column_3"].values, lon - lat + 35, atol=1e-3)
    assert "1 dropped" in said.out


def test_three_bare_columns_are_a_height_over_a_plane(table, run):
    np.savetxt("in.xyz", table[["x", "y", "plane"]])
    run(f"grid in.xyz out.zarr --spacing 1 --chunks 2 {SPLINE}")
    (found,) = samples("out.zarr")
    np.testing.assert_allclose(found.fields["z"].values, np.subtract(*found.points.T), atol=1e-6)


@pytest.mark.parametrize("source", ["in.csv", "in.parquet"])
def test_grid_by_tiles(table, run, source):
    table.to_parquet("in.parquet")
    run(f"grid {source} out.nc --scalars plane --spacing 1 --tiles 100 {SPLINE}")
    (found,) = samples("out.nc")
    np.testing.assert_allclose(found.fields["plane"].values, np.subtract(*found.points.T), atol=1e-5)


@pytest.mark.parametrize("axes", ["a", "a,b", "a,b,c"])
def test_axes_with_any_names_reach_the_file_and_the_picture(table, run, rng, axes):
    named = pd.DataFrame(rng.random((30, 3)), columns=["a", "b", "c"])
    named.assign(v=2 * named.a).to_csv("named.csv", index=False)
    run(f"grid named.csv out.vti --scalars v --coords {axes} --spacing 0.25 --kernel cubic --plot a.png")
    result = pv.read("out.vti")
    assert result.dimensionality == len(axes.split(","))
    np.testing.assert_allclose(result["v"], 2 * result.points[:, 0], atol=1e-6)


def test_a_picture_does_not_add_error_fields_to_the_file(table, run):
    run(f"grid in.csv out.nc --scalars depth --plot map.png {SPLINE}")
    result = xr.load_dataset("out.nc")
    assert (list(result), "ancillary_variables" in result.depth.attrs) == (["depth"], False)
    left, right = np.array_split(imread("map.png")[..., :3], 2, axis=1)
    assert min(np.ptp(half, axis=2).mean() for half in (left, right)) > 0.1  # both are coloured


def test_interpolate_onto_a_mesh(table, run):
    pv.Plane().save("plate.vtp")
    said = run("interpolate in.csv plate.vtp out.vtu --scalars plane --error --plot mesh.png")
    result = pv.read("out.vtu")
    np.testing.assert_allclose(result["plane"], result.points[:, 0] - result.points[:, 1], atol=1e-6)
    assert "plane_std" in result.point_data
    assert "leave-one-out" in said.out
    assert imread("mesh.png").std() > 0.1


def test_interpolate_block_by_block(table, run):
    pv.MultiBlock([pv.Plane(), pv.Line()]).save("parts.vtm")
    run("interpolate in.csv parts.vtm out.vtm --scalars plane")
    for block in pv.read("out.vtm"):
        np.testing.assert_allclose(block["plane"], block.points[:, 0] - block.points[:, 1], atol=1e-6)


def test_interpolate_onto_a_table_keeps_its_rows(table, run):
    Path("sites.csv").write_text("site,a,b\nnear,1,0.5\nfar,9,9\n")
    run("interpolate in.csv sites.csv out.csv --scalars plane --target-coords a,b --max-distance 1")
    result = pd.read_csv("out.csv")
    assert result.site.tolist() == ["near", "far"]
    np.testing.assert_allclose(result.plane, [0.5, np.nan], atol=1e-6)


def test_transfinite_data_hold_between_the_vertices(table, run):
    corner = pv.lines_from_points([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    corner["v"] = [0.0, 1, 0, 1]
    corner.save("edge.vtp")
    pv.Line((0, 0, 0), (1, 0, 0), resolution=4).save("line.vtp")
    run("interpolate edge.vtp line.vtp out.vtp --transfinite 0.005")
    np.testing.assert_allclose(pv.read("out.vtp")["v"], np.linspace(0, 1, 5), atol=0.005)


def test_surface(table, run):
    points = pv.Icosphere(nsub=2).points
    np.savetxt("ball.pwn", np.c_[points, points])
    said = run("surface ball.pwn ball.stl --spacing 0.15 --closed")
    assert pv.read("ball.stl").volume == pytest.approx(4 / 3 * np.pi, rel=0.03)
    assert "closed, volume 4.1" in said.out


def test_info(table, run):
    Path("a.csv").write_text("Title\nLat;Lon;v;name\n1,5;2;-9999;a\n1,5;2;;b\n;3;4;a\n")
    said = run("info a.csv")
    lines = [" ".join(line.split()) for line in said.out.splitlines()]
    assert "read as text, columns separated by semicolons, decimal commas, data from line 3" in lines
    assert "points 3, 1 without a position, 1 repeat a position" in lines
    assert "coordinates Lon, Lat (longitude and latitude)" in lines
    assert {"v -9999 to 4, 1 missing", "name 2 labels: a, b"} <= set(lines)
    assert said.err.startswith("pvrbf: warning:")
    assert "--nodata -9999" in said.err


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "COMMAND"),
        ("grid in.csv", 2, "OUTPUT"),
        ("grid in.csv o.nc --spacng 1", 2, "Did you mean '--spacing'?"),
        ("grid in.csv o.nc --spacing 1km", 2, "plain numbers"),
        ("grid in.csv o.nc --anisotropy 30", 2, "azimuth=30,ratio=0.5"),
        ("grid im.csv o.nc", 1, "Did you mean 'in.csv'"),
        ("grid in.csv o.xyz", 1, ".nc"),
        ("grid in.csv in.csv", 1, "replace the input"),
        ("grid in.csv nowhere/o.nc", 1, "does not exist"),
        ("grid in.csv o.nc --plot o.gif", 1, ".png"),
        ("grid in.csv o.nc --scalars dept", 1, "Did you mean 'depth'"),
        ("grid in.csv o.nc --coords x,q", 1, "--coords names 'q'"),
        ("grid in.csv o.nc --kernel cubik", 1, "Did you mean 'cubic'"),
        ("grid in.csv o.nc --scale -1", 1, "positive"),
        ("grid in.csv o.nc --region 0,1,2", 1, "region"),
        ("grid in.csv o.nc --spacing 1e-5", 1, "GB"),
        ("grid in.csv o.nc --crs nowhere", 1, "reference system"),
        ("interpolate in.csv in.csv o.vti", 1, ".vtu"),
        ("surface in.csv o.nc", 1, ".ply"),
    ],
)
def test_a_mistake_gets_one_line_before_any_fit(table, run, monkeypatch, line, status, cause):
    monkeypatch.setattr("pvrbf.model.fields.named.Fields.fit", lambda *_: pytest.fail("the work began"))
    said = run(line, status)
    assert (said.out, said.err.count("\n"), os.listdir()) == ("", 1, ["in.csv"])
    assert said.err.startswith("pvrbf: error: ")
    assert cause in said.err


def test_ctrl_c_while_writing_leaves_nothing(table, run, monkeypatch):
    def interrupted(_, path, **options):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    assert "interrupted" in run(f"grid in.csv o.nc --spacing 1 {SPLINE}", 130).err
    assert os.listdir() == ["in.csv"]


def test_progress_shows_on_a_terminal(table, run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%" in run(f"grid in.csv o.nc {SPLINE}").err
    assert run(f"grid in.csv o.nc --no-progress-bar {SPLINE}").err == ""


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pvrbf", "grid", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "numba", "pyvista"}
    assert "--smoothing" in done.stdout


def test_a_periodic_domain():
    domain = parse(["grid", "a", "b", "--domain", "periodic=360,inf"]).domain
    assert domain == pvrbf.Periodic((360, None))


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ('try kernel="auto", or smoothing=1e-3.', "try --kernel auto, or --smoothing 1e-3."),
        ("name them with coords=. Or coords=(1, 2).", "name them with --coords. Or --coords 1,2."),
        ("closed=False or closed=True", "--no-closed or --closed"),
        ("Matern(scale=2) and time=3", "Matern(scale=2) and time=3"),
    ],
)
def test_messages_name_the_shells_options(python, shell):
    assert in_shell_words(python, {"kernel", "smoothing", "coords", "closed", "scale"}) == shell


def test_quantiles_chances_and_realisations_reach_every_kind_of_file(table, run):
    asked = f"--scalars depth {SPLINE} --quantiles 0.05,0.95 --exceed -0.5 --realizations 2 --seed 5"
    options = {"quantiles": [0.05, 0.95], "exceed": -0.5, "realizations": 2, "seed": 5}
    expected = pvrbf.grid(table, "depth", shape=5, kernel="thin_plate_spline", **options)
    run(f"grid in.csv out.nc --shape 5 {asked}")
    xr.testing.assert_allclose(written := xr.load_dataset("out.nc"), expected)
    assert written.depth.ancillary_variables == "depth_quantile depth_exceedance depth_realization"
    run(f"interpolate in.csv out.nc out.vtu {asked}")
    drawn = pv.read("out.vtu")["depth_realization"].T.reshape(2, 5, 5)
    np.testing.assert_allclose(drawn, expected.depth_realization, atol=1e-6)
    run(f"grid in.csv out.gpkg --shape 9 {asked}")
    assert set(pvrbf.read("out.gpkg")["variable"]) == set(expected)
