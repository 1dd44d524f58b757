"""What all greedy selections share: their request, their pool, and their result."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.bases._pool import Integrated, Largest, Pool
from pvrbf.bases._sites import ROUNDING
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.space import Query, Space
from pvrbf.model.fits.power_kernels import Conditioned
from pvrbf.model.observed.arrays import as_columns
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import suggest, warn
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import parallel, spans
from pvrbf.solvers.dense import DenseFactor
from pvrbf.summation.sums import gram_diagonal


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


def pool_of(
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
    lagrange, half = start.lagrange, start.terms[start.drift_size : 2 * start.drift_size]
    sizes = np.abs(gram_diagonal(start.kernel, functionals)) + 2 * np.abs(lagrange * half).sum(axis=0)
    floor = ROUNDING * float(sizes[:count].max())
    pool = Pool(start, np.pad(smoothing, extra), np.pad(preference, extra), residual, capacity, floor)
    return pool, np.arange(count, len(drift)) if located[1:] else np.argsort(-preference)


def rule_of(by: str, pool: Pool, nodes: Ints) -> Largest | Integrated:
    return Integrated(pool, nodes) if by == "integrated" else Largest(by == "residual")


def located_region(space: Space, region: ArrayLike | None) -> list[tuple[Functionals, Floats]]:
    if region is None:
        return []
    if space.drift.tabulated_count:
        raise ValueError("a drift given as an array is not known on region=; give it as a function.")
    return [space.locate(finite_query(space, region, "region")[0])]


def finite_query(space: Space, given: ArrayLike, name: str, drift: Any = None) -> tuple[Query, Ints]:
    """The finite ones of some points, and their indices."""
    points = as_columns([given], len(np.atleast_1d(given)), name)
    if points is None or points.shape[1] != space.frame.columns:
        raise ValueError(f"{name} must be points of shape (m, {space.frame.columns}), not {np.shape(given)}.")
    tabulated = as_columns(Options(drift=drift).drift, len(points), "drift")
    numbers = points if tabulated is None else np.hstack([points, tabulated])
    if not len(rows := np.flatnonzero(np.isfinite(numbers).all(axis=1))):
        raise ValueError(f"{name} has no finite points.")
    if len(rows) < len(points):
        warn(f"{len(points) - len(rows):,} points of {name} are not finite, and are left out.")
    space.frame.domain.check_targets(points[rows])
    return Query(Functionals(points[rows]), None if tabulated is None else tabulated[rows]), rows
