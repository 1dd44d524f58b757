"""Move a mesh with its boundary.

python examples/morph.py           pitch a wing section inside a fixed far field
python examples/morph.py MESH      hold one end of MESH, and bend and twist the other
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial.transform import Rotation


def pitched_wing() -> tuple[Any, Any]:
    """Joukowski's map makes a mesh around a wing section from one around a circle."""
    radius, angle = np.meshgrid(np.geomspace(1.13, 9, 28), np.linspace(0, 2 * np.pi, 97), indexing="ij")
    circle = radius * np.exp(1j * angle) - 0.1 + 0.08j
    plane = (circle + 1 / circle)[..., None]
    mesh = pv.StructuredGrid(plane.real, plane.imag, np.zeros(plane.shape))
    wing, far = (radius.ravel("F") == end for end in (radius.min(), radius.max()))
    moves = Rotation.from_euler("z", -30, degrees=True).apply(mesh.points[wing]) - mesh.points[wing]
    return mesh, mesh.rbf_morph(wing, moves + np.array([0, 0.8, 0]), fixed=far)


def bent(mesh: Any) -> tuple[Any, Any]:
    axis = int(np.argmax(mesh.bounds_size))
    along = (mesh.points[:, axis] - mesh.bounds[2 * axis]) / mesh.bounds_size[axis]
    end = np.array(mesh.points[along > 0.9], float)
    turn = Rotation.from_rotvec(np.roll([0.5, 0, 0.3], axis))
    lift = np.roll([0, 0.15 * mesh.bounds_size[axis], 0], axis)
    goal = turn.apply(end - end.mean(axis=0)) + end.mean(axis=0) + lift
    return mesh, mesh.rbf_morph(along > 0.9, goal - end, fixed=along < 0.1)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mesh", nargs="?", type=Path)
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()

    before, after = bent(pv.read(arguments.mesh)) if arguments.mesh else pitched_wing()
    distances = np.linalg.norm(after["rbf_displacement"], axis=1)
    print(f"{after.n_points:,} points moved by up to {distances.max():.3g}")

    plotter = pv.Plotter(shape=(1, 2), off_screen=True, window_size=[1200, 600], border=False)
    style = {"show_edges": True, "edge_color": "dimgray", "lighting": False}
    plotter.add_mesh(before, color="whitesmoke", **style)
    plotter.add_text("before", font_size=11)
    plotter.subplot(0, 1)
    bar = {"title": "distance moved", "fmt": "%.2g", "n_labels": 3, "position_x": 0.2, "position_y": 0.01}
    plotter.add_mesh(after, scalars=distances, cmap="YlOrRd", scalar_bar_args=bar, **style)
    plotter.add_text("after rbf_morph", font_size=11)
    plotter.link_views()
    plotter.view_xy()
    plotter.camera.zoom(1.1)
    arguments.output.mkdir(parents=True, exist_ok=True)
    plotter.screenshot(arguments.output / "morph.png")


if __name__ == "__main__":
    main()
