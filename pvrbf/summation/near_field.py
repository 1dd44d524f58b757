"""The near field of a tree, with each box in the precision that its coefficients need."""

import math

import numpy as np

from pvrbf.kernels._base import Axes, Kernel, program
from pvrbf.runtime.arrays import Floats
from pvrbf.summation.near import Single, run_tasks
from pvrbf.summation.tree import Level, Tree

# The share of the tolerance that single precision may take. Its errors are white noise, which the
# preconditioner magnifies more than the smooth errors of the far field.
_NOISE = 0.2
_SINGLE_EPS, _EPS = float(np.finfo(np.float32).eps), float(np.finfo(float).eps)


def near_field(kernel: Kernel, tree: Tree, coefficients: Floats, axes: Axes, rough: bool) -> Floats:
    """The sums over the near pairs, for coefficients in units of the tolerance. See `Care.ROUGH`."""
    formula, out = program(kernel, axes), np.zeros((len(tree.targets), coefficients.shape[1]))
    levels = [level for level in tree.levels if len(level.near.source_ranges)]
    singles: list[Single | None] = [None] * len(levels)
    if rough and not axes:
        squares = np.r_[0, np.cumsum(_largest_squares(coefficients))]
        singles = [_single(kernel, level, squares) for level in levels]
    groups = [
        level.near.tasks(formula, tree.targets, tree.sources, coefficients, single)
        for level, single in zip(levels, singles, strict=True)
    ]
    run_tasks(groups, tree.mirrored, out, "Summing")
    return out


def _largest_squares(coefficients: Floats) -> Floats:
    if coefficients.shape[1] > 8:
        return np.maximum(coefficients.max(axis=1), -coefficients.min(axis=1)) ** 2
    return np.einsum("ij,ij->i", coefficients, coefficients)  # a bound, and far quicker along short rows


def _single(kernel: Kernel, level: Level, squares: Floats) -> Single | None:
    """The boxes of a level for which single precision will do. `squares` is the running sum of c².

    Roundings are independent, so a sum errs by at most a few ε max|φ| ‖c‖₂, over the boxes around it.
    """
    dimension, near = level.centres.shape[1], level.near
    length = 4 * level.half_width * math.sqrt(dimension)
    size = float(np.abs(kernel.profile(np.linspace(0, length, 9))).max())
    # A last entry serves the boxes at the end that have no pairs.
    sources = np.r_[squares[near.source_ranges[:, 1]] - squares[near.source_ranges[:, 0]], 0]
    heaviest = np.maximum.reduceat(sources, near.offsets[:-1])
    if near.mirrored:
        heaviest = np.maximum(heaviest, squares[near.target_ranges[:, 1]] - squares[near.target_ranges[:, 0]])
    heaviest += squares[-1] * _EPS  # what the running sum may have lost
    allowed = 4 * _SINGLE_EPS * size * np.sqrt(3**dimension * heaviest) < _NOISE
    return Single(allowed, length, size) if size > 0 and allowed.any() else None
