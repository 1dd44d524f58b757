"""The far part of a multipole sum: moments go up the tree, across, and down as local expansions."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.kernels import Polyharmonic
from pvrbf.kernels._base import Axes, Kernel
from pvrbf.kernels._formulas import POWER
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import parallel
from pvrbf.summation.expansions import Plan, translations
from pvrbf.summation.far_field import FarField, far_field
from pvrbf.summation.leaves import at_leaves
from pvrbf.summation.operators import Basis, basis
from pvrbf.summation.shifts import shift
from pvrbf.summation.tree import Level, Tree
from pvrbf.summation.truncation import Budget, truncation

#: By dimension, the first and the highest order of an expansion.
FIRST_ORDER = {1: 15, 2: 10, 3: 6}
MAX_ORDER = {1: 31, 2: 24, 3: 16}


@dataclass(frozen=True)
class FarPart:
    """Moments, and the plans to translate them."""

    tree: Tree
    terms: Basis
    #: Both by depth.
    moments: dict[int, Floats]
    plans: dict[int, Plan]
    #: The order that the moments call for.
    wanted: int


class FarSum:
    """The passes for one kernel, with the operators that they have needed so far."""

    def __init__(self, kernel: Kernel, dimension: int) -> None:
        self.kernel, self.dimension = kernel, dimension
        self.far_fields: dict[tuple[int, float], FarField] = {}

    def prepare(self, tree: Tree, coefficients: Floats, axes: Axes, budget: Budget, order: int) -> FarPart:
        """The moments at an order, and how to translate them with an estimated error of `budget`."""
        terms, plans, wanted = basis(self.dimension, order), {}, order
        far = [depth for depth, level in enumerate(tree.levels) if len(level.far_sources)]
        moments = self._upward(tree, coefficients, terms, far[0]) if far else {}
        for depth in far:
            share = Budget(budget.error / math.sqrt(len(far)), budget.care)
            plans[depth], own = self._plan(tree.levels[depth], order, moments[depth], len(axes), share)
            wanted = max(wanted, own)
        return FarPart(tree, terms, moments, plans, wanted)

    def _upward(self, tree: Tree, coefficients: Floats, terms: Basis, top: int) -> dict[int, Floats]:
        """The moments of every box, from the deepest level up to `top`."""
        levels = tree.levels
        moments: dict[int, Floats] = {}
        for depth in range(len(levels) - 1, top - 1, -1):
            level = levels[depth]
            moments[depth] = np.zeros((len(level.centres), coefficients.shape[1], terms.width))
            at_leaves(True, level, tree.sources, coefficients, terms, moments[depth])
            if depth + 1 < len(levels):
                shift(True, levels[depth + 1], terms, moments[depth + 1], moments[depth])
        return moments

    def _plan(
        self, level: Level, order: int, moments: Floats, derivatives: int, budget: Budget
    ) -> tuple[Plan, int]:
        """Choose a level's own order, up to that of the moments, and the entries that matter.

        Also returns the order that the level calls for.
        """
        largest = np.maximum(moments.max(axis=(0, 1)), -moments.min(axis=(0, 1)))
        own = FIRST_ORDER[self.dimension]
        while True:
            field, factor = self._far_field(basis(self.dimension, own), level.half_width)
            bounds, shortfall = truncation(field, factor * largest, derivatives, level.half_width, budget)
            wanted = min(own + 2 * math.ceil(math.log(max(shortfall, 1), 30)), MAX_ORDER[self.dimension])
            if min(wanted, order) == own:
                return Plan.of(field, factor, float(largest.max()), bounds), wanted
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

    def add(self, far: FarPart, axes: Axes, out: Floats) -> None:
        """Add the far field to out. The moments are freed on the way."""
        levels, terms = far.tree.levels, far.terms
        local = {depth: np.zeros(moments.shape) for depth, moments in far.moments.items()}
        tasks = [
            task
            for depth, plan in reversed(far.plans.items())  # the small tasks last, to fill the gaps
            for task in translations(plan, levels[depth], terms, far.moments[depth], local[depth])
        ]
        far.moments.clear()
        parallel(lambda task: task(), tasks)
        del tasks
        for depth in sorted(local):
            level, expansions = levels[depth], local[depth]
            if depth - 1 in local:
                shift(False, level, terms, expansions, local.pop(depth - 1))
            for axis in axes:
                expansions = expansions @ (_differentiation(terms, axis) / level.half_width)
            at_leaves(False, level, far.tree.targets, out, terms, expansions)


def _differentiation(terms: Basis, axis: int) -> Floats:
    """Expansions times this matrix are their derivatives."""
    along = np.pad(chebyshev.chebder(np.eye(terms.order + 1)), [(0, 1), (0, 0)]).T
    matrix = np.ones((len(terms.degrees),) * 2)
    for other, degrees in enumerate(terms.degrees.T):
        matrix *= along[np.ix_(degrees, degrees)] if other == axis else degrees[:, None] == degrees
    return np.pad(matrix, (0, terms.width - len(matrix)))
