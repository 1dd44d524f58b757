"""Boundary values carried into a mesh: a plate with a hot hole, whose outline has only a few corners."""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure

import pvrbf

OUTLINE = np.array([[-2, -1], [2, -1], [2, 0.3], [1, 1], [-2, 1], [-2, -1]])
OUTLINE_TEMPERATURES = np.array([20, 20, 60, 40, 20, 20])
HOLE_CENTRE, HOLE_RADIUS, HOLE_TEMPERATURE = np.array([-0.7, 0]), 0.4, 100


def hole(t: np.ndarray) -> np.ndarray:
    return HOLE_CENTRE + HOLE_RADIUS * np.column_stack([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])


def plate() -> pv.UnstructuredGrid:
    sheet = pv.ImageData(dimensions=(161, 81, 1), spacing=(0.025, 0.025, 1), origin=(-2, -1, 0))
    sheet["distance"] = np.linalg.norm(sheet.points[:, :2] - HOLE_CENTRE, axis=1)
    pierced = sheet.clip_scalar(scalars="distance", value=HOLE_RADIUS, invert=False)
    return pierced.clip(normal=(0.7, 1, 0), origin=(1, 1, 0)).triangulate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)

    rim = pvrbf.OnSet(hole, HOLE_TEMPERATURE)
    models = {
        "Outline's corners only": pvrbf.recover([rim, pvrbf.Values(OUTLINE, OUTLINE_TEMPERATURES)]),
        "Whole outline": pvrbf.recover([rim, pvrbf.OnSet(OUTLINE, OUTLINE_TEMPERATURES)]),
    }
    print(models["Whole outline"])

    mesh, shares = plate(), np.linspace(0, 5, 1001)
    points, triangles = mesh.points[:, :2], mesh.cells_dict[pv.CellType.TRIANGLE]
    edge = np.column_stack([np.interp(shares, range(6), x) for x in (*OUTLINE.T, OUTLINE_TEMPERATURES)])
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    panels = figure.subplots(2, 2)
    powers = [model.power(points) for model in models.values()]
    for (top, bottom), (title, model), power in zip(panels.T, models.items(), powers, strict=True):
        misfit = np.abs(model(edge[:, :2]) - edge[:, 2]).max()
        levels = np.arange(15, 106, 5)
        values = top.tricontourf(*points.T, triangles, model(points), levels, cmap="inferno", extend="both")
        bounds = bottom.tricontourf(*points.T, triangles, power, np.linspace(0, np.max(powers), 21))
        top.set_title(f"{title}: off by up to {misfit:.2g} °C there")
    figure.colorbar(values, ax=panels[0], label="°C")
    figure.colorbar(bounds, ax=panels[1], label="Power function", format="%.2f")
    for axes in panels.flat:
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.savefig(output / "boundary.png", dpi=90)


if __name__ == "__main__":
    main()
