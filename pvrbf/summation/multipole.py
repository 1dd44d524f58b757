"""The multipole method, for any smooth radial kernel in one to three dimensions.

No fixed order of expansion will do: the coefficients of an interpolant may be 1e9 times its values, and
cancel. So every sum looks at the actual moments of its boxes, keeps just those entries of the translation
operators that matter at the tolerance, and is then checked against direct sums at a sample of targets.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pvrbf.kernels._base import Axes, Kernel
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import by_rows, from_rows
from pvrbf.summation.care import Care
from pvrbf.summation.direct import DirectSum
from pvrbf.summation.far_sum import FIRST_ORDER, MAX_ORDER, FarPart, FarSum
from pvrbf.summation.near_columns import MANY_COLUMNS
from pvrbf.summation.near_field import near_field
from pvrbf.summation.operators import basis
from pvrbf.summation.slowness import warn_if_slow
from pvrbf.summation.tree import Tree
from pvrbf.summation.truncation import Budget

_EPS = float(np.finfo(float).eps)
# By dimension, the cost of a translation in direct pairs.
_FAR_COST = {1: 100, 2: 125, 3: 450}
# Single precision halves the cost of a translation, and in rough sums that of a pair too.
_DEARER = {Care.DOUBLE: 1.4, Care.SMOOTH: 0.7, Care.ROUGH: 1.2}
# The first aim for the far field's error. Halving it costs a fifth more, but a miss costs it all again.
_FIRST_BUDGET = 0.17
# Columns of like size share the order of their far field, in groups that are at most so large.
_GROUP, _EXPANSION_BYTES = 24, 6e8
# So many of a group's largest columns tell which order it needs.
_PROBES = 3
_MISSED = (
    "the fast sums cannot reach the tolerance for these coefficients",
    "A larger tol, a little smoothing, a smaller scale or a rougher kernel avoids that.",
)


class _Check:
    """Direct sums at a sample of a tree's targets."""

    def __init__(self, kernel: Kernel, tree: Tree, coefficients: Floats, axes: Axes, care: Care) -> None:
        self.sample = tree.sample[:: 3 if care == Care.ROUGH else 1]
        targets = tree.targets[self.sample]
        self.truth = DirectSum(kernel, tree.sources, targets, reused=True)(coefficients, None, axes)
        # About ε Σ|c φ| is what no summation can beat, the direct one included.
        starts = np.arange(0, len(coefficients), max(1, len(coefficients) // 256))
        sizes = np.abs(kernel.matrix(targets, tree.sources[starts], axes))
        rounding = 2 * _EPS * np.maximum(sizes, sizes.mean()) @ np.add.reduceat(np.abs(coefficients), starts)
        self.allowed = np.maximum(0.4, rounding)

    def excess(self, sums: Floats, columns: slice) -> float:
        """The largest error of some columns' sums, as a multiple of what is allowed."""
        return float(np.max(np.abs(sums[self.sample] - self.truth[:, columns]) / self.allowed[:, columns]))


class MultipoleSum:
    """See `PointSum`. Trees and operators are kept between calls, but no result depends on earlier calls."""

    def __init__(self, kernel: Kernel, sources: Floats, targets: Floats) -> None:
        self.kernel, self.dimension, self.points = kernel, sources.shape[1], (sources, targets)
        self.far_cost = _FAR_COST[self.dimension] * (1.6 if targets is sources else 1)
        self.tree = Tree(sources, targets, self.far_cost)
        self.trees = {(0, False): self.tree, (0, True): self.tree}
        self.far = FarSum(kernel, self.dimension)

    def __call__(
        self,
        coefficients: Floats,
        tolerance: Floats,
        x_axes: Axes = (),
        y_axes: Axes = (),
        care: Care = Care.SMOOTH,
    ) -> Floats:
        if not coefficients.any():
            return np.zeros((len(self.tree.targets), coefficients.shape[1]))
        # In units of the tolerance, all columns have the same goal: an error below 1.
        unit, axes = np.where(tolerance > 0, tolerance, 1.0), x_axes + y_axes
        budget, groups = Budget(_FIRST_BUDGET, care), self._groups(coefficients, unit)
        tree, starts = self._probe(coefficients, unit, groups, axes, budget)
        columns, ends = np.hstack(groups), np.cumsum([0, *map(len, groups)]).tolist()
        scaled = from_rows(
            lambda span: (coefficients.take(tree.source_order[span], axis=0) / unit).take(columns, axis=1),
            coefficients.shape,
        )
        check = _Check(self.kernel, tree, scaled, axes, care)
        sums = near_field(self.kernel, tree, scaled, axes, care == Care.ROUGH)
        for group in map(slice, ends, ends[1:]):
            own, excess = np.ascontiguousarray(scaled[:, group]), partial(check.excess, columns=group)
            near = sums[:, group]
            near[:] = self._with_far_field(tree, own, near, axes, budget, starts.pop(0), excess)
        del scaled, own
        out, back, factor = np.empty_like(sums), np.argsort(columns), unit * (-1) ** len(y_axes)

        def restore(span: slice) -> None:
            out[tree.target_order[span]] = sums[span].take(back, axis=1) * factor

        by_rows(restore, out.shape)
        return out

    def _probe(
        self, coefficients: Floats, unit: Floats, groups: list[Ints], axes: Axes, budget: Budget
    ) -> tuple[Tree, list[FarPart | int]]:
        """The tree to use; and for each group the order to begin with, or the far part if it is ready."""
        first, starts = FIRST_ORDER[self.dimension], list[FarPart | int]()
        for group in groups:
            leading = group[:_PROBES]
            largest = coefficients.take(leading, axis=1).take(self.tree.source_order, axis=0) / unit[leading]
            starts.append((probe := self.far.prepare(self.tree, largest, axes, budget, first)).wanted)
        tree = self._tree_for(float(np.mean(np.array(starts))), len(unit), budget.care)
        return tree, [probe] if tree is self.tree and len(groups) == 1 and len(unit) <= _PROBES else starts

    def _groups(self, coefficients: Floats, unit: Floats) -> list[Ints]:
        """The columns in groups, from the largest to the smallest."""
        boxes = sum(len(level.centres) for level in self.tree.levels)
        size = 16 * boxes * basis(self.dimension, FIRST_ORDER[self.dimension] + 3).width
        count = math.ceil(coefficients.shape[1] / np.clip(_EXPANSION_BYTES // size, 1, _GROUP))
        squares = by_rows(lambda span: np.square(coefficients[span] / unit).sum(axis=0), coefficients.shape)
        return np.array_split(np.argsort(-np.sum(squares, axis=0), kind="stable"), count)

    def _with_far_field(
        self, tree: Tree, coefficients: Floats, near: Floats, axes: Axes, budget: Budget,
        start: FarPart | int, excess_of: Callable[[Floats], float],
    ) -> Floats:  # fmt: skip
        """The whole sums, tightened until their error is not in excess.

        `start` is the far part to begin with, or its order.
        """
        highest, last = MAX_ORDER[self.dimension], math.inf
        far = self.far.prepare(tree, coefficients, axes, budget, start) if isinstance(start, int) else start
        while True:
            while far.wanted > far.terms.order:
                far = self.far.prepare(tree, coefficients, axes, budget, far.wanted)
            sums, care = near.copy(), budget.care
            self.far.add(far, axes, sums)
            excess = excess_of(sums)
            if excess <= 1:
                return sums
            if care > Care.DOUBLE and last < math.inf:  # the second miss: single precision may be to blame
                if care == Care.ROUGH:
                    near = near_field(self.kernel, tree, coefficients, axes, False)
                care = Care.DOUBLE
            elif far.wanted == highest and not excess < last / 2:
                warn_if_slow(self.kernel, tree.sources, tree.targets, coefficients.shape[1], _MISSED)
                return DirectSum(self.kernel, tree.sources, tree.targets)(coefficients, None, axes)
            # A narrow miss only needs more entries of the same operators.
            order = min(far.wanted + 2 * (last < math.inf or not excess < 3), highest)
            budget, last = Budget(budget.error / (2.5 * excess), care), excess
            far = self.far.prepare(tree, coefficients, axes, budget, order)

    def _tree_for(self, order: float, columns: int, care: Care) -> Tree:
        """Higher orders and more columns make translations dearer beside direct pairs, so leaves grow."""
        dearer = (order / (FIRST_ORDER[self.dimension] + 1)) ** (1.2 * self.dimension)
        dearer *= columns / (0.65 + 0.35 * columns) * _DEARER[care]
        # Coarsening keeps the root, so leaves can only grow 2^d times. Many columns repay a new root.
        anew = columns >= MANY_COLUMNS
        key = max(0, round(math.log2(dearer))), anew
        if key not in self.trees:
            cost = self.far_cost * 2 ** key[0]
            self.trees[key] = Tree(*self.points, cost) if anew else self.tree.coarsened(cost)
        return self.trees[key]
