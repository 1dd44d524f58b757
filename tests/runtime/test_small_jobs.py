"""Small jobs do without compiled code, whatever has been compiled before."""

import subprocess
import sys

import numpy as np
import pytest
import pyvista as pv

import pvrbf
from pvrbf.summation import direct
from tests.textbook import smooth

SMALL_JOBS = """
import sys, numpy as np, pyvista as pv, pvrbf
from pvrbf.cli import main

points = np.random.default_rng(0).random((500, 3))
cloud = pv.PolyData(points)
cloud["f"] = np.sin(3 * points).sum(axis=1)
block = pv.ImageData(dimensions=(30, 30, 30), spacing=(1 / 29,) * 3)
np.save("f.npy", block.rbf_interpolate(cloud, "f", error=True)["f"])
assert not {"scipy.optimize", "scipy.stats", "scipy.interpolate", "pandas", "xarray"} & set(sys.modules)
assert not {"scipy.sparse.linalg", "pvrbf.mesh.transfer", "pvrbf.model.storage"} & set(sys.modules)
pvrbf.fit(points, cloud["f"], kernel="wendland").gradient(block.points[::9])
np.savetxt("in.csv", np.c_[points[:200, :2], cloud["f"][:200]], delimiter=",", header="x,y,f", comments="")
assert main(["grid", "in.csv", "out.nc", "--error"]) == 0
print(*sys.modules)
"""


def test_small_jobs_import_no_numba_and_give_the_same_bits_once_it_is_there(tmp_path, monkeypatch):
    code = f"import sys; sys.path[:] = {sys.path}\n{SMALL_JOBS}"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not {"numba", "llvmlite"} & set(done.stdout.split())

    points = np.random.default_rng(0).random((500, 3))
    cloud = pv.PolyData(points)
    cloud["f"] = np.sin(3 * points).sum(axis=1)
    block = pv.ImageData(dimensions=(30, 30, 30), spacing=(1 / 29,) * 3)
    with monkeypatch.context() as patch:
        patch.setattr(direct, "_PAIRS_WITHOUT_COMPILER", 0)
        block.rbf_interpolate(cloud, "f")
    np.testing.assert_array_equal(block.rbf_interpolate(cloud, "f")["f"], np.load(tmp_path / "f.npy"))


@pytest.mark.parametrize("flags", [[], ["--chunks", "8"]])
def test_the_command_grids_a_table_without_vtk_and_loads_dask_only_for_chunks(flags, tmp_path, rng):
    if flags:
        pytest.importorskip("dask.array")
    points = rng.random((30, 2))
    np.savetxt(tmp_path / "in.csv", np.c_[points, smooth(points)], delimiter=",", header="x,y,f", comments="")
    code = f"import sys; sys.path[:] = {sys.path}; from pvrbf.cli import main; print(main(), *sys.modules)"
    command = [sys.executable, "-c", code, "grid", "in.csv", "out.nc", "--shape", "9,9", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    status, *modules = done.stdout.splitlines()[-1].split()
    assert status == "0", done.stderr
    assert not {"pyvista", "vtkmodules"} & set(modules)
    assert ("dask.array" in modules) == bool(flags)


@pytest.mark.parametrize("kernel", ["thin_plate_spline", "matern32", "wendland"])
def test_results_differ_by_rounding_alone_across_the_limit(kernel, monkeypatch, rng):
    points, targets = rng.random((300, 2)), rng.random((200, 2))

    def results():
        model = pvrbf.fit(points, smooth(points), kernel=kernel)
        return np.column_stack([model(targets), model.gradient(targets), *model.errors(targets)])

    expected = results()
    monkeypatch.setattr(direct, "_PAIRS_WITHOUT_COMPILER", 0)
    compiled = results()
    assert not np.array_equal(compiled, expected)
    np.testing.assert_allclose(compiled, expected, rtol=0, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*left out of those fields only")
def test_many_small_fits_count_as_one_large_job(monkeypatch, rng):
    points, targets, loops, call = rng.random((300, 2)), rng.random((100, 2)), [], direct.DirectSum.__call__
    values = np.where(np.arange(300)[:, None] % 10 == np.arange(10), smooth(points)[:, None], np.nan)
    few, many = pvrbf.fit(points, values[:, :2]), pvrbf.fit(points, values)
    monkeypatch.setattr(direct, "_PAIRS_WITHOUT_COMPILER", 5 * 30 * 100)
    monkeypatch.setattr(
        direct.DirectSum, "__call__", lambda *a, **k: loops.append(a[0].compiled) or call(*a, **k)
    )
    few(targets), many(targets)
    assert loops == [False] * 2 + [True] * 10
