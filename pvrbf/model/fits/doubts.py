"""Doubts about a fit, as warnings that name the way out."""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Sphere
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import has_scale, value_ranges
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.observed.table import Data
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.summation.care import Care
from pvrbf.summation.direct import DirectSum

_PROBES = 128


def inspect(fit: Recovery, probes: Query | None = None) -> None:
    """Warn of what is doubtful in the data or the result. Fits may share `probes` from `between`."""
    inspect_points(fit.data, fit.scheme, fit.options.tol, fit.expansion.tolerance)
    if fit.scheme.system.observed.atoms is None and len(fit.scheme.system) > 2:
        _spikes(fit)
        _overshoot(fit, probes)


def inspect_points(data: Data, scheme: Scheme, tol: float, tolerance: Floats) -> None:
    """The doubts that need no solution. `tolerance` (c,) is tol in the values' units."""
    _conflicts(data, scheme, max(1, 1e-6 / tol) * tolerance)
    if scheme.system.observed.atoms is None and len(scheme.system) > 2:
        _coarse_coordinates(data, scheme)


def _conflicts(data: Data, scheme: Scheme, allowed: Floats) -> None:
    if len(scheme.system) < len(data):
        differ = (np.abs(scheme.deviations(data.values)) > allowed).any(axis=1)
        if differ.any():
            warn(
                f"{len(np.unique(scheme.slots[differ])):,} positions are repeated with different values; "
                "each takes their mean. With smoothing or noise they are kept apart."
            )


def _coarse_coordinates(data: Data, scheme: Scheme) -> None:
    points = data.observed.locations
    if data.rounding > 1e-10 and not (isinstance(scheme.space.frame.domain, Sphere) and points.shape[1] == 3):
        step = data.rounding * np.abs(points[:, np.ptp(points, axis=0) > 0]).max(initial=0)
        # No spacing is looked for where even a line of that many points would be resolved.
        if step * len(points) > 0.05 * scheme.space.frame.extent and step > 0.05 * scheme.spacing:
            warn(
                f"the float32 coordinates are rounded to about {step:.2g}, which is coarse for their spacing "
                f"of {scheme.spacing:.2g}. Keep them in float64 from the start, or subtract an origin first."
            )


def _spikes(fit: Recovery) -> None:
    kernel = fit.space.working_kernel
    if has_scale(fit.space.kernel) and kernel.order == 0 and not fit.data.smoothing.any():
        spacing = fit.scheme.spacing
        if kernel.profile(spacing / 2) < 0.05 * kernel.profile(0.0):
            warn(
                f"scale={fit.report.scale:g} is small for the points' spacing of about {spacing:.3g}: the "
                "fit is spikes on a flat floor. Use a scale of a few spacings, or leave it out.",
                AccuracyWarning,
            )


def between(scheme: Scheme, rows: Ints | slice) -> Query:
    """Points between those of some equations and their neighbours."""
    places = scheme.system.observed.locations
    starts, around = places[rows], places[:: max(1, len(places) // 20_000)]
    ranks = [k for k in (3, 5, 9) if k <= len(around)]
    ends = around[KDTree(around, balanced_tree=False).query(starts, ranks)[1]]
    middles = (starts[:, None] * 0.6 + ends * 0.4).reshape(-1, places.shape[1])
    return Query(Functionals(scheme.space.frame.restore(middles)))


def _overshoot(fit: Recovery, probes: Query | None) -> None:
    """Look between the points with the largest coefficients, and some others, and their neighbours."""
    system, expansion = fit.scheme.system, fit.expansion
    plain = system.kernel.is_radial and not fit.space.drift.functions and fit.data.tabulated is None
    # Without a constant the fit sags towards zero, as was asked for.
    if system.smoothing.any() or not plain or fit.report.degree < 0:
        return
    values = fit.data.values

    def excess_of(fitted: Floats) -> Floats:
        return np.maximum(fitted - values.max(axis=0), values.min(axis=0) - fitted) / value_ranges(values)

    if probes is not None and excess_of(fit.predict(probes)).max() < 0.25:
        return
    sizes = np.abs(expansion.coefficients / expansion.tolerance).max(axis=1)
    count = min(_PROBES, len(sizes))
    places, drift = fit.space.locate(between(fit.scheme, np.argpartition(-sizes, count - 1)[:count]))
    # So few places are never worth a tree, and a transfer that is kept must build none.
    direct = DirectSum(system.kernel, system.observed.locations, places.locations)
    sums = direct(expansion.coefficients, 1e-3 * value_ranges(values), care=Care.ROUGH)
    excess = excess_of(sums + drift @ expansion.drift_coefficients)
    if excess.max() > 1:
        warn(
            f"between the points the exact fit overshoots the data's range by {excess.max():.3g} times that "
            "range: close points disagree. Use kernel='auto', or give smoothing or noise.",
            AccuracyWarning,
        )
