"""The multipole method, for any smooth radial kernel in one to three dimensions.

No fixed order of expansion will do: the coefficients of an interpolant may be 1e9 times its values, and
cancel. So every sum looks at the actual moments of its boxes, keeps just those entries of the translation
operators that matter at the tolerance, and is then checked against direct sums at a sample of targets.
"""

import math

import numpy as np

from pvrbf.kernels._base import Axes, Kernel
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.summation.direct import DirectSum
from pvrbf.summation.far_sum import FIRST_ORDER, MAX_ORDER, FarPart, FarSum
from pvrbf.summation.near_field import near_field
from pvrbf.summation.operators import basis
from pvrbf.summation.slowness import warn_if_slow
from pvrbf.summation.tree import Tree
from pvrbf.summation.truncation import Budget

_EPS = float(np.finfo(float).eps)
# By dimension, the cost of a translation in direct pairs.
_FAR_COST = {1: 100, 2: 100, 3: 700}
# The first aim for the far field's error. Halving it costs a fifth more, but a miss costs it all again.
_FIRST_BUDGET = 0.17
_SAMPLE = 40
# Columns of like size share the order of their far field, in groups that are at most so large.
_GROUP, _EXPANSION_BYTES = 24, 6e8
# So many of a group's largest columns tell which order it needs.
_PROBES = 3
_MISSED = (
    "the fast sums cannot reach the tolerance for these coefficients",
    "A larger tol, a little smoothing, a smaller scale or a rougher kernel avoids that.",
)


