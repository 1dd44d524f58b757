"""Gridding by tiles: how far it is from the global fit, and ten million points on a cluster of two."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pvrbf
from benchmarks.harness import DATA, _peak_gigabytes, header, measure, row, timed

LAYOUTS = ("uniform", "clusters", "lines", "a wide gap", "noisy")
SURVEY = DATA / "survey/rio-magnetic.csv.xz"
SQUARE: dict[str, Any] = {"region": (0, 1, 0, 1), "kernel": None}
PARTITION = 500_000


def terrain(x: Any, y: Any) -> Any:
    """Waves over eight octaves."""
    angles = enumerate(np.random.default_rng(1).uniform(0, np.pi, 8))
    return sum(np.sin(3 * 2**k * (x * np.cos(angle) + y * np.sin(angle)) + k) / 2**k for k, angle in angles)


def scattered(layout: str, count: int, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    points = rng.random((count, 2))
    if layout == "clusters":
        crowd = count * 49 // 50
        points[:crowd] = rng.random((12, 2))[rng.integers(12, size=crowd)] + rng.normal(0, 0.03, (crowd, 2))
    elif layout == "lines":
        points[:, 1] = np.round(points[:, 1] * 80) / 80 + rng.normal(0, 3e-4, count)
    elif layout == "a wide gap":
        points = points[np.hypot(*(points - 0.5).T) > 0.25]
    x, y = points.T
    return pd.DataFrame(
        {"x": x, "y": y, "v": terrain(x, y) + (layout == "noisy") * rng.normal(0, 0.1, len(x))}
    )


def distance(name: str, table: pd.DataFrame, field: str, **options: Any) -> None:
    """Both fits have the same model. Sizes are shares of the values' range."""
    whole = pvrbf.grid(table, field, shape=300, **options)
    tiled = pvrbf.grid(table, field, shape=300, tiles=len(table) // 8 + 1, **options)
    gap, span = abs(tiled[field] - whole[field]), np.ptp(table[field])
    sizes: list[Any] = [gap.median(), np.sqrt((gap**2).mean()), gap.max()]
    if field == "v":
        sizes += [np.sqrt(((fit.v - terrain(fit.x, fit.y)) ** 2).mean()) for fit in (whole, tiled)]
    row(name, f"{len(table):,}", *[*(f"{float(size) / span:.1e}" for size in sizes), "", ""][:5])


def on_a_cluster(count: int) -> tuple[int, float, float]:
    """Parquet to Zarr, with a node for each point: the tiles, the workers' peak memory, the RMS error."""
    from distributed import Client, LocalCluster

    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "points")).mkdir()
        for part in range(-(-count // PARTITION)):
            scattered("uniform", min(count, PARTITION), part).to_parquet(folder / f"{part}.parquet")
        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            ) as cluster,
            Client(cluster) as client,
        ):
            with timed():
                lazy = pvrbf.grid(folder, shape=round(count**0.5), chunks="auto", **SQUARE)
                lazy.to_zarr(Path(name, "grid.zarr"), zarr_format=2)
            peak = max(client.run(_peak_gigabytes).values())
        stored = xr.open_zarr(Path(name, "grid.zarr")).v[3::7, 3::7].compute()
    return lazy.v.rbf_tiles, peak, float(np.sqrt(((stored - terrain(stored.x, stored.y)) ** 2).mean()))


def main(compared: int = 100_000, counts: tuple[int, ...] = (1_000_000, 10_000_000)) -> None:
    header(
        "Eight tiles against the global thin plate spline, in shares of the values' range",
        ["data", "points", "median difference", "RMS", "largest", "RMS error, global", "tiles"],
    )
    with warnings.catch_warnings(action="ignore", category=pvrbf.RBFWarning):
        for layout in LAYOUTS:
            smoothing = 1e-3 * (layout == "noisy")
            distance(layout, scattered(layout, compared), "v", smoothing=smoothing, **SQUARE)
        if SURVEY.exists():
            options = {"kernel": None, "smoothing": 1e-8, "max_distance": 0.02}
            distance("rio-magnetic", pd.read_csv(SURVEY), "total_field_anomaly_nt", **options)
    header(
        "From Parquet to Zarr by tiles, on two workers of one thread",
        ["points", "tiles", "seconds", "for each million", "GB a worker", "GB the client", "RMS error"],
    )
    for count in counts:
        run = measure(on_a_cluster, count)
        tiles, peak, error = run.result
        row(f"{count:,}", tiles, run.seconds, run.seconds / count * 1e6, peak, run.gigabytes, error)
