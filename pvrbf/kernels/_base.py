"""What every kernel knows, and sums of kernels."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.kernels._matrices import radial_matrix
from pvrbf.kernels._terms import Term, assemble
from pvrbf.runtime.arrays import Axes, Floats


@dataclass(frozen=True)
class Placement:
    """The working coordinates that a kernel is about to be used in."""

    extent: float
    dimension: int
    #: The working distance that a length in the user's units stands for.
    chord: Callable[[float], float]
    #: Working points back in the user's coordinates.
    restore: Callable[[Floats], Floats]
    #: The working axes of each of the user's axes, where they have their own.
    axis_groups: tuple[Axes, ...] | None
    on_sphere: bool


class Kernel(ABC):
    """A symmetric, conditionally positive definite function K(x, y).

    ``kernel(x, y)`` is the matrix between two sets of points; ``a * kernel + b * other`` is a kernel too.
    """

    @property
    def order(self) -> int:
        """Its order of conditional positive definiteness: the drift needs degree ``order - 1``."""
        return 0

    @property
    def support(self) -> float:
        """The distance from which it is zero."""
        return math.inf

    @property
    def max_dimension(self) -> float:
        """The highest dimension in which it is definite."""
        return math.inf

    @property
    def max_derivative(self) -> float:
        """The highest order of derivative that can be observed, or given a power function."""
        return 0

    @property
    def is_radial(self) -> bool:
        """Whether it depends on distance alone. Only such kernels run in compiled loops."""
        return False

    @property
    def extends_to_space(self) -> bool:
        """Whether it is radial and smooth at all distances above zero, as multipole sums need."""
        return self.is_radial and math.isinf(self.support)

    @abstractmethod
    def matrix(self, x: Floats, y: Floats, x_axes: Axes = (), y_axes: Axes = ()) -> Floats:
        """K between float arrays x (m, d) and y (n, d), differentiated along the given axes of each."""

    def terms(self) -> tuple[Term, ...]:
        """The formula of a radial kernel."""
        raise TypeError(f"{self!r} is not radial.")

    def with_scale(self, scale: float) -> "Kernel":
        raise ValueError(f"{self!r} has no single scale; leave scale= out.")

    def completed(self, spacing: float, dimension: int) -> "Kernel":
        """The kernel with what was left open chosen from the data's spacing and dimension."""
        return self

    @abstractmethod
    def placed(self, placement: Placement) -> "Kernel":
        """The kernel that gives the same interpolant, norm and power function in working coordinates."""

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        left, right = (
            np.array(points, float).reshape(len(points), -1) for points in map(np.atleast_1d, (x, y))
        )
        if left.shape[1] != right.shape[1]:
            raise ValueError(f"x has {left.shape[1]} coordinates and y has {right.shape[1]}.")
        return self.matrix(left, right)

    def __add__(self, other: "Kernel") -> "Sum":
        if not isinstance(other, Kernel):
            return NotImplemented
        left, right = 1 * self, 1 * other
        return Sum(left.kernels + right.kernels, left.weights + right.weights)

    def __mul__(self, weight: float) -> "Sum":
        if isinstance(self, Sum):
            return Sum(self.kernels, tuple(weight * own for own in self.weights))
        return Sum((self,), (weight,))

    __rmul__ = __mul__

    def profile(self, r: ArrayLike, derivative: int = 0) -> Floats:
        """φ(r / scale) of a radial kernel, or its derivative in r (up to the fourth)."""
        radii = np.array(r, float)
        formula = program(self, (0,) * derivative)
        return radial_matrix(formula, radii.reshape(-1, 1), np.zeros((1, 1))).reshape(radii.shape)


@lru_cache(256)
def program(kernel: Kernel, axes: Axes = ()) -> Floats:
    """A radial kernel's formula, or its partial derivative in x, as `_formulas` takes it."""
    return assemble(kernel.terms(), axes)


