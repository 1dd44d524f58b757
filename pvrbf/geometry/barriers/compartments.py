"""Which compartment a place is in: exactly in the plane, and by lines of sight in space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.barriers.network import groups, half_ahead
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import spans


@dataclass(frozen=True, eq=False)
class Faces:
    """The faces of a network."""

    #: Only those that have two different faces.
    walls: Walls
    #: (e, 2): the faces to the left and the right of each.
    sides: Ints
    #: Faults that cut the map in two stand for endless ones, and are drawn out this far along the axes.
    horizon: float

    def __call__(self, places: Floats) -> Ints:
        if len(self.walls) == 4:  # only the horizon
            return np.ones(len(places), np.int64)
        scales = np.maximum(np.abs(places).max(axis=1, keepdims=True) / (0.99 * self.horizon), 1)
        return np.r_[self.sides.ravel(), 0][half_ahead(self.walls, places / scales)]


@dataclass(frozen=True, eq=False)
class Rooms:
    """Sets of nodes that can see each other, perhaps by way of others. What sees no node is in room 0."""

    walls: Walls
    nodes: Floats
    labels: Ints

    @classmethod
    def among(cls, walls: Walls, nodes: Floats) -> "Rooms":
        tree, pairs = KDTree(nodes), np.zeros((0, 2), np.int64)
        labels = groups(pairs, len(nodes))
        # Nodes in a narrow wedge see few of their neighbours, so small rooms look further.
        for count in (12, 60, 400):
            lonely = np.flatnonzero(np.bincount(labels)[labels] <= count)
            near = tree.query(nodes[lonely], np.arange(min(count, len(nodes))) + 1)[1]
            tried = np.column_stack([np.repeat(lonely, near.shape[1]), near.ravel()])
            pairs = np.vstack([pairs, tried[walls.first_hit(*nodes[tried.T])[0] < 0]])
            labels = groups(pairs, len(nodes))
        return cls(walls, nodes, labels + 1)

    @cached_property
    def _trees(self) -> list[tuple[KDTree, Ints, int]]:
        """Ever thinner subsets of the nodes, their labels, and how many of each a place looks for."""
        steps = ((1, 1), (1, 16), (7, 32), (101, 64))
        return [(KDTree(self.nodes[::step]), self.labels[::step], count) for step, count in steps]

    def __call__(self, places: Floats) -> Ints:
        found = np.zeros(len(places), np.int64)
        for tree, labels, count in self._trees:
            blind = np.flatnonzero(found == 0)
            for span in spans(len(blind), 200_000 // count):
                near = tree.query(places[blind[span]], np.arange(min(count, tree.n)) + 1)[1]
                starts = np.repeat(places[blind[span]], near.shape[1], axis=0)
                seen = self.walls.first_hit(starts, tree.data[near.ravel()])[0].reshape(near.shape) < 0
                found[blind[span]] = labels[near[np.arange(len(near)), seen.argmax(axis=1)]] * seen.any(
                    axis=1
                )
        return found
