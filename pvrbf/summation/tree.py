"""The adaptive tree of the multipole method, with its lists of interactions.

Boxes meet only boxes of their own level. Two that touch are summed directly if that is cheap, and are
otherwise both split, however few points one of them has. Two that do not touch are summed directly or
through their expansions, whichever is cheaper. So clusters, lines, surfaces and far targets need no
special lists, and the depth follows the data.
"""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.threads import even_spans, parallel
from pvrbf.summation.near import RangePairs

#: Offsets between boxes that interact run from -3 to 3 along each axis; a code holds them in base 7.
SPAN = 7
_MAX_DEPTH = 44
_SAMPLE = 40
_NEAR, _FAR, _SPLIT = range(3)


@dataclass(frozen=True, eq=False)
class Level:
    """The boxes of one size. Box b has the source and target ranges sources[b] and targets[b]."""

    half_width: float
    centres: Floats
    parents: Ints
    #: Bit a is set for the upper half along axis a.
    octants: Ints
    sources: Ints
    targets: Ints
    is_leaf: Bools
    near: RangePairs
    #: Box b takes expansions from far_sources[far_offsets[b] : far_offsets[b + 1]].
    far_offsets: Ints
    far_sources: Ints
    far_codes: Ints

    @cached_property
    def families(self) -> Ints:
        """Where the children of each parent start, and where the last ones end."""
        return np.r_[np.flatnonzero(np.diff(self.parents, prepend=-1)), len(self.parents)]

    @cached_property
    def leaves(self) -> Ints:
        return np.flatnonzero(self.is_leaf)


@jit
def _partition(points: Floats, order: Ints, ranges: Ints, centres: Floats, cuts: Ints) -> None:
    """Sort each box's points by octant, in place; cuts (boxes, 2^d + 1) gets the bounds."""
    dimension, longest = points.shape[1], 0
    for box in range(len(ranges)):
        longest = max(longest, ranges[box, 1] - ranges[box, 0])
    octants, moved, moved_order = (
        np.empty(longest, np.uint8),
        np.empty((longest, dimension)),
        np.empty(longest, np.int64),
    )
    free = np.zeros(cuts.shape[1], np.int64)
    for box in range(len(ranges)):
        start, count = ranges[box, 0], ranges[box, 1] - ranges[box, 0]
        for octant in range(len(free)):
            free[octant] = 0
        for i in range(count):
            octant = 0
            for axis in range(dimension):
                octant |= (points[start + i, axis] >= centres[box, axis]) << axis
            octants[i] = octant
            free[octant + 1] += 1
        for octant in range(len(free)):
            free[octant] += free[octant - 1] if octant else 0
            cuts[box, octant] = start + free[octant]
        for i in range(count):
            at = free[octants[i]]
            free[octants[i]] += 1
            moved_order[at] = order[start + i]
            for axis in range(dimension):
                moved[at, axis] = points[start + i, axis]
        for i in range(count):
            order[start + i] = moved_order[i]
            for axis in range(dimension):
                points[start + i, axis] = moved[i, axis]


@jit
def _classify(
    boxes: Ints, cells: Ints, parents: Ints, children: Ints, split_offsets: Ints, split_sources: Ints,
    source_counts: Ints, target_counts: Ints, limits: Floats, mirrored: bool,
    counts: Ints, found: Ints, codes: Ints,
) -> None:  # fmt: skip
    """Sort the children of the split pairs into near, far and split again, for boxes[0] to boxes[1].

    counts (3, boxes) gets how many of each a box has; found (3, room) their sources; codes the far offsets.
    """
    sizes = np.zeros(3, np.int64)
    for box in range(boxes[0], boxes[1]):
        for pair in range(split_offsets[parents[box]], split_offsets[parents[box] + 1]):
            first, last = children[split_sources[pair]], children[split_sources[pair] + 1]
            # A box will have about as many children as its parent: 2 on a line, 4 on a surface.
            siblings = children[parents[box] + 1] - children[parents[box]]
            worth_splitting = limits[1] * (siblings * (last - first) + cells.shape[1] ** 2)
            for source in range(first, last):
                work = target_counts[box] * source_counts[source]
                code, gap = 0, 0
                for axis in range(cells.shape[1]):
                    offset = cells[box, axis] - cells[source, axis]
                    code, gap = code * SPAN + offset + 3, max(gap, abs(offset))
                kind = (
                    (_FAR if work > limits[0] else _NEAR)
                    if gap > 1
                    else (_SPLIT if work > worth_splitting else _NEAR)
                )
                if work == 0 or (kind == _NEAR and mirrored and source < box):
                    continue
                found[kind, sizes[kind]], codes[sizes[_FAR]] = source, code
                sizes[kind] += 1
                counts[kind, box] += 1


