"""The model that users hold."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.kernels import Kernel
from pvrbf.model import storage
from pvrbf.model.fits.power_kernels import PowerKernel, recovery_of
from pvrbf.model.fits.report import Report
from pvrbf.model.observed.arrays import as_rows
from pvrbf.model.observed.observations import Gradients, Observation, Values
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.parts import Parts, Where, drift_rows
from pvrbf.runtime.arrays import Floats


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
        table, shaped = self._parts.values(points, drift)
        return shaped(self._parts.layout.restore(table))

    def gradient(self, points: ArrayLike) -> Any:
        """The gradient (m, ..., d), in the coordinates given: per degree for longitude and latitude."""
        array, shape = self._parts.as_points(points)
        gradient = self(Gradients(array))
        return gradient.reshape(shape + gradient.shape[1:])

    def power(self, points: Where, *, drift: Any = None) -> Floats:
        """The power function P (m,): for exact data, ``|f - model| ≤ P ‖f‖`` in the kernel's native norm.

        Where columns have different gaps, it is the first one's.
        """
        return self._parts.tabulate(points, drift, (), lambda fit, query: fit.power(query)[:, None])

    def power_kernel(self) -> Kernel:
        """The kernel of what the data leave open: it vanishes at exact data, and its diagonal is P².

        It is kriging's covariance of the errors. Fit with it, with ``degree=-1``, to correct this model
        without touching its data. Where columns have different gaps, it is the first one's.
        """
        return PowerKernel(recovery_of(self._parts.first, "a power kernel").scheme)

    def std(self, points: Where, *, drift: Any = None) -> Floats:
        """The standard error (m, ...): what a new observation would scatter by, in the values' units."""
        return self.errors(points, drift=drift)[1]

    def errors(self, points: Where, *, drift: Any = None) -> tuple[Floats, Floats]:
        """`power` and `std` together, at the cost of one."""
        table, shaped = self._parts.errors(points, drift)
        return shaped(table[:, -1]), shaped(self._parts.layout.restore_size(table[:, :-1]))

    @property
    def native_norm(self) -> Any:
        """‖model‖ in the native space, for each component; the drift has norm zero."""
        norms = np.full(self._parts.layout.width, np.nan)
        for part in self._parts.each:
            norms[part.columns] = part.fit.native_norm()
        return self._parts.layout.restore_size(norms)[()]

    def loo_residuals(self) -> Any:
        """Observed minus predicted without that observation (n, ...), in closed form.

        NaN where an observation was left out, or where the others do not determine the drift.
        """
        return self._parts.layout.restore(self._parts.loo_residuals())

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
            points = Values(array, numbers + 0j if self._parts.layout.is_complex else numbers)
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
        more, layout = Data.of([replace(rows, layout=rows.layout or self._parts.layout)], options)
        if layout != self._parts.layout:
            raise ValueError(
                f"the model has {self._parts.layout} at each point, but the new ones have {layout}."
            )
        if more.observed.locations.shape[1] != frame.columns:
            raise ValueError(f"give the new points as the model's were, with {frame.columns} coordinates.")
        if (more.tabulated is None) != (old.tabulated is None):
            raise ValueError(
                "give drift= for the new points if, and only if, the model was fitted with drift arrays."
            )
        return replace(self, _parts=self._parts.added(more))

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

    def _title(self) -> str:
        return f"pvrbf.Interpolant of {self._parts.layout}"


def load(path: str | PathLike[str], functions: storage.Functions = ()) -> Interpolant:
    """Read a model that `Interpolant.save` wrote. Nothing is solved again, and no code in the file is run.

    Parameters
    ----------
    path
        A file from this release or an earlier one.
    functions
        The functions of your own that the model was fitted with, as drift or in its kernel: a dictionary by
        name, a list in the file's order, or the only one. Without them, the error lists their names.

    Examples
    --------
    >>> import pathlib, tempfile, pvrbf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pvrbf.fit([0, 1, 3], [0, 2, 0], kernel="linear").save(path := pathlib.Path(folder, "hat.rbf"))
    ...     pvrbf.load(path)([0.5, 2]).round(6)
    array([1., 1.])
    """
    return Interpolant(storage.read(path, functions))


def parts_of(model: Interpolant) -> Parts:
    """What other packages may know of a model."""
    return model._parts
