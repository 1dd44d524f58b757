"""The compiled loop of `waves`."""

import math

from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.elementary import call
from pvrbf.runtime.lanes import routine
from pvrbf.runtime.vectors import DOUBLE, Memory, Value, lanes_of, loop


def _series(t: Value, odd: int) -> Value:
    """Taylor's, of cos(π t) or of sin(π t) / t. It reaches double precision for |t| ≤ 1/2."""
    total, square = t.like(0), t * t
    for k in range(10, -1, -1):
        total = total * square + (-1) ** k * math.pi ** (2 * k + odd) / math.factorial(2 * k + odd)
    return total


@routine
def _doubled(count: Value, turns: Memory, cosines: Memory, sines: Memory) -> None:
    lanes = lanes_of(DOUBLE)
    for i in loop(0, count, lanes):
        whole = turns.load(i, lanes)
        t = whole - call("rint", whole)
        cosine, sine = _series(t, 0), t * _series(t, 1)
        cosines[i], sines[i] = 1 - 2 * sine * sine, 2 * sine * cosine


@jit
def cosines_and_sines(turns: Floats, cosines: Floats, sines: Floats) -> None:
    """Of 2π turns, from those of half the angle. The arrays are flat, and a multiple of `PAD` long."""
    _doubled(len(turns), turns, cosines, sines)
