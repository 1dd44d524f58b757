"""Stencils for a source's usable sites: through its cells where it has them, and otherwise by distance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from pvrbf.mesh.stencils.cells import Cells
from pvrbf.mesh.stencils.ends import End
from pvrbf.mesh.stencils.hosts import Hosts, find_hosts
from pvrbf.mesh.stencils.neighbours import Neighbours
from pvrbf.mesh.stencils.sides import Sides
from pvrbf.mesh.stencils.walk import Walk
from pvrbf.mesh.stencils.weights import SIZES, Stencils
from pvrbf.runtime.arrays import Bools, Floats, Ints

#: The stencils of a span of the places that it was made for.
Gather = Callable[[slice], Stencils]


@dataclass(frozen=True, eq=False)
class Gathering:
    #: (n, 3) all sites, and those that hold data.
    points: Floats
    usable: Bools
    cells: Cells | None
    by_cell: bool
    #: On the globe, which has no boundary to spoil a global fit, stencils must be larger to match it.
    on_sphere: bool = False

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.points, np.flatnonzero(self.usable))

    @cached_property
    def _eligible(self) -> Bools:
        """The cells with data."""
        assert self.cells is not None
        return self.cells.present & (self.usable if self.by_cell else self.cells.incidence @ self.usable)

    @cached_property
    def walk(self) -> Walk | None:
        if self.cells is None or not self._eligible.any():
            return None
        return Walk(Sides.of(self.cells), self.by_cell, self.points, self.usable)

    @property
    def dimension(self) -> int:
        return (self.walk or self.neighbours).dimension

    @property
    def size(self) -> int:
        return SIZES[3 if self.on_sphere and self.dimension > 1 else self.dimension]

    @property
    def bodies(self) -> Ints:
        """The connected piece that each site belongs to."""
        if self.walk is None:
            return np.zeros(len(self.points), int)
        return self.walk.sides.cells.bodies[0 if self.by_cell else 1]

    @cached_property
    def _own_cells(self) -> Ints:
        """A cell of each site; -1 for loose points."""
        assert self.cells is not None
        if self.by_cell:
            return np.where(self.cells.present, np.arange(self.cells.count), -1)
        around = self.cells.around
        return np.where(np.diff(around.indptr) > 0, np.r_[around.indices, -1][around.indptr[:-1]], -1)

    def at_targets(self, target: End, rows: Ints) -> Gather:
        places = target.places[rows]
        if self.walk is None or not len(rows):
            return self._from(None, places, 0)
        sides = self.walk.sides

        def sided() -> tuple[Floats, Ints]:
            facing, bodies = target.facing(float(sides.is_curved or self.dimension == 3))
            return facing[rows], bodies[rows]

        hosts = find_hosts(sides, self._eligible, places, sided)
        if (loose := self.usable & (self._own_cells < 0)).any():
            gaps = np.linalg.norm(hosts.feet - places, axis=1)
            hosts.cells[KDTree(self.points[loose]).query(places)[0] < gaps * (1 - 1e-9)] = -1
        return self._from(hosts, places, 0)

    def at_sites(self, sites: Ints) -> Gather:
        """With one more member, since the first is the site itself."""
        places = self.points[sites]
        return self._from(Hosts(self._own_cells[sites], places) if self.walk else None, places, 1)

    def _from(self, hosts: Hosts | None, places: Floats, more: int) -> Gather:
        size = self.size + more

        def gather(span: slice) -> Stencils:
            if hosts is None or self.walk is None:
                return self.neighbours.around(places[span], size)
            stencils = self.walk.around(
                Hosts(np.maximum(hosts.cells[span], 0), hosts.feet[span].copy()), size
            )
            if (loose := hosts.cells[span] < 0).any():
                near = self.neighbours.around(places[span][loose], size)
                stencils.members[loose], stencils.centres[loose] = near.members, near.centres
                stencils.metrics[loose], stencils.shares[loose] = near.metrics, near.shares
            return stencils

        if len(places):  # what is worked out on first use must not be left to the threads
            gather(slice(0, 1))
        return gather
