"""Smooth data ask for kernels so flat that rounding defeats the solver. Here a choice is held back."""

from dataclasses import dataclass, replace

import numpy as np

from pvrbf.kernels import Kernel, Polyharmonic, RadialKernel, Sum
from pvrbf.model.choice.likelihood import Likelihood, Model
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import solve
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.solvers.solver import DENSE_LIMIT

# Leave-one-out variances, as shares of the kernel's size: above the first, rounding harms no solver; the
# iterative one needs the second of most points, and the third of all.
_SAFE, _TYPICAL, _LEAST = 1e-8, 5e-10, 1e-12


def solver_for(data: Data, options: Options) -> str:
    """The solver that the choice has to suit."""
    if options.centres is not None:
        return "iterative"  # normal equations are as delicate
    if options.solver == "auto":
        return "dense" if len(data) <= DENSE_LIMIT else "iterative"
    return options.solver


@dataclass(frozen=True, eq=False)
class Steadying:
    """Shortens scales and adds smoothing, where those are free, by as little as will do."""

    data: Data
    options: Options
    least_degree: int
    #: The ratio that is as large as the kernel, or None if the ratio is given.
    unit: float | None
    free_scale: bool

    def __call__(self, model: Model, likelihood: Likelihood, finest: Likelihood) -> Model:
        if self.unit is None and not self.free_scale:
            return model
        size = np.abs(finest.matrices(model)[-1]).max()
        if finest.finest_variances(model).min() > _SAFE * size:
            return model
        if solver_for(self.data, self.options) == "dense":
            return self._by_trial(model)
        if self.free_scale:
            # Without smoothing to fall back on, the closest points decide.
            model = self._within_reach(model, finest if self.unit is None else likelihood, size)
        if self.unit is None:
            return model
        return replace(model, ratio=max(model.ratio, _LEAST * size / float(self.data.smoothing.mean())))

    def _within_reach(self, model: Model, likelihood: Likelihood, size: float) -> Model:
        options, frame = self.options, likelihood.space.frame
        cubic_serves = options.solver != "sparse" and options.degree not in (-1, 0)
        cubic_serves &= bool(self.data.observed.orders.max() < 2)
        for step in range(40):
            variances = likelihood.finest_variances(model)
            if np.median(variances) > _TYPICAL * size and (self.unit or variances.min() > _LEAST * size):
                break
            if step == 4 and cubic_serves:
                # Data so dense are resolved by a rougher kernel, and a far shorter one would sag in gaps.
                return replace(model, kernel=Polyharmonic(frame.domain.length(frame.extent), exponent=3))
            model = replace(model, kernel=_shortened(model.kernel, 1.5))
        return model

    def _by_trial(self, model: Model) -> Model:
        for _ in range(12):
            data = replace(self.data, smoothing=self.data.smoothing * model.ratio)
            options = replace(self.options, kernel=model.kernel, scale=None)
            scheme = Scheme.on(data, options, self.least_degree)
            solution, ranges = solve(scheme.solver("dense"), scheme.merge(data.values), options.tol)
            if np.all(solution.misfit <= options.tol * ranges):
                break
            if self.unit is None:
                model = replace(model, kernel=_shortened(model.kernel, 1.5))
            else:
                model = replace(model, ratio=max(10 * model.ratio, 1e-14 * self.unit))
        return model


def _shortened(kernel: Kernel, factor: float) -> Kernel:
    if isinstance(kernel, Sum):
        return Sum(tuple(_shortened(part, factor) for part in kernel.kernels), kernel.weights)
    assert isinstance(kernel, RadialKernel)
    return kernel.with_scale(kernel.length / factor)
