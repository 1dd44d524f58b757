"""The default kernels r, r³ and r² log r, for routines that keep each pair of points in registers.

The root or the logarithm then hides all other work, and single precision doubles the lanes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from pvrbf.kernels._formulas import HEADER, POWER
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.elementary import log, sqrt
from pvrbf.runtime.lanes import PAD, emitter, routine
from pvrbf.runtime.vectors import (
    DOUBLE,
    SINGLE,
    Memory,
    Value,
    at_most,
    loop,
    precisions,
    when,
    where,
)


class Power(NamedTuple):
    """With u = r unit, the kernel is factor times u, u² (log u² + offset) or u³, by its exponent."""

    exponent: int
    unit: float
    factor: float
    offset: float

    @classmethod
    def of(cls, program: Floats, dimension: int, length: float | None = None) -> "Power | None":
        """The program in that form, if it has it, for distances of about `length`."""
        if dimension > 3 or program[0] != POWER or program[1] != len(program) or program[HEADER - 4] >= 0:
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


@emitter
def placer(power: Any, kind: Any, dimension: Value, origin: Memory) -> Callable[[Memory], list[Value]]:
    """A function from a point to its three coordinates, in the power's unit.

    Single precision can only hold them relative to a point nearby, the `origin`.
    """
    axes = [at_most(dimension - 1, axis) for axis in range(3)]
    centre, units = [origin[axis] for axis in axes], [where(dimension > i, power[1], 0) for i in range(3)]
    return lambda point: [
        ((point[axis] - middle if kind == SINGLE else point[axis]) * unit).to(kind)
        for axis, middle, unit in zip(axes, centre, units, strict=True)
    ]


@emitter
def formulas(power: Any, dimension: Value) -> Iterator[Callable[[Sequence[Value]], Value]]:
    """A loop over this emits its body for each formula, and the power chooses one when the code runs.

    A formula takes the differences of the three coordinates, and leaves out the power's factor.
    """
    exponent, offset = power[0], power[3]
    logarithmic = (exponent > 1) & (exponent < 3)
    for chosen, axes, profile in (
        (exponent < 2, 3, sqrt),
        (exponent > 2, 3, lambda s: s * sqrt(s)),
        (logarithmic & (dimension < 3), 2, lambda s: s * log(s, offset)),
        (logarithmic & (dimension > 2), 3, lambda s: s * log(s, offset)),
    ):

        def formula(gaps: Sequence[Value], axes: int = axes, profile: Any = profile) -> Value:
            return profile(sum((u * u for u in gaps[1:axes]), gaps[0] * gaps[0]))

        with when(chosen):
            yield formula


@routine
def fill_powers(
    single: Any, power: Any, points: Any, dimension: Any, index: Any, size: Any, matrix: Any, work: Any
) -> None:
    """The upper triangle of the kernel's matrix on points[index[:size]], in rows of padded(size)."""
    width = (size + (PAD - 1)) & -PAD
    for kind in precisions(single):
        place = placer(power, kind, dimension, points + index[size - 1] * dimension)
        rows = [work.view(kind) + axis * width for axis in range(3)]
        for j in loop(0, width):
            for row, x in zip(rows, place(points + index[at_most(j, size - 1)] * dimension), strict=True):
                row[j] = x
        for formula in formulas(power, dimension):
            for i in loop(0, size):
                own = [row[i] for row in rows]
                for j in loop(i & -PAD, size, PAD):
                    gaps = [row.load(j, PAD) - x for row, x in zip(rows, own, strict=True)]
                    matrix[i * width + j] = formula(gaps).to(DOUBLE) * power[2]
