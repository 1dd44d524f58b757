"""Point data as nodal loads, whose total, moment and work are kept."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pvrbf.geometry.domains import Euclidean
from pvrbf.io.records import Samples
from pvrbf.mesh.routes.feet import Feet
from pvrbf.mesh.routes.kept import LinearRoute
from pvrbf.mesh.routes.linear_map import LinearMap, is_linear
from pvrbf.mesh.routes.route import Arrays, Request
from pvrbf.mesh.sites import Mesh, scattered
from pvrbf.model.fields.columns import Estimate, as_arrays, decoded, encoded
from pvrbf.model.observed.arrays import as_columns, rounding_of
from pvrbf.runtime.arrays import Floats, diagonal, finite_rows
from pvrbf.runtime.errors import AccuracyWarning, warn

# Sharing loads out makes their sizes add up to two or three times as much; beyond this, something levers.
_LEVERAGE = 10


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
        self.map = self._mapped(found)
        if len(self.map.served) and type(self.domain) is Euclidean:
            self._warn_of_lost_moment()

    def _mapped(self, found: Samples) -> Any:
        functions = [entry for entry in self.options.drift if callable(entry)]
        arrays = [entry for entry in self.options.drift if not callable(entry)]
        back = replace(
            self.options, drift=functions + ([] if self.drift is None else [self.drift[self.carriers]])
        )
        nodes = self.targets[self.carriers].astype(self.precision)
        drift = as_columns(arrays, len(self.points), "drift")
        built = LinearMap(nodes, self.points.astype(float), back, drift, self.request.matrix, everywhere=True)
        if built.matrix is None and len(built.served):
            _ = built.inward
        return built

    def _lever(self) -> tuple[float, str]:
        """By how much the coordinates themselves fail to come back, and what a flat target is called."""
        points, nodes = self.map.query.asked.locations, self.map.data.observed.locations
        scheme, centre = self.map.scheme, nodes.mean(axis=0)
        lever = self.map.drift @ scheme.system.drift_part(scheme.merge(nodes - centre)) - (points - centre)
        return np.linalg.norm(lever, axis=1).max(), "flat"

    def _warn_of_lost_moment(self) -> None:
        (worst, shape), nodes = self._lever(), self.targets[self.carriers].astype(self.precision)
        rounding = max(rounding_of(self.points), rounding_of(nodes)) * np.abs(nodes).max()
        if worst > max(1e-8 * diagonal(self.points[self.map.served]), 4 * rounding):
            flat = self.report.degree > 0
            cause = f"the target is {shape}, and loads act up to {worst:.3g} off it" if flat else "degree=0"
            warn(f"{cause}: their total is kept, but not all of their moment.", AccuracyWarning)

    def _warn_of_leverage(self, given: Floats, taken: Floats) -> None:
        """A nearly flat target keeps a moment across itself only with large loads that nearly cancel."""
        sizes = np.abs(given).sum(axis=0)
        if (
            gain := np.max(np.abs(taken).sum(axis=0) / np.where(sizes, sizes, np.inf), initial=0)
        ) < _LEVERAGE:
            return
        if type(self.domain) is Euclidean and Feet.under(
            self.targets[self.carriers], self.points, self.options
        ):
            warn(
                f"the target is nearly flat, and loads act off it: to keep their moment, its loads are "
                f"{gain:.3g} times as large, with opposite signs. Use degree=0 to keep their total alone.",
                AccuracyWarning,
            )

    def _interpolate(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        for name, array in as_arrays(fields).items():
            self.options.of_array(name).linear("conserve=True on point data, which are loads,")
            if array.censored is not None:
                raise ValueError(
                    f"conserve=True takes point data as loads, but {name!r} holds detection limits."
                )
        codings, tables = encoded(fields, self.points, None)
        gaps = ~finite_rows(table := np.hstack(list(tables.values())))
        if count := np.count_nonzero(gaps) + np.count_nonzero(np.delete(~gaps, self.map.served)):
            warn(f"{count:,} of {len(gaps):,} loads, or their points, are NaN or infinite, and count as 0.")
        result = self.product(table := np.where(np.isfinite(table), table, 0))
        self._warn_of_leverage(table, result)
        result[~self.reached] = np.nan
        return decoded(codings, self.targets, result)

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
            "number as smoothing; leave out 'auto', noise, transform, outliers, centres and "
            "solver='multilevel'."
        )
    if options.degree == -1:
        raise ValueError("conserve=True needs degree=0 to keep the total, and degree=1 to keep the moment.")
