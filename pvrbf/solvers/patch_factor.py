"""The Cholesky factor of one patch, and the last columns of its inverse, as vector routines.

The factor is upper triangular. It is kept in strips of one vector's width, each contiguous, so that the
products stream through the cache. Rows are taken four at a time, which stay in registers until they are done.
"""

from collections.abc import Sequence
from typing import Any

from pvrbf.runtime.elementary import call
from pvrbf.runtime.lanes import PAD, counting_routine, routine
from pvrbf.runtime.vectors import (
    DOUBLE,
    INDEX,
    Memory,
    Value,
    Variable,
    at_least,
    at_most,
    counting,
    lanes_of,
    loop,
    precisions,
    when,
    where,
)

# Added to the diagonal, relative to the terms that cancel there: just above their rounding.
_NUGGET = 4e-15
# Single precision leaves three digits of a pivot that is this share of those terms, and not near underflow.
_SAFE_SHARE, _SAFE_SIZE = 3e-4, 1e-20


class _Strips:
    """A matrix of `height` rows."""

    def __init__(self, memory: Memory, kind: Any, height: Value) -> None:
        self.memory, self.height, self.lanes = memory.view(kind), height, min(PAD, lanes_of(kind))

    def at(self, row: Value | int, column: Value) -> Memory:
        """The rest of a row within the column's strip. The next row is `lanes` further on."""
        return (
            self.memory + (column & -self.lanes) * self.height + (column & self.lanes - 1) + row * self.lanes
        )


def _reduced_rows(
    matrix: Memory, width: Value, anchors: Any, top: Value, left: Value, lanes: int
) -> list[Value]:
    """Four rows of K - ℓ·h - h·ℓ."""
    work, stride, q = anchors
    rows = [Variable(matrix.load((top + i) * width + left, lanes)) for i in range(4)]
    for c in loop(0, 2 * q):
        other = work.load((q + c) * stride + left, lanes)
        for i, row in enumerate(rows):
            row.set(row - other * work[c * stride + top + i])
    return list(rows)


def _pivots(
    block: Memory, lanes: int, cancelled: Memory, count: Value, roots: Memory, safe: Variable
) -> tuple[dict[tuple[int, int], Value], list[Value]]:
    """Factorise the first `count` rows of a 4 × 4 block: its entries above the diagonal, and 1 / diagonal."""
    above: dict[tuple[int, int], Value] = {}
    inverses = []
    for i in range(4):
        row = [block[i * lanes + j].to(DOUBLE) for j in range(4)]
        for k in range(i):
            row[i:] = [row[j] - above[k, i] * above[k, j] for j in range(i, 4)]
        nugget = _NUGGET * cancelled[i]
        pivot = row[i] + nugget
        root = call("sqrt", at_least(pivot, nugget))
        roots[i] = where((nugget > 0) & (count > i), 1 / root, 0)
        # A point that rounding cannot tell from the earlier ones informs no later one.
        inverses.append(where((pivot > 0.5 * nugget) & (count > i), 1 / call("sqrt", pivot), 0))
        above |= {(i, j): row[j] * inverses[i] for j in range(i + 1, 4)}
        safe.set(safe & ((count <= i) | (pivot > at_least(_SAFE_SHARE * cancelled[i], _SAFE_SIZE))))
    return above, inverses


