"""A coupling loop: air loads bend a thin wing, and the bent wing changes its air loads.

    python examples/coupling.py

The air and the structure have their own meshes of the wing's skin, which is 1% thick. Pressure forces go to
the structure, and displacements come back, through two sparse matrices that are built once. The two solvers
are stand-ins: thin-aerofoil pressures, and a beam that bends and twists.
"""

import argparse
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import matplotlib.pyplot as plt
import numpy as np
import pyvista as pv

import pvrbf

SPAN, AXIS, INCIDENCE = 3.0, 0.4, np.radians(4)
BENDING, TORSION = 4.0, 2.0


def skin(around: int, along: int) -> Any:
    """A wing of chord 1, open at root and tip, with its chord along x and its span along y."""
    turn, y = np.meshgrid(np.linspace(0, 2 * np.pi, around), np.linspace(0, SPAN, along), indexing="ij")
    x = (1 - np.cos(turn)) / 2
    grid = pv.StructuredGrid(x, y, 0.005 * np.sin(turn) + 0.2 * x * (1 - x))
    grid["side"] = np.sin(turn).ravel("F")
    return grid.extract_surface(algorithm=None, pass_pointid=False, pass_cellid=False).clean(tolerance=1e-9)


def pressure(air: Any, moves: Any) -> Any:
    """Suction above and pressure below, in proportion to each section's incidence."""
    x, y, _ = air.points.T
    section = np.unique(y.round(9), return_inverse=True)[1]
    arm = x - (np.bincount(section, x) / np.bincount(section))[section]
    twist = -np.bincount(section, arm * moves[:, 2]) / np.bincount(section, arm**2)
    loading = 6 * (INCIDENCE + twist[section]) * np.sqrt(1 - (y / SPAN) ** 2 / 1.1)
    return -loading * air["side"] * (1.2 - x)


def deflection(structure: Any, loads: Any) -> Any:
    """Of a cantilever, by its influence functions."""
    stations, section = np.unique(structure.points[:, 1].round(9), return_inverse=True)
    near, far = np.minimum.outer(stations, stations), np.maximum.outer(stations, stations)
    arm = AXIS - structure.points[:, 0]
    heave = near**2 * (3 * far - near) / (6 * BENDING) @ np.bincount(section, loads[:, 2])
    twist = near / TORSION @ np.bincount(section, arm * loads[:, 2])
    return np.outer(heave[section] + arm * twist[section], [0, 0, 1])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()

    air, structure = skin(121, 61), skin(26, 19)
    faces = air.compute_normals(point_normals=False).compute_cell_sizes()
    areas = np.zeros((air.n_points, 3))
    np.add.at(areas, air.regular_faces, (faces["Normals"] * faces["Area"][:, None] / 4)[:, None])
    areas *= np.sign(areas[:, 2] @ air["side"])

    to_structure = pvrbf.Transfer(air, structure, local=True, conserve=True)
    to_air = pvrbf.Transfer(structure, air, local=True)
    moves, changes = np.zeros((air.n_points, 3)), [np.inf]
    while changes[-1] > 1e-10:
        forces = -pressure(air, moves)[:, None] * areas
        loads = to_structure(forces)
        bent = deflection(structure, loads)
        before, moves = moves, to_air(bent)
        changes.append(np.abs(moves - before).max())
    print(f"{len(changes) - 1} steps; the tip rises by {moves[:, 2].max():.4f}")
    print(f"lift {forces[:, 2].sum():.12f} in the air, {loads[:, 2].sum():.12f} on the structure")
    print(f"work {np.vdot(forces, moves):.12f} in the air, {np.vdot(loads, bent):.12f} on the structure")

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(15, 4.4), layout="constrained")
    left.imshow(picture(air, structure, moves, bent))
    left.set(
        title="Pressure on the bent wing, and the structure's mesh", xticks=[], yticks=[], frame_on=False
    )
    compare(middle, air, structure, pressure(structure, bent), pressure(air, moves))
    right.semilogy(np.arange(1, len(changes)), changes[1:], "o-")
    right.set(title="The loop converges", xlabel="step", ylabel="largest change of displacement")
    arguments.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.output / "coupling.png", dpi=90)
    plt.close(figure)


def picture(air: Any, structure: Any, moves: Any, bent: Any) -> Any:
    plotter = pv.Plotter(off_screen=True, window_size=[700, 560])
    plotter.add_mesh(structure, color="lightgrey")
    shown, wires = air.copy(), structure.copy()
    shown.points, wires.points = air.points + moves, structure.points + bent + [0, 0, 0.003]
    plotter.add_mesh(shown, scalars=pressure(air, moves), cmap="Blues_r", show_scalar_bar=False)
    plotter.add_mesh(wires, style="wireframe", color="black", opacity=0.4)
    plotter.camera_position = [(5.0, -1.2, 3.2), (0.5, 1.4, 0.3), (0, 0, 1)]
    return plotter.screenshot(return_img=True)


def compare(axes: Any, air: Any, structure: Any, coarse: Any, truth: Any) -> None:
    """A pressure that is known on the coarse mesh, carried to a section of the fine one."""
    section = np.flatnonzero(np.isclose(air.points[:, 1], SPAN / 2))
    section = section[np.argsort(np.arctan2(air["side"][section], 1 - 2 * air.points[section, 0]))]
    x = air.points[section, 0]
    axes.plot(x, truth[section], color="lightgrey", lw=6, label="true")
    with catch_warnings(action="ignore", category=pvrbf.AccuracyWarning):  # it says what the picture shows
        for label, local in (("global fit", False), ("local=True", True)):
            axes.plot(
                x, pvrbf.Transfer(structure, air, local=local, matrix=False)(coarse)[section], label=label
            )
    axes.set(title="Pressure at mid-span, from the coarse mesh", xlabel="x / chord", ylabel="pressure")
    axes.invert_yaxis()
    axes.legend()


if __name__ == "__main__":
    main()
