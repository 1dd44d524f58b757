"""From a table of plain numbers to its fits: choose, solve, inspect."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pvrbf.model.choice import choose
from pvrbf.model.choice.weights import weighed
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.fits import doubts
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.fits.semidefinite import free_fit
from pvrbf.model.fits.transfinite import transfinite_fit
from pvrbf.model.gaps.slices import shared_fits
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.observed.barriers import lifted_for, off_faults
from pvrbf.model.observed.observations import Rows
from pvrbf.model.observed.sets.pieces import SetValues, evened
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.parts import Part, Parts
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import running

# A set begins with enough sites to show its dimension and to choose a kernel's scale by.
_FIRST_PIECES = 24
_PIECES_PER_CENTRE, _REGION_ORDER = 4, 3


def fit_data(
    data: Data, layout: Layout, options: Options, least_degree: int = 0, names: Sequence[str] | None = None
) -> Parts:
    """One fit for each pattern of gaps. `names` label the columns in messages."""
    with running(options.workers, options.progress_bar):
        options = lifted_for(data, options)
        patterns = [
            (rows, columns)
            for rows, alike in off_faults(data.gap_patterns(names), data, options)
            # Each column touches limits of its own.
            for columns in ([alike] if data.limits is None else alike[:, None])
        ]
        shared = shared_fits(data, patterns, options, least_degree)
        parts = [
            Part(rows, columns, fit or fit_part(data.part(rows, columns), options, least_degree))
            for (rows, columns), fit in zip(patterns, shared, strict=True)
        ]
    return Parts(tuple(parts), layout, len(data), options)


def fit_sets(
    rows: Sequence[Rows],
    sets: Sequence[SetValues],
    options: Options,
    least_degree: int = 0,
    names: Sequence[str] | None = None,
) -> Parts:
    """Observations beside sets, whose values hold throughout or, with centres, in the mean square."""
    if any(each.limits is not None for each in rows):
        raise ValueError("Between does not go with OnSet: give the set's values at points, as Values.")
    if options.has_barriers:
        raise ValueError(
            "a set may run across a barrier, so OnSet and transfinite= go with neither barriers= nor "
            "within=: fit its vertices instead."
        )
    for name in ("smoothing", "noise", "weights"):
        if np.ndim(getattr(options, name)):
            raise ValueError(f"a fit on a set picks its own points, so {name} cannot have a value for each.")
    if not all(map(callable, options.drift)):
        raise ValueError("a fit on a set picks its own points, so a drift must be a function, not an array.")
    with running(options.workers, options.progress_bar):
        if options.centres is not None:
            return fit_data(*_integrated(rows, sets, options), options, least_degree, names)
        starts = [evened(each.pieces(), _FIRST_PIECES) for each in sets]
        pieces = [group for groups, _ in starts for group in groups]
        sites = [each.at_nodes() for each in sets] + [corner for _, corners in starts for corner in corners]
        data, layout = Data.of([*rows, *sites], options)
        if not pieces:
            return fit_data(data, layout, options, least_degree, names)
        given, parts = sum(len(each.values) for each in rows), []
        for kept, columns in data.gap_patterns(names):
            part = data.part(kept, columns)
            fit = transfinite_fit(part, kept >= given, pieces, columns, options, least_degree)
            parts.append(Part(kept, columns, fit))
    return Parts(tuple(parts), layout, len(data), options)


def _integrated(rows: Sequence[Rows], sets: Sequence[SetValues], options: Options) -> tuple[Data, Layout]:
    """The sets as quadrature points, whose weights make the sum of squares an integral."""
    centres: Any = options.centres
    count = _PIECES_PER_CENTRE * (int(centres) if isinstance(centres, Integral) else int(np.size(centres)))
    check_memory(3000.0 * count, "the quadrature for so many centres", "Use fewer.")
    parts = list(rows)
    sizes: list[Floats] = [np.ones(len(each.values)) for each in rows]
    for each in sets:
        for group in evened(each.pieces(), max(count, _FIRST_PIECES))[0]:
            points, values, weights = group.quadrature(_REGION_ORDER)
            parts.append(each.as_rows(points, values))
            sizes.append(weights)
    if len(parts) == len(rows):
        raise ValueError("the set has no lines, faces or volumes with values to integrate over.")
    data, layout = Data.of(parts, options)
    weights = np.concatenate(sizes) * (1 if data.weights is None else data.weights)
    return replace(data, weights=weights), layout


def fit_part(data: Data, options: Options, least_degree: int = 0) -> Fit:
    """The fit of data without gaps."""
    options = weighed(data, options, least_degree)
    if data.limits is not None and (data.limits[..., 0] < data.limits[..., 1]).any():
        from pvrbf.model.fits.inequalities import constrained_fit

        return constrained_fit(data, options, least_degree)
    data = replace(data, limits=None)
    if options.solver == "multilevel":
        from pvrbf.model.fits.approximation.multilevel import Multilevel

        return Multilevel.of(data, options, least_degree)
    choice = choose(data, options, least_degree)
    if options.centres is not None:
        from pvrbf.model.fits.approximation.least_squares import LeastSquares

        return LeastSquares.of(choice.data, choice.options, least_degree, choice.details)
    scheme = Scheme.on(choice.data, choice.options, least_degree)
    if free := free_fit(choice.data, choice.options, scheme, choice.details):
        return free
    recovery = Recovery.of(choice.data, choice.options, scheme, choice.details)
    doubts.inspect(recovery)
    return recovery
