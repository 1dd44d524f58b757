"""Radial kernels as mixtures of plane waves.

In d dimensions K(x) = ∫ m(ρ) mean(cos(ρ θ·x)) d log ρ, with the mean over unit vectors θ. For a kernel of
positive order this holds under functionals that annihilate the drift. The formulas are in u = ρ scale.
"""

import math

import numpy as np
from scipy.special import gammaln, hyp0f1, kve

from pvrbf.kernels._base import Kernel, Sum
from pvrbf.kernels._compact import Wendland
from pvrbf.kernels._radial import Gaussian, InverseMultiquadric, Matern, Multiquadric, Polyharmonic
from pvrbf.kernels._zonal import AbelPoisson
from pvrbf.runtime.arrays import Floats

_LOG_TWO = math.log(2)
# From this u on, a compact kernel's spectrum is taken as the power law that it swings around.
_ASYMPTOTIC = 60.0


def log_spectrum(kernel: Kernel, log_frequencies: Floats, dimension: int) -> Floats | None:
    """log m at rising log ρ; None if it is not known, as for a subclass, whose formula may be any."""
    if isinstance(kernel, Sum):
        total = np.full(len(log_frequencies), -np.inf)
        for member, weight in zip(kernel.kernels, kernel.weights, strict=True):
            if (own := log_spectrum(member, log_frequencies, dimension)) is None:
                return None
            total = np.logaddexp(total, own + math.log(weight))
        return total
    if type(kernel) is Wendland:
        return _wendland(kernel, log_frequencies + math.log(kernel.length), dimension)
    if type(kernel) not in (Polyharmonic, Matern, Gaussian, Multiquadric, InverseMultiquadric, AbelPoisson):
        return None
    (term,), half = kernel.terms(), dimension / 2
    log_u, common = log_frequencies + math.log(term.scale), _LOG_TWO - gammaln(half)
    if isinstance(kernel, Polyharmonic):
        return common + _power(kernel.exponent, log_u, half)
    if isinstance(kernel, Matern):
        nu = kernel.smoothness
        return common + gammaln(nu + half) - gammaln(nu) + 2 * half * log_u - (nu + half) * _log1p(2 * log_u)
    if isinstance(kernel, Gaussian):
        return common + 2 * half * (log_u - _LOG_TWO) - np.exp(2 * log_u) / 4
    return common + _quadric(term.exponent, log_u, half)


def _log1p(log_x: Floats) -> Floats:
    return np.logaddexp(0, log_x)


def _power(exponent: float, log_u: Floats, half: float) -> Floats:
    """r^α log r is the derivative of r^α in α, where 1 / Γ(-α / 2) has a zero."""
    factor = -gammaln(-exponent / 2) if exponent % 2 else gammaln(exponent / 2 + 1) - _LOG_TWO
    return factor + gammaln(exponent / 2 + half) - exponent * (log_u - _LOG_TWO)


def _quadric(exponent: float, log_u: Floats, half: float) -> Floats:
    """Of (1 + r²)^exponent."""
    index, u = abs(exponent + half), np.exp(log_u)
    bessel = np.log(kve(index, np.minimum(u, 1e6))) - u
    bessel = np.where(np.isfinite(bessel), bessel, gammaln(index) - _LOG_TWO - index * (log_u - _LOG_TWO))
    return _LOG_TWO - gammaln(-exponent) + (half - exponent) * (log_u - _LOG_TWO) + bessel


def _wendland(kernel: Wendland, log_u: Floats, dimension: int) -> Floats:
    """The Hankel transform, by quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    radii, half, decay = (nodes + 1) / 2, dimension / 2, kernel.smoothness + 1
    weights = weights / 2 * radii ** (dimension - 1) * kernel.profile(radii * kernel.length)
    u = np.linspace(0, _ASYMPTOTIC, 601)
    transform = np.maximum(hyp0f1(half, -(np.outer(u, radii) ** 2) / 4) @ weights, 1e-300)
    last_swing = u > _ASYMPTOTIC - 2 * np.pi
    tail = math.log(np.mean(transform[last_swing] * u[last_swing] ** (dimension + decay))) - decay * log_u
    near = np.interp(np.exp(log_u), u, np.log(transform)) + dimension * log_u
    return (
        (2 - dimension) * _LOG_TWO - 2 * gammaln(half) + np.where(log_u < math.log(_ASYMPTOTIC), near, tail)
    )
