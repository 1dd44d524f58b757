"""Two passes over a table that never is in memory: one for a sample, one for what a sample misses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import dask
import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, KDTree, QhullError

from pvrbf.geometry.domains import Domain, Sphere
from pvrbf.gridding.setting import Setting
from pvrbf.gridding.tiles.layout import RULER_SHARE
from pvrbf.runtime.arrays import Bools, Floats

#: The column of lots. Ours are labelled by numbers, since the user's are text.
LOT = -1
# The least size of the sample: from there on, a default grid no longer depends on the number of points.
_SAMPLE = 120_000
# The coarse fit has a thin sample for the long range, and patches of all the points for the short one.
_COARSE, _PATCHES, _PATCH_POINTS = 4000, 48, 330
# Of the repeats of a point in one partition, so many show the noise well enough.
_REPEATS = 4
_FAN_IN = 8


@dataclass(frozen=True)
class Columns:
    """What is read for one field, or one pair of components."""

    axes: tuple[str, ...]
    #: The values, and the columns that options name.
    others: tuple[str, ...]
    geographic: bool

    def rows(self, partition: pd.DataFrame) -> pd.DataFrame:
        """The rows without gaps. Each gets a lot from its position, so partitions and order do not matter."""
        table = pd.DataFrame({name: _numbers(partition[name]) for name in (*self.axes, *self.others)})
        usable = reduce(np.logical_and, (np.isfinite(column.to_numpy()) for _, column in table.items()))
        table = table[usable & (table[self.axes[0]].abs() <= 720 if self.geographic else True)]
        hashes = pd.util.hash_pandas_object(table[list(self.axes)].astype(float), index=False).to_numpy()
        return pd.concat([table, pd.Series((hashes + 0.5) / 2.0**64, table.index, name=LOT)], axis=1)

    def points(self, rows: pd.DataFrame) -> Floats:
        return rows[list(self.axes)].to_numpy()


def _numbers(column: pd.Series) -> Any:
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fc"
    try:
        return column.to_numpy() if plain else column.to_numpy(float, na_value=np.nan)
    except ValueError as error:
        raise ValueError(
            f"tiles take only plain numbers, and no detection limits; in {column.name!r}: {error}."
        ) from None


@dataclass(frozen=True, eq=False)
class Census:
    """How many rows there are, how many are usable, and one at each of the positions of lowest lot."""

    total: int
    usable: int
    sample: pd.DataFrame

    @classmethod
    def of(cls, partition: pd.DataFrame, columns: Columns) -> "Census":
        rows = columns.rows(partition)
        return cls.merged([cls(len(partition), len(rows), rows)])

    @classmethod
    def merged(cls, parts: Sequence["Census"]) -> "Census":
        rows = joined([part.sample for part in parts]).drop_duplicates(LOT)
        if len(lots := rows[LOT].to_numpy()) > _SAMPLE:
            rows = rows[lots <= max(RULER_SHARE, np.partition(lots, _SAMPLE)[_SAMPLE])]
        return cls(sum(part.total for part in parts), sum(part.usable for part in parts), rows)

    @property
    def positions(self) -> float:
        """About how many different ones there are."""
        count = len(self.sample)
        return count if count <= _SAMPLE else count / float(self.sample[LOT].max())


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True)


def folded(merge: Callable[[Any], Any], parts: Sequence[Any], most: int = 1) -> list[Any]:
    """Delayed parts, merged a few at a time until so many are left."""
    while len(parts) > most:
        parts = [dask.delayed(merge)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return list(parts)


@dataclass(frozen=True, eq=False)
class CoarseSet:
    """Picks the rows of the coarse fit. With them come the grid's bounds and, on request, the hull."""

    columns: Columns
    setting: Setting
    highest_lot: float
    patches: KDTree
    radii: Floats
    #: Whether the least and the greatest values must be among the rows, as bounds and transforms need.
    with_ends: bool

    @classmethod
    def after(cls, census: Census, columns: Columns, setting: Setting, with_ends: bool) -> "CoarseSet":
        lots, places = census.sample[LOT].to_numpy(), _embedded(columns, setting, census.sample)
        order = np.argsort(lots)
        order = order[np.isfinite(places[order]).all(axis=1)]
        centres = places[order[:_PATCHES]]
        held = min(len(order), max(2, int(_PATCH_POINTS * len(lots) / census.positions)))
        radii = KDTree(places[order]).query(centres, [held])[0][:, 0]
        few = census.positions <= _COARSE + _PATCHES * _PATCH_POINTS
        return cls(
            columns, setting, 1.0 if few else _COARSE / census.positions, KDTree(centres), radii, with_ends
        )

    def rows(self, partition: pd.DataFrame) -> pd.DataFrame:
        rows, placement = self.columns.rows(partition), self.setting.placement
        on_grid = placement.located(self.columns.points(rows), placement.grid).astype(float)
        rows, on_grid = rows[placed := np.isfinite(on_grid).all(axis=1)], on_grid[placed]
        if not len(rows):
            return rows
        distance, patch = self.patches.query(
            _embedded(self.columns, self.setting, rows), distance_upper_bound=self.radii.max()
        )
        picks = [rows[LOT].to_numpy() <= self.highest_lot, distance <= np.append(self.radii, -1)[patch]]
        turned = [on_grid[:, :1] % 360, (on_grid[:, :1] + 180) % 360] if placement.grid.geographic else []
        picks.append(_extremes(np.hstack([on_grid, *turned])))
        if self.setting.mask.hull:
            picks.append(_corners(on_grid, self.setting.mask.domain))
        ends = _extremes(rows[list(self.columns.others)].to_numpy().real) & self.with_ends
        return joined([rows[reduce(or_, picks) & ~ends].groupby(LOT).head(_REPEATS), rows[ends]])


def _embedded(columns: Columns, setting: Setting, rows: pd.DataFrame) -> Floats:
    placement = setting.placement
    points = placement.located(columns.points(rows), placement.model).astype(float)
    return Sphere().embed(points) if placement.on_sphere else points


def _extremes(points: Floats) -> Bools:
    return np.isin(np.arange(len(points)), [points.argmin(axis=0), points.argmax(axis=0)])


def _corners(points: Floats, domain: Domain) -> Bools:
    """The vertices of the convex hull; on the sphere, those of the cone from its centre."""
    on_sphere = isinstance(domain, Sphere)
    try:
        faces = ConvexHull(
            np.vstack([domain.embed(points), np.zeros(3)]) if on_sphere else points - points[0]
        )
    except (QhullError, ValueError):  # on a line, or too few
        return _extremes(points) | (len(points) <= points.shape[1])
    corners = faces.simplices
    return np.isin(
        np.arange(len(points)), corners[(corners == len(points)).any(axis=1)] if on_sphere else corners
    )
