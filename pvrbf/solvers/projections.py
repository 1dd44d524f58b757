"""The compiled application of cardinal columns: out += Σ_j z_j precision_j z_jᵀ values, for (n, c) arrays."""

from typing import Any

import numpy as np

from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, PANEL, WIDTH, routine, scratch
from pvrbf.runtime.vectors import (
    DOUBLE,
    ROWS,
    Memory,
    Value,
    Variable,
    at_most,
    block_product,
    column_panels,
    loop,
    total,
    when,
    where,
)
from pvrbf.solvers.local import Columns


def _one_column(patch: Any, values: Memory, out: Memory, columns: Value, work: Memory) -> None:
    """The lanes run over the points, for four members at a time."""
    points, size, count, width, q, weights, anchor_weights, precisions = patch
    given, taken = work, work + width + q
    for i in loop(0, width):
        given[i], taken[i] = values[points[at_most(i, size - 1)] * columns], work[0].like(0)
    for c in loop(0, q):
        given[width + c], taken[width + c] = values[points[size + c] * columns], work[0].like(0)
    for top in loop(0, count, 4):
        members = [at_most(top + j, count - 1) for j in range(4)]
        sums = [Variable(work.zeros(WIDTH)) for _ in members]
        for i in loop(0, size, WIDTH):
            for j, lanes in zip(members, sums, strict=True):
                lanes += given.load(i, WIDTH) * weights.load(j * width + i, WIDTH)
        dots = [Variable(total(lanes)) for lanes in sums]
        for c in loop(0, q):
            for j, dot in zip(members, dots, strict=True):
                dot += anchor_weights[j * q + c] * given[width + c]
        amounts = [where(top + j < count, dots[j] * precisions[members[j]], 0) for j in range(4)]
        for i in loop(0, size, WIDTH):
            terms = (
                weights.load(j * width + i, WIDTH).to(DOUBLE) * a
                for j, a in zip(members, amounts, strict=True)
            )
            taken[i] = sum(terms, taken.load(i, WIDTH))
        for c in loop(0, q):
            terms = (anchor_weights[j * q + c] * a for j, a in zip(members, amounts, strict=True))
            taken[width + c] = sum(terms, taken[width + c])
    for i in loop(0, size + q):
        out.add(points[i] * columns, taken[where(i < size, i, i - size + width)])


def _many_columns(patch: Any, values: Memory, out: Memory, columns: Value, work: Memory) -> None:
    """The lanes run over the columns, in two matrix products."""
    points, size, count, width, q, weights, anchor_weights, precisions = patch
    length = size + q
    given, amounts = work, work + length * PANEL
    matrix = amounts + (count + ROWS) * PANEL
    for j in loop(0, count):
        for i in loop(0, size, WIDTH):
            matrix[j * length + i] = weights.load(j * width + i, WIDTH)
        for c in loop(0, q):
            matrix[j * length + size + c] = anchor_weights[j * q + c]
    for _, first, new in column_panels(columns, PANEL):
        for i in loop(0, length):
            given[i * PANEL] = where(new, values.load(points[i] * columns + first, PANEL), 0)
        for top in loop(0, count, ROWS):
            members = [at_most(top + j, count - 1) for j in range(ROWS)]
            sums = block_product(length, [matrix + j * length for j in members], 1, given, PANEL)
            for j, row in zip(members, sums, strict=True):
                amounts[j * PANEL] = row * precisions[j]
        for top in loop(0, length, ROWS):
            sums = block_product(count, [matrix + top + i for i in range(ROWS)], length, amounts, PANEL)
            for below, row in enumerate(sums):
                with when(top + below < length):
                    out.add(points[top + below] * columns + first, row)


@routine
def _project(cardinal: Any, patches: Any, q: Any, values: Any, out: Any, columns: Any, work: Any) -> None:
    points, shapes, weights, anchor_weights, precisions = cardinal
    start, at, first = (Variable(q.like(0)) for _ in range(3))
    for index in loop(0, patches):
        size, count = shapes[2 * index], shapes[2 * index + 1]
        width = (size + (WIDTH - 1)) & -WIDTH
        patch = (
            points + start,
            size,
            count,
            width,
            q,
            weights + at,
            anchor_weights + first * q,
            precisions + first,
        )
        for column in loop(0, where(columns < PANEL, columns, 0)):
            _one_column(patch, values + column, out + column, columns, work)
        with when(columns > PANEL - 1):
            _many_columns(patch, values, out, columns, work)
        start += size + q
        at += count * width
        first += count


@jit
def add_projections(cardinal: Columns, values: Floats, out: Floats) -> None:
    q, room = cardinal.anchor_weights.shape[1], np.int64(0)
    for patch in range(len(cardinal.shapes)):
        rows = PANEL + cardinal.shapes[patch, 1] * (values.shape[1] >= PANEL)
        room = max(room, (cardinal.shapes[patch, 0] + q + PAD) * (rows + PANEL))
    _project(cardinal, len(cardinal.shapes), q, values, out, values.shape[1], scratch(room))
