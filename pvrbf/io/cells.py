"""A mesh's cells as VTK understands them: which of them count, and which must follow the axes."""

from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkAMRUtilities
from vtkmodules.vtkCommonDataModel import vtkDataSetAttributes as Flags

from pvrbf.runtime.arrays import Bools

GHOSTS = Flags.GhostArrayName()
#: The other flags, such as EXTERIORCELL, only describe a cell.
_NOT_OWN = {
    "point": Flags.DUPLICATEPOINT | Flags.HIDDENPOINT,
    "cell": Flags.DUPLICATECELL | Flags.REFINEDCELL | Flags.HIDDENCELL,
}
_PIXEL, _VOXEL = pv.CellType.PIXEL, pv.CellType.VOXEL


def ghost_flags(dataset: pv.DataSet, association: str) -> NDArray[np.uint8]:
    """Of each point or cell. In a structured grid, a hidden point hides the cells around it."""
    arrays = dataset.point_data if association == "point" else dataset.cell_data
    count = dataset.n_points if association == "point" else dataset.n_cells
    flags = np.array(arrays[GHOSTS], np.uint8) if GHOSTS in arrays else np.zeros(count, np.uint8)
    if association == "cell" and isinstance(dataset, pv.Grid | pv.StructuredGrid) and count:
        hidden = ghost_flags(dataset, "point").reshape(dataset.dimensions[::-1]) & Flags.HIDDENPOINT > 0
        for axis in np.flatnonzero(np.array(hidden.shape) > 1):
            hidden = np.delete(hidden, 0, axis) | np.delete(hidden, -1, axis)
        flags[hidden.ravel()] |= np.uint8(Flags.HIDDENCELL)
    return flags


def is_own(dataset: pv.DataSet, association: str) -> Bools:
    """False for the points or cells that are blanked, or are copies of another block's."""
    return ghost_flags(dataset, association) & _NOT_OWN[association] == 0


def as_blocks(data: Any) -> Any:
    """Any of VTK's composite data as a MultiBlock, and a plain dataset as PyVista's."""
    if data is not None and data.IsA("vtkUniformGrid"):
        image = pv.ImageData()
        image.ShallowCopy(data)
        return image
    if data is None or not data.IsA("vtkCompositeDataSet") or _holds_only_blocks(data):
        return pv.wrap(data)
    if data.IsA("vtkOverlappingAMR"):
        vtkAMRUtilities.BlankCells(data)  # those that a finer level covers
    blocks, walk = pv.MultiBlock(), data.NewIterator()
    walk.InitTraversal()
    while not walk.IsDoneWithTraversal():
        blocks.append(as_blocks(walk.GetCurrentDataObject()))
        walk.GoToNextItem()
    return blocks


def _holds_only_blocks(blocks: Any) -> bool:
    if not blocks.IsA("vtkMultiBlockDataSet"):
        return False
    parts = [part for part in map(blocks.GetBlock, range(blocks.GetNumberOfBlocks())) if part is not None]
    return all(_holds_only_blocks(part) for part in parts if part.IsA("vtkCompositeDataSet"))


def unstructured(dataset: pv.DataSet) -> pv.UnstructuredGrid:
    """The same cells as an unstructured grid, in which VTK takes pixels and voxels to follow the axes."""
    grid = dataset.cast_to_unstructured_grid()
    for kind, corners in ((_PIXEL, (1, 2)), (_VOXEL, (1, 2, 4))):
        edges = _edges(grid, np.flatnonzero(grid.celltypes == kind), corners)
        upright = (edges > 0) & np.eye(3, dtype=bool) if kind == _VOXEL else edges > 0
        if np.count_nonzero(edges) != np.count_nonzero(upright) or np.any(
            np.count_nonzero(edges, axis=2) > 1
        ):
            return _without_boxes(grid.copy())
    return grid


def movable(dataset: pv.DataSet) -> pv.DataSet:
    """A copy whose points can be put anywhere."""
    if isinstance(dataset, pv.Grid):
        grid = dataset.cast_to_structured_grid().copy()
        grid.copy_meta_from(dataset, deep=True)
        return grid
    return _without_boxes(dataset.copy()) if isinstance(dataset, pv.UnstructuredGrid) else dataset.copy()


def _edges(grid: pv.UnstructuredGrid, cells: NDArray[Any], corners: tuple[int, ...]) -> NDArray[Any]:
    """(cells, corners, 3) from each cell's first point to some others."""
    if not len(cells):
        return np.zeros((0, len(corners), 3))
    nodes = grid.cell_connectivity[grid.cell_offsets[cells, None] + [0, *corners]]
    points = np.asarray(grid.points)
    return points[nodes[:, 1:]] - points[nodes[:, :1]]


def _without_boxes(grid: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """Turn pixels into quads and voxels into hexahedra. Doing it in place keeps any polyhedra's faces."""
    pixels, voxels = (np.flatnonzero(grid.celltypes == kind) for kind in (_PIXEL, _VOXEL))
    if not len(pixels) + len(voxels):
        return grid
    mirrored = np.linalg.det(np.nan_to_num(_edges(grid, voxels, (1, 2, 4)))) < 0
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    starts = np.array(grid.cell_offsets, np.int64)[:, None]
    # These list the corners of a face in a ring, and the lower face first.
    for cells, order in (
        (pixels, [0, 1, 3, 2]),
        (voxels[~mirrored], [0, 1, 3, 2, 4, 5, 7, 6]),
        (voxels[mirrored], [4, 5, 7, 6, 0, 1, 3, 2]),
    ):
        nodes[starts[cells] + np.arange(len(order))] = nodes[starts[cells] + order]
    types = np.array(grid.celltypes)
    types[pixels], types[voxels] = pv.CellType.QUAD, pv.CellType.HEXAHEDRON
    grid.SetPolyhedralCells(
        pv.convert_array(types, deep=True),
        grid.GetCells(),
        grid.GetPolyhedronFaceLocations(),
        grid.GetPolyhedronFaces(),
    )
    return grid
