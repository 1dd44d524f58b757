"""Kernels with some observations taken out (Mouattamid and Schaback, *Recursive Kernels*).

With the terms of `solvers.dense` and the Newton basis v of the observations, the power kernel is

    K(x, y) - ℓ(x)·h(y) - h(x)·ℓ(y) - v(x)·v(y).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.kernels._base import Axes, Kernel, Placement
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.recovery import Recovery
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.differences import partial_derivative
from pvrbf.solvers.dense import DenseFactor
from pvrbf.summation.sums import gram


def recovery_of(fit: Fit, what: str) -> Recovery:
    """The fit, if it is an optimal recovery in one native space, as `what` needs."""
    if not isinstance(fit, Recovery):
        raise ValueError(
            f"{what} belongs to the interpolant of one kernel on all its points, and this model is "
            f"a {fit.report.solver} fit. Fit it without centres= and solver='multilevel'."
        )
    return fit


@dataclass(frozen=True, eq=False)
class Conditioned:
    """m functionals in working coordinates, with all that the power kernel among them needs."""

    kernel: Kernel
    functionals: Functionals
    drift_size: int
    #: (2 q + k, m): ℓ, h and k Newton functions under the functionals.
    terms: Floats
    #: P², the power kernel's diagonal.
    variance: Floats

    @classmethod
    def on(cls, factor: DenseFactor, functionals: Functionals, drift: Floats) -> "Conditioned":
        basis, diagonal = factor.newton(functionals, drift)
        terms = np.vstack([factor.corrections(functionals, drift).T, basis])
        variance = diagonal - np.einsum("ij,ij->j", basis, basis)
        return cls(factor.system.kernel, functionals, drift.shape[1], terms, variance)

    def __len__(self) -> int:
        return len(self.functionals)

    def __getitem__(self, index: Ints | slice) -> "Conditioned":
        return replace(
            self,
            functionals=self.functionals[index],
            terms=self.terms[:, index],
            variance=self.variance[index],
        )

    @property
    def lagrange(self) -> Floats:
        """ℓ (q, m), the Lagrange basis of the drift on the anchors."""
        return self.terms[: self.drift_size]

    def covariance(self, other: "Conditioned") -> Floats:
        """The power kernel between these functionals and others."""
        q = self.drift_size
        swapped = np.vstack([self.terms[q : 2 * q], self.terms[:q], self.terms[2 * q :]])
        matrix = gram(self.kernel, self.functionals, other.functionals)
        matrix -= swapped.T @ other.terms
        return matrix


@dataclass(frozen=True, eq=False, repr=False)
class PowerKernel(Kernel):
    """The reproducing kernel of the functions that a model's observations do not see.

    `Interpolant.power_kernel` makes it. It takes points in the model's own coordinates.

    Examples
    --------
    >>> import pvrbf
    >>> bridge = pvrbf.fit([0, 1], [0, 0], kernel="linear").power_kernel()
    >>> bridge([0.25, 0.5], [0.5]).round(6).ravel()  # 2 (min(x, y) - x y)
    array([0.25, 0.5 ])
    """

    scheme: Scheme
    placement: Placement | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.scheme.space.drift.tabulated_count:
            raise ValueError(
                "a drift given as an array is not known between the points; give it as a function."
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.scheme.space.kernel!r}, {len(self.scheme.system):,} points)"

    @property
    def max_derivative(self) -> float:
        return self.scheme.space.kernel.max_derivative

    def placed(self, placement: Placement) -> Kernel:
        return replace(self, placement=placement)

    def matrix(self, x: Floats, y: Floats, x_axes: Axes = (), y_axes: Axes = ()) -> Floats:
        left = self._conditioned(x, x_axes)
        return self._between(left, left if y is x and y_axes == x_axes else self._conditioned(y, y_axes))

    def _between(self, left: Conditioned, right: Conditioned) -> Floats:
        return left.covariance(right)

    def _conditioned(self, points: Floats, axes: Axes) -> Conditioned:
        frame = self.scheme.space.frame
        own = self.placement.restore(points) if self.placement else points
        if own.shape[1] != frame.columns:
            raise ValueError(f"{self!r} takes points with {frame.columns} coordinates, not {own.shape[1]}.")
        frame.domain.check_targets(own)
        directions = [self._direction(points, own, axis) for axis in axes]
        asked = Functionals.derivatives(own, *directions) if axes else Functionals(own)
        return Conditioned.on(self.scheme.dense, *self.scheme.space.locate(Query(asked)))

    def _direction(self, points: Floats, own: Floats, axis: int) -> Floats:
        """An axis of the points as a direction (m, d) in the model's coordinates."""
        if self.placement is None:
            return np.broadcast_to(np.eye(own.shape[1])[axis], own.shape)
        # The difference is taken in the embedding, where longitudes and periodic axes do not jump.
        domain, restore = self.scheme.space.frame.domain, self.placement.restore
        step = partial_derivative(lambda x: domain.embed(restore(x)), points, (axis,), self.placement.extent)
        return (np.linalg.pinv(domain.jacobian(own), rcond=1e-10) @ step[:, :, None])[:, :, 0]


@dataclass(frozen=True, eq=False, repr=False)
class ReducedKernel(PowerKernel):
    """The power kernel of anchors that just determine the drift: positive definite away from them.

    `pvrbf.bases.reduced_kernel` makes it.
    """

    @property
    def anchors(self) -> Floats:
        """The points (q, d) at which the drift is pinned."""
        return self.scheme.space.frame.restore(self.scheme.system.observed.locations)


@dataclass(frozen=True, eq=False, repr=False)
class RegularisedKernel(ReducedKernel):
    """The reduced kernel plus ℓ(x)·ℓ(y), for the drift's Lagrange basis ℓ: positive definite everywhere.

    `pvrbf.bases.regularised_kernel` makes it.
    """

    def _between(self, left: Conditioned, right: Conditioned) -> Floats:
        return left.covariance(right) + left.lagrange.T @ right.lagrange