def distance_matrix(
    kernel: Kernel, x: Floats, y: Floats, x_axes: Axes = (), y_axes: Axes = (), compiled: bool = False
) -> Floats:
    """`Kernel.matrix` of a radial kernel."""
    values = radial_matrix(program(kernel, x_axes + y_axes), x, y, compiled)
    return -values if len(y_axes) % 2 else values


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}.")


class DistanceKernel(Kernel):
    """A kernel that is given by terms in the distance."""

    @property
    def is_radial(self) -> bool:
        return True

    def matrix(self, x: Floats, y: Floats, x_axes: Axes = (), y_axes: Axes = ()) -> Floats:
        return distance_matrix(self, x, y, x_axes, y_axes)


@dataclass(frozen=True)
class RadialKernel(DistanceKernel):
    """φ(r / scale). A subclass gives `terms`, and overrides the properties in which it differs."""

    scale: float | None = None
    #: The default scale, in spacings of the data.
    spacings: ClassVar[float] = 1.5

    def __post_init__(self) -> None:
        if self.scale is not None:
            check_positive("scale", self.scale)

    @property
    def length(self) -> float:
        """The scale; 1 until a fit has chosen one."""
        return 1.0 if self.scale is None else float(self.scale)

    @property
    def max_derivative(self) -> float:
        return math.inf

    def with_scale(self, scale: float) -> "Kernel":
        return replace(self, scale=scale)

    def completed(self, spacing: float, dimension: int) -> Kernel:
        return self.with_scale(self.scale or self.spacings * spacing)

    def placed(self, placement: Placement) -> Kernel:
        return self.with_scale(placement.chord(self.length))


@dataclass(frozen=True)
class Sum(DistanceKernel):
    """Σ weights[i] kernels[i], such as nested scales. Write it with ``+`` and ``*``.

    Examples
    --------
    >>> from pvrbf.kernels import Gaussian, Matern
    >>> nested = 0.75 * Gaussian(scale=10) + 0.25 * Matern(scale=1)
    >>> float(nested.profile(0.0))
    1.0
    """

    kernels: tuple[Kernel, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        for _, weight in zip(self.kernels, self.weights, strict=True):
            check_positive("a kernel's weight", weight)

    @property
    def order(self) -> int:
        return max(kernel.order for kernel in self.kernels)

    @property
    def support(self) -> float:
        return max(kernel.support for kernel in self.kernels)

    @property
    def max_dimension(self) -> float:
        return min(kernel.max_dimension for kernel in self.kernels)

    @property
    def max_derivative(self) -> float:
        return min(kernel.max_derivative for kernel in self.kernels)

    @property
    def is_radial(self) -> bool:
        return all(kernel.is_radial for kernel in self.kernels)

    @property
    def extends_to_space(self) -> bool:
        return all(kernel.extends_to_space for kernel in self.kernels)

    def terms(self) -> tuple[Term, ...]:
        parts = zip(self.kernels, self.weights, strict=True)
        return tuple(replace(term, weight=term.weight * weight) for k, weight in parts for term in k.terms())

    def matrix(self, x: Floats, y: Floats, x_axes: Axes = (), y_axes: Axes = ()) -> Floats:
        if self.is_radial:
            return super().matrix(x, y, x_axes, y_axes)
        parts = zip(self.kernels, self.weights, strict=True)
        return np.sum([weight * kernel.matrix(x, y, x_axes, y_axes) for kernel, weight in parts], axis=0)

    def with_scale(self, scale: float) -> Kernel:
        if len(self.kernels) > 1:
            raise ValueError("a sum of kernels has no single scale; give each of its kernels its own.")
        return self.weights[0] * self.kernels[0].with_scale(scale)

    def completed(self, spacing: float, dimension: int) -> Kernel:
        return Sum(tuple(kernel.completed(spacing, dimension) for kernel in self.kernels), self.weights)

    def placed(self, placement: Placement) -> Kernel:
        return Sum(tuple(kernel.placed(placement) for kernel in self.kernels), self.weights)
