"""Carry a field from one mesh to another, beside PyVista's `interpolate` and `sample`.

    python examples/transfer.py                      a bent duct that it makes
    python examples/transfer.py MESH                 from a coarser copy of MESH back to it, with true errors
    python examples/transfer.py SOURCE TARGET        from one file to another

MESH is a structured grid, or has quadratic cells.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

import pvrbf


def bent_duct() -> pv.StructuredGrid:
    radius, angle, z = np.meshgrid(
        np.linspace(1, 2, 15), np.linspace(0, np.pi, 45), np.linspace(0, 0.6, 9), indexing="ij"
    )
    duct = pv.StructuredGrid(radius * np.cos(angle), radius * np.sin(angle), z)
    x, y, z = duct.points.T
    duct["temperature"] = 300 + 40 * np.sin(2.5 * x + z) * np.cos(2 * y)
    return duct


def coarsened(mesh: Any) -> Any:
    """Every other plane of a structured grid and its last, or the corners of quadratic cells."""
    if isinstance(mesh, pv.UnstructuredGrid):
        # The copy's cells are linear, but still list the nodes between their corners.
        kinds, nodes = mesh.linear_copy().celltypes, np.split(mesh.cell_connectivity, mesh.cell_offsets[1:-1])
        counts = [pv.CellType(kind).n_points for kind in kinds]
        listing = np.concatenate([[count, *own[:count]] for count, own in zip(counts, nodes, strict=True)])
        coarse = pv.UnstructuredGrid(listing, kinds, mesh.points)
        coarse.point_data.update(mesh.point_data)
        return coarse.remove_unused_points()
    kept = [np.unique(np.r_[0:size:2, size - 1]) for size in mesh.dimensions]
    rows = np.arange(mesh.n_points).reshape(mesh.dimensions, order="F")[np.ix_(*kept)].ravel("F")
    coarse = pv.StructuredGrid()
    coarse.points, coarse.dimensions = mesh.points[rows], [len(planes) for planes in kept]
    coarse.point_data.update({name: values[rows] for name, values in mesh.point_data.items()})
    return coarse


def three_ways(source: Any, target: Any, name: str, kernel: str) -> dict[str, Any]:
    bare = target.copy()
    bare.clear_data()
    transfer = pvrbf.Transfer(source, bare, kernel=kernel, follow_cells=True, matrix=False)
    sampled = bare.sample(source, snap_to_closest_point=True, tolerance=1e-9)  # or 0 outside the cells
    return {
        f"pvrbf, {kernel} kernel": transfer(source, name)[name],
        "PyVista interpolate": bare.interpolate(source, n_points=8)[name],
        "PyVista sample": sampled[name],
    }


def size(values: Any) -> Any:
    return np.linalg.norm(values.reshape(len(values), -1), axis=1)


def draw(plotter: pv.Plotter, mesh: Any, values: Any, title: str, bar: str, **style: Any) -> None:
    """A flat or bent body from above; a section of one that is about as high as it is wide."""
    shown = mesh.copy()
    shown.clear_data()
    shown[bar] = values
    if mesh.bounds_size[2] > 0.4 * min(mesh.bounds_size[:2]):
        shown = shown.slice("y").rotate_x(-90)
    layout = {"fmt": "%.3g", "n_labels": 3, "position_x": 0.2, "position_y": 0.01}
    plotter.add_mesh(shown, scalars=bar, lighting=False, scalar_bar_args=layout, **style)
    plotter.add_text(title, font_size=10)
    plotter.view_xy()
    plotter.camera.tight(
        padding=0.05 if shown.bounds_size[1] < 0.52 * shown.bounds_size[0] else 0.7,
        adjust_render_window=False,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", nargs="?", type=Path)
    parser.add_argument("target", nargs="?", type=Path)
    parser.add_argument("--scalars", help="a point array; the source's first by default")
    parser.add_argument("--kernel", default="cubic", help="cubic suits smooth fields, and linear rough ones")
    parser.add_argument("--credit", default="", help="a line on where the data come from")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()

    given = pv.read(arguments.source) if arguments.source else bent_duct()
    name = arguments.scalars or given.point_data.keys()[0]
    source, target = (given, pv.read(arguments.target)) if arguments.target else (coarsened(given), given)
    results = three_ways(source, target, name, arguments.kernel)
    print(f"{name}: {source.n_points:,} to {target.n_points:,} points")

    rows = 1 if arguments.target else 2
    plotter = pv.Plotter(shape=(rows, 3), off_screen=True, window_size=[1500, 400 * rows], border=False)
    shown = {method: values if values.ndim == 1 else size(values) for method, values in results.items()}
    limits = np.percentile(next(iter(shown.values())), [0, 99])
    errors = (
        {} if arguments.target else {method: size(values - given[name]) for method, values in results.items()}
    )
    for column, (method, values) in enumerate(shown.items()):
        plotter.subplot(0, column)
        draw(plotter, target, values, method, name, clim=limits)
        if errors:
            shares = errors[method] / np.ptp(given[name], axis=0).max()
            summary = f"rms error {np.sqrt(np.mean(shares**2)):.1e} of the range"
            print(f"  {method}: {summary}, largest {shares.max():.1e}")
            plotter.subplot(1, column)
            style = {"cmap": "magma_r", "clim": [1e-5, 1e-1], "log_scale": True}
            draw(plotter, target, np.maximum(shares, 1e-5), summary, "error / range", **style)
    plotter.add_text(arguments.credit, position="lower_right", font_size=7)
    arguments.output.mkdir(parents=True, exist_ok=True)
    plotter.screenshot(arguments.output / "transfer.png")


if __name__ == "__main__":
    main()
