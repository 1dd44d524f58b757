"""A mesh's cells as simplices: which nodes they join, and what shape they have."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyvista as pv
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components
from vtkmodules.vtkCommonDataModel import vtkDataSetAttributes as Flags

from pvrbf.io.cells import ghost_flags, unstructured
from pvrbf.io.meshes import without_arrays
from pvrbf.runtime.arrays import Bools, Floats, Ints, finite_rows
from pvrbf.runtime.threads import parallel, spans

# One such cell may run through a whole mesh, so only its pieces say which nodes are neighbours.
_CHAINS = (pv.CellType.POLY_LINE, pv.CellType.TRIANGLE_STRIP)
# Cells count as thicker by a share of their neighbours' thickness. That of a simplex is large, so that a
# sliver among round cells stretches nothing.
_THICKENING, _SIMPLEX_THICKENING = 0.5, 2.0


@dataclass(frozen=True, eq=False)
class Shapes:
    """Of each cell. Its thickness is its least extent within its own dimension."""

    lengths: Floats
    thicknesses: Floats
    #: (cells, 3, 3) linear maps that make the cells about round, and keep their lengths.
    metrics: Floats


@dataclass(frozen=True, eq=False)
class Cells:
    #: (n, 3), with zeros for those that are not finite. No cell uses these.
    nodes: Floats
    #: (s, 4) segments, triangles and tetrahedra, padded with -1, and the cell (s,) of each, in rising order.
    simplices: Ints
    owners: Ints
    count: int

    @classmethod
    def of(cls, mesh: pv.DataSet, nodes: Floats, split_chains: bool) -> "Cells":
        """With `nodes` in place of the mesh's points. Cells keep their numbers unless chains are split."""
        grid = unstructured(without_arrays(mesh))
        grid.cell_data["owner"] = np.arange(grid.n_cells)
        cut = grid.triangulate()
        owners, sizes = np.asarray(cut.cell_data["owner"]), np.diff(cut.cell_offsets)
        simplices = np.full((len(sizes), 4), -1, np.int32)
        simplices[np.arange(4) < sizes[:, None]] = cut.cell_connectivity
        placed = finite_rows(nodes)
        kept = (sizes > 1) & np.r_[placed, True][simplices].all(axis=1)
        kept &= (ghost_flags(mesh, "cell") & Flags.HIDDENCELL)[owners] == 0
        for size in (3, 2):  # faces and edges that only mark the boundary of other cells
            if (sizes == size).any():
                covered = np.isin(np.arange(len(nodes) + 1), simplices[kept & (sizes > size)])
                kept &= (sizes != size) | ~covered[simplices[:, :size]].all(axis=1)
        order = np.flatnonzero(kept)[np.argsort(owners[kept], kind="stable")]
        simplices, owners, count = simplices[order], owners[order], grid.n_cells
        if split_chains and (chained := np.isin(grid.celltypes, _CHAINS)[owners]).any():
            owners = np.cumsum(chained | (np.diff(owners, prepend=-1) > 0)) - 1
            count = int(owners[-1]) + 1
        return cls(np.where(placed[:, None], nodes, 0.0), simplices, owners, count)

    def welded(self, same: Ints) -> "Cells":
        """With node same[i] in place of node i."""
        if (same == np.arange(len(same))).all():
            return self
        return replace(self, simplices=np.r_[same, -1].astype(np.int32)[self.simplices])

    @cached_property
    def starts(self) -> Ints:
        """Cell c is made of simplices[starts[c] : starts[c + 1]]."""
        return np.searchsorted(self.owners, np.arange(self.count + 1))

    @cached_property
    def present(self) -> Bools:
        return np.diff(self.starts) > 0

    @cached_property
    def dimensions(self) -> Ints:
        dimensions = np.zeros(self.count, int)
        dimensions[self.present] = (self.simplices[self.starts[:-1][self.present]] >= 0).sum(axis=1) - 1
        return dimensions

    @cached_property
    def incidence(self) -> csr_array:
        """(cells, nodes), True where a cell has a node."""
        corners = np.where(self.simplices < 0, self.simplices[:, :1], self.simplices).ravel()
        entries = np.ones(len(corners), bool), corners, 4 * self.starts
        incidence = csr_array(entries, (self.count, len(self.nodes)))
        incidence.sum_duplicates()
        return incidence

    @cached_property
    def around(self) -> csr_array:
        """Its transpose."""
        return self.incidence.T.tocsr()

    @cached_property
    def bodies(self) -> tuple[Ints, Ints]:
        """The connected piece that each cell, and each node, belongs to."""
        nothing = csr_array((len(self.nodes), self.count), dtype=bool)
        labels = connected_components(block_array([[None, self.incidence], [nothing, None]]), False)[1]
        return labels[: self.count], labels[self.count :]

    def cell_means(self, at_nodes: Floats) -> Floats:
        return _means(self.incidence, at_nodes)

    def node_means(self, at_cells: Floats) -> Floats:
        return _means(self.around, at_cells)

    @cached_property
    def centres(self) -> Floats:
        return self.cell_means(self.nodes)

    @cached_property
    def shapes(self) -> Shapes:
        squares, axes = np.zeros((self.count, 3)), np.zeros((self.count, 3, 3))
        incidence, centres = self.incidence, self.centres

        def measure(cells: Ints) -> None:
            rows = incidence[cells]
            counts = np.diff(rows.indptr)
            offsets = self.nodes[rows.indices] - np.repeat(centres[cells], counts, axis=0)
            moments = np.add.reduceat(offsets[:, :, None] * offsets[:, None], rows.indptr[:-1])
            squares[cells], axes[cells] = np.linalg.eigh(4 * moments / counts[:, None, None])

        present = np.flatnonzero(self.present)
        parallel(measure, [present[span] for span in spans(len(present), 20_000)])
        squares = np.maximum(squares, 1e-16 * squares[:, 2:])
        thicknesses = np.sqrt(squares[np.arange(self.count), 3 - np.maximum(self.dimensions, 1)])
        nearby = self.cell_means(self.node_means(thicknesses))
        added = np.where(np.diff(self.starts) == 1, _SIMPLEX_THICKENING, _THICKENING) * nearby
        widened = squares + added[:, None] ** 2
        widened[~widened.all(axis=1)] = 1
        axes[~self.present] = np.eye(3)
        metrics = np.sqrt(widened[:, 2:] / widened)[:, :, None] * axes.mT
        return Shapes(np.sqrt(squares[:, 2]), thicknesses, np.ascontiguousarray(metrics))


def _means(rows: csr_array, values: Floats) -> Floats:
    return ((rows @ values).T / np.maximum(np.diff(rows.indptr), 1)).T
