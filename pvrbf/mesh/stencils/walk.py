"""Stencils gathered through cells: from a target's host outwards, nearest first.

The walk only steps between sites that touch, so it cannot jump a gap. Nor does it go round an edge and back
along the other side: it enters no cell that is turned away or lies behind a wall, and never heads back.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvrbf.mesh.stencils.hosts import Hosts
from pvrbf.mesh.stencils.sides import Sides
from pvrbf.mesh.stencils.weights import Stencils
from pvrbf.runtime.arrays import Bools, Floats, Ints, for_loops
from pvrbf.runtime.compiler import jit, leaf

# Least cosines: between the normals of a face and of the host, and between a step and the way so far.
_FOLD, _TURN = 0.3, -0.1
# Once the walk has met a hidden cell it keeps straighter, so as not to curl into that cell's shadow.
_WARY_TURN = 0.5
# A wall hides its cells from a host whose centre is this far beyond it, in the units of `Sides.walls`.
_BEHIND = 0.2
# A mesh that is refined abruptly was made for a field that changes abruptly, which must not leak into the
# coarser cell. So beside cells that are from the first to the second times thinner, a stencil shrinks to its
# host. Among simplices such neighbours are chance.
_ABRUPT = (1.4, 2.0)
_CANDIDATES = 4096


class _Graph(NamedTuple):
    """Two sparse patterns, by their rows' starts and their entries, and what bars the way."""

    cell_starts: Ints
    cell_nodes: Ints
    node_starts: Ints
    node_cells: Ints
    nodes: Floats
    centres: Floats
    normals: Floats
    walls: Floats
    simplex: Bools


@dataclass(frozen=True, eq=False)
class Walk:
    sides: Sides
    #: Whether the sites are the cells, and not the nodes; their places (n, 3); and which of them are data.
    by_cell: bool
    points: Floats
    usable: Bools

    @cached_property
    def dimension(self) -> int:
        return int(self.sides.cells.dimensions.max())

    @cached_property
    def _graph(self) -> _Graph:
        cells, sides = self.sides.cells, self.sides
        patterns = (part for rows in (cells.incidence, cells.around) for part in (rows.indptr, rows.indices))
        geometry = map(for_loops, (cells.nodes, cells.centres, sides.normals, sides.walls))
        indices = (part.astype(np.int32, copy=False) for part in patterns)
        return _Graph._make((*indices, *geometry, np.diff(cells.starts) == 1))

    def around(self, hosts: Hosts, size: int) -> Stencils:
        members = np.full((len(hosts.cells), size + 1), -1, np.int32)
        metrics, feet = self.sides.cells.shapes.metrics[hosts.cells], for_loops(hosts.feet)
        sites = self.by_cell, for_loops(self.points), self.usable
        shares = np.ones(members.shape)
        _walk(self._graph, *sites, hosts.cells.astype(np.int64), feet, metrics, members, shares)
        return Stencils(members, feet, metrics, shares)


@leaf
def _is_hidden(graph: _Graph, cell: int, host: int) -> bool:
    cosine = length = 0.0
    for axis in range(3):
        cosine += graph.normals[cell, axis] * graph.normals[host, axis]
        length += abs(graph.normals[cell, axis])
    hidden = cosine < _FOLD and length > 0 and _has_normal(graph.normals, host)
    for at in range(graph.cell_starts[cell], graph.cell_starts[cell + 1]):
        node, beyond = graph.cell_nodes[at], 0.0
        for axis in range(3):
            beyond += (graph.centres[host, axis] - graph.nodes[node, axis]) * graph.walls[node, axis]
        hidden |= beyond > _BEHIND
    return hidden and cell != host


@leaf
def _has_normal(normals: Floats, cell: int) -> bool:
    return normals[cell, 0] != 0 or normals[cell, 1] != 0 or normals[cell, 2] != 0


@leaf
def _place(points: Floats, site: int, feet: Floats, metrics: Floats, t: int, out: Floats, row: int) -> None:
    """out[row] gets the site in the target's stretched coordinates, and its squared distance."""
    x, y, z = points[site, 0] - feet[t, 0], points[site, 1] - feet[t, 1], points[site, 2] - feet[t, 2]
    for a in range(3):
        out[a, row] = metrics[t, a, 0] * x + metrics[t, a, 1] * y + metrics[t, a, 2] * z
    out[3, row] = out[0, row] ** 2 + out[1, row] ** 2 + out[2, row] ** 2


