"""Zeros of a function of space along many segments at once."""

from dataclasses import dataclass

import numpy as np

from pvrbf.runtime.arrays import Floats
from pvrbf.surface.band import Field


@dataclass
class Brackets:
    """Segments (m, 2, 3) that hold one zero each, and the values (m, 2), of opposite signs, at their ends."""

    ends: Floats
    values: Floats

    def roots(self) -> Floats:
        share = self.values[:, :1] / (self.values[:, :1] - self.values[:, 1:])
        return self.ends[:, 0] + share * (self.ends[:, 1] - self.ends[:, 0])


def solve(field: Field, brackets: Brackets, precision: float) -> Floats:
    """Muller's method within each bracket, until a step is shorter than `precision`.

    A step goes to the zero of the parabola through the bracket's ends and the latest value. On a smooth
    function it leaves an error far below its own length, so that one evaluation is mostly enough.
    """
    zeros = brackets.roots()
    active, ends, values = np.arange(len(zeros)), brackets.ends.copy(), brackets.values.copy()
    for _ in range(8):
        latest = zeros[active]
        value, along = field(latest), ends[:, 1] - ends[:, 0]
        length = np.linalg.norm(along, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.linalg.norm(latest - ends[:, 0], axis=1) / length
            before, after = (value - values[:, 0]) / share, (values[:, 1] - value) / (1 - share)
            bend, slope = after - before, before + (after - before) * share
            root = np.copysign(np.sqrt(abs(slope**2 - 4 * bend * value)), values[:, 1] - values[:, 0])
            step = np.clip(np.nan_to_num(-2 * value / (slope + root)), -share, 1 - share)
        zeros[active] += np.nan_to_num(step)[:, None] * along
        rows, side = np.arange(len(active)), ((value < 0) != (values[:, 0] < 0)).astype(int)
        ends[rows, side], values[rows, side] = latest, value
        moving = abs(step) * length > precision
        active, ends, values = active[moving], ends[moving], values[moving]
        if not len(active):
            break
    return zeros
