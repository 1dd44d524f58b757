"""The operators from the moments of a box to the local expansions of boxes that it does not touch.

The kernel is interpolated in the difference of two points, which takes count^d evaluations rather than
count^2d, and each axis's polynomials in that difference are then separated into the two points.
"""

import math
from dataclasses import dataclass
from functools import cache, reduce
from itertools import permutations, product
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.kernels import Kernel
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import routine
from pvrbf.runtime.threads import parallel
from pvrbf.runtime.vectors import Variable, at_most, loop, total, where
from pvrbf.summation.operators import Basis, Translations, to_series
from pvrbf.summation.tree import SPAN

_KEPT_BYTES = 2e8
# Rows that are mirrored together, so that the columns they go to fill whole lines of the cache.
_ROWS = 16


@cache
def _offsets(dimension: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The offsets that need a matrix; and for every code its class, exchange of axes, and reflection."""
    offsets = np.array(list(product(range(-3, SPAN - 3), repeat=dimension)))
    axes = np.argsort(-np.abs(offsets), axis=1, kind="stable")
    canonical = np.take_along_axis(np.abs(offsets), axes, axis=1)
    canonical[:, 0] = np.maximum(canonical[:, 0], 2)  # boxes that touch never ask
    distinct, classes = np.unique(canonical, axis=0, return_inverse=True)
    known = list(permutations(range(dimension)))
    exchanges = np.array([known.index(tuple(row)) for row in axes])
    return distinct, classes.ravel(), exchanges, (offsets < 0) @ (1 << np.arange(dimension))


@cache
def _separating(order: int, count: int) -> Floats:
    """(b a, count): from f at Chebyshev points to the coefficients of f((x - y) / 2) in T_b(y) T_a(x)."""
    nodes = chebyshev.chebpts1(count)
    values = chebyshev.chebvander((nodes[None] - nodes[:, None]) / 2, count - 1) @ to_series(count)
    leading = to_series(count)[: order + 1]
    return (leading @ (leading @ values).reshape(count, -1)).reshape(-1, count)


@routine
def _contract_rows(
    partial: Any,
    last: Any,
    count: Any,
    side: Any,
    terms: Any,
    size: Any,
    matrix: Any,
    squares: Any,
    across: Any,
) -> None:
    places, degrees, signs, shells = terms
    for top in loop(0, size, _ROWS):
        for b in loop(top, at_most(top + _ROWS, size)):
            rows, columns = partial + side * places[b] * count, last + side * degrees[b] * count
            for a in loop(top, size):
                row, column, lanes = (
                    rows + places[a] * count,
                    columns + degrees[a] * count,
                    Variable(last.zeros(8)),
                )
                for k in loop(0, count, 8):
                    lanes += row.load(k, 8) * column.load(k, 8)
                matrix[b * size + a] = entry = total(lanes)
                squares.add(
                    shells[b] * across + a,
                    where(a < b, entry.like(0), entry * entry * where(a > b, entry.like(1), 0.5)),
                )
        for a in loop(top + _ROWS, size):
            for b in loop(top, top + _ROWS):
                matrix[a * size + b] = matrix[b * size + a] * signs[a] * signs[b]


@jit
def _contract(partial: Floats, last: Floats, side: int, terms: Any, matrix: Floats, squares: Floats) -> None:
    """Separate the last axis, for the terms in use alone. Exchanging source and target only changes signs.

    `terms` holds each one's place in `partial`, last degree, sign and shell. squares[shell of b, a] gets the
    squared entries above the diagonal, and half of those on it.
    """
    _contract_rows(
        partial, last, last.shape[1], side, terms, len(terms[0]), matrix, squares, squares.shape[1]
    )


@dataclass(frozen=True, eq=False)
class FarField:
    terms: Basis
    translations: Translations
    #: (classes, source shell, target shell): the sum of the squared entries.
    energy: Floats

    @classmethod
    def of(cls, kernel: Kernel, terms: Basis, half_width: float) -> "FarField":
        """The coefficients [b, a] of K(x, y) in T_b(y) T_a(x), for each offset of the target's box."""
        dimension = terms.degrees.shape[1]
        offsets, *codes = _offsets(dimension)
        # Chebyshev coefficients fall like ρ^-k, where ρ grows with the gap between the boxes.
        gaps = np.linalg.norm(np.maximum(offsets - 1, 0), axis=1)
        orders = np.minimum(terms.order, 1 + terms.order * math.acosh(3) / np.arccosh(1 + 2 * gaps))
        sizes = np.array([terms.count(order) for order in orders])
        translations = terms.translations(np.empty(sizes @ sizes), sizes, *codes)
        shells = np.repeat(np.arange(len(terms.shells) - 1), np.diff(terms.shells))
        energy = np.zeros((len(offsets), shells[-1] + 1, shells[-1] + 1))

        def build(kind: int) -> None:
            side, degrees = int(orders[kind]) + 1, terms.degrees[: sizes[kind]]
            count = (2 * side + 9) // 8 * 8
            along = [2 * half_width * (shift + chebyshev.chebpts1(count)) for shift in offsets[kind]]
            values = kernel.profile(np.sqrt(reduce(np.add.outer, [x * x for x in along])))
            separating = _separating(side - 1, count)
            for done in range(dimension - 1):
                values = separating @ values.reshape(side ** (2 * done), count, -1)
            places = degrees[:, :-1] @ (side * side) ** np.arange(dimension - 1)[::-1]
            matrix = translations.matrices[translations.starts[kind] :]
            squares = np.zeros((len(energy[kind]), len(shells)))
            described = places, degrees[:, -1].copy(), 1 - 2 * (degrees.sum(axis=1) & 1), shells
            _contract(values.ravel(), separating, side, described, matrix, squares)
            upper = np.add.reduceat(squares, terms.shells[:-1], axis=1)
            energy[kind] = upper + upper.T

        parallel(build, range(len(offsets)))
        return cls(terms, translations, energy)


_kept: dict[tuple[Kernel, Basis, float], FarField] = {}


def far_field(kernel: Kernel, terms: Basis, half_width: float) -> FarField:
    """`FarField.of`, with the most recent ones kept: a fit and its evaluations ask for the same."""
    field = _kept.pop((kernel, terms, half_width), None) or FarField.of(kernel, terms, half_width)
    _kept[kernel, terms, half_width] = field
    held = 0
    for key, other in reversed(_kept.copy().items()):
        if (held := held + other.translations.matrices.nbytes + other.energy.nbytes) > _KEPT_BYTES:
            _kept.pop(key, None)
    return field
