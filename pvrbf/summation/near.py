"""Direct sums over listed pairs of point ranges, which every compiled summation rests on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pvrbf.kernels import Kernel
from pvrbf.kernels._formulas import HEADER
from pvrbf.kernels._powers import Power
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import accumulate, even_spans, from_rows, parallel
from pvrbf.summation.near_columns import MANY_COLUMNS, add_column_sums
from pvrbf.summation.near_powers import add_power_sums
from pvrbf.summation.near_tiles import add_tile_sums

# The share of the tolerance that single precision may take. Its errors are white noise, which the
# preconditioner magnifies more than the smooth errors of the far field.
_NOISE = 0.2
_SINGLE_EPS, _EPS = float(np.finfo(np.float32).eps), float(np.finfo(float).eps)

#: Adds a share of the sums to the array that it is given.
Task = Callable[[Floats], None]


class Single(NamedTuple):
    """The target ranges whose pairs may take single precision, and the units in which it works."""

    ranges: Bools
    #: The largest distance and kernel value, roughly.
    length: float
    size: float


def running_squares(coefficients: Floats) -> Floats:
    """For each row of (n, c), and after the last, the sum of the largest c² in the rows before it."""
    if coefficients.shape[1] > 8:
        squares = from_rows(lambda span: np.abs(coefficients[span]).max(axis=1) ** 2, coefficients.shape)
    else:  # a bound, and far quicker along short rows
        squares = np.einsum("ij,ij->i", coefficients, coefficients)
    return np.r_[0, np.cumsum(squares)]


def _loop(
    program: Floats, dimension: int, columns: int, mirrored: bool, single: Single | None
) -> Callable[..., None]:
    """The fastest of the three loops that can do the work."""
    # A derivative of odd order changes sign with the direction.
    parity = (-1.0) ** np.count_nonzero(program[HEADER - 4 : HEADER] >= 0)
    if columns >= MANY_COLUMNS and (parity > 0 or not mirrored):
        return partial(add_column_sums, program, single.size if single else 0.0)
    power = Power.of(program, dimension, single.length if single else None)
    # That loop evaluates the kernel anew for every column.
    if power and columns <= 2 + 4 * (single.ranges.mean() if single else 0):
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

    def singles(self, kernel: Kernel, length: float, squares: Floats, around: int) -> Single | None:
        """Where single precision will do, for the `running_squares` of coefficients in tolerances.

        A target meets so many ranges `around` it, within `length`. Roundings are independent, so its sum
        errs by at most a few ε max|φ| ‖c‖₂.
        """
        size = float(np.abs(kernel.profile(np.arange(9) * (length / 8))).max())
        sources, targets = (
            squares[r[:, 1]] - squares[r[:, 0]]
            for r in (self.source_ranges, self.target_ranges * self.mirrored)
        )
        # A last entry serves the ranges at the end that have no pairs.
        heaviest = np.maximum(np.maximum.reduceat(np.append(sources, 0), self.offsets[:-1]), targets)
        heaviest += squares[-1] * _EPS  # what the running sum may have lost
        allowed = 4 * _SINGLE_EPS * size * np.sqrt(around * heaviest) < _NOISE
        return Single(allowed, length, size) if size > 0 and length > 0 and allowed.any() else None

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

    def sums(
        self, program: Floats, targets: Floats, sources: Floats, coefficients: Floats,
        single: Single | None = None,
    ) -> Floats:  # fmt: skip
        """(m, c), from coefficients (n, c)."""
        tasks = self.tasks(program, targets, sources, coefficients, single)
        return run_tasks([tasks], self.mirrored, (len(targets), coefficients.shape[1]))


def run_tasks(groups: Sequence[list[Task]], mirrored: bool, shape: tuple[int, int]) -> Floats:
    """The sums of the tasks of several `RangePairs`."""
    if mirrored:
        tasks = [task for group in groups for task in group]
        return accumulate(lambda task, sums: task(sums), tasks, shape, "Summing")
    out = np.zeros(shape)
    for group in groups:
        parallel(lambda task: task(out), group, "Summing" if group is max(groups, key=len) else None)
    return out
