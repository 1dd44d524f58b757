"""Compiled evaluation of radial formulas.

A formula arrives as a program: one flat array that lists its terms (see `_terms`). That keeps the
compiled code the same for every kernel, so it is compiled once and cached. Each pass below is a plain
loop over a tile that fits the first-level cache.
"""

import math

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.lanes import WIDTH, aligned, fma, load, mul, padded, repeat, splat, store, sub

POWER, QUADRIC, GAUSSIAN, DECAY, COMPACT, LEGENDRE, TABLE = range(7)
# A term: family, length, 1 / scale², weight, exponent, lowest power, four axes (-1: none), coefficients.
HEADER = 10
TABLE_TERMS = 10
TILE = 2048


@inline
def _log(x: float) -> float:
    """log without branches, which libm's has: split off the exponent, then the series of atanh."""
    bits = np.float64(x).view(np.int64) + 0x00095F619980C433
    exponent = np.float64(np.int32(bits >> 52) - np.int32(1023))
    mantissa = np.int64((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD).view(np.float64)
    t = (mantissa - 1.0) / (mantissa + 1.0)
    u = t * t
    tail = 2 / 11 + u * (2 / 13 + u * (2 / 15 + u * (2 / 17 + u * (2 / 19))))
    return exponent * 0.6931471805599453 + t * (
        2 + u * (2 / 3 + u * (2 / 5 + u * (2 / 7 + u * (2 / 9 + u * tail))))
    )


@inline
def _exp(x: float) -> float:
    """exp without branches. It gives 0 below 1e-100, since products of such numbers are slow denormals."""
    y = min(max(x, -230.0), 700.0)
    k = np.floor(y * 1.4426950408889634 + 0.5)
    t = y - k * 0.6931471805599453
    tail = 1 / 40320 + t * (1 / 362880 + t * (1 / 3628800 + t * (1 / 39916800 + t * (1 / 479001600))))
    tail = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * tail)))
    value = (1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * tail)))) * np.int64(
        (np.int64(np.int32(k)) + 1023) << 52
    ).view(np.float64)
    return value if x > -230.0 else 0.0


@inline
def _times_power(out: Floats, base: Floats, exponent: float, count: int) -> None:
    """out *= base ** exponent, where a zero base gives zero unless the exponent is zero too."""
    if 2 * exponent != np.floor(2 * exponent):
        for i in range(count):
            out[i] = out[i] * _exp(exponent * _log(base[i])) if base[i] > 0 else 0.0
        return
    whole = int(np.floor(exponent))
    if exponent != whole:
        for i in range(count):
            out[i] *= math.sqrt(base[i])
    for _ in range(whole):
        for i in range(count):
            out[i] *= base[i]
    for _ in range(-whole):
        for i in range(count):
            out[i] = out[i] / base[i] if base[i] > 0 else 0.0


@inline
def _legendre(coefficients: Floats, squares: Floats, work: Floats, count: int) -> None:
    """Clenshaw's recurrence in the cosine 1 - s / 2."""
    nearer, further = work[:TILE], work[TILE:]
    for i in range(count):
        nearer[i] = further[i] = 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        up, down, coefficient = (2 * k + 1) / (k + 1), (k + 1) / (k + 2), coefficients[k]
        for i in range(count):
            nearer[i], further[i] = (
                coefficient + up * (1 - 0.5 * squares[i]) * nearer[i] - down * further[i],
                nearer[i],
            )
    for i in range(count):
        squares[i] = nearer[i]


@inline
def _lookup(table: Floats, shift: int, first: int, squares: Floats, count: int) -> None:
    """Piecewise polynomials in s, whose leading bits name the piece. table[0] is the value at zero."""
    last = (len(table) - 1) // TABLE_TERMS - 1
    unit = 2.0 / (1 << shift)
    for i in range(count):
        bits = np.float64(squares[i]).view(np.int64)
        at = 1 + min(max((bits >> shift) - first, 0), last) * TABLE_TERMS
        t = (bits & ((1 << shift) - 1)) * unit - 1.0
        value = 0.0
        for k in range(TABLE_TERMS):
            value = value * t + table[at + k]
        squares[i] = value if bits else table[0]


