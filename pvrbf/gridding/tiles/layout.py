"""Where the tiles lie, which points each is given, and how much it counts at a node.

One length governs all three: R(x), the radius around x that holds about 400 of the points. It is small in
a cluster and large in a gap, and changes no faster than x does. A tile's weight falls from 1 on its box to 0
at the distance R / 2. It is given every point that far out and somewhat further, and then ever fewer, so
that their spacing grows with the distance. The last of them are a coarse set that all tiles share.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.frame import Frame
from pvrbf.runtime.arrays import Floats

#: The share of the points that R is measured on, and how many of those it holds.
RULER_SHARE, _HELD = 0.01, 4
#: In units of R: how far a weight reaches, and how much further a tile has all the points.
_BLEND, _MARGIN = 0.5, 0.75


@dataclass(frozen=True, eq=False)
class Ruler:
    """R(x), in a frame's working coordinates: there the sphere, periods and anisotropy need no more care."""

    frame: Frame
    tree: KDTree

    @classmethod
    def on(cls, frame: Frame, places: Floats, lots: Floats) -> "Ruler":
        """From a sample of different points in working coordinates, drawn by its lots."""
        count = max(_HELD, np.count_nonzero(lots <= RULER_SHARE))
        return cls(frame, KDTree(places[np.argsort(lots)[:count]]))

    def __call__(self, places: Floats) -> Floats:
        return self.tree.query(places, [min(_HELD, self.tree.n)])[0][:, 0]

    def reach(self, places: Floats, lots: Floats) -> Floats:
        """How far from each point a tile is still given it. Lots are uniform between 0 and 1."""
        return self(places) * (_BLEND + _MARGIN * lots ** (-1 / self.frame.own_dimension))


@dataclass(frozen=True, eq=False)
class Cell:
    """A box, infinite on the outside. Its halves fill it; a cell without halves is a tile."""

    low: Floats
    high: Floats
    halves: tuple["Cell", ...] = ()

    @classmethod
    def around(cls, places: Floats, tiles: int) -> "Cell":
        """All of space, cut into so many tiles with equal shares of a sample, if its repeats allow."""
        return cls(np.full(places.shape[1], -math.inf), np.full(places.shape[1], math.inf))._cut(
            places, tiles
        )

    def _cut(self, places: Floats, tiles: int) -> "Cell":
        if tiles < 2 or len(places) < 2 or not np.ptp(places, axis=0).any():
            return self
        axis, lower = places.var(axis=0).argmax(), tiles // 2
        middle = np.quantile(places[:, axis], lower / tiles)
        on_axis, order = np.arange(len(self.low)) == axis, np.argsort(places[:, axis])
        below, above = np.split(places[order], [len(places) * lower // tiles])
        halves = (
            Cell(self.low, np.where(on_axis, middle, self.high))._cut(below, lower),
            Cell(np.where(on_axis, middle, self.low), self.high)._cut(above, tiles - lower),
        )
        return Cell(self.low, self.high, halves)

    def descendants(self, depth: float = math.inf) -> list["Cell"]:
        """The cells so many cuts down, or the tiles where there are fewer."""
        if not (depth and self.halves):
            return [self]
        return [cell for half in self.halves for cell in half.descendants(depth - 1)]

    def distance(self, places: Floats) -> Floats:
        squares = np.zeros(len(places))
        for along, low, high in zip(places.T, self.low, self.high, strict=True):
            squares += np.square(along - np.clip(along, low, high))
        return np.sqrt(squares)

    def near(self, places: Floats, radii: Floats) -> list["Cell"]:
        """The tiles that any of these balls touches."""
        if not (touching := self.distance(places) <= radii).any():
            return []
        places, radii = places[touching], radii[touching]
        return [tile for half in self.halves for tile in half.near(places, radii)] if self.halves else [self]


def weight(distance: Floats, radius: Floats) -> Floats:
    """At this distance from a tile's box, where R is `radius`. It has two continuous derivatives."""
    t = 1 - np.minimum(distance / np.maximum(_BLEND * radius, 1e-300), 1)
    return t**3 * (10 - 15 * t + 6 * t**2)
