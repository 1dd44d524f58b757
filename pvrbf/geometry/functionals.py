"""Linear functionals: what is observed of a function, or asked of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pvrbf.geometry.domains import Euclidean
from pvrbf.geometry.frame import Frame
from pvrbf.runtime.arrays import Axes, Bools, Floats, Ints, finite_rows


@dataclass(frozen=True, eq=False)
class Atoms:
    """Weighted partial derivatives at points; a functional is a sum of atoms."""

    points: Floats
    weights: Floats
    #: (a, 2): the axes to differentiate along, in falling order, with -1 for none.
    axes: Ints
    #: The functional that each belongs to, in rising order.
    owners: Ints

    def take(self, index: Ints | Bools, owners: Ints | None = None) -> "Atoms":
        owners = self.owners[index] if owners is None else owners
        return Atoms(self.points[index], self.weights[index], self.axes[index], owners)

    def collect(self, rows: Floats, count: int) -> Floats:
        """Weigh one row per atom, and add them into one row per functional."""
        out = np.zeros((count, *rows.shape[1:]))
        if len(rows):
            starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
            out[self.owners[starts]] = np.add.reduceat((rows.T * self.weights).T, starts)
        return out


@dataclass(frozen=True, eq=False)
class Functionals:
    """n functionals, each near its location (n, d). Without atoms they are the values at the locations."""

    locations: Floats
    atoms: Atoms | None = None

    @classmethod
    def weighted(cls, points: Floats, weights: Floats, owners: Ints) -> "Functionals":
        """Σ weights f(points) over the points of each owner 0, 1, ..., such as quadrature rules."""
        atoms = Atoms(points, weights, np.full((len(points), 2), -1), owners)
        atoms = atoms.take(np.argsort(owners, kind="stable"))
        counts = np.bincount(owners)
        return cls(atoms.points[np.cumsum(counts) - (counts + 1) // 2], atoms)

    @classmethod
    def derivatives(cls, points: Floats, *directions: Floats) -> "Functionals":
        """At each point the derivative along one direction (n, d), or along two in turn."""
        count = len(points)
        axes = np.array(list(product(range(points.shape[1]), repeat=len(directions))))
        shares = [direction[:, axis] for direction, axis in zip(directions, axes.T, strict=True)]
        weights = np.prod(shares, axis=0)
        axes = np.pad(-np.sort(-axes), [(0, 0), (0, 2 - len(directions))], constant_values=-1)
        owners = np.repeat(np.arange(count), len(axes))
        atoms = Atoms(points[owners], weights.ravel(), np.tile(axes, (count, 1)), owners)
        return cls(points, atoms.take(atoms.weights != 0))

    @classmethod
    def concatenate(cls, parts: Sequence["Functionals"]) -> "Functionals":
        locations = np.concatenate([part.locations for part in parts])
        if all(part.atoms is None for part in parts):
            return cls(locations)
        starts, atoms = np.cumsum([0, *map(len, parts)]), [part.all_atoms() for part in parts]
        rows = [(a.points, a.weights, a.axes, a.owners + i) for a, i in zip(atoms, starts, strict=False)]
        return cls(locations, Atoms(*map(np.concatenate, zip(*rows, strict=True))))

    def __len__(self) -> int:
        return len(self.locations)

    def all_atoms(self) -> Atoms:
        count = len(self)
        return self.atoms or Atoms(self.locations, np.ones(count), np.full((count, 2), -1), np.arange(count))

    @property
    def points(self) -> Floats:
        """Everywhere that the function is looked at."""
        return self.locations if self.atoms is None else self.atoms.points

    @cached_property
    def orders(self) -> Ints:
        """The order of derivative of each."""
        orders = np.zeros(len(self), np.int8)
        if self.atoms:
            orders[self.atoms.owners] = (self.atoms.axes >= 0).sum(axis=1)
        return orders

    @cached_property
    def _starts(self) -> Ints:
        return np.searchsorted(self.all_atoms().owners, np.arange(len(self) + 1))

    @cached_property
    def is_value(self) -> Bools:
        """Which are plain values at their locations."""
        plain = self.orders == 0
        if self.atoms:
            plain &= np.diff(self._starts) == 1
            plain[self.atoms.owners[self.atoms.weights != 1]] = False
        return plain

    def finite(self) -> Bools:
        """Which have finite points and weights."""
        finite = finite_rows(self.locations)
        if self.atoms:
            whole = finite_rows(self.atoms.points) & np.isfinite(self.atoms.weights)
            finite[self.atoms.owners[~whole]] = False
        return finite

    def __getitem__(self, index: Ints | Bools | slice) -> "Functionals":
        if self.atoms is None or self.is_value[index].all():
            return Functionals(self.locations[index])
        starts = self._starts[:-1][index]
        counts = self._starts[1:][index] - starts
        owners = np.repeat(np.arange(len(counts)), counts)
        chosen = (starts - np.cumsum(counts) + counts)[owners] + np.arange(len(owners))
        return Functionals(self.locations[index], self.atoms.take(chosen, owners))

    def scaled(self, factors: Floats) -> "Functionals":
        if (factors == 1).all():
            return self
        atoms = self.all_atoms()
        weights = atoms.weights * factors[atoms.owners]
        return Functionals(self.locations, Atoms(atoms.points, weights, atoms.axes, atoms.owners))

    def by_axes(self) -> Iterator[tuple[Axes, Atoms]]:
        """The atoms of each partial derivative."""
        atoms = self.all_atoms()
        codes = (atoms.axes[:, 0] + 1) * 4096 + atoms.axes[:, 1] + 1
        for code in np.unique(codes):
            yield tuple(int(axis) - 1 for axis in divmod(code, 4096) if axis), atoms.take(codes == code)

    def apply(self, function: Callable[[Floats, Axes], Floats]) -> Floats:
        """Apply each to k functions, given as function(points, axes) → their derivatives (m, k)."""
        if self.atoms is None:
            return function(self.locations, ())
        parts = [atoms.collect(function(atoms.points, axes), len(self)) for axes, atoms in self.by_axes()]
        return np.sum(parts, axis=0) if parts else 0 * function(self.locations, ())

    def mapped(self, frame: Frame) -> "Functionals":
        """The same functionals on functions of the working coordinates, by the chain rule."""
        if self.atoms is None:
            return Functionals(frame(self.locations))
        parts = []
        for axes, atoms in self.by_axes():
            points, jacobian = frame(atoms.points), frame.jacobian(atoms.points[: None if axes else 1])
            if len(axes) > 1 and frame.flat is not frame:
                raise ValueError("second derivatives do not go with barriers; give values and gradients.")
            if len(axes) > 1 and type(frame.domain) is not Euclidean:
                raise ValueError(
                    "second derivatives are for flat space; on this domain give values and gradients."
                )
            directions = [np.broadcast_to(jacobian[:, :, axis], points.shape) for axis in axes]
            part = Functionals.derivatives(points, *directions) if axes else Functionals(points)
            parts.append((part.scaled(atoms.weights), atoms.owners))
        if not parts:
            return Functionals(frame(self.locations), self.atoms)
        joined = Functionals.concatenate([part for part, _ in parts]).all_atoms()
        owners = np.concatenate([owners for _, owners in parts])[joined.owners]
        order = np.argsort(owners, kind="stable")
        return Functionals(frame(self.locations), joined.take(order, owners[order]))
