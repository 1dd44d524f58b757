"""Gridding with no option set: a survey, a climate model's globe, and a grid larger than memory."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import RBFInterpolator

import pvrbf
from benchmarks.harness import DATA, header, measure, row, timed
from pvrbf.geometry.domains import Sphere

SOUNDINGS = DATA / "survey/baja-bathymetry.csv.xz"
CLIMATE = DATA / "sphere/camse_unstructured_grid.nc"
NEIGHBOURS = 30


def local_fits(lonlat: np.ndarray, values: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> None:
    """SciPy's way to grid this many points. It gives no errors, and takes no repeats."""
    lonlat, first = np.unique(lonlat, axis=0, return_index=True)
    nodes, embed = np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2), Sphere().embed
    with timed():
        RBFInterpolator(embed(lonlat), values[first], NEIGHBOURS, 1e-9, "linear")(embed(nodes))


def survey(method: str, side: int) -> None:
    table = pd.read_csv(SOUNDINGS)
    if method != "pvrbf":
        lonlat = table[["longitude", "latitude"]].to_numpy()
        ticks = np.linspace(lonlat.min(axis=0), lonlat.max(axis=0), side).T
        return local_fits(lonlat, table.bathymetry_m.to_numpy(), *ticks)
    with warnings.catch_warnings(action="ignore", category=pvrbf.DataWarning), timed():
        pvrbf.grid(table, "bathymetry_m", shape=side, error=True)


def climate(method: str, spacing: float) -> None:
    cells = xr.load_dataset(CLIMATE)
    if method != "pvrbf":
        ticks = np.arange(0, 360 + spacing / 2, spacing), np.arange(-90, 90 + spacing / 2, spacing)
        return local_fits(np.column_stack([cells.lon, cells.lat]), cells.T850.values, *ticks)
    with timed():
        pvrbf.grid(cells, "T850", spacing=spacing)


def waves(x: Any, y: Any) -> Any:
    return np.sin(9 * x) * np.cos(7 * y) + x * y


def to_zarr(points: int, side: int) -> float:
    """The largest error on a sample of the stored nodes."""
    x, y = np.random.default_rng(0).random((2, points))
    table = pd.DataFrame({"x": x, "y": y, "value": waves(x, y)})
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "grid.zarr"
        with timed():
            pvrbf.grid(table, shape=side, chunks="auto").to_zarr(store, zarr_format=2)
        stored = xr.open_zarr(store).value[::97, ::97].compute()
    return float(abs(stored - waves(stored.x, stored.y)).max())


def main(side: int = 1000, spacing: float = 0.5, points: int = 100_000) -> None:
    columns = ["work", "pvrbf (s)", "GB", f"SciPy, {NEIGHBOURS} neighbours (s)", "ratio"]
    header("Gridding with the automatic model (SciPy gives no errors)", columns)
    for label, path, work, size in (
        (f"baja-bathymetry onto {side:,} × {side:,} nodes, with errors", SOUNDINGS, survey, side),
        (f"CAM-SE temperatures onto a {spacing}° globe", CLIMATE, climate, spacing),
    ):
        if path.exists():
            ours, local = (measure(work, method, size) for method in ("pvrbf", "SciPy"))
            row(label, ours.seconds, ours.gigabytes, local.seconds, local.seconds / ours.seconds)

    header("A lazy grid, written to Zarr", ["points", "nodes", "seconds", "peak GB", "largest error"])
    run = measure(to_zarr, points, 10 * side)
    row(f"{points:,}", f"{10 * side:,} × {10 * side:,}", run.seconds, run.gigabytes, run.result)


if __name__ == "__main__":
    main()
