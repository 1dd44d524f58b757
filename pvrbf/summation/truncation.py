"""Which entries of the translation operators matter, given the moments of the boxes."""

import math
from dataclasses import dataclass

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.summation.care import Care
from pvrbf.summation.far_field import FarField

_EPS = float(np.finfo(float).eps)
# What single precision may err by, relative to the terms that it sums.
_SINGLE_ERROR = 1e-6


@dataclass(frozen=True)
class Budget:
    """The error that the far field may have, and the precision that it may take."""

    error: float
    care: Care


def truncation(
    field: FarField, moments: Floats, derivatives: int, half_width: float, budget: Budget
) -> tuple[Ints, float]:
    """The bounds of a `Plan`, given the largest moments; and by what factor the order falls short."""
    terms, norms = field.terms, field.terms.norms
    starts, counts = terms.shells[:-1], np.diff(terms.shells)
    sizes = np.add.reduceat(moments[: len(terms.degrees)] ** 2, starts) / counts
    gain = ((1 + norms**2 / 2) / half_width) ** (2 * derivatives)
    errors = field.energy * (sizes[:, None] * gain)
    goal = max(budget.error**2, _EPS**2 * field.energy.max() * sizes.max() * gain.max())
    # tails[class, b, a]: the squared error of target shell a without the source shells from b on.
    tails = np.cumsum(errors[:, ::-1], axis=1)[:, ::-1]
    limit = goal / (4 * len(errors))
    needed = (tails > limit).sum(axis=1)
    double = (tails > limit / _SINGLE_ERROR**2).sum(axis=1) if budget.care > Care.DOUBLE else needed
    bounds = np.zeros((len(errors), terms.width, 2), np.int64)
    bounds[:, : len(terms.degrees)] = np.repeat(
        terms.shells[np.stack([double, needed], axis=2)], counts, axis=1
    )
    # The last unit of order stands for all that lies beyond, which is several times smaller.
    outer = norms > terms.order - 1
    beyond = (errors[0, outer].sum() + errors[0][:, outer].sum()) / 50
    return bounds, math.sqrt(beyond / goal)
