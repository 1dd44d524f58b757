"""A linear model in columns, with one fit for each pattern of gaps: what other packages see of a model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.domains import Sphere
from pvrbf.geometry.frame import Frame
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.fits.report import Report
from pvrbf.model.fits.watch import Watch
from pvrbf.model.gaps.turns import are_small, most_targets, take_turns
from pvrbf.model.meaning.kinds import Meaning
from pvrbf.model.observed.arrays import Layout, as_columns, as_numbers, as_rows
from pvrbf.model.observed.barriers import Waters, off_faults
from pvrbf.model.observed.observations import Observation
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints, finite_rows
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import parallel, running, spans

Where = ArrayLike | Observation
# Targets are taken in chunks of about this many, which bounds the memory beside the result.
_CHUNK = 1_000_000


@dataclass(frozen=True, eq=False)
class Part:
    """The fit of some columns, from the observations in `rows`."""

    rows: Ints
    columns: Ints
    fit: Fit

    @cached_property
    def watch(self) -> Watch:
        return Watch(self.fit)

    @cached_property
    def waters(self) -> Waters | None:
        return Waters.of(self.fit.report.options.get("barriers"), self.fit.places)

    def computed(self, compute: Callable[[Fit, Query], Floats], query: Query, silent: bool) -> Floats:
        """With NaN where barriers keep the data away."""
        if self.waters is None or (held := self.waters.hold(query.asked, silent)).all():
            return compute(self.fit, query)
        rows = np.flatnonzero(held)
        found: Floats = np.zeros((0, len(self.columns) + 1))
        if len(rows):
            tabulated = None if query.tabulated is None else query.tabulated[rows]
            found = compute(self.fit, replace(query, asked=query.asked[rows], tabulated=tabulated))
        table = np.full((len(query), found.shape[1]), np.nan)
        table[rows] = found
        return table


@dataclass(frozen=True, eq=False)
class Parts:
    each: tuple[Part, ...]
    layout: Layout
    #: The number of observations given, usable or not.
    count: int
    options: Options
    #: How the columns come back as values. Only `held_out` and the report are in those terms.
    meaning: Meaning = field(default_factory=Meaning)

    @property
    def first(self) -> Fit:
        return self.each[0].fit

    @property
    def frame(self) -> Frame:
        return self.first.space.frame

    @property
    def report(self) -> Report:
        first, reports = self.each[0], [part.fit.report for part in self.each]
        options = reports[0].options | self.meaning.options
        if np.shape(options.get("smoothing", 0.0)) == first.rows.shape:
            options["smoothing"] = np.zeros(self.count)
            options["smoothing"][first.rows] = reports[0].options["smoothing"]
        options |= {"outliers": "drop"} if reports[0].details.get("outliers") else {}
        residual = max(report.residual for report in reports)
        return replace(reports[0], residual=residual, dropped=self.count - len(first.rows), options=options)

    def loo_residuals(self) -> Floats:
        table = np.full((self.count, self.layout.width), np.nan)
        with running(self.options.workers, self.options.progress_bar):
            for part in self.each:
                table[np.ix_(part.rows, part.columns)] = part.fit.loo_residuals()[: len(part.rows)]
        return table

    def added(self, more: Data) -> "Parts":
        patterns = list(off_faults(more.gap_patterns(allow_empty=True), more, self.options))
        parts = []
        with running(self.options.workers, self.options.progress_bar):
            for part in self.each:
                for new, columns in patterns:
                    if len(shared := np.flatnonzero(np.isin(part.columns, columns))):
                        fit = part.fit if len(shared) == len(part.columns) else part.fit.select(shared)
                        fit = fit.added(more.part(new, part.columns[shared])) if len(new) else fit
                        parts.append(Part(np.r_[part.rows, self.count + new], part.columns[shared], fit))
        parts.sort(key=lambda part: part.columns[0])
        return replace(self, each=tuple(parts), count=self.count + len(more))

    def planned_for(self, targets: int) -> "Parts":
        """With the form of errors that so many targets can afford, unless error_form= says otherwise."""
        return self if self.meaning.needs_std else self.mapped(lambda fit: fit.planned_for(targets))

    def noting(self, **details: Any) -> "Parts":
        """With more details in the report."""
        first, report = self.each[0], self.first.report
        fit = replace(first.fit, report=replace(report, details=report.details | details))  # type: ignore[type-var]
        return replace(self, each=(replace(first, fit=fit), *self.each[1:]))

    def held_out(self, residuals: Floats, meaning: Meaning, columns: slice = slice(None)) -> Floats:
        """`loo_residuals` of some columns in the values' own units. Of a transform, they are the median's."""
        residuals = residuals[:, columns]
        if meaning.is_linear:
            return residuals
        table, places = (
            np.full((self.count, self.layout.width), np.nan),
            np.zeros((self.count, self.frame.columns)),
        )
        for part in self.each:
            table[np.ix_(part.rows, part.columns)], places[part.rows] = part.fit.data.values, part.fit.places
        observed, zeros = table[:, columns], np.zeros(residuals.shape)
        return meaning.difference(
            *(meaning.values(each, zeros, places) for each in (observed, observed - residuals))
        )

    def values(self, where: Where, drift: Any = None) -> tuple[Floats, Callable[[Any], Any]]:
        watches = {part.fit: part.watch for part in self.each}
        return self.evaluate(where, drift, lambda fit, query: watches[fit](query))

    def powers(self, where: Where, drift: Any = None) -> tuple[Floats, Callable[[Any], Any]]:
        return self.evaluate(where, drift, lambda fit, query: fit.power(query)[:, None], silent=True)

    def errors(
        self, where: Where, drift: Any = None, each_power: bool = False
    ) -> tuple[Floats, Callable[[Any], Any]]:
        """Each column's standard error, and then the first part's power function, or each column's."""
        if are_small(len(self.each), self.count):
            # These are many short steps. Threads would spend more on trading the GIL than they gain.
            with running(1, self.options.progress_bar):
                fits = [part.fit for part in self.each if isinstance(part.fit, Recovery)]
                parallel(lambda fit: fit.amplitude, fits, "Amplitude")
        extra = self.layout.width if each_power else 1
        return self.evaluate(where, drift, _std_and_power, extra, silent=True)

    def mapped(self, change: Callable[[Fit], Fit]) -> "Parts":
        return replace(self, each=tuple(replace(part, fit=change(part.fit)) for part in self.each))

    def as_points(self, given: Any) -> tuple[Floats, tuple[int, ...]]:
        """Points (m, d), and the shape that they came in."""
        points, frame = as_numbers(given, "points"), self.frame
        allowed: Sequence[int] = (2, 3) if isinstance(frame.domain, Sphere) else (frame.columns,)
        if (frame.columns == 1 and (points.ndim < 2 or points.shape[-1] != 1)) or points.shape == (0,):
            points = points.reshape(*points.shape, frame.columns)
        if not points.ndim or points.shape[-1] not in allowed:
            raise ValueError(f"the model takes points of shape (m, {frame.columns}), not {points.shape}.")
        return points.reshape(-1, points.shape[-1]), points.shape[:-1]

    def tabulate(
        self, where: Where, drift: Any, shape: tuple[int, ...], compute: Callable[[Fit, Query], Floats]
    ) -> Floats:
        """Real numbers (m, *shape) that the first part computes as columns."""
        layout = Layout(shape, False)
        first = replace(self.each[0], columns=np.arange(layout.width))
        table, shaped = replace(self, each=(first,), layout=layout).evaluate(where, drift, compute)
        return shaped(layout.restore(table))

    def evaluate(
        self, where: Where, drift: Any, compute: Callable[[Fit, Query], Floats], extra: int = 0,
        silent: bool = False, whole: bool = False,
    ) -> tuple[Floats, Callable[[Any], Any]]:  # fmt: skip
        """A table (m, width + extra), and what shapes its rows.

        `compute` may give one more column than the part has. One `extra` column takes the first part's, and
        `width` of them take each part's. If `compute` is `silent`, it never warns, and so the parts may run
        on other threads. With `whole`, it gets all targets at once.
        """
        if isinstance(where, Observation):
            frame = self.frame
            asked, shaped = where.within(frame.columns, frame.domain).functionals(), where.shaped
            self.as_points(asked.locations[:1])
        else:
            points, shape = self.as_points(where)
            asked, shaped = Functionals(points), lambda rows: rows.reshape(shape + rows.shape[1:])
            drift = drift_rows(drift, shape)
        tabulated = as_columns(Options(drift=drift).drift, len(asked), "drift")
        width = self.layout.width
        check_memory(
            8.0 * len(asked) * width, f"a result at {len(asked):,} points", "Evaluate them in pieces."
        )
        # Parts write whole columns, which should then lie together in memory.
        table = np.full((len(asked), width + extra), np.nan, order="F" if self.each[1:] else "C")
        size = max(_CHUNK, self.count) * min(1, 16 / width)
        # A chunk has a cost of its own, so the others share a small remainder.
        size = math.ceil(len(asked) / max(1, math.ceil(len(asked) / size - 0.15)))
        chunks = spans(
            len(asked), len(asked) if whole else min(size, most_targets(len(self.each), self.count))
        )
        label = "Evaluating" if len(chunks) * len(self.each) > 2 else None

        def fill(query: Query, out: Floats, rows: Any, advance: Callable[[float], None], part: Part) -> None:
            result = part.computed(compute, query, silent)
            out[rows, part.columns] = result[:, : len(part.columns)]
            if extra == width:
                out[rows, width + part.columns] = result[:, -1:]
            elif extra and part is self.each[0]:
                out[rows, [width]] = result[:, -1:]
            advance(1)

        with (
            running(self.options.workers, self.options.progress_bar),
            progress(label, len(chunks) * len(self.each)) as advance,
        ):
            for chunk in chunks:
                piece = asked[chunk] if len(chunks) > 1 else asked
                usable = piece.finite() & (tabulated is None or finite_rows(tabulated[chunk]))
                rows = slice(None) if usable.all() else np.flatnonzero(usable)
                arrays = None if tabulated is None else tabulated[chunk][rows]
                query = Query(piece if usable.all() else piece[rows], arrays, alone=self.meaning.needs_std)
                self.frame.domain.check_targets(query.asked.points)
                cells = rows if usable.all() else np.flatnonzero(usable)[:, None]
                task = partial(fill, query, table[chunk], cells, advance)
                take_turns(task, self.each if len(query) else (), self.count, silent)
        return table, shaped


def drift_rows(drift: Any, shape: tuple[int, ...]) -> list[Any]:
    """Drift arrays may be shaped like their points: a number for one point, a table for a mesh of them."""
    return [as_rows(entry, shape, "drift") for entry in Options(drift=drift).drift]


def _std_and_power(fit: Fit, query: Query) -> Floats:
    power = fit.power(query)
    return np.column_stack([fit.std(query, power), power])
