"""How much interpolation can magnify errors in the data, and what a small error costs in stability.

See Schaback, *Reconstruction of Multivariate Functions from Scattered Data*, sections 4.5 and 4.6.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh, null_space

from pvrbf.bases._sites import Sites
from pvrbf.diagnostics._region import Cloud, Region
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.power_kernels import Conditioned
from pvrbf.model.interpolant import Interpolant, Where
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import parallel, running, spans

Source = ArrayLike | Interpolant


@contextmanager
def sites_of(source: Source, model_options: dict[str, Any], what: str) -> Iterator[Sites]:
    """Of a model, or of points with model options."""
    options = Options.parse(model_options)
    if isinstance(source, Interpolant) and (fixed := model_options.keys() - {"workers", "progress_bar"}):
        raise TypeError(f"a model has its own {', '.join(sorted(fixed))}; to try others, give its points.")
    with running(options.workers, options.progress_bar):
        yield Sites.under(source, what) if isinstance(source, Interpolant) else Sites.of(source, options)


def known_everywhere(sites: Sites) -> None:
    if sites.data.tabulated is not None:
        raise ValueError("a drift given as an array is not known between the points; give it as a function.")


def _from_weights(sites: Sites, at: Where, width: int, summary: Callable[[Floats, Floats], Floats]) -> Floats:
    """summary(u, P²) (m, width) of the Lagrange functions u (n, m), in pieces of bounded memory."""
    factor = sites.scheme.dense

    def compute(fit: Fit, query: Query) -> Floats:
        fit.space.check_smoothness(int(query.asked.orders.max(initial=0)))
        working, drift = fit.space.locate(query)

        def piece(span: slice) -> Floats:
            seen = Conditioned.on(factor, working[span], drift[span])
            weights = np.empty((len(sites), len(seen)))
            weights[factor.rest] = factor.factor.backward(seen.terms[2 * seen.drift_size :].copy())
            weights[factor.anchors] = seen.lagrange - factor.lagrange.T @ weights[factor.rest]
            return summary(weights, seen.variance).reshape(len(seen), width)

        return np.vstack(parallel(piece, spans(len(query), max(64, 3e5 / len(sites))), "Lagrange functions"))

    return sites.blank.tabulate(at, None, (width,), compute)


def _lebesgue(sites: Sites, at: Where) -> Floats:
    return _from_weights(sites, at, 1, lambda weights, _: np.abs(weights).sum(axis=0))[..., 0]


def _ready_for_weights(sites: Sites) -> None:
    known_everywhere(sites)
    sites.check_cardinal()


def lebesgue_function(source: Source, at: Where, **model_options: Any) -> Floats:
    """``Σ |u_j(x)|`` for the Lagrange basis u: the factor by which errors in the data can grow at x.

    Parameters
    ----------
    source
        A model, or points (n, d) with model options. It takes a dense factorisation.
    at
        Points (m, d), or whatever else a model takes.

    Examples
    --------
    >>> lebesgue_function([0, 1], [0.5, 2]).round(6)
    array([1., 3.])
    """
    with sites_of(source, model_options, "the Lebesgue function") as sites:
        _ready_for_weights(sites)
        return _lebesgue(sites, at)


def lebesgue_constant(source: Source, at: Where | None = None, **model_options: Any) -> float:
    """The largest value of `lebesgue_function`, among the points `at` if they are given.

    Otherwise it is searched for in the region of `fill_distance`, by a sample whose highest places are
    refined. That can only fall short of the true maximum.

    Examples
    --------
    >>> round(lebesgue_constant([0, 1, 3], kernel="linear"), 6)
    1.0
    """
    with sites_of(source, model_options, "the Lebesgue constant") as sites:
        _ready_for_weights(sites)
        if at is not None:
            if np.isnan(found := _lebesgue(sites, at)).all():
                raise ValueError("there are no finite points in at.")
            return float(np.nanmax(found))
        area = region_of(sites)
        places = area.sample(max(2000, min(10 * len(sites), 20_000)))
        heights = _lebesgue(sites, area.points(places))
        step, random = (area.high - area.low) * len(places) ** (-1 / len(area.low)), np.random.default_rng(0)
        best = np.argsort(-heights)[:24]
        places, heights = places[best], heights[best]
        for shrink in 0.7 ** np.arange(20):
            trials = places[:, None] + shrink * step * random.normal(size=(len(places), 8, len(step)))
            trials = np.clip(trials, area.low, area.high)
            flat = trials.reshape(-1, len(step))
            found = np.where(area.excess(flat) <= 0, _lebesgue(sites, area.points(flat)), 0).reshape(-1, 8)
            better = found.max(axis=1) > heights
            places[better] = trials[better, found.argmax(axis=1)[better]]
            heights[better] = found.max(axis=1)[better]
        return float(heights.max())


def region_of(sites: Sites) -> Region:
    """The default region. On the sphere its points are longitude and latitude, which every model takes."""
    return Region.around(
        Cloud(sites.data.observed.points, sites.scheme.space.frame.domain, sites.data.rounding)
    )


def _moment_space(sites: Sites) -> tuple[Floats, Floats]:
    """Orthonormal coefficients (n, n - q) that annihilate the drift, and the kernel's matrix on them."""
    matrix, drift = sites.matrix, sites.scheme.system.drift
    free = null_space(drift.T) if drift.size else np.eye(len(sites))
    return free, free.T @ matrix @ free


