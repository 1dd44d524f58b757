"""Measured orders of convergence, beside the theory's."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf import kernels
from pvrbf.bases._sites import Sites
from pvrbf.diagnostics._distances import fill_distance
from pvrbf.diagnostics._stability import region_of
from pvrbf.model.fitting import fit
from pvrbf.model.interpolant import Interpolant
from pvrbf.model.observed.arrays import as_numbers, as_points
from pvrbf.runtime.arrays import Floats, Ints, finite_rows

_PROBES = 4000
_ANALYTIC = kernels.Gaussian | kernels.Multiquadric | kernels.InverseMultiquadric | kernels.AbelPoisson


def theoretical_order(kernel: kernels.Kernel | str) -> float:
    """The power of the fill distance at which P falls, and with it the error of any native function.

    It is infinite for analytic kernels, which converge faster than any power, and NaN where it is not known.

    Examples
    --------
    >>> theoretical_order("thin_plate_spline"), theoretical_order("matern52")
    (1.0, 2.5)
    """
    kernel = kernels.by_name(kernel) if isinstance(kernel, str) else kernel
    if isinstance(kernel, kernels.Polyharmonic):
        return kernel.exponent / 2
    if isinstance(kernel, kernels.Matern):
        return float(kernel.smoothness)
    if isinstance(kernel, kernels.Wendland | kernels.Wu):
        return (kernel.smoothness + 1) / 2
    if isinstance(kernel, kernels.SphericalSpline):
        return 1.0
    if isinstance(kernel, kernels.Sum | kernels.Product):
        return float(np.min([theoretical_order(part) for part in kernel.kernels]))
    return np.inf if isinstance(kernel, _ANALYTIC) else np.nan


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """One entry for each set of points. It prints as a table."""

    counts: Ints
    fill_distances: Floats
    #: The largest error, and the largest power function.
    errors: Floats
    powers: Floats
    kernel: kernels.Kernel

    @property
    def error_order(self) -> float:
        """The slope of the errors against the fill distances, in logarithms; NaN if an error is zero."""
        return self._slope(self.errors)

    @property
    def power_order(self) -> float:
        return self._slope(self.powers)

    @property
    def theoretical_order(self) -> float:
        """What `power_order` tends to. Smooth functions have a higher `error_order`."""
        return theoretical_order(self.kernel)

    def _slope(self, sizes: Floats) -> float:
        return float(np.polyfit(np.log(self.fill_distances), np.log(sizes), 1)[0]) if sizes.all() else np.nan

    def __repr__(self) -> str:
        rows = zip(self.counts, self.fill_distances, self.errors, self.powers, strict=True)
        return "\n".join(
            [
                f"{'points':>9} {'fill':>10} {'error':>10} {'power':>10}",
                *(
                    f"{count:>9,} {fill:>10.3g} {error:>10.2e} {power:>10.2e}"
                    for count, fill, error, power in rows
                ),
                f"{'order':>9} {'':>10} {self.error_order:>10.2f} {self.power_order:>10.2f}",
                f"{'theory':>9} {'':>21} {self.theoretical_order:>10.2f}",
            ]
        )


def _probes(model: Interpolant) -> Floats:
    """A sample of the model's region, in its own coordinates."""
    sites = Sites.under(model, "a default for `at`")
    area, frame = region_of(sites), sites.scheme.space.frame
    places = area.points(area.sample(_PROBES))
    return places if places.shape[1] == frame.columns else frame.restore(frame(places))


def convergence(
    function: Callable[[Floats], ArrayLike],
    point_sets: Iterable[ArrayLike],
    at: ArrayLike | None = None,
    **model_options: Any,
) -> Convergence:
    """Interpolate a function on finer and finer sets of points, and measure how fast the error falls.

    The first set fixes the kernel and its scale: a scale that shrank with the spacing would not converge.

    Parameters
    ----------
    function
        From points (m, d) to values (m, ...).
    point_sets
        Two or more arrays (n, d), the coarsest first.
    at
        Where errors and fill distances are measured; by default a sample of the first set's region.

    Examples
    --------
    >>> found = convergence(np.sin, [np.linspace(0, 3, n) for n in (11, 21, 41)], kernel="linear")
    >>> round(found.error_order, 1), round(found.power_order, 1), found.theoretical_order
    (2.0, 0.5, 0.5)
    """
    sets = [as_points(each) for each in point_sets]
    if len(sets) < 2:
        raise ValueError("an order of convergence takes two or more sets of points.")
    models = [fit(sets[0], function(sets[0].copy()), **model_options)]
    fixed = model_options | {"kernel": models[0].report.kernel, "scale": None}
    models += [fit(points, function(points.copy()), **fixed) for points in sets[1:]]
    places = _probes(models[0]) if at is None else as_points(at, "at")
    places = places[finite_rows(places)]
    truth = as_numbers(function(places.copy()), "values", allow_complex=True)
    fills = np.array([fill_distance(x[finite_rows(x)], places, domain=fixed.get("domain")) for x in sets])
    if fills.min() <= 0 or fills.max() < 1.01 * fills.min():
        raise ValueError(
            "the sets must have different fill distances, and `at` must lie between their points."
        )
    return Convergence(
        np.array([model.report.points for model in models]),
        fills,
        np.array([np.nanmax(np.abs(model(places) - truth)) for model in models]),
        np.array([model.power(places).max() for model in models]),
        models[0].report.kernel,
    )
