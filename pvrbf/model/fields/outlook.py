"""Quantiles, chances of exceedance and realisations of named fields, for meshes and grids alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.model.fields.columns import Coding, columns_of
from pvrbf.model.fields.named import Fields, Group
from pvrbf.model.outcomes.distribution import check_ordered
from pvrbf.model.outcomes.forecast import Forecast, Forecaster
from pvrbf.model.outcomes.request import Outcomes
from pvrbf.model.outcomes.simulation import check_function
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Outlook:
    """The fields, with the solves that their realisations need."""

    fields: Fields
    asked: Outcomes
    #: One for each group of the fields.
    forecasters: tuple[Forecaster, ...]

    @classmethod
    def of(cls, fields: Fields, asked: Outcomes) -> "Outlook":
        for group in fields.groups if asked.quantiles or asked.exceed else ():
            for name, coding in group.codings.items():
                check_ordered(coding.meaning, coding.layout, f"the values of {name!r}")
        forecasters = tuple(Forecaster.of(g.parts, asked.realizations, asked.seed) for g in fields.groups)
        for forecaster in forecasters if asked.in_pieces else ():
            for simulation in forecaster.simulations.values():
                check_function(simulation)
        return cls(fields, asked, forecasters)

    def __call__(
        self, targets: Floats, drift: Any = None, tilt: Callable[[str, Coding], Floats] | None = None
    ) -> dict[str, Mapping[str, NDArray[Any]]]:
        """Each field's arrays (m, k, ...), by the ending of their names.

        tilt(name, coding) is a further error (m, c) of a field's fitted columns: see `Forecaster.tilted`.
        """
        asked, found = self.asked, dict[str, Mapping[str, NDArray[Any]]]()

        def forecast(group: Group, forecaster: Forecaster) -> Forecast:
            plain = forecaster(targets, drift)
            changes = [tilt(*item) for item in group.codings.items()] if tilt else None
            return forecaster.tilted(plain, np.hstack(changes)) if changes else plain

        for group, forecaster in zip(self.fields.groups, self.forecasters, strict=True):
            ranked = forecast(group, Forecaster.of(group.parts)) if asked.quantiles or asked.exceed else None
            drawn = forecast(group, forecaster) if asked.realizations else None
            for name, own in columns_of(group.codings).items():
                coding, tables = group.codings[name], {}
                field = ranked.of(coding.meaning, targets, own) if ranked else None
                if field and asked.quantiles:
                    tables["quantile"] = np.stack([field.quantile(level) for level in asked.quantiles], 1)
                if field and asked.exceed:
                    tables["exceedance"] = np.stack([field.exceedance(limit) for limit in asked.exceed], 1)
                if drawn:
                    tables["realization"] = (
                        drawn.of(coding.meaning, targets, own).realised(drawn.errors[:, own]).mT
                    )
                found[name] = {ending: coding.layout.restore(table) for ending, table in tables.items()}
        for name in self.fields.layouts.keys() - found.keys():
            shape = self.fields.layouts[name].shape
            found[name] = {e: np.full((len(targets), len(t), *shape), np.nan) for e, t in asked.ticks.items()}
        return found
