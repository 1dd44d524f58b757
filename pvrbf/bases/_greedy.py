"""Greedy selection of the points that matter most."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.bases._pool import picks
from pvrbf.bases._selection import Selection, check_request, located_region, pool_of, rule_of
from pvrbf.bases._sites import Sites, restricted
from pvrbf.kernels._base import check_positive
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import has_scale
from pvrbf.model.equations.space import Space
from pvrbf.model.fits.recovery import reproducing
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.memory import usable_memory
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import running


def select(
    sites: Sites, by: str, limit: int, tolerance: float | None, region: ArrayLike | None = None
) -> tuple[Ints, Floats, Floats, bool]:
    """Up to `limit` equations, their power, the largest residual after each, and whether that was enough."""
    system, anchors, values = sites.scheme.system, sites.anchors, sites.scheme.merge(sites.data.values)
    preference = sites.preference.copy()
    preference[anchors] = 0
    pool, nodes = pool_of(
        restricted(sites.scheme, anchors).dense,
        [(system.observed, system.drift), *located_region(sites.scheme.space, region)],
        system.smoothing,
        preference,
        values,
        values[anchors],
        max(0, min(limit, len(sites)) - len(anchors)),
    )
    # Residuals that are rounding say nothing about where to go next.
    negligible = 1e-14 * np.abs(values).max()

    def worst() -> float:
        squares = np.einsum("ij,ij->i", pool.residual, pool.residual)
        return float(np.sqrt((squares * (pool.preference > 0)).max()))

    def enough(residual: float) -> bool:
        if by == "residual":
            return residual <= max(tolerance or 0, negligible)
        return tolerance is not None and pool.variance[nodes].max() <= tolerance**2

    chosen, powers = list(anchors), [np.inf] * len(anchors)
    residuals = [np.inf] * (len(anchors) - 1) + [worst()] * bool(len(anchors))
    if not (chosen and enough(residuals[-1])):
        with progress("Choosing points", pool.capacity - pool.size) as advance:
            for pivot, power in picks(pool, rule_of(by, pool, nodes)):
                chosen.append(pivot)
                powers.append(power)
                residuals.append(worst())
                advance(1)
                if enough(residuals[-1]):
                    break
    return np.array(chosen, np.int64), np.array(powers), np.array(residuals), enough(worst())


def _selection(sites: Sites, equations: Ints, power: Floats, residual: Floats | None) -> Selection:
    chosen = sites.data[sites.firsts[equations]]
    drift = [entry for entry in sites.options.drift if callable(entry)]
    drift += [] if chosen.tabulated is None else [chosen.tabulated]
    options = reproducing(chosen, replace(sites.options, drift=drift), sites.scheme.space)
    return Selection(sites.rows[sites.firsts[equations]], chosen.observed.locations, power, residual, options)


def _scaled_for(sites: Sites, count: int) -> Sites:
    """A scale that was left open should suit the spacing of the chosen points, not of the candidates."""
    if not has_scale(sites.scheme.space.kernel) or not 2 < count < len(sites):
        return sites
    spread = sites.firsts[np.argsort(-sites.preference)[:count]]
    options = replace(sites.options, kernel=Space.on(sites.data[spread], sites.options).kernel, scale=None)
    return replace(sites, options=options, scheme=Scheme.on(sites.data, options))


def greedy(
    points: ArrayLike,
    values: ArrayLike | None = None,
    *,
    count: int | None = None,
    tolerance: float | None = None,
    by: str | None = None,
    region: ArrayLike | None = None,
    **model_options: Any,
) -> Selection:
    """Choose points one by one with the Newton basis, in O(n k²) time and O(n k) memory for k of n.

    Parameters
    ----------
    points, values
        The candidates (n, d), and their values (n, ...) if known. Components count by their Euclidean norm.
    count, tolerance
        Stop at this many points, or when all that is left is within the tolerance: residuals in the values'
        units for the rule "residual", and otherwise the power function. Give either, or both.
    by
        "power" takes the largest power function, and is the default without values. "residual" takes the
        largest residual, and is the default with them. "integrated" takes the point that most lowers the
        mean of P², which keeps away from the boundary; beyond 2,000 candidates it compares samples.
    region
        The points (m, d) that "integrated" takes its mean over; the candidates by default.
    **model_options
        See `pvrbf.Options`. With `count`, a default scale follows the spacing of that many points.

    Examples
    --------
    >>> x = np.linspace(0, 1, 101)
    >>> greedy(x, count=3, kernel="linear").points.ravel()
    array([0. , 1. , 0.5])
    >>> greedy(x, abs(x - 0.3), tolerance=1e-9, kernel="linear").points.ravel()
    array([0. , 1. , 0.3])
    """
    options = Options.parse(model_options, ("count", "tolerance", "by", "region"))
    by = by or ("power" if values is None else "residual")
    check_request(count, by, ("power", "integrated", "residual"), region)
    if by == "residual" and values is None:
        raise ValueError("by='residual' needs values.")
    if count is None and tolerance is None:
        raise ValueError("say when to stop: give count=, tolerance= or both.")
    if tolerance is not None:
        check_positive("tolerance", tolerance)
    with running(options.workers, options.progress_bar):
        sites = _scaled_for(Sites.of(points, options, values), count or 0)
        if (count or np.inf) < len(sites.anchors):
            raise ValueError(
                f"the drift alone needs count={len(sites.anchors)}; ask for more, or lower degree."
            )
        limit = count or usable_memory() // (32 * len(sites))
        chosen, power, residual, enough = select(sites, by, limit, tolerance, region)
    if not enough and len(chosen) != count and (count or len(chosen) < len(sites) or region is not None):
        cause = (
            "memory holds no more. pvrbf.bases.thin works at any size"
            if len(chosen) == limit
            else "the other points add nothing beyond rounding. A smaller scale or a rougher kernel tells "
            "more points apart, unless they are repeats"
        )
        warn(f"stopped at {len(chosen):,} of {len(sites):,} distinct points: {cause}.", AccuracyWarning)
    return _selection(sites, chosen, power, None if values is None else residual)
