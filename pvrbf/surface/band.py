"""The cells of a grid that the zero set of a function crosses, found without visiting the others."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import from_rows, parallel, spans

Field = Callable[[Floats], Floats]

# Corner c of a cell lies at these offsets: bit 0 of c is x, bit 1 is y and bit 2 is z.
CORNERS = np.array([corner[::-1] for corner in product((0, 1), repeat=3)])

# The most cells along a side of the coarsest grid: if all are searched, and if seeds show the way.
_SEARCHED, _SEEDED = 48, 128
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
        x, y, z = ((along >= 0) & (along < size) for along, size in zip(cells.T, self.shape, strict=True))
        return distinct((cells @ self.strides)[x & y & z])

    def indices(self, keys: Ints) -> Ints:
        _, row, layer = self.strides
        rows, layers = keys // row, keys // layer
        return np.column_stack([keys - rows * row, rows - layers * (layer // row), layers])

    def positions(self, keys: Ints) -> Floats:
        return self.origin + self.indices(keys) * self.step


@dataclass(frozen=True)
class Band:
    """The keys (m,) of the crossed cells, ascending, and the function's values (m, 8) at their corners."""

    lattice: Lattice
    cells: Ints
    values: Floats


def distinct(keys: Ints) -> Ints:
    """`np.unique` by sorting, which for many integers is far faster than by its hash table."""
    keys = np.sort(keys, axis=None)
    return keys[np.r_[True, keys[1:] != keys[:-1]][: len(keys)]]


def find_band(field: Field, lattice: Lattice, seeds: Floats, *, search: bool, distance: Field | None) -> Band:
    """Follow the zero set from cell to cell, on coarse grids first so that the function is called rarely.

    It is followed from the cells that hold `seeds` and, with `search`, from all that the coarsest grid
    shows. `distance` says how far points are outside the region of interest.
    """
    lattices, factors, coarsest = [lattice], [], _SEARCHED if search else _SEEDED
    while (longest := lattices[-1].shape.max()) > coarsest:
        factors.append(int(min(4, np.ceil(longest / coarsest))))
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


def _signs(values: Floats) -> NDArray[np.uint8]:
    """For values (..., 8) at the corners of cells, a byte whose bit c says that corner c is negative."""
    return np.packbits(values < 0, bitorder="little").reshape(values.shape[:-1])


def _crossed(signs: NDArray[np.uint8], corners: int = 255) -> Bools:
    """Whether the signs differ among the corners whose bits are set."""
    return (signs & corners != 0) & (signs & corners != corners)


def _crossed_children(band: Band, factor: int) -> Ints:
    """The cells of a finer grid that trilinear interpolation expects to be crossed."""
    children = np.indices((factor,) * 3).reshape(3, -1).T
    shares = ((children[:, None] + CORNERS) / factor).reshape(-1, 1, 3)
    weights = np.where(CORNERS, shares, 1 - shares).prod(axis=2)

    def find(span: slice) -> Ints:
        signs = _signs((band.values[span] @ weights.T).reshape(-1, factor**3, 8))
        parent, child = np.nonzero(_crossed(signs))
        return band.lattice.indices(band.cells[span][parent]) * factor + children.take(child, axis=0)

    return np.vstack([children[:0], *parallel(find, spans(len(band.cells), 1024))])


def _follow(field: Field, lattice: Lattice, cells: Ints, distance: Field | None) -> Band:
    """Grow a set of cells until no crossed face leads out of it, except at the edge of the region."""
    # A key beyond all others ends each sorted table, so that every search lands on an entry.
    nodes, seen = np.full((2, 1), np.iinfo(np.int64).max)
    known, found, offsets = np.zeros(1), [cells[:0]], CORNERS @ lattice.strides

    def at_corners(cells: Ints) -> Floats:
        def look_up(span: slice) -> Floats:
            # The next node along x is the next in the table.
            places = np.searchsorted(nodes, offsets[::2, None] + cells[span]).T
            return np.stack([known[places], known[places + 1]], axis=2).reshape(-1, 8)

        return from_rows(look_up, (len(cells), len(CORNERS)))

    while len(cells):
        seen = np.insert(seen, np.searchsorted(seen, cells), cells)
        if distance:
            cells = cells[
                distance(lattice.positions(cells) + lattice.step / 2) < np.linalg.norm(lattice.step)
            ]
        corners = cells
        for stride in lattice.strides:
            corners = distinct(np.r_[corners, corners + stride])
        if len(fresh := _missing(nodes, corners)):
            slots = np.searchsorted(nodes, fresh)
            nodes, known = (
                np.insert(nodes, slots, fresh),
                np.insert(known, slots, field(lattice.positions(fresh))),
            )
        signs = _signs(at_corners(cells))
        found.append(cells[_crossed(signs)])
        beyond, indices = [], lattice.indices(cells)
        for axis, side in product(range(3), (0, 1)):
            face = sum(1 << corner for corner in range(8) if CORNERS[corner, axis] == side)
            inner = indices[:, axis] != side * (lattice.shape[axis] - 1)
            beyond.append(cells[_crossed(signs, face) & inner] + (2 * side - 1) * lattice.strides[axis])
        cells = _missing(seen, distinct(np.concatenate(beyond)))
    cells = distinct(np.concatenate(found))
    return Band(lattice, cells, at_corners(cells))


def _missing(table: Ints, keys: Ints) -> Ints:
    return keys[table[np.searchsorted(table, keys)] != keys]
