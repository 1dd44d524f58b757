"""Options that are chosen from the values."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pvrbf.model.data import Data
from pvrbf.model.options import Options
from pvrbf.model.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Choice:
    """Data whose smoothing is set, options with no "auto" kernel or anisotropy, and what to report."""

    data: Data
    options: Options
    details: dict[str, Any] = field(default_factory=dict)


def choose(data: Data, options: Options, least_degree: int = 0) -> Choice:
    """Choose what the options leave open, and the smoothing that the noise implies, by likelihood."""
    from scipy.optimize import minimize_scalar

    fixed = replace(options, **{name: None for name in ("kernel", "anisotropy") if options.is_auto(name)})
    if data.noise is None and not options.is_auto("smoothing"):
        return Choice(data, fixed)
    sample = data[:: -(-len(data) // 800)]
    squares = np.ones(len(data)) if data.noise is None else data.noise**2
    space = Scheme.on(sample, fixed, least_degree).space
    unit = np.abs(space.working_kernel.profile([0, space.frame.extent / 2])).max() / (squares.max() or 1)

    def deviance(log_ratio: float) -> float:
        ratio = unit * np.exp(log_ratio)
        scheme = Scheme.within(space, replace(sample, smoothing=ratio * squares[:: -(-len(data) // 800)]))
        white = scheme.dense.whiten(scheme.merge(sample.values))
        energy, count = np.sum(white**2) + 1e-300, white.size
        fitted = count * np.log(energy) if data.noise is None else ratio * energy - count * np.log(ratio)
        return float(fitted + white.shape[1] * scheme.dense.log_determinant)

    ratio = unit * np.exp(minimize_scalar(deviance, bounds=(-25, 5), options={"xatol": 0.05}).x)
    return Choice(replace(data, smoothing=ratio * squares), fixed)
