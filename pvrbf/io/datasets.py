"""Samples as a PyVista dataset."""

from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from pvrbf.io.limits import unfolded
from pvrbf.io.meshes import attach, remember
from pvrbf.io.records import Samples

_NORMALS = (("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z"))


def to_dataset(found: Samples) -> pv.DataSet:
    """A grid where the points came from one, a mesh where they had cells, and otherwise a cloud."""
    dataset = _structure(found)
    arrays: dict[str, NDArray[Any]] = {}
    for name, field in {**found.fields, **found.labels}.items():
        arrays |= unfolded(name, field)
    for name, values in _with_normals(arrays).items():
        flat = values.reshape(len(values), -1) if values.ndim > 2 else values
        if flat.dtype.kind in "iuf" or flat.ndim == 1:  # VTK's other arrays have one component
            attach(dataset.point_data, name, flat)
    if "Normals" in dataset.point_data and dataset.point_data["Normals"].shape[1:] == (3,):
        dataset.point_data.active_normals_name = "Normals"
    if scalars := [name for name in found.fields if name in dataset.point_data and name != "Normals"]:
        dataset.point_data.active_scalars_name = found.active or scalars[0]
    remember(dataset, found)
    return dataset


def _structure(found: Samples) -> pv.DataSet:
    xyz = found.xyz if found.points.dtype.kind == "f" else found.xyz.astype(float)
    if found.dataset is not None and found.rows is None and not isinstance(found.dataset, pv.Grid):
        mesh = found.dataset.copy()
        mesh.points = xyz
        return mesh
    if not (len(found.layout) in (2, 3) or len(found.layout) == len(found.axes)):
        return pv.PolyData(xyz)
    shape = (*found.layout.values(),)[::-1] + (1,) * (3 - len(found.layout))
    x, y, z = (axis.reshape(shape[::-1]) for axis in xyz.T)
    if (x == x[:1, :1]).all() and (y == y[:1, :, :1]).all() and (z == z[:, :1, :1]).all():
        return pv.RectilinearGrid(x[0, 0].copy(), y[0, :, 0].copy(), z[:, 0, 0].copy())
    grid = pv.StructuredGrid()
    grid.points, grid.dimensions = xyz, shape
    return grid


def _with_normals(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Three complete columns of a normal's components become one array, as in PyVista's own readers."""
    spelt = {name.casefold(): name for name, values in arrays.items() if values.dtype.kind in "iuf"}
    for parts in _NORMALS:
        if all(part in spelt and np.isfinite(arrays[spelt[part]]).all() for part in parts):
            normals = np.column_stack([arrays[spelt[part]] for part in parts]).astype(float)
            return {
                **{n: values for n, values in arrays.items() if n.casefold() not in parts},
                "Normals": normals,
            }
    return arrays
