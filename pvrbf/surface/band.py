"""The cells of a grid that the zero set of a function crosses, found without visiting the others."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import spans

Field = Callable[[Floats], Floats]

# Corner c of a cell lies at these offsets: bit 0 of c is x, bit 1 is y and bit 2 is z.
CORNERS = np.array([corner[::-1] for corner in product((0, 1), repeat=3)])

_COARSEST = 48
_BYTES_PER_CELL = 1200


@dataclass(frozen=True)
class Lattice:
    """A regular grid of `shape` cells. A node has one integer key, which a cell shares with its corner 0."""

    origin: Floats
    step: Floats
    shape: Floats  # not integers, which a spacing in the wrong units would overflow before it is refused

    @property
    def strides(self) -> Ints:
        nx, ny, _ = self.shape.astype(np.int64) + 1
        return np.array([1, nx, nx * ny])

    def keys(self, cells: Ints) -> Ints:
        """The distinct keys of those of the cells (m, 3) that lie in the grid."""
        return distinct(cells[((cells >= 0) & (cells < self.shape)).all(axis=1)] @ self.strides)

    def indices(self, keys: Ints) -> Ints:
        return keys[:, None] // self.strides % (self.shape.astype(np.int64) + 1)

    def positions(self, keys: Ints) -> Floats:
        return self.origin + self.indices(keys) * self.step


@dataclass(frozen=True)
class Band:
    """The keys (m,) of the crossed cells, and the function's values (m, 8) at their corners."""

    lattice: Lattice
    cells: Ints
    values: Floats


def distinct(keys: Ints) -> Ints:
    """`np.unique` by sorting, which for many integers is far faster than by its hash table."""
    keys = np.sort(keys, axis=None)
    return keys[np.diff(keys, prepend=-1) != 0]


def find_band(field: Field, lattice: Lattice, seeds: Floats, *, search: bool, distance: Field | None) -> Band:
    """Follow the zero set from cell to cell, on coarse grids first so that the function is called rarely.

    It is followed from the cells that hold `seeds` and, with `search`, from all that the coarsest grid
    shows. `distance` says how far points are outside the region of interest.
    """
    lattices, factors = [lattice], []
    while (longest := lattices[-1].shape.max()) > _COARSEST:
        factors.append(int(min(4, np.ceil(longest / _COARSEST))))
        fine = lattices[-1]
        lattices.append(Lattice(fine.origin, fine.step * factors[-1], np.ceil(fine.shape / factors[-1])))

    guess: Ints = np.indices([int(size) * search for size in lattices[-1].shape]).reshape(3, -1).T
    while True:
        grid = lattices.pop()
        seeded = np.floor((seeds - grid.origin) / grid.step).astype(np.int64)
        band = _follow(field, grid, grid.keys(np.vstack([guess, seeded])), distance)
        if not lattices or not (len(band.cells) or len(seeds)):
            return band
        check_memory(
            max(len(band.cells), 1) * float((grid.step / lattice.step).max()) ** 2 * _BYTES_PER_CELL,
            f"A surface with a spacing of {lattice.step.max():.3g}",
            f"Pass a larger spacing: the coordinates span about {grid.step @ grid.shape / 3:.3g}.",
        )
        guess = _crossed_children(band, factors.pop())


def _crossed(values: Floats) -> np.ndarray:
    return (values.min(axis=-1) < 0) & (values.max(axis=-1) >= 0)


def _crossed_children(band: Band, factor: int) -> Ints:
    """The cells of a finer grid that trilinear interpolation expects to be crossed."""
    children = np.indices((factor,) * 3).reshape(3, -1).T
    shares = ((children[:, None] + CORNERS) / factor).reshape(-1, 1, 3)
    weights = np.where(CORNERS, shares, 1 - shares).prod(axis=2)
    found = [np.empty((0, 3), np.int64)]
    for span in spans(len(band.cells), 4096):
        parent, child = np.nonzero(_crossed((band.values[span] @ weights.T).reshape(-1, factor**3, 8)))
        found.append(band.lattice.indices(band.cells[span])[parent] * factor + children[child])
    return np.vstack(found)


def _follow(field: Field, lattice: Lattice, cells: Ints, distance: Field | None) -> Band:
    """Grow a set of cells until no crossed face leads out of it, except at the edge of the region."""
    # A key beyond all others ends each sorted table, so that every search lands on an entry.
    nodes, seen = np.full((2, 1), np.iinfo(np.int64).max)
    known = np.zeros(1)
    found, found_values = [cells[:0]], [np.empty((0, 8))]
    while len(cells):
        seen = np.insert(seen, np.searchsorted(seen, cells), cells)
        if distance:
            cells = cells[
                distance(lattice.positions(cells) + lattice.step / 2) < np.linalg.norm(lattice.step)
            ]
        corners = cells[:, None] + CORNERS @ lattice.strides
        if len(fresh := _missing(nodes, distinct(corners))):
            slots = np.searchsorted(nodes, fresh)
            nodes, known = (
                np.insert(nodes, slots, fresh),
                np.insert(known, slots, field(lattice.positions(fresh))),
            )
        values = known[np.searchsorted(nodes, corners.T).T]
        crossed = _crossed(values)
        cells, values = cells[crossed], values[crossed]
        found.append(cells)
        found_values.append(values)
        indices = lattice.indices(cells)
        beyond = [
            indices[_crossed(values[:, CORNERS[:, axis] == side])] + (2 * side - 1) * CORNERS[1 << axis]
            for axis, side in product(range(3), (0, 1))
        ]
        cells = _missing(seen, lattice.keys(np.vstack(beyond)))
    return Band(lattice, np.concatenate(found), np.vstack(found_values))


def _missing(table: Ints, keys: Ints) -> Ints:
    return keys[table[np.searchsorted(table, keys)] != keys]
