"""One field recovered from values, from values with gradients, and from cell averages."""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure

import pvrbf


def field(points: np.ndarray) -> np.ndarray:
    return np.sin(7 * points[..., 0]) * np.cos(5 * points[..., 1])


def gradient(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.column_stack([7 * np.cos(7 * x) * np.cos(5 * y), -5 * np.sin(7 * x) * np.sin(5 * y)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)

    points, edges = np.random.default_rng(3).random((24, 2)), np.linspace(0, 1, 6)
    means = np.outer(np.diff(np.sin(5 * edges)) / 5, -np.diff(np.cos(7 * edges)) / 7) / edges[1] ** 2
    values = pvrbf.Values(points, field(points))
    slopes = pvrbf.Gradients(points, gradient(points))
    averages = pvrbf.Averages(pv.RectilinearGrid(edges, edges), means.ravel())
    mixtures = {
        "Values": [values],
        "With gradients": [values, slopes],
        "With averages too": [values, slopes, averages],
    }

    nodes = np.stack(np.meshgrid(*[np.linspace(0, 1, 101)] * 2), axis=-1)
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    panels = figure.subplots(2, 3)
    for (top, bottom), (title, observations) in zip(panels.T, mixtures.items(), strict=True):
        model = pvrbf.recover(observations, kernel="cubic")
        errors, box = model(nodes) - field(nodes), {"origin": "lower", "extent": (0, 1, 0, 1)}
        upper = top.imshow(errors, cmap="RdBu_r", vmin=-0.3, vmax=0.3, **box)
        lower = bottom.imshow(model.power(nodes), vmin=0, vmax=0.15, **box)
        top.set_title(f"{title}: RMS error {np.sqrt(np.mean(errors**2)):.3f}")
        print(top.get_title())
        top.plot(*points.T, "k.")
        if slopes in observations:
            top.quiver(*points.T, *gradient(points).T, width=0.004)
        if averages in observations:
            top.hlines(edges, 0, 1, "grey", linewidth=0.6)
            top.vlines(edges, 0, 1, "grey", linewidth=0.6)
    figure.colorbar(upper, ax=panels[0], label="Error", extend="both")
    figure.colorbar(lower, ax=panels[1], label="Power function", extend="max")
    for axes in panels.flat:
        axes.set(xticks=[], yticks=[])
    figure.savefig(output / "hermite.png", dpi=85)


if __name__ == "__main__":
    main()
