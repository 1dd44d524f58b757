"""A warning for the global fit: the source has a crack, or sheets so close that a kernel mixes them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pvrbf.geometry.spacing import first_repeats, repeat_radius
from pvrbf.io.records import Samples
from pvrbf.mesh.sites import cell_dimension, incidence
from pvrbf.runtime.arrays import Floats, Ints, finite_rows
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.threads import worker_count

_PROBES, _NEIGHBOURS, _MOST_PAIRS, _LARGEST_CELL = 20_000, 10, 2000, 64
# Shares of a field's range: a jump that is worth a warning, and one that is even if a linear field has it.
_JUMP, _LINEAR_JUMP = 0.05, 0.25
#: The warning of the fit itself, which knows no cells, and which this one replaces.
REPEATED = "positions are repeated with"


@dataclass(frozen=True, eq=False)
class CloseSheets:
    points: Floats
    #: (2, ·) points at one place, and points that are nearer than their spacing but far apart in the mesh.
    twins: Ints
    facing: Ints
    #: For the first and then the second of those, a row with the points that touch it.
    rings: csr_array

    @classmethod
    def of(cls, found: Samples, points: Floats, exact: bool) -> "CloseSheets | None":
        """For the source's points in flat space. Twins that differ only count for an `exact` fit."""
        mesh = found.dataset
        if mesh is None or isinstance(mesh, pv.Grid) or not cell_dimension(mesh):
            return None
        if len(placed := np.flatnonzero(finite_rows(points))) <= _NEIGHBOURS:
            return None
        places, links = points[placed], incidence(mesh).astype(bool)
        if found.association == "point":  # a long polyline says nothing of which points are neighbours
            links = links[np.diff(links.indptr) <= _LARGEST_CELL].T.tocsr()
        links = links[placed if found.rows is None else found.rows[placed]]
        first = first_repeats(places, repeat_radius(places))
        doubled = np.flatnonzero(first != np.arange(len(first)))
        twins = np.stack([doubled, first[doubled]])[:, : None if exact else 0]
        probes = np.union1d(
            np.arange(0, len(places), -(-len(places) // _PROBES)), doubled[:: 1 + len(doubled) // _PROBES]
        )
        distances, nearest = KDTree(places, balanced_tree=False).query(
            places[probes], _NEIGHBOURS, workers=worker_count()
        )
        back = links.T.tocsr()
        rings, rows = links[probes] @ back, np.arange(len(probes))
        strangers = ~rings[np.repeat(rows, _NEIGHBOURS), nearest.ravel()].reshape(nearest.shape)
        pick = strangers.argmax(axis=1)
        others, sizes = nearest[rows, pick], np.diff(rings.indptr)
        lengths = np.linalg.norm(places[rings.indices] - np.repeat(places[probes], sizes, axis=0), axis=1)
        spacings = np.bincount(np.repeat(rows, sizes), lengths, len(rows)) / np.maximum(sizes - 1, 1)
        rows = rows[strangers.any(axis=1) & (distances[rows, pick] < spacings)]
        across = links[others[rows]] @ back
        apart = np.flatnonzero((np.diff((rings[rows] * across).indptr) == 0) & (np.diff(across.indptr) > 0))
        rows = rows[apart[:: 1 + len(apart) // _MOST_PAIRS]]
        facing = np.stack([probes[rows], others[rows]])
        if not twins.size and not facing.size:
            return None
        around = links[facing.ravel()] @ back
        around = csr_array((around.data, placed[around.indices], around.indptr), (facing.size, len(points)))
        return cls(points, placed[twins], placed[facing], around)

    def check(self, name: str, values: NDArray[Any], interpolated: NDArray[Any]) -> bool:
        table = np.ma.filled(values.reshape(len(values), -1) + 0.0, np.nan)
        table = np.hstack([table.real, table.imag]) if table.dtype.kind == "c" else table
        table = np.where(np.isfinite(table), table, np.nan)
        high = np.fmax.reduce(table)
        ranges = high - np.fmin.reduce(table) + 1e-8 * np.abs(high)
        differ = (np.abs(np.subtract(*table[self.twins])) > 1e-6 * ranges).any(axis=1)
        if count := len(np.unique(self.twins[1, differ])):
            warn(
                f"in {name!r}, {count:,} positions are repeated with different values, as on a crack or an "
                "interface; each takes their mean. Use local=True to keep the sides apart."
            )
        elif self.facing.size and (jump := self._largest_jump(table, ranges)):
            warn(
                f"{name!r} differs by up to {jump:.3g} between sheets that are closer than their spacing, "
                "as on a thin wall, and the global fit mixes them. Use local=True to keep the sides apart.",
                AccuracyWarning,
            )
        else:
            return False
        return True

    def _largest_jump(self, table: Floats, ranges: Floats) -> float:
        """Of those that the field's variation around both points does not explain; 0 if there is none."""
        around, starts = table[self.rings.indices], self.rings.indptr[:-1]
        variations = np.add(*np.split(np.fmax.reduceat(around, starts) - np.fmin.reduceat(around, starts), 2))
        steps = np.subtract(*table[self.facing])
        sharp = (np.abs(steps) > variations) & (np.abs(steps) > _JUMP * ranges)
        if sharp.any():
            known = finite_rows(self.points) & finite_rows(table[:, sharp.any(axis=0)])
            centred = self.points[known] - self.points[known].mean(axis=0) if known.any() else self.points[:0]
            slopes = np.linalg.pinv(centred, 1e-8) @ np.nan_to_num(table[known])
            unexplained = np.abs(steps - np.subtract(*self.points[self.facing]) @ slopes)
            sharp &= (unexplained > _JUMP * ranges) | (np.abs(steps) > _LINEAR_JUMP * ranges)
        return float(np.abs(steps[sharp]).max(initial=0))
