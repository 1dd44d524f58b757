"""What barriers come to, in the plane or in space, before they are given coordinates."""

from dataclasses import dataclass

import numpy as np

from pvrbf.geometry.barriers.compartments import Faces, Rooms
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.runtime.arrays import Bools, Floats, Ints

#: A fault further than this outside the map has no bearing on it.
MARGIN = 0.25


@dataclass(frozen=True, eq=False)
class Layout:
    faults: Walls
    coasts: Walls
    compartments: Faces | Rooms
    #: For each compartment.
    is_land: Bools
    #: One function for each fault that dies out.
    throws: list[Potential]
    #: Pairs (p, 2) of compartments that touch where none of those jumps, and pairs that touch where one does.
    parted: Ints
    thrown: Ints
    #: Functions that part what the land parts, if there is a way round it.
    detours: Potential | None = None


def saturated(widths: Floats) -> Floats:
    """The jump of a fault that is so wide there: it grows with the way round, up to the map's diagonal."""
    return np.tanh(widths)
