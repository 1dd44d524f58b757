"""The multipole method, for any smooth radial kernel in one to three dimensions.

No fixed order of expansion will do: the coefficients of an interpolant may be 1e9 times its values, and
cancel. So every sum looks at the actual moments of its boxes, keeps just those entries of the translation
operators that matter at the tolerance, and is then checked against direct sums at a sample of targets.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.kernels import Polyharmonic
from pvrbf.kernels._base import Axes, Kernel
from pvrbf.kernels._formulas import POWER
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import even_spans, parallel, spans
from pvrbf.summation.direct import DirectSum
from pvrbf.summation.expansions import Plan, translate
from pvrbf.summation.far_field import FarField, far_field
from pvrbf.summation.leaves import Lines, visit_leaves
from pvrbf.summation.near_field import near_field
from pvrbf.summation.operators import Basis, basis, parent_child
from pvrbf.summation.slowness import warn_if_slow
from pvrbf.summation.tree import Level, Tree

_EPS = float(np.finfo(float).eps)
# By dimension: the first and the highest order, and the cost of a translation in direct pairs.
_FIRST_ORDER = {1: 15, 2: 10, 3: 6}
_MAX_ORDER = {1: 31, 2: 24, 3: 16}
_FAR_COST = {1: 100, 2: 100, 3: 700}
# The first aim for the far field's error. Halving it costs a fifth more, but a miss costs it all again.
_FIRST_BUDGET = 0.17
# What single precision may err by, relative to the terms that it sums.
_SINGLE_ERROR = 1e-6
_SAMPLE = 40
_MISSED = (
    "the fast sums cannot reach the tolerance for these coefficients",
    "A larger tol, a little smoothing, a smaller scale or a rougher kernel avoids that.",
)
_EXPANSION_BYTES = 6e8


@dataclass(frozen=True)
class _Budget:
    """The error that the far field may have, and whether its small terms may take single precision."""

    error: float
    rough: bool


@dataclass(frozen=True)
class _FarPart:
    tree: Tree
    terms: Basis
    #: Both by depth.
    moments: dict[int, Floats]
    plans: dict[int, Plan]
    #: The order that the moments call for.
    wanted: int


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
        self.far_fields: dict[tuple[int, float], FarField] = {}

    def __call__(
        self,
        coefficients: Floats,
        tolerance: Floats,
        x_axes: Axes = (),
        y_axes: Axes = (),
        rough: bool = False,
    ) -> Floats:
        tree, out = self.tree, np.zeros((len(self.tree.targets), coefficients.shape[1]))
        boxes = sum(len(level.centres) for level in tree.levels)
        size = 16 * boxes * basis(self.dimension, _FIRST_ORDER[self.dimension] + 3).width
        for span in spans(coefficients.shape[1], _EXPANSION_BYTES / size):
            # In units of the tolerance, all columns have the same goal: an error below 1.
            unit = np.where(tolerance[span] > 0, tolerance[span], 1.0)
            scaled = np.take(coefficients[:, span], tree.source_order, axis=0) / unit
            if scaled.any():
                sums = self._checked_sum(scaled, x_axes + y_axes, rough)
                out[tree.target_order, span] = sums * (unit * (-1) ** len(y_axes))
        return out

    def _checked_sum(self, coefficients: Floats, axes: Axes, rough: bool) -> Floats:
        tree, highest, budget = self.tree, _MAX_ORDER[self.dimension], _Budget(_FIRST_BUDGET, rough)
        far = self._far_part(tree, coefficients, axes, budget, _FIRST_ORDER[self.dimension])
        tree = self._tree_for(far.wanted, coefficients.shape[1])
        near = near_field(self.kernel, tree, coefficients, axes, rough)
        truth = self.check(coefficients, None, axes)
        allowed = np.maximum(0.4, self._rounding(coefficients, axes))
        last = math.inf
        while True:
            while far.tree is not tree or far.wanted > far.terms.order:
                far = self._far_part(tree, coefficients, axes, budget, far.wanted)
            sums = near.copy()
            self._downward(far, axes, sums)
            excess = float(np.max(np.abs(sums[self.sample] - truth) / allowed))
            if excess <= 1:
                return sums
            if rough and last < math.inf:  # the second miss: single precision may be to blame
                near, rough = near_field(self.kernel, tree, coefficients, axes, False), False
                last = 2 * excess + last
            if far.wanted == highest and not excess < last / 2:
                warn_if_slow(self.kernel, tree.sources, tree.targets, coefficients.shape[1], _MISSED)
                return DirectSum(self.kernel, tree.sources, tree.targets)(coefficients, None, axes)
            # A narrow miss only needs more entries of the same operators.
            order = min(far.wanted + 2 * (last < math.inf or not excess < 3), highest)
            budget, last = _Budget(budget.error / (2.5 * excess), rough), excess
            far = self._far_part(tree, coefficients, axes, budget, order)

    def _tree_for(self, order: int, columns: int) -> Tree:
        """Higher orders and more columns make translations dearer beside direct pairs, so leaves grow."""
        dearer = (
            (order / (_FIRST_ORDER[self.dimension] + 1)) ** (1.2 * self.dimension)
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

    def _far_part(
        self, tree: Tree, coefficients: Floats, axes: Axes, budget: _Budget, order: int
    ) -> _FarPart:
        """The moments at an order, and how to translate them with an estimated error of `budget`."""
        terms, plans, wanted = basis(self.dimension, order), {}, order
        far = [depth for depth, level in enumerate(tree.levels) if len(level.far_sources)]
        moments = self._upward(tree, coefficients, terms, far[0]) if far else {}
        for depth in far:
            share = _Budget(budget.error / math.sqrt(len(far)), budget.rough)
            plans[depth], own = self._plan(tree.levels[depth], order, moments[depth], len(axes), share)
            wanted = max(wanted, own)
        return _FarPart(tree, terms, moments, plans, wanted)

    def _upward(self, tree: Tree, coefficients: Floats, terms: Basis, top: int) -> dict[int, Floats]:
        """The moments of every box, from the deepest level up to `top`."""
        levels = tree.levels
        moments: dict[int, Floats] = {}
        for depth in range(len(levels) - 1, top - 1, -1):
            level = levels[depth]
            moments[depth] = np.zeros((len(level.centres) + 1, coefficients.shape[1], terms.width))
            _at_leaves(True, level, self.tree.sources, coefficients, terms, moments[depth])
            if depth + 1 < len(levels):
                below = levels[depth + 1]
                offsets = np.searchsorted(below.parents, np.arange(len(level.centres) + 1))
                pairs = offsets, np.arange(len(below.parents)), below.octants
                translate(_shift(terms, True), moments[depth + 1], moments[depth], *pairs)
        return moments

    def _plan(
        self, level: Level, order: int, moments: Floats, derivatives: int, budget: _Budget
    ) -> tuple[Plan, int]:
        """Choose a level's own order, up to that of the moments, and the entries that matter.

        Also returns the order that the level calls for.
        """
        largest = np.maximum(moments.max(axis=(0, 1)), -moments.min(axis=(0, 1)))
        own = _FIRST_ORDER[self.dimension]
        while True:
            field, factor = self._far_field(basis(self.dimension, own), level.half_width)
            bounds, shortfall = _truncation(field, factor * largest, derivatives, level.half_width, budget)
            wanted = min(own + 2 * math.ceil(math.log(max(shortfall, 1), 20)), _MAX_ORDER[self.dimension])
            if min(wanted, order) == own:
                bounds = np.pad(bounds, [(0, 0), (0, field.terms.width - bounds.shape[1]), (0, 0)])
                return Plan(field.translations, factor, bounds), wanted
            own = min(wanted, order)

    def _far_field(self, terms: Basis, half_width: float) -> tuple[FarField, float]:
        """The operators of a level, and a factor on them: a pure power has the same ones at every level."""
        kernel, (term, *others), factor = self.kernel, self.kernel.terms(), 1.0
        if not others and term.family == POWER and not term.coefficients[1]:
            factor = abs(term.weight) * (half_width / term.scale) ** term.exponent
            kernel, half_width = Polyharmonic(exponent=term.exponent), 1.0
        if (terms.order, half_width) not in self.far_fields:
            self.far_fields[terms.order, half_width] = far_field(kernel, terms, half_width)
        return self.far_fields[terms.order, half_width], factor

    def _downward(self, far: _FarPart, axes: Axes, out: Floats) -> None:
        """Add the far field to out. The moments are freed on the way."""
        moments, plans, terms, above = far.moments, far.plans, far.terms, None
        for depth in sorted(moments):
            level, given = far.tree.levels[depth], moments.pop(depth)
            expansions = np.zeros(given.shape)
            if above is not None:
                pairs = np.arange(len(level.parents) + 1), level.parents, level.octants
                translate(_shift(terms, False), above, expansions, *pairs)
            if depth in plans:
                translate(
                    plans[depth], given, expansions, level.far_offsets, level.far_sources, level.far_codes
                )
            above = expansions
            for axis in axes:
                expansions = expansions @ (_differentiation(terms, axis) / level.half_width)
            _at_leaves(False, level, self.tree.targets, out, terms, expansions)


def _truncation(
    field: FarField, moments: Floats, derivatives: int, half_width: float, budget: _Budget
) -> tuple[Ints, float]:
    """The bounds of a `Plan`, given the largest moments; and by what factor the order falls short."""
    terms = field.terms
    starts, counts = terms.shells[:-1], np.diff(terms.shells)
    norms = np.linalg.norm(terms.degrees[starts], axis=1)
    sizes = np.add.reduceat(moments[: len(terms.degrees)] ** 2, starts) / counts
    gain = ((1 + norms**2 / 2) / half_width) ** (2 * derivatives)
    errors = field.energy * (sizes[:, None] * gain)
    goal = max(budget.error**2, _EPS**2 * field.energy.max() * sizes.max() * gain.max())
    # tails[class, b, a]: the squared error of target shell a without the source shells from b on.
    tails = np.cumsum(errors[:, ::-1], axis=1)[:, ::-1]
    limit = goal / (4 * len(errors))
    needed = (tails > limit).sum(axis=1)
    double = (tails > limit / _SINGLE_ERROR**2).sum(axis=1) if budget.rough else needed
    bounds = np.repeat(terms.shells[np.stack([0 * needed, double, needed], axis=2)], counts, axis=1)
    # The last unit of order stands for all that lies beyond, which is several times smaller.
    outer = norms > terms.order - 1
    beyond = (errors[0, outer].sum() + errors[0][:, outer].sum()) / 50
    return bounds, math.sqrt(beyond / goal)


def _differentiation(terms: Basis, axis: int) -> Floats:
    """Expansions times this matrix are their derivatives."""
    along = np.pad(chebyshev.chebder(np.eye(terms.order + 1)), [(0, 1), (0, 0)]).T
    matrix = np.ones((len(terms.degrees),) * 2)
    for other, degrees in enumerate(terms.degrees.T):
        matrix *= along[np.ix_(degrees, degrees)] if other == axis else degrees[:, None] == degrees
    return np.pad(matrix, (0, terms.width - len(matrix)))


def _at_leaves(
    upward: bool, level: Level, points: Floats, values: Floats, terms: Basis, expansions: Floats
) -> None:
    """Run `visit_leaves` over a level's leaves."""
    leaves, ranges = np.flatnonzero(level.is_leaf), level.sources if upward else level.targets
    geometry = ranges, level.centres, level.half_width, Lines.of(terms)
    parallel(
        lambda span: visit_leaves(upward, points, values, leaves[span], *geometry, expansions),
        even_spans((ranges[leaves, 1] - ranges[leaves, 0] + 8) * expansions[0].size, 3e8),
    )


def _shift(terms: Basis, upward: bool) -> Plan:
    """From children to their parent, or back. No term of a parent meets a higher one of a child."""
    bounds, own = np.zeros((1, terms.width, 3), np.int64), np.arange(terms.width)
    if upward:
        bounds[0, :, 1:] = own[:, None] + 1
    else:
        bounds[0, :, 0], bounds[0, :, 1:] = own, terms.width
    return Plan(parent_child(terms)[0 if upward else 1], 1.0, bounds)