@jit
def _term(term: Floats, s: Floats, work: Floats, count: int) -> None:
    """Replace squared distances s (count,) by the radial factor of one term. work: (2 TILE,)."""
    family, unit, weight, exponent, lowest = int(term[0]), term[2], term[3], term[4], term[5]
    coefficients = term[HEADER:]
    if family == POWER and exponent == 1 and coefficients[1] == 0:
        factor = weight * coefficients[0] * math.sqrt(unit)
        for i in range(count):
            s[i] = factor * math.sqrt(s[i])
    elif family == POWER and exponent == 3 and coefficients[1] == 0:
        factor = weight * coefficients[0] * unit * math.sqrt(unit)
        for i in range(count):
            s[i] = factor * s[i] * math.sqrt(s[i])
    elif family == POWER and exponent == 2 and coefficients[0] == 0:
        factor = 0.5 * weight * coefficients[1] * unit
        for i in range(count):
            s[i] = factor * s[i] * _log(unit * s[i])
    elif family == POWER:
        plain, logarithmic = weight * coefficients[0], 0.5 * weight * coefficients[1]
        for i in range(count):
            work[i] = unit * s[i]
            s[i] = plain + logarithmic * _log(unit * s[i])
    elif family == QUADRIC:
        for i in range(count):
            work[i] = 1.0 + unit * s[i]
            s[i] = weight
    elif family == GAUSSIAN:
        for i in range(count):
            s[i] = weight * _exp(-unit * s[i])
    elif family in (DECAY, COMPACT):
        for i in range(count):
            work[i] = math.sqrt(unit * s[i])
            s[i] = weight * coefficients[-1]
        for k in range(len(coefficients) - 2, -1, -1):
            coefficient = weight * coefficients[k]
            for i in range(count):
                s[i] = s[i] * work[i] + coefficient
        for _ in range(int(-lowest)):
            for i in range(count):
                s[i] = s[i] / work[i] if work[i] > 0 else 0.0
        if family == DECAY:
            for i in range(count):
                s[i] *= _exp(-work[i])
        else:
            for i in range(count):
                s[i] = s[i] if work[i] < 1.0 else 0.0
                work[i] = max(1.0 - work[i], 0.0)
    else:
        for i in range(count):
            s[i] *= unit
        if family == LEGENDRE:
            _legendre(coefficients, s, work, count)
        else:
            _lookup(coefficients, int(exponent), int(lowest), s, count)
        for i in range(count):
            s[i] *= weight
    general_power = family == POWER and not (
        (exponent in (1.0, 3.0) and coefficients[1] == 0) or (exponent == 2 and coefficients[0] == 0)
    )
    if general_power or family in (QUADRIC, COMPACT):
        _times_power(s, work, exponent / 2 if general_power else exponent, count)


@inline
def workspace() -> Floats:
    return aligned(np.empty(3 * TILE + 8))


@jit
def fill(
    program: Floats, targets: Floats, first: int, rows: int, sources: Floats, start: int, count: int,
    tile: Floats, work: Floats,
) -> None:  # fmt: skip
    """tile[i count + j] = φ(targets[first + i] - sources[:, start + j]).

    targets: (m, d). sources: (d, stride), flat. count is a multiple of WIDTH, and rows count ≤ TILE.
    """
    dimension = targets.shape[1]
    stride = len(sources) // dimension
    at = 0
    while at < len(program):
        term = program[at : at + int(program[at + 1])]
        values = work[2 * TILE :] if at else tile
        for i in range(rows):
            point = (first + i) * dimension
            if dimension == 2:
                x, y = repeat(targets, point), repeat(targets, point + 1)
                for j in range(start, start + count, WIDTH):
                    u, v = sub(x, load(sources, j)), sub(y, load(sources, stride + j))
                    store(values, i * count + j - start, fma(u, u, mul(v, v)))
            elif dimension == 3:
                x, y, z = repeat(targets, point), repeat(targets, point + 1), repeat(targets, point + 2)
                for j in range(start, start + count, WIDTH):
                    u, v = sub(x, load(sources, j)), sub(y, load(sources, stride + j))
                    w = sub(z, load(sources, 2 * stride + j))
                    store(values, i * count + j - start, fma(u, u, fma(v, v, mul(w, w))))
            else:
                for j in range(start, start + count, WIDTH):
                    square = splat(0.0)
                    for axis in range(dimension):
                        u = sub(repeat(targets, point + axis), load(sources, axis * stride + j))
                        square = fma(u, u, square)
                    store(values, i * count + j - start, square)
        _term(term, values, work, rows * count)
        for slot in range(6, HEADER):
            axis = int(term[slot])
            for i in range(rows if axis >= 0 else 0):
                x = repeat(targets, (first + i) * dimension + axis)
                for j in range(0, count, WIDTH):
                    u = sub(x, load(sources, axis * stride + start + j))
                    store(values, i * count + j, mul(u, load(values, i * count + j)))
        for i in range(rows * count if at else 0):
            tile[i] += values[i]
        at += len(term)


@jit
def fill_matrix(program: Floats, targets: Floats, sources: Floats, out: Floats) -> None:
    """out[i, j] = φ(targets[i] - sources[j]) for targets (m, d) and sources (n, d)."""
    dimension, block = targets.shape[1], 256
    columns, tile, work = aligned(np.zeros(dimension * block + 8)), aligned(np.empty(TILE + 8)), workspace()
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
                row, values = out[first + i, start:], tile[i * width :]
                for j in range(count):
                    row[j] = values[j]


@jit
def fill_patches(program: Floats, points: Floats, index: Ints, sizes: Ints, out: Floats) -> None:
    """The upper triangles of the kernel matrices of points[index[p, : sizes[p]]].

    index: (patches, stride). out: (patches, stride²), where patch p has rows of padded(sizes[p]).
    """
    dimension, stride = points.shape[1], index.shape[1]
    local, columns = np.zeros((stride, dimension)), aligned(np.zeros(dimension * stride + 8))
    tile, work = aligned(np.empty(TILE + 8)), workspace()
    for patch in range(len(sizes)):
        size = sizes[patch]
        width = padded(size)
        for j in range(size):
            for axis in range(dimension):
                local[j, axis] = columns[axis * stride + j] = points[index[patch, j], axis]
        for start in range(0, width, 16):
            for left in range(start, width, 128):
                count, rows = min(128, width - left), min(16, size - start)
                fill(program, local, start, rows, columns, left, count, tile, work)
                for i in range(rows):
                    at = patch * stride * stride + (start + i) * width + left
                    for j in range(0, count, WIDTH):
                        store(out, at + j, load(tile, i * count + j))
