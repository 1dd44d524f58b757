"""The route whose geometry is worked out once."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pvrbf.io.records import Samples
from pvrbf.mesh.routes.linear_map import LinearMap
from pvrbf.mesh.routes.route import Arrays, Request, Route
from pvrbf.mesh.sites import Mesh, scattered
from pvrbf.model.fields.columns import Estimate, as_arrays, decoded, encoded
from pvrbf.model.fits.report import Report
from pvrbf.runtime.arrays import Bools, Floats, Ints


class LinearRoute(Route, ABC):
    #: A `LinearMap`, or something with its interface.
    map: Any

    @property
    def power(self) -> Floats:
        raise ValueError("loads are shared out, not estimated, and have no power function.")

    @property
    def report(self) -> Report:
        return self.map.report

    def sparse(self) -> csr_array:
        raise ValueError(
            "a global fit ties every target to every point. For a sparse matrix give local=True."
        )

    @abstractmethod
    def product(self, table: Floats) -> Floats:
        """The route's matrix times (n, c). Its rows for targets out of reach are zero."""

    @abstractmethod
    def transposed(self, table: Floats) -> Floats:
        """Its transpose times (m, c)."""


def as_linear(route: Route) -> LinearRoute:
    if not isinstance(route, LinearRoute):
        raise ValueError(
            "with options that are chosen from the values, transform, centres or solver='multilevel', "
            "each field has its own fit. For one linear map, give the options from the report of a fit."
        )
    return route


def placed(matrix: csr_array, rows: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    """A matrix of zeros, but for these rows and columns, which are in rising order."""
    counts = scattered(np.diff(matrix.indptr), rows, shape[0], 0)
    indices = matrix.indices if len(columns) == shape[1] else columns[matrix.indices]
    whole = csr_array((matrix.data, indices, np.r_[0, np.cumsum(counts)]), shape)
    whole.sort_indices()
    return whole


class KeptRoute(LinearRoute):
    def __init__(self, found: Samples, target: Mesh, request: Request) -> None:
        super().__init__(found, target, request)
        self.map = self._mapped(found)
        if request.error:
            _ = self.power

    def _mapped(self, found: Samples) -> Any:
        built = LinearMap(self.points, self.places(), self.options, self.drift, self.request.matrix)
        if built.matrix is None and len(built.served):
            _ = built.outward
        return built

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
        return self._through_map(fields, error)

    def _through_map(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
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
