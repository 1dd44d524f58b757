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
    """False position in each bracket, with the Illinois step, until a step is shorter than `precision`."""
    zeros = brackets.roots()
    active, last = np.arange(len(zeros)), np.full(len(zeros), -1)
    for _ in range(8):
        values = field(zeros[active])
        rows, side = np.arange(len(active)), ((values < 0) != (brackets.values[:, 0] < 0)).astype(int)
        brackets.values[rows, 1 - side] /= np.where(side == last, 2, 1)
        brackets.ends[rows, side], brackets.values[rows, side] = zeros[active], values
        roots = brackets.roots()
        moving = np.linalg.norm(roots - zeros[active], axis=1) > precision
        zeros[active] = roots
        active, last = active[moving], side[moving]
        brackets = Brackets(brackets.ends[moving], brackets.values[moving])
        if not len(active):
            break
    return zeros
