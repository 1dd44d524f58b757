"""Cell data as densities, whose integral is kept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from pvrbf.io.cells import unstructured
from pvrbf.io.meshes import blocks_of, without_arrays
from pvrbf.io.records import Samples
from pvrbf.mesh.sites import Mesh, Sites, cell_dimension
from pvrbf.model.fields.columns import Estimate
from pvrbf.model.meaning.kinds import Angle, Bounded, Direction
from pvrbf.runtime.arrays import Bools, Floats
from pvrbf.runtime.errors import warn

_MEASURES = ("no extent", "length", "area", "volume")
# Two meshes of one curved body differ by less than this.
_SAME_SIZE = 0.1


@dataclass(frozen=True, eq=False)
class Balance:
    """What interpolation loses of an integral is given back evenly, the least change in the L² norm.

    So the map stays linear, and where the meshes fill one region, constants stay as they are.
    """

    #: The cells' sizes; 0 for those that do not count.
    source: Floats
    target: Floats

    @classmethod
    def between(cls, found: Samples, target: Mesh, reached: Bools) -> "Balance":
        (given, dimension), (taken, other) = _sizes(found.dataset), _sizes(target)
        given = given if found.rows is None else given[found.rows]
        if len(taken) and (dimension != other or not dimension):
            raise ValueError(
                f"conserve=True keeps the integral of cell data, but the source's cells have "
                f"{_MEASURES[dimension]} and the target's {_MEASURES[other]}. Give both cells of one "
                "dimension, or name only point data."
            )
        taken = taken * (reached & Sites(target, "cell").owned())
        if len(taken) and abs(taken.sum() - given.sum()) > _SAME_SIZE * given.sum():
            warn(
                f"the source has the {_MEASURES[dimension]} of {given.sum():.4g} and the target, in reach, "
                f"{taken.sum():.4g}. Keeping the integral of cell data shifts their values by the difference."
            )
        return cls(given, taken)

    def correct(self, name: str, given: NDArray[Any], estimate: Estimate) -> None:
        """Shift each component. Cells without a value hold nothing."""
        if isinstance(estimate.meaning, Angle):
            raise ValueError(f"conserve=True keeps an integral, and {name!r} has none: it is circular=.")
        if isinstance(estimate.meaning, Direction):
            return
        given, result = np.ma.filled(given, 0), estimate.values
        integrals = [
            np.tensordot(sizes, np.where(np.isfinite(values), values, 0), 1)
            for sizes, values in ((self.source, given), (self.target, result))
        ]
        if isinstance(estimate.meaning, Bounded):
            table, lacking = result.reshape(len(result), -1), np.ravel(integrals[0] - integrals[1])
            ends = (np.broadcast_to(end, lacking.shape) for end in estimate.meaning.ends)
            for column, (amount, low, high) in enumerate(zip(lacking, *ends, strict=True)):
                known = np.isfinite(table[:, column]) & (self.target > 0)
                table[known, column] = _topped_up(
                    name, table[known, column], self.target[known], amount, low, high
                )
            result[...] = table.reshape(result.shape)
            return
        room = np.tensordot(self.target, np.isfinite(result), 1)
        result += (integrals[0] - integrals[1]) / np.where(room > 0, room, np.inf)

    def transposed(self, loads: Floats, served: Bools) -> Floats:
        sizes = self.target * served
        mean = loads.sum(axis=0) / (sizes.sum() or np.inf)
        loads -= np.outer(sizes, mean)
        return np.outer(self.source, mean)


def _topped_up(name: str, values: Floats, sizes: Floats, amount: float, low: float, high: float) -> Floats:
    """Values within bounds, with an amount added to their integral.

    It goes to the cells in proportion to their distances from the bounds, so that empty cells stay empty and
    full ones full. Only what those cannot take goes to all the cells that have room.
    """
    sign, (start, end) = np.sign(amount), (low, high) if amount > 0 else (high, low)
    goal = sizes @ values + amount
    for mixed in (True,) * 8 + (False,):
        room, held = np.abs(end - values), np.abs(values - start)
        shares = room if np.isfinite(end) else np.ones(len(values))
        if mixed and np.isfinite(start):
            shares = shares * held / (high - low if np.isfinite(end) else 1)
        if (capacity := sizes @ shares) > 0:
            step = max(0, sign * (goal - sizes @ values)) / capacity
            values = np.clip(values + sign * shares * (min(step, 1) if np.isfinite(end) else step), low, high)
    if abs(goal - sizes @ values) > 1e-6 * (abs(goal) + abs(amount)) and len(values):
        warn(f"within its bounds the target holds {sizes @ values:.6g} of {name!r}, not {goal:.6g}.")
    return values


def _sizes(mesh: Any) -> tuple[Floats, int]:
    """Of the cells of the highest dimension, with 0 for the others; and that dimension."""
    blocks = [unstructured(b) if isinstance(b, pv.UnstructuredGrid) else b for b in blocks_of(mesh)]
    dimension = max(map(cell_dimension, blocks), default=0)
    parts = [
        np.abs(without_arrays(block).compute_cell_sizes().cell_data[_MEASURES[dimension].title()])
        if cell_dimension(block)
        else np.zeros(block.n_points)
        for block in blocks
    ]
    return np.concatenate([np.zeros(0), *parts]), dimension
