"""Translations of expansions, which have the shape (boxes + 1, columns, width).

The last box is a dump for the spare rows of a block.
"""

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PANEL, WIDTH, add_product, load, repeat, scratch, store
from pvrbf.summation.operators import Translations


@jit
def translate(
    operators: Translations, depths: Ints, factor: float, given: Floats, taken: Floats,
    first: int, offsets: Ints, sources: Ints, codes: Ints,
) -> None:  # fmt: skip
    """taken[first + t] += factor given[sources[p]] @ B(codes[p]), for p from offsets[t] to offsets[t + 1].

    depths[class, k] says how many source terms the k-th panel of target terms needs. Pairs of one code
    run together, so that each panel of the matrix is set up once and stays in the cache.
    """
    columns, dump = given.shape[1], (len(taken) - 1) * taken.shape[1] * taken.shape[2]
    ends = np.zeros(len(operators.classes) + 1, np.int64)
    for pair in range(offsets[0], offsets[-1]):
        ends[codes[pair] + 1] += columns
    for code in range(1, len(ends)):
        ends[code] = ends[code - 1] + (ends[code] + 3) // 4 * 4
    reads, writes, free = np.zeros(ends[-1], np.int64), np.full(ends[-1], dump), ends.copy()
    for target in range(len(offsets) - 1):
        for pair in range(offsets[target], offsets[target + 1]):
            for column in range(columns):
                reads[free[codes[pair]]] = (sources[pair] * columns + column) * given.shape[2]
                writes[free[codes[pair]]] = ((first + target) * columns + column) * taken.shape[2]
                free[codes[pair]] += 1
    plain, panel = scratch(given.shape[2] * PANEL), scratch(given.shape[2] * PANEL)
    for group in range(len(operators.groups) - 1):
        members = operators.codes[operators.groups[group] : operators.groups[group + 1]]
        kind, order, used = (
            operators.classes[members[0]],
            operators.orders[operators.exchanges[members[0]]],
            0,
        )
        for code in members:
            used += ends[code + 1] - ends[code]
        size = operators.sizes[kind]
        for left in range(0, size if used else 0, PANEL):
            depth, width = min(depths[kind, left // PANEL], size), min(PANEL, size - left)
            for b in range(depth):
                row = operators.starts[kind] + order[b] * size
                for a in range(PANEL):
                    entry = (
                        operators.matrices[np.uint64(row + order[np.uint64(left + a)])] if a < width else 0.0
                    )
                    plain[np.uint64(b * PANEL + a)] = entry
            for code in members[: len(members) if depth else 0]:
                flip = operators.flips[code] * operators.signs.shape[1]
                low, high = load(operators.signs, flip + left), load(operators.signs, flip + left + WIDTH)
                for b in range(depth if ends[code + 1] > ends[code] else 0):
                    sign = repeat(operators.signs, flip + b)
                    store(panel, b * PANEL, sign * low * load(plain, b * PANEL))
                    store(panel, b * PANEL + WIDTH, sign * high * load(plain, b * PANEL + WIDTH))
                for i in range(ends[code], ends[code + 1], 4):
                    rows = (
                        writes[i] + left,
                        writes[i + 1] + left,
                        writes[i + 2] + left,
                        writes[i + 3] + left,
                    )
                    add_product(
                        taken, rows, given, (reads[i], reads[i + 1], reads[i + 2], reads[i + 3]), 1,
                        panel, 0, PANEL, depth, factor,
                    )  # fmt: skip
