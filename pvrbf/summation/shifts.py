"""Expansions between a box and its children. They have the shape (boxes, columns, width).

A shift is a product of one triangular matrix for each axis, so it is taken an axis at a time. That of the
lowest octant serves all others, between two reflections.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, routine, scratch
from pvrbf.runtime.threads import even_spans, parallel
from pvrbf.runtime.vectors import Variable, at_most, loop
from pvrbf.summation.operators import Basis, to_series
from pvrbf.summation.tree import Level

#: Step k replaces term changed[k] by Σ weights[p] term[taken[p]], for p from starts[k] to starts[k + 1].
Steps = tuple[Ints, Ints, Ints, Floats]


@cache
def _steps(terms: Basis, upward: bool) -> Steps:
    """In an order in which no step along an axis reads a term that an earlier one has replaced."""
    nodes, (count, dimension) = chebyshev.chebpts1(terms.order + 1), terms.degrees.shape
    # [j, k]: the share of a child's T_j in its parent's T_k.
    half = to_series(len(nodes)) @ chebyshev.chebvander((nodes - 1) / 2, terms.order)
    position = np.full((len(nodes),) * dimension, -1)
    position[tuple(terms.degrees.T)] = np.arange(count)
    changed, others = np.arange(count)[:: -1 if upward else 1], np.arange(len(nodes))
    degrees, counts, taken, weights = terms.degrees[changed], [], [], []
    for axis, own in enumerate(degrees.T):
        line = np.moveaxis(position, axis, -1)[tuple(np.delete(degrees, axis, axis=1).T)]
        used = (others <= own[:, None] if upward else others >= own[:, None]) & (line >= 0)
        counts.append(used.sum(axis=1))
        taken.append(np.broadcast_to(line, used.shape)[used])
        weights.append((half.T if upward else half)[own][used])
    return np.tile(changed, dimension), np.r_[0, np.cumsum(counts)], np.hstack(taken), np.hstack(weights)


@routine
def _shift_rows(
    steps: Any, sizes: Any, signs: Any, given: Any, reads: Any, taken: Any, writes: Any, octants: Any,
    first: Any, last: Any, work: Any,
) -> None:  # fmt: skip
    """The lanes run over the rows: one for each column of each child."""
    (changed, starts, sources, weights), (step_count, terms, columns, width) = steps, sizes
    for top in loop(first * columns, last * columns, PAD):
        count = at_most(last * columns - top, PAD)

        def row(memory: Any, boxes: Any, lane: Any, top: Any = top) -> tuple[Any, Any]:
            child = (top + lane) / columns
            at = (boxes[child] - child) * columns + top + lane
            return memory + at * width, signs + octants[child] * width

        for lane in loop(0, count):
            values, sign = row(given, reads, lane)
            for term in loop(0, terms):
                work[term * PAD + lane] = values[term] * sign[term]
        for step in loop(0, step_count):
            sums = Variable(work.zeros(PAD))
            for at in loop(starts[step], starts[step + 1]):
                sums += work.load(sources[at] * PAD, PAD) * weights[at]
            work[changed[step] * PAD] = sums
        for lane in loop(0, count):
            values, sign = row(taken, writes, lane)
            for term in loop(0, terms):
                values.add(term, work[term * PAD + lane] * sign[term])


@jit
def _shift(
    steps: Steps, terms: int, signs: Floats, given: Floats, reads: Ints, taken: Floats, writes: Ints,
    octants: Ints, first: int, last: int,
) -> None:  # fmt: skip
    sizes = len(steps[0]), terms, given.shape[1], given.shape[2]
    _shift_rows(steps, sizes, signs, given, reads, taken, writes, octants, first, last, scratch(terms * PAD))


def shift(upward: bool, below: Level, terms: Basis, children: Floats, parents: Floats) -> None:
    """Add the children's moments to their parents', or the parents' local expansions to their children's."""
    sides = (children, np.arange(len(below.parents))), (parents, below.parents)
    given, taken = sides if upward else sides[::-1]
    arguments = _steps(terms, upward), len(terms.degrees), terms.signs, *given, *taken, below.octants
    # Siblings add to one parent, so they stay in one task.
    firsts = below.families
    parallel(
        lambda span: _shift(*arguments, firsts[span.start], firsts[span.stop]),
        even_spans(np.diff(firsts) * children[0].size, 5e6),
    )
