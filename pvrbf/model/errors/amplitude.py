"""From the power function to a standard error: std² = a² P² + noise².

Leave an observation out, and its squared residual over P² + λ is one estimate of a². Such trials are made
in the data and in ever thinner subsets, so that they span gaps of every size. The amplitude at a target is
the mean of the trials that lie near it and had about its power function. Thus it follows the roughness
across the map, and makes up for a kernel that is right along survey lines but wrong between them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pvrbf.geometry.shortlists import Shortlists
from pvrbf.model.equations.blocks import Blocks, drift_basis, thinnings, without_drift
from pvrbf.model.equations.isolines import levels_left_out, on_isolines
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Query, Space
from pvrbf.model.observed.table import Data
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import parallel, running, spans

_WHOLE, _BLOCK, _MOST_BLOCKS = 600, 72, 800
# A band holds the trials whose P² + λ agree within a factor, and is widened until it has enough of them.
_BAND_WIDTH, _BAND_TRIALS, _MOST_NODES = np.log(3), 80, 10_000
# The neighbours that are averaged, and the share of the whole band's mean that steadies their average.
_NEIGHBOURS, _SHRINKAGE = 18, 0.2
# Few trials leave the amplitude itself in doubt, and are flattered by a model that was chosen on them.
_LOST_TRIALS = 10
# Smaller blocks are so many short steps that threads lose more by trading the GIL than they gain.
_SHARED_BLOCK = 128

#: What spares the search for neighbours: the targets' shortlists, and each equation's point in them.
Listed = tuple[Shortlists, Ints]


@dataclass(frozen=True, eq=False)
class _Band:
    """The squared amplitude (nodes, c) across the map, for gaps of one size."""

    #: The mean of log(P² + λ) over its trials.
    level: float
    #: The equations at which it is known, and their places.
    rows: Ints
    nodes: KDTree
    squares: Floats

    @classmethod
    def of(cls, rows: Ints, places: Floats, levels: Floats, squares: Floats, listed: Listed | None) -> _Band:
        squares, step = squares * (1 + _LOST_TRIALS / len(squares)), -(-len(places) // _MOST_NODES)
        tree = KDTree(places, balanced_tree=False)
        if listed:
            search = partial(listed[0].query, listed[1][rows], tree, listed[1][rows[::step]])
        else:
            search = partial(_search, tree, places[::step])
        local = _local_means(squares, _NEIGHBOURS, search, len(rows[::step]))
        nodes = tree if step == 1 else KDTree(places[::step])
        return cls(float(levels.mean()), rows[::step], nodes, local + _SHRINKAGE * (squares.mean(0) - local))


@dataclass(frozen=True, eq=False)
class Amplitude:
    space: Space
    #: From narrow gaps to wide ones.
    bands: tuple[_Band, ...]
    #: λ of a new observation, and the square of its noise if that was given.
    smoothing: float
    noise_square: float
    #: (c,): how far the solve left the equations from being met; no error can be promised below that.
    misfit: Floats

    @classmethod
    def of(cls, scheme: Scheme, data: Data, residual: float, listed: Listed | None = None) -> Amplitude:
        """The targets of `listed` are its own points."""
        system, space = scheme.system, scheme.space
        values, places = scheme.merge(data.values), system.observed.locations
        plain = data.observed.is_value if data.observed.is_value.any() else slice(None)
        smoothing = float(np.median(data.smoothing[plain]))
        blocks = Blocks(space.frame.domain.embed(space.frame.restore(places)), values)
        rows, variances, squares = _trials(scheme, values, blocks)
        levels = np.log(np.maximum(variances - system.smoothing[rows] + smoothing, 1e-3 * variances))

        def band(members: Ints) -> _Band:
            return _Band.of(rows[members], places[rows[members]], levels[members], squares[members], listed)

        noise = 0.0 if data.noise is None else float(np.median(data.noise[plain]))
        misfit = residual * np.ptp(values, axis=0)
        return cls(space, tuple(parallel(band, _banded(rows, levels))), smoothing, noise**2, misfit)

    def std(self, query: Query, power: Floats, listed: Listed | None = None) -> Floats:
        """(m, c), given the power function (m,) there."""
        asked, noisy, levels = query.asked, query.is_noisy, [band.level for band in self.bands]
        with np.errstate(divide="ignore"):
            position = np.interp(np.log(power**2 + self.smoothing), levels, np.arange(len(levels)))
        position[asked.orders > 0] = 0  # a derivative's power is in other units; it depends on fine detail
        out = np.zeros((len(query), self.bands[0].squares.shape[1]))

        def fill(span: slice) -> None:
            square = out[span]
            places = listed[0].targets[span] if listed else self.space.frame(asked.locations[span])
            for number, band in enumerate(self.bands):
                shares = 1 - np.abs(position[span] - number)
                if not len(near := np.flatnonzero(shares > 0)):
                    continue
                if listed:
                    search = partial(listed[0].query, listed[1][band.rows], band.nodes, span.start + near)
                else:
                    search = partial(_search, band.nodes, places[near])
                square[near] += shares[near, None] * _local_means(band.squares, 4, search, len(near))
            noise = np.maximum(square * self.smoothing, self.noise_square) * noisy[span, None]
            out[span] = np.sqrt(square * power[span, None] ** 2 + noise + self.misfit**2)

        parallel(fill, spans(len(query), 15_000))
        return out


def _trials(scheme: Scheme, values: Floats, blocks: Blocks) -> tuple[Ints, Floats, Floats]:
    """The row that each trial left out, its P² + λ, and its estimate (c,) of the squared amplitude."""
    system = scheme.system

    def leave_out(rows: Ints) -> tuple[Ints, Floats, Floats]:
        if by_level:
            own, variances, residuals = levels_left_out(system, rows, values)
            return own, variances, residuals**2 / variances[:, None]
        basis = drift_basis(system.drift[rows])
        precision, coefficients = scheme.block_solution(rows, basis, without_drift(values[rows], basis))
        # A row that alone determines a drift function cannot be left out.
        kept = (np.square(basis).sum(axis=1) < 1 - 1e-9) & (precision > 0)
        return rows[kept], 1 / precision[kept], coefficients[kept] ** 2 / precision[kept, None]

    drifts = system.drift.shape[1]
    by_level = system.observed.atoms is None and on_isolines(system.observed.locations, values)
    size = (_WHOLE if len(system) <= _WHOLE else _BLOCK * (1 + 3 * by_level)) + 3 * drifts
    cuts = (
        blocks.cut(count, size, _MOST_BLOCKS // (1 + 7 * by_level))
        for count in thinnings(len(system), 24 + drifts, 3)
    )
    with running(1 if size < _SHARED_BLOCK else None):
        made = parallel(leave_out, [rows for cut in cuts for rows in cut], "Amplitude")
    rows, variances, squares = map(np.concatenate, zip(*made, strict=True))
    if not len(rows):  # the drift takes all: the values' spread over the data's extent is all that is known
        places = system.observed.locations
        # Points in between count too: a thin plate is zero at the extent, as it is at no distance.
        variance = np.ptp(system.kernel.matrix(places, np.vstack([places, 0.3 * places]))) or 1.0
        return np.zeros(1, np.int64), np.array([variance]), values.var(axis=0)[None] / variance
    plain = system.observed.orders[rows] == 0
    kept = plain if plain.sum() >= _NEIGHBOURS else slice(None)
    return rows[kept], variances[kept], squares[kept]


def _banded(rows: Ints, levels: Floats) -> list[Ints]:
    """The trials of each band, with no observation twice in one."""
    steps = ((levels - np.median(levels)) / _BAND_WIDTH + 0.5) // 1
    bands, seen = [np.zeros(0, np.int64)], np.zeros(rows.max() + 1, bool)
    for step in sorted(set(steps.tolist())):
        if np.count_nonzero(seen) >= _BAND_TRIALS:
            bands.append(bands[0][:0])
            seen[:] = False
        trials = (steps == step).nonzero()[0]
        bands[-1], seen[rows[trials]] = np.concatenate([bands[-1], trials]), True
    if bands[1:] and len(bands[-1]) < _BAND_TRIALS / 3:
        bands[-2:] = [np.concatenate(bands[-2:])]
    ordered = [np.sort(band) for band in bands]
    return [band[np.sort(np.unique(rows[band], return_index=True)[1])] for band in ordered]


def _search(tree: KDTree, places: Floats, count: int) -> tuple[Floats, Ints]:
    distances, nearest = tree.query(places, count)
    return distances.T, nearest.T


def _local_means(
    table: Floats, count: int, search: Callable[[int], tuple[Floats, Ints]], targets: int
) -> Floats:
    """Means (targets, c) of the nearest rows of a table, with weights that fade out before the next one.

    search(k) gives the distances and the rows (k, targets) of the nearest.
    """
    if len(table) <= count:
        return np.tile(table.mean(axis=0), (targets, 1))
    distances, nearest = search(count + 1)
    weights = distances[:-1] / np.maximum(distances[-1], 1e-300)
    np.subtract(1 + 1e-9, np.square(weights, out=weights), out=weights)
    totals = weights.sum(axis=0)[:, None]
    if table.shape[1] == 1:  # setting up a sparse matrix would cost more than its product
        return np.einsum("ij,ij->j", weights, table[:, 0].take(nearest[:-1]))[:, None] / totals
    starts = count * np.arange(targets + 1)
    matrix = csr_array(((weights.T / totals).ravel(), nearest[:-1].T.ravel(), starts), (targets, len(table)))
    return matrix @ table
