"""Compiled evaluation of radial formulas.

A formula arrives as a program: one flat array that lists its terms (see `_terms`). That keeps the
compiled code the same for every kernel, so it is compiled once and cached. Each pass below is a short
loop over a tile that fits the first-level cache.
"""

import math

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit, leaf
from pvrbf.runtime.lanes import (
    WIDTH,
    exp,
    load,
    log,
    padded,
    repeat,
    scratch,
    splat,
    sqrt,
    store,
    where_positive,
)

POWER, QUADRIC, GAUSSIAN, DECAY, COMPACT, LEGENDRE, TABLE = range(7)
# A term: family, length, 1 / scale², weight, exponent, lowest power, four axes (-1: none), coefficients.
HEADER = 10
TABLE_TERMS = 10
TILE = 1024


@inline
def _times_power(s: Floats, base: Floats, exponent: float, count: int) -> None:
    """s *= base ** exponent, where a zero base gives zero unless the exponent is zero too."""
    halves = int(2 * exponent)
    for i in range(0, count if halves == 2 * exponent else 0, WIDTH):
        x = load(base, i)
        power = sqrt(x) if halves & 1 else splat(1.0)
        for _ in range(abs(halves) >> 1):
            power *= x
        store(s, i, load(s, i) * power if halves >= 0 else where_positive(x, load(s, i) / power))
    for i in range(0, count if halves != 2 * exponent else 0, WIDTH):
        x = load(base, i)
        store(s, i, where_positive(x, load(s, i) * exp(exponent * log(x))))


@inline
def _term(program: Floats, at: int, s: Floats, work: Floats, count: int) -> None:
    """Replace squared distances s (count,) by the radial factor of the term that starts at `at`."""
    family, unit, weight = int(program[at]), program[at + 2], program[at + 3]
    exponent, lowest = program[at + 4], int(program[at + 5])
    first, last = at + HEADER, at + int(program[at + 1]) - 1
    rest = 0.0  # the power of `work` that is still to be multiplied in
    if family == POWER:
        plain, logarithmic = weight * program[first], 0.5 * weight * program[last]
        if exponent == 1 and logarithmic == 0:
            plain *= math.sqrt(unit)
            for i in range(0, count, WIDTH):
                store(s, i, plain * sqrt(load(s, i)))
        elif exponent == 3 and logarithmic == 0:
            for i in range(0, count, WIDTH):
                x = unit * load(s, i)
                store(s, i, plain * x * sqrt(x))
        elif exponent == 2:
            for i in range(0, count, WIDTH):
                x = unit * load(s, i)
                store(s, i, x * (plain + logarithmic * log(x)))
        else:
            rest = exponent / 2
            for i in range(0, count, WIDTH):
                x = unit * load(s, i)
                store(work, i, x)
                store(s, i, plain + logarithmic * log(x) if logarithmic else splat(plain))
    elif family == QUADRIC:
        rest = exponent
        for i in range(0, count, WIDTH):
            store(work, i, 1.0 + unit * load(s, i))
            store(s, i, splat(weight))
    elif family == GAUSSIAN:
        for i in range(0, count, WIDTH):
            store(s, i, weight * exp(-unit * load(s, i)))
    elif family in (DECAY, COMPACT):
        rest = exponent if family == COMPACT else 0.0
        for i in range(0, count, WIDTH):
            r, value = sqrt(unit * load(s, i)), repeat(program, last)
            for k in range(last - 1, first - 1, -1):
                value = value * r + repeat(program, k)
            for _ in range(-lowest):
                value = where_positive(r, value / r)
            store(work, i, 1.0 - r)
            store(
                s, i, weight * (value * exp(0.0 - r) if family == DECAY else where_positive(1.0 - r, value))
            )
    elif family == LEGENDRE:  # Clenshaw's recurrence
        for i in range(0, count, WIDTH):
            cosine, nearer, further = 1.0 - 0.5 * unit * load(s, i), splat(0.0), splat(0.0)
            for k in range(last - first, -1, -1):
                value = (
                    program[first + k] - (k + 1) / (k + 2) * further + (2 * k + 1) / (k + 1) * cosine * nearer
                )
                nearer, further = value, nearer
            store(s, i, weight * nearer)
    else:  # piecewise polynomials, after the value at zero; the leading bits of the argument name the piece
        shift, pieces = int(exponent), (last - first) // TABLE_TERMS
        for i in range(count):
            bits = int(np.float64(unit * s[i]).view(np.int64))
            piece = first + 1 + min(max((bits >> shift) - lowest, 0), pieces - 1) * TABLE_TERMS
            t, total = (bits & ((1 << shift) - 1)) * (2.0 / (1 << shift)) - 1.0, 0.0
            for k in range(TABLE_TERMS):
                total = total * t + program[np.uint64(piece + k)]
            s[i] = weight * (total if bits else program[first])
    if rest:
        _times_power(s, work, rest, count)


