"""Maximisation of the likelihood, with priors and bounds, in a handful of steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pvrbf.model.choice.likelihood import DIFFERENCE, Likelihood, Model, Score
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True)
class Parameter:
    """A number to be found, with a normal prior, bounds, and the longest step that is taken at once."""

    mean: float
    spread: float
    low: float
    high: float
    stride: float = 1.5


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Floats
    model: Model
    #: The deviance with the priors' penalty.
    cost: float
    square: float


def maximise(
    likelihood: Likelihood,
    build: Callable[[Floats], Model],
    parameters: Sequence[Parameter],
    starts: Sequence[Floats],
    rival: float = np.inf,
) -> Optimum:
    """Damped scoring from the best of the starts. It gives up once the cost of a `rival` is out of reach."""
    mean, spread, low, high, stride = np.reshape([list(vars(p).values()) for p in parameters], (-1, 5)).T

    def visit(point: Floats) -> tuple[float, Floats, Score]:
        # On a lattice, rounding errors do not grow from step to step.
        point = np.round(np.clip(point, low, high) * 256) / 256
        score = likelihood(build(point))
        return score.deviance + float(np.sum(((point - mean) / spread) ** 2)), point, score

    cost, point, score = min((visit(start) for start in starts), key=lambda seen: seen[0])
    for _ in range(20 if len(point) else 0):
        nearby = [build(point + step) for step in DIFFERENCE * np.eye(len(point))]
        gradient, information = likelihood.slopes(score, nearby)
        gradient += 2 * (point - mean) / spread**2
        information += np.diag(2 / spread**2)
        free = np.where(gradient > 0, point > low + 0.01, point < high - 0.01)
        for reach in (1, 0.3, 0.08):
            step = np.zeros(len(point))
            step[free] = _step(gradient[free], information[np.ix_(free, free)], stride[free], reach)
            promised = -gradient @ step / 2
            if promised < 0.03 or (trial := visit(point + step))[0] < cost:
                break
        if promised < 0.03 or trial[0] >= cost:
            break
        gain, (cost, point, score) = cost - trial[0], trial
        if gain < 0.05 or cost - 5 * gain > rival:
            break
    return Optimum(point, score.model, cost, score.square)


def _step(gradient: Floats, information: Floats, stride: Floats, reach: float) -> Floats:
    """Newton's step, damped until it is within the strides, and then within that share of its length."""
    sizes, directions = np.linalg.eigh(information * np.outer(stride, stride))
    along = directions.T @ (gradient * stride)
    dampings = (np.linalg.norm(along) + 1e-9) * 1.5 ** np.arange(-30, 20)
    steps = -(along / (np.abs(sizes) + dampings[:, None])) @ directions.T
    lengths = np.abs(steps).max(axis=1, initial=0)
    return stride * steps[np.argmax(lengths <= reach * min(1, lengths[0]))]
