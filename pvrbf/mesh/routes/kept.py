"""Routes whose geometry is worked out once: interpolation, and its transpose for loads."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pvrbf.geometry.domains import Euclidean
from pvrbf.io.records import Samples
from pvrbf.mesh.routes.linear_map import LinearMap, is_linear
from pvrbf.mesh.routes.route import Arrays, Request, Route
from pvrbf.mesh.sites import Mesh, scattered
from pvrbf.model.fields.named import Estimate
from pvrbf.model.observed.arrays import Layout, as_columns, rounding_of
from pvrbf.runtime.arrays import Bools, Floats, diagonal, finite_rows
from pvrbf.runtime.errors import AccuracyWarning, warn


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
        self.map = LinearMap(self.points, self.within_reach(), self.options, self.drift, request.matrix)
        if self.map.matrix is None and len(self.map.served):
            _ = self.map.outward
        if request.error:
            _ = self.power

    @cached_property
    def power(self) -> Floats:
        return self._spread(self.map.power, np.nan)

    def valid(self) -> Bools:
        return np.isin(np.arange(len(self.targets)), self.map.served)

    def _interpolate(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        columns = _Columns(fields, len(self.points))
        table = columns.table[self.map.used]
        if not np.isfinite(table).all():  # gaps change the geometry
            return super()._interpolate(fields, error)
        if not error:
            return columns.estimates(self._spread(self.map.apply(table), np.nan))
        values, std = (self._spread(part, np.nan) for part in self.map.estimate(table))
        return columns.estimates(values, self.power.copy(), std)

    def _spread(self, served: Floats, fill: float) -> Floats:
        return scattered(served, self.map.served, len(self.targets), fill)

    def product(self, table: Floats) -> Floats:
        result = self._spread(self.map.product(table[self.map.used]), np.nan)
        if self.thin and self.request.follow_cells:
            result[self.thin.rows] += self.thin.product(table) - result[self.thin.rows]
        if self.balance:
            result += self.balance.shift(table, result)
        return self._spread(result[self.map.served], 0)

    def transposed(self, table: Floats) -> Floats:
        loads, direct = table[self.map.served], np.zeros(())
        if self.balance and (sizes := self.balance.target[self.map.served]).any():
            mean = loads.sum(axis=0) / sizes.sum()
            loads, direct = loads - np.outer(sizes, mean), np.outer(self.balance.source, mean)
        if self.thin and self.request.follow_cells:
            direct = direct + self.thin.transposed(self._spread(loads, 0)[self.thin.rows])
            loads = loads * ~np.isin(self.map.served, self.thin.rows)[:, None]
        return scattered(self.map.transposed(loads), self.map.used, len(self.points), 0) + direct


class LoadRoute(LinearRoute):
    """Nodal loads go by the transpose of the map that brings displacements back from the target.

    So they do the same virtual work on both meshes. That map keeps linear fields, rigid motions among
    them, hence total force and moment are kept.
    """

    def __init__(self, found: Samples, target: Mesh, request: Request) -> None:
        _check_loads(request)
        super().__init__(found, target, request)
        self.carriers = np.flatnonzero(self.reached & self.sites.owned())
        if not len(self.carriers):
            raise ValueError("no point of the target is within reach, so it cannot carry the loads.")
        functions = [entry for entry in self.options.drift if callable(entry)]
        arrays = [entry for entry in self.options.drift if not callable(entry)]
        back = replace(
            self.options, drift=functions + ([] if self.drift is None else [self.drift[self.carriers]])
        )
        nodes = self.targets[self.carriers].astype(self.precision)
        drift = as_columns(arrays, len(self.points), "drift")
        self.map = LinearMap(nodes, self.points.astype(float), back, drift, request.matrix, everywhere=True)
        if self.map.matrix is None and len(self.map.served):
            _ = self.map.inward
        self._warn_of_lost_moment()

    def _warn_of_lost_moment(self) -> None:
        """The moment is kept if the coordinates themselves come back exact."""
        points, nodes = self.map.query.asked.locations, self.map.data.observed.locations
        if not len(points) or type(self.domain) is not Euclidean:
            return
        scheme, centre = self.map.scheme, nodes.mean(axis=0)
        lever = self.map.drift @ scheme.system.drift_part(scheme.merge(nodes - centre)) - (points - centre)
        rounding = max(rounding_of(self.points), self.map.data.rounding) * np.abs(nodes).max()
        if (worst := np.linalg.norm(lever, axis=1).max()) > max(1e-8 * diagonal(points), 4 * rounding):
            flat = self.map.blank.report.degree > 0
            cause = f"the target is flat, and loads act up to {worst:.3g} off it" if flat else "degree=0"
            warn(f"{cause}: their total is kept, but not all of their moment.", AccuracyWarning)

    def _interpolate(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        columns = _Columns(fields, len(self.points))
        gaps = ~finite_rows(columns.table)
        if count := np.count_nonzero(gaps) + np.count_nonzero(np.delete(~gaps, self.map.served)):
            warn(f"{count:,} of {len(gaps):,} loads, or their points, are NaN or infinite, and count as 0.")
        result = self.product(np.where(np.isfinite(columns.table), columns.table, 0))
        result[~self.reached] = np.nan
        return columns.estimates(result)

    def product(self, table: Floats) -> Floats:
        return scattered(self.map.transposed(table[self.map.served]), self.carriers, len(self.targets), 0)

    def transposed(self, table: Floats) -> Floats:
        return scattered(self.map.product(table[self.carriers]), self.map.served, len(self.points), 0)


def _check_loads(request: Request) -> None:
    options = request.options
    if request.error:
        raise ValueError("loads are shared out, not estimated: use error=True or conserve=True, not both.")
    if not is_linear(options) or not isinstance(options.smoothing, Real | None):
        raise ValueError(
            "conserve=True needs one map for all loads, fitted on the target. Give a kernel, and at most one "
            "number as smoothing; leave out 'auto', noise, centres and solver='multilevel'."
        )
    if options.degree == -1:
        raise ValueError("conserve=True needs degree=0 to keep the total, and degree=1 to keep the moment.")


class _Columns:
    """Named arrays (n, ...) side by side in one real table."""

    def __init__(self, fields: Arrays, count: int) -> None:
        flat = {name: Layout.flatten(values, count, repr(name)) for name, values in fields.items()}
        self.layouts = {name: layout for name, (layout, _) in flat.items()}
        self.table = np.hstack([table for _, table in flat.values()])

    def estimates(self, values: Floats, power: Any = None, std: Any = None) -> dict[str, Estimate]:
        estimates, start = {}, 0
        for name, layout in self.layouts.items():
            own, start = slice(start, start + layout.width), start + layout.width
            deviation = None if std is None else layout.restore_size(std[:, own])
            estimates[name] = Estimate(layout.restore(values[:, own]), power, deviation)
        return estimates
