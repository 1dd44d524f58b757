"""The weights of a lift, from the likelihood: how far apart the two sides of a barrier are."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.barriers.lift import Lift
from pvrbf.kernels import Matern
from pvrbf.model.choice.likelihood import Likelihood, Model, Survey
from pvrbf.model.choice.scoring import Parameter, maximise
from pvrbf.model.equations.space import Space
from pvrbf.model.observed.barriers import lifted_for
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats
from pvrbf.solvers.solver import DENSE_LIMIT

# Of a weight's logarithm: the prior's spread around 0, and the bounds of the search;
_SPREAD, _LOWEST, _HIGHEST, _HIGHEST_POTENTIAL = 1.5, -6.0, 2.5, 0.75
# what is too little to be sure of a jump, and what stands for none.
_TRACE, _NONE = -3.0, -20.0
# Among dense data, a jump of more spacings for each diagonal of the way round only slows the fast sums.
_SPACINGS = 100
_FEWEST, _NEIGHBOURS = 5, 6


def weighed(data: Data, options: Options, least_degree: int = 0) -> Options:
    """The options with their lift's weights settled. A kernel that is still to be chosen has a stand-in."""
    options = lifted_for(data, options)
    if not isinstance(lift := options.barriers, Lift) or lift.settled:
        return options
    if not lift.dimension:
        return replace(options, barriers=lift.weighted(lift.weights))
    free_kernel = options.is_auto("kernel")
    free_noise = data.noise is None and (
        options.is_auto("smoothing") or (free_kernel and options.smoothing is None)
    )
    free_ratio = free_noise or (data.noise is not None and bool(data.noise.any()))
    pilot = replace(options, anisotropy=None) if options.is_auto("anisotropy") else options
    kernel = Matern(smoothness=2.5) if free_kernel else Space.on(data, replace(pilot, barriers=None)).kernel
    pattern = np.ones(len(data)) if free_noise else data.smoothing if data.noise is None else data.noise**2
    survey = Survey.of(replace(data, smoothing=pattern, noise=data.noise if free_ratio else None), pilot)
    likelihood = Likelihood(survey, len(data), replace(pilot, kernel=kernel, scale=None), least_degree)
    if likelihood.freedom < _FEWEST or not likelihood.mean_square:
        return replace(options, barriers=lift.weighted(lift.weights))

    frame, kernel = likelihood.space.frame, likelihood.space.kernel
    unit = likelihood.units(kernel)[1] if free_ratio else 1.0

    def build(point: Floats) -> Model:
        own = (
            kernel.with_scale(frame.domain.length(frame.extent * math.exp(point[-1])))
            if free_kernel
            else kernel
        )
        return Model(
            own,
            None,
            unit * math.exp(point[lift.dimension] if free_ratio else 0),
            np.exp(point[: lift.dimension]),
        )

    floors = _floors(lift, data)
    ceilings = _ceilings(lift, len(data), frame.own_dimension)
    bounds = zip(np.clip(floors, _LOWEST, ceilings), ceilings, strict=True)
    parameters = [Parameter(0, _SPREAD, floor, ceiling, 1) for floor, ceiling in bounds]
    parameters += [Parameter(-3, 30, -30, 6, 4)] * free_ratio + [Parameter(-1.5, 2, -8, 1.5)] * free_kernel
    starts = [
        np.array([weight] * lift.dimension + [ratio] * free_ratio + [-1.5] * free_kernel, float)
        for weight in (0, -2, -6)
        for ratio in ((-2, -8, -16) if free_ratio else (0,))
    ]
    best = maximise(likelihood, build, parameters, starts)
    point = best.point
    # The prior keeps a trace of a lift, which spoils the flattest kernels. Only a drift along it needs that.
    for axis in (
        np.flatnonzero(point[: lift.dimension] < _TRACE) if likelihood.space.working_kernel.order < 2 else ()
    ):
        without = np.where(np.arange(len(point)) == axis, floors[axis], point)
        if likelihood(build(without)).deviance < likelihood(build(point)).deviance + 1:
            point = without
    return replace(options, barriers=lift.weighted(np.exp(point[: lift.dimension])))


def _ceilings(lift: Lift, count: int, dimension: int) -> Floats:
    """The greatest logarithm of each weight.

    A potential stretches the map most beside its barrier. The likelihood uses that to fit drag along a fault,
    and overdoes it: beyond a point, the gaps there only get worse. An offset stretches nothing.
    """
    ceilings = np.where(lift.potential.jumps.any(axis=(0, 1)), _HIGHEST_POTENTIAL, _HIGHEST)
    return (
        ceilings
        if count <= DENSE_LIMIT
        else np.minimum(ceilings, math.log(_SPACINGS / count ** (1 / dimension)))
    )


def _floors(lift: Lift, data: Data) -> Floats:
    """The least logarithm of each weight. Only data that face each other across a barrier can make it vanish.

    Data on one side would gladly do without it, since the lift also bends the map there.
    """
    points = data.observed.locations
    places = lift.chart(points)
    ranks = np.arange(1, min(_NEIGHBOURS + 1, len(places))) + 1
    pairs = np.column_stack(
        [np.repeat(np.arange(len(places)), len(ranks)), KDTree(places).query(places, ranks)[1].ravel()]
    )
    one, other = points[pairs[lift.parts(*places[pairs.T])].T]
    facing = np.sum(((lift.coordinates(one) - lift.coordinates(other)) / lift.heights) ** 2, axis=0)
    return np.maximum(math.log(0.5) - 2 * facing, _NONE)
