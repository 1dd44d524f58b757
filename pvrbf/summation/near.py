"""Direct sums over listed pairs of point ranges: the one compiled loop under every summation."""

from dataclasses import dataclass

import numpy as np

from pvrbf.kernels._formulas import HEADER
from pvrbf.kernels._loops import TILE, fill
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import inline, jit
from pvrbf.runtime.lanes import WIDTH, load, padded, repeat, scratch, splat, store, total
from pvrbf.runtime.threads import accumulate, even_spans, parallel

_BLOCK = TILE // 4


@inline
def _gather_rows(tile: Floats, width: int, weights: Floats, out: Floats, first: int, rows: int) -> None:
    """out[first + i, c] += Σ_j tile[i, j] weights[c, j], for up to four rows."""
    for column in range(out.shape[1]):
        a = b = c = d = splat(0.0)
        for j in range(0, width, WIDTH):
            weight = load(weights, column * _BLOCK + j)
            a, b = weight * load(tile, j) + a, weight * load(tile, width + j) + b
            c, d = weight * load(tile, 2 * width + j) + c, weight * load(tile, 3 * width + j) + d
        sums = (total(a), total(b), total(c), total(d))
        for i in range(rows):
            out[first + i, column] += sums[i]


@inline
def _gather_columns(
    tile: Floats, width: int, coefficients: Floats, first: int, rows: int, back: Floats
) -> None:
    """back[c, j] += Σ_i coefficients[first + i, c] tile[i, j]."""
    columns, zero = coefficients.shape[1], splat(0.0)
    for column in range(columns):
        at = first * columns + column
        a, b = repeat(coefficients, at), repeat(coefficients, at + columns) if rows > 1 else zero
        c = repeat(coefficients, at + 2 * columns) if rows > 2 else zero
        d = repeat(coefficients, at + 3 * columns) if rows > 3 else zero
        for j in range(0, width, WIDTH):
            value = a * load(tile, j) + (b * load(tile, width + j) + load(back, column * _BLOCK + j))
            value = c * load(tile, 2 * width + j) + (d * load(tile, 3 * width + j) + value)
            store(back, column * _BLOCK + j, value)


@jit
def _add_sums(
    program: Floats, targets: Floats, sources: Floats, coefficients: Floats, out: Floats,
    target_ranges: Ints, offsets: Ints, source_ranges: Ints, mirrored: bool,
) -> None:  # fmt: skip
    """See `RangePairs`. Sources are gathered into blocks, so that short ranges still fill the lanes."""
    dimension, columns = sources.shape[1], coefficients.shape[1]
    block, origin = scratch(dimension * _BLOCK), np.zeros(_BLOCK, np.int64)
    weights, back = scratch(columns * _BLOCK), scratch(columns * _BLOCK)
    tile, work = scratch(np.int64(TILE)), scratch(np.int64(2 * TILE))
    parity = 1.0  # a derivative of odd order changes sign with the direction
    for slot in range(HEADER - 4, HEADER):
        parity = -parity if program[slot] >= 0 else parity
    for group in range(len(target_ranges)):
        start, stop = target_ranges[group, 0], target_ranges[group, 1]
        pair, done = offsets[group], 0
        while pair < offsets[group + 1]:
            count = 0
            while pair < offsets[group + 1] and count < _BLOCK:
                source = source_ranges[pair, 0] + done
                step = min(_BLOCK - count, source_ranges[pair, 1] - source)
                for j in range(step):
                    origin[count + j] = source + j
                count, done = count + step, done + step
                if source + step == source_ranges[pair, 1]:
                    pair, done = pair + 1, 0
            width = padded(count)
            for j in range(width):
                source = origin[min(j, count - 1)]
                for axis in range(dimension):
                    block[axis * _BLOCK + j] = sources[source, axis]
                for column in range(columns):
                    weights[column * _BLOCK + j] = coefficients[source, column] if j < count else 0.0
                    back[column * _BLOCK + j] = 0.0
            for first in range(start, stop, 4):
                rows = min(4, stop - first)
                fill(program, targets, first, rows, block, np.int64(0), width, tile, work)
                _gather_rows(tile, width, weights, out, first, rows)
                if mirrored:
                    _gather_columns(tile, width, coefficients, first, rows, back)
            for j in range(count if mirrored else 0):
                for column in range(columns if not start <= origin[j] < stop else 0):
                    out[origin[j], column] += parity * back[column * _BLOCK + j]


@dataclass(frozen=True, eq=False)
class RangePairs:
    """The targets of target_ranges[t] meet the sources of source_ranges[offsets[t] : offsets[t + 1]].

    If `mirrored`, the targets are the sources, and a pair of different ranges is listed once and counts
    in both directions. Otherwise no two target ranges overlap.
    """

    target_ranges: Ints
    offsets: Ints
    source_ranges: Ints
    mirrored: bool = False

    def add_sums(
        self, program: Floats, targets: Floats, sources: Floats, coefficients: Floats, out: Floats,
        label: str | None = None,
    ) -> None:  # fmt: skip
        """Add to out (m, c) the sums with coefficients (n, c). All arrays are C-contiguous and writable."""
        if not len(self.source_ranges):
            return
        reach = np.r_[0, np.cumsum(self.source_ranges[:, 1] - self.source_ranges[:, 0])][self.offsets]
        costs = np.diff(reach) * (self.target_ranges[:, 1] - self.target_ranges[:, 0])
        tasks = even_spans(costs, 4e8 / (8 + out.shape[1] + len(program) % 1000))

        def task(span: slice, sums: Floats) -> None:
            ranges = self.target_ranges[span], self.offsets[span.start : span.stop + 1], self.source_ranges
            _add_sums(program, targets, sources, coefficients, sums, *ranges, self.mirrored)

        if self.mirrored:
            out += accumulate(task, tasks, out.shape, label)
        else:
            parallel(lambda span: task(span, out), tasks, label)
