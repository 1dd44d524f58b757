"""The model that users hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.domains import Sphere
from pvrbf.geometry.functionals import Functionals
from pvrbf.kernels import Kernel
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.report import Report
from pvrbf.model.observed.arrays import Layout, as_columns, as_numbers, as_rows
from pvrbf.model.observed.observations import Gradients, Observation, Values
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import running, spans

Where = ArrayLike | Observation
# Targets are taken in chunks of about this many, which bounds the memory beside the result.
_CHUNK = 1_000_000


@dataclass(frozen=True, eq=False)
class Part:
    """The fit of some columns, from the observations in `rows`."""

    rows: Ints
    columns: Ints
    fit: Fit


@dataclass(frozen=True, eq=False, repr=False)
class Interpolant:
    """A fitted function with its error estimates. It never changes; `fit` and `recover` make one.

    Wherever a method takes points (m, d), it also takes one point (d,), a mesh of points (..., d), or an
    observation without values, such as ``Gradients(points)`` or ``Averages(cells)``. Points that are not
    finite get NaN. `drift` gives the values there of drift functions that were fitted as arrays.

    Examples
    --------
    >>> import pvrbf
    >>> model = pvrbf.fit([0, 1, 3], [0, 2, 0], kernel="linear")
    >>> model([0.5, 2]).round(6), model.power([1, 2]).round(6)
    (array([1., 1.]), array([0., 1.]))
    """

    _parts: tuple[Part, ...]
    _layout: Layout
    #: The number of observations given, usable or not.
    _count: int
    _options: Options

    def __call__(self, points: Where, *, drift: Any = None) -> Any:
        """The values (m, ...) at the points."""
        table, shaped = self._evaluate(points, drift, lambda fit, query: fit.predict(query))
        return shaped(self._layout.restore(table))

    def gradient(self, points: ArrayLike) -> Any:
        """The gradient (m, ..., d), in the coordinates given: per degree for longitude and latitude."""
        array, shape = self._as_points(points)
        gradient = self(Gradients(array))
        return gradient.reshape(shape + gradient.shape[1:])

    def power(self, points: Where, *, drift: Any = None) -> Floats:
        """The power function P (m,): for exact data, ``|f - model| ≤ P ‖f‖`` in the kernel's native norm.

        Where columns have different gaps, it is the first one's.
        """
        return self._tabulate(points, drift, (), lambda fit, query: fit.power(query)[:, None])

    def power_kernel(self) -> Kernel:
        """The kernel of what the data leave open: it vanishes at exact data, and its diagonal is P².

        It is kriging's covariance of the errors. Fit with it, with ``degree=-1``, to correct this model
        without touching its data. Where columns have different gaps, it is the first one's.
        """
        from pvrbf.model.fits.power_kernels import PowerKernel, recovery_of

        return PowerKernel(recovery_of(self._parts[0].fit, "a power kernel").scheme)

    def std(self, points: Where, *, drift: Any = None) -> Floats:
        """The standard error (m, ...): what a new observation would scatter by, in the values' units."""
        return self.errors(points, drift=drift)[1]

    def errors(self, points: Where, *, drift: Any = None) -> tuple[Floats, Floats]:
        """`power` and `std` together, at the cost of one."""

        def both(fit: Fit, query: Query) -> Floats:
            power = fit.power(query)
            return np.column_stack([fit.std(query, power), power])

        table, shaped = self._evaluate(points, drift, both, extra=1)
        return shaped(table[:, -1]), shaped(self._layout.restore_size(table[:, :-1]))

    @property
    def native_norm(self) -> Any:
        """‖model‖ in the native space, for each component; the drift has norm zero."""
        norms = np.full(self._layout.width, np.nan)
        for part in self._parts:
            norms[part.columns] = part.fit.native_norm()
        return self._layout.restore_size(norms)[()]

    def loo_residuals(self) -> Any:
        """Observed minus predicted without that observation (n, ...), in closed form.

        NaN where an observation was left out, or where the others do not determine the drift.
        """
        table = np.full((self._count, self._layout.width), np.nan)
        with running(self._options.workers, self._options.progress_bar):
            for part in self._parts:
                table[np.ix_(part.rows, part.columns)] = part.fit.loo_residuals()[: len(part.rows)]
        return self._layout.restore(table)

    @property
    def report(self) -> Report:
        """The solver, its iterations and residual, and what was chosen, merged and dropped."""
        first, reports = self._parts[0], [part.fit.report for part in self._parts]
        options = dict(reports[0].options)
        if np.shape(options.get("smoothing", 0.0)) == first.rows.shape:
            options["smoothing"] = np.zeros(self._count)
            options["smoothing"][first.rows] = reports[0].options["smoothing"]
        residual = max(report.residual for report in reports)
        return replace(reports[0], residual=residual, dropped=self._count - len(first.rows), options=options)

    def add(
        self,
        points: Where,
        values: ArrayLike | None = None,
        *,
        smoothing: Any = None,
        noise: Any = None,
        drift: Any = None,
    ) -> "Interpolant":
        """A new model with more values, or with another observation, and the same kernel.

        A dense factorisation is extended in O(n²) for each point; an iterative solve starts from this one.
        `smoothing` and `noise` are needed only where the model has them for each point.
        """
        old = self._parts[0].fit.data
        if not isinstance(points, Observation):
            array, shape = self._as_points(points)
            numbers, drift = as_rows(values, shape, "values"), _drift_rows(drift, shape)
            points = Values(array, numbers + 0j if self._layout.is_complex else numbers)
        name, own, given = (
            ("smoothing", old.smoothing, smoothing) if old.noise is None else ("noise", old.noise, noise)
        )
        if (noise if old.noise is None else smoothing) is not None or (
            old.noise is None and points.noise is not None
        ):
            raise ValueError(
                f"this model's smoothing was set by {name}=; give the new points theirs in the same way."
            )
        if given is None and points.noise is None and np.ptp(own):
            raise ValueError(f"this model has {name} for each point; give {name}= for the new ones too.")
        options = Options.parse({name: own[0] if given is None else given, "drift": drift})
        frame = self._parts[0].fit.space.frame
        rows = points.within(frame.columns, frame.domain).rows()
        more, layout = Data.of([replace(rows, layout=rows.layout or self._layout)], options)
        if layout != self._layout:
            raise ValueError(f"the model has {self._layout} at each point, but the new ones have {layout}.")
        if more.observed.locations.shape[1] != frame.columns:
            raise ValueError(f"give the new points as the model's were, with {frame.columns} coordinates.")
        if (more.tabulated is None) != (old.tabulated is None):
            raise ValueError(
                "give drift= for the new points if, and only if, the model was fitted with drift arrays."
            )
        patterns = list(more.gap_patterns(allow_empty=True))
        parts = []
        with running(self._options.workers, self._options.progress_bar):
            for part in self._parts:
                for new, columns in patterns:
                    if len(shared := np.flatnonzero(np.isin(part.columns, columns))):
                        fit = part.fit if len(shared) == len(part.columns) else part.fit.select(shared)
                        fit = fit.added(more.part(new, part.columns[shared])) if len(new) else fit
                        parts.append(Part(np.r_[part.rows, self._count + new], part.columns[shared], fit))
        parts.sort(key=lambda part: part.columns[0])
        return replace(self, _parts=tuple(parts), _count=self._count + len(more))

    def with_error_form(self, error_form: str) -> "Interpolant":
        """The same model with "exact" or "local" error fields."""
        if error_form not in ("exact", "local"):
            raise ValueError(f"error_form must be 'exact' or 'local', not {error_form!r}.")
        return self._mapped(lambda fit: fit.with_error_form(error_form))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to a file that `pvrbf.load` reads, in this release and every later one."""
        from pvrbf.model.storage import save

        save(self, path)

    def __repr__(self) -> str:
        return f"{self._title()}\n" + "\n".join(f"  {line}" for line in repr(self.report).splitlines())

    def _repr_html_(self) -> str:
        return f"<b>{self._title()}</b>{self.report._repr_html_()}"

    def _title(self) -> str:
        return f"pvrbf.Interpolant of {self._layout}"

    def _mapped(self, change: Callable[[Fit], Fit]) -> "Interpolant":
        return replace(self, _parts=tuple(replace(part, fit=change(part.fit)) for part in self._parts))

    def _as_points(self, given: Any) -> tuple[Floats, tuple[int, ...]]:
        """Points (m, d), and the shape that they came in."""
        points, frame = as_numbers(given, "points"), self._parts[0].fit.space.frame
        allowed: Sequence[int] = (2, 3) if isinstance(frame.domain, Sphere) else (frame.columns,)
        if (frame.columns == 1 and (points.ndim < 2 or points.shape[-1] != 1)) or points.shape == (0,):
            points = points.reshape(*points.shape, frame.columns)
        if not points.ndim or points.shape[-1] not in allowed:
            raise ValueError(f"the model takes points of shape (m, {frame.columns}), not {points.shape}.")
        return points.reshape(-1, points.shape[-1]), points.shape[:-1]

    def _tabulate(
        self, where: Where, drift: Any, shape: tuple[int, ...], compute: Callable[[Fit, Query], Floats]
    ) -> Floats:
        """Real numbers (m, *shape) that the first part computes as columns."""
        layout = Layout(shape, False)
        first = replace(self._parts[0], columns=np.arange(layout.width))
        table, shaped = replace(self, _parts=(first,), _layout=layout)._evaluate(where, drift, compute)
        return shaped(layout.restore(table))

    def _evaluate(
        self, where: Where, drift: Any, compute: Callable[[Fit, Query], Floats], extra: int = 0
    ) -> tuple[Floats, Callable[[Any], Any]]:
        """A table (m, width + extra), and what shapes its rows. Extra columns are the first part's."""
        if isinstance(where, Observation):
            frame = self._parts[0].fit.space.frame
            asked, shaped = where.within(frame.columns, frame.domain).functionals(), where.shaped
            self._as_points(asked.locations[:1])
        else:
            points, shape = self._as_points(where)
            asked, shaped = Functionals(points), lambda rows: rows.reshape(shape + rows.shape[1:])
            drift = _drift_rows(drift, shape)
        tabulated = as_columns(Options(drift=drift).drift, len(asked), "drift")
        width = self._layout.width
        check_memory(
            8.0 * len(asked) * width, f"a result at {len(asked):,} points", "Evaluate them in pieces."
        )
        table = np.full((len(asked), width + extra), np.nan)
        chunks = spans(len(asked), max(_CHUNK, self._count) * min(1, 16 / width))
        label = "Evaluating" if len(chunks) * len(self._parts) > 2 else None
        with (
            running(self._options.workers, self._options.progress_bar),
            progress(label, len(chunks) * len(self._parts)) as advance,
        ):
            for chunk in chunks:
                piece = asked[chunk] if len(chunks) > 1 else asked
                usable = piece.finite() & (
                    True if tabulated is None else np.isfinite(tabulated[chunk]).all(axis=1)
                )
                rows = slice(None) if usable.all() else np.flatnonzero(usable)
                query = Query(
                    piece if usable.all() else piece[rows],
                    None if tabulated is None else tabulated[chunk][rows],
                )
                self._parts[0].fit.space.frame.domain.check_targets(query.asked.points)
                for part in reversed(self._parts if len(query) else ()):
                    columns = np.r_[part.columns, width : width + extra]
                    table[chunk][rows if usable.all() else rows[:, None], columns] = compute(part.fit, query)  # type: ignore[index]
                    advance(1)
        return table, shaped


def _drift_rows(drift: Any, shape: tuple[int, ...]) -> list[Any]:
    """Drift arrays may be shaped like their points: a number for one point, a table for a mesh of them."""
    return [as_rows(entry, shape, "drift") for entry in Options(drift=drift).drift]
