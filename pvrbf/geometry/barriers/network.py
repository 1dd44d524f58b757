"""Segments as a planar graph: split where they meet, with the faces that they enclose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from pvrbf.geometry.barriers.walls import Walls, cross
from pvrbf.geometry.shapes import welded
from pvrbf.runtime.arrays import Bools, Floats, Ints

#: Vertices closer than this are one, and a vertex so close to a segment is on it.
WELD = 1e-8
#: A direction that no drawn line is likely to have.
ASKEW = np.array([np.cos(0.7390851), np.sin(0.7390851)])


def groups(pairs: Ints, count: int) -> Ints:
    """A number for each of so many items, shared by those that pairs (p, 2) connect."""
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def best_of_each(labels: Ints, costs: np.ndarray) -> Ints:
    """For each label, in rising order, the item with the least cost."""
    order = np.lexsort((costs, labels))
    return order[np.diff(labels[order], prepend=-1) > 0]


@dataclass(frozen=True, eq=False)
class Network:
    """Edge e has the halves 2 e, which runs as it does, and 2 e + 1. Each belongs to the face on its left."""

    vertices: Floats
    #: (e, 2). Edges meet only at their ends.
    edges: Ints
    #: The least kind of the segments that each edge is part of.
    kinds: Ints

    @classmethod
    def of(cls, segments: Floats, kinds: Ints) -> "Network":
        proper = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) > 0
        pieces, owners = _split(segments[proper])
        (vertices, edges), kinds = welded(pieces, WELD), kinds[proper][owners]
        kept = np.sort(best_of_each(np.sort(edges) @ np.array([len(vertices), 1]), kinds))
        return cls(vertices, edges, kinds).only(kept[edges[kept, 0] != edges[kept, 1]])

    def only(self, kept: Ints | Bools) -> "Network":
        return Network(self.vertices, self.edges[kept], self.kinds[kept])

    @cached_property
    def walls(self) -> Walls:
        return Walls(self.vertices[self.edges])

    @cached_property
    def tails(self) -> Ints:
        """The vertex at which each half begins."""
        return self.edges.ravel()

    @cached_property
    def steps(self) -> Floats:
        """From the beginning of each half to its end."""
        return self.vertices[self.edges[:, ::-1].ravel()] - self.vertices[self.tails]

    @cached_property
    def lengths(self) -> Floats:
        """Of the halves."""
        return np.linalg.norm(self.steps, axis=1)

    @cached_property
    def following(self) -> Ints:
        """The half that comes after each, on the way around its face."""
        order = np.lexsort((np.arctan2(*self.steps.T[::-1]), self.tails))
        firsts = np.flatnonzero(np.diff(self.tails[order], prepend=-1))
        clockwise = np.arange(len(order)) - 1
        clockwise[firsts] = np.r_[firsts[1:], len(order)] - 1
        following = np.empty_like(order)
        following[order ^ 1] = order[clockwise]
        return following

    @cached_property
    def cycles(self) -> Ints:
        """For each half, the number of the closed walk that it is on."""
        return groups(np.column_stack([np.arange(len(self.tails)), self.following]), len(self.tails))

    @cached_property
    def faces(self) -> Ints:
        """The face of each half. Face 0 is the unbounded one."""
        places, parts = self.vertices[self.tails], groups(self.edges, len(self.vertices))[self.tails]
        # Each connected part has one cycle around its outside, which belongs to the face that holds the part.
        extremes, outside = places[best_of_each(parts, -places @ ASKEW)], self.cycles.max() + 1
        own = places - extremes[np.unique(parts, return_inverse=True)[1]]
        areas = np.bincount(self.cycles, cross(own, self.steps))
        outer = self.cycles[best_of_each(parts, areas[self.cycles])]
        seen = half_ahead(self.walls, extremes + 1e-3 * WELD * ASKEW)
        joined = np.column_stack([outer, np.where(seen < 0, outside, self.cycles[seen])])
        return groups((joined + 1) % (outside + 1), outside + 1)[self.cycles + 1]

    @property
    def sides(self) -> Ints:
        """(e, 2): the faces to the left and to the right of each edge."""
        return self.faces.reshape(-1, 2)

    def samples(self) -> Floats:
        """A place in each face."""
        longest = best_of_each(self.faces, -self.lengths)
        return self.beside(longest, 0.5, 2 * WELD)

    def beside(self, halves: Ints, shares: Floats | float, gap: float) -> Floats:
        """The places at shares of the way along halves, and a little to their left."""
        steps = self.steps[halves].T
        return (
            self.vertices[self.tails[halves]]
            + (shares * steps + gap * np.array([-steps[1], steps[0]]) / self.lengths[halves]).T
        )


def half_ahead(walls: Walls, places: Floats) -> Ints:
    """The half of an edge that faces each place from the direction `ASKEW`, or -1."""
    reach = 4 * max(np.abs(walls.corners).max(initial=0), np.abs(places).max(initial=0))
    hits = walls.first_hit(places, places + reach * ASKEW)[0]
    seen = walls.corners[hits[hits >= 0]]
    hits[hits >= 0] = 2 * hits[hits >= 0] + (cross(seen[:, 1] - seen[:, 0], ASKEW) > 0)
    return hits


def _split(segments: Floats) -> tuple[Floats, Ints]:
    """The pieces between the places where segments cross or touch, and the segment that each is from."""
    count, pairs = len(segments), Walls(segments).neighbours(WELD)
    own, other = np.vstack([pairs, pairs[:, ::-1]]).T
    steps = segments[own, 1] - segments[own, 0]
    lengths, ends = np.linalg.norm(steps, axis=1)[:, None], segments[other] - segments[own, :1]
    along, across = np.einsum("pkd,pd->pk", ends, steps) / lengths**2, cross(steps[:, None], ends) / lengths
    close = np.abs(across) <= WELD
    rows, corners = np.nonzero(close & (along > 0) & (along < 1))
    straddles = (across.prod(axis=1) < 0) & ~close.any(axis=1)
    crossing = np.flatnonzero(straddles & np.roll(straddles, len(pairs)))
    shares = across[crossing, 0] / (across[crossing, 0] - across[crossing, 1])
    crossed = along[crossing, 0] + shares * (along[crossing, 1] - along[crossing, 0])
    # The two segments of a crossing get the very same place.
    places = (segments[own[crossing], 0] + crossed[:, None] * steps[crossing])[: len(crossing) // 2]
    owners = np.r_[np.repeat(np.arange(count), 2), own[rows], own[crossing]]
    order = np.lexsort((np.r_[np.tile([0, 1], count), along[rows, corners], crossed], owners))
    cuts = np.vstack([segments.reshape(-1, 2), segments[other[rows], corners], places, places])[order]
    within = np.flatnonzero(np.diff(owners[order]) == 0)
    return np.stack([cuts[within], cuts[within + 1]], axis=1), owners[order][within]
