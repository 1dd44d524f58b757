"""From observations and options to a model: prepare, choose, solve, inspect."""

from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from pvrbf.model import checks
from pvrbf.model.choice import choose
from pvrbf.model.data import Data
from pvrbf.model.fits import Fit
from pvrbf.model.inputs import Layout
from pvrbf.model.interpolant import Interpolant, Part
from pvrbf.model.observations import Observation, Values
from pvrbf.model.options import Options
from pvrbf.model.recovery import Recovery
from pvrbf.model.scheme import Scheme
from pvrbf.runtime.threads import running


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
        `Values`, `Gradients`, `Derivatives`, `Normals`, `Averages` and `OnSet`, each with its own noise.
    **model_options
        See `pvrbf.Options`. The default kernel is the roughest that the observations allow.

    Examples
    --------
    >>> import pvrbf
    >>> plane = pvrbf.recover([pvrbf.Values([[0, 0]], [1]), pvrbf.Gradients([[0, 0]], [[2, 3]])])
    >>> plane([[1, 1]]).round(6)
    array([6.])
    """
    options = Options.parse(model_options)
    listed = [observations] if isinstance(observations, Observation) else list(observations)
    if not listed or not all(isinstance(each, Observation) for each in listed):
        raise TypeError("recover takes a list of observations, such as [pvrbf.Values(points, values)].")
    return fit_data(*Data.of([each.rows() for each in listed], options), options)


def fit_data(
    data: Data, layout: Layout, options: Options, least_degree: int = 0, names: Sequence[str] | None = None
) -> Interpolant:
    """One fit for each pattern of gaps. `names` label the columns in messages."""
    with running(options.workers, options.progress_bar):
        parts = [
            Part(rows, columns, fit_part(data.part(rows, columns), options, least_degree))
            for rows, columns in data.gap_patterns(names)
        ]
    return Interpolant(tuple(parts), layout, len(data), options)


def fit_part(data: Data, options: Options, least_degree: int = 0) -> Fit:
    """The fit of data without gaps."""
    choice = choose(data, options, least_degree)
    scheme = Scheme.on(choice.data, choice.options, least_degree)
    recovery = Recovery.of(choice.data, choice.options, scheme, choice.details)
    checks.inspect(recovery)
    return recovery
