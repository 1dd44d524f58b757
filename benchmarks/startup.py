"""What a whole script costs with an empty cache of compiled code, and again."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pvrbf
from benchmarks.harness import header, row

SCRIPT = """
import numpy as np, pyvista as pv
cloud = pv.PolyData(np.random.default_rng(0).random(({count}, 3)))
cloud["f"] = np.sin(3 * cloud.points).sum(axis=1)
pv.Sphere(radius=0.4, center=(0.5, 0.5, 0.5)).rbf_interpolate(cloud, "f", error=True)
"""
# PyVista finds accessors through this call, so hiding ours from it stands for not having pvrbf installed.
HIDDEN = """
import importlib.metadata as m
found = m.entry_points
m.entry_points = lambda **k: m.EntryPoints(e for e in found(**k) if not e.value.startswith("pvrbf"))
"""


def seconds(code: str, cache: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return time.perf_counter() - start


def main() -> None:
    compileall.compile_dir(Path(pvrbf.__file__).parent, quiet=1)  # as an install does
    header("Start-up: a whole script, imports included", ["script", "first run, s", "again, s"])
    for count in (500, 20_000):
        with tempfile.TemporaryDirectory() as cache:
            row(
                f"the filter with errors, {count:,} points",
                *(seconds(SCRIPT.format(count=count), cache) for _ in range(2)),
            )
    turns = [[seconds(prefix + "import pyvista", "") for prefix in ("", HIDDEN)] for _ in range(9)]
    for name, times in zip(("with", "without"), zip(*turns, strict=True), strict=True):
        row(f"import pyvista {name} pvrbf, best of 9", "", min(times))
