"""Near sums of many columns, as products of a tile of the kernel's matrix with their coefficients."""

from typing import Any

import numpy as np

from pvrbf.kernels._loops import TILE, fill
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, routine, scratch
from pvrbf.runtime.vectors import (
    ROWS,
    SINGLE,
    WIDTH,
    Memory,
    Value,
    block_product,
    column_panels,
    lanes_of,
    loop,
    precisions,
    when,
    where,
)
from pvrbf.summation.blocks import gather_block, next_block

#: The fewest columns that fill the lanes in either precision.
MANY_COLUMNS = lanes_of(SINGLE)
_BLOCK, _HEIGHT = TILE // 4, 24 * ROWS
# Rows a power of two apart would compete for the same few places in the cache.
_STRIDE = _BLOCK + PAD


@routine
def _pack(size: Any, coefficients: Any, columns: Any, rows: Any, count: Any, packed: Any) -> None:
    """Copy coefficients[rows[:count]], times any size, so that each panel of columns is contiguous."""
    for kind in precisions(size > 0):
        lanes = lanes_of(kind)
        for j in loop(0, count):
            for done, first, new in column_panels(columns, lanes):
                values = coefficients.load(rows[j] * columns + first, lanes)
                values = values * size if kind == SINGLE else values
                packed.view(kind)[done * count + j * lanes] = where(new, values, 0)


@routine
def _keep(size: Any, filled: Any, width: Any, matrix: Any, top: Any) -> None:
    """Copy four rows into the matrix, divided by any size. Entries that would be slow denormals become 0."""
    for kind in precisions(size > 0):
        for j in loop(0, width, WIDTH):
            for i in range(4):
                values = filled.load(i * width + j, WIDTH)
                if kind == SINGLE:
                    values = values * (1 / size)
                    values = where(values * values < 1e-36, values.like(0), values)
                matrix.view(kind)[(top + i) * _STRIDE + j] = values


def _add_product(
    matrix: Memory, steps: tuple[int, int], depth: Value, packed: Memory, columns: Value,
    out: Memory, rows: Memory, count: Value, skipped: tuple[Value, Value],
) -> None:  # fmt: skip
    """out[rows[i]] += Σ_k matrix[i steps[0] + k steps[1]] packed[k], but not in the skipped range."""
    lanes = lanes_of(matrix.kind)
    for done, first, _ in column_panels(columns, lanes):
        for top in loop(0, count, ROWS):
            left = [matrix + (top + i) * steps[0] for i in range(ROWS)]
            sums = block_product(depth, left, steps[1], packed + done * depth, lanes)
            for i, row in enumerate(sums):
                with when(top + i < count):
                    at = rows[top + i]
                    with when((at < skipped[0]) | (at > skipped[1] - 1)):
                        out.add(at * columns + first, row)


@routine
def _add_products(
    size: Any, matrix: Any, rows: Any, height: Any, own: Any, origin: Any, count: Any, weights: Any,
    out: Any, columns: Any, mirrored: Any, group: Any,
) -> None:  # fmt: skip
    for kind in precisions(size > 0):
        tile, nothing = matrix.view(kind), (count, count)
        _add_product(tile, (_STRIDE, 1), count, weights.view(kind), columns, out, rows, height, nothing)
        with when(mirrored):
            _add_product(tile, (1, _STRIDE), height, own.view(kind), columns, out, origin, count, group)


@jit
def add_column_sums(
    program: Floats, unit: float, targets: Floats, sources: Floats, coefficients: Floats, out: Floats,
    target_ranges: Ints, offsets: Ints, source_ranges: Ints, single: Bools, mirrored: bool,
) -> None:  # fmt: skip
    """See `RangePairs`; if mirrored, for an even kernel. `unit` is its size, for single precision."""
    dimension, columns = sources.shape[1], coefficients.shape[1]
    origin, rows = np.zeros(_BLOCK, np.int64), np.zeros(_HEIGHT, np.int64)
    block, matrix = scratch(dimension * _BLOCK), scratch(np.int64(_HEIGHT * _STRIDE))
    weights, own = scratch((columns + MANY_COLUMNS) * _BLOCK), scratch((columns + MANY_COLUMNS) * _HEIGHT)
    filled, work = scratch(np.int64(TILE)), scratch(np.int64(2 * TILE))
    for group in range(len(target_ranges)):
        start, stop = target_ranges[group, 0], target_ranges[group, 1]
        pair, done, size = offsets[group], np.int64(0), unit if single[group] else 0.0
        while pair < offsets[group + 1]:
            count, pair, done = next_block(source_ranges, pair, done, offsets[group + 1], origin)
            width = gather_block(sources, origin, count, block)
            _pack(size, coefficients, columns, origin, count, weights)
            for first in range(start, stop, _HEIGHT):
                height = min(_HEIGHT, stop - first)
                for i in range(height):
                    rows[i] = first + i
                for top in range(0, height, 4):
                    few = min(4, height - top)
                    fill(program, targets, first + top, few, block, np.int64(0), width, filled, work)
                    _keep(size, filled, width, matrix, top)
                _pack(size, coefficients, columns, rows, height * mirrored, own)
                _add_products(
                    size, matrix, rows, height, own, origin, count, weights, out, columns, mirrored,
                    (start, stop),
                )  # fmt: skip
