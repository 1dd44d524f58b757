"""Named fields on one set of points, as the mesh filter and the grids need them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.domains import as_domain
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.fields.columns import Coding, Estimate, decoded, encoded
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fitting import fit_data, fit_sets
from pvrbf.model.meaning.kinds import Meaning
from pvrbf.model.observed.arrays import Layout, as_points, rounding_of
from pvrbf.model.observed.observations import Rows
from pvrbf.model.observed.sets.cells import Cells
from pvrbf.model.observed.sets.observations import given_on, spread_to_nodes
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.parts import Parts
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import warn

Arrays = Mapping[str, ArrayLike]
Meanings = Mapping[str, Meaning]


@dataclass(frozen=True, eq=False)
class Group:
    """Fields that share a model, whose columns hold them side by side."""

    parts: Parts
    codings: Mapping[str, Coding]


@dataclass(frozen=True, eq=False)
class Fields:
    """Fields share a solve, unless their gaps differ or the model depends on their values."""

    groups: tuple[Group, ...]
    #: Every field in the order given; one without any value is in no group.
    layouts: Mapping[str, Layout]

    @classmethod
    def fit(
        cls, points: ArrayLike, fields: Arrays, options: Options, least_degree: int, meanings: Meanings
    ) -> "Fields":
        """Fit arrays (n, ...) at points (n, d)."""
        observed, rounding = Functionals(as_points(points)), rounding_of(points)

        def model(table: Floats, labels: list[str]) -> Parts:
            rows = Rows(observed, table, Layout(table.shape[1:], False), None, rounding)
            return fit_data(*Data.of([rows], options), options, least_degree, labels)

        return cls._grouped(*encoded(fields, meanings, observed.locations), options, model)

    @classmethod
    def fit_on(
        cls,
        mesh: Any,
        places: Floats,
        fields: Arrays,
        options: Options,
        least_degree: int = 0,
        meanings: Meanings | None = None,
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

        def model(table: Floats, labels: list[str]) -> Parts:
            whole, own, sites = np.full((len(given), table.shape[1]), np.nan), cells, given
            whole[slice(None) if rows is None else rows] = table
            if association != "point":
                blocks = tuple(block[given[block.owners]] for block in cells.blocks)
                sites = replace(cells, blocks=blocks).used()
                own, whole = spread_to_nodes(cells, whole, " or ".join(map(repr, dict.fromkeys(labels))))
            values = given_on(own, whole, Layout(table.shape[1:], False), tolerance, sites)
            return fit_sets([], [values], options, least_degree, labels)

        return cls._grouped(*encoded(fields, meanings or {}, places), options, model)

    @classmethod
    def _grouped(
        cls,
        codings: Mapping[str, Coding],
        flat: Mapping[str, Floats],
        options: Options,
        model: Callable[[Floats, list[str]], Parts],
    ) -> "Fields":
        """model(table, a label for each column) fits the fields that can share a solve."""
        alike: dict[object, list[str]] = {}
        for name, table in flat.items():
            if (present := np.isfinite(table)).any() or not len(table):
                patterns = sorted({np.packbits(column).tobytes() for column in present.T})
                apart = options.depends_on_values or patterns[1:]
                alike.setdefault(name if apart else patterns[0], []).append(name)
        if not alike:
            raise ValueError(f"there is no finite value to fit in {', '.join(map(repr, flat))}.")
        for name in flat.keys() - {name for names in alike.values() for name in names}:
            warn(f"{name!r} has no finite value, and comes back as NaN.")
        groups = []
        for names in alike.values():
            table = np.hstack([flat[name] for name in names])
            labels = [name for name in names for _ in range(codings[name].width)]
            groups.append(Group(model(table, labels), {name: codings[name] for name in names}))
        return cls(tuple(groups), {name: coding.layout for name, coding in codings.items()})

    @property
    def share_power(self) -> bool:
        """Whether one power function holds for all fields."""
        return len(self.groups) == 1

    def group(self, name: str) -> Group | None:
        return next((group for group in self.groups if name in group.codings), None)

    def mapped(self, change: Callable[[Fit], Fit]) -> "Fields":
        return replace(self, groups=tuple(replace(g, parts=g.parts.mapped(change)) for g in self.groups))

    def planned_for(self, targets: int) -> "Fields":
        return self.mapped(lambda fit: fit.planned_for(targets))

    def powers(self, name: str, estimate: Estimate, targets: Floats, drift: Any = None) -> Floats:
        """The power function of each component (m, ...), which differs where their gaps do."""
        group, layout = self.group(name), self.layouts[name]
        if group is None or len(group.parts.each) == 1:
            shared = np.reshape(estimate.power, (-1,) + (1,) * len(layout.shape))  # type: ignore[arg-type]
            return np.where(np.isnan(estimate.values), np.nan, shared)
        table, meaning = group.parts.powers(targets, drift)[0], group.codings[name].meaning
        return layout.restore(np.repeat(table[:, :: meaning.fitted], meaning.given, axis=1)).real

    def __call__(self, targets: Floats, error: bool = False, drift: Any = None) -> dict[str, Estimate]:
        estimates: dict[str, Estimate] = {}
        for group in self.groups:
            values = group.parts.values(targets, drift)[0]
            table = group.parts.errors(targets, drift)[0] if error else None
            errors = () if table is None else (table[:, -1], table[:, :-1])
            estimates |= decoded(group.codings, targets, values, *errors)
        for name in self.layouts.keys() - estimates.keys():
            blank = np.full((len(values), *self.layouts[name].shape), np.nan)
            errors = (np.full(len(blank), np.nan), blank.copy()) if error else ()
            estimates[name] = Estimate(blank, *errors)
        return {name: estimates[name] for name in self.layouts}
