"""Other libraries' interfaces: SciPy's `RBFInterpolator` at any size, and a scikit-learn `Regressor`."""

import math
from importlib.util import find_spec
from types import GenericAlias
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf import kernels
from pvrbf.compat._bordered import Problem, monomial_powers
from pvrbf.compat._engines import Neighbourhoods, solve_whole
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import AccuracyWarning, suggest, warn
from pvrbf.runtime.threads import running, spans

__all__ = ["RBFInterpolator"]
if find_spec("sklearn"):
    __all__ += ["Regressor"]

_SPLINES = ("linear", "thin_plate_spline", "cubic", "quintic")
_KERNELS = (*_SPLINES, "multiquadric", "inverse_multiquadric", "inverse_quadratic", "gaussian")


class RBFInterpolator:
    """A replacement for `scipy.interpolate.RBFInterpolator` that also takes a million points.

    Arguments, attributes and errors are SciPy's. Beyond 20,000 points the result is good to 1e-6 of the
    values' range. For error fields, gaps and the choice of a model, use `pvrbf.fit`.

    Parameters
    ----------
    y
        The points (n, dimension).
    d
        The values (n, ...), real or complex.
    neighbors
        Interpolate at each target from so many nearest points. That leaves seams; size is no reason for it.
    smoothing
        λ in K + λI: one number, or one for each point.
    kernel
        "linear", "thin_plate_spline", "cubic" or "quintic"; or, with `epsilon`, "multiquadric",
        "inverse_multiquadric", "inverse_quadratic" or "gaussian".
    epsilon
        The factor in φ(epsilon r).
    degree
        Of the polynomial drift; -1 for none. By default the least that the kernel needs, and at least 0.

    Examples
    --------
    >>> from pvrbf.compat import RBFInterpolator
    >>> RBFInterpolator([[0], [1], [3]], [0, 2, 0], kernel="linear")([[0.5], [2]]).round(6)
    array([1., 1.])
    """

    __class_getitem__: Any = classmethod(GenericAlias)

    def __init__(
        self,
        y: ArrayLike,
        d: ArrayLike,
        neighbors: float | None = None,
        smoothing: ArrayLike = 0.0,
        kernel: str = "thin_plate_spline",
        epsilon: float | None = None,
        degree: int | None = None,
    ) -> None:
        self.y = _as_rows(y, "y")
        count, dimension = self.y.shape
        self.d_dtype = np.complex128 if np.iscomplexobj(d) else np.float64
        values = np.array(d, self.d_dtype, order="C")
        if values.shape[:1] != (count,):
            raise ValueError(f"Expected the first axis of `d` to match the {count} points: {values.shape}.")
        self.d_shape = values.shape[1:]
        self.d = values.reshape(count, math.prod(self.d_shape)).view(float)
        if np.shape(smoothing) not in ((), (count,)):
            raise ValueError(f"Expected `smoothing` to be one number, or one for each of {count} points.")
        self.smoothing = np.full(count, smoothing, float)
        self.kernel = kernel.lower()
        if self.kernel not in _KERNELS:
            raise ValueError(f"`kernel` must be one of SciPy's, not {kernel!r}. {suggest(kernel, _KERNELS)}")
        if epsilon is None and self.kernel not in _SPLINES:
            raise ValueError(f"`epsilon` must be specified for {kernel!r}; pvrbf.fit chooses a scale itself.")
        self.epsilon = 1.0 if epsilon is None else float(epsilon)
        formula = kernels.by_name(self.kernel).with_scale(1.0)
        degree = _checked_degree(degree, formula.order - 1, self.kernel)
        self.neighbors = None if neighbors is None else int(min(neighbors, count))
        self.powers = monomial_powers(dimension, degree)
        if (needed := max(1, len(self.powers))) > (count if self.neighbors is None else self.neighbors):
            raise ValueError(
                f"At least {needed} data points are required, in every neighbourhood, for a drift of degree "
                f"{degree} in {dimension}-D. Give more, or lower `degree`."
            )
        if not (np.isfinite(self.y).all() and np.isfinite(self.d).all()):
            warn("NaN or infinite data make NaN of all that depends on them; pvrbf.fit leaves them out.")
        problem = Problem.of(formula, self.epsilon, degree, self.y, self.d, self.smoothing)
        local = self.neighbors is not None and self.neighbors < len(problem.points)
        self._function = Neighbourhoods.of(problem, self.neighbors or 0) if local else solve_whole(problem)

    def __call__(self, x: ArrayLike) -> Any:
        """The values (m, ...) at the points x (m, dimension); NaN where those are not finite."""
        targets = _as_rows(x, "x")
        if targets.shape[1] != self.y.shape[1]:
            raise ValueError(f"Expected the second axis of `x` to be as long as `y`'s: {self.y.shape[1]}.")
        table = np.full((len(targets), self.d.shape[1]), np.nan)
        finite = np.flatnonzero(np.isfinite(targets).all(axis=1))
        with running():
            for span in spans(len(finite), max(1e6, len(self.y)) * min(1, 5 / (self.neighbors or 1))):
                table[finite[span]] = self._function(targets[finite[span]])
        return table.view(self.d_dtype).reshape(len(targets), *self.d_shape)


def __getattr__(name: str) -> Any:
    if name != "Regressor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pvrbf.compat._regressor import Regressor

    return Regressor


def _as_rows(given: ArrayLike, name: str) -> Floats:
    points = np.array(given, float, order="C")
    if points.ndim != 2:
        raise ValueError(
            f"`{name}` must be a 2-dimensional array, with a row for each point, not of shape {points.shape}."
        )
    return points


def _checked_degree(degree: int | None, least: int, kernel: str) -> int:
    degree = max(least, 0) if degree is None else int(degree)
    if degree < -1:
        raise ValueError(f"`degree` must be at least -1, which means no drift, not {degree}.")
    if 0 <= degree < least:
        warn(
            f"`degree` should not be below {least} for {kernel!r}: the equations are then indefinite, so "
            "they can be singular, and smoothing can make the fit rougher.",
            AccuracyWarning,
        )
    return degree
