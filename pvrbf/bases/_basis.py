"""A basis, as kernel and drift coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.bases._sites import Sites
from pvrbf.kernels import Kernel
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.model.interpolant import Interpolant, Where
from pvrbf.model.observed.arrays import Layout
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import parallel, spans
from pvrbf.summation.sums import gram


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """k functions that span the interpolants on n points. The functions of `pvrbf.bases` make one.

    Matrices have a row for each of `points` and a column for each function. With smoothing,
    K + λI stands for K in `values` and `gramian`.

    Examples
    --------
    >>> import pvrbf
    >>> hats = pvrbf.bases.lagrange([0, 1, 3], kernel="linear")
    >>> abs(hats([2])).round(6)
    array([[0. , 0.5, 0.5]])
    """

    name: str
    _sites: Sites
    #: (n, k): the weights of the kernel's translates. They annihilate the drift.
    coefficients: Floats
    _drift_coefficients: Floats
    #: How many of the first functions span the drift; 0 if the basis keeps none apart.
    drift_size: int
    #: For each function the row of `points` that it belongs to, if it belongs to one.
    order: Ints | None = None

    def __len__(self) -> int:
        return self.coefficients.shape[1]

    def __repr__(self) -> str:
        return f"pvrbf.bases.{self.name}: {len(self):,} functions of {self.kernel!r}"

    def __call__(self, points: Where, *, drift: Any = None) -> Floats:
        """The functions (m, k) at whatever a model takes: points, or ``Gradients(points)`` and the like."""
        system = self._sites.scheme.system

        def compute(fit: Fit, query: Query) -> Floats:
            working, under = fit.space.locate(query)
            out = under @ self._drift_coefficients

            def add(span: slice) -> None:
                out[span] += gram(system.kernel, working[span], system.observed) @ self.coefficients

            parallel(add, spans(len(out), 1e6 / len(system)), "Evaluating")
            return out

        return self._sites.blank.tabulate(points, drift, (len(self),), compute)

    def power(self, points: Where, *, drift: Any = None) -> Floats:
        """The power function (m,) of the points, which is the same for all their bases."""
        return Interpolant(self._sites.blank).power(points, drift=drift)

    @property
    def kernel(self) -> Kernel:
        return self._sites.scheme.space.kernel

    @property
    def points(self) -> Floats:
        """(n, d): the given points in their order, without repeats and those that are not finite."""
        return self._sites.points

    @property
    def indices(self) -> Ints:
        """Where each of `points` is among those given."""
        return self._sites.rows[self._sites.firsts]

    @property
    def anchors(self) -> Ints:
        """The rows of `points` that pin the drift."""
        return self._sites.anchors.copy()

    @cached_property
    def values(self) -> Floats:
        """The value matrix (n, k)."""
        drift = self._sites.scheme.system.drift
        return self._sites.matrix @ self.coefficients + drift @ self._drift_coefficients

    @cached_property
    def gramian(self) -> Floats:
        """The native space's inner products (k, k). They do not see the drift."""
        products = self.inner(self)
        return (products + products.T) / 2

    @cached_property
    def condition_number(self) -> float:
        """Of the value matrix in the 2-norm: how far `expand` can magnify relative errors in the data."""
        return float(np.linalg.cond(self.values))

    def inner(self, other: "Basis") -> Floats:
        """The inner products with another basis of the same space: the identity where the two are dual."""
        if not (self.kernel == other.kernel and np.array_equal(self._sites.matrix, other._sites.matrix)):
            raise ValueError("the two bases must have the same points, in one order, and the same options.")
        return self.coefficients.T @ other.values

    def expand(self, values: ArrayLike) -> Any:
        """The coordinates (k, ...) of the interpolant of values (n, ...) at the given points.

        ``basis(x) @ basis.expand(values)`` is that interpolant. Repeats take their mean.
        """
        layout, table = Layout.flatten(values, self._sites.count)
        table = table[self._sites.rows]
        if not np.isfinite(table).all():
            raise ValueError("values must be finite; make a basis of the points that have values.")
        sizes = np.linalg.norm(self.values, axis=0)
        solution = np.linalg.lstsq(self.values / sizes, self._sites.scheme.merge(table))[0]
        return layout.restore(solution / sizes[:, None])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mercer(Basis):
    """Eigenfunctions φ of the kernel's integral operator, with K(x, y) ≈ Σ eigenvalues φ(x) φ(y)."""

    #: (k,), falling.
    eigenvalues: Floats
