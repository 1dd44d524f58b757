"""Neighbours within a fixed radius, through an R-tree of tiles.

One entry per point would be slow, so points are sorted into tiles, and the tree holds the tiles' boxes.
An index is neither thread-safe nor picklable, so each search builds its own and drops it.
"""

import math
from dataclasses import dataclass

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import spans

TILE = 32


@dataclass(frozen=True, eq=False)
class Tiles:
    """Tile t holds points[order[ranges[t, 0] : ranges[t, 1]]], within the box from low[t] to high[t]."""

    order: Ints
    ranges: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, points: Floats) -> "Tiles":
        """Sort-tile-recursive packing of at least one finite point."""
        count, dimension = points.shape
        order, run = np.arange(count), count
        for axis in range(dimension):
            for span in spans(count, run):
                order[span] = order[span][np.argsort(points[order[span], axis])]
            tiles = math.ceil(run / TILE)
            run = TILE * math.ceil(tiles / math.ceil(tiles ** (1 / (dimension - axis))))
        starts = np.arange(0, count, TILE)
        # The R-tree needs two dimensions.
        ordered = np.pad(points[order], [(0, 0), (0, int(dimension == 1))])
        ranges = np.column_stack([starts, np.minimum(starts + TILE, count)])
        return cls(order, ranges, np.minimum.reduceat(ordered, starts), np.maximum.reduceat(ordered, starts))

    def near(self, others: "Tiles", radius: float) -> tuple[Ints, Ints]:
        """For each tile of `others`, our tiles within `radius`: offsets (t + 1,) into their numbers."""
        from rtree import index

        numbers = np.arange(len(self.low))
        tree = index.Index(
            (numbers, self.low, self.high), properties=index.Property(dimension=self.low.shape[1])
        )

        def search(chosen: slice) -> tuple[Ints, Ints]:
            low, high = others.low[chosen], others.high[chosen]
            found, counts = tree.intersection_v(low - radius, high + radius)
            asking = np.repeat(np.arange(len(low)), counts.astype(np.int64))
            gaps = np.maximum(0, np.maximum(self.low[found] - high[asking], low[asking] - self.high[found]))
            within = np.einsum("ij,ij->i", gaps, gaps) < radius**2
            return found[within], np.bincount(asking[within], minlength=len(low))

        neighbours = search(slice(0, None, max(1, len(others.low) // 16)))[1].mean()
        check_memory(
            40 * neighbours * len(others.low),
            f"a support that holds about {neighbours * TILE:,.0f} points",
            "Use a smaller scale, solver='multilevel', or a kernel of global support.",
        )
        parts = [search(span) for span in spans(len(others.low), 2e5 / (1 + neighbours))]
        offsets = np.cumsum(np.concatenate([[0], *(counts for _, counts in parts)]))
        return offsets, np.concatenate([found for found, _ in parts])
