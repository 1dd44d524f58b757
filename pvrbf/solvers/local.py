"""Compiled factorisation of patches. Matrices are flat, upper triangular, in padded rows."""

import math
from typing import NamedTuple

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit, leaf
from pvrbf.runtime.lanes import (
    PAD,
    PANEL,
    WIDTH,
    add_product,
    four,
    load,
    padded,
    scratch,
    splat,
    store,
    total,
)
from pvrbf.solvers.patches import Batch

# Added to the diagonal, relative to the terms that cancel there: just above their rounding.
_NUGGET = 4e-15


@inline
def _add_row(matrix: Floats, to: int, source: int, factor: float, start: int, stop: int) -> None:
    for j in range(start, stop, WIDTH):
        store(matrix, to + j, splat(factor) * load(matrix, source + j) + load(matrix, to + j))


@inline
def _scale_row(matrix: Floats, row: int, factor: float, start: int, stop: int) -> None:
    for j in range(start, stop, WIDTH):
        store(matrix, row + j, splat(factor) * load(matrix, row + j))


@leaf
def _factorise(batch: Batch, patch: int, stop: int, work: Floats) -> None:
    """Reduce a patch's matrix by its anchors, and take the first `stop` rows of its Cholesky factor.

    work (3 q + 2, stride) ends with the reduced diagonal in its last row.
    """
    matrix, lagrange, q = batch.matrices[patch], batch.lagrange[patch], batch.lagrange.shape[1]
    width, size, stride = padded(batch.sizes[patch]), batch.sizes[patch] - q, work.shape[1]
    for i in range(size + q):
        matrix[i * width + i] += batch.smoothing[batch.points[patch, i]]
    for i in range(size):
        work[-2, i] = abs(matrix[i * width + i])
    # Rows ℓ, h, ℓ of the reduced kernel K - ℓ·h - h·ℓ, as in the dense solver.
    for c in range(q):
        for i in range(size):
            work[c, i] = work[2 * q + c, i] = lagrange[c, i]
            work[q + c, i] = matrix[i * width + size + c]
        for other in range(q):
            among = matrix[(size + min(c, other)) * width + size + max(c, other)]
            for i in range(size):
                work[q + c, i] -= 0.5 * among * lagrange[other, i]
        for i in range(size):
            work[-2, i] += 2 * abs(work[c, i] * work[q + c, i])
    for i in range(size):
        work[-1, i] = matrix[i * width + i]
        for c in range(q):
            work[-1, i] -= 2 * work[c, i] * work[q + c, i]
    for top in range(0, stop, 4):
        start, end = top // PANEL * PANEL, padded(size)
        for left in range(start, end, PANEL):
            rows = four(top * width + left, width)
            add_product(
                matrix, rows, work, four(top, 1), stride, work, q * stride + left, stride, 2 * q, -1.0
            )
            add_product(matrix, rows, matrix, four(top, 1), width, matrix, left, width, top, -1.0)
        for i in range(top, min(top + 4, stop)):
            for k in range(top, i):
                _add_row(matrix, i * width, k * width, -matrix[k * width + i], start, end)
            nugget = _NUGGET * work[-2, i]
            pivot = matrix[i * width + i] + nugget
            # A point that rounding cannot tell from the earlier ones informs no later one.
            _scale_row(matrix, i * width, 1 / math.sqrt(pivot) if pivot > 0.5 * nugget else 0.0, start, end)
            matrix[i * width + i] = math.sqrt(max(pivot, nugget)) if nugget > 0 else np.inf


@jit
def member_variances(batch: Batch, out: Floats) -> None:
    """P² of each member, given its patch's neighbours."""
    q, at = batch.lagrange.shape[1], 0
    work = np.zeros((3 * q + 2, batch.points.shape[1]))
    for patch in range(len(batch.sizes)):
        width, size = padded(batch.sizes[patch]), batch.sizes[patch] - q
        known = size - batch.members[patch]
        _factorise(batch, patch, known, work)
        for j in range(known, size):
            variance = work[-1, j]
            for k in range(known):
                variance -= batch.matrices[patch, k * width + j] ** 2
            out[at], at = variance, at + 1


class Columns(NamedTuple):
    """For each member, the coefficients of its cardinal function on the points before it in its patch.

    A member's own coefficient is 1. Those on the anchors are computed from the rounded others, in double
    precision, so that a column annihilates the drift exactly although it is stored in single.
    """

    #: For each patch in turn: its points without the anchors, then the anchors.
    points: Ints
    #: (patches, 2): its number of points without the anchors, and of members.
    shapes: Ints
    #: For each member in turn, padded to whole lanes.
    weights: Floats
    #: (members, q).
    anchor_weights: Floats
    #: (members,): 1 / (P² + λ), given the points before it.
    precisions: Floats


