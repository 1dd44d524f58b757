"""Options that are chosen from the values: kernel, scale, smoothing and anisotropy."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pvrbf.kernels import Matern
from pvrbf.model.choice.contours import between_levels
from pvrbf.model.choice.likelihood import Likelihood, Model, Survey
from pvrbf.model.choice.search import Family, Search, families
from pvrbf.model.choice.solvable import Steadying, solver_for
from pvrbf.model.choice.stretch import Stretches
from pvrbf.model.equations.isolines import on_isolines
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Space
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats

# The deviance that noise must gain, and the observations beyond the drift that any choice needs.
_NOISE_COST, _FEWEST = 2.5, 5
# The observations that a quick comparison looks at.
_QUICK = 300


@dataclass(frozen=True, eq=False)
class Choice:
    """Data whose smoothing is set, options with no "auto" kernel or anisotropy, and what to report."""

    data: Data
    options: Options
    details: dict[str, Any] = field(default_factory=dict)


def choose(data: Data, options: Options, least_degree: int = 0) -> Choice:
    """Choose what the options leave open, and the smoothing that the noise implies, by likelihood."""
    if data.noise is None and not options.chooses:
        return Choice(data, options)
    free_kernel = options.is_auto("kernel")
    free_stretch = options.is_auto("anisotropy") or (free_kernel and options.anisotropy is None)
    free_noise = data.noise is None and (
        options.is_auto("smoothing") or (free_kernel and options.smoothing is None)
    )
    free_ratio = free_noise or (data.noise is not None and bool(data.noise.any()))
    fixed = replace(options, kernel=None) if free_kernel else options
    fixed = replace(fixed, anisotropy=None) if free_stretch else fixed
    solver = solver_for(data, options)
    if free_kernel:
        listed = families(int(data.observed.orders.max()), solver, options)
    else:
        listed = [Family((Space.on(data, fixed, least_degree).kernel,), longest=None)]
    data = replace(data, smoothing=_pattern(data, fixed, free_noise))
    survey = Survey.of(data if free_ratio else replace(data, noise=None), fixed, free_stretch)
    trial = replace(fixed, kernel=listed[0].kernels[0], scale=None)
    count = survey.mapping_count if free_kernel or free_stretch else len(data)
    likelihood = Likelihood(survey, count, trial, least_degree)
    if free_kernel and (plain := _plain(likelihood, fixed, least_degree)):
        return choose(replace(data, smoothing=data.smoothing * (not free_ratio)), plain, least_degree)
    unit, start = likelihood.units(likelihood.space.kernel) if free_ratio else (1.0, 1.0)
    if not likelihood.mean_square or (data.noise is None and likelihood.freedom < _FEWEST):
        return Choice(replace(data, smoothing=data.smoothing * unit * (not free_noise)), fixed)

    can_stretch = free_stretch and likelihood.space.kernel.is_radial
    stretches = Stretches.on(likelihood.space.frame, survey.layers) if can_stretch else None
    base = np.zeros(len(stretches)) if stretches and survey.layers is not None else None
    # Every term of an average slows the sums, which matters only in large fits.
    model = Search(likelihood, start, free_ratio, stretches, base)(listed, 3 if solver == "dense" else 1)
    if stretches and model.stretch is not None:
        fixed = replace(fixed, anisotropy=stretches.named(model.stretch))
    finest, details = likelihood, {}
    if count < len(data):
        finest = Likelihood(survey, len(data), trial, least_degree)
        if free_noise:  # noise shows between the closest points
            model = Search(finest, unit, True, None).ratio_of(model)
    if free_noise:
        model, details["noise"] = _supported_noise(model, finest, survey)
    free_scale = listed[0].longest is not None
    steadying = Steadying(data, fixed, least_degree, unit if free_ratio else None, free_scale)
    model = steadying(model, likelihood, finest)
    chosen = replace(fixed, kernel=model.kernel, scale=None)
    best = replace(data, smoothing=data.smoothing * model.ratio), chosen
    open_choice = free_kernel and free_scale and solver != "sparse" and data.noise is None
    if (
        open_choice
        and survey.dimension == 2
        and data.observed.atoms is None
        and on_isolines(survey.embedded, data.values)
    ):
        given = replace(fixed, anisotropy=None) if free_stretch else fixed
        exact = replace(data, smoothing=data.smoothing * (not free_noise)), given
        best = between_levels(best, exact, survey.blocks, least_degree)
        details = {name: noise * (best[1] is chosen) for name, noise in details.items()}
    return Choice(*best, details)


def deviance(data: Data, options: Options, least_degree: int) -> tuple[float, float, Floats]:
    """How ill the best of a few quick models explains the values, for comparing forms of the same values.

    With it come the number of observations that it counts as, and the values that it was taken from.
    """
    free_kernel, free_stretch = options.is_auto("kernel"), options.is_auto("anisotropy")
    fixed = replace(options, kernel=None if free_kernel else options.kernel, noise=None, smoothing=None)
    fixed = replace(fixed, anisotropy=None) if free_stretch else fixed
    data = replace(data, noise=None, smoothing=np.ones(len(data)))
    if free_kernel:  # the roughest, and two smooth ones for fields that are exact
        listed = [f for f in families(0, "dense", replace(options, scale=None)) if not f.kernels[1:]]
        listed = [listed[0], listed[3], listed[-1]]
    else:
        listed = [Family((Space.on(data, fixed, least_degree).kernel,), longest=None)]
    survey, trial = Survey.of(data, fixed), replace(fixed, kernel=listed[0].kernels[0], scale=None)
    likelihood = Likelihood(survey, min(survey.mapping_count, _QUICK), trial, least_degree)
    count, sample = likelihood.weight * likelihood.freedom * likelihood.columns, likelihood.sample.values
    if not likelihood.mean_square or _plain(likelihood, fixed, least_degree):
        return -math.inf, count, sample
    search = Search(likelihood, likelihood.units(likelihood.space.kernel)[1], True, None)
    return min(candidate.cost for candidate in search.candidates(listed)), count, sample


def _pattern(data: Data, options: Options, free_noise: bool) -> Floats:
    """What the smoothing is a multiple of. Noise that is estimated is the same in every equation."""
    if data.noise is not None:
        return data.noise**2
    if not free_noise:
        return data.smoothing
    if not data.observed.orders.any():
        return np.ones(len(data))
    return Scheme.on(data, replace(options, kernel=None, degree=None)).units ** -2.0


def _plain(likelihood: Likelihood, options: Options, least_degree: int) -> Options | None:
    """The options for values that give nothing to choose by: too few of them, or a polynomial."""
    sample, lowest = likelihood.sample, max(1, least_degree)

    def explains(degree: int) -> bool:
        count = math.comb(likelihood.space.frame.dimension + degree, degree)
        if degree > 1 and 2 * count > min(len(sample), 200):
            return False
        trial = replace(options, kernel=likelihood.space.kernel, scale=None, degree=degree)
        scheme = Scheme.on(sample, trial)
        values = scheme.merge(sample.values)
        return bool(np.all(np.abs(scheme.system.without_drift(values)) <= 1e-12 * np.abs(values).max(axis=0)))

    degree = options.degree
    if likelihood.freedom >= _FEWEST and likelihood.mean_square:
        degree = next(filter(explains, range(lowest, 4)), None) if degree is None else None
        if degree is None:
            return None
    if options.solver == "sparse":
        return replace(options, kernel="wendland", degree=lowest if degree is None else degree)
    derivatives = int(sample.observed.orders.max())
    if degree is not None and degree < max(1, derivatives):
        return replace(options, kernel=Matern(smoothness=2.5), degree=degree)
    return replace(options, degree=max(lowest, derivatives) if degree is None else degree)


def _supported_noise(model: Model, likelihood: Likelihood, survey: Survey) -> tuple[Model, float]:
    """The model without noise that the data do not ask for, and the deviation of the noise that is left."""
    noisy, exact = likelihood(model), likelihood(replace(model, ratio=0.0))
    if exact.deviance < noisy.deviance + _NOISE_COST:
        model = exact.model
    if len(survey.data) > len(likelihood.sample):  # the blocks may have missed the repeats that disagree
        model = replace(model, ratio=max(model.ratio, survey.least_noise_square / noisy.square))
    return model, float(np.sqrt(model.ratio * noisy.square))
