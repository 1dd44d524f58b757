"""The formula of each family of terms, written once for NumPy and for compiled loops.

A formula arrives as a program: one flat array that lists its terms (see `_terms`). The functions here run
as they stand on the long lanes of `runtime.array_lanes`, and `_loops` compiles the same functions for the
SIMD lanes of `runtime.lanes`. So they may use only what both of those modules offer.
"""

import math

import numpy as np

from pvrbf.runtime.array_lanes import (
    WIDTH,
    clip,
    exp,
    load,
    log,
    repeat,
    singly,
    splat,
    sqrt,
    store,
    where_positive,
)
from pvrbf.runtime.arrays import Floats

POWER, QUADRIC, GAUSSIAN, DECAY, COMPACT, LEGENDRE, TABLE = range(7)
# A term: family, length, 1 / scale², weight, exponent, lowest power, four axes (-1: none), coefficients.
HEADER = 10
TABLE_TERMS = 10


def times_power(s: Floats, base: Floats, exponent: float, count: int) -> None:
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


def radial_factor(program: Floats, at: int, s: Floats, work: Floats, count: int) -> None:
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
        for one in singly(count):
            bits = np.float64(unit * s[one]).view(np.int64)
            piece = first + 1 + clip((bits >> shift) - lowest, 0, pieces - 1) * TABLE_TERMS
            t, total = (bits & ((1 << shift) - 1)) * (2.0 / (1 << shift)) - 1.0, 0.0
            for k in range(TABLE_TERMS):
                total = total * t + program[np.uint64(piece + k)]
            s[one] = weight * ((bits != 0) * total + (bits == 0) * program[first])
    if rest:
        times_power(s, work, rest, count)