@leaf
def fill(
    program: Floats, targets: Floats, first: int, rows: int, sources: Floats, start: int, count: int,
    tile: Floats, work: Floats,
) -> None:  # fmt: skip
    """tile[i count + j] = φ(targets[first + i] - sources[:, start + j]).

    targets: (m, d). sources: (d, stride), flat. count is a multiple of WIDTH, and rows count ≤ TILE.
    """
    dimension = targets.shape[1]
    stride, at = len(sources) // dimension, np.int64(0)
    while at < len(program):
        for i in range(0, rows * count if at else 0, WIDTH):
            store(work, TILE + i, load(tile, i))
        for i in range(rows):
            point, row = (first + i) * dimension, i * count - start
            if dimension == 2:
                x, y = repeat(targets, point), repeat(targets, point + 1)
                for j in range(start, start + count, WIDTH):
                    u, v = x - load(sources, j), y - load(sources, stride + j)
                    store(tile, row + j, u * u + v * v)
            elif dimension == 3:
                x, y, z = repeat(targets, point), repeat(targets, point + 1), repeat(targets, point + 2)
                for j in range(start, start + count, WIDTH):
                    u, v, w = (
                        x - load(sources, j),
                        y - load(sources, stride + j),
                        z - load(sources, 2 * stride + j),
                    )
                    store(tile, row + j, u * u + v * v + w * w)
            else:
                for j in range(start, start + count, WIDTH):
                    square = splat(0.0)
                    for axis in range(dimension):
                        u = repeat(targets, point + axis) - load(sources, axis * stride + j)
                        square += u * u
                    store(tile, row + j, square)
        _term(program, at, tile, work, rows * count)
        for slot in range(at + HEADER - 4, at + HEADER):
            axis = int(program[slot])
            for i in range(rows if axis >= 0 else 0):
                x = repeat(targets, (first + i) * dimension + axis)
                for j in range(count * i, count * (i + 1), WIDTH):
                    store(tile, j, load(tile, j) * (x - load(sources, axis * stride + start + j - count * i)))
        for i in range(0, rows * count if at else 0, WIDTH):
            store(tile, i, load(tile, i) + load(work, TILE + i))
        at += int(program[at + 1])


@jit
def fill_matrix(program: Floats, targets: Floats, sources: Floats, out: Floats) -> None:
    """out[i, j] = φ(targets[i] - sources[j]) for targets (m, d) and sources (n, d)."""
    dimension, block = targets.shape[1], 256
    columns, tile, work = scratch(dimension * block), scratch(np.int64(TILE)), scratch(np.int64(2 * TILE))
    for start in range(0, len(sources), block):
        count = min(block, len(sources) - start)
        for j in range(count):
            for axis in range(dimension):
                columns[axis * block + j] = sources[start + j, axis]
        width = padded(count)
        for first in range(0, len(targets), TILE // width):
            rows = min(TILE // width, len(targets) - first)
            fill(program, targets, first, rows, columns, np.int64(0), width, tile, work)
            for i in range(rows):
                for j in range(0, count - WIDTH + 1, WIDTH):
                    store(out, (first + i) * len(sources) + start + j, load(tile, i * width + j))
                for j in range(count // WIDTH * WIDTH, count):
                    out[first + i, start + j] = tile[i * width + j]


@jit
def fill_patches(program: Floats, points: Floats, index: Ints, sizes: Ints, out: Floats) -> None:
    """The upper triangles of the kernel matrices of points[index[p, : sizes[p]]].

    index: (patches, stride). out: (patches, stride²), where patch p has rows of padded(sizes[p]).
    """
    dimension, stride = points.shape[1], index.shape[1]
    local, columns = np.zeros((stride, dimension)), scratch(dimension * stride)
    tile, work = scratch(np.int64(TILE)), scratch(np.int64(2 * TILE))
    for patch in range(len(sizes)):
        size = sizes[patch]
        width = padded(size)
        for j in range(size):
            for axis in range(dimension):
                local[j, axis] = columns[axis * stride + j] = points[index[patch, j], axis]
        for start in range(0, width, 16):
            for left in range(start, width, TILE // 16):
                count, rows = min(TILE // 16, width - left), min(16, size - start)
                fill(program, local, start, rows, columns, left, count, tile, work)
                for i in range(rows):
                    at = patch * stride * stride + (start + i) * width + left
                    for j in range(0, count, WIDTH):
                        store(out, at + j, load(tile, i * count + j))
