"""Named fields on one set of points, as the mesh filter and the grids need them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.domains import as_domain
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.fitting import fit_data, fit_sets
from pvrbf.model.interpolant import Interpolant, Where
from pvrbf.model.observed.arrays import Layout, as_points, rounding_of
from pvrbf.model.observed.observations import Rows
from pvrbf.model.observed.sets.cells import Cells
from pvrbf.model.observed.sets.observations import given_on, spread_to_nodes
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import warn


@dataclass(frozen=True, eq=False)
class Estimate:
    """A field at m targets: values (m, ...) and, on request, the power function (m,) and std (m, ...)."""

    values: Any
    power: Floats | None = None
    std: Floats | None = None


@dataclass(frozen=True, eq=False)
class Group:
    """Fields that share a model, whose columns hold them side by side."""

    model: Interpolant
    layouts: Mapping[str, Layout]


@dataclass(frozen=True, eq=False)
class Fields:
    """Fields share a solve, unless their gaps differ or the model depends on their values."""

    groups: tuple[Group, ...]
    #: Every field in the order given; one without any value is in no group.
    layouts: Mapping[str, Layout]

    @classmethod
    def fit(
        cls, points: ArrayLike, fields: Mapping[str, ArrayLike], options: Options, least_degree: int = 0
    ) -> "Fields":
        """Fit arrays (n, ...) at points (n, d)."""
        observed, rounding = Functionals(as_points(points)), rounding_of(points)
        flat = {name: Layout.flatten(values, len(observed), repr(name)) for name, values in fields.items()}

        def model(table: Floats, labels: list[str]) -> Interpolant:
            rows = Rows(observed, table, Layout(table.shape[1:], False), None, rounding)
            return fit_data(*Data.of([rows], options), options, least_degree, labels)

        return cls._grouped(flat, options, model)

    @classmethod
    def fit_on(
        cls,
        mesh: Any,
        fields: Mapping[str, ArrayLike],
        options: Options,
        least_degree: int = 0,
        *,
        tolerance: bool | float = True,
        points: ArrayLike | None = None,
        association: str = "point",
        rows: Ints | None = None,
    ) -> "Fields":
        """Fit arrays on the whole of a mesh's cells, with the values that those interpolate.

        The arrays are for these `rows` of its points or cells; by default for all. `points` (all of the
        mesh's, d) stand in for its coordinates.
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
        flat = {name: Layout.flatten(values, int(given.sum()), repr(name)) for name, values in fields.items()}

        def model(table: Floats, labels: list[str]) -> Interpolant:
            whole, own, sites = np.full((len(given), table.shape[1]), np.nan), cells, given
            whole[slice(None) if rows is None else rows] = table
            if association != "point":
                sites = replace(
                    cells, blocks=tuple(block[given[block.owners]] for block in cells.blocks)
                ).used()
                own, whole = spread_to_nodes(cells, whole, " or ".join(map(repr, dict.fromkeys(labels))))
            values = given_on(own, whole, Layout(table.shape[1:], False), tolerance, sites)
            return fit_sets([], [values], options, least_degree, labels)

        return cls._grouped(flat, options, model)

    @classmethod
    def _grouped(
        cls,
        flat: Mapping[str, tuple[Layout, Floats]],
        options: Options,
        model: Callable[[Floats, list[str]], Interpolant],
    ) -> "Fields":
        """model(table, a label for each column) fits the fields that can share a solve."""
        alike: dict[object, list[str]] = {}
        for name, (_, table) in flat.items():
            if (present := np.isfinite(table)).any() or not len(table):
                patterns = sorted({np.packbits(column).tobytes() for column in present.T})
                alike.setdefault(
                    name if options.depends_on_values or patterns[1:] else patterns[0], []
                ).append(name)
        if not alike:
            raise ValueError(f"there is no finite value to fit in {', '.join(map(repr, flat))}.")
        for name in flat.keys() - {name for names in alike.values() for name in names}:
            warn(f"{name!r} has no finite value, and comes back as NaN.")
        groups = []
        for names in alike.values():
            table = np.hstack([flat[name][1] for name in names])
            labels = [name for name in names for _ in range(flat[name][0].width)]
            groups.append(Group(model(table, labels), {name: flat[name][0] for name in names}))
        return cls(tuple(groups), {name: layout for name, (layout, _) in flat.items()})

    @property
    def share_power(self) -> bool:
        """Whether one power function holds for all fields."""
        return len(self.groups) == 1

    def model(self, name: str) -> Interpolant | None:
        """The model whose columns hold this field, for its report."""
        return next((group.model for group in self.groups if name in group.layouts), None)

    def planned_for(self, targets: int) -> "Fields":
        """With the form of errors that so many targets can afford, unless error_form= says otherwise."""
        models = [group.model._mapped(lambda fit: fit.planned_for(targets)) for group in self.groups]
        return replace(
            self, groups=tuple(replace(g, model=m) for g, m in zip(self.groups, models, strict=True))
        )

    def powers(self, name: str, estimate: Estimate, targets: Where, drift: Any = None) -> Floats:
        """The power function of each component (m, ...), which differs where their gaps do."""
        model, layout = self.model(name), self.layouts[name]
        if model is None or len(model._parts) == 1:
            shared = np.reshape(estimate.power, (-1,) + (1,) * len(layout.shape))  # type: ignore[arg-type]
            return np.where(np.isnan(estimate.values), np.nan, shared)
        table, _ = model._evaluate(targets, drift, lambda fit, query: fit.power(query)[:, None])
        return layout.restore(table).real

    def __call__(self, targets: Where, error: bool = False, drift: Any = None) -> dict[str, Estimate]:
        estimates = {}
        for group in self.groups:
            values = group.model(targets, drift=drift)
            power, std = group.model.errors(targets, drift=drift) if error else (None, None)
            start = 0
            for name, layout in group.layouts.items():
                own, start = slice(start, start + layout.width), start + layout.width
                deviation = None if std is None else layout.restore_size(std[:, own])
                estimates[name] = Estimate(layout.restore(values[:, own]), power, deviation)
        for name in self.layouts.keys() - estimates.keys():
            blank = np.full((len(values), *self.layouts[name].shape), np.nan)
            estimates[name] = (
                Estimate(blank, np.full(len(blank), np.nan), blank.copy()) if error else Estimate(blank)
            )
        return {name: estimates[name] for name in self.layouts}
