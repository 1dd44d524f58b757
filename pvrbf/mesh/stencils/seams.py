"""Doubled points: a seam that only comes from partitioning, or a crack.

Their geometry is the same, so the values tell them apart. A connected run of doubled points is judged as a
whole, since the jump across a crack may well pass through zero somewhere.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pvrbf.geometry.spacing import first_repeats
from pvrbf.mesh.stencils.cells import Cells
from pvrbf.runtime.arrays import Bools, Floats, Ints

# The first cells of a boundary layer can be 1e-9 of a mesh's extent, so only rounding makes points the same.
_SAME_PLACE = 1e-12
#: Values that differ by less than this share of their range are the same.
SAME_VALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Seams:
    nodes: int
    #: (2, p) nodes and the first node at the same place, and the seam (p,) that each pair lies on.
    pairs: Ints
    seams: Ints
    #: (2, q) nodes that are one whatever the values: the ends of collapsed edges, and ghosts and owners.
    fixed: Ints
    #: Whether no two cells share a node, as in an STL file that was not merged.
    loose: bool

    @classmethod
    def of(cls, cells: Cells, ghosts: Bools | None = None) -> "Seams":
        count, uses = len(cells.nodes), np.diff(cells.around.indptr)
        used, first = np.flatnonzero(uses), np.arange(count)
        if ghosts is not None:
            used = used[np.argsort(ghosts[used], kind="stable")]
        places = cells.nodes[used]
        first[used] = used[first_repeats(places, _SAME_PLACE * np.abs(places).max(initial=0))]
        doubled = np.flatnonzero(np.bincount(first)[first] > 1)
        held = cells.around[doubled].tocoo()
        order = np.lexsort((first[doubled[held.row]], held.col))
        node, cell = doubled[held.row[order]], held.col[order]
        neighbours = np.stack([node[:-1], node[1:]])[:, cell[:-1] == cell[1:]]
        pairs = np.stack([doubled, first[doubled]])[:, doubled != first[doubled]]
        fixed = neighbours[:, first[neighbours[0]] == first[neighbours[1]]]
        if ghosts is not None:
            fixed, pairs = np.hstack([fixed, pairs[:, ghosts[pairs[0]]]]), pairs[:, ~ghosts[pairs[0]]]
        runs = _joined(count, np.hstack([pairs, neighbours]))[pairs[0]]
        return cls(count, pairs, np.unique(runs, return_inverse=True)[1], fixed, bool(uses.max() == 1))

    def jumps(self, table: Floats) -> Bools:
        """The seams across which values (nodes, c) differ. Gaps differ from nothing."""
        if not len(self.seams):
            return np.zeros(0, bool)
        table = np.where(np.isfinite(table), table, np.nan)
        low, high = np.fmin.reduce(table), np.fmax.reduce(table)
        allowed = SAME_VALUE * (high - low) + 1e-14 * np.abs(high)
        differ = (np.abs(table[self.pairs[0]] - table[self.pairs[1]]) > allowed).any(axis=1)
        return np.bincount(self.seams, differ) > 0

    def cracks(self, evidence: Iterable[Floats], wrapped: bool = False) -> Bools:
        """The seams to keep open, going by some fields (nodes, c).

        If none of them varies, all are: a seam that is taken for a crack costs little. The exceptions are
        loose cells, and a map that is `wrapped` around the globe.
        """
        cracks, informed = np.zeros(self.seams.max(initial=-1) + 1, bool), self.loose or wrapped
        for table in evidence if len(cracks) else ():
            cracks |= self.jumps(table)
            informed |= bool((np.fmax.reduce(table) > np.fmin.reduce(table)).any())
        return cracks | (not informed)

    def same(self, cracks: Bools) -> Ints:
        """For each node, the one that stands for it once all other seams are closed."""
        labels = _joined(self.nodes, np.hstack([self.fixed, self.pairs[:, ~cracks[self.seams]]]))
        return np.unique(labels, return_index=True)[1][labels]


def _joined(count: int, pairs: Ints) -> Ints:
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (count, count))
    return connected_components(graph, directed=False)[1]
