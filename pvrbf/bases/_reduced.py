"""Positive definite kernels from conditional ones (Schaback, *Native Hilbert Spaces*, section 6)."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.bases._sites import Sites, restricted
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.fits.power_kernels import ReducedKernel, RegularisedKernel
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Ints


def _on_anchors(points: ArrayLike, model_options: dict[str, Any]) -> Scheme:
    """Smoothing belongs to a fit and not to its kernel, so the anchors are exact."""
    sites = Sites.of(points, Options.parse(model_options))
    scheme = restricted(sites.scheme, sites.anchors)
    return replace(scheme, system=replace(scheme.system, smoothing=np.zeros(len(sites.anchors))))


def unisolvent(points: ArrayLike, **model_options: Any) -> Ints:
    """The indices of as few well-spread points as determine the drift, by pivoted QR: the anchors.

    Examples
    --------
    >>> sorted(unisolvent([0, 1, 2, 3, 4], degree=2).tolist())
    [0, 2, 4]
    """
    sites = Sites.of(points, Options.parse(model_options))
    return sites.rows[sites.firsts[sites.anchors]]


def reduced_kernel(points: ArrayLike, **model_options: Any) -> ReducedKernel:
    """The kernel less the drift's interpolant on the anchors of `points`, in both arguments.

    It vanishes at the anchors and is positive definite elsewhere. To choose the anchors, give only them.

    Examples
    --------
    >>> brownian = reduced_kernel([0, 9], kernel="linear")
    >>> brownian([1, 3], [2]).round(6).ravel()  # 2 min(x, y)
    array([2., 4.])
    """
    return ReducedKernel(_on_anchors(points, model_options))


def regularised_kernel(points: ArrayLike, **model_options: Any) -> RegularisedKernel:
    """The reduced kernel plus Σ ℓ_j(x) ℓ_j(y): positive definite, with the drift in its native space.

    With ``degree=-1`` it gives the original interpolant on any points that include the anchors.

    Examples
    --------
    >>> import pvrbf
    >>> kernel = regularised_kernel([0, 1, 3], kernel="linear")
    >>> pvrbf.fit([0, 1, 3], [5, 7, 5], kernel=kernel, degree=-1)([2]).round(6)
    array([6.])
    """
    return RegularisedKernel(_on_anchors(points, model_options))
