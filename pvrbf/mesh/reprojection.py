"""A target that carries another coordinate reference system than the source."""

import numpy as np
import pyvista as pv

from pvrbf.io.meshes import attach, blocks_of, cell_centres, moved_to, reference_of
from pvrbf.io.records import Samples
from pvrbf.io.reference import Reference
from pvrbf.mesh.sites import Mesh, cell_dimension, cloud_of
from pvrbf.runtime.arrays import Floats


def as_the_source_sees(target: Mesh, found: Samples, sizes: bool) -> Mesh:
    """A stand-in with the target's sites and arrays in the source's reference, or the target itself.

    With `sizes` it keeps its cells. Otherwise cell centres are moved as points, which also holds for
    a cell on a pole or across the date line.
    """
    reference, blocks = Reference(found.crs, found.geographic), blocks_of(target)
    placed = reference.known and len(found.axes) > 1
    if not (placed and any(reference_of(block).differs_from(reference) for block in blocks)):
        return target
    of_cells = found.association == "cell"
    moved = [moved_to(reference, _centres(block) if of_cells and not sizes else block) for block in blocks]
    for block, original in zip(moved, blocks, strict=True):
        if reference.geographic and block.n_points and reference_of(original).differs_from(reference):
            block.points = _unwrapped(np.array(block.points), found.points[:, 0])
            if of_cells and sizes and np.nanmax(block.points[:, 0]) - np.nanmin(block.points[:, 0]) > 270:
                raise ValueError(
                    "the target reaches around the globe, so its cells have no size in the source's "
                    "longitudes and latitudes: give conserve=True two meshes in one CRS."
                )
    return pv.MultiBlock(moved)


def _centres(block: pv.DataSet) -> pv.DataSet:
    if not cell_dimension(block):
        return block
    cloud = cloud_of(cell_centres(block))
    for name in block.cell_data:
        attach(cloud.point_data, name, np.asarray(block.cell_data[name]))
    cloud.GetFieldData().ShallowCopy(block.GetFieldData())
    return cloud


def _unwrapped(points: Floats, longitudes: Floats) -> Floats:
    """The points with longitudes that run on across the date line, in the turn that the source uses."""
    middle = np.angle(np.nansum(np.exp(1j * np.radians(points[:, 0]))), deg=True)
    middle += 360 * np.round((np.nanmean(longitudes) - middle) / 360)
    points[:, 0] -= 360 * np.round((points[:, 0] - middle) / 360)
    return points
