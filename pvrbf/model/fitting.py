"""The entry points: from observations and options to a model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pvrbf.geometry.domains import as_domain
from pvrbf.model.interpolant import Interpolant
from pvrbf.model.interpreted import Field, bounded, fit_field
from pvrbf.model.linear import fit_sets
from pvrbf.model.observed.arrays import as_points
from pvrbf.model.observed.observations import Observation, Values
from pvrbf.model.observed.sets.observations import OnSet
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options


def fit(points: ArrayLike, values: ArrayLike, **model_options: Any) -> Interpolant:
    """The global kernel interpolant of values at scattered points, at any size.

    Parameters
    ----------
    points
        (n, d), or (n,) on a line. Repeats are merged, and points that are not finite are left out.
    values
        (n, ...), real or complex. All components share one solve; NaN leaves a point out of that one only.
    **model_options
        See `pvrbf.Options`.

    Examples
    --------
    >>> import numpy as np, pvrbf
    >>> points = np.random.default_rng(0).random((400, 2))
    >>> model = pvrbf.fit(points, np.sin(3 * points[:, 0]) * points[:, 1])
    >>> bool(abs(model([0.5, 0.5]) - np.sin(1.5) / 2) < 2 * model.std([0.5, 0.5]))
    True
    """
    return recover([Values(points, values)], **model_options)


def recover(observations: Observation | Iterable[Observation], **model_options: Any) -> Interpolant:
    """The function of least native norm that agrees with observations of any kind, mixed freely.

    Parameters
    ----------
    observations
        `Values`, `Between`, `Gradients`, `Derivatives`, `Normals`, `Averages` and `OnSet`, each with its own
        noise.
    **model_options
        See `pvrbf.Options`. The default kernel is the roughest that the observations allow.

    Examples
    --------
    >>> import pvrbf
    >>> plane = pvrbf.recover([pvrbf.Values([[0, 0]], [1]), pvrbf.Gradients([[0, 0]], [[2, 3]])])
    >>> plane([[1, 1]]).round(6)
    array([6.])
    """
    options = Options.parse(model_options).of_array("")
    listed = [observations] if isinstance(observations, Observation) else list(observations)
    if not listed or not all(isinstance(each, Observation) for each in listed):
        raise TypeError("recover takes a list of observations, such as [pvrbf.Values(points, values)].")
    domain = as_domain(options.domain)
    columns = next((as_points(each.points).shape[1] for each in listed if hasattr(each, "points")), None)
    rows = [each.within(columns, domain).rows() for each in listed if not isinstance(each, OnSet)]
    sets = [each.resolved(columns, domain) for each in listed if isinstance(each, OnSet)]
    if not sets:
        return Interpolant(fit_field(Field(*Data.of(rows, options), options)))
    bounds, options = options.bounds, replace(options, bounds=None).linear("a fit with OnSet")
    parts = fit_sets(rows, sets, options)
    return Interpolant(parts if bounds is None else bounded(parts, replace(options, bounds=bounds)))
