"""A mesh or a MultiBlock as one list of points or cells, and the way back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyvista as pv
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pvrbf.io.axes import Coords
from pvrbf.io.cells import is_own
from pvrbf.io.meshes import attach, blocks_of, cell_centres, without_arrays
from pvrbf.io.sources import as_dataset
from pvrbf.model.observed.arrays import as_points
from pvrbf.runtime.arrays import Bools, Ints
from pvrbf.runtime.errors import suggest

Association = Literal["point", "cell"]
Mesh = pv.DataSet | pv.MultiBlock


def mesh_of(given: Any, coords: Coords = None) -> Mesh:
    """From an array of points, or from anything that can be a source."""
    return (
        cloud_of(given) if isinstance(given, np.ndarray | list | tuple) else as_dataset(given, coords=coords)
    )


def cloud_of(given: Any, name: str = "points") -> pv.PolyData:
    """From points (n, d) with up to three coordinates, in their own precision."""
    points = as_points(given, name)
    if points.shape[1] > 3:
        raise ValueError(f"{name} of a mesh have up to 3 coordinates, not {points.shape[1]}.")
    cloud = pv.PolyData()
    kind = np.float32 if np.asarray(given).dtype == np.float32 else float
    cloud.points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).astype(kind)
    return cloud


def cell_dimension(block: pv.DataSet) -> int:
    """0 for a bare cloud."""
    return block.max_cell_dimensionality if block.n_cells else 0


def incidence(block: pv.DataSet) -> csr_array:
    """(cells, points), with 1 where a cell has a point."""
    grid = without_arrays(block).cast_to_unstructured_grid()
    nodes = np.array(grid.cell_connectivity)
    return csr_array((np.ones(len(nodes)), nodes, np.array(grid.cell_offsets)), (grid.n_cells, grid.n_points))


@dataclass(frozen=True, eq=False)
class Sites:
    """Where point data or cell data live, block after block. A bare cloud holds both at its points."""

    mesh: Mesh
    association: Association

    def homes(self) -> Iterator[tuple[pv.DataSet, Association]]:
        for block in blocks_of(self.mesh):
            yield block, "cell" if self.association == "cell" and cell_dimension(block) else "point"

    def tables(self) -> Iterator[tuple[pv.DataSetAttributes, int]]:
        """Each block's arrays, and their length."""
        for block, home in self.homes():
            yield (block.cell_data, block.n_cells) if home == "cell" else (block.point_data, block.n_points)

    def points(self) -> NDArray[Any]:
        """(m, 3), as precise as they are stored."""
        parts = [
            cell_centres(block) if home == "cell" else np.asarray(block.points)
            for block, home in self.homes()
            if block.n_points
        ]
        return np.concatenate(parts) if parts else np.zeros((0, 3))

    def column(self, name: str) -> NDArray[Any]:
        """An array that every block holds, or a coordinate."""
        tables = [arrays for arrays, count in self.tables() if count]
        if not (lacking := [arrays for arrays in tables if name not in arrays]):
            return np.concatenate([np.asarray(arrays[name]) for arrays in tables] or [np.zeros(0)])
        if name in ("x", "y", "z"):
            return self.points()[:, "xyz".index(name)]
        raise ValueError(
            f"the target has no {self.association} array {name!r}, and a drift must be known on both meshes. "
            f"{suggest(name, lacking[0].keys())}"
        )

    def owned(self) -> Bools:
        """False for ghosts and blanked sites, which count in no total."""
        return np.concatenate([np.zeros(0, bool), *(is_own(block, home) for block, home in self.homes())])

    def split(self, arrays: Mapping[str, NDArray[Any]]) -> Iterator[dict[str, NDArray[Any]]]:
        start = 0
        for _, count in self.tables():
            yield {name: values[start : start + count] for name, values in arrays.items()}
            start += count


def store(arrays: pv.DataSetAttributes, name: str, values: NDArray[Any]) -> None:
    """Attach values of any shape and type in a form that VTK holds."""
    if values.ndim > 2 or not len(values):  # PyVista takes empty arrays only without components
        values = values.reshape((len(values), -1) if len(values) else 0)
    attach(arrays, name, values if values.dtype.kind in "biufcSU" else values.astype(str))


def scattered(part: NDArray[Any], rows: Ints, count: int, fill: float) -> NDArray[Any]:
    """`count` rows, of which `rows`, in rising order, are `part`."""
    if len(rows) == count:
        return part
    whole = np.full((count, *part.shape[1:]), fill, part.dtype)
    whole[rows] = part
    return whole
