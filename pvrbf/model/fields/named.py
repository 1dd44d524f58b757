"""Named fields on one set of points, as the mesh filter and the grids need them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.domains import as_domain
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.fields.columns import Arrays, Coding, Estimate, as_arrays, columns_of, decoded, encoded
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.report import Report
from pvrbf.model.interpreted import Field, fit_field
from pvrbf.model.linear import fit_data, fit_sets
from pvrbf.model.meaning.recognition import Array
from pvrbf.model.observed.arrays import Layout, as_points, rounding_of
from pvrbf.model.observed.observations import Rows
from pvrbf.model.observed.sets.cells import Cells
from pvrbf.model.observed.sets.observations import given_on, spread_to_nodes
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.parts import Parts
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import warn


@dataclass(frozen=True, eq=False)
class Group:
    """Fields that share a model, whose columns hold them side by side."""

    parts: Parts
    codings: Mapping[str, Coding]

    def report(self, name: str) -> Report:
        report = self.parts.report
        return replace(report, options=report.options | self.codings[name].meaning.options)

    def held_out(self) -> dict[str, Floats]:
        """Each field's leave-one-out residuals (n, c)."""
        residuals, own = self.parts.loo_residuals(), columns_of(self.codings)
        return {
            name: self.parts.held_out(residuals, c.meaning, own[name]) for name, c in self.codings.items()
        }

    def __call__(self, targets: Floats, error: bool, drift: Any, each_power: bool) -> dict[str, Estimate]:
        parts, values = self.parts, self.parts.values(targets, drift)[0]
        if not (error or parts.meaning.needs_std):
            return decoded(self.codings, targets, values)
        each_power = each_power and error and len(parts.each) > 1
        std, powers = np.hsplit(parts.errors(targets, drift, each_power)[0], [parts.layout.width])
        first = powers[:, parts.each[0].columns[0] if each_power else 0] if error else None
        estimates = decoded(self.codings, targets, values, first, std)
        for name, own in columns_of(self.codings).items() if each_power else ():
            estimates[name] = replace(estimates[name], own_powers=self.codings[name].shared(powers[:, own]))
        return estimates


