"""A doubt that only the targets can raise: values that blow up off nearly flat data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvrbf.geometry.domains import Euclidean
from pvrbf.geometry.footing import Footing
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import AccuracyWarning, warn

#: By this phrase, callers withhold the warning.
GUESSED = "nearly in a plane or on a line"


@dataclass(frozen=True, eq=False)
class Watch:
    fit: Fit

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return self.fit.data.values.min(axis=0), self.fit.data.values.max(axis=0)

    @cached_property
    def _footing(self) -> Footing | None:
        frame, observed = self.fit.space.frame.flat, self.fit.data.observed
        plain = type(frame.domain) is Euclidean and observed.atoms is None
        return Footing.of(observed.locations, frame) if plain else None

    def __call__(self, query: Query) -> Floats:
        return self.checked(query, self.fit.predict(query))

    def checked(self, query: Query, values: Floats) -> Floats:
        """The fit's values (m, c), with a warning if the wildest is due to a slope that is a guess."""
        if not len(values):
            return values
        low, high = self._ends
        ranges = np.where(high > low, high - low, np.inf)
        excess = np.maximum(values.max(axis=0) - high, low - values.min(axis=0)) / ranges
        if query.asked.atoms is None and excess.max() > 0.5 and self._footing:
            column = int(excess.argmax())
            row = int(np.abs(values[:, column] - (low + high)[column] / 2).argmax())
            self._inspect(query, [row], column, values[row, column], self._footing)
        return values

    def _inspect(self, query: Query, row: list[int], column: int, value: float, footing: Footing) -> None:
        target, (low, high) = query.asked.locations[row], (end[column] for end in self._ends)
        tabulated = None if query.tabulated is None else query.tabulated[row]
        at_foot, at_target = (Query(Functionals(x), tabulated) for x in (footing(target)[0], target))
        change = abs(value - self.fit.predict(at_foot)[0, column])
        # A field that the drift holds exactly has no error, however far its slope is carried.
        if change > (high - low) / 2 and self.fit.std(at_target, self.fit.power(at_target))[0, column] > (
            0.01 * change
        ):
            warn(
                f"the data lie {GUESSED}, so the slope across it is a guess: off it the "
                f"fit reaches {value:.3g}, from data between {low:.3g} and {high:.3g}. Use kernel='linear' "
                "with degree=0, or leave the thin coordinate out.",
                AccuracyWarning,
            )
