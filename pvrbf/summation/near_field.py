"""The near field of a tree, with each box in the precision that its coefficients need."""

import math

from pvrbf.kernels._base import Axes, Kernel, program
from pvrbf.runtime.arrays import Floats
from pvrbf.summation.near import Single, run_tasks, running_squares
from pvrbf.summation.tree import Tree


def near_field(kernel: Kernel, tree: Tree, coefficients: Floats, axes: Axes, rough: bool) -> Floats:
    """The sums over the near pairs, for coefficients in units of the tolerance. See `Care.ROUGH`."""
    formula = program(kernel, axes)
    levels = [level for level in tree.levels if len(level.near.source_ranges)]
    singles: list[Single | None] = [None] * len(levels)
    if rough and not axes:
        squares, dimension = running_squares(coefficients), tree.sources.shape[1]
        singles = [
            level.near.singles(kernel, 4 * level.half_width * math.sqrt(dimension), squares, 3**dimension)
            for level in levels
        ]
    groups = [
        level.near.tasks(formula, tree.targets, tree.sources, coefficients, single)
        for level, single in zip(levels, singles, strict=True)
    ]
    return run_tasks(groups, tree.mirrored, (len(tree.targets), coefficients.shape[1]))
