"""Thinning a data set until its interpolant just holds a tolerance."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from pvrbf.bases._greedy import select
from pvrbf.bases._sites import Sites
from pvrbf.kernels._base import check_positive
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import value_ranges
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.interpolant import Interpolant
from pvrbf.model.options import Options
from pvrbf.model.parts import Part, Parts
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.threads import running

# Points are taken one by one while the Newton basis has no more entries and functions than this.
_ENTRIES, _FUNCTIONS = 3e7, 1500


@dataclass(frozen=True, eq=False)
class Thinned:
    """The points that were kept, and their interpolant."""

    #: Where they are among the points given, the most important first.
    indices: Ints
    #: The model's largest distance from the values at the other points.
    error: float
    model: Interpolant = field(repr=False)

    def __len__(self) -> int:
        return len(self.indices)


def _peaks(places: Floats, errors: Floats, chosen: Ints, tolerance: float) -> Ints:
    """Points that miss badly and are too far apart to mend each other, the worst first."""
    missing = np.flatnonzero(errors > max(tolerance, errors.max() / 4))
    missing = missing[np.argsort(-errors[missing], kind="stable")]
    # A point waits if a worse one has either of its two nearest chosen points for a neighbour too.
    nearest = KDTree(places[chosen]).query(places[missing], [1, 2])[1]
    worst = np.full(len(chosen) + 1, len(missing))
    np.minimum.at(worst, nearest, np.arange(len(missing))[:, None])
    return missing[(worst[nearest] == np.arange(len(missing))[:, None]).all(axis=1)]


def thin(points: ArrayLike, values: ArrayLike, tolerance: float, **model_options: Any) -> Thinned:
    """Keep few points, whose interpolant is within a tolerance of the values at all the others.

    It starts as `greedy` by residual. Where that would take too much memory it goes on in batches, with a
    fit for each, and so works at any size. The last fit is checked at every point.

    Parameters
    ----------
    points, values
        (n, d) and (n, ...). Components count by their Euclidean norm.
    tolerance
        In the values' own units. Below their noise it keeps nearly all points.
    **model_options
        See `pvrbf.Options`.

    Examples
    --------
    >>> x = np.linspace(0, 6, 2000)
    >>> kept = thin(x, np.sin(x), 1e-3)
    >>> len(kept) < 25, bool(abs(kept.model(x) - np.sin(x)).max() <= 1e-3)
    (True, True)
    """
    options = Options.parse(model_options)
    check_positive("tolerance", tolerance)
    if values is None:
        raise TypeError("thin needs values; pvrbf.bases.greedy chooses points without them.")
    with running(options.workers, options.progress_bar):
        sites = Sites.of(points, options, values)
        data = replace(sites.data[sites.firsts], values=sites.scheme.merge(sites.data.values))
        if (np.linalg.norm(sites.data.values - data.values[sites.scheme.slots], axis=1) > tolerance).any():
            warn("some positions are repeated with different values; the tolerance holds for their mean.")
        # The solver and the sums must not use up the tolerance.
        share = 0.01 * tolerance / float(np.linalg.norm(value_ranges(data.values)))
        options = replace(sites.options, tol=min(options.tol, max(share, 1e-13)))
        chosen = select(sites, "residual", int(min(_ENTRIES / len(sites), _FUNCTIONS)), tolerance)[0]
        chosen = chosen if len(chosen) else np.zeros(1, np.int64)
        while True:
            fit = Recovery.of(data[chosen], options, Scheme.within(sites.scheme.space, data[chosen]))
            errors = np.linalg.norm(fit.predict(Query(data.observed, data.tabulated)) - data.values, axis=1)
            at_chosen, errors[chosen] = errors[chosen].max(), 0
            if errors.max() <= tolerance:
                break
            chosen = np.r_[chosen, _peaks(sites.scheme.system.observed.locations, errors, chosen, tolerance)]
    if at_chosen > tolerance:
        warn(
            f"the model misses points that were kept by up to {at_chosen:.3g}, above the tolerance. "
            "Use less smoothing, or a larger tolerance.",
            AccuracyWarning,
        )
    part = Part(np.arange(len(chosen)), np.arange(sites.layout.width), fit)
    model = Interpolant(Parts((part,), sites.layout, len(chosen), options))
    return Thinned(sites.rows[sites.firsts[chosen]], float(errors.max()), model)