@leaf
def _evenness(graph: _Graph, host: int, metrics: Floats, t: int) -> float:
    """From 1 down to 0, by the shortest step from a node of the host: within it, and within any cell."""
    own = least = np.inf
    for at in range(graph.cell_starts[host], graph.cell_starts[host + 1]):
        node = graph.cell_nodes[at]
        for link in range(graph.node_starts[node], graph.node_starts[node + 1]):
            cell = graph.node_cells[link]
            for to in range(graph.cell_starts[cell], graph.cell_starts[cell + 1]):
                other, square = graph.cell_nodes[to], 0.0
                for a in range(3):
                    step = 0.0
                    for b in range(3):
                        step += metrics[t, a, b] * (graph.nodes[other, b] - graph.nodes[node, b])
                    square += step * step
                if square > 0:
                    least, own = min(least, square), min(own, square) if cell == host else own
    ratio = np.sqrt(own / least) if own < np.inf else 1.0
    return min(max((_ABRUPT[1] - ratio) / (_ABRUPT[1] - _ABRUPT[0]), 0.0), 1.0) ** 3


@jit
def _walk(
    graph: _Graph,
    by_cell: bool,
    points: Floats,
    usable: Bools,
    hosts: Ints,
    feet: Floats,
    metrics: Floats,
    members: Ints,
    shares: Floats,
) -> None:
    """Fill members and their shares (m, k), nearest first; in a shrunk stencil, the host's nodes first.

    Marks hold the number of the target that last set them, negated for a host's site and a hidden cell.
    """
    link_starts, links = (
        (graph.cell_starts, graph.cell_nodes) if by_cell else (graph.node_starts, graph.node_cells)
    )
    site_starts, sites = (
        (graph.node_starts, graph.node_cells) if by_cell else (graph.cell_starts, graph.cell_nodes)
    )
    met, judged = np.zeros(len(points), np.int32), np.zeros(len(graph.centres), np.int32)
    waiting, places = np.empty(_CANDIDATES, np.int32), np.empty((4, _CANDIDATES))
    for t in range(len(hosts)):
        host, mark, count = hosts[t], t + 1, 0
        share = 1.0 if by_cell or graph.simplex[host] else _evenness(graph, host, metrics, t)
        shrunk = share < 1
        turn = _TURN
        for at in range(1 if by_cell else graph.cell_starts[host + 1] - graph.cell_starts[host]):
            site = host if by_cell else graph.cell_nodes[graph.cell_starts[host] + at]
            if usable[site] and count < _CANDIDATES:
                _place(points, site, feet, metrics, t, places, count)
                places[3, count] *= 1e-30 if shrunk else 1.0
                waiting[count], met[site], count = site, -mark, count + 1
        for j in range(members.shape[1]):
            if not count:
                break
            best = 0
            for i in range(1, count):
                if places[3, i] < places[3, best]:
                    best = i
            members[t, j] = last = waiting[best]
            x, y, z, square = places[0, best], places[1, best], places[2, best], places[3, best]
            shares[t, j] = 2.0 if shrunk and met[last] < 0 else share
            count -= 1
            waiting[best] = waiting[count]
            for a in range(4):
                places[a, best] = places[a, count]
            for link in links[link_starts[last] : link_starts[last + 1]]:
                for at in range(site_starts[link], site_starts[link + 1]):
                    site = sites[at]
                    if abs(met[site]) == mark or not usable[site] or count == _CANDIDATES:
                        continue
                    cell = site if by_cell else link
                    if abs(judged[cell]) != mark:
                        judged[cell] = -mark if _is_hidden(graph, cell, host) else mark
                    if judged[cell] < 0:
                        turn = _WARY_TURN
                        continue
                    _place(points, site, feet, metrics, t, places, count)
                    ahead = x * places[0, count] + y * places[1, count] + z * places[2, count] - square
                    step = max(places[3, count] - square - 2 * ahead, 0.0)
                    # The host's own sites may step anywhere: a neighbour can be nearer than they are.
                    if met[last] < 0 or ahead >= turn * np.sqrt(step * square):
                        waiting[count], met[site], count = site, mark, count + 1
