"""The route through small stencils, whose map is one sparse matrix."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pvrbf.io.records import Samples
from pvrbf.mesh.routes.kept import KeptRoute, placed
from pvrbf.mesh.routes.route import Route
from pvrbf.mesh.sites import scattered
from pvrbf.mesh.stencils.ends import End
from pvrbf.mesh.stencils.sparse_map import SparseMap
from pvrbf.model.fields.columns import Arrays, Estimate, as_arrays
from pvrbf.model.observed.arrays import Layout
from pvrbf.runtime.arrays import Bools, Ints


def mapped(source: End, target: End, route: Route, reach: Callable[[Ints], Bools]) -> SparseMap:
    """With the stencils that the request holds, if it does; it holds them afterwards."""
    kept, key = route.request.stencils, f"{source.association} {route.request.part}"
    built = SparseMap(source, target, route.options, reach, kept.get(key))
    kept[key] = built.matrix.rows
    return built


class LocalRoute(KeptRoute):
    map: SparseMap

    def _mapped(self, found: Samples) -> SparseMap:
        source = End.of(found, self.points, self.domain)
        target = End(self.targets.astype(self.precision), self.domain, self.sites.mesh, found.association)
        return mapped(source, target, self, self._reach)

    def _reach(self, rows: Ints) -> Bools:
        whole = len(rows) == len(self.points)
        return self.reached if whole else self.reached & self._near(self.points[rows], self.targets)

    def _interpolate(self, fields: Arrays, error: bool) -> dict[str, Estimate]:
        arrays = as_arrays(fields)
        for name in (name for name, array in arrays.items() if array.censored is not None):
            raise ValueError(f"local=True takes exact values, but {name!r} holds detection limits.")
        # A transformed field comes back as its mean, which depends on its error.
        estimates = self._through_map(fields, error or bool(self.options.transform))
        for name, array in arrays.items():
            if not error:
                estimates[name] = replace(estimates[name], power=None, std=None)
                continue
            table = Layout.flatten(array.values, len(self.points))[1]
            if (power := self.map.power_for(table[self.map.used])) is not None:
                estimates[name] = replace(estimates[name], power=self._spread(power, np.nan))
        return estimates

    def _elected(self, labels: NDArray[Any]) -> NDArray[Any]:
        labels = labels[self.map.used]
        return labels[scattered(self.map.winners(labels), self.map.served, len(self.targets), 0)]

    def sparse(self) -> csr_array:
        if self.corrections:
            raise ValueError(
                "keeping an integral ties every target to every cell, so the map is not sparse. "
                "Leave conserve=True out, or use the transfer as an operator."
            )
        return placed(
            self.map.matrix.sparse(), self.map.served, self.map.used, (len(self.targets), len(self.points))
        )
