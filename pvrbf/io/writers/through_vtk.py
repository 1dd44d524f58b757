"""Grids, meshes and surfaces in the formats that VTK writes."""

from pathlib import Path
from typing import Any

import numpy as np

from pvrbf.io.sources import as_dataset
from pvrbf.io.writers.grids import axes_if_grid, even_step
from pvrbf.runtime.errors import warn

_ERRORS = ("_std", "_power", "_quantile", "_exceedance", "_realization")


def write_vtk(result: Any, path: Path) -> None:
    in_vtk_form(as_dataset(result, coords=axes_if_grid(result)), path.suffix).save(path)


def write_shape(surface: Any, path: Path) -> None:
    if lost := [name for name in surface.array_names if name.endswith(_ERRORS)]:
        warn(f"a {path.suffix} file does not keep {', '.join(lost)}: write .vtp for that.")
    rounding = float(np.spacing(np.float32(np.abs(surface.bounds).max())))
    if path.suffix != ".obj" and rounding > 1e-5 * surface.length:
        warn(f"a {path.suffix} file rounds these coordinates to steps of {rounding:.2g}: write .vtp or .obj.")
    surface.save(path)


def in_vtk_form(dataset: Any, suffix: str) -> Any:
    """The dataset as the type that a VTK suffix stands for, if it can be that without loss."""
    import pyvista as pv

    from pvrbf.io.cells import unstructured
    from pvrbf.io.meshes import merged

    if suffix == ".vtm":
        return dataset if isinstance(dataset, pv.MultiBlock) else pv.MultiBlock([dataset])
    dataset = merged(dataset) if isinstance(dataset, pv.MultiBlock) else dataset
    if suffix == ".vtu":
        return unstructured(dataset)
    # The legacy format has no direction matrix.
    turned = isinstance(dataset, pv.ImageData) and not np.array_equal(dataset.direction_matrix, np.eye(3))
    if (suffix == ".vts" and isinstance(dataset, pv.Grid)) or (suffix == ".vtk" and turned):
        return dataset.cast_to_structured_grid()
    if suffix == ".vtr" and isinstance(dataset, pv.ImageData):
        return dataset.cast_to_rectilinear_grid()
    if suffix == ".vti" and isinstance(dataset, pv.RectilinearGrid):
        ticks = (dataset.x, dataset.y, dataset.z)
        steps = np.array([even_step(axis) for axis in ticks])
        image = pv.ImageData(
            dimensions=dataset.dimensions, spacing=abs(steps).tolist(), origin=[t[0] for t in ticks]
        )
        image.direction_matrix = np.diag(np.sign(steps))
        image.copy_attributes(dataset)
        return image
    types = {".vti": pv.ImageData, ".vtr": pv.RectilinearGrid, ".vts": pv.StructuredGrid, ".vtp": pv.PolyData}
    if not isinstance(dataset, types.get(suffix, pv.DataSet)):
        raise ValueError(f"a {suffix} file cannot hold {type(dataset).__name__}: write .vtu or .vtk instead.")
    return dataset
