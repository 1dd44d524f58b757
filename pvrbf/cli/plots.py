"""Pictures of a result beside its error, made without a display."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure
from matplotlib.image import imsave

from pvrbf.io.dates import as_text
from pvrbf.io.meshes import merged
from pvrbf.io.writers.grids import grid_axes
from pvrbf.runtime.files import written_whole

_MOST_FIELDS, _MOST_PIXELS = 4, 1200


def draw_grid(grid: Any, names: Sequence[str], path: str) -> None:
    """A row for each of the first fields: of a volume its middle level, and of a stack its first step."""
    axes = grid_axes(grid)
    names = names[:_MOST_FIELDS] or list(grid.data_vars)[:1]
    figure = Figure((11, 4.2 * len(names)), layout="compressed")
    for name, row in zip(names, figure.subplots(len(names), 2, squeeze=False), strict=True):
        for shown, panel, colours in zip((name, f"{name}_std"), row, ("viridis", "magma"), strict=True):
            if shown in grid and grid[shown].dtype.kind in "iuf":
                _panel(grid[shown], axes, panel, colours)
            else:
                panel.set_axis_off()
    with written_whole(path) as scratch:
        figure.savefig(scratch, format="png", dpi=110, bbox_inches="tight")


def _panel(array: Any, axes: Sequence[str], panel: Any, colours: str) -> None:
    flat = {dim for axis in axes[:2] for dim in array[axis].dims}
    cuts = {dim: size // 2 if dim in axes else 0 for dim, size in array.sizes.items() if dim not in flat}
    array = array.isel(cuts | {dim: slice(None, None, -(-array.sizes[dim] // _MOST_PIXELS)) for dim in flat})
    if len(axes) == 1:
        array.plot.line(ax=panel)
    else:
        style = {"cmap": colours, "center": False, "cbar_kwargs": {"label": array.attrs.get("units", "")}}
        array.plot.pcolormesh(x=axes[0], y=axes[1], ax=panel, **style)
        width, height = (float(np.ptp(array[axis].values)) for axis in axes[:2])
        panel.set_aspect("equal" if width < 10 * height < 100 * width else "auto")
        panel.locator_params(nbins=5)
    ticks = {dim: array[dim].values if dim in array.coords else np.array(cut) for dim, cut in cuts.items()}
    where = [f"{dim} = {_label(tick)}" for dim, tick in ticks.items()]
    panel.set_title(", ".join([str(array.name), *where]))


def _label(tick: Any) -> str:
    return str(as_text(tick, brief=True)) if tick.dtype.kind == "M" else np.array2string(tick, precision=4)


def draw_mesh(mesh: Any, names: Sequence[str], path: str) -> None:
    """The first field, or the bare surface, and its standard error."""
    with pv.vtk_verbosity("error"), written_whole(path) as scratch:  # VTK warns that there is no display
        imsave(scratch, _rendered(mesh, names), format="png")


def _rendered(mesh: Any, names: Sequence[str]) -> Any:
    mesh = merged(mesh) if isinstance(mesh, pv.MultiBlock) else mesh.copy()
    name = names[0] if names else mesh.active_scalars_name
    plotter = pv.Plotter(shape=(1, 2), off_screen=True, window_size=[1400, 650], border=False)
    for column, (shown, colours) in enumerate(((name, "viridis"), (f"{name}_std", "plasma"))):
        plotter.subplot(0, column)
        style: dict[str, Any] = {"color": "wheat"}
        if shown in mesh.array_names:
            bar = {"title": f"{shown}\n", "position_x": 0.15, "width": 0.7, "fmt": "%.3g"}
            style = {"scalars": shown, "cmap": colours, "scalar_bar_args": bar}
            if column and mesh[shown].ndim == 1 and (known := mesh[shown][np.isfinite(mesh[shown])]).size:
                style["clim"] = (0, np.quantile(known, 0.95) or 1)  # a few far nodes would hide the rest
        plotter.add_mesh(mesh, copy_mesh=True, point_size=7, **style)
    plotter.link_views()
    if mesh.bounds.z_min == mesh.bounds.z_max:
        plotter.view_xy()
    plotter.reset_camera()
    image = plotter.screenshot()
    plotter.close()
    return image
