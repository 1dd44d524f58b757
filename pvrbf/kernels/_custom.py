"""Kernels made of a user's function, and products over the axes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pvrbf.kernels._base import Axes, DistanceKernel, Kernel, Placement, check_positive
from pvrbf.kernels._formulas import TABLE
from pvrbf.kernels._tables import Profile
from pvrbf.kernels._terms import Term
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.differences import partial_derivative

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class _UserProfile(Profile):
    """D^depth of functions[0](unit ρ), where functions[k] is its k-th derivative, as far as given."""

    functions: tuple[Function, ...]
    radius: float
    depth: int = 0

    @property
    def unit(self) -> float:
        """The support's edge lies at ρ = 1, between two pieces of the table."""
        return self.radius if math.isfinite(self.radius) else 1.0

    def _derivative(self, r: Floats, order: int) -> Floats:
        if order < len(self.functions):
            return np.asarray(self.functions[order](r), float)
        step = np.clip(0.002 * r, 1e-7, None)
        centre = np.maximum(r, 2 * step)
        at = [self._derivative(centre + k * step, order - 1) for k in (-2, -1, 1, 2)]
        return (at[0] - 8 * at[1] + 8 * at[2] - at[3]) / (12 * step)

    def __call__(self, r: Floats) -> Floats:
        r = r * self.unit
        values = self._derivative(r, self.depth)
        if self.depth == 1:
            values = values / r
        if self.depth == 2:
            values = (values - self._derivative(r, 1) / r) / r**2
        return np.where(r < self.radius, values * self.unit ** (2 * self.depth), 0.0)

    def radial_derivative(self) -> Profile:
        if self.depth == 2:
            raise ValueError("a kernel from a function has first and second derivatives only.")
        return replace(self, depth=self.depth + 1)

    def check(self, error: float) -> None:
        if self.depth == 0 and error > 1e-6:
            raise ValueError(
                "the kernel's function has a kink or a jump. If that is the edge of its support, "
                "give it as radius=; otherwise use pvrbf.kernels.General."
            )


@dataclass(frozen=True)
class Radial(DistanceKernel):
    """function(r / scale), for a vectorised function that is smooth for r > 0.

    It is tabulated once, and then runs in the compiled loops and through every solver.

    Parameters
    ----------
    function
        φ, on arrays.
    scale
        A length; by default twice the data's spacing.
    order
        Its order of conditional positive definiteness.
    radius
        The argument from which it is zero, for a compact support.
    max_dimension
        The highest dimension in which it is definite.
    derivatives
        φ' and φ''. Without them gradients come from differences, and cannot be observations.

    Examples
    --------
    >>> cauchy = Radial(lambda r: 1 / (1 + r**2) ** 2, scale=2)
    >>> round(float(cauchy.profile(2.0)), 12)
    0.25
    """

    function: Function
    scale: float | None = None
    order: int = field(default=0, kw_only=True)
    radius: float = field(default=math.inf, kw_only=True)
    max_dimension: float = field(default=math.inf, kw_only=True)
    derivatives: Sequence[Function] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "derivatives", tuple(self.derivatives))
        if self.scale is not None:
            check_positive("scale", self.scale)

    @property
    def support(self) -> float:
        return self.radius * (self.scale or 1.0)

    @property
    def max_derivative(self) -> float:
        if len(self.derivatives) < 2:
            return 0
        with np.errstate(all="ignore"):
            slope, curvature = (function(np.zeros(1))[0] for function in self.derivatives[:2])
        return int(abs(slope) < 1e-12 and np.isfinite(curvature))

    def terms(self) -> tuple[Term, ...]:
        profile = _UserProfile((self.function, *self.derivatives), self.radius)
        return (Term(TABLE, (self.scale or 1.0) * profile.unit, profile=profile),)

    def with_scale(self, scale: float) -> Kernel:
        return replace(self, scale=scale)

    def completed(self, spacing: float, dimension: int) -> Kernel:
        return self.with_scale(self.scale or spacing * (4 / self.radius if math.isfinite(self.radius) else 2))

    def placed(self, placement: Placement) -> Kernel:
        return self.with_scale(placement.chord(self.scale or 1.0))


@dataclass(frozen=True)
class General(Kernel):
    """Any kernel: function(x, y) maps points (m, d) and (n, d), in the user's coordinates, to (m, n).

    Sums are direct and run in Python, and gradients come from differences.

    Examples
    --------
    >>> import numpy as np
    >>> brownian = General(lambda x, y: np.minimum(x, y.T))
    >>> brownian([1, 3], [2]).ravel()
    array([1., 2.])
    """

    function: Callable[[Floats, Floats], Floats]
    order: int = field(default=0, kw_only=True)
    placement: Placement | None = field(default=None, kw_only=True, repr=False, compare=False)

    def matrix(self, x: Floats, y: Floats, x_axes: Axes = (), y_axes: Axes = ()) -> Floats:
        extent = self.placement.extent if self.placement else 1.0
        if x_axes:
            return partial_derivative(lambda moved: self.matrix(moved, y, (), y_axes), x, x_axes, extent)
        if y_axes:
            return partial_derivative(lambda moved: self.matrix(x, moved), y, y_axes, extent)
        if self.placement:
            x, y = self.placement.restore(x), self.placement.restore(y)
        values = np.array(self.function(x, y), float, order="C")
        if values.shape != (len(x), len(y)):
            raise ValueError(
                f"the kernel's function must map {len(x)} and {len(y)} points to an array "
                f"of shape {len(x), len(y)}, not {values.shape}."
            )
        return values

    def placed(self, placement: Placement) -> Kernel:
        return replace(self, placement=placement)


@dataclass(frozen=True)
class Product(Kernel):
    """Π_a kernels[a](x_a, y_a): one positive definite radial kernel for each axis.

    On a periodic axis its factor takes the chord, so that the product is periodic and smooth.
    """

    kernels: Sequence[Kernel]
    groups: tuple[Axes, ...] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernels", tuple(self.kernels))
        if not all(isinstance(k, Kernel) and k.is_radial and k.order == 0 for k in self.kernels):
            raise ValueError("a Product takes positive definite radial kernels, such as Gaussian or Matern.")

    @property
    def max_derivative(self) -> float:
        return min(kernel.max_derivative for kernel in self.kernels)

    def matrix(self, x: Floats, y: Floats, x_axes: Axes = (), y_axes: Axes = ()) -> Floats:
        values = np.ones((len(x), len(y)))
        for kernel, group in zip(self.kernels, self.groups or [(a,) for a in range(x.shape[1])], strict=True):
            own = [tuple(group.index(axis) for axis in axes if axis in group) for axes in (x_axes, y_axes)]
            values *= kernel.matrix(x[:, group], y[:, group], *own)
        return values

    def with_scale(self, scale: float) -> Kernel:
        return Product([kernel.with_scale(scale) for kernel in self.kernels])

    def completed(self, spacing: float, dimension: int) -> Kernel:
        return Product([kernel.completed(spacing, 1) for kernel in self.kernels])

    def placed(self, placement: Placement) -> Kernel:
        groups = placement.axis_groups
        if groups is None or len(groups) != len(self.kernels):
            raise ValueError(
                "a Product needs one kernel for each axis, and no sphere; radial kernels do not."
            )
        if any(len(group) > kernel.max_dimension for kernel, group in zip(self.kernels, groups, strict=True)):
            raise ValueError("the factor of a periodic axis must be valid in dimension 2, as Wendland() is.")
        return Product(
            [kernel.placed(replace(placement, dimension=2)) for kernel in self.kernels], groups=groups
        )
