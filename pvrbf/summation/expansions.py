"""The compiled loops of the multipole method. Expansions have the shape (boxes + 1, columns, width).

The last box is a dump for the spare rows of a block.
"""

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.lanes import (
    PANEL,
    WIDTH,
    add_product,
    load,
    padded,
    repeat,
    scratch,
    splat,
    store,
    total,
)
from pvrbf.summation.operators import Translations

_RUN = 64


@jit
def _table(order: int) -> Floats:
    table = scratch(3 * (order + 1) * _RUN)
    for i in range(len(table)):
        table[i] = 1.0
    return table


@inline
def _chebyshev(
    points: Floats, start: int, count: int, centre: Floats, half_width: float, order: int, table: Floats
) -> None:
    """table[axis, k, i] = T_k of point start + i in its box, flat (3, order + 1, _RUN). Spare axes stay 1."""
    for axis in range(points.shape[1]):
        at = axis * (order + 1) * _RUN
        for i in range(padded(count)):
            table[at + _RUN + i] = (points[start + i, axis] - centre[axis]) / half_width if i < count else 0.0
        for i in range(at, at + padded(count), WIDTH):
            before, now = splat(1.0), load(table, i + _RUN)
            twice = splat(2.0) * now
            for k in range(2, order + 1):
                before, now = now, twice * now - before
                store(table, i + k * _RUN, now)


@jit
def gather_moments(
    points: Floats, coefficients: Floats, boxes: Ints, ranges: Ints, centres: Floats, half_width: float,
    rows: Ints, order: int, moments: Floats,
) -> None:  # fmt: skip
    """moments[box, c, α] += Σ_j coefficients[j, c] T_α(points[j]). See `table_rows` for rows."""
    columns = coefficients.shape[1]
    table, weights = _table(order), scratch(columns * _RUN)
    for box in boxes:
        for start in range(ranges[box, 0], ranges[box, 1], _RUN):
            count = min(_RUN, ranges[box, 1] - start)
            _chebyshev(points, start, count, centres[box], half_width, order, table)
            for i in range(padded(count)):
                for column in range(columns):
                    weights[column * _RUN + i] = coefficients[start + i, column] if i < count else 0.0
            for column in range(columns):
                for term in range(len(rows)):
                    x, y, z, moment = rows[term, 0], rows[term, 1], rows[term, 2], splat(0.0)
                    for i in range(0, count, WIDTH):
                        plane = load(table, x + i) * load(table, y + i)
                        moment = plane * (load(table, z + i) * load(weights, column * _RUN + i)) + moment
                    moments[box, column, term] += total(moment)


@jit
def evaluate_locals(
    points: Floats, out: Floats, boxes: Ints, ranges: Ints, centres: Floats, half_width: float,
    rows: Ints, order: int, expansions: Floats,
) -> None:  # fmt: skip
    """out[i, c] += Σ_α expansions[box, c, α] T_α(points[i])."""
    columns, width = expansions.shape[1], expansions.shape[2]
    table, sums = _table(order), np.zeros(_RUN)
    for box in boxes:
        for start in range(ranges[box, 0], ranges[box, 1], _RUN):
            count = min(_RUN, ranges[box, 1] - start)
            _chebyshev(points, start, count, centres[box], half_width, order, table)
            for column in range(columns):
                for i in range(0, count, PANEL):
                    low = high = splat(0.0)
                    for term in range(len(rows)):
                        x, y, z = rows[term, 0] + i, rows[term, 1] + i, rows[term, 2] + i
                        weight = repeat(expansions, (box * columns + column) * width + term)
                        low = load(table, x) * load(table, y) * (load(table, z) * weight) + low
                        x, y, z = x + WIDTH, y + WIDTH, z + WIDTH
                        high = load(table, x) * load(table, y) * (load(table, z) * weight) + high
                    store(sums, i, low)
                    store(sums, i + WIDTH, high)
                for i in range(count):
                    out[start + i, column] += sums[i]


def table_rows(degrees: Ints, order: int) -> Ints:
    """Where the factors of each term are in the table of `_chebyshev`."""
    return (np.pad(degrees, [(0, 0), (0, 3 - degrees.shape[1])]) + np.arange(3) * (order + 1)) * _RUN


@jit
def translate(
    operators: Translations, depths: Ints, factor: float, given: Floats, taken: Floats,
    first: int, offsets: Ints, sources: Ints, codes: Ints,
) -> None:  # fmt: skip
    """taken[first + t] += factor given[sources[p]] @ B(codes[p]), for p from offsets[t] to offsets[t + 1].

    depths[class, k] says how many source terms the k-th panel of target terms needs. Pairs of one code
    run together, so that each panel of the matrix is set up once and stays in the cache.
    """
    columns, dump = given.shape[1], (len(taken) - 1) * taken.shape[1] * taken.shape[2]
    ends = np.zeros(len(operators.classes) + 1, np.int64)
    for pair in range(offsets[0], offsets[-1]):
        ends[codes[pair] + 1] += columns
    for code in range(1, len(ends)):
        ends[code] = ends[code - 1] + (ends[code] + 3) // 4 * 4
    reads, writes, free = np.zeros(ends[-1], np.int64), np.full(ends[-1], dump), ends.copy()
    for target in range(len(offsets) - 1):
        for pair in range(offsets[target], offsets[target + 1]):
            for column in range(columns):
                reads[free[codes[pair]]] = (sources[pair] * columns + column) * given.shape[2]
                writes[free[codes[pair]]] = ((first + target) * columns + column) * taken.shape[2]
                free[codes[pair]] += 1
    plain, panel = scratch(given.shape[2] * PANEL), scratch(given.shape[2] * PANEL)
    for group in range(len(operators.groups) - 1):
        members = operators.codes[operators.groups[group] : operators.groups[group + 1]]
        kind, order, used = (
            operators.classes[members[0]],
            operators.orders[operators.exchanges[members[0]]],
            0,
        )
        for code in members:
            used += ends[code + 1] - ends[code]
        size = operators.sizes[kind]
        for left in range(0, size if used else 0, PANEL):
            depth, width = min(depths[kind, left // PANEL], size), min(PANEL, size - left)
            for b in range(depth):
                row = operators.starts[kind] + order[b] * size
                for a in range(PANEL):
                    entry = (
                        operators.matrices[np.uint64(row + order[np.uint64(left + a)])] if a < width else 0.0
                    )
                    plain[np.uint64(b * PANEL + a)] = entry
            for code in members[: len(members) if depth else 0]:
                flip = operators.flips[code] * operators.signs.shape[1]
                low, high = load(operators.signs, flip + left), load(operators.signs, flip + left + WIDTH)
                for b in range(depth if ends[code + 1] > ends[code] else 0):
                    sign = repeat(operators.signs, flip + b)
                    store(panel, b * PANEL, sign * low * load(plain, b * PANEL))
                    store(panel, b * PANEL + WIDTH, sign * high * load(plain, b * PANEL + WIDTH))
                for i in range(ends[code], ends[code + 1], 4):
                    rows = (
                        writes[i] + left,
                        writes[i + 1] + left,
                        writes[i + 2] + left,
                        writes[i + 3] + left,
                    )
                    add_product(
                        taken, rows, given, (reads[i], reads[i + 1], reads[i + 2], reads[i + 3]), 1,
                        panel, 0, PANEL, depth, factor,
                    )  # fmt: skip
