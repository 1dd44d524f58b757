"""The operators from the moments of a box to the local expansions of boxes that it does not touch.

The kernel is interpolated in the difference of two points, which takes count^d evaluations rather than
count^2d, and each axis's polynomials in that difference are then separated into the two points.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.kernels import Kernel
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import routine
from pvrbf.runtime.threads import even_spans, parallel
from pvrbf.runtime.vectors import Variable, loop, total, where
from pvrbf.summation.operators import Basis, to_series
from pvrbf.summation.tree import SPAN

_KEPT_BYTES = 2e8


class OffsetTable(NamedTuple):
    """The offsets between boxes by their codes. Those of one group differ by reflections alone."""

    #: (classes, d): the offsets that need a matrix. All others are exchanges and reflections of them.
    classes: Ints
    groups: Ints
    flips: Ints
    #: (groups, 2): the class and the exchange of axes.
    members: Ints


@cache
def offset_table(dimension: int) -> OffsetTable:
    offsets = np.array(list(product(range(-3, SPAN - 3), repeat=dimension)))
    axes = np.argsort(-np.abs(offsets), axis=1, kind="stable")
    canonical = np.take_along_axis(np.abs(offsets), axes, axis=1)
    canonical[:, 0] = np.maximum(canonical[:, 0], 2)  # boxes that touch never ask
    distinct, classes = np.unique(canonical, axis=0, return_inverse=True)
    known = list(permutations(range(dimension)))
    exchanges = [known.index(tuple(row)) for row in axes]
    members, groups = np.unique(np.column_stack([classes.ravel(), exchanges]), axis=0, return_inverse=True)
    return OffsetTable(distinct, groups.ravel(), (offsets < 0) @ (1 << np.arange(dimension)), members)


@cache
def _separating(order: int, count: int) -> Floats:
    """(b a, count): from f at Chebyshev points to the coefficients of f((x - y) / 2) in T_b(y) T_a(x)."""
    nodes = chebyshev.chebpts1(count)
    values = chebyshev.chebvander((nodes[None] - nodes[:, None]) / 2, count - 1) @ to_series(count)
    leading = to_series(count)[: order + 1]
    return (leading @ (leading @ values).reshape(count, -1)).reshape(-1, count)


@routine
def _contract_rows(
    partial: Any, last: Any, count: Any, side: Any, terms: Any, size: Any, matrix: Any, energy: Any,
    across: Any,
) -> None:  # fmt: skip
    places, degrees, signs, shells = terms
    for b in loop(0, size):
        rows, columns = partial + side * places[b] * count, last + side * degrees[b] * count
        for a in loop(0, b + 1):
            row, column, lanes = (
                rows + places[a] * count,
                columns + degrees[a] * count,
                Variable(last.zeros(8)),
            )
            for k in loop(0, count, 8):
                lanes += row.load(k, 8) * column.load(k, 8)
            matrix[((b * (b + 1)) >> 1) + a] = entry = total(lanes) * signs[b]
            energy.add(shells[b] * across + shells[a], entry * entry * where(a < b, entry.like(1), 0.5))


@jit
def _contract(partial: Floats, last: Floats, side: int, terms: Any, matrix: Floats, energy: Floats) -> None:
    """Separate the last axis, for the terms in use alone.

    `terms` holds each one's place in `partial`, last degree, sign and shell. energy[shell of b, shell of a]
    gets the squared entries below the diagonal, and half of those on it.
    """
    _contract_rows(partial, last, last.shape[1], side, terms, len(terms[0]), matrix, energy, len(energy))


class _Class(NamedTuple):
    """What the matrix of one offset needs that is the same for all kernels."""

    side: int
    #: Between two boxes of half-width 1, at a grid of Chebyshev points in the difference.
    distances: Floats
    #: As `_contract` takes them.
    terms: tuple[Ints, Ints, Floats, Ints]


@lru_cache(8)
def _classes(terms: Basis) -> list[_Class]:
    dimension, classes = terms.degrees.shape[1], []
    for offset in offset_table(dimension).classes:
        # Chebyshev coefficients fall like ρ^-k, where ρ grows with the gap between the boxes.
        gap = math.hypot(*np.maximum(offset - 1, 0))
        order = min(terms.order, 1 + terms.order * math.acosh(3) / math.acosh(1 + 2 * gap))
        side, size = int(order) + 1, terms.count(order)
        along = [2 * (shift + chebyshev.chebpts1((2 * side + 9) // 8 * 8)) for shift in offset]
        degrees = terms.degrees[:size]
        places = degrees[:, :-1] @ (side * side) ** np.arange(dimension - 1)[::-1]
        described = places, degrees[:, -1].copy(), terms.signs[-2, :size], terms.shell_of[:size]
        classes.append(_Class(side, np.sqrt(reduce(np.add.outer, [x * x for x in along])), described))
    return classes


@dataclass(frozen=True, eq=False)
class FarField:
    """For each class of offsets, the coefficients [b, a] of K(x, y) in T_b(-y) T_a(x).

    That matrix is symmetric. Its lower triangle, of sizes[class] rows, is in `matrices` from starts[class].
    """

    terms: Basis
    matrices: Floats
    starts: Ints
    sizes: Ints
    #: (classes, source shell, target shell): the sum of the squared entries.
    energy: Floats

    @classmethod
    def of(cls, kernel: Kernel, terms: Basis, half_width: float) -> "FarField":
        classes = _classes(terms)
        sizes = np.array([len(one.terms[0]) for one in classes])
        starts = np.r_[0, np.cumsum(sizes * (sizes + 1) // 2)]
        matrices, energy = np.empty(starts[-1]), np.zeros((len(classes), len(terms.norms), len(terms.norms)))

        def build(span: slice) -> None:
            grids = [one.distances.ravel() for one in classes[span]]
            profiles = np.split(
                kernel.profile(half_width * np.hstack(grids)), np.cumsum(list(map(len, grids)))
            )
            for kind, values in zip(range(span.start, span.stop), profiles, strict=False):
                side, distances, described = classes[kind]
                separating = _separating(side - 1, len(distances))
                for done in range(distances.ndim - 1):
                    values = separating @ values.reshape(side ** (2 * done), len(distances), -1)
                _contract(values.ravel(), separating, side, described, matrices[starts[kind] :], energy[kind])

        parallel(build, even_spans(np.diff(starts), 3e5, 0.2))
        return cls(terms, matrices, starts, sizes, energy + energy.transpose(0, 2, 1))


_kept: dict[tuple[Kernel, Basis, float], FarField] = {}


def far_field(kernel: Kernel, terms: Basis, half_width: float) -> FarField:
    """`FarField.of`, with the most recent ones kept: a fit and its evaluations ask for the same."""
    field = _kept.pop((kernel, terms, half_width), None) or FarField.of(kernel, terms, half_width)
    _kept[kernel, terms, half_width] = field
    held = 0
    for key, other in reversed(_kept.copy().items()):
        if (held := held + other.matrices.nbytes + other.energy.nbytes) > _KEPT_BYTES:
            _kept.pop(key, None)
    return field
