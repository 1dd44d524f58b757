"""The lift itself: extra coordinates of the user's points, their derivatives, and where the points are."""

from dataclasses import dataclass, replace

import numpy as np

from pvrbf.geometry.barriers.chart import Chart
from pvrbf.geometry.barriers.compartments import Faces, Rooms
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.runtime.arrays import Bools, Floats, Ints

#: A place this close to a coast is in the water, whatever rounding made of it.
BRINK = 1e-6
#: A place this close to a fault has no side of its own.
ON_FAULT = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class Lift:
    """Barriers, ready for a fit: weights × (the potential + the offsets of the compartment)."""

    chart: Chart
    faults: Walls
    coasts: Walls
    compartments: Faces | Rooms
    #: For each compartment.
    is_land: Bools
    #: (compartments, k).
    offsets: Floats
    potential: Potential
    #: (k,). At 1, a jump is about as high as the way round its barrier is long.
    weights: Floats
    #: Whether some mixture of the coordinates is nearly linear on the data, which then cannot tell its slope.
    faint: bool = False
    #: Whether the weights are final, or are still to be found from the values.
    settled: bool = False

    @property
    def dimension(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        count, weights = (
            len(self.faults) + len(self.coasts),
            ", ".join(f"{each:.2g}" for each in self.weights),
        )
        kind = "segment" if len(self.chart.half) == 2 else "triangle"
        return f"<{count:,} {kind}{'s' * (count != 1)}{', weights ' * bool(weights)}{weights}>"

    def weighted(self, weights: Floats) -> "Lift":
        return replace(self, weights=weights, settled=True)

    def coordinates(self, points: Floats) -> Floats:
        """(m, k), in the units of the points. A point on land has the coordinates of the nearest shore."""
        places, labels = self.afloat(self.chart(points))
        return (self.potential(places) + self.offsets[labels]) * (self.chart.size * self.weights)

    def jacobian(self, points: Floats) -> Floats:
        """(m, k, d), by differences that are too short to reach a wall."""
        places = self.afloat(self.chart(points))[0]
        steps = 0.3 * BRINK * np.eye(places.shape[1])
        slopes = np.stack(
            [self.potential(places + step) - self.potential(places - step) for step in steps], axis=-1
        )
        return (self.chart.size * self.weights[:, None] / (0.6 * BRINK) * slopes) @ self.chart.jacobian(
            points
        )

    def compartment(self, points: Floats) -> Ints:
        """Of each point (m, d), be it land or water."""
        return self.compartments(self._off_walls(self.chart(points)))

    def holding(self, data: Floats) -> Bools:
        """Which compartments hold some of these points. One on land counts for the nearest water."""
        return np.bincount(self.afloat(self.chart(data))[1], minlength=len(self.is_land)) > 0

    def on_fault(self, points: Floats, rounding: float = 0.0) -> Bools:
        """Which points are, as far as coordinates of this relative precision can tell."""
        blur = 2 * rounding * np.abs(points).max(initial=0) / self.chart.size
        reach = min(max(ON_FAULT, blur), 100 * BRINK)
        return self.faults.nearest(self.chart(points), reach)[0] < reach

    def afloat(self, places: Floats) -> tuple[Floats, Ints]:
        """The nearest places that are in the water and off the walls, and their compartments."""
        places = self._off_walls(places)
        labels = self.compartments(places)
        if len(dry := np.flatnonzero(self.is_land[labels])):
            places[dry] = self._off_walls(self.coasts.nearest(places[dry])[1])
            labels[dry] = self.compartments(places[dry])
        return places, labels

    @property
    def heights(self) -> Floats:
        """(k,): the highest jump of each coordinate."""
        highest = np.maximum(
            np.abs(self.potential.jumps).max(axis=(0, 1), initial=0), self.offsets.max(axis=0) > 0
        )
        return highest * self.chart.size * self.weights

    def parts(self, starts: Floats, ends: Floats) -> Bools:
        """Whether a wall stands between each pair of places."""
        return (self.faults.first_hit(starts, ends)[0] >= 0) | (self.coasts.first_hit(starts, ends)[0] >= 0)

    def clearance(self, places: Floats, reach: float) -> Floats:
        """The distance from each place to a wall, or `reach` if that is less."""
        return np.minimum(self.faults.nearest(places, reach)[0], self.coasts.nearest(places, reach)[0])

    def _off_walls(self, places: Floats) -> Floats:
        """Places on the brink of a wall take a small step: into the water, and on their side of a fault."""
        places, close = places.copy(), np.flatnonzero(self.clearance(places, BRINK) < BRINK)
        if len(close):
            steps = 3 * BRINK * _directions(places.shape[1])
            starts = np.repeat(places[close], len(steps), axis=0)
            ends = (places[close, None] + steps).reshape(starts.shape)
            has_side = np.repeat(self.faults.nearest(places[close], ON_FAULT)[0] >= ON_FAULT, len(steps))
            merits = (
                self.clearance(ends, 4 * BRINK) / (4 * BRINK)
                - 2 * (has_side & (self.faults.first_hit(starts, ends)[0] >= 0))
                - 4 * self.is_land[self.compartments(ends)]
            )
            places[close] += steps[merits.reshape(len(close), -1).argmax(axis=1)]
        return places


def _directions(dimension: int) -> Floats:
    """Well spread, and no two opposite, so that all places on one straight wall step to the same side."""
    if dimension == 2:
        turns = 0.1 + 2 * np.pi * np.arange(15) / 15
        return np.column_stack([np.cos(turns), np.sin(turns)])
    heights, angles = np.linspace(-0.97, 0.95, 40), 2.399963 * np.arange(40)
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
