"""Greedy selection: the points that matter most in a data set, and where to measure next."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from pvrbf.bases._pool import Integrated, Largest, Pool, picks
from pvrbf.bases._sites import Sites, restricted, tie_breaker
from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.ranked import RankedPoints
from pvrbf.kernels._base import check_positive
from pvrbf.model import checks
from pvrbf.model.inputs import as_columns, per_point
from pvrbf.model.interpolant import Interpolant
from pvrbf.model.options import Options
from pvrbf.model.recovery import Recovery, reproducing
from pvrbf.model.recursive import Conditioned, recovery_of
from pvrbf.model.scheme import Scheme
from pvrbf.model.space import Query, Space
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, suggest, warn
from pvrbf.runtime.memory import check_memory, usable_memory
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import parallel, running, spans
from pvrbf.solvers.dense import DenseFactor
from pvrbf.solvers.solver import DENSE_LIMIT
from pvrbf.summation.sums import gram_diagonal

#: Beyond this many pairs of an observation and a candidate, `next_points` narrows both.
_EXACT_PAIRS = 5e7


@dataclass(frozen=True, eq=False)
class Selection:
    """Points in the order in which they were chosen, so that each leading part is a selection too."""

    #: (k,): where they are among the points given.
    indices: Ints
    #: (k, d).
    points: Floats = field(repr=False)
    #: (k,): the power function at each just before it was taken; infinite for those that pin the drift.
    power: Floats = field(repr=False)
    #: (k,): with values, the largest residual left once each was taken; infinite until the drift is pinned.
    residual: Floats | None = field(repr=False)
    #: The model options that the choice was made for, to fit the chosen points with.
    options: dict[str, Any]

    def __len__(self) -> int:
        return len(self.indices)


def check_request(count: int | None, by: str, rules: tuple[str, ...], region: object) -> None:
    if count is not None and not (isinstance(count, int | np.integer) and count > 0):
        raise ValueError(f"count must be a positive whole number, not {count!r}.")
    if by not in rules:
        raise ValueError(f"unknown rule by={by!r}. {suggest(by, rules)}")
    if region is not None and by != "integrated":
        raise ValueError("region= is what by='integrated' integrates over; give that too.")


def _pool(
    factor: DenseFactor,
    located: list[tuple[Functionals, Floats]],
    smoothing: Floats,
    preference: Floats,
    values: Floats,
    known: Floats,
    capacity: int,
) -> tuple[Pool, Ints]:
    """The pool of the candidates located[0] and a region located[1], if any; and the integral's nodes.

    `values` (m, c) are the candidates', and `known` (q, c) those at the factor's observations, its anchors.
    """
    functionals = Functionals.concatenate([each for each, _ in located])
    drift, count = np.vstack([each for _, each in located]), len(preference)
    check_memory(
        8.0 * len(drift) * (capacity + 3 * len(factor.system)),
        f"choosing {capacity:,} of {count:,} points",
        "Ask for fewer, offer fewer candidates, or use pvrbf.bases.thin, which works at any size.",
    )
    pieces = parallel(
        lambda piece: Conditioned.on(factor, functionals[piece], drift[piece]),
        spans(len(drift), 2e6 / (1 + len(factor.system))),
    )
    start = replace(
        pieces[0],
        functionals=functionals,
        terms=np.hstack([piece.terms for piece in pieces]),
        variance=np.concatenate([piece.variance for piece in pieces]),
    )
    extra = (0, len(drift) - count)
    residual = np.pad(values - start.lagrange.T[:count] @ known, [extra, (0, 0)])
    pool = Pool(start, np.pad(smoothing, extra), np.pad(preference, extra), residual, capacity)
    lagrange, half = start.lagrange, start.terms[start.drift_size : 2 * start.drift_size]
    pool.set_floor(
        (np.abs(gram_diagonal(start.kernel, functionals)) + 2 * np.abs(lagrange * half).sum(0)).max()
    )
    return pool, np.arange(count, len(drift)) if located[1:] else np.argsort(-preference)


def _rule(by: str, nodes: Ints) -> Largest | Integrated:
    return Integrated(nodes) if by == "integrated" else Largest(by == "residual")


def _located_region(space: Space, region: ArrayLike | None) -> list[tuple[Functionals, Floats]]:
    if region is None:
        return []
    if space.drift.tabulated_count:
        raise ValueError("a drift given as an array is not known on region=; give it as a function.")
    return [space.locate(_finite_query(space, region, "region")[0])]


def _finite_query(space: Space, given: ArrayLike, name: str, drift: Any = None) -> tuple[Query, Ints]:
    """The finite ones of some points, and their indices."""
    points = as_columns([given], len(np.atleast_1d(given)), name)
    if points is None or points.shape[1] != space.frame.columns:
        raise ValueError(f"{name} must be points of shape (m, {space.frame.columns}), not {np.shape(given)}.")
    tabulated = as_columns(Options(drift=drift).drift, len(points), "drift")
    numbers = points if tabulated is None else np.hstack([points, tabulated])
    if not len(rows := np.flatnonzero(np.isfinite(numbers).all(axis=1))):
        raise ValueError(f"{name} has no finite points.")
    if len(rows) < len(points):
        warn(
            f"{len(points) - len(rows):,} of {len(points):,} points of {name} are not finite, and are left out."
        )
    space.frame.domain.check_targets(points[rows])
    return Query(Functionals(points[rows]), None if tabulated is None else tabulated[rows]), rows


def select(
    sites: Sites, by: str, limit: int, tolerance: float | None, region: ArrayLike | None = None
) -> tuple[Ints, Floats, Floats, bool]:
    """Up to `limit` equations, their power, the largest residual after each, and whether that was enough."""
    system, anchors, values = sites.scheme.system, sites.anchors, sites.scheme.merge(sites.data.values)
    preference = sites.preference.copy()
    preference[anchors] = 0
    pool, nodes = _pool(
        restricted(sites.scheme, anchors).dense,
        [(system.observed, system.drift), *_located_region(sites.scheme.space, region)],
        system.smoothing,
        preference,
        values,
        values[anchors],
        max(0, min(limit, len(sites)) - len(anchors)),
    )
    # Residuals that are rounding say nothing about where to go next.
    negligible = 1e-14 * np.abs(values).max()

    def worst() -> float:
        left = pool.residual[pool.preference > 0]
        return float(np.sqrt(np.einsum("ij,ij->i", left, left).max(initial=0)))

    def enough(residual: float) -> bool:
        if by == "residual":
            return residual <= max(tolerance or 0, negligible)
        return tolerance is not None and pool.variance[nodes].max() <= tolerance**2

    chosen, powers = list(anchors), [np.inf] * len(anchors)
    residuals = [np.inf] * (len(anchors) - 1) + [worst()] * bool(len(anchors))
    if not (chosen and enough(residuals[-1])):
        with progress("Choosing points", pool.capacity - pool.size) as advance:
            for pivot, power in picks(pool, _rule(by, nodes)):
                chosen.append(pivot)
                powers.append(power)
                residuals.append(worst())
                advance(1)
                if enough(residuals[-1]):
                    break
    return np.array(chosen, np.int64), np.array(powers), np.array(residuals), enough(worst())


def selection_of(sites: Sites, equations: Ints, power: Floats, residual: Floats | None) -> Selection:
    chosen = sites.data[sites.firsts[equations]]
    drift = [entry for entry in sites.options.drift if callable(entry)]
    drift += [] if chosen.tabulated is None else [chosen.tabulated]
    options = reproducing(chosen, replace(sites.options, drift=drift), sites.scheme.space)
    return Selection(sites.rows[sites.firsts[equations]], chosen.observed.locations, power, residual, options)


def _scaled_for(sites: Sites, count: int) -> Sites:
    """A scale that was left open should suit the spacing of the chosen points, not of the candidates."""
    if not checks.has_scale(sites.scheme.space.kernel) or not 2 < count < len(sites):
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
    options, by = Options.parse(model_options), by or ("power" if values is None else "residual")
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
    return selection_of(sites, chosen, power, None if values is None else residual)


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
    fit = recovery_of(model._parts[0].fit, "the choice of next points")
    with running(fit.options.workers, fit.options.progress_bar):
        query, rows = _finite_query(fit.space, candidates, "candidates", drift)
        smoothing = np.median(fit.data.smoothing) if smoothing is None else smoothing
        noise = per_point(smoothing, len(np.atleast_1d(candidates)), "smoothing")[rows]
        (working, under), nodes = fit.space.locate(query), _located_region(fit.space, region)
        scheme, kept = fit.scheme, np.arange(len(rows))
        if len(scheme.system) > DENSE_LIMIT or len(scheme.system) * len(rows) > _EXACT_PAIRS:
            scheme, kept = _narrowed(fit, query, nodes[0][0].locations if nodes else None, count)
        pool, over = _pool(
            scheme.dense,
            [(working[kept], under[kept]), *nodes],
            noise[kept],
            tie_breaker(query.asked.locations[kept]),
            np.zeros((len(kept), 0)),
            np.zeros((under.shape[1], 0)),
            min(count, len(kept)),
        )
        taken = dict(picks(pool, _rule(by, over)))
    if len(taken) < count:
        warn(
            f"only {len(taken):,} of the candidates add anything to the model beyond rounding, not {count:,}. "
            "Offer more, away from its points.",
            AccuracyWarning,
        )
    chosen = kept[list(taken)]
    power = np.array(list(taken.values()))
    return Selection(rows[chosen], query.asked.locations[chosen], power, None, model.report.options)
