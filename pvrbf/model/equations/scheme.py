"""All of a fit that depends on the geometry alone: the space, the repeats, and the equations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.spacing import first_repeats, repeat_radius, typical_spacing
from pvrbf.model.equations.blocks import Restricted
from pvrbf.model.equations.space import Query, Space
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.solvers.dense import DenseFactor
from pvrbf.solvers.solver import DENSE_LIMIT, Solver
from pvrbf.solvers.system import System, Variances


@dataclass(frozen=True, eq=False)
class Scheme:
    """Observation i, times units[i], goes into equation slots[i]; repeats share one, and are averaged."""

    space: Space
    system: System
    slots: Ints
    #: Derivatives are multiplied by powers of the extent, so that all equations are in the values' units.
    units: Floats

    @classmethod
    def on(cls, data: Data, options: Options, least_degree: int = 0) -> "Scheme":
        return cls.within(Space.on(data, options, least_degree), data)

    @classmethod
    def within(cls, space: Space, data: Data) -> "Scheme":
        working, drift = space.locate(Query(data.observed, data.tabulated))
        units = np.ones(len(data))
        if working.atoms is not None:
            sizes = np.sqrt(np.bincount(working.atoms.owners, working.atoms.weights**2, len(data)))
            units = np.where(
                working.orders > 0, space.frame.extent**working.orders / np.where(sizes > 0, sizes, 1), 1.0
            )
            working, drift = working.scaled(units), drift * units[:, None]
        first = _first_repeats(working, data.smoothing == 0)
        is_first = first == np.arange(len(data))
        kept = slice(None) if is_first.all() else np.flatnonzero(is_first)
        system = System(space.working_kernel, working[kept], drift[kept], (data.smoothing * units**2)[kept])
        return cls(space, system, (np.cumsum(is_first) - 1)[first], units)

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.slots)

    @cached_property
    def spacing(self) -> float:
        """Of the equations' places, in working coordinates."""
        return typical_spacing(self.system.observed.locations, self.space.frame.own_dimension)

    def merge(self, values: Floats) -> Floats:
        """The right-hand sides (equations, c) from the observations' values (n, c)."""
        scaled = values * self.units[:, None]
        if len(self.system) == len(values):
            return scaled
        merged = np.empty((len(self.system), values.shape[1]))
        merged[self.slots] = scaled
        # As a correction to one of them, the mean of equal values is exactly that value.
        shared = np.flatnonzero(self.counts[self.slots] > 1)
        slots = self.slots[shared]
        np.add.at(merged, slots, (scaled[shared] - merged[slots]) / self.counts[slots, None])
        return merged

    def deviations(self, values: Floats) -> Floats:
        """How far each observation is from the mean of its repeats, in the equations' units."""
        return values * self.units[:, None] - self.merge(values)[self.slots]

    def merge_transposed(self, rows: Floats) -> Floats:
        return rows[self.slots] * (self.units / self.counts[self.slots])[:, None]

    def solver(self, name: str = "auto", columns: int = 1) -> Solver:
        """A solver for any values, quickest for so many columns. Models do not hold on to its memory."""
        kernel = self.system.kernel
        compact = kernel.is_radial and np.isfinite(kernel.support)
        if name == "sparse" and not compact:
            raise ValueError(
                "solver='sparse' needs a compact support such as kernel='wendland'; for "
                f"{self.space.kernel!r} "
                "use 'iterative' or 'auto'."
            )
        # Sums in Python are too slow to repeat at every iteration while a factorisation still fits.
        limit = DENSE_LIMIT if kernel.is_radial else 4 * DENSE_LIMIT
        if name == "dense" or (name == "auto" and len(self.system) <= limit):
            return Solver(self.system, lambda _: self.dense)
        from pvrbf.solvers.newton import preconditioner

        # Many columns repay larger patches, which save iterations.
        return Solver(self.system, partial(preconditioner, widen=np.clip((columns / 4) ** 0.25, 1, 2)))

    def attempts(self, name: str, columns: int = 1) -> Iterator[Solver]:
        """The `solver`, and then a dearer one for where that misses the tolerance, if there is one."""
        yield (first := self.solver(name, columns))
        if first.name == "dense":
            return
        if name == "auto" and len(self.system) <= 3 * DENSE_LIMIT:
            yield self.solver("dense")
        elif self.system.kernel.max_derivative >= 2:
            from pvrbf.solvers.newton import preconditioner

            yield Solver(self.system, partial(preconditioner, widen=2.5))

    @cached_property
    def dense(self) -> DenseFactor:
        return DenseFactor(self.system)

    @cached_property
    def _local(self) -> Any:
        from pvrbf.solvers.neighbours import LocalVariances

        return LocalVariances(self.system)

    def variances(self, error_form: str) -> Variances:
        return self.dense if error_form == "exact" else self._local

    def local_apart(self) -> Variances:
        """Local variances in which no target depends on the others."""
        return self._local.apart()

    def block_matrix(self, rows: Ints) -> Floats:
        """K + λ among some equations."""
        observed = self.system.observed[rows]
        matrix = self.system.block(observed, observed)
        matrix.flat[:: len(rows) + 1] += self.system.smoothing[rows]
        return matrix

    def block_solution(self, rows: Ints, basis: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Of some equations alone, given their `drift_basis`: the inverse's diagonal and coefficients."""
        inverse = Restricted.of(self.block_matrix(rows), basis).inverse()
        return inverse.diagonal(), inverse @ values

    def continue_from(self, earlier: "Scheme") -> None:
        """Extend the factorisation of a scheme whose equations are our leading ones."""
        vars(self)["dense"] = DenseFactor(self.system, earlier.dense)

    def __getstate__(self) -> dict[str, Any]:
        """Factorisations are large and quick to redo, so they do not travel."""
        return {name: value for name, value in vars(self).items() if name not in ("dense", "_local")}


def _first_repeats(working: Functionals, exact: Bools) -> Ints:
    """For each functional the first that is the same. Smoothed ones are kept apart."""
    first, rows = np.arange(len(working)), np.flatnonzero(exact)
    if len(rows) < 2:
        return first
    keys, radius = working.locations, repeat_radius(working.locations)
    if working.atoms is not None:
        # Two functionals at one place are the same if they agree on some waves.
        extent = float(np.ptp(working.points, axis=0).max()) or 1.0
        waves = np.random.default_rng(0).normal(size=(keys.shape[1], 3)) / extent

        def wave(points: Floats, axes: tuple[int, ...]) -> Floats:
            return np.prod(waves[list(axes)], axis=0) * np.sin(points @ waves + 1 + len(axes) * np.pi / 2)

        keys = np.hstack([keys, extent * working.apply(wave)])
    first[rows] = rows[first_repeats(keys[rows], radius)]
    return first
