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
from pvrbf.runtime.compiler import inline, jit, leaf
from pvrbf.runtime.triples import Vector, dot, plus, row_of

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


class _Sites(NamedTuple):
    """Nodes, which cells link, or cells, which nodes link: each site's links, and each link's sites."""

    by_cell: bool
    points: Floats
    usable: Bools
    link_starts: Ints
    links: Ints
    starts: Ints
    linked: Ints


class _Work(NamedTuple):
    """Marks hold the number of the target that last set them."""

    #: Of sites, negated for the host's own; of cells, negated for hidden ones; of links with no sites left.
    met: Ints
    judged: Ints
    spent: Ints
    #: The candidates, and (4, ·) their stretched places and squared distances.
    waiting: Ints
    places: Floats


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
        graph, shares = self._graph, np.ones(members.shape)
        patterns = graph[:4] if self.by_cell else (*graph[2:4], *graph[:2])
        sites = _Sites._make((self.by_cell, for_loops(self.points), self.usable, *patterns))
        counts = len(self.points), len(graph.centres), len(sites.starts), _CANDIDATES
        work = _Work._make((*(np.zeros(count, np.int32) for count in counts), np.empty((4, _CANDIDATES))))
        _walk(graph, sites, work, hosts.cells.astype(np.int64), feet, metrics, members, shares)
        return Stencils(members, feet, metrics, shares)


@inline
def _entries(starts: Ints, row: int) -> range:
    """Unsigned, which spares every look-up the test for a negative index."""
    return range(np.uint64(starts[np.uint64(row)]), np.uint64(starts[np.uint64(row + 1)]))


@inline
def _stretched(metric: Floats, points: Floats, site: int, origins: Floats, origin: int) -> Vector:
    i, j = np.uint64(site), np.uint64(origin)
    x, y, z = points[i, 0] - origins[j, 0], points[i, 1] - origins[j, 1], points[i, 2] - origins[j, 2]
    return (
        metric[0, 0] * x + metric[0, 1] * y + metric[0, 2] * z,
        metric[1, 0] * x + metric[1, 1] * y + metric[1, 2] * z,
        metric[2, 0] * x + metric[2, 1] * y + metric[2, 2] * z,
    )


@inline
def _is_hidden(graph: _Graph, cell: int, host: int) -> bool:
    own, other, centre = row_of(graph.normals, host), row_of(graph.normals, cell), row_of(graph.centres, host)
    hidden = dot(own, other) < _FOLD * dot(own, own) * dot(other, other) - 1e-9
    for at in _entries(graph.cell_starts, cell):
        node = graph.cell_nodes[at]
        hidden |= dot(plus(centre, -1.0, row_of(graph.nodes, node)), row_of(graph.walls, node)) > _BEHIND
    return hidden and cell != host


@leaf
def _evenness(graph: _Graph, host: int, metric: Floats) -> float:
    """From 1 down to 0, by the shortest step from a node of the host: within it, and within any cell."""
    own = least = np.inf
    for at in _entries(graph.cell_starts, host):
        node = graph.cell_nodes[at]
        for link in _entries(graph.node_starts, node):
            cell, shortest = graph.node_cells[link], np.inf
            for to in _entries(graph.cell_starts, cell):
                step = _stretched(metric, graph.nodes, graph.cell_nodes[to], graph.nodes, node)
                shortest = min(shortest, dot(step, step) if dot(step, step) > 0 else np.inf)
            least, own = min(least, shortest), min(own, shortest) if cell == host else own
    ratio = np.sqrt(own / least) if own < np.inf else 1.0
    return min(max((_ABRUPT[1] - ratio) / (_ABRUPT[1] - _ABRUPT[0]), 0.0), 1.0) ** 3


@inline
def _enlist(work: _Work, count: int, site: int, place: Vector, square: float) -> int:
    i = np.uint64(count)
    work.waiting[i], work.places[3, i] = site, square
    work.places[0, i], work.places[1, i], work.places[2, i] = place
    return count + 1


@leaf
def _gather(
    graph: _Graph,
    sites: _Sites,
    work: _Work,
    host: int,
    feet: Floats,
    t: int,
    metric: Floats,
    members: Ints,
    shares: Floats,
) -> None:
    """Fill one stencil's members and shares, nearest first; in a shrunk stencil, the host's nodes first."""
    share = 1.0 if sites.by_cell or graph.simplex[host] else _evenness(graph, host, metric)
    mark, count, turn, squares = t + 1, 0, _TURN, work.places[3]
    for at in _entries(graph.cell_starts, host):
        site = host if sites.by_cell else graph.cell_nodes[at]
        if sites.usable[site] and work.met[site] != -mark and count < _CANDIDATES:
            place, work.met[site] = _stretched(metric, sites.points, site, feet, t), -mark
            count = _enlist(work, count, site, place, dot(place, place) * (1e-30 if share < 1 else 1.0))
    for j in range(len(members)):
        if not count:
            break
        best, least = 0, np.inf
        for i in range(count):
            if squares[np.uint64(i)] < least:
                best, least = i, squares[np.uint64(i)]
        last, way = work.waiting[best], (work.places[0, best], work.places[1, best], work.places[2, best])
        members[j], shares[j], count = last, 2.0 if share < 1 and work.met[last] < 0 else share, count - 1
        moved = work.places[0, count], work.places[1, count], work.places[2, count]
        _enlist(work, best, work.waiting[count], moved, squares[count])
        for to in _entries(sites.link_starts, last):
            link, spent = np.uint64(sites.links[to]), mark
            if work.spent[link] == mark:
                continue
            for at in _entries(sites.starts, sites.links[to]):
                other = sites.linked[at]
                if abs(work.met[np.uint64(other)]) == mark or not sites.usable[other] or count == _CANDIDATES:
                    continue
                cell = other if sites.by_cell else sites.links[to]
                if abs(work.judged[cell]) != mark:
                    work.judged[cell] = -mark if _is_hidden(graph, cell, host) else mark
                if work.judged[cell] < 0:
                    turn = _WARY_TURN
                    continue
                place = _stretched(metric, sites.points, other, feet, t)
                step = plus(place, -1.0, way)
                # The host's own sites may step anywhere: a neighbour can be nearer than they are.
                if work.met[last] < 0 or dot(step, way) >= turn * np.sqrt(dot(step, step) * least):
                    work.met[other], count = mark, _enlist(work, count, other, place, dot(place, place))
                else:
                    spent = 0
            work.spent[link] = spent


@jit
def _walk(
    graph: _Graph,
    sites: _Sites,
    work: _Work,
    hosts: Ints,
    feet: Floats,
    metrics: Floats,
    members: Ints,
    shares: Floats,
) -> None:
    for t in range(len(hosts)):
        _gather(graph, sites, work, hosts[t], feet, t, metrics[t], members[t], shares[t])
