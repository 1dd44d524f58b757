"""Between the points of the leaves and their expansions, which have the shape (boxes, columns, width).

Terms that differ only in their last degree form a line. The product of a line's other factors is taken once
for several registers of points, so that a term costs one multiplication for each point. Many columns share a
table of all terms, and are then a product of matrices.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PANEL, routine, scratch
from pvrbf.runtime.threads import even_spans, parallel
from pvrbf.runtime.vectors import (
    ROWS,
    WIDTH,
    Memory,
    Value,
    Variable,
    at_most,
    block_product,
    column_panels,
    loop,
    total,
    vector,
    when,
    where,
)
from pvrbf.summation.operators import Basis
from pvrbf.summation.tree import Level

# The points of one pass over the terms, and those whose polynomials are tabulated together.
_RUN, _CHUNK = 4 * WIDTH, 128
# The points in a table of all terms, and the length of its rows, which is no power of two.
_TABLED, _STRIDE = 64, 72


class Lines(NamedTuple):
    """Line k holds terms[starts[k] : starts[k + 1]], whose last degree counts up from 0."""

    #: (lines, 2): the other degrees, after zeros for the axes that fewer dimensions lack.
    degrees: Ints
    starts: Ints
    terms: Ints
    line_count: int
    order: int

    @staticmethod
    @cache
    def of(basis: Basis) -> "Lines":
        degrees = np.pad(basis.degrees, [(0, 0), (3 - basis.degrees.shape[1], 0)])
        terms = np.lexsort(degrees.T[::-1])
        starts = np.flatnonzero(degrees[terms, 2] == 0)
        return Lines(
            degrees[terms[starts], :2].copy(), np.r_[starts, len(terms)], terms, len(starts), basis.order
        )


def _tabulate(
    points: Memory,
    count: Value,
    dimension: Value,
    centre: Memory,
    half_width: Value,
    side: Value,
    table: Memory,
) -> None:
    """table[run, axis, k, i] = T_k of point i of the run, in its box; it has `side` degrees k."""
    for run in loop(0, count, _RUN):
        for slot in loop(0, dimension.like(3)):
            axis, rows = slot + dimension - 3, table + (3 * run + slot * _RUN) * side
            rows[0] = half_width.like(1).spread(_RUN)
            with when(axis > -1):
                for i in loop(0, count.like(_RUN)):
                    rows[_RUN + i] = points[at_most(run + i, count - 1) * dimension + axis]
                x = (rows.load(_RUN, _RUN) - centre[axis]) / half_width
                rows[_RUN], before, now = x, Variable(x.like(1)), Variable(x)
                for k in loop(2, side):
                    rows[k * _RUN] = following = (x + x) * now - before
                    before.set(now)
                    now.set(following)


def _lines(lines: Any, table: Memory) -> Iterator[tuple[Value, Value, Value, Memory]]:
    """Each line's start and stop, the product of its other factors, and the table of its last one."""
    degrees, starts, _, count, order = lines
    for line in loop(0, count):
        x, y = (table.load((degrees[2 * line + axis] + axis * (order + 1)) * _RUN, _RUN) for axis in (0, 1))
        yield starts[line], starts[line + 1], x * y, table + (2 * (order + 1) - starts[line]) * _RUN


@routine
def _gather(
    points: Any, dimension: Any, start: Any, count: Any, centres: Any, half_width: Any, box: Any,
    coefficients: Any, columns: Any, lines: Any, moments: Any, width: Any, table: Any, sums: Any,
) -> None:  # fmt: skip
    _, starts, terms, line_count, order = lines
    _tabulate(
        points + start * dimension, count, dimension, centres + box * dimension, half_width, order + 1, table
    )
    weights, sums = sums, sums + _CHUNK
    for column in loop(0, columns):
        for i in loop(0, (count + (_RUN - 1)) & -_RUN):
            weights[i] = where(i < count, coefficients[(start + at_most(i, count - 1)) * columns + column], 0)
        for run in loop(0, count, _RUN):
            for first, stop, others, last in _lines(lines, table + 3 * (order + 1) * run):
                weighted = others * weights.load(run, _RUN)
                for term in loop(first, stop):
                    moment = sums.load(term * WIDTH, WIDTH)
                    for at in range(0, _RUN, WIDTH):
                        moment += weighted.pick(range(at, at + WIDTH)) * last.load(term * _RUN + at, WIDTH)
                    sums[term * WIDTH] = moment
        for term in loop(0, starts[line_count]):
            moments.add((box * columns + column) * width + terms[term], total(sums.load(term * WIDTH, WIDTH)))
            sums[term * WIDTH] = sums.zeros(WIDTH)