def cardinal_columns(batch: Batch) -> Columns:
    q, count = batch.lagrange.shape[1], batch.members.sum()
    columns = Columns(
        batch.points[np.arange(batch.points.shape[1]) < batch.sizes[:, None]],
        np.column_stack([batch.sizes - q, batch.members]),
        np.zeros(batch.members @ ((batch.sizes - q + WIDTH - 1) // WIDTH * WIDTH), np.float32),
        np.empty((count, q)),
        np.empty(count),
    )
    _cardinal_columns(batch, columns)
    return columns


@jit
def _cardinal_columns(batch: Batch, out: Columns) -> None:
    q, stride, at, member = batch.lagrange.shape[1], batch.points.shape[1], 0, 0
    work, inverse = np.zeros((3 * q + 2, stride)), scratch(stride * (stride + PAD))
    for patch in range(len(batch.sizes)):
        matrix, width, size = batch.matrices[patch], padded(batch.sizes[patch]), batch.sizes[patch] - q
        _factorise(batch, patch, size, work)
        count = batch.members[patch]
        across = padded(count)
        for i in range(0, (size + 4) * across, WIDTH):
            store(inverse, i, splat(0.0))
        for j in range(count):
            inverse[(size - count + j) * across + j] = 1.0
        for top in range((size - 1) // 4 * 4, -1, -4):  # back substitution
            for left in range(0, across, PANEL):
                add_product(
                    inverse, four(top * across + left, across), matrix, four(top * width + top + 4, width), 1,
                    inverse, (top + 4) * across + left, across, size - top - 4, -1.0,
                )  # fmt: skip
            for i in range(min(top + 4, size) - 1, top - 1, -1):
                for k in range(i + 1, min(top + 4, size)):
                    _add_row(inverse, i * across, k * across, -matrix[i * width + k], 0, across)
                _scale_row(inverse, i * across, 1 / matrix[i * width + i], 0, across)
        for j in range(count):
            own = inverse[(size - count + j) * across + j]
            out.precisions[member], unit = own * own, 1 / own if own else 0.0
            for i in range(size - count + j + 1):
                out.weights[at + i] = inverse[i * across + j] * unit
            for c in range(q):
                weight = splat(0.0)
                for i in range(0, size, WIDTH):
                    weight = (
                        load(out.weights, at + i) * load(batch.lagrange, (patch * q + c) * stride + i)
                        + weight
                    )
                out.anchor_weights[member, c] = -total(weight)
            at, member = at + (size + WIDTH - 1) // WIDTH * WIDTH, member + 1


@jit
def add_projections(columns: Columns, values: Floats, out: Floats) -> None:
    """out += Σ_j z_j precision_j z_jᵀ values, over the columns z_j; values and out are (n, c)."""
    q, longest = columns.anchor_weights.shape[1], 0
    for patch in range(len(columns.shapes)):
        longest = max(longest, columns.shapes[patch, 0])
    given, taken = scratch(longest + PAD), scratch(longest + PAD)
    given_anchors, taken_anchors = np.zeros(q), np.zeros(q)
    start, at, first = 0, 0, 0
    for patch in range(len(columns.shapes)):
        size, count = columns.shapes[patch, 0], columns.shapes[patch, 1]
        width = (size + WIDTH - 1) // WIDTH * WIDTH
        for column in range(values.shape[1]):
            for i in range(size):
                given[i], taken[i] = values[np.uint32(columns.points[start + i]), column], 0.0
            for c in range(q):
                given_anchors[c], taken_anchors[c] = values[columns.points[start + size + c], column], 0.0
            for j in range(count):
                lanes = splat(0.0)
                for i in range(0, size, WIDTH):
                    lanes = load(columns.weights, at + j * width + i) * load(given, i) + lanes
                amount = total(lanes)
                for c in range(q):
                    amount += columns.anchor_weights[first + j, c] * given_anchors[c]
                amount *= columns.precisions[first + j]
                for i in range(0, size, WIDTH):
                    store(
                        taken,
                        i,
                        load(columns.weights, at + j * width + i) * splat(amount) + load(taken, i),
                    )
                for c in range(q):
                    taken_anchors[c] += amount * columns.anchor_weights[first + j, c]
            for i in range(size):
                out[np.uint32(columns.points[start + i]), column] += taken[i]
            for c in range(q):
                out[columns.points[start + size + c], column] += taken_anchors[c]
        start, at, first = start + size + q, at + count * width, first + count


@jit
def member_precisions(columns: Columns, out: Floats) -> None:
    """The diagonal of the inverse of each patch's matrix, at its members."""
    at, first = 0, 0
    for patch in range(len(columns.shapes)):
        size, count = columns.shapes[patch, 0], columns.shapes[patch, 1]
        for j in range(count):
            for i in range(j + 1):
                out[first + i] += (
                    columns.precisions[first + j] * np.float64(columns.weights[at + size - count + i]) ** 2
                )
            at += (size + WIDTH - 1) // WIDTH * WIDTH
        first += count
