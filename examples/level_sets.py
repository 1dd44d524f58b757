"""A rock body as the zero set of distances logged along drill holes, and how well the holes pin it down.

Without an argument it drills a made body. A file is a table of x, y, z and one value.
"""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv

import pvrbf


def made_holes() -> pv.PolyData:
    """Slanted holes through a folded lens, with a rough signed distance to it every 8 m."""
    rng = np.random.default_rng(1)
    collars = np.column_stack([rng.uniform(-260, 260, 70), rng.uniform(-180, 180, 70), np.zeros(70)])
    directions = rng.normal([0.1, 0, -1], [0.1, 0.1, 0], (70, 3))
    points = (collars[:, None] + directions[:, None] * np.arange(0, 280, 8)[:, None]).reshape(-1, 3)
    x, y, z = points.T
    holes = pv.PolyData(points)
    holes["distance"] = 40 * (
        np.linalg.norm([x / 200, y / 110, (z + 140 - 40 * np.sin(x / 70)) / 40], axis=0) - 1
    )
    return holes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?")
    parser.add_argument("--scalars", help="the column of values; by default the first")
    parser.add_argument("--levels", type=float, nargs="+", default=[0.0])
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    holes = pvrbf.read(arguments.table) if arguments.table else made_holes()
    model = pvrbf.fit(holes.points, holes[arguments.scalars or holes.active_scalars_name], tol=1e-4)
    mesh = pvrbf.level_set(model, arguments.levels, error=True)
    mesh.save(arguments.output / "level_sets.vtp")
    print(f"{mesh.n_cells:,} triangles; median position error {np.median(mesh['position_std']):.3g}")

    plotter = pv.Plotter(off_screen=True, window_size=[900, 620])
    plotter.add_points(holes.points, color="dimgray", point_size=2)
    bar = {"fmt": "%.2g", "vertical": True, "position_x": 0.88, "position_y": 0.25}
    plotter.add_mesh(mesh, scalars="position_std", smooth_shading=True, scalar_bar_args=bar)
    plotter.view_vector((0.4, -1, 0.5))
    plotter.camera.zoom(1.5)
    plotter.screenshot(arguments.output / "level_sets.png")


if __name__ == "__main__":
    main()
