"""What the writers need to know of an xarray grid."""

from typing import Any

import numpy as np

from pvrbf.io.xarrays import xarray_axes


def grid_axes(grid: Any) -> tuple[str, ...]:
    """A result's spatial coordinates. They bear the user's names, so their CF marks go first."""
    marked = {
        coordinate.attrs.get("axis"): str(name) for name, coordinate in grid.coords.items() if coordinate.dims
    }
    return (
        tuple(marked[axis] for axis in "XYZ" if axis in marked) if "X" in marked else xarray_axes(grid, None)
    )


def axes_if_grid(result: Any) -> tuple[str, ...] | None:
    return grid_axes(result) if hasattr(result, "data_vars") else None


def in_real_parts(grid: Any) -> Any:
    """For formats without complex numbers, <name>_real and <name>_imag in place of a complex variable."""
    parts: dict[str, Any] = {}
    for name, array in grid.data_vars.items():
        if array.dtype.kind == "c":
            parts |= {f"{name}_real": array.real, f"{name}_imag": array.imag}
        else:
            parts[name] = array
    return grid.drop_vars(list(grid.data_vars)).assign(parts)


def even_step(ticks: Any) -> float:
    step = float(ticks[-1] - ticks[0]) / (len(ticks) - 1) if ticks.ndim == 1 and len(ticks) > 1 else 1.0
    if ticks.ndim != 1 or not np.allclose(np.diff(ticks), step, rtol=1e-3, atol=0):
        raise ValueError("this format needs evenly spaced nodes: write .nc or .vts instead.")
    return step
