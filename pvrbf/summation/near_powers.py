"""Near sums of the default kernels r, r³ and r² log r, in one pass that keeps each pair in registers.

The root or the logarithm then hides all other work, and single precision doubles the lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pvrbf.kernels._formulas import HEADER, POWER
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, routine, scratch
from pvrbf.runtime.vectors import (
    SINGLE,
    Memory,
    Value,
    Variable,
    at_most,
    lanes_of,
    log,
    loop,
    precisions,
    sqrt,
    total,
    when,
    where,
)
from pvrbf.summation.blocks import next_block

_BLOCK = 512
# Rows a power of two apart would compete for the same few places in the cache.
_STRIDE = _BLOCK + PAD


class Power(NamedTuple):
    """With u = r unit, the kernel is factor times u, u² (log u² + offset) or u³, by its exponent."""

    exponent: int
    unit: float
    factor: float
    offset: float

    @classmethod
    def of(cls, program: Floats, length: float | None = None) -> "Power | None":
        """The program in that form, if it has it, for distances of about `length`."""
        if program[0] != POWER or program[1] != len(program) or program[HEADER - 4] >= 0:
            return None
        inverse_square, weight, exponent = program[2:5].tolist()
        plain, logarithmic = program[HEADER:].tolist()
        if exponent not in (1, 2, 3) or (exponent == 2) != bool(logarithmic):
            return None
        # A power of two rounds no coordinate.
        unit = 2.0 ** -round(math.log2(length or inverse_square**-0.5))
        ratio = math.sqrt(inverse_square) / unit
        offset = 2 * (plain / logarithmic + math.log(ratio)) if logarithmic else 0.0
        return cls(int(exponent), unit, weight * ratio**exponent * (logarithmic / 2 or plain), offset)


def _sum_block(
    kind: Any, power: Any, targets: Memory, start: Value, stop: Value, sources: Memory, dimension: Value,
    origin: Memory, count: Value, coefficients: Memory, out: Memory, columns: Value, mirrored: Value,
    work: Memory,
) -> None:  # fmt: skip
    """One column of sums between a range of targets and sources[origin[:count]], in the precision `kind`."""
    exponent, unit, factor, offset = power
    lanes = lanes_of(kind, 4)
    *block, weights, back = (work.view(kind) + row * _STRIDE for row in range(5))

    def place(points: Memory, point: Value) -> list[Value]:
        """Three coordinates. Single precision can only hold them relative to a point nearby."""
        found = []
        for axis in range(3):
            x = points[point * dimension + at_most(dimension - 1, axis)]
            x = x - centre[axis] if kind == SINGLE else x
            found.append((x * units[axis]).to(kind))
        return found

    centre = [targets[start * dimension + at_most(dimension - 1, axis)] for axis in range(3)]
    units = [where(dimension > axis, unit, 0) for axis in range(3)]
    for j in loop(0, (count + (lanes - 1)) & -lanes):
        source = origin[at_most(j, count - 1)]
        for row, x in zip(block, place(sources, source), strict=True):
            row[j] = x
        weights[j], back[j] = where(j < count, factor * coefficients[source * columns], 0), factor.like(0)
    logarithmic = (exponent > 1) & (exponent < 3)
    for chosen, axes, formula in (
        (exponent < 2, 3, sqrt),
        (exponent > 2, 3, lambda s: s * sqrt(s)),
        (logarithmic & (dimension < 3), 2, lambda s: s * log(s, offset)),
        (logarithmic & (dimension > 2), 3, lambda s: s * log(s, offset)),
    ):
        with when(chosen):
            for i in loop(start, stop):
                target, sums = place(targets, i)[:axes], Variable(weights.zeros(lanes))
                own = (factor * coefficients[where(mirrored, i, 0) * columns]).to(kind)
                for j in loop(0, count, lanes):
                    first, *others = (row.load(j, lanes) - x for row, x in zip(block, target, strict=False))
                    values = formula(sum((u * u for u in others), first * first))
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
