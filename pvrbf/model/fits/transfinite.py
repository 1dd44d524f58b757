"""Transfinite interpolation: the function of least norm with given values on whole sets.

It is the limit of interpolants on ever more sites of the set (Schaback, *Native Hilbert Spaces for Radial
Basis Functions I*, Theorem 9.4). The sites are the corners of pieces that cover the set, and a piece is
bisected while the residual on it, or the error that its power function lets one expect, is too large.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.spacing import first_repeats, repeat_radius
from pvrbf.model.choice import choose
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Query
from pvrbf.model.fits import doubts
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.fits.selected import Selected
from pvrbf.model.observed.sets.pieces import Pieces, probes
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, SolveError, warn
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import spans
from pvrbf.solvers.solver import DENSE_LIMIT

# Shares of the tolerance: what a probe may show, since the peak lies between probes; and a solve's misfit.
_AT_PROBES, _SOLVE_SHARE = 0.75, 0.02
# Refinement ends at so many probes, unless the set began with a quarter of them.
_MOST_PROBES = 4_000_000
# The power function alone calls for no more sites than these.
_POWER_SITES = 10_000
# A misfit that outlasts so many halvings of its piece is a jump.
_PATIENCE = 5
_MOST_ROUNDS = 40


def transfinite_fit(
    data: Data, on_set: Bools, pieces: Sequence[Pieces], columns: Ints, options: Options, least_degree: int
) -> Selected:
    """Refine from data without gaps, whose rows `on_set` are the pieces' corners.

    `columns` says which of the sets' columns the data hold.
    """
    tolerance = min(group.of.tolerance for group in pieces)
    fit = _first_fit(data, on_set, options, least_degree, tolerance)
    doubts.inspect(fit)
    norm = _first_norm(fit)
    budget = max(_MOST_PROBES, 4 * _probe_count(pieces))
    cause = "the values jump there, or sets that meet disagree"
    with progress("Refining", _MOST_ROUNDS) as advance:
        for rounds in range(_MOST_ROUNDS + 1):
            misfits = [_misfits(fit, group, columns) for group in pieces]
            pieces = [group.remembering(misfit) for group, misfit in zip(pieces, misfits, strict=True)]
            excesses = [
                _excess(fit, group, misfit, norm) for group, misfit in zip(pieces, misfits, strict=True)
            ]
            if rounds == _MOST_ROUNDS or max(excess.max() for excess in excesses) <= 1:
                break
            if _probe_count(pieces) > budget:
                cause = f"{fit.report.points:,} sites do not resolve it"
                break
            finer, more = _refined(fit, pieces, excesses, columns)
            try:
                fit, pieces = _grown(fit, more) if len(more) else fit, finer
            except SolveError:
                cause = "closer sites are too ill-conditioned for this kernel; use a rougher one"
                break
            advance(1)
    misfit = max(float(each.max()) for each in misfits)
    if any(each.max() > group.of.tolerance for each, group in zip(misfits, pieces, strict=True)):
        warn(
            f"the fit holds on the set to {misfit:.2g} of the values' range, not to {tolerance:g}: {cause}. "
            "Ask for a looser tolerance, or fit by least squares with centres=.",
            AccuracyWarning,
        )
    return Selected.reporting(fit, set_misfit=misfit, set_tolerance=tolerance, refinements=rounds)


def _first_fit(data: Data, on_set: Bools, options: Options, least_degree: int, tolerance: float) -> Recovery:
    """Smoothing and noise concern the other observations: a set holds exactly."""
    if options.solver == "multilevel":
        raise ValueError("solver='multilevel' cannot refine itself on a set; leave solver at 'auto'.")
    if on_set.all() and (data.smoothing.any() or data.noise is not None or options.is_auto("smoothing")):
        raise ValueError(
            "transfinite data hold to their tolerance and take no smoothing or noise. Loosen the tolerance, "
            "or fit by least squares with centres=."
        )
    if options.is_auto("kernel") and options.scale is None:
        # Sites along a set say nothing of the gaps between sets, and their spacing is about to change.
        options = replace(options, kernel="wendland" if options.solver == "sparse" else None)
    noise = None if data.noise is None else data.noise * ~on_set
    choice = choose(replace(data, noise=noise, smoothing=data.smoothing * ~on_set), options, least_degree)
    data = replace(choice.data, smoothing=choice.data.smoothing * ~on_set)
    options = replace(choice.options, tol=min(options.tol, _SOLVE_SHARE * tolerance))
    return Recovery.of(data, options, Scheme.on(data, options, least_degree), choice.details)


def _probe_count(pieces: Sequence[Pieces]) -> int:
    return sum(len(group) * len(probes(group.dimension)) for group in pieces)


def _ranges(fit: Recovery) -> Floats:
    return fit.expansion.tolerance / fit.options.tol


def _misfits(fit: Recovery, group: Pieces, columns: Ints) -> Floats:
    """The largest residual at each piece's probes, as a share of the range."""
    lattice, out = probes(group.dimension), np.empty(len(group))
    expansion = replace(fit.expansion, tolerance=_SOLVE_SHARE * group.of.tolerance * _ranges(fit))
    for span in spans(len(group), 1_000_000 // len(lattice)):
        points, values = group[span].at(lattice)
        points, values = points.reshape(-1, points.shape[-1]), values[..., columns].reshape(-1, len(columns))
        residuals = np.zeros(values.shape)
        if (known := np.isfinite(points).all(axis=1) & np.isfinite(values).all(axis=1)).any():
            residuals[known] = np.abs(expansion(Query(Functionals(points[known]))) - values[known])
        out[span] = (residuals / _ranges(fit)).reshape(-1, len(lattice) * len(columns)).max(axis=1)
    return out


def _excess(fit: Recovery, group: Pieces, misfits: Floats, norm: float) -> Floats:
    """By what factor each piece misses its goal; 0 where bisection does not help."""
    excess = misfits / (_AT_PROBES * group.of.tolerance)
    jumps = (group.history[:, 1] >= _PATIENCE * group.dimension) & (excess > 1)
    if len(fit.data) < _POWER_SITES:
        excess = np.maximum(excess, _expected(fit, group, norm) / group.of.tolerance)
    return excess * ~jumps


def _first_norm(fit: Recovery) -> float:
    """‖s‖ for a range of 1, and at least that of one swing across it: P must also fall where the drift fits.

    It is taken before refinement, under which the norm of data with a jump grows without bound.
    """
    system = fit.scheme.system
    few = system.observed.locations[:: -(-len(system) // 32)]
    least = 1 / (np.ptp(system.kernel.matrix(few, few)) or 1.0)
    return float(np.sqrt(max(least, np.max(fit.energy() / _ranges(fit) ** 2))))


def _expected(fit: Recovery, group: Pieces, norm: float) -> Floats:
    """P ‖s‖ / √n at the pieces' centres, as a share of the range: the error that is likely there."""
    centres, power = group.at(probes(group.dimension)[:1])[0][:, 0], np.zeros(len(group))
    known = np.isfinite(centres).all(axis=1)
    power[known] = fit.planned_for(100 * len(group)).power(Query(Functionals(centres[known])))
    return power * norm / np.sqrt(fit.report.points)


def _refined(
    fit: Recovery, pieces: Sequence[Pieces], excesses: Sequence[Floats], columns: Ints
) -> tuple[list[Pieces], Data]:
    """Bisect, up to a halving of the size where the excess is large. Returns the corners that are new."""
    finer, places, tables = [], [], []
    for group, excess in zip(pieces, excesses, strict=True):
        for step in range(group.dimension):
            if (chosen := excess > 2 ** (step / group.dimension)).any():
                group, parents, points, values = group.bisected(chosen)
                excess = excess[parents]
                places.append(points)
                tables.append(values[:, columns])
        finer.append(group)
    points, values = np.vstack(places), np.vstack(tables)
    known = np.flatnonzero(np.isfinite(points).all(axis=1) & np.isfinite(values).all(axis=1))
    old = fit.data.observed.locations[fit.data.observed.is_value & (fit.data.smoothing == 0)]
    working = fit.space.frame(np.vstack([old, points[known]]))
    new = known[(first_repeats(working, repeat_radius(working)) == np.arange(len(working)))[len(old) :]]
    zeros = np.zeros(len(new))
    return finer, Data(Functionals(points[new]), values[new], zeros, zeros)


def _grown(fit: Recovery, more: Data) -> Recovery:
    """The kernel and the space stay, so that each fit is a projection of the next."""
    data = fit.data.joined(more)
    scheme = Scheme.within(fit.space, data)
    if not np.array_equal(scheme.slots[: len(fit.data)], fit.scheme.slots):
        return Recovery.of(data, fit.options, scheme, fit.report.details)
    if fit.report.solver == "dense" and len(scheme.system) <= DENSE_LIMIT:
        scheme.continue_from(fit.scheme)
    start = np.pad(fit.expansion.coefficients, [(0, len(scheme.system) - len(fit.scheme.system)), (0, 0)])
    return Recovery.of(data, fit.options, scheme, fit.report.details, start)
