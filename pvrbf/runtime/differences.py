"""Derivatives of functions that are known only by their values."""

from collections.abc import Callable

import numpy as np

from pvrbf.runtime.arrays import Floats


def partial_derivative(
    function: Callable[[Floats], Floats], points: Floats, axes: tuple[int, ...], extent: float
) -> Floats:
    """Central differences of fourth order along each of `axes`, for a function that varies over `extent`."""
    if not axes:
        return function(points)
    step = 1e-4 * extent
    shift = step * np.eye(points.shape[1])[axes[0]]
    at = [partial_derivative(function, points + k * shift, axes[1:], extent) for k in (-2, -1, 1, 2)]
    return (at[0] - 8 * at[1] + 8 * at[2] - at[3]) / (12 * step)
