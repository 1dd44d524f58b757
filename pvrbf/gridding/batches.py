"""Fields that are fitted together, and the surface that the fit gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.gridding.dataset import POWER
from pvrbf.gridding.masks import Mask, Test
from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.pairs import Pair
from pvrbf.gridding.sets import Sets
from pvrbf.gridding.setting import Placement
from pvrbf.io.records import CENSORED
from pvrbf.io.reference import GLOBE
from pvrbf.model.equations.space import Space
from pvrbf.model.fields.named import Fields
from pvrbf.model.fields.outlook import Outlook
from pvrbf.model.fields.reach import Reach
from pvrbf.model.meaning.recognition import Array
from pvrbf.model.observed.barriers import with_lift
from pvrbf.model.options import Options
from pvrbf.model.outcomes.request import NO_OUTCOMES, Outcomes
from pvrbf.runtime.arrays import Bools, Floats, finite_rows
from pvrbf.runtime.errors import expecting
from pvrbf.runtime.threads import running

Arrays = Mapping[str, NDArray[Any]]
#: How many slices of a stack its model is chosen from.
_PILOT_SLICES = 8


@dataclass(frozen=True, eq=False)
class Batch:
    """All but the values: `fit` takes those of the whole stack, or of one slab of it."""

    #: As the source has them.
    points: Floats
    #: One name, or an east and a north component, under the name by which the model knows it.
    members: Mapping[str, tuple[str] | Pair]
    placement: Placement
    mask: Mask
    options: Options
    error: bool
    #: The number of nodes of the whole grid, so that all its windows get the same form of errors.
    nodes: int
    sets: Sets | None = None
    #: The members whose power function is wanted for each slice.
    sliced: frozenset[str] = frozenset()
    #: What the source says of each array.
    attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    outcomes: Outcomes = NO_OUTCOMES

    def tables(self, values: Arrays) -> dict[str, Array]:
        """Each member's values (n, ...). A pair's components lie along a last axis, and share their gaps."""
        tables, placement = {}, self.placement
        on_globe = placement.source.geographic or placement.grid.geographic
        for key, names in self.members.items():
            if not names[1:]:
                tables[key] = Array(values[key], self.attrs.get(key, {}), values.get(key + CENSORED))
                continue
            if any(name + CENSORED in values for name in names):
                raise ValueError("detection limits go with neither circular= nor vectors=.")
            pair = np.stack([values[name] for name in names], axis=-1)
            pair = np.where(np.isfinite(pair).all(axis=-1, keepdims=True), pair, np.nan)
            tables[key] = Array(pair, lonlat=partial(placement.model.to, GLOBE) if on_globe else None)
        return tables

    def present(self, values: Arrays) -> dict[str, Bools]:
        """Where each member has a value (n, slices)."""
        return {
            key: np.all([np.isfinite(values[name]) for name in names], axis=0).reshape(len(self.points), -1)
            for key, names in self.members.items()
        }

    def fit(self, values: Arrays) -> "Fitted":
        placement, tables = self.placement, self.tables(values)
        places = placement.located(self.points, placement.model)
        if self.sets is None:
            fields = Fields.fit(places, tables, self.options)
        else:
            fields = self.sets.fit(places, tables, placement, self.options)
        fields = fields.planned_for(self.nodes) if self.error or self.outcomes else fields
        light = replace(self, points=self.points[:0], sets=None)
        outlook = Outlook.of(fields, self.outcomes) if self.outcomes else None
        return Fitted(light, fields, self._covers(values, fields), outlook)

    def fit_slab(self, values: Arrays, known: tuple[str, ...]) -> Any:
        """A surface for any part of a stack, also for one without values. `known` warnings are withheld."""
        with expecting(*known), running(self.options.workers or 1):
            return self.fit(values) if any(held.any() for held in self.present(values).values()) else _nothing

    def _covers(self, values: Arrays, fields: Fields) -> list["Cover"]:
        """One for each model and pattern of gaps, since a point without a value keeps no node alive."""
        places = self.placement.located(self.points, self.placement.grid)
        usable = finite_rows(places)
        covers: dict[object, Cover] = {}
        for key, present in self.present(values).items():
            for column, rows in enumerate(present.T & usable):
                if (group := fields.group(key)) and rows.any():
                    if (kind := (np.packbits(rows).tobytes(), group)) not in covers:
                        covers[kind] = Cover(self._tests(group.parts.first.space, places, rows), {})
                    covers[kind].slices.setdefault(key, []).append(column)
        return list(covers.values()) if any(cover.tests for cover in covers.values()) else []

    def _tests(self, space: Space, places: Floats, rows: Bools) -> list[Test]:
        data = places[rows] if self.sets is None else self.sets.places(rows, self.placement, self.mask)
        move = partial(self.placement.grid.to, self.placement.model)
        reach = Reach.of_support(space, move(data))
        return [*self.mask.around(data), *([] if reach is None else [partial(_is_reached, reach, move)])]

    def piloted(self, values: Arrays) -> tuple["Batch", Fields]:
        """The batch with one model for all slices, chosen from a few of them; and the fit of those."""
        sample = self._sample(values, None)
        if _evidence(sample).max() < 2:
            counts = _evidence(values)
            sample = self._sample(values, np.flatnonzero(counts >= min(2, counts.max())))
        present = np.vstack(list(self.present(sample).values()))
        lifted = with_lift(self.options, self.placement.located(self.points, self.placement.model), present)
        if lifted is not self.options:  # all slices share one lift, which warns only as it is made
            return replace(self, options=lifted).piloted(values)
        alike = (present == present[:, [_evidence(sample).argmax()]]).all(axis=0)
        key, sample = next(iter(self.members)), {name: stack[:, alike] for name, stack in sample.items()}
        # One realisation shows whether they can be had.
        outcomes = replace(self.outcomes, realizations=min(1, self.outcomes.realizations))
        with expecting(""):  # the fits that count give them all
            fields = replace(self, outcomes=outcomes).fit(sample).fields
        if not self.options.depends_on_values:
            return self, fields
        own, model = self.options.of_array(key), fields.groups[0].parts
        report = model.report
        if own.transform == "auto" and (shown := model.meaning.options) and "circular" not in shown:
            # A floor or a transform must suit every slice, so here a lazy stack is read once more.
            if any(bool((values[name] < 0).any()) for name in self.members[key]):
                return replace(self, options=replace(own, transform=None)).piloted(values)
            rests = own.bounds is None and np.all(model.meaning.ends[0] == 0)
            bounds = shown.get("bounds") if rests else own.bounds
            own = replace(own, transform=shown.get("transform"), bounds=bounds)
        elif own.transform == "auto":
            own = replace(own, transform=None)
        if not own.chooses:
            return replace(self, options=own), fields
        chosen = {"kernel": report.kernel, "degree": report.degree, "anisotropy": report.anisotropy}
        chosen |= {"barriers": report.options.get("barriers"), "within": None}
        free = self.options.smoothing is None or self.options.is_auto("smoothing")
        if self.options.noise is None and free:
            chosen["smoothing"] = float(np.max(report.smoothing))  # limits have none
        return replace(self, options=replace(own, scale=None, **chosen)), fields

    def _sample(self, values: Arrays, among: Any) -> dict[str, NDArray[Any]]:
        """Evenly spread slices (n, k), which alone are read of a Dask array."""
        shape = next(iter(values.values())).shape[1:]
        among = np.arange(np.prod(shape)) if among is None or not len(among) else among
        picks = among[np.unique(np.linspace(0, len(among) - 1, _PILOT_SLICES).round().astype(int))]
        where: list[Any] = [(slice(None), *map(int, np.unravel_index(pick, shape))) for pick in picks]
        return {
            name: np.asarray(np.stack([stack[at] for at in where], axis=1)) for name, stack in values.items()
        }

    def needs_pilot(self, values: Arrays) -> bool:
        """Whether a plain fit would choose from very many slices, or again for each pattern of gaps."""
        return self.options.depends_on_values and any(
            held.shape[1] > _PILOT_SLICES or gaps_differ(held) for held in self.present(values).values()
        )


def _evidence(values: Arrays) -> Any:
    """How many values each slice offers to choose a model by. Its lowest, such as no rain, counts once."""
    counts: Any = 0
    for stack in values.values():
        held = np.isfinite(stack)
        above = held & (stack.real > np.where(held, stack.real, np.inf).min(axis=0))
        counts = np.maximum(counts, above.sum(axis=0) + held.any(axis=0))
    return np.asarray(counts).ravel()


def gaps_differ(present: Bools) -> bool:
    return bool((present != present[:, :1]).any())


def _is_reached(reach: Reach, move: Callable[[Floats], Floats], points: Floats) -> Bools:
    return reach(move(points))


def _nothing(grid: Grid) -> Arrays:
    return {}


@dataclass(frozen=True, eq=False)
class Cover:
    """The tests that a node must pass to get a value in these slices of these members."""

    tests: Sequence[Test]
    slices: dict[str, list[int]]

    def __call__(self, points: Floats) -> Bools:
        passed = np.ones(len(points), bool)
        for test in self.tests:
            passed[passed] = test(points[passed])
        return passed


@dataclass(frozen=True, eq=False)
class Fitted:
    """The `Surface` of a batch: values, `<name>_std`, `<name>_power`, and the first member's `rbf_power`."""

    batch: Batch
    fields: Fields
    covers: Sequence[Cover]
    outlook: Outlook | None

    def __call__(self, grid: Grid) -> Arrays:
        batch, points = self.batch, grid.points()
        wanted = batch.mask.outlined(grid, points)
        covered = [cover(points[wanted]) for cover in self.covers]
        if covered:
            wanted[wanted] = reached = np.any(covered, axis=0)
            covered = [passed[reached] for passed in covered]
        if not wanted.any():
            return {}
        rows = slice(None) if wanted.all() else wanted
        drift = [grid.flat(column)[rows] for column in grid.columns.values()]
        arrays = {}
        for key, parts in self._estimates(points[rows], drift).items():
            for name, values in parts.items():
                if len(covered) > 1:
                    values = self._blanked(key, values, covered)
                arrays[name] = values if wanted.all() else _spread(values, wanted)
        for name, ending, values in self._outcomes(points[rows], drift):
            np.copyto(values, np.nan, where=np.isnan(arrays[name][rows])[:, None])
            arrays[f"{name}_{ending}"] = values if wanted.all() else _spread(values, wanted)
        if batch.error:
            power = arrays[f"{next(iter(batch.members.values()))[0]}_power"]
            arrays[POWER] = power.reshape(len(power), -1)[:, 0]
        return arrays

    def _estimates(self, points: Floats, drift: list[Floats]) -> dict[str, dict[str, NDArray[Any]]]:
        """Each member's arrays at the points."""
        batch, placement = self.batch, self.batch.placement
        targets = placement.grid.to(placement.model, points)
        members = {}
        for key, estimate in self.fields(targets, batch.error, drift, bool(batch.sliced)).items():
            names, values, std = batch.members[key], estimate.values, estimate.std
            if not names[1:]:
                values, std = values[..., None], None if std is None else std[..., None]
            members[key] = {name: values[..., i] for i, name in enumerate(names)}
            if std is not None:
                power: Any = estimate.power
                if key in batch.sliced:
                    power = estimate.each_power()[..., 0] if names[1:] else estimate.each_power()
                members[key] |= {f"{name}_std": std[..., i] for i, name in enumerate(names)}
                members[key] |= {f"{name}_power": power for name in names}
        return members

    def _outcomes(self, points: Floats, drift: list[Floats]) -> Iterator[tuple[str, str, NDArray[Any]]]:
        """For each array and each ending of its name, the outcomes (m, k, ...) at the points."""
        placement = self.batch.placement
        found = self.outlook(placement.grid.to(placement.model, points), drift) if self.outlook else {}
        for key, outcomes in found.items():
            names = self.batch.members[key]
            for (i, name), (ending, values) in product(enumerate(names), outcomes.items()):
                yield name, ending, values[..., i] if names[1:] else values

    def _blanked(self, key: str, values: NDArray[Any], covered: Sequence[Bools]) -> NDArray[Any]:
        """NaN in each slice where its own data do not reach."""
        table = np.array(values).reshape(len(values), -1)
        for cover, passed in zip(self.covers, covered, strict=True):
            # A power function that all slices share has only the first one's column.
            columns = [column for column in cover.slices.get(key, ()) if column < table.shape[1]]
            table[np.flatnonzero(~passed)[:, None], columns] = np.nan
        return table.reshape(values.shape)


def _spread(values: NDArray[Any], wanted: Bools) -> NDArray[Any]:
    full = np.full((len(wanted), *values.shape[1:]), np.nan, values.dtype)
    full[wanted] = values
    return full