@dataclass(frozen=True, eq=False)
class Fields:
    """Fields share a solve, unless their gaps differ or the model depends on their values."""

    groups: tuple[Group, ...]
    #: Every field in the order given; one without any value is in no group.
    layouts: Mapping[str, Layout]

    @classmethod
    def fit(cls, points: ArrayLike, fields: Arrays, options: Options, least_degree: int = 0) -> "Fields":
        """Fit arrays (n, ...) at points (n, d)."""
        return cls._grouped(points, fields, options, least_degree, None)

    @classmethod
    def fit_on(
        cls,
        mesh: Any,
        places: Floats,
        fields: Arrays,
        options: Options,
        least_degree: int = 0,
        *,
        tolerance: bool | float = True,
        points: ArrayLike | None = None,
        association: str = "point",
        rows: Ints | None = None,
    ) -> "Fields":
        """Fit arrays on the whole of a mesh's cells, with the values that those interpolate.

        The arrays are for these `rows` of its points or cells, by default all, which lie at `places`.
        `points` (all of the mesh's, d) stand in for its coordinates.
        """
        cells = Cells.of(mesh)
        if points is not None:
            cells = replace(cells, nodes=as_points(points), rounding=rounding_of(points))
        cells = cells.within(None, as_domain(options.domain))
        if not any(block.element.dimension for block in cells.blocks):
            raise ValueError(
                "transfinite needs a source with lines, faces or volume cells; this has only points."
            )
        given = np.zeros(len(cells.nodes) if association == "point" else cells.count, bool)
        given[slice(None) if rows is None else rows] = True

        def solve(data: Data, options: Options, names: list[str]) -> Parts:
            labels = names if names[1:] else names * data.values.shape[1]
            if data.limits is not None:
                raise ValueError("transfinite does not go with detection limits, which cells cannot blend.")
            table = data.values
            whole, own, sites = np.full((len(given), table.shape[1]), np.nan), cells, given
            whole[slice(None) if rows is None else rows] = table
            if association != "point":
                blocks = tuple(block[given[block.owners]] for block in cells.blocks)
                sites = replace(cells, blocks=blocks).used()
                own, whole = spread_to_nodes(cells, whole, " or ".join(map(repr, dict.fromkeys(labels))))
            values = given_on(own, whole, Layout(table.shape[1:], False), tolerance, sites)
            return fit_sets([], [values], options, least_degree, labels)

        return cls._grouped(places, fields, options, least_degree, solve)

    @classmethod
    def _grouped(
        cls,
        points: ArrayLike,
        fields: Arrays,
        options: Options,
        least_degree: int,
        solve: Callable[..., Parts] | None,
    ) -> "Fields":
        """solve(data, options, names of the columns) fits what is more than values at the points."""
        observed, rounding, arrays = Functionals(as_points(points)), rounding_of(points), as_arrays(fields)
        flat = {
            name: Layout.flatten(array.values, len(observed), repr(name)) for name, array in arrays.items()
        }

        def data_of(table: Floats, own: Options) -> Data:
            # Sets refuse options for each point themselves, with the reason.
            own = replace(own, smoothing=None, noise=None, weights=None, drift=()) if solve else own
            return Data.of([Rows(observed, table, Layout(table.shape[1:], False), None, rounding)], own)[0]

        def alone(name: str) -> Group:
            (layout, table), own = flat[name], options.of_array(name)
            data = replace(data_of(table, own), limits=_limits(name, arrays[name], table))
            by_sets = partial(solve, names=[name]) if solve else None
            parts = fit_field(Field(data, layout, own, least_degree, name, arrays[name], solve=by_sets))
            return Group(parts, {name: Coding(layout, parts.meaning)})

        def together(names: list[str]) -> Group:
            codings, tables = encoded({name: arrays[name] for name in names}, observed.locations, options)
            data, own = data_of(np.hstack(list(tables.values())), options), options.of_array(names[0])
            labels = [name for name in names for _ in range(codings[name].width)]
            if solve:
                return Group(solve(data, own, labels), codings)
            return Group(fit_data(data, Layout((len(labels),), False), own, least_degree, labels), codings)

        alike: dict[object, list[str]] = {}
        for name, (_, table) in flat.items():
            if (present := np.isfinite(table)).any() or not len(table):
                patterns = sorted({np.packbits(column).tobytes() for column in present.T})
                apart = options.of_array(name).depends_on_values or arrays[name].censored is not None
                alike.setdefault(name if apart or patterns[1:] else patterns[0], []).append(name)
        if not alike:
            raise ValueError(f"there is no finite value to fit in {', '.join(map(repr, flat))}.")
        for name in flat.keys() - {name for names in alike.values() for name in names}:
            warn(f"{name!r} has no finite value, and comes back as NaN.")
        groups = [alone(key) if isinstance(key, str) else together(names) for key, names in alike.items()]
        return cls(tuple(groups), {name: layout for name, (layout, _) in flat.items()})

    @property
    def share_power(self) -> bool:
        """Whether one power function holds for all fields."""
        return len(self.groups) == 1

    def group(self, name: str) -> Group | None:
        return next((group for group in self.groups if name in group.codings), None)

    def mapped(self, change: Callable[[Fit], Fit]) -> "Fields":
        return replace(self, groups=tuple(replace(g, parts=g.parts.mapped(change)) for g in self.groups))

    def planned_for(self, targets: int) -> "Fields":
        return replace(
            self, groups=tuple(replace(g, parts=g.parts.planned_for(targets)) for g in self.groups)
        )

    def __call__(
        self, targets: Floats, error: bool = False, drift: Any = None, each_power: bool = False
    ) -> dict[str, Estimate]:
        """With `each_power`, components whose gaps differ get their own power functions too."""
        estimates: dict[str, Estimate] = {}
        for group in self.groups:
            estimates |= group(targets, error, drift, each_power)
        for name in self.layouts.keys() - estimates.keys():
            blank = np.full((len(targets), *self.layouts[name].shape), np.nan)
            errors = (np.full(len(blank), np.nan), blank.copy()) if error else ()
            estimates[name] = Estimate(blank, *errors)
        return {name: estimates[name] for name in self.layouts}


def _limits(name: str, array: Array, table: Floats) -> Floats | None:
    """Detection limits as inequalities (n, c, 2)."""
    if array.censored is None or not (sides := np.reshape(array.censored, table.shape)).any():
        return None
    row, column = np.argwhere(sides)[0]
    warn(
        f"{np.count_nonzero(sides):,} of the {np.count_nonzero(np.isfinite(table)):,} values of {name!r} are "
        f"limits, such as {'<' if sides[row, column] < 0 else '>'}{table[row, column]:g}. "
        "They are fitted as inequalities."
    )
    return np.stack([np.where(sides < 0, -np.inf, table), np.where(sides > 0, np.inf, table)], axis=-1)