@routine
def _evaluate(
    points: Any, dimension: Any, start: Any, count: Any, centres: Any, half_width: Any, box: Any,
    out: Any, columns: Any, lines: Any, expansions: Any, width: Any, table: Any, sums: Any,
) -> None:  # fmt: skip
    _, _, terms, _, order = lines
    _tabulate(
        points + start * dimension, count, dimension, centres + box * dimension, half_width, order + 1, table
    )
    for run in loop(0, count, _RUN):
        for column in loop(0, columns):
            weights, values = expansions + (box * columns + column) * width, Variable(table.zeros(_RUN))
            for first, stop, others, last in _lines(lines, table + 3 * (order + 1) * run):
                along = Variable(table.zeros(_RUN))
                for term in loop(first, stop):
                    along += last.load(term * _RUN, _RUN) * weights[terms[term]]
                values += along * others
            sums[0] = values
            for i in loop(0, at_most(count - run, _RUN)):
                out.add((start + run + i) * columns + column, sums[i])


@routine
def _multiply(
    upward: Any, points: Any, dimension: Any, start: Any, count: Any, centres: Any, half_width: Any, box: Any,
    values: Any, columns: Any, lines: Any, expansions: Any, width: Any, table: Any, matrix: Any,
) -> None:  # fmt: skip
    """`_gather` or `_evaluate`, for at least `PANEL` columns."""
    _, starts, terms, line_count, order = lines
    size, own = starts[line_count], expansions + box * columns * width
    _tabulate(
        points + start * dimension, count, dimension, centres + box * dimension, half_width, order + 1, table
    )
    for first_point in loop(0, count, _TABLED):
        length, rows = at_most(count - first_point, _TABLED), values + (start + first_point) * columns
        for run in loop(0, length, _RUN):
            for first, stop, others, last in _lines(lines, table + 3 * (order + 1) * (first_point + run)):
                for term in loop(first, stop):
                    matrix[terms[term] * _STRIDE + run] = others * last.load(term * _RUN, _RUN)
        # The padding of an expansion is zero, and so are the matrix's rows for it.
        for top in loop(0, where(upward, size, 0), 4):
            for _, left, new in column_panels(columns, PANEL):
                basis = [matrix + (top + i) * _STRIDE for i in range(4)]
                sums = block_product(length, basis, 1, rows + left, PANEL, columns)
                sums = [where(new, row, 0) for row in sums]
                for lane in range(PANEL):
                    (own + (left + lane) * width).add(top, vector([row[lane] for row in sums]))
        for top in loop(0, where(upward, size.like(0), columns), ROWS):
            for left in loop(0, length, PANEL):
                weights = [own + at_most(top + i, columns - 1) * width for i in range(ROWS)]
                for i, row in enumerate(block_product(size, weights, 1, matrix + left, PANEL, _STRIDE)):
                    matrix[(width + i) * _STRIDE + left] = row
            for point in loop(0, length):
                for column in loop(top, at_most(top + ROWS, columns)):
                    rows.add(point * columns + column, matrix[(width + column - top) * _STRIDE + point])


@jit
def _visit(
    upward: bool, points: Floats, values: Floats, boxes: Ints, ranges: Ints, centres: Floats,
    half_width: float, lines: Lines, expansions: Floats,
) -> None:  # fmt: skip
    """If upward, expansions[box, c, α] += Σ_i values[i, c] T_α(points[i]) over each box's range of points.

    Otherwise values[i, c] += Σ_α expansions[box, c, α] T_α(points[i]).
    """
    table, many = scratch(3 * (lines.order + 1) * _CHUNK), values.shape[1] >= PANEL
    sums = scratch(_CHUNK + (expansions.shape[2] + ROWS) * (_STRIDE if many else WIDTH))
    for box in boxes:
        for start in range(ranges[box, 0], ranges[box, 1], _CHUNK):
            arguments = (
                points, points.shape[1], start, min(_CHUNK, ranges[box, 1] - start), centres, half_width, box,
                values, values.shape[1], lines, expansions, expansions.shape[2], table, sums,
            )  # fmt: skip
            if many:
                _multiply(upward, *arguments)
            elif upward:
                _gather(*arguments)
            else:
                _evaluate(*arguments)


def at_leaves(
    upward: bool, level: Level, points: Floats, values: Floats, terms: Basis, expansions: Floats
) -> None:
    """Run `_visit` over a level's leaves."""
    leaves, ranges = level.leaves, level.sources if upward else level.targets
    if not len(leaves):
        return
    geometry = ranges, level.centres, level.half_width, Lines.of(terms)
    parallel(
        lambda span: _visit(upward, points, values, leaves[span], *geometry, expansions),
        even_spans((ranges[leaves, 1] - ranges[leaves, 0] + 8) * expansions[0].size, 3e8),
    )
