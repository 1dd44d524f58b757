"""The stored form of a model, and of each kind of fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Space
from pvrbf.model.fits.approximation.least_squares import LeastSquares
from pvrbf.model.fits.approximation.multilevel import Multilevel
from pvrbf.model.fits.inequalities import Constrained
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.fits.report import Report
from pvrbf.model.fits.selected import Selected
from pvrbf.model.gaps.slices import Slice
from pvrbf.model.meaning.recognition import restored
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.observed.table import Data
from pvrbf.model.options import BY_NAME, Options
from pvrbf.model.parts import Part, Parts
from pvrbf.model.storage.codec import Kind, check_shape
from pvrbf.runtime.arrays import Floats


def _compact(given: Any) -> Any:
    """An option with lists and columns as arrays. A function of weights is spent: the data hold them."""
    if given is None or callable(given):
        return None
    return np.asarray(given, float) if np.ndim(given) else np.asarray(given)[()]


def _option(name: str) -> Callable[[Options], Any]:
    return lambda options: _compact(getattr(options, name))


def _listed(name: str, options: Options) -> Any:
    return list(value) if isinstance(value := getattr(options, name), np.ndarray) else value


def _drift(drift: tuple[Any, ...]) -> list[Any]:
    return [entry if callable(entry) else _compact(entry) for entry in drift]


def _report_options(report: Report) -> dict[str, Any]:
    return report.options | ({"drift": _drift(report.options["drift"])} if "drift" in report.options else {})


def _model(
    parts: tuple[Part, ...], shape: tuple[int, ...], complex: bool, meaning: Any = None, **rest: Any
) -> Parts:
    return Parts(parts, Layout(shape, complex), meaning=restored(**meaning or {}), **rest)


def _expansion(
    space: Space, centres: Functionals, coefficients: Floats, drift_coefficients: Floats, tolerance: Floats
) -> Expansion:
    check_shape("centres", centres.locations, len(centres), space.frame.dimension)
    check_shape("coefficients", coefficients, len(centres), len(tolerance))
    check_shape("drift's coefficients", drift_coefficients, len(space.drift), len(tolerance))
    return Expansion(space, centres, coefficients, drift_coefficients, tolerance)


def _recovery(
    kind: type[Recovery], data: Data, space: Space, coefficients: Floats, factors: Floats, **rest: Any
) -> Recovery:
    """The file has a coefficient and a factor for each observation, however we merge and scale them."""
    check_shape("coefficients", coefficients, *data.values.shape)
    scheme = Scheme.within(space, data)
    merged = np.zeros((len(scheme.system), data.values.shape[1]))
    np.add.at(merged, scheme.slots, coefficients * (factors / scheme.units)[:, None])
    terms = merged, rest.pop("drift_coefficients"), rest.pop("tolerance")
    expansion = _expansion(space, scheme.system.observed, *terms)
    return kind(data=data, scheme=scheme, expansion=expansion, **rest)


def _observations_coefficients(fit: Recovery) -> Floats:
    """Of repeats, the first carries the coefficient."""
    coefficients = np.zeros(fit.data.values.shape)
    coefficients[np.unique(fit.scheme.slots, return_index=True)[1]] = fit.expansion.coefficients
    return coefficients


def _same(names: str) -> dict[str, Any]:
    return {name: name for name in names.split()}


_RECOVERY: dict[str, Any] = _same("space data options report") | {
    "coefficients": _observations_coefficients,
    "factors": "scheme.units",
    "drift_coefficients": "expansion.drift_coefficients",
    "tolerance": "expansion.tolerance",
}
FITS = (
    Kind(
        "model",
        Parts,
        {
            "shape": "layout.shape",
            "complex": "layout.is_complex",
            **_same("count options"),
            "parts": "each",
            "meaning": "meaning.options",
        },
        _model,
        later=("meaning",),
    ),
    Kind.plain("part", Part, "rows columns fit"),
    Kind.plain("data", Data, "observed values smoothing noise weights rounding", drift_values="tabulated"),
    # The number of workers and the progress bar belong to a run, not to the model.
    Kind(
        "options",
        Options,
        _same("kernel scale degree domain solver tol error_form barriers within")
        | {name: _option(name) for name in ("smoothing", "noise", "anisotropy", "centres", "weights")}
        | {"drift": lambda options: _drift(options.drift)}
        | {name: partial(_listed, name) for name in BY_NAME},
        Options,
        later=(*BY_NAME, "barriers", "within"),
    ),
    Kind(
        "report",
        Report,
        _same(
            "solver iterations residual points dimension kernel degree drift_size error_form merged dropped"
        )
        | {"options": _report_options, "details": "details"},
        Report,
    ),
    Kind("recovery", Slice, _RECOVERY, partial(_recovery, Recovery)),
    Kind("recovery", Recovery, _RECOVERY, partial(_recovery, Recovery)),
    Kind("constrained_recovery", Constrained, _RECOVERY | _same("slack"), partial(_recovery, Constrained)),
    Kind("selected_recovery", Selected, _RECOVERY, partial(_recovery, Selected)),
    Kind(
        "expansion", Expansion, _same("space centres coefficients drift_coefficients tolerance"), _expansion
    ),
    Kind.plain("least_squares", LeastSquares, "data centres expansion norms options report"),
    Kind.plain("multilevel", Multilevel, "data levels options report"),
)
