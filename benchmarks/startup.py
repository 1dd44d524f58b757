"""What a whole script costs with an empty cache of compiled code, and again."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pvrbf
from benchmarks.harness import header, row

SCENE = """
import numpy as np, pyvista as pv
cloud = pv.PolyData(np.random.default_rng(0).random(({count}, 3)))
cloud["f"] = np.sin(3 * cloud.points).sum(axis=1)
block = pv.ImageData(dimensions=(30, 30, 30), spacing=(1 / 29,) * 3)
"""
FILTER = SCENE + 'block.rbf_interpolate(cloud, "f", error=True)'
SCIPY = f"""{SCENE}
from scipy.interpolate import RBFInterpolator
block["f"] = RBFInterpolator(cloud.points, cloud["f"])(block.points)
"""
# PyVista finds accessors through this call, so hiding ours from it stands for not having pvrbf installed.
HIDDEN = """
import importlib.metadata as m
found = m.entry_points
m.entry_points = lambda **k: m.EntryPoints(e for e in found(**k) if not e.value.startswith("pvrbf"))
"""


def seconds(arguments: list[str], cache: str = "") -> float:
    settings, start = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, env=settings, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def first_and_again(commands: list[list[str]], turns: int) -> list[list[float]]:
    """Each command's medians over so many empty caches. They take turns, so that all see the same load."""
    times = []
    for arguments in commands * turns:
        with tempfile.TemporaryDirectory() as cache:
            times.append([seconds(arguments, cache) for _ in range(2)])
    return np.median(np.reshape(times, (turns, len(commands), 2)), axis=0).tolist()


def scripts() -> None:
    peer, small = first_and_again([["-c", script.format(count=500)] for script in (SCIPY, FILTER)], 5)
    row("SciPy without errors, 500 points onto 27,000", *peer)
    row("the filter with errors, 500 points onto 27,000", *small)
    (large,) = first_and_again([["-c", FILTER.format(count=20_000)]], 1)
    row("the filter with errors, 20,000 points onto 27,000", *large)


def main() -> None:
    compileall.compile_dir(Path(pvrbf.__file__).parent, quiet=1)  # as an install does
    header("Start-up: a whole script, imports included", ["script", "first run, s", "again, s"])
    scripts()
    with tempfile.TemporaryDirectory() as folder:
        x, y, noise = np.random.default_rng(0).random((3, 300))
        table, values = f"{folder}/table.csv", np.sin(4 * x) * y + noise / 20
        np.savetxt(table, np.column_stack([x, y, values]), delimiter=",", header="x,y,f", comments="")
        (times,) = first_and_again([["-m", "pvrbf", "grid", table, f"{folder}/f.nc"]], 3)
        row("`pvrbf grid`, 300 rows", *times)
    row("`pvrbf compile`", *first_and_again([["-m", "pvrbf", "compile"]], 1)[0])
    turns = [[seconds(["-c", prefix + "import pyvista"]) for prefix in ("", HIDDEN)] for _ in range(5)]
    for name, times in zip(("with", "without"), zip(*turns, strict=True), strict=True):
        row(f"import pyvista {name} pvrbf, best of 5", "", min(times))
