"""The route whose geometry is worked out once."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pvrbf.io.records import Samples
from pvrbf.mesh.routes.linear_map import LinearMap
from pvrbf.mesh.routes.route import Arrays, Request, Route
from pvrbf.mesh.sites import Mesh, scattered
from pvrbf.model.fields.columns import Estimate, as_arrays, decoded, encoded
from pvrbf.runtime.arrays import Bools, Floats


class LinearRoute(Route, ABC):
    map: LinearMap

    @abstractmethod
    def product(self, table: Floats) -> Floats:
        """The route's matrix times (n, c). Its rows for targets out of reach are zero."""

    @abstractmethod
    def transposed(self, table: Floats) -> Floats:
        """Its transpose times (m, c)."""


class KeptRoute(LinearRoute):
    def __init__(self, found: Samples, target: Mesh, request: Request) -> None:
        super().__init__(found, target, request)
        self.map = LinearMap(self.points, self.places(), self.options, self.drift, request.matrix)
        if self.map.matrix is None and len(self.map.served):
            _ = self.map.outward
        if request.error:
            _ = self.power

    @cached_property
    def power(self) -> Floats:
        power = self._spread(self.map.power, np.nan)
        return self.feet.power(power, self.map.scheme.space) if self.feet else power

    def valid(self) -> Bools:
        return np.isin(np.arange(len(self.targets)), self.map.served)

    def _interpolate(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        arrays = as_arrays(fields).values()
        if any(array.censored is not None for array in arrays) or not all(
            np.isfinite(np.ma.filled(array.values + 0.0, np.nan)[self.map.used]).all() for array in arrays
        ):  # gaps and limits change the equations
            return super()._interpolate(fields, error)
        codings, tables = encoded(fields, self.points, self.options)
        table = np.hstack(list(tables.values()))[self.map.used]
        if not error:
            return decoded(codings, self.targets, self._spread(self.map.apply(table), np.nan))
        values, std = (self._spread(part, np.nan) for part in self.map.estimate(table))
        return decoded(codings, self.targets, values, self.power.copy(), std)

    def _spread(self, served: Floats, fill: float) -> Floats:
        return scattered(served, self.map.served, len(self.targets), fill)

    def product(self, table: Floats) -> Floats:
        result = self._spread(self.map.product(table[self.map.used]), np.nan)
        for correction in self.corrections:
            correction.correct("values", table, Estimate(result))
        return self._spread(result[self.map.served], 0)

    def transposed(self, table: Floats) -> Floats:
        loads = self._spread(table[self.map.served], 0)
        direct = sum(correction.transposed(loads, self.valid()) for correction in self.corrections[::-1])
        back = self.map.transposed(loads[self.map.served])
        return scattered(back, self.map.used, len(self.points), 0) + direct
