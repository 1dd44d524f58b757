"""One end of a transfer: its sites in space, and the cells that join them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyvista as pv

from pvrbf.geometry.domains import Domain, Sphere
from pvrbf.geometry.spacing import first_repeats, repeat_radius
from pvrbf.io.cells import is_own
from pvrbf.io.meshes import blocks_of, cell_centres, is_bookkeeping, merged, without_arrays
from pvrbf.io.records import Samples
from pvrbf.mesh.sites import Association, Mesh, Sites, cell_dimension, scattered
from pvrbf.mesh.stencils.cells import Cells
from pvrbf.mesh.stencils.seams import Seams
from pvrbf.mesh.stencils.sides import Sides
from pvrbf.model.observed.arrays import rounding_of
from pvrbf.runtime.arrays import Bools, Floats, Ints, finite_rows


@dataclass(frozen=True, eq=False)
class End:
    #: (n, d) in the domain's coordinates, as precise as they are stored.
    points: Floats
    domain: Domain
    #: The points are these `rows` of the mesh's points or cells; None for all of them.
    mesh: Mesh | None
    association: Association
    rows: Ints | None = None

    @classmethod
    def of(cls, found: Samples, points: Floats, domain: Domain) -> "End":
        return cls(points, domain, found.dataset, found.association, found.rows)

    def __len__(self) -> int:
        return len(self.points)

    def embedded(self, points: Any) -> Floats:
        """(·, 3) in flat space, with NaN for those that are not finite."""
        points = np.asarray(points[:, : self.points.shape[1]], float)
        placed = np.flatnonzero(finite_rows(points))
        inside = self.domain.embed(points[placed])
        return scattered(np.pad(inside, [(0, 0), (0, 3 - inside.shape[1])]), placed, len(points), np.nan)

    @cached_property
    def places(self) -> Floats:
        return self.embedded(self.points)

    @cached_property
    def rounding(self) -> float:
        """The distance to which the places are known."""
        finite = self.places[finite_rows(self.places)]
        varying = finite[:, np.ptp(finite, axis=0) > 0] if len(finite) else finite
        return max(rounding_of(self.points), 1e-15) * float(np.abs(varying).max(initial=0))

    @cached_property
    def whole(self) -> pv.DataSet | None:
        """The mesh in one piece, if it has cells and the points are its own, and not arrays of it."""
        blocks = [] if self.mesh is None else [block for block in blocks_of(self.mesh) if block.n_points]
        bare = [not cell_dimension(block) for block in blocks]
        if all(bare) or (self.by_cell and any(bare)):
            return None
        whole = blocks[0] if len(blocks) == 1 else merged(pv.MultiBlock(list(map(without_arrays, blocks))))
        own = np.asarray(cell_centres(whole) if self.by_cell else whole.points)[self._chosen]
        placed = finite_rows(self.points)
        return whole if np.allclose(own[placed, : self.points.shape[1]], self.points[placed]) else None

    @property
    def by_cell(self) -> bool:
        return self.association == "cell"

    @property
    def _chosen(self) -> Ints | slice:
        return slice(None) if self.rows is None else self.rows

    @cached_property
    def cells(self) -> Cells | None:
        if self.whole is None:
            return None
        cells = Cells.of(self.whole, self.embedded(self.whole.points), split_chains=not self.by_cell)
        return cells if len(cells.simplices) else None

    @cached_property
    def sites(self) -> Ints:
        """Each point's number among all nodes or cells."""
        return np.arange(len(self)) if self.rows is None or self.cells is None else self.rows

    @cached_property
    def seams(self) -> Seams | None:
        if self.cells is None or self.whole is None:
            return None
        return Seams.of(self.cells, ~is_own(self.whole, "point"))

    def cracks(self, by_values: bool) -> Bools:
        """The seams to keep open. If `by_values`, the mesh's own point arrays help to tell."""
        if self.seams is None:
            return np.zeros(0, bool)
        return self.seams.cracks(self._fields() if by_values else (), isinstance(self.domain, Sphere))

    def _fields(self) -> Iterator[Floats]:
        assert self.whole is not None
        arrays = self.whole.point_data
        shading = arrays.active_normals_name, arrays.active_texture_coordinates_name, "Normals"
        for name in arrays:
            if (values := np.asarray(arrays[name])).dtype.kind in "fc" and name not in shading:
                table = np.ascontiguousarray(values).reshape(len(values), -1).view(values.real.dtype)
                yield from () if is_bookkeeping(name) else [table]

    def jumps(self, table: Floats, rows: Ints) -> Bools:
        """The seams across which the values (rows, c) of some points differ."""
        if self.seams is None or self.by_cell or not len(self.seams.seams):
            return np.zeros_like(self.cracks(False))
        return self.seams.jumps(scattered(table, self.sites[rows], self.seams.nodes, np.nan))

    def joined(self, cracks: Bools) -> tuple[Cells | None, Floats, Ints]:
        """The cells with all other seams closed, the places of all sites, and the site of each point."""
        if self.cells is None or self.seams is None:
            same: Ints = np.arange(len(self))
            placed = np.flatnonzero(finite_rows(self.places))
            same[placed] = placed[first_repeats(self.places[placed], repeat_radius(self.places[placed]))]
            return None, self.places, same
        same = self.seams.same(cracks)
        cells = self.cells.welded(same)
        if self.by_cell:
            return cells, scattered(self.places, self.sites, cells.count, np.nan), self.sites
        return cells, cells.nodes, same[self.sites]

    def facing(self, normal: float) -> tuple[Floats, Ints]:
        """The direction (n, 3) in which each point faces, and the body that it belongs to. See `Sides`."""
        if self.cells is None:
            return normal * self._given_normals(), np.zeros(len(self), int)
        cells, _, sites = self.joined(self.cracks(False))
        assert cells is not None
        bodies = cells.bodies[0 if self.by_cell else 1]
        # A cell's centre lies on no wall.
        sides = Sides.of(cells)
        return (normal * sides.normals if self.by_cell else sides.facing(False, normal))[sites], bodies[sites]

    def _given_normals(self) -> Floats:
        tables = [] if self.mesh is None else list(Sites(self.mesh, self.association).tables())
        given: list[Any] = [arrays.active_normals for arrays, count in tables if count]
        if not given or any(normals is None for normals in given) or isinstance(self.domain, Sphere):
            return np.zeros((len(self), 3))
        normals = np.nan_to_num(np.concatenate(given).astype(float)[self._chosen], posinf=0, neginf=0)
        return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
