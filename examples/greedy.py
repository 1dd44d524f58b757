"""Thin a terrain model to a tolerance, and say where a sparse survey of it should measure next.

Without a file, the terrain is a part of the Jacksboro fault, which matplotlib ships.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import cbook
from matplotlib.figure import Figure

import pvrbf
from pvrbf import bases, diagnostics


def terrain(path: Path | None) -> tuple[np.ndarray, np.ndarray, str]:
    """Points, heights, and where they come from."""
    if path:
        cloud = pvrbf.read(path)
        heights = cloud.points[:, 2] if cloud.active_scalars is None else cloud.active_scalars
        known = np.isfinite(heights)
        return np.array(cloud.points[known, :2]), np.array(heights[known]), path.name
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as relief:
        heights = relief["elevation"][200:290, 230:340]
    rows, columns = np.indices(heights.shape).reshape(2, -1)
    return np.column_stack([0.074 * columns, -0.093 * rows]), heights.ravel(), "matplotlib's Jacksboro sample"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("heights", nargs="?", type=Path, help="a table or grid of x, y and a value")
    parser.add_argument(
        "--tolerance", type=float, help="in the values' units; by default 3 %% of their range"
    )
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    points, heights, source = terrain(arguments.heights)

    kept = bases.thin(points, heights, arguments.tolerance or 0.03 * np.ptp(heights))
    print(f"{len(kept):,} of {len(points):,} points hold all heights to {kept.error:.3g}")

    surveyed = np.random.default_rng(0).permutation(len(points))[: min(40, len(points) // 2)]
    before = pvrbf.fit(points[surveyed], heights[surveyed])
    wanted = bases.next_points(before, points, 12, by="integrated")
    for name, rows in (("survey", surveyed), ("with 12 more", np.r_[surveyed, wanted.indices])):
        print(
            f"{name:<13} fill distance {diagnostics.fill_distance(points[rows], points):.3g}, "
            f"Lebesgue constant {diagnostics.lebesgue_constant(points[rows], points):.3g}"
        )

    figure = Figure(figsize=(11, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    figure.colorbar(left.tricontourf(*points.T, kept.model(points), 24, cmap="gist_earth"), shrink=0.8)
    left.plot(*points[kept.indices].T, ".", color="black", markersize=3)
    left.set_title(f"{len(kept):,} of {len(points):,} points, within {kept.error:.3g} everywhere")
    figure.colorbar(right.tricontourf(*points.T, before.power(points), 24, cmap="magma"), shrink=0.8)
    right.plot(*points[surveyed].T, ".", color="white")
    for rank, place in enumerate(wanted.points, 1):
        circle = {"boxstyle": "circle", "color": "white"}
        right.text(*place, str(rank), ha="center", va="center", fontsize=8, bbox=circle)
    right.set_title("A survey's power function, and where to measure next")
    for axes in (left, right):
        axes.set(aspect="equal", xticks=[], yticks=[])
    figure.supxlabel(f"Data: {source}", fontsize=8, color="dimgrey")
    figure.savefig(arguments.output / "greedy.png", dpi=90)


if __name__ == "__main__":
    main()
