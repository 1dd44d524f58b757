"""Direct sums over listed pairs of point ranges, which every compiled summation rests on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pvrbf.kernels._formulas import HEADER
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import accumulate, even_spans, parallel
from pvrbf.summation.near_columns import MANY_COLUMNS, add_column_sums
from pvrbf.summation.near_powers import Power, add_power_sums
from pvrbf.summation.near_tiles import add_tile_sums

#: Adds a share of the sums to the array that it is given.
Task = Callable[[Floats], None]


class Single(NamedTuple):
    """The target ranges whose pairs may take single precision, and the units in which it works."""

    ranges: Bools
    #: The largest distance and kernel value, roughly.
    length: float
    size: float


def _loop(
    program: Floats, dimension: int, columns: int, mirrored: bool, single: Single | None
) -> Callable[..., None]:
    """The fastest of the three loops that can do the work."""
    # A derivative of odd order changes sign with the direction.
    parity = (-1.0) ** np.count_nonzero(program[HEADER - 4 : HEADER] >= 0)
    if columns >= MANY_COLUMNS and (parity > 0 or not mirrored):
        return partial(add_column_sums, program, single.size if single else 0.0)
    power = Power.of(program, single.length if single else None)
    # That loop evaluates the kernel anew for every column.
    if power and dimension <= 3 and columns <= 2 + 4 * (single.ranges.mean() if single else 0):
        return partial(add_power_sums, power)
    return partial(add_tile_sums, program, parity)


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

    @cached_property
    def _point_pairs(self) -> Ints:
        reach = np.r_[0, np.cumsum(self.source_ranges[:, 1] - self.source_ranges[:, 0])][self.offsets]
        return np.diff(reach) * (self.target_ranges[:, 1] - self.target_ranges[:, 0])

    def tasks(
        self, program: Floats, targets: Floats, sources: Floats, coefficients: Floats,
        single: Single | None = None,
    ) -> list[Task]:  # fmt: skip
        """The sums with coefficients (n, c); `single` allows single precision. Arrays are as `for_loops`."""
        if not len(self.source_ranges):
            return []
        loop = _loop(program, sources.shape[1], coefficients.shape[1], self.mirrored, single)
        singles = single.ranges if single else np.zeros(len(self.target_ranges), bool)

        def task(span: slice, out: Floats) -> None:
            ranges = self.target_ranges[span], self.offsets[span.start : span.stop + 1], self.source_ranges
            loop(targets, sources, coefficients, out, *ranges, singles[span], self.mirrored)

        limit = 4e8 / (8 + coefficients.shape[1] / 2 + len(program) % 1000)
        return [partial(task, span) for span in even_spans(self._point_pairs, limit)]

    def add_sums(
        self, program: Floats, targets: Floats, sources: Floats, coefficients: Floats, out: Floats,
        label: str | None = None,
    ) -> None:  # fmt: skip
        """Add to out (m, c) the sums with coefficients (n, c), in double precision."""
        run_tasks([self.tasks(program, targets, sources, coefficients)], self.mirrored, out, label)


def run_tasks(groups: Sequence[list[Task]], mirrored: bool, out: Floats, label: str | None) -> None:
    """Add to out the tasks of several `RangePairs`."""
    if mirrored:
        tasks = [task for group in groups for task in group]
        out += accumulate(lambda task, sums: task(sums), tasks, out.shape, label)
        return
    for group in groups:
        parallel(lambda task: task(out), group, label if group is max(groups, key=len) else None)