class MultipoleSum:
    """See `PointSum`. Trees and operators are kept between calls, but no result depends on earlier calls."""

    def __init__(self, kernel: Kernel, sources: Floats, targets: Floats) -> None:
        self.kernel, self.dimension = kernel, sources.shape[1]
        self.far_cost = _FAR_COST[self.dimension] * (1.6 if targets is sources else 1)
        self.tree = Tree(sources, targets, self.far_cost)
        self.trees = {0: self.tree}
        # Half of the sample follows the targets, and half the boxes, so that no sparse region is missed.
        occupied = np.concatenate([level.targets[level.is_leaf] for level in self.tree.levels])
        firsts = occupied[occupied[:, 1] > occupied[:, 0], 0]
        spread = np.arange(_SAMPLE // 2) * 0.6180339887498949 % 1
        self.sample = np.r_[(spread * len(targets)).astype(int), firsts[(spread * len(firsts)).astype(int)]]
        self.check = DirectSum(kernel, self.tree.sources, self.tree.targets[self.sample])
        self.far = FarSum(kernel, self.dimension)

    def __call__(
        self,
        coefficients: Floats,
        tolerance: Floats,
        x_axes: Axes = (),
        y_axes: Axes = (),
        rough: bool = False,
    ) -> Floats:
        # In units of the tolerance, all columns have the same goal: an error below 1.
        unit = np.where(tolerance > 0, tolerance, 1.0)
        scaled = np.take(coefficients, self.tree.source_order, axis=0).astype(float, copy=False)
        scaled /= unit
        if not scaled.any():
            return np.zeros((len(self.tree.targets), len(unit)))
        sums = self._checked_sum(scaled, x_axes + y_axes, rough)
        sums *= unit * (-1) ** len(y_axes)
        del scaled
        out = np.empty_like(sums)
        out[self.tree.target_order] = sums
        return out

    def _checked_sum(self, coefficients: Floats, axes: Axes, rough: bool) -> Floats:
        """The near field of all columns at once, and then the far field of each group."""
        groups, budget, first = (
            self._groups(coefficients),
            Budget(_FIRST_BUDGET, rough),
            FIRST_ORDER[self.dimension],
        )
        probes = [
            self.far.prepare(self.tree, coefficients.take(group[:_PROBES], axis=1), axes, budget, first)
            for group in groups
        ]
        tree = self._tree_for(float(np.mean([probe.wanted for probe in probes])), coefficients.shape[1])
        starts: list[FarPart | int] = [
            probe if len(group) <= _PROBES and probe.tree is tree else probe.wanted
            for group, probe in zip(groups, probes, strict=True)
        ]
        del probes
        sums = near_field(self.kernel, tree, coefficients, axes, rough)
        truth = self.check(coefficients, None, axes)
        allowed = np.maximum(0.4, self._rounding(coefficients, axes))
        for group in groups:
            own, near = coefficients.take(group, axis=1), sums.take(group, axis=1)
            check = truth[:, group], allowed[:, group]
            sums[:, group] = self._with_far_field(tree, own, near, axes, budget, starts.pop(0), check)
        return sums

    def _groups(self, coefficients: Floats) -> list[Ints]:
        """The columns in groups, from the largest to the smallest."""
        boxes = sum(len(level.centres) for level in self.tree.levels)
        size = 16 * boxes * basis(self.dimension, FIRST_ORDER[self.dimension] + 3).width
        count = math.ceil(coefficients.shape[1] / np.clip(_EXPANSION_BYTES // size, 1, _GROUP))
        return np.array_split(
            np.argsort(-np.einsum("ij,ij->j", coefficients, coefficients), kind="stable"), count
        )

    def _with_far_field(
        self, tree: Tree, coefficients: Floats, near: Floats, axes: Axes, budget: Budget,
        start: FarPart | int, check: tuple[Floats, Floats],
    ) -> Floats:  # fmt: skip
        """The whole sums, tightened until they are as near to the truth at the sample as `check` allows.

        `start` is the far part to begin with, or its order.
        """
        (truth, allowed), highest, last = check, MAX_ORDER[self.dimension], math.inf
        far = self.far.prepare(tree, coefficients, axes, budget, start) if isinstance(start, int) else start
        while True:
            while far.wanted > far.terms.order:
                far = self.far.prepare(tree, coefficients, axes, budget, far.wanted)
            sums, rough = near.copy(), budget.rough
            self.far.add(far, axes, sums)
            excess = float(np.max(np.abs(sums[self.sample] - truth) / allowed))
            if excess <= 1:
                return sums
            if rough and last < math.inf:  # the second miss: single precision may be to blame
                near, rough = near_field(self.kernel, tree, coefficients, axes, False), False
            elif far.wanted == highest and not excess < last / 2:
                warn_if_slow(self.kernel, tree.sources, tree.targets, coefficients.shape[1], _MISSED)
                return DirectSum(self.kernel, tree.sources, tree.targets)(coefficients, None, axes)
            # A narrow miss only needs more entries of the same operators.
            order = min(far.wanted + 2 * (last < math.inf or not excess < 3), highest)
            budget, last = Budget(budget.error / (2.5 * excess), rough), excess
            far = self.far.prepare(tree, coefficients, axes, budget, order)

    def _tree_for(self, order: float, columns: int) -> Tree:
        """Higher orders and more columns make translations dearer beside direct pairs, so leaves grow."""
        dearer = (
            (order / (FIRST_ORDER[self.dimension] + 1)) ** (1.2 * self.dimension)
            * columns
            / (0.65 + 0.35 * columns)
        )
        step = max(0, round(math.log(dearer, 4)))
        if step not in self.trees:
            self.trees[step] = self.tree.coarsened(self.far_cost * 4**step)
        return self.trees[step]

    def _rounding(self, coefficients: Floats, axes: Axes) -> Floats:
        """About ε Σ|c φ| at the sample: what no summation can beat, the direct one included."""
        starts = np.arange(0, len(coefficients), max(1, len(coefficients) // 256))
        sizes = np.abs(self.kernel.matrix(self.check.targets, self.tree.sources[starts], axes))
        sizes = np.maximum(sizes, sizes.mean())
        return 2 * _EPS * sizes @ np.add.reduceat(np.abs(coefficients), starts)
