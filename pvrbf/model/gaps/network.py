"""The system of all stations, and what it keeps for its slices."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import solve_triangular

from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.shortlists import Shortlists
from pvrbf.model.equations.blocks import Restricted, drift_basis
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Query
from pvrbf.model.gaps.turns import TABLE_SIZE
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import parallel, spans
from pvrbf.summation.sums import gram


@dataclass(frozen=True, eq=False)
class Network:
    """Every observation that some slice has."""

    scheme: Scheme
    #: The slices' functions, with our equation for each of their centres. They are summed in one product.
    functions: dict[Expansion, Ints] = field(default_factory=dict)

    @cached_property
    def matrix(self) -> Floats:
        """K + λ (n, n)."""
        return self.scheme.block_matrix(np.arange(len(self.scheme.system)))

    @cached_property
    def whitening(self) -> Floats:
        """Wᵀ (n, n - q), where W takes values to their coefficients in the Newton basis."""
        return np.ascontiguousarray(self.scheme.dense.whiten(np.eye(len(self.scheme.system))).T)

    @cached_property
    def block_whitening(self) -> Floats:
        """The same (n, n) for the network as one block, whose diagonal has a floor."""
        basis = drift_basis(self.scheme.system.drift)
        factor, free = Restricted.of(self.matrix, basis).factor, np.eye(len(basis)) - basis @ basis.T
        return np.ascontiguousarray(solve_triangular(factor, free, lower=True).T)

    @cached_property
    def neighbours(self) -> Shortlists | None:
        """Of its own points; None if the table would be too large to keep."""
        places = self.scheme.system.observed.locations
        return Shortlists.of(places, places) if len(places) ** 2 <= TABLE_SIZE / 4 else None

    @cached_property
    def _views(self) -> WeakKeyDictionary[Query, "View"]:
        return WeakKeyDictionary()

    def view(self, query: Query) -> "View | None":
        """The tables for a query, which live as long as it does; None if they would be too large."""
        if not 0 < len(query) * len(self.scheme.system) <= TABLE_SIZE:
            return None
        if query not in self._views:
            self._views[query] = View(self, *self.scheme.space.locate(query))
        return self._views[query]

    def __getstate__(self) -> dict[str, Any]:
        return {"scheme": self.scheme, "functions": self.functions}


@dataclass(frozen=True, eq=False)
class View:
    """The network as m functionals see it."""

    network: Network
    working: Functionals
    drift: Floats

    @cached_property
    def matrix(self) -> Floats:
        """K (m, n)."""
        system = self.network.scheme.system
        out = np.empty((len(self.working), len(system)))

        def fill(span: slice) -> None:
            out[span] = gram(system.kernel, self.working[span], system.observed)

        parallel(fill, spans(len(out), 2.5e5 / len(system)))
        return out

    def values(self, function: Expansion, kept: Ints) -> Floats:
        """(m, c) of a function whose centres are these equations."""
        known = function in self.network.functions
        return (self._values if known else self._products({function: kept}))[function].T.copy()

    @cached_property
    def _values(self) -> dict[Expansion, Floats]:
        return self._products(self.network.functions)

    def _products(self, functions: dict[Expansion, Ints]) -> dict[Expansion, Floats]:
        ends = np.cumsum([len(function.tolerance) for function in functions])
        coefficients = np.zeros((ends[-1], self.matrix.shape[1]))
        for own, (function, kept) in zip(np.split(coefficients, ends[:-1]), functions.items(), strict=True):
            own[:, kept] = function.coefficients.T
        values = coefficients @ self.matrix.T
        for own, function in zip(np.split(values, ends[:-1]), functions, strict=True):
            own += function.drift_coefficients.T @ self.drift.T
        return dict(zip(functions, np.split(values, ends[:-1]), strict=True))

    @cached_property
    def cardinals(self) -> tuple[Floats, Floats]:
        """The weight (n, m) of each observation in the prediction, and P² (m,)."""
        dense = self.network.scheme.dense
        weights, variance = np.empty((len(dense.system), len(self.working))), np.empty(len(self.working))

        def fill(span: slice) -> None:
            basis, diagonal = dense.newton(self.working[span], self.drift[span])
            variance[span] = diagonal - np.einsum("ij,ij->j", basis, basis)
            weights[:, span] = self.network.whitening @ basis
            weights[dense.anchors, span] += dense.anchor_weights(self.drift[span]).T

        parallel(fill, spans(len(variance), 256 + 2e5 / len(weights)))
        return weights, variance

    @cached_property
    def shortlists(self) -> Shortlists:
        return Shortlists.of(self.network.scheme.system.observed.locations, self.working.locations)
