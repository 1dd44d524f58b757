"""A mesh from a raw point cloud, with the error field that tells filled holes from measured surface.

Without an argument it makes a scan of a knot: noisy, without normals, with a hole and with stray points.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pyvista as pv

import pvrbf


def made_scan(count: int = 4500) -> pv.PolyData:
    rng = np.random.default_rng(0)
    along, around = rng.uniform(0, 2 * np.pi, (2, count))

    def trefoil(t: np.ndarray) -> np.ndarray:
        return np.column_stack([np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), -np.sin(3 * t)])

    first = np.cross(trefoil(along + 1e-4) - trefoil(along), [0, 0, 1])
    second = np.cross(trefoil(along + 1e-4) - trefoil(along), first)
    points = trefoil(along) + rng.normal(0, 0.015, (count, 3))
    for axis, share in (first, np.cos(around)), (second, np.sin(around)):
        points += 0.42 * axis * (share / np.linalg.norm(axis, axis=1))[:, None]
    seen = np.linalg.norm(points - trefoil(np.array([np.pi])) - [0, 0, 0.42], axis=1) > 0.6
    return pv.PolyData(np.vstack([points[seen], rng.uniform(-3, 3, (80, 3))]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan", nargs="?", help="a PLY, LAS, XYZ or other file of points")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    scan = pvrbf.read(arguments.scan) if arguments.scan else made_scan()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*set aside as outliers")  # their count is printed below
        mesh = pvrbf.reconstruct_surface(scan, error=True)
    mesh.save(arguments.output / "scan.vtp")
    notes = {name: mesh.field_data[name][0] for name in ("rbf_noise", "rbf_outliers")}
    print(f"{mesh.n_cells:,} triangles; noise {notes['rbf_noise']:.2g}; {notes['rbf_outliers']} outliers")

    plotter = pv.Plotter(off_screen=True, shape=(1, 3), window_size=[1350, 480], border=False)
    plotter.add_text("scan", font_size=11)
    plotter.add_points(scan.points, color="dimgray", point_size=2)
    plotter.subplot(0, 1)
    plotter.add_text("surface", font_size=11)
    plotter.add_mesh(mesh, color="wheat", smooth_shading=True)
    plotter.subplot(0, 2)
    plotter.add_text("position_std", font_size=11)
    bar = {"title": "", "fmt": "%.2g", "n_labels": 3, "position_x": 0.2, "position_y": 0.01}
    plotter.add_mesh(mesh, scalars="position_std", smooth_shading=True, scalar_bar_args=bar)
    plotter.link_views()
    plotter.view_vector((0, -0.3, 1), viewup=(0, 1, 0))
    plotter.camera.zoom(1.15)
    plotter.screenshot(arguments.output / "scan.png")


if __name__ == "__main__":
    main()