def condition_number(source: Source, **model_options: Any) -> float:
    """The ratio of the extreme eigenvalues of K + λI, on coefficients that annihilate the drift.

    It does not depend on the coordinates' units or the drift's basis, as that of the bordered matrix would.
    It is infinite where the smallest eigenvalue is lost in rounding. `source` is a model, or points.

    Examples
    --------
    >>> round(condition_number([0, 1], kernel="matern12", scale=1, degree=-1), 4)  # (e + 1) / (e - 1)
    2.164
    """
    with sites_of(source, model_options, "the condition number") as sites:
        if not len(eigenvalues := np.linalg.eigvalsh(_moment_space(sites)[1])):
            return 1.0
        floor = 4 * np.finfo(float).eps * max(eigenvalues[-1], np.abs(sites.matrix).max())
        return float(eigenvalues[-1] / eigenvalues[0]) if eigenvalues[0] > floor else np.inf


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The terms of P² ≥ σ (1 + Σ u_j²) at each point."""

    #: P².
    squared_power: Floats
    #: σ: the smallest eigenvalue, as in `condition_number`, once the point has joined the data.
    eigenvalue: Floats
    #: Σ u_j², over the Lagrange basis.
    squared_weights: Floats

    @property
    def lower_bound(self) -> Floats:
        """σ (1 + Σ u_j²), which P² cannot fall below."""
        return self.eigenvalue * (1 + self.squared_weights)


def uncertainty(source: Source, at: Where, **model_options: Any) -> Uncertainty:
    """The uncertainty relation: where the error bound is small, so is an eigenvalue, and stability is poor.

    `source` and `at` are as in `lebesgue_function`.

    Examples
    --------
    >>> found = uncertainty([0, 1, 3], [2], kernel="linear")
    >>> found.squared_power.round(3), found.lower_bound.round(3)
    (array([1.]), array([0.879]))
    """
    with sites_of(source, model_options, "the uncertainty relation") as sites:
        _ready_for_weights(sites)
        free, matrix = _moment_space(sites)
        sizes, axes = eigh(matrix) if len(matrix) else (np.zeros(0), matrix)
        sizes, axes = np.maximum(sizes, np.finfo(float).eps * sizes.max(initial=0))[:, None], free @ axes

        def summary(weights: Floats, variance: Floats) -> Floats:
            # The new inverse is the old one plus z zᵀ / P², for z = (-u, 1). So σ is the root, below all
            # old eigenvalues e, of σ (|z|² + Σ (z·axis)² σ / (e - σ)) = P², whose left side rises.
            variance, squares = np.maximum(variance, 0), np.square(weights).sum(axis=0)
            along = np.square(axes.T @ weights)
            low, high = 0 * variance, np.minimum(variance / (1 + squares), sizes.min(initial=np.inf))
            for _ in range(45):
                middle = (low + high) / 2
                above = middle * (1 + squares + (along * middle / (sizes - middle)).sum(axis=0)) > variance
                low, high = np.where(above, low, middle), np.where(above, middle, high)
            return np.column_stack([variance, low, squares])

        return Uncertainty(*np.moveaxis(_from_weights(sites, at, 3, summary), -1, 0))
