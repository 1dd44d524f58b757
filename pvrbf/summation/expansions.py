"""Translations from the moments of boxes to the local expansions of others: both (boxes, columns, width)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, routine, scratch
from pvrbf.runtime.threads import even_spans
from pvrbf.runtime.vectors import (
    DOUBLE,
    LANE,
    ROWS,
    SINGLE,
    Memory,
    Value,
    Variable,
    at_least,
    at_most,
    block_product,
    counting,
    lanes_of,
    loop,
    when,
    where,
)
from pvrbf.summation.far_field import FarField, offset_table
from pvrbf.summation.operators import Basis
from pvrbf.summation.tree import Level

_LANES = {kind: min(PAD, lanes_of(kind)) for kind in (DOUBLE, SINGLE)}
# The expansions of a task should fit the cache, yet be enough to pay for packing the matrices.
_TASK_ROWS = 600


class Plan(NamedTuple):
    """Which entries of a level's operators to apply, and in what precision."""

    field: FarField
    factor: float
    #: The largest moment, which is the unit of single precision.
    size: float
    #: (classes, width, 2). A target term takes the source terms up to its first bound in double precision,
    #: and those from there to the second in single. The terms of a panel share their bounds.
    bounds: Ints

    @classmethod
    def of(cls, field: FarField, factor: float, size: float, bounds: Ints) -> "Plan":
        lanes = _LANES[SINGLE if np.any(bounds[..., 1] > bounds[..., 0]) else DOUBLE]
        shared = bounds.reshape(len(bounds), -1, lanes, 2).max(axis=2).repeat(lanes, axis=1)
        return cls(field, factor, size or 1.0, np.minimum(shared, field.sizes[:, None, None]))


class _Part:
    """The entries of one matrix that take one precision, packed in panels of target terms."""

    def __init__(self, kind: Any, unit: Value, work: Any) -> None:
        self.kind, self.unit, self.lanes = kind, unit, _LANES[kind]
        self.panels, self.packed, self.staged = work[0], work[1].view(kind), work[2].view(kind)

    def pack(self, matrix: Memory, size: Value, order: Memory, bounds: Memory, factor: Value) -> None:
        """`panels` gets the first target term, the first source term and the depth of each."""
        lanes = self.lanes
        self.count, self.reach, used = (Variable(size.like(0)) for _ in range(3))
        for left in loop(0, size, lanes):
            first = bounds[2 * left] if self.kind == SINGLE else size.like(0)
            stop = bounds[2 * left + int(self.kind == SINGLE)]
            with when(stop > first):
                for at, entry in enumerate((left, first, stop - first)):
                    self.panels[3 * self.count + at] = entry
                inside = counting(lanes, left) < size
                across = where(inside, order.load(left, lanes), 0).to(LANE)
                across_starts = (across * (across + 1)) >> 1
                for b in loop(first, stop):
                    row = across.like(order[b])
                    places = where(across > row, across_starts + row, ((row * (row + 1)) >> 1) + across)
                    self.packed[used] = where(inside, matrix.gather(places) * (factor * self.unit), 0)
                    used += lanes
                self.count += 1
                self.reach.set(at_least(self.reach, stop))

    def apply(
        self, sources: list[tuple[Memory, Memory]], targets: list[tuple[Memory, Memory]], width: Value
    ) -> None:
        """From some rows to as many others. Each comes with its signs."""
        lanes, used, scale = self.lanes, Variable(width.like(0)), 1 / self.unit
        for b in loop(0, self.reach, PAD):
            for i, (values, signs) in enumerate(sources):
                signed = values.load(b, PAD) * signs.load(b, PAD)
                self.staged[i * width + b] = signed * scale if self.kind == SINGLE else signed
        for panel in loop(0, self.count):
            left, first, depth = (self.panels[3 * panel + at] for at in range(3))
            rows = [self.staged + row * width + first for row in range(ROWS)]
            sums = block_product(depth, rows, 1, self.packed + used, lanes)
            for (values, signs), row in zip(targets, sums, strict=True):
                values.add(left, signs.load(left, lanes) * row)
            used += depth * lanes


