"""Terrain from contour lines: a fit that holds along the whole lines, beside one through their vertices.

Give a file of polylines with an elevation, such as a shapefile; otherwise contours of two hills are made.
"""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import pvrbf


def made_contours() -> pv.PolyData:
    land = pv.ImageData(dimensions=(41, 33, 1), spacing=(100, 100, 1))
    x, y = land.points[:, :2].T / 1000
    land["elevation"] = (
        420 * np.exp(-((x - 1.3) ** 2 + (y - 1.9) ** 2) / 0.8)
        + 300 * np.exp(-((x - 2.9) ** 2 + (y - 1.1) ** 2) / 0.5)
        + 25 * np.sin(3 * x + y) * np.cos(2 * y)
    )
    return land.contour(np.arange(25, 450, 50)).strip(join=True).decimate_polyline(0.8).clean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="polylines with an elevation")
    parser.add_argument("--scalars", help="the elevation's name; by default the active one")
    parser.add_argument("--credit", help="the data's source, to print on the picture")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    contours = pvrbf.read(arguments.file) if arguments.file else made_contours()
    name = arguments.scalars or contours.active_scalars_name
    on_lines = pvrbf.recover(pvrbf.OnSet(contours, name))
    on_vertices = pvrbf.fit(contours.points, contours[name])
    print(on_lines)

    ends = contours.triangulate(pass_lines=True).lines.reshape(-1, 3)[:, 1:]
    shares = np.linspace(0, 1, 9)[:, None]
    along = (1 - shares) * contours.points[ends[:, :1]] + shares * contours.points[ends[:, 1:]]
    misfits = [np.abs(model(along) - contours[name][ends[:, :1]]) for model in (on_vertices, on_lines)]

    west, east, south, north, level, _ = contours.bounds
    x, y = np.meshgrid(np.linspace(west, east, 200), np.linspace(south, north, 200))
    nodes = np.stack([x, y, np.full(x.shape, level)], axis=-1)
    figure = Figure(figsize=(11, 8), layout="constrained")
    (terrain, errors), bottom = figure.subplots(2, 2)
    std = on_lines.with_error_form("local").std(nodes)
    figure.colorbar(terrain.contourf(x, y, on_lines(nodes), 30, cmap="gist_earth"))
    shaded = errors.pcolormesh(x, y, std, cmap="magma", norm="log", vmin=std.max() / 300)
    figure.colorbar(shaded, extend="min")
    terrain.add_collection(LineCollection(along[:, ::8, :2], colors="black", linewidths=0.6))
    terrain.set_title(f"Terrain from {len(ends)} segments")
    errors.set_title("Standard error")
    steps = np.stack([along[:, :-1, :2], along[:, 1:, :2]], axis=2).reshape(-1, 2, 2)
    for axes, misfit, label in zip(bottom, misfits, ("Vertices only", "Whole lines"), strict=True):
        lines = LineCollection(steps, array=misfit[:, 1:].ravel(), cmap="plasma", clim=(0, misfits[0].max()))
        figure.colorbar(axes.add_collection(lines))
        axes.set_title(f"{label}: misfit up to {misfit.max():.2g}")
    for axes in (terrain, errors, *bottom):
        axes.set(aspect="equal", xlim=(west, east), ylim=(south, north), xticks=[], yticks=[])
    if arguments.file:
        figure.supxlabel(f"Data: {arguments.credit or arguments.file.name}", fontsize=9)
    figure.savefig(arguments.output / "contours.png", dpi=80)


if __name__ == "__main__":
    main()
