"""Where to measure next, given a model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from pvrbf.bases._pool import picks
from pvrbf.bases._selection import Selection, check_request, finite_query, located_region, pool_of, rule_of
from pvrbf.bases._sites import restricted, tie_breaker
from pvrbf.geometry.ranked import RankedPoints
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.power_kernels import recovery_of
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.interpolant import Interpolant, parts_of
from pvrbf.model.observed.arrays import per_point
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.threads import running
from pvrbf.solvers.solver import DENSE_LIMIT

# Beyond this many pairs of an observation and a candidate, both are narrowed.
_EXACT_PAIRS = 5e7


def _narrowed(fit: Recovery, query: Query, region: Floats | None, count: int) -> tuple[Scheme, Ints]:
    """The most promising candidates, and the observations around them, as many as a factorisation takes.

    Fewer observations can only raise the power function, and those far away raise it little.
    """
    system, places = fit.scheme.system, fit.space.frame(query.asked.locations)
    if region is None:
        promising = np.argsort(-fit.planned_for(10 * len(query)).power(query), kind="stable")
    else:
        promising = np.argsort(KDTree(region).query(places)[0], kind="stable")
    limit = DENSE_LIMIT + 16 * count
    promising = promising[: max(4 * count, int(_EXACT_PAIRS / min(limit, len(system))))]
    if len(system) <= limit:
        return fit.scheme, promising
    ranked = RankedPoints.of(system.observed.locations, system.anchors)
    # Neighbours from two coarser scales as well surround a candidate in a gap, or beside a survey line.
    shares = [(12, len(system)), (4, len(system) // 8), (4, len(system) // 64)]
    around = np.hstack([ranked.nearest(places[promising], near, among) for near, among in shares])
    coarse = len(system.anchors) + 256
    ranks, first = np.unique(np.r_[:coarse, around.ravel()], return_index=True)
    end = np.sort(first)[limit] if len(first) > limit else coarse + around.size
    kept = ranked.order[ranks[first < end]]
    return restricted(fit.scheme, kept), promising[: (end - coarse) // around.shape[1]]


def next_points(
    model: Interpolant,
    candidates: ArrayLike,
    count: int = 1,
    *,
    by: str = "power",
    region: ArrayLike | None = None,
    smoothing: ArrayLike | None = None,
    drift: Any = None,
) -> Selection:
    """Where to measure next. Each point allows for the model's data and for the points chosen before it.

    A large job is narrowed to the candidates with the largest power function, or nearest to the region,
    and to the observations around them. The selection's `power` is then an upper bound.

    Parameters
    ----------
    candidates
        The points (m, d) at which a measurement is possible. Each is chosen once at most.
    by, region
        "power" or "integrated", as in `greedy`.
    smoothing
        λ of the new measurements, one number or one for each candidate; by default the model's median.
    drift
        The values at the candidates of drift functions that were fitted as arrays.

    Examples
    --------
    >>> import pvrbf
    >>> model = pvrbf.fit([0, 1, 4, 6], [3, 1, 2, 5], kernel="linear")
    >>> next_points(model, np.linspace(0, 6, 13), 2).points.ravel()
    array([2.5, 5. ])
    """
    if not isinstance(model, Interpolant):
        raise TypeError("next_points takes a fitted model first; without one, use pvrbf.bases.greedy.")
    check_request(count, by, ("power", "integrated"), region)
    fit = recovery_of(parts_of(model).first, "the choice of next points")
    with running(fit.options.workers, fit.options.progress_bar):
        query, rows = finite_query(fit.space, candidates, "candidates", drift)
        smoothing = np.median(fit.data.smoothing) if smoothing is None else smoothing
        noise = per_point(smoothing, len(np.atleast_1d(candidates)), "smoothing")[rows]
        (working, under), nodes = fit.space.locate(query), located_region(fit.space, region)
        scheme = fit.scheme
        kept: Ints = np.arange(len(rows))
        if len(scheme.system) > DENSE_LIMIT or len(scheme.system) * len(rows) > _EXACT_PAIRS:
            scheme, kept = _narrowed(fit, query, nodes[0][0].locations if nodes else None, count)
        pool, over = pool_of(
            scheme.dense,
            [(working[kept], under[kept]), *nodes],
            noise[kept],
            tie_breaker(query.asked.locations[kept]),
            np.zeros((len(kept), 0)),
            np.zeros((under.shape[1], 0)),
            min(count, len(kept)),
        )
        taken = dict(picks(pool, rule_of(by, pool, over)))
    if len(taken) < count:
        warn(
            f"only {len(taken):,} of the candidates add anything beyond rounding, not {count:,}. "
            "Offer more, away from its points.",
            AccuracyWarning,
        )
    chosen = kept[list(taken)]
    power = np.array(list(taken.values()))
    return Selection(rows[chosen], query.asked.locations[chosen], power, None, model.report.options)
