"""The model that users hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.domains import Sphere
from pvrbf.kernels import Kernel
from pvrbf.model import storage
from pvrbf.model.fits.power_kernels import PowerKernel, recovery_of
from pvrbf.model.fits.report import Report
from pvrbf.model.interpreted import encoded_data
from pvrbf.model.observed.arrays import Layout, as_points, as_rows
from pvrbf.model.observed.observations import Gradients, Observation, Values
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.outcomes.distribution import Distribution, check_ordered
from pvrbf.model.outcomes.forecast import Forecast, Forecaster
from pvrbf.model.outcomes.request import as_count, as_levels, as_seed, as_switch, as_thresholds
from pvrbf.model.parts import Parts, Where, drift_rows
from pvrbf.runtime.arrays import Floats, diagonal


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

    _parts: Parts

    def __call__(self, points: Where, *, drift: Any = None) -> Any:
        """The values (m, ...) at the points."""
        parts, meaning = self._parts, self._parts.meaning
        if isinstance(points, Gradients) and not meaning.is_linear:
            return self.gradient(as_points(points.points))
        places = self._places(points)
        mean, shaped = parts.values(points, drift)
        std = parts.errors(points, drift)[0][:, :-1] if meaning.needs_std else None
        if places is not None:
            mean = meaning.values(mean, std, places)
            meaning.inspect(mean, places)
        return shaped(self._layout.restore(mean))

    def gradient(self, points: ArrayLike) -> Any:
        """The gradient (m, ..., d), in the coordinates given: per degree for longitude and latitude."""
        array, shape = self._parts.as_points(points)
        gradient = self(Gradients(array)) if self._parts.meaning.is_linear else self._chained(array)
        return gradient.reshape(shape + gradient.shape[1:])

    def power(self, points: Where, *, drift: Any = None) -> Floats:
        """The power function P (m,): for exact data, ``|f - model| ≤ P ‖f‖`` in the kernel's native norm.

        Where columns have different gaps, it is the first one's. With `transform` or `circular` it holds for
        the columns that are fitted, as does `native_norm`.
        """
        return self._parts.tabulate(points, drift, (), lambda fit, query: fit.power(query)[:, None])

    def power_kernel(self) -> Kernel:
        """The kernel of what the data leave open: it vanishes at exact data, and its diagonal is P².

        It is kriging's covariance of the errors. Fit with it, with ``degree=-1``, to correct this model
        without touching its data. Where columns have different gaps, it is the first one's.
        """
        return PowerKernel(recovery_of(parts_of(self, "a power kernel").first, "a power kernel").scheme)

    def std(self, points: Where, *, noise: bool = True, drift: Any = None) -> Floats:
        """The standard error (m, ...): what a new observation would scatter by, in the values' units.

        With ``noise=False`` it is the error of the surface itself, and the spread of `simulate`.
        """
        if as_switch(noise):
            return self.errors(points, drift=drift)[1]
        forecast, field = self._forecast(points, drift)
        return forecast.shaped(self._layout.restore_size(field.std(noise=False)))

    def quantile(self, points: Where, q: ArrayLike, *, noise: bool = True, drift: Any = None) -> Floats:
        """The value (m, ...) that a new observation stays at or below with probability q.

        Several levels give a leading axis. With ``noise=False`` it is the surface's own quantile. It follows
        `transform` and keeps `bounds`.

        >>> import pvrbf
        >>> model = pvrbf.fit([0, 1, 3, 4], [0, 2, 0, 1], kernel="linear", bounds=(0, None))
        >>> model.quantile([1, 2], [0.05, 0.5]).round(3)
        array([[2., 0.],
               [2., 1.]])
        """
        return self._ranked(Distribution.quantile, points, as_levels(q, "q"), noise, drift)

    def exceedance(
        self, points: Where, threshold: ArrayLike, *, noise: bool = True, drift: Any = None
    ) -> Floats:
        """The probability (m, ...) that a new observation is above the threshold.

        Several thresholds give a leading axis. With ``noise=False`` it is that of the surface itself.

        >>> import pvrbf
        >>> pvrbf.fit([0, 1, 3, 4], [0, 2, 0, 1], kernel="linear").exceedance([1, 2, 3], 1).round(3)
        array([1. , 0.5, 0. ])
        """
        return self._ranked(
            Distribution.exceedance, points, as_thresholds(threshold, "threshold"), noise, drift
        )

    def simulate(self, points: Where, n: int = 1, seed: Any = 0, *, drift: Any = None) -> Any:
        """n realisations (n, m, ...): surfaces that pass through exact data, and scatter as the model says.

        Their mean is the model's value, and their spread is ``std(noise=False)``. Each is a function: a seed
        gives the same value at a point, whatever else is asked for. Only kernels without a known spectrum,
        such as your own, are drawn at all the points together. ``seed=None`` takes a fresh seed.

        >>> import pvrbf
        >>> fields = pvrbf.fit([0, 1, 3], [0, 2, 0], kernel="linear").simulate([1, 2], 3, seed=1)
        >>> fields.shape, fields[:, 0].round(6)
        ((3, 2), array([2., 2., 2.]))
        """
        forecast, field = self._forecast(points, drift, as_count(n, "n"), as_seed(seed))
        tables = np.moveaxis(field.realised(forecast.errors), -1, 0)
        return np.array([forecast.shaped(self._layout.restore(table)) for table in tables])

    def errors(self, points: Where, *, drift: Any = None) -> tuple[Floats, Floats]:
        """`power` and `std` together, at the cost of one."""
        table, shaped = self._parts.errors(points, drift)
        std, meaning, places = table[:, :-1], self._parts.meaning, self._places(points)
        if places is not None and not meaning.is_linear:
            std = meaning.spread(self._parts.values(points, drift)[0], std, places)
        return shaped(table[:, -1]), shaped(self._layout.restore_size(std))

    @property
    def native_norm(self) -> Any:
        """‖model‖ in the native space, for each component; the drift has norm zero."""
        norms = np.full(self._parts.layout.width, np.nan)
        for part in self._parts.each:
            norms[part.columns] = part.fit.native_norm()
        norms = np.linalg.norm(norms.reshape(self._layout.width, -1), axis=1)
        return self._layout.restore_size(norms)[()]

    def loo_residuals(self) -> Any:
        """Observed minus predicted without that observation (n, ...), in closed form.

        NaN where an observation was left out, or where the others do not determine the drift.
        """
        return self._layout.restore(self._parts.held_out(self._parts.loo_residuals(), self._parts.meaning))

    @property
    def report(self) -> Report:
        """The solver, its iterations and residual, and what was chosen, merged and dropped."""
        return self._parts.report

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
        old = self._parts.first.data
        if not isinstance(points, Observation):
            array, shape = self._parts.as_points(points)
            numbers, drift = as_rows(values, shape, "values"), drift_rows(drift, shape)
            points = Values(array, numbers + 0j if self._layout.is_complex else numbers)
        name, other = ("smoothing", noise) if old.noise is None else ("noise", smoothing)
        own, given = getattr(old, name), smoothing if old.noise is None else noise
        if other is not None or (old.noise is None and points.noise is not None):
            raise ValueError(
                f"this model's smoothing was set by {name}=; give the new points theirs in the same way."
            )
        if given is None and points.noise is None and np.ptp(own):
            raise ValueError(f"this model has {name} for each point; give {name}= for the new ones too.")
        options = Options.parse({name: own[0] if given is None else given, "drift": drift})
        frame = self._parts.frame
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
        low, high = self._parts.meaning.ends
        if more.limits is not None or not (self._parts.meaning.is_linear or more.observed.is_value.all()):
            raise ValueError("this model cannot add such observations: call pvrbf.recover with them all.")
        if count := np.count_nonzero(((more.values < low) | (more.values > high)).any(axis=1)):
            raise ValueError(f"{count:,} new values lie outside the model's bounds: fit all points again.")
        return replace(self, _parts=self._parts.added(encoded_data(more, self._parts.meaning)))

    def with_error_form(self, error_form: str) -> "Interpolant":
        """The same model with "exact" or "local" error fields."""
        if error_form not in ("exact", "local"):
            raise ValueError(f"error_form must be 'exact' or 'local', not {error_form!r}.")
        return replace(self, _parts=self._parts.mapped(lambda fit: fit.with_error_form(error_form)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to a file that `pvrbf.load` reads, in this release and every later one."""
        storage.write(self._parts, path)

    def __repr__(self) -> str:
        return f"{self._title()}\n" + "\n".join(f"  {line}" for line in repr(self.report).splitlines())

    def _repr_html_(self) -> str:
        return f"<b>{self._title()}</b>{self.report._repr_html_()}"

    @property
    def _layout(self) -> Layout:
        """Of the values. The columns that one of them is fitted as lie along a last axis."""
        layout = self._parts.layout
        return layout if self._parts.meaning.fitted == 1 else Layout(layout.shape[:-1], False)

    def _places(self, where: Where) -> Floats | None:
        """The points at which values are asked for; None for other functionals, which need a linear model."""
        if isinstance(where, Values) or not isinstance(where, Observation):
            return as_points(where.points) if isinstance(where, Values) else self._parts.as_points(where)[0]
        parts_of(self, f"a prediction of {type(where).__name__}, or its error,")
        return None

    def _forecast(
        self, where: Where, drift: Any, count: int = 0, seed: int = 0
    ) -> tuple[Forecast, Distribution]:
        places = self._places(where)
        forecast = Forecaster.of(self._parts, count, seed)(where, drift)
        return forecast, forecast.of(self._parts.meaning, places)

    def _ranked(
        self, method: Callable[..., Floats], where: Where, given: Floats, noise: bool, drift: Any
    ) -> Floats:
        """A method of the distribution, for one number or for each of several."""
        check_ordered(self._parts.meaning, self._layout)
        forecast, field = self._forecast(where, drift)
        each = [forecast.shaped(self._layout.restore(method(field, x, as_switch(noise)))) for x in given.flat]
        return np.stack(each) if given.ndim else each[0]

    def _chained(self, points: Floats) -> Floats:
        """The gradient by the chain rule, as a central difference along the fitted columns' own gradient."""
        parts, meaning, (count, dimension) = self._parts, self._parts.meaning, points.shape
        mean, slopes = parts.values(points)[0], parts.values(Gradients(points))[0]
        step, columns = 1e-6 * (diagonal(parts.first.places) or 1), []
        for axis, unit in enumerate(np.eye(dimension)):
            change, std = step * slopes[axis::dimension], (None, None)
            if meaning.needs_std:
                both = np.vstack([points + step * unit, points - step * unit])
                if isinstance(parts.frame.domain, Sphere) and dimension == 2:
                    both[:, 1] = both[:, 1].clip(-90, 90)
                std = parts.errors(both)[0][:, :-1].reshape(2, count, -1)  # type: ignore[assignment]
            ends = (
                meaning.values(mean + change, std[0], points),
                meaning.values(mean - change, std[1], points),
            )
            columns.append(self._layout.restore(meaning.difference(*ends) / (2 * step)))
        return np.stack(columns, axis=-1)

    def _title(self) -> str:
        return f"pvrbf.Interpolant of {self._layout}"


def parts_of(model: Interpolant, linear_for: str | None = None) -> Parts:
    """What other packages may know of a model. `linear_for` names what cannot do with any other."""
    if linear_for and not model._parts.meaning.is_linear:
        raise ValueError(
            f"{linear_for} needs a model that is linear in its values, and this one has "
            f"{' and '.join(f'{name}=' for name in model._parts.meaning.options)}. Fit it without."
        )
    return model._parts
