"""Moments of a normal variable that is transformed, and held between two ends. All are in closed form."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from pvrbf.runtime.arrays import Floats

# In standard deviations: beyond this the normal density is zero in double precision.
_FAR = 38.0


def _standardised(mean: Floats, std: Floats, low: Floats, high: Floats) -> tuple[Any, Any]:
    """An end that is open in every column stays one number, which spares half the work."""
    with np.errstate(over="ignore"):
        below, above = (
            side * _FAR if np.isinf(end).all() else np.clip((end - mean) / (std + 1e-300), -_FAR, _FAR)
            for side, end in ((-1, low), (1, high))
        )
    return below, above


def power_moments(mean: Floats, std: Floats, low: Floats, high: Floats, *orders: int) -> list[Floats]:
    """E clip(Z, low, high)ᵏ for each order k.

    Between the ends, Mₖ = μ Mₖ₋₁ + (k - 1) σ² Mₖ₋₂ + σ (lowᵏ⁻¹ φ(a) - highᵏ⁻¹ φ(b)).
    """
    a, b = _standardised(mean, std, low, high)
    tails, ends = (ndtr(a), ndtr(-b)), [np.where(np.isfinite(end), end, 0) for end in (low, high)]
    densities = [np.exp(-(each**2) / 2) / np.sqrt(2 * np.pi) for each in (a, b)]
    inner, variance = [0.0, 1 - tails[0] - tails[1]], std**2
    for k in range(1, max(orders) + 1):
        moment = mean * inner[-1] + variance * ((k - 1) * inner[-2])
        if k == 1 or ends[0].any() or ends[1].any():
            moment += std * (ends[0] ** (k - 1) * densities[0] - ends[1] ** (k - 1) * densities[1])
        inner.append(moment)
    return [inner[k + 1] + ends[0] ** k * tails[0] + ends[1] ** k * tails[1] for k in orders]


def exponential_moments(mean: Floats, std: Floats, low: Floats, high: Floats, *orders: int) -> list[Floats]:
    """E exp(k clip(Z, low, high)) for each order k."""
    a, b = _standardised(mean, std, low, high)
    ends = [np.exp(np.where(np.isfinite(end), end, -np.inf)) for end in (low, high)]
    return [
        np.exp(np.minimum(k * mean + (k * std) ** 2 / 2, 700)) * (ndtr(b - k * std) - ndtr(a - k * std))
        + ends[0] ** k * ndtr(a)
        + ends[1] ** k * ndtr(-b)
        for k in orders
    ]
