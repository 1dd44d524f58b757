"""Targets off a nearly flat source take the values at their feet, with errors that grow with the distance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.geometry.footing import Footing
from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.space import Space, frame_of
from pvrbf.model.observed.arrays import rounding_of
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints, finite_rows


@dataclass(frozen=True, eq=False)
class Feet:
    footing: Footing
    #: The source's finite points, and their rows.
    points: Floats
    rows: Ints
    #: Each target's foot (m, d), and its distance from it (m,).
    places: Floats
    away: Floats

    @classmethod
    def under(cls, points: Floats, targets: Floats, options: Options) -> "Feet | None":
        """None if every target is its own foot."""
        if len(rows := np.flatnonzero(finite_rows(points))) < 3:
            return None
        finite, zeros = points[rows].astype(float), np.zeros(len(rows))
        data = Data(Functionals(finite), zeros[:, None], zeros, rounding=rounding_of(points))
        given = replace(options, anisotropy=None) if options.is_auto("anisotropy") else options
        if (footing := Footing.of(finite, frame_of(data, given)[0])) is None:
            return None
        places, away = footing(targets)
        return cls(footing, finite, rows, places, away) if away.any() else None

    def power(self, at_feet: Floats, space: Space) -> Floats:
        """With half the variance of the kernel's second difference, which needs no slope, over that way."""
        start, kernel = np.zeros((1, space.frame.dimension)), space.working_kernel
        along = self.away[:, None] * np.eye(1, start.shape[1])
        here, there, beyond = (kernel.matrix(step * along, start)[:, 0] for step in (0, 1, 2))
        return np.sqrt(at_feet**2 + np.abs(3 * here - 4 * there + beyond))

    def std(self, at_feet: Floats, values: NDArray[Any]) -> Floats:
        """The field is taken to change across the source as fast as it does along it."""
        table = np.ma.filled(values[self.rows].reshape(len(self.rows), -1) + 0.0, np.nan)
        change = np.outer(self.away, self.footing.slopes(self.points, table))
        return np.hypot(at_feet, change.reshape(at_feet.shape))
