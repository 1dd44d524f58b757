"""Compiled factorisation of patches. Matrices are flat, upper triangular, in padded rows."""

from typing import NamedTuple

import numpy as np

from pvrbf.kernels._powers import fill_powers
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit, leaf
from pvrbf.runtime.lanes import PAD, WIDTH, load, padded, scratch, splat, total
from pvrbf.solvers.patch_factor import factorise, invert, subtract_squares
from pvrbf.solvers.patches import Batch


@leaf
def _anchor_terms(batch: Batch, patch: int, matrix: Floats, work: Floats) -> None:
    """Add the smoothing to a patch's matrix, and prepare its reduction by the anchors.

    work (3 q + 2, stride) ends with the size of the terms that cancel on the diagonal, and what they leave.
    """
    lagrange, q = batch.lagrange[patch], batch.lagrange.shape[1]
    width, size = padded(batch.sizes[patch]), batch.sizes[patch] - q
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


@leaf
def _prepare(batch: Batch, patch: int, single: bool, matrix: Floats, work: Floats, spare: Floats) -> None:
    """Make a patch ready for `factorise`. A `power` is evaluated only now, and so stays in the cache."""
    if batch.power.exponent:
        points, index = batch.locations, batch.points[patch]
        fill_powers(single, batch.power, points, points.shape[1], index, batch.sizes[patch], matrix, spare)
    _anchor_terms(batch, patch, matrix, work)


@jit
def member_variances(batch: Batch, out: Floats) -> None:
    """P² of each member, given its patch's neighbours."""
    q, stride, at = batch.lagrange.shape[1], batch.points.shape[1], 0
    work, factor = np.zeros((3 * q + 2, stride)), (scratch(stride * stride), scratch(stride))
    for patch in range(len(batch.sizes)):
        width, size = padded(batch.sizes[patch]), batch.sizes[patch] - q
        known = size - batch.members[patch]
        matrix = batch.matrices[0 if batch.power.exponent else patch]
        _prepare(batch, patch, False, matrix, work, factor[0])
        factorise(False, matrix, width, (work, stride, q), size, known, factor)
        subtract_squares(factor[0], width, known, size, work, (3 * q + 1) * stride)
        for j in range(known, size):
            out[at], at = work[-1, j], at + 1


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


def cardinal_columns(batch: Batch, rough: bool = False) -> Columns:
    """`rough` allows single precision, in the patches where that leaves about three digits."""
    q, count = batch.lagrange.shape[1], batch.members.sum()
    columns = Columns(
        batch.points[np.arange(batch.points.shape[1]) < batch.sizes[:, None]],
        np.column_stack([batch.sizes - q, batch.members]),
        np.zeros(batch.members @ ((batch.sizes - q + WIDTH - 1) // WIDTH * WIDTH), np.float32),
        np.empty((count, q)),
        np.empty(count),
    )
    _cardinal_columns(batch, rough, columns)
    return columns


@jit
def _cardinal_columns(batch: Batch, rough: bool, out: Columns) -> None:
    q, stride, at, member = batch.lagrange.shape[1], batch.points.shape[1], 0, 0
    work, factor = np.zeros((3 * q + 2, stride)), (scratch(stride * stride), scratch(stride))
    solved, single, safe = scratch(stride * PAD), rough, False
    for patch in range(len(batch.sizes)):
        matrix = batch.matrices[0 if batch.power.exponent else patch]
        width, size = padded(batch.sizes[patch]), batch.sizes[patch] - q
        count, step = batch.members[patch], (size + WIDTH - 1) // WIDTH * WIDTH
        for turn in range(2):
            if batch.power.exponent or not turn:
                _prepare(batch, patch, single, matrix, work, factor[0])
            safe = factorise(single, matrix, width, (work, stride, q), size, size, factor) > 0
            if safe or not single:
                break
            single = False
        invert(single, factor, width, size, count, solved, out.weights, at, step, out.precisions, member)
        single = rough and safe  # the next patch is likely to be alike
        for _ in range(count):
            for c in range(q):
                weight = splat(0.0)
                for i in range(0, size, WIDTH):
                    weight = (
                        load(out.weights, at + i) * load(batch.lagrange, (patch * q + c) * stride + i)
                        + weight
                    )
                out.anchor_weights[member, c] = -total(weight)
            at, member = at + step, member + 1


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