@counting_routine
def factorise(single: Any, matrix: Any, width: Any, anchors: Any, size: Any, stop: Any, factor: Any) -> Any:
    """The first `stop` rows of the factor of a matrix that is reduced by its anchors.

    `anchors` are (work, stride, q), as `local._anchor_terms` fills them; `factor` is (strips, 1 / diagonal).
    Returns 1 if single precision does, or would do, for this matrix.
    """
    (work, stride, q), safe = anchors, Variable(stop > -1)
    for kind in precisions(single):
        strips = _Strips(factor[0], kind, width)
        lanes = strips.lanes

        def remainder(top: Value, left: Value, strips: _Strips = strips, kind: Any = kind) -> Sequence[Value]:
            lanes, down, across = strips.lanes, strips.at(0, top), strips.at(0, left)
            rows = [Variable(row.to(kind)) for row in _reduced_rows(matrix, width, anchors, top, left, lanes)]
            for k in loop(0, top * lanes, lanes):
                for i, row in enumerate(rows):
                    row.set(row - across.load(k, lanes) * down[k + i])
            return rows

        for top in loop(0, stop, 4):
            start = top & -lanes
            for i, row in enumerate(remainder(top, start)):
                strips.at(top + i, start)[0] = row
            cancelled = work + 3 * q * stride + top
            above, inverses = _pivots(
                strips.at(top, top), lanes, cancelled, stop - top, factor[1] + top, safe
            )
            above, inverses = {at: x.to(kind) for at, x in above.items()}, [x.to(kind) for x in inverses]
            _eliminate(
                [strips.at(top + i, start).load(0, lanes) for i in range(4)],
                above,
                inverses,
                strips.at(top, start),
            )
            for left in loop(start + lanes, size, lanes):
                _eliminate(remainder(top, left), above, inverses, strips.at(top, left))
    return safe.to(INDEX)


def _eliminate(
    rows: Sequence[Value], above: dict[tuple[int, int], Value], inverses: Sequence[Value], out: Memory
) -> None:
    done: list[Value] = []
    for i, row in enumerate(rows):
        for k, earlier in enumerate(done):
            row = row - earlier * above[k, i]
        done.append(row * inverses[i])
        out[i * row.lanes] = done[i]


@routine
def subtract_squares(strips: Any, width: Any, known: Any, size: Any, variances: Any, start: Any) -> None:
    """variances[start + j] -= Σ_k factor[k, j]² over the known rows of a double factor, for j after them."""
    factor = _Strips(strips, DOUBLE, width)
    for left in loop(known & -factor.lanes, size, factor.lanes):
        rest = Variable(variances.load(start + left, factor.lanes))
        for k in loop(0, known):
            row = factor.at(k, left).load(0, factor.lanes)
            rest.set(rest - row * row)
        variances[start + left] = rest


@routine
def invert(
    single: Any, factor: Any, width: Any, size: Any, count: Any, solved: Any,
    weights: Any, first: Any, step: Any, precision: Any, member: Any,
) -> None:  # fmt: skip
    """The last `count` columns of the factor's inverse, by back substitution in the space `solved`.

    Column j goes to weights[first + j step :], divided by its last entry, whose square goes to
    precision[member + j].
    """
    for kind in precisions(single):
        strips, solution, inverse = _Strips(factor[0], kind, width), solved.view(kind), factor[1]
        lanes = strips.lanes
        for left in loop(0, count, lanes):
            own = size - count + left
            stop = at_most(own + lanes, size)
            for turn in loop(0, stop, 4):
                top = ((stop - 1) & -4) - turn
                apart = counting(lanes, own - top)
                rows = [Variable(((apart > i - 1) & (apart <= i)).to(INDEX).to(kind)) for i in range(4)]
                for k in loop(top + 4, stop):
                    column, below = strips.at(top, k), solution.load(k * lanes, lanes)
                    for i, row in enumerate(rows):
                        row.set(row - below * column[i * lanes])
                for i in reversed(range(4)):
                    with when(top + i < stop):
                        solution[(top + i) * lanes] = below = rows[i] * inverse[top + i]
                        for above in range(i):
                            rows[above].set(rows[above] - below * strips.at(top + above, top + i)[0])
            for j in loop(0, stop - own):
                last = solution[(own + j) * lanes + j].to(DOUBLE)
                precision[member + left + j], unit = last * last, where(last > 0, 1 / last, 0).to(kind)
                for k in loop(0, own + j + 1):
                    weights[first + (left + j) * step + k] = solution[k * lanes + j] * unit
