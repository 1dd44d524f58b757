"""Translations of expansions, which have the shape (boxes + 1, columns, width).

The last box is a dump for the spare rows of a block.
"""

from typing import Any, NamedTuple

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, routine, scratch
from pvrbf.runtime.threads import even_spans, parallel
from pvrbf.runtime.vectors import (
    DOUBLE,
    ROWS,
    SINGLE,
    Memory,
    Value,
    at_most,
    block_product,
    counting,
    lanes_of,
    loop,
    when,
    where,
)
from pvrbf.summation.operators import Translations


class Plan(NamedTuple):
    """Which entries of some operators to apply, and in what precision."""

    operators: Translations
    factor: float
    #: (classes, width, 3). A target term takes the source terms from the first of its three bounds to the
    #: second in double precision, and those from there to the third in single.
    bounds: Ints
    has_singles: bool

    @classmethod
    def of(cls, operators: Translations, factor: float, bounds: Ints) -> "Plan":
        """Widen the bounds so that the terms of a panel share them. Single panels are the wider ones."""
        has_singles = bool(np.any(bounds[..., 2] > bounds[..., 1]))
        narrow, wide = (min(PAD, lanes_of(kind)) for kind in (DOUBLE, SINGLE if has_singles else DOUBLE))
        shared = np.empty_like(bounds)
        for at, (lanes, pick) in enumerate([(narrow, np.minimum), (wide, np.maximum), (wide, np.maximum)]):
            firsts = np.arange(0, bounds.shape[1], lanes)
            shared[..., at] = pick.reduceat(bounds[..., at], firsts, axis=1).repeat(lanes, axis=1)
        return cls(operators, factor, shared, has_singles)


def _apply(
    kind: Any, operators: Any, members: Memory, count: Value, bounds: Memory, factor: Value, given: Memory,
    taken: Memory, rows: Any, work: Any,
) -> None:  # fmt: skip
    """Apply one matrix under the signs of each member, to the rows listed for that member."""
    matrices, starts, sizes, classes, exchanges, flips, orders, signs, _, _, terms, width = operators
    (ends, reads, writes), (plain, panel) = rows, (memory.view(kind) for memory in work)
    lanes, own = min(PAD, lanes_of(kind)), classes[members[0]]
    size, order = sizes[own], orders + exchanges[members[0]] * terms
    for left in loop(0, size, lanes):
        ranges = bounds + (own * width + left) * 3 + int(kind == SINGLE)
        first = ranges[0]
        depth = at_most(ranges[1], size) - first
        with when(depth > 0):
            across = [order[at_most(left + a, size - 1)] for a in range(lanes)]
            for b in loop(0, depth):
                row = matrices + starts[own] + order[first + b] * size
                for a, column in enumerate(across):
                    plain[b * lanes + a] = row[column] * factor
            for member in loop(0, count):
                code = members[member]
                flip = signs + flips[code] * width
                outer = where(counting(lanes, left) < size, flip.load(left, lanes), 0)
                for b in loop(0, where(ends[code] < ends[code + 1], depth, 0)):
                    panel[b * lanes] = plain.load(b * lanes, lanes) * flip[first + b]
                for i in loop(ends[code], ends[code + 1], ROWS):
                    sources = [given + first + reads[i + row] for row in range(ROWS)]
                    sums = block_product(depth, sources, 1, panel, lanes)
                    for row, values in enumerate(sums):
                        taken.add(writes[i + row] + left, outer * values)


@routine
def _apply_both(
    operators: Any, group: Any, bounds: Any, factors: Any, given: Any, taken: Any, rows: Any, work: Any
) -> None:
    codes, groups = operators[8:10]
    members = codes + groups[group], groups[group + 1] - groups[group]
    for kind, factor, source in zip((DOUBLE, SINGLE), factors, given, strict=True):
        _apply(kind, operators, *members, bounds, factor, source, taken, rows, work)


@jit
def _translate(
    operators: Translations, bounds: Ints, factors: tuple[float, float], given: tuple[Floats, Floats],
    taken: Floats, first: int, offsets: Ints, sources: Ints, codes: Ints,
) -> None:  # fmt: skip
    """`translate` for the targets from `first` on; factors and given are for double and single precision.

    Pairs of one code run together, so that each panel of the matrix is set up once and stays in the cache.
    """
    columns, width = taken.shape[1], taken.shape[2]
    ends = np.zeros(len(operators.classes) + 1, np.int64)
    for pair in range(offsets[0], offsets[-1]):
        ends[codes[pair] + 1] += columns
    free = np.zeros(len(ends), np.int64)
    for code in range(1, len(ends)):
        free[code] = ends[code] = ends[code - 1] + (ends[code] + ROWS - 1) // ROWS * ROWS
    reads, writes = np.zeros(ends[-1], np.int64), np.zeros(ends[-1], np.int64)
    for i in range(len(writes)):
        writes[i] = (len(taken) - 1) * columns * width
    for target in range(len(offsets) - 1):
        for pair in range(offsets[target], offsets[target + 1]):
            at = free[codes[pair]]
            for column in range(columns):
                reads[at + column] = (sources[pair] * columns + column) * width
                writes[at + column] = ((first + target) * columns + column) * width
            free[codes[pair]] += columns
    work = scratch(width * PAD), scratch(width * PAD)
    for group in range(len(operators.groups) - 1):
        used = 0
        for member in range(operators.groups[group], operators.groups[group + 1]):
            used += ends[operators.codes[member] + 1] - ends[operators.codes[member]]
        if used:
            _apply_both(operators, group, bounds, factors, given, taken, (ends, reads, writes), work)


def translate(plan: Plan, given: Floats, taken: Floats, offsets: Ints, sources: Ints, codes: Ints) -> None:
    """taken[t] += given[sources[p]] @ B(codes[p]), for p from offsets[t] to offsets[t + 1]."""
    sources, codes = sources.astype(np.int32, copy=False), codes.astype(np.int16, copy=False)
    size, singles = 1.0, np.empty(given.shape if plan.has_singles else (0, 0, 0), np.float32)
    if plan.has_singles:
        size = float(max(given.max(), -given.min())) or 1.0
        np.multiply(given, 1 / size, out=singles, casting="same_kind")
    arguments = plan.operators, plan.bounds, (plan.factor, plan.factor * size), (given, singles), taken
    # A task's boxes should fit the cache, yet be enough to pay for setting up the panels.
    rows = (np.diff(offsets) > 0) * float(given.shape[1])
    parallel(
        lambda span: _translate(*arguments, span.start, offsets[span.start : span.stop + 1], sources, codes),
        even_spans(rows + 1e-9, 600),
    )
