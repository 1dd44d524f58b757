"""Options that are chosen from the values: kernel, scale, smoothing and anisotropy."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pvrbf.kernels import Matern
from pvrbf.model.blocks import FLOOR
from pvrbf.model.choice.likelihood import Likelihood, Model
from pvrbf.model.choice.search import Family, Search, families
from pvrbf.model.choice.stretch import Stretches
from pvrbf.model.data import Data
from pvrbf.model.options import Options
from pvrbf.model.recovery import solve
from pvrbf.model.scheme import Scheme
from pvrbf.model.space import Space
from pvrbf.runtime.arrays import Floats
from pvrbf.solvers.solver import DENSE_LIMIT

# The deviance that noise must gain, and the observations beyond the drift that any choice needs.
_NOISE_COST, _FEWEST = 1.0, 5


@dataclass(frozen=True, eq=False)
class Choice:
    """Data whose smoothing is set, options with no "auto" kernel or anisotropy, and what to report."""

    data: Data
    options: Options
    details: dict[str, Any] = field(default_factory=dict)


def choose(data: Data, options: Options, least_degree: int = 0) -> Choice:
    """Choose what the options leave open, and the smoothing that the noise implies, by likelihood."""
    if data.noise is None and not options.depends_on_values:
        return Choice(data, options)
    free_kernel = options.is_auto("kernel")
    free_stretch = options.is_auto("anisotropy") or (free_kernel and options.anisotropy is None)
    free_noise = data.noise is None and (
        options.is_auto("smoothing") or (free_kernel and options.smoothing is None)
    )
    free_ratio = free_noise or (data.noise is not None and bool(data.noise.any()))
    fixed = replace(options, **{name: None for name in ("kernel", "anisotropy") if options.is_auto(name)})
    solver = _solver(data, options)
    if free_kernel:
        listed = families(int(data.observed.orders.max()), solver, options.scale)
    else:
        listed = [Family((Space.on(data, fixed, least_degree).kernel,), longest=None)]
    first = listed[0].kernels[0]
    data = replace(data, smoothing=_pattern(data, fixed, free_noise))
    likelihood = Likelihood(
        data if free_ratio else replace(data, noise=None),
        replace(fixed, kernel=first, scale=None),
        least_degree,
    )
    if free_kernel and (plain := _plain(likelihood, fixed, least_degree)):
        return choose(replace(data, smoothing=data.smoothing * (not free_ratio)), plain, least_degree)
    unit = likelihood.unit(likelihood.space.kernel) if free_ratio else 1.0
    if not likelihood.live.any() or (data.noise is None and likelihood.freedom < _FEWEST):
        return Choice(replace(data, smoothing=data.smoothing * unit * (not free_noise)), fixed)

    stretches = Stretches.on(likelihood.space.frame) if free_stretch and first.is_radial else None
    model = Search(likelihood, unit, free_ratio, stretches)(listed)
    if (
        free_noise
        and likelihood(exact := replace(model, ratio=0)).deviance < likelihood(model).deviance + _NOISE_COST
    ):
        model = exact
    if stretches and model.stretch is not None:
        fixed = replace(fixed, anisotropy=stretches.named(model.stretch))
    fixed = replace(fixed, kernel=model.kernel, scale=None)
    if free_noise and model.ratio < 1e-7 * unit:
        model = _solvable(model, likelihood, data, fixed, least_degree, unit)
    details = {"noise": _noise(likelihood, model)} if free_noise else {}
    return Choice(replace(data, smoothing=data.smoothing * model.ratio), fixed, details)


def _solver(data: Data, options: Options) -> str:
    if options.solver == "auto":
        return "dense" if len(data) <= DENSE_LIMIT else "iterative"
    return options.solver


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
    """The options for values that give nothing to choose by: too few of them, or a plane."""
    degree = max(1, least_degree) if options.degree is None else options.degree
    scheme = Scheme.on(
        likelihood.sample, replace(options, kernel=likelihood.space.kernel, scale=None, degree=degree)
    )
    values = scheme.merge(likelihood.sample.values)
    rest = np.abs(scheme.system.without_drift(values)).max(axis=0)
    explained = np.all(rest <= 1e-12 * np.abs(values).max(axis=0))
    if likelihood.freedom >= _FEWEST and likelihood.live.any() and not explained:
        return None
    if options.solver == "sparse":
        return replace(options, kernel="wendland", degree=degree)
    if options.degree is not None:
        return replace(options, kernel=Matern(smoothness=2.5))
    return replace(options, degree=None if likelihood.sample.observed.orders.any() else degree)


def _solvable(
    model: Model, likelihood: Likelihood, data: Data, options: Options, least_degree: int, unit: float
) -> Model:
    """The model with the least more smoothing at which rounding lets the equations be met."""
    for ratio in [model.ratio, *(r for r in FLOOR * unit * 10.0 ** np.arange(-1, 8) if r > 3 * model.ratio)]:
        model = replace(model, ratio=float(ratio))
        if _solver(data, options) == "dense":
            scheme = Scheme.on(replace(data, smoothing=data.smoothing * ratio), options, least_degree)
            solution, ranges = solve(scheme.solver("dense"), scheme.merge(data.values), options.tol)
            if np.all(solution.misfit <= options.tol * ranges):
                break
        else:
            break
    return model


def _noise(likelihood: Likelihood, model: Model) -> float | Floats:
    """The standard deviation of the noise; with several columns, their root mean square."""
    return float(np.sqrt(model.ratio * np.mean(likelihood(model).squares)))
