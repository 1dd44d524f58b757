"""Fields between meshes: a built transfer against the filter, many fields against one, and morphing."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pyvista as pv

import pvrbf
from benchmarks.harness import header, measure, row, timed


def cloud(count: int, seed: int) -> pv.PolyData:
    return pv.PolyData(np.random.default_rng(seed).random((count, 3)))


def waves(points: Any, count: int) -> Any:
    rng = np.random.default_rng(0)
    return np.sin(points @ rng.normal(0, 2.5, (3, count)) + rng.random(count))


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def applying(count: int, matrix: bool | None) -> tuple[float, ...]:
    source, target = cloud(count, 1), cloud(4 * count, 2)
    source["f"] = waves(source.points, 1)[:, 0]
    expected = target.rbf_interpolate(source)["f"]
    with timed():
        transfer = pvrbf.Transfer(source, target, matrix=matrix)
    difference = np.abs(transfer(source["f"]) - expected).max() / np.ptp(expected)
    applied = seconds(lambda: transfer(source["f"]), 9)
    return seconds(lambda: target.rbf_interpolate(source), 3), applied, float(difference)


def many_fields(count: int) -> list[float]:
    """Seconds to apply a transfer to one field, to 100 unrelated ones, and to 100 time steps of a wave."""
    source = cloud(count, 1)
    with timed():
        transfer = pvrbf.Transfer(source, cloud(count, 2), matrix=False)
    fields, times = waves(source.points, 100), np.linspace(0, 1, 100)
    steps = np.exp(np.sin((source.points @ [4, 2, 1])[:, None] - 3 * times))
    one = seconds(lambda: transfer(fields[:, 0]), 3)
    return [one, seconds(lambda: transfer(fields)), seconds(lambda: transfer(steps))]


def morphing(side: int, controls: int, tolerance: float | None) -> float:
    """A cube whose boundary follows a known motion. Returns the largest miss on all of its boundary."""
    mesh = pv.ImageData(dimensions=(side,) * 3, spacing=(1 / (side - 1),) * 3).cast_to_structured_grid()
    rim = np.flatnonzero((np.abs(mesh.points - 0.5) > 0.5 - 1e-9).any(axis=1))
    chosen = np.random.default_rng(0).choice(rim, min(controls, len(rim)), replace=False)
    moves = 0.03 * waves(mesh.points, 3)
    with timed():
        moved = mesh.rbf_morph(chosen, moves[chosen], tolerance=tolerance)
    return float(np.abs(moved["rbf_displacement"] - moves)[rim].max() / 0.03)


def main(share: float = 1.0) -> None:
    count = int(5000 * share)
    header(
        f"A built transfer, {count:,} to {4 * count:,} points in a cube",
        ["form", "build, s", "filter, s", "apply, s", "times faster", "difference / range", "GB"],
    )
    for form, matrix in (("default", None), ("matrix=False", False)):
        run = measure(applying, count, matrix)
        filtered, applied, difference = run.result
        row(form, run.seconds, filtered, applied, filtered / applied, difference, run.gigabytes)

    count = int(100_000 * share)
    header(
        f"Many fields, {count:,} to {count:,} points in a cube",
        ["100 fields", "build, s", "apply one, s", "apply 100, s", "ratio", "ratio with the build", "GB"],
    )
    run = measure(many_fields, count)
    build, (one, *hundreds) = run.seconds, run.result
    for name, many in zip(("unrelated", "time steps"), hundreds, strict=True):
        row(name, build, one, many, many / one, (build + many) / (build + one), run.gigabytes)

    side, controls = round(100 * share ** (1 / 3)), int(20_000 * share)
    header(
        f"Morphing {side**3:,} points from {controls:,} on the boundary",
        ["tolerance", "seconds", "largest miss on the boundary / amplitude", "GB"],
    )
    for tolerance in (None, 1e-4):
        run = measure(morphing, side, controls, tolerance)
        row(tolerance, run.seconds, run.result, run.gigabytes)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
