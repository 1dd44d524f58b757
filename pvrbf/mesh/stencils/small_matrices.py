"""Algebra on as many small matrices at once as a register has lanes, written in `runtime.vectors`."""

from collections.abc import Sequence
from dataclasses import dataclass

from pvrbf.runtime.elementary import sqrt
from pvrbf.runtime.lanes import WIDTH
from pvrbf.runtime.vectors import Memory, Value, Variable, at_least, at_most, loop, where

Vector = Sequence[Value]

ROWS_AT_ONCE = 6


@dataclass(frozen=True)
class Table:
    """Rows of so many registers."""

    memory: Memory
    width: Value | int = 4

    def __getitem__(self, at: tuple[Value | int, Value | int]) -> Value:
        return self.memory.load((at[0] * self.width + at[1]) * WIDTH, WIDTH)

    def __setitem__(self, at: tuple[Value | int, Value | int], value: Value) -> None:
        self.memory.store((at[0] * self.width + at[1]) * WIDTH, value)

    def vector(self, row: Value | int) -> list[Value]:
        return [self[row, axis] for axis in range(3)]

    def put(self, row: Value | int, values: Vector) -> None:
        for column, value in enumerate(values):
            self[row, column] = value

    def zeros(self, count: int) -> list[Variable]:
        return [Variable(self.memory.zeros(WIDTH)) for _ in range(count)]


def dot(a: Vector, b: Vector) -> Value:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def squared(x: Value) -> Value:
    return x * x


def ramp(x: Value) -> Value:
    """A smooth step from 0 at x = 0 to 1 at x = 1."""
    x = at_most(at_least(x, 0.0), 1.0)
    return x * x * (3 - 2 * x)


def principal_axes(moments: list[list[Variable]], k: Value) -> list[list[Variable]]:
    """Jacobi's rotations make the symmetric moments diagonal. Returns the axes as rows."""
    axes = [[Variable(moments[0][0].like(a == b)) for b in range(3)] for a in range(3)]
    for _ in loop(0, k.like(5)):
        for p, q, r in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            half, cross = (moments[q][q] - moments[p][p]) * 0.5, moments[p][q] * 1
            cross = where(squared(cross) > 1e-60, cross, 0.0)
            root = sqrt(half * half + cross * cross + 1e-100)
            tangent = cross / where(half < 0, half - root, half + root)
            sin = tangent * (cos := 1 / sqrt(1 + tangent * tangent))
            moments[p][p].set(moments[p][p] - tangent * cross)
            moments[q][q].set(moments[q][q] + tangent * cross)
            moments[p][q].set(cross * 0)
            for a, b in [(moments[p][r], moments[q][r]), *zip(axes[p], axes[q], strict=True)]:
                turned = cos * a - sin * b, sin * a + cos * b
                a.set(turned[0])
                b.set(turned[1])
    return axes


def eliminate(matrix: Table, work: Table, n: Value) -> None:
    """L D Lᵀ, which needs no pivoting here. There must be rows to spare below the n that count.

    The last row ends as the solution for itself as the right-hand side, and its last entry as the variance.
    """
    for j in loop(0, n):
        pivot = Variable(matrix[j, j])
        for p in loop(0, j):
            work[p, 0] = matrix[j, p] * matrix[p, p]
            pivot += work[p, 0] * matrix[j, p] * -1
        matrix[j, j], inverse = pivot, 1 / pivot
        for i in loop(j + 1, n, ROWS_AT_ONCE):
            sums = [Variable(matrix[i + row, j]) for row in range(ROWS_AT_ONCE)]
            for p in loop(0, j):
                for row, each in enumerate(sums):
                    each.set(each - work[p, 0] * matrix[i + row, p])
            for row, each in enumerate(sums):
                matrix[i + row, j] = each * inverse
    for back in loop(2, n):
        solved = matrix[n - 1, n - back]
        for p in loop(0, n - back):
            matrix[n - 1, p] -= solved * matrix[n - back, p]


# As on a routine: `compiler` follows it to this file, and so notices edits.
vars(eliminate)["py_func"] = eliminate
