"""Boundary layers, where the cells know what the points alone do not.

A profile that is much thinner than the cells are long is sampled only along columns of nodes. A radial
kernel lets it fade between the columns, and no one anisotropy suits both the layer and the flow outside.
The cells' own shape functions carry it along the wall, however that curves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray
from scipy.sparse import block_array, csr_array
from scipy.spatial import KDTree

from pvrbf.io.cells import unstructured
from pvrbf.io.meshes import without_arrays
from pvrbf.io.records import Samples
from pvrbf.mesh.sites import cell_dimension
from pvrbf.model.fields.columns import Estimate
from pvrbf.runtime.arrays import Bools, Floats, Ints, finite_rows
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.threads import parallel, spans, worker_count

# A layer starts at cells of the first aspect ratio, and goes on for as long as they have the second.
_THIN, _STRETCHED = 15, 3
# Two meshes of a curved wall may be this share of a cell's length apart.
_GAP = 0.05
# The share of a field's range by which kernel and cells may disagree without a warning.
_DOUBT = 0.1
_MOST_NODES = 27


@dataclass(frozen=True, eq=False)
class ThinCells:
    """The targets `rows` that lie in thin cells, and their values: (weights + offsets @ slopes) @ values."""

    rows: Ints
    weights: csr_array
    #: (rows, 3) from where the weights interpolate to the target, and (3, n) the least-squares gradient.
    #: They keep linear fields exact for cell data, and for targets just outside the mesh.
    offsets: Floats
    slopes: Floats

    @classmethod
    def around(cls, found: Samples, targets: Floats) -> "ThinCells | None":
        if found.dataset is None or found.points.shape[1] != 3 or cell_dimension(found.dataset) < 2:
            return None
        grid = unstructured(without_arrays(found.dataset))
        lengths, thicknesses = _shapes(grid, cell_dimension(found.dataset))
        thin = lengths > _THIN * thicknesses
        rows = np.flatnonzero(finite_rows(targets))
        if not thin.any() or not len(rows):
            return None
        nodes = grid.cell_connectivity
        incidence = csr_array((np.ones(len(nodes)), nodes, grid.cell_offsets), (grid.n_cells, grid.n_points))
        thin = _grown(thin, lengths > _STRETCHED * thicknesses, incidence)
        touched = incidence.T @ thin > 0
        tree = KDTree(grid.points[touched], balanced_tree=False)
        rows = rows[tree.query(targets[rows], workers=worker_count())[0] <= lengths[thin].max()]
        if not len(rows):
            return None
        # With the neighbouring cells there, a target in one of those is not taken for one outside the mesh.
        cells, weights = _located(
            grid, np.flatnonzero((incidence @ touched > 0) & (lengths > 0)), targets[rows]
        )
        gaps = np.linalg.norm(weights @ np.asarray(grid.points, float) - targets[rows], axis=1)
        inside = thin[cells] & (gaps <= _GAP * lengths[cells])
        if found.association == "cell":
            weights = weights @ (incidence / np.maximum(incidence.sum(axis=0), 1)).T.tocsr()
        if found.rows is not None:
            weights = weights[:, found.rows]
        inside &= np.abs(weights.sum(axis=1) - 1) < 1e-9
        if not inside.any():
            return None
        usable = finite_rows(found.points)
        centre = found.points[usable].mean(axis=0, dtype=float)
        centred = np.where(usable[:, None], found.points - centre, 0)
        rows, weights = rows[inside], weights[np.flatnonzero(inside)]
        return cls(rows, weights, targets[rows] - centre - weights @ centred, np.linalg.pinv(centred, 1e-6))

    def product(self, values: NDArray[Any]) -> NDArray[Any]:
        """(rows, ...) from (n, ...); NaN in cells with a gap."""
        table = np.ma.filled(values.reshape(len(values), -1) + 0.0, np.nan)
        finite = np.isfinite(table)
        complete = np.where(finite.all(axis=0), table, 0)
        near = self.weights @ np.where(finite, table, np.nan)
        result = near + self.offsets @ (self.slopes @ (complete - complete[0]))
        return result.reshape(len(self.rows), *values.shape[1:])

    def correct(self, name: str, given: NDArray[Any], estimate: Estimate) -> None:
        """Take the thin cells' own values, of which the kernel's errors say nothing."""
        meaning, fitted = estimate.meaning, estimate.values[self.rows]
        if meaning.is_linear:
            own = self.product(given)
        else:  # cells know no spread, and these meanings no places
            nowhere, table = np.zeros((0, 3)), np.ma.filled(given.reshape(len(given), -1) + 0.0, np.nan)
            columns = self.product(meaning.columns(table, nowhere))
            own = meaning.values(columns, 0 * columns, nowhere).reshape(fitted.shape)
        estimate.values[self.rows] = np.where(np.isfinite(own) & np.isfinite(fitted), own, fitted)
        for array in (estimate.power, estimate.std):
            if array is not None:
                array[self.rows] = np.nan

    def transposed(self, loads: Floats, served: Bools) -> Floats:
        own, loads[self.rows] = loads[self.rows], 0
        return self.weights.T @ own + self.slopes.T @ (self.offsets.T @ own)

    def check(self, name: str, values: NDArray[Any], interpolated: NDArray[Any]) -> bool:
        """Warn if a field's interpolant (m, ...) is far from what the cells make of its values (n, ...)."""
        known = values[finite_rows(values)].astype(interpolated.dtype)
        spread = 2 * np.abs(known - known.mean(axis=0)).max() if len(known) else 0
        difference = np.nan_to_num(np.abs(self.product(values) - interpolated[self.rows])).max()
        if far := bool(spread and difference > _DOUBT * spread + 1e-9 * np.abs(known).max()):
            warn(
                f"{name!r} varies across cells that are far longer than thick, as in a boundary layer. "
                f"There the interpolant is up to {difference:.3g} from the cells' own values. "
                "Use follow_cells=True to take those, or local=True.",
                AccuracyWarning,
            )
        return far


