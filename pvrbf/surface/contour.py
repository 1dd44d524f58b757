"""From a function of space to the triangles of its zero set within a box."""

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.surface.band import Field, Lattice, find_band
from pvrbf.surface.cubes import triangulate


def checked_length(value: float | None, name: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 < value < np.inf:
        raise ValueError(
            f"{name} must be one positive length, in the units of the coordinates; got {value!r}."
        )
    return float(value)


def zero_set(
    field: Field,
    box: Floats,
    spacing: float | Floats,
    seeds: Floats,
    *,
    closed: bool = False,
    search: bool = False,
    rough: bool = False,
    distance: Field | None = None,
) -> tuple[Floats, Ints]:
    """Contour `field` between the corners `box` (2, 3); `find_band` explains seeds, search and distance.

    `spacing` may differ between the axes. `closed` caps the negative region where it meets the box. The
    field should change by about the shortest step from one node to the next.
    """
    low, high = box
    shape = np.maximum(np.ceil((high - low) / spacing - 1e-9), 1)
    step = (high - low) / shape

    def capped(points: Floats) -> Floats:
        values = field(points)
        for along, least, most, stretch in zip(points.T, low, high, step.min() / step, strict=True):
            values = np.maximum(values, np.maximum(least - along, along - most) * stretch)
        return values

    lattice = Lattice(low - step / 2, step, shape + 1) if closed else Lattice(low, step, shape)
    solid = capped if closed else field
    return triangulate(find_band(solid, lattice, seeds, search=search, distance=distance), solid, rough=rough)
