"""Near sums of a few columns, for any radial kernel and its derivatives, through tiles of its matrix."""

import numpy as np

from pvrbf.kernels._loops import TILE, fill
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.lanes import WIDTH, load, repeat, scratch, splat, store, total
from pvrbf.summation.blocks import gather_block, next_block

_BLOCK = TILE // 4


@inline
def _gather_rows(tile: Floats, width: int, weights: Floats, out: Floats, first: int, rows: int) -> None:
    """out[first + i, c] += Σ_j tile[i, j] weights[c, j], for up to four rows."""
    for column in range(out.shape[1]):
        a = b = c = d = splat(0.0)
        for j in range(0, width, WIDTH):
            weight = load(weights, column * _BLOCK + j)
            a, b = weight * load(tile, j) + a, weight * load(tile, width + j) + b
            c, d = weight * load(tile, 2 * width + j) + c, weight * load(tile, 3 * width + j) + d
        sums = (total(a), total(b), total(c), total(d))
        for i in range(rows):
            out[first + i, column] += sums[i]


@inline
def _gather_columns(
    tile: Floats, width: int, coefficients: Floats, first: int, rows: int, back: Floats
) -> None:
    """back[c, j] += Σ_i coefficients[first + i, c] tile[i, j]."""
    columns, zero = coefficients.shape[1], splat(0.0)
    for column in range(columns):
        at = first * columns + column
        a, b = repeat(coefficients, at), repeat(coefficients, at + columns) if rows > 1 else zero
        c = repeat(coefficients, at + 2 * columns) if rows > 2 else zero
        d = repeat(coefficients, at + 3 * columns) if rows > 3 else zero
        for j in range(0, width, WIDTH):
            value = a * load(tile, j) + (b * load(tile, width + j) + load(back, column * _BLOCK + j))
            value = c * load(tile, 2 * width + j) + (d * load(tile, 3 * width + j) + value)
            store(back, column * _BLOCK + j, value)


@jit
def add_tile_sums(
    program: Floats, parity: float, targets: Floats, sources: Floats, coefficients: Floats, out: Floats,
    target_ranges: Ints, offsets: Ints, source_ranges: Ints, _single: Bools, mirrored: bool,
) -> None:  # fmt: skip
    """See `RangePairs`. `parity` is the factor on the kernel when source and target change places."""
    dimension, columns = sources.shape[1], coefficients.shape[1]
    block, origin = scratch(dimension * _BLOCK), np.zeros(_BLOCK, np.int64)
    weights, back = scratch(columns * _BLOCK), scratch(columns * _BLOCK)
    tile, work = scratch(np.int64(TILE)), scratch(np.int64(2 * TILE))
    for group in range(len(target_ranges)):
        start, stop = target_ranges[group, 0], target_ranges[group, 1]
        pair, done = offsets[group], np.int64(0)
        while pair < offsets[group + 1]:
            count, pair, done = next_block(source_ranges, pair, done, offsets[group + 1], origin)
            width = gather_block(sources, origin, count, block)
            for j in range(width):
                for column in range(columns):
                    weights[column * _BLOCK + j] = coefficients[origin[j], column] if j < count else 0.0
                    back[column * _BLOCK + j] = 0.0
            for first in range(start, stop, 4):
                rows = min(4, stop - first)
                fill(program, targets, first, rows, block, np.int64(0), width, tile, work)
                _gather_rows(tile, width, weights, out, first, rows)
                if mirrored:
                    _gather_columns(tile, width, coefficients, first, rows, back)
            for j in range(count if mirrored else 0):
                for column in range(columns if not start <= origin[j] < stop else 0):
                    out[origin[j], column] += parity * back[column * _BLOCK + j]
