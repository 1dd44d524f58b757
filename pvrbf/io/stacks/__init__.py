"""`over=`: a table with a row for each station and step becomes the stack that xarray would hold."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from pvrbf.io.named import PER_POINT, named_arrays
from pvrbf.io.records import Field, Samples
from pvrbf.io.stacks.dimensions import Dimension, coded, dimension, grouped
from pvrbf.io.stacks.repeats import combined, shared_time, warn_if_pooled
from pvrbf.io.stacks.thin import step_names, without_thin_slices
from pvrbf.io.stacks.wide import COLUMNS, with_columns_stacked
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Ints, finite_rows
from pvrbf.runtime.errors import expecting, warn
from pvrbf.runtime.memory import check_memory

__all__ = ["COLUMNS", "Over", "gaps_expected", "step_names"]


@dataclass(frozen=True, eq=False)
class Over:
    """The columns that become dimensions. With none, a time that the stations share becomes one."""

    names: tuple[str, ...]
    #: The columns and the arrays that serve as options, which must keep one value for each point.
    serving: frozenset[str]
    arrays: tuple[Any, ...]

    @classmethod
    def of(cls, over: Any, options: Options) -> "Over | None":
        """None if the rows are to be pooled."""
        if over is False:
            return None
        names = tuple(over) if isinstance(over, list | tuple) else () if over is None else (over,)
        if not all(isinstance(name, str) for name in names):
            raise TypeError(f"over= takes the name of a column, a list of names, or False; not {over!r}.")
        given = (getattr(options, name) for name in PER_POINT)
        return cls(names, frozenset(named_arrays(options)), tuple(np.asarray(a) for a in given if np.ndim(a)))

    def prepared(self, found: Samples, wanted: list[str] | None) -> tuple[Samples, list[str] | None]:
        """Before arrays are chosen: wide columns are joined, and those of dimensions are no values."""
        if self.names and not _is_table(found):
            raise ValueError("over= takes the rows of a table or a cloud of points, not a mesh or a grid.")
        names = self._long(found)
        if taken := {name for group in grouped(found, names) for name in group}:
            if clash := taken.intersection((*found.axes, *(wanted or ()))):
                raise ValueError(
                    f"over= names {clash.pop()!r}, which is also a coordinate or to be interpolated."
                )
            found = replace(found, auxiliary=found.auxiliary | taken)
        if names == self.names:
            return found, wanted
        return with_columns_stacked(replace(found, auxiliary=found.auxiliary | self.serving), wanted)

    def _long(self, found: Samples) -> tuple[str, ...]:
        return tuple(name for name in self.names if name != COLUMNS or name in found.columns)

    def stacked(self, found: Samples, wanted: list[str] | None) -> Samples:
        """After they are chosen: each with a row for each station, and an axis for each dimension."""
        if not _is_table(found):
            return found
        places = _places(found)
        repeats = places.max() + 1 < len(places)
        if not self.names and (not repeats or any(field.dims for field in found.fields.values())):
            return without_thin_slices(found, places)
        groups, taken = grouped(found, self._long(found)), {*self.serving, *(wanted or ())}
        if not self.names and (time := shared_time(found, places, taken)):
            groups = [time]
        along = [dimension(found, group) for group in groups]
        over = tuple(name for group in groups for name in group)
        found = replace(found, fields=_without(found.fields, over), labels=_without(found.labels, over))
        warn_if_pooled(found, combined(places, *(each.index for each in along)), {*taken, *over}, over)
        if along or found.stacked:
            _warn_of_gaps(found)
        if along:
            found = self._pivoted(found, places, along, wanted or ())
            places = _places(found)
        return without_thin_slices(found, places)

    def check_pooling(self, found: Samples) -> None:
        """For the first rows of a table that is fitted by tiles, which make one map."""
        if self.names:
            raise ValueError(
                "tiles make one map, so they take no over=: grid each step's rows in turn, or set "
                "tiles=False."
            )
        warn_if_pooled(found, _places(found), self.serving, ())

    def _pivoted(
        self, found: Samples, places: Ints, along: Sequence[Dimension], named: Sequence[str]
    ) -> Samples:
        import pandas as pd

        rows, shape = _placed_rows(along), tuple(len(each.steps) for each in along)
        slices = np.ravel_multi_index([each.index[rows] for each in along], shape)
        # A station is another point wherever its noise or drift differs, and for each repeat within a slice.
        own = [np.asarray(found.column(name).values) for name in self.serving]
        own += [array for array in self.arrays if len(array) == len(places)]
        sites = combined(places, *(coded(part)[1] for a in own for part in a.reshape(len(a), -1).T))[rows]
        points = combined(sites, pd.Series(sites).groupby(combined(sites, slices)).cumcount().to_numpy())
        first = rows[np.unique(points, return_index=True)[1]]
        size = 8.0 * len(first) * math.prod(shape) * max(1, len(found.fields))
        names = " and ".join(each.name for each in along)
        check_memory(size, f"a stack of {len(first):,} stations over {names}", "Grid fewer steps at a time.")

        @cache
        def column(name: str) -> Field:
            field = found.column(name)
            sides = field.censored
            if name in self.serving or not (name in named or name in found.fields or _varies(field, places)):
                return replace(
                    field, values=field.values[first], censored=None if sides is None else sides[first]
                )
            return _spread(name, field, rows, (points, slices), along)

        return replace(
            found,
            points=found.points[first],
            columns={name: partial(column, name) for name in found.columns},
            fields={name: column(name) for name in found.fields},
            labels={name: column(name) for name in found.labels},
            dataset=None,
            rows=first if found.rows is None else found.rows[first],
            layout={},
            stacked=f"over {names}: {math.prod(shape):,} slices, {len(np.unique(places[rows])):,} stations",
        )


def gaps_expected(groups: Sequence[Samples]) -> AbstractContextManager[None]:
    """Withhold the fit's warning of gaps: a station that a table does not list for a step is none."""
    return expecting(*["NaN, infinite or masked values"] * any(found.stacked for found in groups))


