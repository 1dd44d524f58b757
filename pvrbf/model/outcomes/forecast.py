"""A model's distribution and its realisations at some targets, in one pass over them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvrbf.model.equations.solving import value_ranges
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.power_kernels import recovery_of
from pvrbf.model.meaning.kinds import Meaning
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.outcomes.distribution import Distribution
from pvrbf.model.outcomes.scaling import Scaling
from pvrbf.model.outcomes.simulation import ACROSS, Dice, Simulation, simulation_of
from pvrbf.model.parts import Parts, Where
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import running

# The mean and the two standard errors come before the draws.
_MOMENTS = 3


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of all fitted columns, as plain numbers."""

    columns: Distribution
    #: (m, c, count): draws of the surface's error.
    errors: Floats
    #: Gives rows the shape that the targets came in.
    shaped: Callable[[Any], Any]

    def of(self, meaning: Meaning, places: Floats | None, own: slice = slice(None)) -> Distribution:
        """The distribution of the field that these columns hold."""
        whole = self.columns
        mean, surface, total = (each[:, own] for each in (whole.mean, whole.surface, whole.total))
        places = whole.places if places is None else places
        return Distribution(meaning, places, mean, surface, total, whole.grain[own])


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A model with the solves that its `count` realisations need.

    With realisations, local standard errors are those of `Scaling.power`: for quantiles, ask without any.
    """

    parts: Parts
    count: int
    simulations: Mapping[Fit, Simulation]
    scalings: Mapping[Fit, Scaling]

    @classmethod
    def of(cls, parts: Parts, count: int = 0, seed: int = 0) -> "Forecaster":
        fits = [recovery_of(part.fit, "a realisation") for part in parts.each if count]
        with running(parts.options.workers, parts.options.progress_bar):
            drawn: dict[Fit, Simulation] = {
                fit: simulation_of(fit, Dice.of(fit, count, seed)) for fit in fits
            }
            return cls(parts, count, drawn, {fit: Scaling.of(fit) for fit in fits})

    def __call__(self, where: Where, drift: Any = None) -> Forecast:
        parts, depth, width = self.parts, _MOMENTS + self.count, self.parts.layout.width
        each = [
            replace(p, columns=(depth * p.columns[:, None] + np.arange(depth)).ravel()) for p in parts.each
        ]
        deep = replace(parts, each=tuple(each), layout=Layout((width, depth), False))
        watches = {part.fit: part.watch for part in parts.each}

        def compute(fit: Fit, query: Query) -> Floats:
            power = (self.scalings[fit] if self.count else fit).power(query)
            out = np.empty((len(query), fit.data.values.shape[1], depth))
            out[..., 0], out[..., 2] = watches[fit](query), fit.std(query, power)
            out[..., 1] = fit.std(query.without_noise, power)
            if self.count:
                amplitude = self.scalings[fit](query, out[..., 1], power)
                np.multiply(self.simulations[fit](query), amplitude[..., None], out=out[..., _MOMENTS:])
            return out.reshape(len(query), -1)

        whole = not all(simulation.is_function for simulation in self.simulations.values())
        table, shaped = deep.evaluate(where, drift, compute, whole=whole)
        table, grain = table.reshape(len(table), width, depth), np.zeros(width)
        for part in parts.each:
            grain[part.columns] = parts.options.tol * value_ranges(part.fit.data.values)
        mean, surface, total = (table[..., i].copy() for i in range(_MOMENTS))
        columns = Distribution(Meaning(), np.zeros((len(table), 0)), mean, surface, total, grain)
        return Forecast(columns, table[..., _MOMENTS:], shaped)

    def tilted(self, forecast: Forecast, changes: Floats) -> Forecast:
        """With an error (m, c) of one shape, such as an unknown slope's: each realisation has a multiple."""
        errors = forecast.errors.copy()
        for part in self.parts.each if self.count else ():
            multiples = self.simulations[part.fit].dice.normals(ACROSS, 1)
            errors[:, part.columns] += changes[:, part.columns, None] * multiples
        return replace(forecast, columns=forecast.columns.widened(changes), errors=errors)
