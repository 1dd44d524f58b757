"""Values on a whole set, and the ever smaller simplices in which a fit looks at them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.observed.observations import Rows
from pvrbf.model.observed.sets.cells import Block, Cells
from pvrbf.model.observed.sets.elements import gauss_rule
from pvrbf.runtime.arrays import Bools, Floats, Ints

# Probes divide an edge into so many parts, by dimension: odd, so that no later midpoint falls on one.
_PROBE_STEPS = {1: 7, 2: 5, 3: 3}


@dataclass(frozen=True, eq=False)
class SetValues:
    """A function on cells: a callable of the points, or a table (nodes, c) that the cells interpolate."""

    cells: Cells
    source: Callable[[Floats], Any] | Floats
    layout: Layout
    #: The misfit allowed anywhere on the set, as a share of the values' range.
    tolerance: float
    #: The nodes that are data, whether or not an element is left on them.
    sites: Bools

    def _called(self, points: Floats) -> Floats:
        assert callable(self.source)
        flat = points.reshape(-1, points.shape[-1]).copy()
        table = Layout.flatten(self.source(flat), len(flat), "what the function returns")[1]
        return table.reshape(*points.shape[:-1], self.layout.width)

    def at_nodes(self) -> Rows:
        points = self.cells.points[self.sites]
        return self.as_rows(
            points, self._called(points) if callable(self.source) else self.source[self.sites]
        )

    def as_rows(self, points: Floats, values: Floats) -> Rows:
        return Rows(Functionals(points), values, self.layout, None, self.cells.rounding)

    def at(self, block: Block, parameters: Floats) -> tuple[Floats, Floats]:
        """The points (m, p, d) and values (m, p, c) of elements at parameters (m, p, k)."""
        points = self.cells.place(block, parameters)
        if callable(self.source):
            return points, self._called(points)
        return points, block.blend(self.source[block.nodes], parameters)

    def pieces(self) -> list["Pieces"]:
        found = []
        for block in self.cells.blocks:
            if block.element.dimension and len(block):
                cover = block.element.simplices()
                elements = block[np.repeat(np.arange(len(block)), len(cover))]
                corners = np.tile(cover, (len(block), 1, 1))
                found.append(Pieces(self, elements, corners, np.full((len(corners), 2), [np.inf, 0])))
        return found


@cache
def probes(dimension: int) -> Floats:
    """Barycentric coordinates (p, k + 1) over a simplex, without its corners; its centre first."""
    steps = _PROBE_STEPS[dimension]
    lattice = [counts for counts in product(range(steps), repeat=dimension + 1) if sum(counts) == steps]
    return np.vstack([np.full(dimension + 1, 1 / (dimension + 1)), np.array(lattice) / steps])


@dataclass(frozen=True, eq=False)
class Pieces:
    """m simplices, each given by its corners (m, k + 1, k) among the parameters of its element."""

    of: SetValues
    block: Block
    corners: Floats
    #: (m, 2): the misfit when it last fell clearly, and the bisections since. Halves inherit both.
    history: Floats

    def __len__(self) -> int:
        return len(self.block)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Pieces":
        return Pieces(self.of, self.block[rows], self.corners[rows], self.history[rows])

    @property
    def dimension(self) -> int:
        return self.block.element.dimension

    def at(self, barycentric: Floats) -> tuple[Floats, Floats]:
        """Points (m, p, d) and values (m, p, c)."""
        return self.of.at(self.block, barycentric @ self.corners)

    def _edges(self) -> tuple[Ints, Floats]:
        """The pairs of corners (e, 2), and their distances (m, e)."""
        pairs = np.array(list(combinations(range(self.dimension + 1), 2)))
        points = self.of.cells.place(self.block, self.corners)
        return pairs, np.linalg.norm(points[:, pairs[:, 0]] - points[:, pairs[:, 1]], axis=-1)

    def diameters(self) -> Floats:
        return self._edges()[1].max(axis=1)

    def bisected(self, chosen: Bools) -> tuple["Pieces", Ints, Floats, Floats]:
        """Halve the longest edge of some. Returns all pieces, their parents, the new points and values."""
        rows = np.flatnonzero(chosen)
        pairs, lengths = self[rows]._edges()
        ends = pairs[lengths.argmax(axis=1)]
        middles = self.corners[rows[:, None], ends].mean(axis=1)
        parents = np.r_[: len(self), rows]
        grown = self[parents]
        for half, end in ((rows, ends[:, 0]), (np.arange(len(self), len(grown)), ends[:, 1])):
            grown.corners[half, end] = middles
            grown.history[half, 1] += 1
        points, values = self.of.at(self.block[rows], middles[:, None])
        return grown, parents, points[:, 0], values[:, 0]

    def remembering(self, misfits: Floats) -> "Pieces":
        fell = (misfits < 0.7 * self.history[:, 0])[:, None]
        history = np.where(fell, misfits[:, None] * [1, 0], self.history)
        history[misfits < self.of.tolerance / 2] = np.inf, 0
        return replace(self, history=history)

    def quadrature(self, order: int) -> tuple[Floats, Floats, Floats]:
        """Points (n, d), values (n, c), and weights (n,) that sum to the length, area or volume."""
        rule, weights = gauss_rule((self.dimension,), order)
        edges = self.corners[:, 1:] - self.corners[:, :1]
        parameters = self.corners[:, :1] + rule @ edges
        points, values = self.of.at(self.block, parameters)
        sizes = np.abs(np.linalg.det(edges))[:, None]
        weights = weights * sizes * self.of.cells.density(self.block, parameters)
        return points.reshape(weights.size, -1), values.reshape(weights.size, -1), weights.ravel()


def evened(pieces: list[Pieces], count: int) -> tuple[list[Pieces], list[Rows]]:
    """Bisect the largest until none is large for a division into `count`. Returns the new corners too."""
    corners: list[Rows] = []
    pieces = list(pieces)
    for place, group in enumerate(pieces):
        sizes = np.concatenate(
            [each.diameters() ** group.dimension for each in pieces if each.of is group.of]
        )
        limit = (sizes.sum() / count) ** (1 / group.dimension)
        while (large := group.diameters() > limit).any() and len(group) < 4 * count + len(sizes):
            group, _, points, values = group.bisected(large)
            corners.append(group.of.as_rows(points, values))
        pieces[place] = group
    return pieces, corners