def _is_table(found: Samples) -> bool:
    """Rows that are not joined into cells, or laid out in a grid."""
    mesh = found.dataset
    is_cloud = mesh is None or not mesh.n_cells or mesh.max_cell_dimensionality == 0
    return is_cloud and len(found.layout) < 2 and found.association == "point" and len(found.points) > 0


def _places(found: Samples) -> Ints:
    """A code for each position. Rows without one repeat nothing."""
    rows, placed = np.arange(len(found.points)), finite_rows(found.points)
    # One sort of one number for each row shows that most clouds have no repeats.
    keys = np.sort(sum(np.sqrt(2.0 + i) * axis[placed] for i, axis in enumerate(found.points.T)))
    if (keys[1:] != keys[:-1]).all():
        return rows
    import pandas as pd

    unplaced = np.where(placed, -1, rows)
    return combined(unplaced, *(pd.factorize(axis)[0] for axis in found.points.T))


def _without(fields: Any, names: Sequence[str]) -> dict[str, Field]:
    return {name: field for name, field in fields.items() if name not in names}


def _warn_of_gaps(found: Samples) -> None:
    """Only in a list of rows: with a column for each step, an empty cell is the one way to skip a station."""
    counts = {n: np.sum(~np.isfinite(f.values)) for n, f in found.fields.items() if not f.dims}
    if gaps := [f"{count:,} of {name!r}" for name, count in counts.items() if 0 < count < len(found.points)]:
        warn(f"values are missing ({', '.join(gaps)}); each is left out of its own slice only.")


def _placed_rows(along: Sequence[Dimension]) -> Ints:
    placed = np.all([each.index >= 0 for each in along], axis=0)
    names = " or ".join(repr(name) for each in along if (each.index < 0).any() for name in each.columns)
    if not placed.any():
        raise ValueError(f"no row has a value of {names}: name another column with over=.")
    if not placed.all():
        warn(f"{np.sum(~placed):,} of {len(placed):,} rows have no {names}, and are left out.")
    return np.flatnonzero(placed)


def _varies(field: Field, places: Ints) -> bool:
    """Whether a column is more than a property of the stations, such as their names."""
    values = np.asarray(field.values)
    return bool(
        ((values != values[np.unique(places, return_index=True)[1][places]]) & (values == values)).any()
    )


def _spread(
    name: str, field: Field, rows: Ints, where: tuple[Ints, Ints], along: Sequence[Dimension]
) -> Field:
    values, steps = np.asarray(field.values), tuple(len(each.steps) for each in along)

    def spread(array: Any, blank: Any, kind: Any) -> Any:
        stack = np.full((where[0].max() + 1, math.prod(steps), *array.shape[1:]), blank, kind)
        stack[where] = array[rows]
        return stack.reshape(len(stack), *steps, *array.shape[1:])

    text = values.dtype.kind in "USO"
    inner = field.dims or tuple(f"{name}_component{axis or ''}" for axis in range(values.ndim - 1))
    return Field(
        spread(values, "", values.dtype) if text else spread(values, np.nan, np.result_type(values, float)),
        (*(each.name for each in along), *inner),
        {**{each.name: each.coordinate for each in along}, **field.coords},
        field.attrs,
        None if field.censored is None else spread(field.censored, 0, np.int8),
    )