def _as_ranges(cuts: Ints) -> Ints:
    return np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])


class Tree:
    """Sources and targets, sorted so that every box holds a range of each.

    `far_cost` is what one translation of an expansion costs, counted in direct pairs.
    """

    def __init__(self, sources: Floats, targets: Floats, far_cost: float) -> None:
        self.mirrored = targets is sources
        self.sources, self.source_order = np.array(sources, order="C"), np.arange(len(sources))
        self.targets, self.target_order = self.sources, self.source_order
        if not self.mirrored:
            self.targets, self.target_order = np.array(targets, order="C"), np.arange(len(targets))
        low = np.array([min(x.min(), y.min()) for x, y in zip(sources.T, targets.T, strict=True)])
        sides = np.array([max(x.max(), y.max()) for x, y in zip(sources.T, targets.T, strict=True)]) - low
        width = float(sides.max()) * (1 + 1e-3) or 1.0
        # Widen the root so that, were the points even, some level's boxes would balance near and far work.
        best = 1.3 * math.sqrt((2 ** len(sides) - 1) * far_cost)
        if leaf := float(np.prod(sides / width) * best / math.sqrt(len(sources) * len(targets))):
            width *= 2 ** (math.log2(leaf) / len(sides) % 1)
        # Few digits keep the centres of deep boxes exact, and let other trees share the operators.
        mantissa, exponent = math.frexp(width / 2)
        self.half_width = math.ldexp(math.ceil(16 * mantissa) / 16, exponent)
        self.centre = (np.floor(low / self.half_width * 2**12) / 2**12 + 1) * self.half_width
        #: For each level that is sorted: a key of each opened box, and its octants' sources and targets.
        self._octants: list[tuple[Ints, Ints, Ints]] = []
        self._grow(far_cost)
        # Half of the sample follows the targets, and half the boxes, so that no sparse region is missed.
        occupied = np.concatenate([level.targets[level.is_leaf] for level in self.levels])
        firsts = occupied[occupied[:, 1] > occupied[:, 0], 0]
        spread = np.arange(_SAMPLE // 2) * 0.6180339887498949 % 1
        #: Some of the sorted targets, at which sums are checked.
        self.sample = np.r_[(spread * len(targets)).astype(int), firsts[(spread * len(firsts)).astype(int)]]

    def coarsened(self, far_cost: float) -> "Tree":
        """The tree for a higher cost. Its boxes are some of ours, so the points keep their order."""
        tree = copy(self)
        tree._grow(far_cost)
        return tree

    def _grow(self, far_cost: float) -> None:
        self.limits = np.full(2, float(far_cost))
        half_width, sources, targets, dimension = (
            self.half_width,
            self.sources,
            self.targets,
            len(self.centre),
        )
        zero = np.zeros(1, np.int64)
        root = Level(
            half_width, self.centre[None], zero, zero, np.array([[0, len(sources)]]),
            np.array([[0, len(targets)]]), np.zeros(1, bool),
            RangePairs(np.zeros((0, 2), np.int64), zero, np.zeros((0, 2), np.int64)),
            np.zeros(2, np.int64), zero[:0], zero[:0],
        )  # fmt: skip
        self.levels = [root]
        cells: Ints = np.zeros((1, dimension), np.int64)
        split: tuple[Ints, Ints] = np.array([0, 1]), np.zeros(1, np.int32)
        while len(split[1]):
            cells, split = self._descend(cells, *split)

    def _children(self, above: Level, opened: Ints) -> tuple[Ints, Ints]:
        """The source and target ranges (boxes 2^d, 2) of some boxes' octants. The first call sorts them."""
        keys, depth = above.sources[opened, 0] + above.targets[opened, 0], len(self.levels) - 1
        if depth == len(self._octants):
            sides = [
                (self.sources, self.source_order, above.sources),
                (self.targets, self.target_order, above.targets),
            ]
            cuts, centres, tasks = [], above.centres[opened], []
            for points, order, ranges in sides[: 2 - self.mirrored]:
                own, found = ranges[opened], np.empty((len(opened), 2 ** points.shape[1] + 1), np.int64)
                cuts.append(found)
                pieces = even_spans(own[:, 1] - own[:, 0] + 1, 2e6)
                tasks += [(points, order, own[span], centres[span], found[span]) for span in pieces]
            parallel(lambda task: _partition(*task), tasks)
            self._octants.append((keys, cuts[0], cuts[-1]))
        known, *both = self._octants[depth]
        sources, targets = (cuts[np.searchsorted(known, keys)] for cuts in both)
        return _as_ranges(sources), _as_ranges(targets)

    def _descend(
        self, cells: Ints, split_offsets: Ints, split_sources: Ints
    ) -> tuple[Ints, tuple[Ints, Ints]]:
        """Add a level. `cells` are the integer positions of the last level's boxes; returns the new ones."""
        above, dimension = self.levels[-1], cells.shape[1]
        opened = np.flatnonzero(~above.is_leaf)
        sources, targets = self._children(above, opened)
        kept = np.flatnonzero((sources[:, 1] > sources[:, 0]) | (targets[:, 1] > targets[:, 0]))
        sources, targets, parents, octants = (
            sources[kept],
            targets[kept],
            opened[kept >> dimension],
            kept % 2**dimension,
        )
        upper = (octants[:, None] >> np.arange(dimension)) & 1
        cells = 2 * cells[parents] + upper
        children = np.searchsorted(parents, np.arange(len(above.centres) + 1))
        room = np.diff(np.r_[0, np.cumsum(np.diff(children)[split_sources])][split_offsets])[parents]
        sizes = sources[:, 1] - sources[:, 0], targets[:, 1] - targets[:, 0]
        limits = self.limits if len(self.levels) < _MAX_DEPTH else self.limits * [1, np.inf]
        counts = np.zeros((3, len(kept)), np.int64)

        def classify(span: slice) -> list[Ints]:
            found, codes = (
                np.empty((3, room[span].sum() + 1), np.int32),
                np.empty(room[span].sum() + 1, np.int16),
            )
            _classify(
                np.array([span.start, span.stop]), cells, parents, children, split_offsets, split_sources,
                *sizes, limits, self.mirrored, counts, found, codes,
            )  # fmt: skip
            ends = counts[:, span].sum(axis=1)
            return [*(found[kind, :end].copy() for kind, end in enumerate(ends)), codes[: ends[_FAR]].copy()]

        near, far, split, codes = map(
            np.concatenate, zip(*parallel(classify, even_spans(room + 1, 2e6)), strict=True)
        )
        offsets = np.pad(np.cumsum(counts, axis=1), [(0, 0), (1, 0)])
        is_leaf = counts[_SPLIT] == 0
        is_leaf[split] = False
        half_width = above.half_width / 2
        self.levels.append(
            Level(
                half_width, above.centres[parents] + (2 * upper - 1) * half_width, parents, octants, sources,
                targets, is_leaf, RangePairs(targets, offsets[_NEAR], sources[near], self.mirrored),
                offsets[_FAR], far, codes,
            )
        )  # fmt: skip
        return cells, (offsets[_SPLIT], split)
