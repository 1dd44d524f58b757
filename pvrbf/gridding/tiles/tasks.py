"""What the workers do: deal the rows to the tiles, fit each, and blend them on a window of the grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvrbf.gridding.batches import Arrays, Batch, Cover, Fitted
from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.tiles.layout import Cell, Ruler, weight
from pvrbf.gridding.tiles.survey import LOT, Columns, joined
from pvrbf.io.named import with_arrays
from pvrbf.io.records import Field, Samples
from pvrbf.model.meaning.kinds import Angle, Bounded, Meaning
from pvrbf.model.observed.arrays import per_point
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import expecting
from pvrbf.runtime.threads import running

# The column with each row's reach. Its working coordinates are in the columns 0, 1, ...
_REACH = -2


def fit_rows(
    batch: Batch,
    columns: Columns,
    rows: pd.DataFrame,
    per_variance: float | None = None,
    meaning: Meaning | None = None,
) -> Fitted:
    """Fit a batch whose options name columns. With `per_variance`, λ is that times the variance of the
    noise, in the columns that the `meaning` makes.
    """
    values, points = {name: rows[name].to_numpy() for name in columns.others}, columns.points(rows)
    readers = {name: partial(Field, column) for name, column in values.items()}
    options = with_arrays(batch.options, Samples(points, columns.axes, readers, frozenset()))
    if per_variance is None:
        return replace(batch, points=points, options=options).fit(values)
    # Given the noise, each tile would find a λ of its own. Only its standard error is to know of it.
    noise = per_point(options.noise, len(rows), "noise")  # type: ignore[arg-type]
    noise = (meaning or Meaning()).noise(noise, values[columns.others[0]][:, None])
    options = replace(options, noise=None, smoothing=per_variance * noise**2)
    fitted = replace(batch, points=points, options=options).fit(values)
    fields = fitted.fields.mapped(lambda fit: replace(fit, data=replace(fit.data, noise=noise)))  # type: ignore[type-var]
    return replace(fitted, fields=fields)


@dataclass(frozen=True, eq=False)
class Tile:
    """A tile's fit, which gives values everywhere, and the test of whether its points reach a node."""

    cell: Cell
    fitted: Fitted
    covers: Sequence[Cover]
    points: int

    def __sizeof__(self) -> int:
        """About; Dask goes by it when it decides what to move or to spill."""
        return 120 * self.points


@dataclass(frozen=True, eq=False)
class Share:
    """What a tile says at some of a window's nodes, its weight there, and the nodes near its points."""

    rows: Ints
    weights: Floats
    arrays: Arrays
    covered: Ints | None

    def __sizeof__(self) -> int:
        return 8 * len(self.rows) * (2 + len(self.arrays))


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the tiles of one field have in common. The batch's options leave nothing to choose."""

    columns: Columns
    batch: Batch
    per_variance: float | None
    ruler: Ruler
    hull: Cover
    #: The warnings that the caller withholds.
    expected: tuple[str, ...]
    meaning: Meaning

    @property
    def options(self) -> Options:
        return self.batch.options

    def places(self, nodes: Floats) -> Floats:
        """Nodes in working coordinates."""
        placement = self.batch.placement
        return self.ruler.frame(placement.grid.to(placement.model, nodes))

    def read(self, partition: pd.DataFrame) -> pd.DataFrame:
        rows, placement = self.columns.rows(partition), self.batch.placement
        places = self.ruler.frame(placement.located(self.columns.points(rows), placement.model).astype(float))
        rows, places = rows[placed := np.isfinite(places).all(axis=1)], places[placed]
        ours = dict(enumerate(places.T)) | {_REACH: self.ruler.reach(places, rows[LOT].to_numpy())}
        return pd.concat([rows.drop(columns=LOT), pd.DataFrame(ours, rows.index)], axis=1)

    def fit(self, cell: Cell, pieces: Sequence[pd.DataFrame]) -> Tile:
        rows = joined(pieces)
        # Dask already runs a task on each core.
        with expecting(*self.expected), running(self.options.workers or 1):
            fitted = fit_rows(self.batch, self.columns, rows, self.per_variance, self.meaning)
        return Tile(cell, replace(fitted, covers=()), fitted.covers, len(rows))

    def share(self, tile: Tile, grid: Grid, furthest: float) -> Share:
        """No node of the window that is further than `furthest` from the tile has anything to do with it."""
        nodes = grid.points()
        distance = tile.cell.distance(places := self.places(nodes))
        near = np.flatnonzero((distance <= furthest) & (True if grid.keep is None else grid.flat(grid.keep)))
        weights, outside = np.ones(len(near)), distance[near] > 0
        weights[outside] = weight(distance[near[outside]], self.ruler(places[near[outside]]))
        if waters := tile.fitted.fields.groups[0].parts.each[0].waters:
            # A compartment at a tile's rim may have all its data in the next tile.
            placement = self.batch.placement
            weights[outside] *= waters(placement.grid.to(placement.model, nodes[near[outside]]), quiet=True)
        rows = near[weights > 0]
        scattered = Grid(
            {"node": len(rows)},
            {name: xr.Variable("node", along) for name, along in zip(grid.axes, nodes[rows].T, strict=True)},
            grid.reference,
            {name: xr.Variable("node", grid.flat(column)[rows]) for name, column in grid.columns.items()},
        )
        with running(self.options.workers or 1):
            covered = near[tile.covers[0](nodes[near])] if tile.covers else None
            return Share(rows, weights[weights > 0], tile.fitted(scattered) if len(rows) else {}, covered)


def deal(rows: pd.DataFrame, cells: Sequence[Cell]) -> list[pd.DataFrame]:
    """The rows that reach each cell."""
    places = np.asfortranarray(rows[list(range(len(cells[0].low)))])
    return [rows[cell.distance(places) <= rows[_REACH].to_numpy()] for cell in cells]


@dataclass(frozen=True, eq=False)
class Blend:
    """The `Surface` of one window: the weighted mean of its tiles. A mean of error bounds is a bound too."""

    shares: Sequence[Share]
    hull: Cover
    #: Of the arrays that hold values, and not errors.
    meanings: Mapping[str, Meaning]

    @classmethod
    def of(cls, plan: Plan, shares: Sequence[Share]) -> "Blend":
        return cls(shares, plan.hull, dict.fromkeys(plan.batch.members, plan.meaning))

    def __call__(self, grid: Grid) -> Mapping[str, Any]:
        total, covered, sums = np.zeros(grid.size), np.zeros(grid.size, bool), {}
        for share in self.shares:
            covered[slice(None) if share.covered is None else share.covered] = True
            total[share.rows] += share.weights if share.arrays else 0
            for name, values in share.arrays.items():
                if isinstance(meaning := self.meanings.get(name), Angle):
                    values = meaning.columns(values[:, None]).view(complex)[:, 0]
                if name not in sums:
                    sums[name] = np.zeros(grid.size, values.dtype)
                sums[name][share.rows] += share.weights * values
        covered &= total > 0
        if self.hull.tests:
            covered[covered] = self.hull(grid.points()[covered])
        scale = np.divide(1, total, out=np.full(grid.size, np.nan), where=covered)
        means = {name: values * scale for name, values in sums.items()}
        for name in means.keys() & self.meanings:
            if isinstance(meaning := self.meanings[name], Angle):
                means[name] = meaning.values(means[name][:, None].view(float), None)[:, 0]
            elif isinstance(meaning, Bounded):  # rounding may have crossed a bound
                means[name] = np.clip(means[name], *meaning.ends)
        return means

    def __sizeof__(self) -> int:
        return sum(share.__sizeof__() for share in self.shares)
