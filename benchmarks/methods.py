"""Transfinite data, mixed functionals, least squares and the multilevel method, each beside a plainer fit."""

import sys
import warnings
from typing import Any

import numpy as np

from benchmarks.harness import DATA, header, measure, row, timed

CONTOURS, HORIZONS = DATA / "volume/contours/topo11.shp", DATA / "volume/claudius.csv"


def field(points: np.ndarray) -> np.ndarray:
    return np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1])


def scattered(count: int, noise: float, options: dict[str, Any]) -> float:
    """The RMS error at as many targets as points."""
    from pvrbf import fit

    random = np.random.default_rng(0)
    points, targets = random.random((2, count, 2))
    values = field(points) + random.normal(0, noise, count)
    with timed():
        estimates = fit(points, values, **options)(targets)
    return float(np.sqrt(np.mean((estimates - field(targets)) ** 2)))


def contours(tolerance: float | None) -> tuple[int, float]:
    """The sites, and the largest misfit along the lines as a share of the range. None takes SciPy's fit."""
    from scipy.interpolate import RBFInterpolator

    from pvrbf import DataWarning, OnSet, read, recover

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the file claims degrees
        lines = read(CONTOURS)
    points, heights = np.array(lines.points, float), lines["Z"]
    ends = lines.triangulate(pass_lines=True).lines.reshape(-1, 3)[:, 1:]
    shares = np.random.default_rng(0).random((len(ends), 40, 1))
    along = (shares * points[ends[:, :1]] + (1 - shares) * points[ends[:, 1:]]).reshape(-1, 3)
    with timed():
        model: Any = (
            recover(OnSet(lines, "Z", tolerance)) if tolerance else RBFInterpolator(points[:, :2], heights)
        )
    misfits = model(along if tolerance else along[:, :2]) - np.repeat(heights[ends[:, 0]], 40)
    return model.report.points if tolerance else len(points), float(np.abs(misfits).max() / np.ptp(heights))


def horizons(with_normals: bool) -> tuple[int, float]:
    """The iterations, and the largest angle in degrees between the gradient and a given normal."""
    import pandas as pd

    from pvrbf import Normals, Values, recover

    table = pd.read_csv(HORIZONS)
    picks, dips = table.dropna(subset="val"), table.dropna(subset="nx")
    places, normals = dips[["X", "Y", "Z"]].to_numpy(), dips[["nx", "ny", "nz"]].to_numpy()
    with timed():
        values = Values(picks[["X", "Y", "Z"]].to_numpy(), picks["val"].to_numpy())
        model = recover([values, Normals(places, normals)] if with_normals else [values], kernel="cubic")
    slopes = model.gradient(places)
    angles = np.arctan2(
        np.linalg.norm(np.cross(slopes, normals), axis=1), np.abs((slopes * normals).sum(axis=1))
    )
    return model.report.iterations, float(np.degrees(angles.max()))


def main(largest: int = 1_000_000) -> None:
    for solver in ("multilevel", "auto"):  # fills the compiler's cache
        measure(scattered, 20_000, 0, {"solver": solver})
    header(
        "Multilevel: fit and evaluate",
        ["points", "s", "GB", "RMS error", "single: s", "RMS error", "time ratio"],
    )
    for count in (largest // 16, largest // 4, largest):
        many, one = (measure(scattered, count, 0, options) for options in ({"solver": "multilevel"}, {}))
        row(
            f"{count:,}",
            many.seconds,
            many.gigabytes,
            many.result,
            one.seconds,
            one.result,
            many.seconds / one.seconds,
        )

    header(f"Least squares: {largest // 10:,} values with noise 0.1", ["fit", "s", "RMS error", "time ratio"])
    full = measure(scattered, largest // 10, 0.1, {"smoothing": "auto"})
    row("every point, smoothing='auto'", full.seconds, full.result, 1.0)
    for centres in (250, 1000):
        few = measure(scattered, largest // 10, 0.1, {"centres": centres})
        row(f"{centres} centres", few.seconds, few.result, few.seconds / full.seconds)

    if CONTOURS.exists():
        header("Contour lines (topo11.shp)", ["fit", "sites", "misfit along the lines", "s", "time ratio"])
        peer = measure(contours, None)
        row("SciPy, vertices only", *peer.result, peer.seconds, 1.0)
        for tolerance in (1e-3, 1e-4):
            ours = measure(contours, tolerance)
            row(f"OnSet, tolerance {tolerance:g}", *ours.result, ours.seconds, ours.seconds / peer.seconds)

    if HORIZONS.exists():
        header(
            "Horizons (claudius.csv), cubic",
            ["observations", "iterations", "off the normals, °", "s", "time ratio"],
        )
        plain, mixed = measure(horizons, False), measure(horizons, True)
        row("values", *plain.result, plain.seconds, 1.0)
        row("values and normals", *mixed.result, mixed.seconds, mixed.seconds / plain.seconds)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
