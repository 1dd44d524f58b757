"""Near sums of the default kernels, in one pass that keeps each pair in registers."""

from typing import Any

import numpy as np

from pvrbf.kernels._powers import Power, formulas, placer
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, routine, scratch
from pvrbf.runtime.vectors import (
    Memory,
    Value,
    Variable,
    at_most,
    lanes_of,
    loop,
    precisions,
    total,
    when,
    where,
)
from pvrbf.summation.blocks import next_block

_BLOCK = 512
# Rows a power of two apart would compete for the same few places in the cache.
_STRIDE = _BLOCK + PAD


def _sum_block(
    kind: Any, power: Any, targets: Memory, start: Value, stop: Value, sources: Memory, dimension: Value,
    origin: Memory, count: Value, coefficients: Memory, out: Memory, columns: Value, mirrored: Value,
    work: Memory,
) -> None:  # fmt: skip
    """One column of sums between a range of targets and sources[origin[:count]], in the precision `kind`."""
    factor, lanes = power[2], lanes_of(kind, 4)
    *block, weights, back = (work.view(kind) + row * _STRIDE for row in range(5))
    place = placer(power, kind, dimension, targets + start * dimension)
    for j in loop(0, (count + (lanes - 1)) & -lanes):
        source = origin[at_most(j, count - 1)]
        for row, x in zip(block, place(sources + source * dimension), strict=True):
            row[j] = x
        weights[j], back[j] = where(j < count, factor * coefficients[source * columns], 0), factor.like(0)
    for formula in formulas(power, dimension):
        for i in loop(start, stop):
            target, sums = place(targets + i * dimension), Variable(weights.zeros(lanes))
            own = (factor * coefficients[where(mirrored, i, 0) * columns]).to(kind)
            for j in loop(0, count, lanes):
                values = formula([row.load(j, lanes) - x for row, x in zip(block, target, strict=True)])
                sums += values * weights.load(j, lanes)
                back.add(j, values * own)
            out.add(i * columns, total(sums))
    for j in loop(0, where(mirrored, count, 0)):
        with when((origin[j] < start) | (origin[j] > stop - 1)):
            out.add(origin[j] * columns, back[j])


@routine
def _sum_columns(
    single: Any, power: Any, targets: Any, start: Any, stop: Any, sources: Any, dimension: Any, origin: Any,
    count: Any, coefficients: Any, out: Any, columns: Any, mirrored: Any, work: Any,
) -> None:  # fmt: skip
    for kind in precisions(single):
        for column in loop(0, columns):
            _sum_block(
                kind, power, targets, start, stop, sources, dimension, origin, count,
                coefficients + column, out + column, columns, mirrored, work,
            )  # fmt: skip


@jit
def add_power_sums(
    power: Power, targets: Floats, sources: Floats, coefficients: Floats, out: Floats,
    target_ranges: Ints, offsets: Ints, source_ranges: Ints, single: Bools, mirrored: bool,
) -> None:  # fmt: skip
    """See `RangePairs`; for up to three dimensions."""
    origin, work = np.zeros(_BLOCK, np.int64), scratch(np.int64(5 * _STRIDE))
    for group in range(len(target_ranges)):
        pair, done = offsets[group], np.int64(0)
        while pair < offsets[group + 1]:
            count, pair, done = next_block(source_ranges, pair, done, offsets[group + 1], origin)
            _sum_columns(
                single[group], power, targets, target_ranges[group, 0], target_ranges[group, 1], sources,
                sources.shape[1], origin, count, coefficients, out, out.shape[1], mirrored, work,
            )  # fmt: skip