@routine
def _apply_group(
    matrix: Any, size: Any, order: Any, bounds: Any, units: Any, signs: Any, given: Any, taken: Any,
    width: Any, blank: Any, rows: Any, first: Any, last: Any, work: Any,
) -> None:  # fmt: skip
    """Apply one matrix to rows[first:last], each of which names its source, its target, and their signs."""
    factor, largest = units
    for kind, unit in ((DOUBLE, factor.like(1)), (SINGLE, largest)):
        part = _Part(kind, unit, work)
        part.pack(matrix, size, order, bounds, factor)
        for top in loop(first, where(part.count > 0, last, first), ROWS):
            listed = [rows + 4 * at_most(top + row, last - 1) for row in range(ROWS)]
            sources = [(given + own[0] * width, signs + own[1] * width) for own in listed]
            # The spare rows of the last block repeat a row, with signs that are all zero.
            targets = [
                (taken + own[2] * width, signs + where(top + row < last, own[3], blank) * width)
                for row, own in enumerate(listed)
            ]
            part.apply(sources, targets, width)


@jit
def _translate(
    operators: tuple[Floats, Ints, Ints], symmetries: tuple[Ints, Floats], table: tuple[Ints, Ints, Ints],
    bounds: Ints, room: int, units: tuple[float, float], given: Floats, taken: Floats, offsets: Ints,
    sources: Ints, codes: Ints, first: int, last: int,
) -> None:  # fmt: skip
    """The pairs that share a matrix run together, so that it is packed once and stays in the cache."""
    (matrices, starts, sizes), (orders, signs), (groups, flips, members) = operators, symmetries, table
    columns, width, everything = taken.shape[1], taken.shape[2], len(signs) - 2
    ends = np.zeros(len(members) + 2, np.int64)
    for pair in range(offsets[first], offsets[last]):
        ends[groups[codes[pair]] + 2] += columns
    for group in range(len(members)):
        ends[group + 2] += ends[group + 1]
    rows = np.empty((ends[-1], 4), np.int32)
    for target in range(first, last):
        for pair in range(offsets[target], offsets[target + 1]):
            group, flip = groups[codes[pair]], flips[codes[pair]]
            for column in range(columns):
                at = ends[group + 1] + column
                rows[at, 0], rows[at, 1] = sources[pair] * columns + column, flip ^ everything
                rows[at, 2], rows[at, 3] = target * columns + column, flip
            ends[group + 1] += columns
    work = np.zeros(width, np.int64), scratch(room), scratch(ROWS * width)
    for group in range(len(members)):
        own, exchange = members[group, 0], members[group, 1]
        if ends[group] < ends[group + 1]:
            _apply_group(
                matrices[starts[own] :], sizes[own], orders[exchange], bounds[own], units, signs, given,
                taken, width, everything + 1, rows, ends[group], ends[group + 1], work,
            )  # fmt: skip


def translations(
    plan: Plan, level: Level, terms: Basis, given: Floats, taken: Floats
) -> list[Callable[[], None]]:
    """Tasks that add to `taken` what the level's far pairs make of `given`. They may run at once."""
    field, pairs = plan.field, (level.far_offsets, level.far_sources, level.far_codes)
    run = partial(
        _translate, (field.matrices, field.starts, field.sizes), (terms.exchanged, terms.signs),
        offset_table(terms.degrees.shape[1])[1:], plan.bounds, int(plan.bounds[..., 1].sum(axis=1).max()),
        (plan.factor, plan.size), given, taken, *pairs,
    )  # fmt: skip
    # Pairs measure the work, but the rows of the targets decide how long a task may be.
    pairs_of = np.diff(level.far_offsets)
    limit = _TASK_ROWS / given.shape[1] * len(level.far_sources) / np.count_nonzero(pairs_of)
    return [partial(run, span.start, span.stop) for span in even_spans(pairs_of, limit, 0.4 / given.shape[1])]