def _shapes(grid: pv.UnstructuredGrid, dimension: int) -> tuple[Floats, Floats]:
    """Each cell's length and thickness; 0 for those that cannot be searched."""
    points, offsets, nodes = np.asarray(grid.points, float), grid.cell_offsets, grid.cell_connectivity
    kinds = [kind for kind in map(pv.CellType, np.unique(grid.celltypes)) if kind.dimension == dimension]
    fit = np.isin(grid.celltypes, [kind for kind in kinds if kind != pv.CellType.POLYHEDRON])
    counts, squares = np.diff(offsets), np.zeros((grid.n_cells, 3))

    def measure(cells: Ints) -> None:
        corners = points[nodes[offsets[cells, None] + np.arange(counts[cells[0]])]]
        corners = np.nan_to_num(corners - corners.mean(axis=1, keepdims=True), posinf=0, neginf=0)
        squares[cells] = np.linalg.eigvalsh(corners.transpose(0, 2, 1) @ corners)[:, ::-1] / corners.shape[1]

    alike = [np.flatnonzero(fit & (counts == n)) for n in np.unique(counts[fit]) if n <= _MOST_NODES]
    parallel(measure, [cells[span] for cells in alike for span in spans(len(cells), 50_000)])
    return 2 * np.sqrt(squares[:, 0]), 2 * np.sqrt(np.abs(squares[:, dimension - 1]))


def _grown(seeds: Bools, allowed: Bools, incidence: csr_array) -> Bools:
    """The allowed cells that are joined to a seed through others of them."""
    from scipy.sparse.csgraph import connected_components

    cells = np.flatnonzero(allowed)
    graph = block_array([[None, incidence[cells]], [incidence[cells].T, None]])
    parts, grown = connected_components(graph)[1][: len(cells)], np.zeros(len(seeds), bool)
    grown[cells] = np.isin(parts, parts[seeds[cells]])
    return grown


def _located(grid: pv.UnstructuredGrid, cells: Ints, targets: Floats) -> tuple[Ints, Any]:
    """The nearest of these cells to each target, and the weights (m, points) of its nodes there.

    VTK's probe tells no weights, so it is given separate cells whose k-th node holds the k-th unit vector.
    """
    counts = np.diff(grid.cell_offsets)[cells]
    starts = np.cumsum(counts) - counts
    local = np.arange(counts.sum()) - np.repeat(starts, counts)
    nodes = grid.cell_connectivity[np.repeat(grid.cell_offsets[cells], counts) + local]
    listing = np.insert(np.arange(len(nodes)), starts, counts)
    apart = pv.UnstructuredGrid(listing, grid.celltypes[cells], np.asarray(grid.points[nodes], float))
    apart.point_data["weights"], apart.cell_data["cell"] = np.eye(counts.max())[local], np.arange(len(cells))
    probed = pv.PolyData(targets).sample(
        apart, locator="static_cell", snap_to_closest_point=True, tolerance=0.0
    )
    found, weights = np.asarray(probed.point_data["cell"]), np.asarray(probed.point_data["weights"])
    rows, columns = np.nonzero(weights)
    entries = weights[rows, columns], (rows, nodes[starts[found[rows]] + columns])
    return cells[found], csr_array(entries, (len(targets), grid.n_points))
