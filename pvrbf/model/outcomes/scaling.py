"""From draws whose variance is the exact P² to errors whose spread is the surface's standard error."""

from dataclasses import dataclass, replace

import numpy as np

from pvrbf.model.equations.space import Query
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.outcomes.simulation import Dice, along_no_grid, simulation_of
from pvrbf.runtime.arrays import Floats

_SITES, _DRAWS, _BINS = 2000, 24, 6
# Where P is so many times that at any datum, the nearest points know as much as all do.
_FAR = 5.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """The local amplitude, and a gain for local power functions.

    With noise, points beyond the nearest still help, so a local P is well above the exact one. Their ratio is
    measured on trial draws at the data, as a function of P.
    """

    fit: Recovery
    log_powers: Floats
    gains: Floats

    @classmethod
    def of(cls, fit: Recovery) -> "Scaling":
        data, plain = fit.data, cls(fit, np.zeros(1), np.ones(1))
        rows = np.flatnonzero(data.observed.is_value & (data.smoothing > 0))
        if fit.report.error_form == "exact" or len(rows) < _BINS:
            return plain
        rows = rows[along_no_grid(data.observed.locations[rows])][:: -(-len(rows) // _SITES)]
        query = Query(data.observed[rows], None if data.tabulated is None else data.tabulated[rows])
        trials = simulation_of(fit, Dice(_DRAWS, 0, (0,)))(query)[:, 0]
        own, local = (np.maximum(power, 1e-150) for power in (plain.power(query), fit.power(query)))
        bins = np.array_split(np.argsort(own), _BINS)
        logs = np.log([*(np.median(own[each]) for each in bins), _FAR * own.max()])
        shares = [np.mean((trials[each] / local[each, None]) ** 2) for each in bins]
        return replace(plain, log_powers=logs, gains=np.clip([*shares, 1], 1e-4, 1) ** -0.5)

    def power(self, query: Query) -> Floats:
        """The P that picks the amplitude. Other targets must not change it, as they do a local P."""
        fit = self.fit
        if fit.report.error_form == "exact":
            return fit.power(query)
        fit.space.check_smoothness(int(query.asked.orders.max(initial=0)))
        return np.sqrt(np.abs(fit.informed.local_apart().variance(*fit.space.locate(query))))

    def __call__(self, query: Query, surface: Floats, power: Floats) -> Floats:
        """(m, c), from that P and the surface's error with it, whose square is a² P² + misfit²."""
        power = np.where(power > 0, power, np.inf)
        gain = np.where(query.asked.orders > 0, 1, np.interp(np.log(power), self.log_powers, self.gains))
        return np.sqrt(np.maximum(surface**2 - self.fit.amplitude.misfit**2, 0)) * (gain / power)[:, None]
