"""The Dask graph from a table's partitions, through the tiles, to the windows of a grid."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask
import numpy as np

from pvrbf.gridding.assembly import shared
from pvrbf.gridding.nodes import Grid, Window
from pvrbf.gridding.tiles.layout import Cell
from pvrbf.gridding.tiles.survey import folded, joined
from pvrbf.gridding.tiles.tasks import Blend, Plan, deal
from pvrbf.runtime.arrays import Floats

# Rows are dealt over so many cuts at a time, since dealing them at once takes partitions × tiles tasks.
_CUTS = 4
# A window's tiles are found from about so many of its nodes.
_PROBES = 4096


def surfaces(
    plan: Plan, space: Cell, partitions: Sequence[Any], grid: Grid
) -> Callable[[Window, Window], Any]:
    """What gives each window its Delayed `Surface`. A tile is evaluated where it was fitted."""
    sent = shared(plan)
    tables = [dask.delayed(Plan.read)(sent, partition) for partition in partitions]
    tiles = {cell: dask.delayed(Plan.fit)(sent, shared(cell), rows) for cell, rows in _dealt(space, tables)}

    def surface_of(_: Window, window: Window) -> Any:
        part = grid[window]
        probes, gap = _probes(plan, part)
        # Weights reach to R / 2, but a node's nearest point, which masks go by, may be as far as R.
        radii = plan.ruler(probes) + gap
        nodes, furthest = shared(part), float(radii.max(initial=0))
        near = space.near(probes, radii + gap)
        return dask.delayed(Blend.of)(
            sent, [dask.delayed(Plan.share)(sent, tiles[c], nodes, furthest) for c in near]
        )

    return surface_of


def _dealt(cell: Cell, tables: Sequence[Any]) -> Iterator[tuple[Cell, Sequence[Any]]]:
    """Each tile within the cell, and the Delayed pieces of its rows."""
    if not cell.halves:
        yield cell, tables
        return
    cells = cell.descendants(_CUTS)
    boxes = shared([Cell(each.low, each.high) for each in cells])
    hands = [dask.delayed(deal)(table, boxes) for table in tables]
    for number, each in enumerate(cells):
        pieces = [hand[number] for hand in hands]
        yield from _dealt(each, folded(joined, pieces, max(1, len(pieces) // 2)) if each.halves else pieces)


def _probes(plan: Plan, grid: Grid) -> tuple[Floats, float]:
    """A lattice of a window's nodes in working coordinates, and how far any node can be from it."""
    count = round(_PROBES ** (1 / max(1, len(grid.shape))))
    lattice = grid[tuple(slice(None, None, max(1, size // count)) for size in grid.shape)]
    places = plan.places(lattice.points())
    if lattice.size < grid.size and np.isfinite(places).all():
        mesh = places.reshape(*lattice.shape, -1)
        steps = (np.linalg.norm(np.diff(mesh, axis=axis), axis=-1) for axis in range(len(grid.shape)))
        # The last nodes lie up to a whole step beyond the lattice, and steps may grow there.
        return places, 1.5 * sum(float(step.max(initial=0)) for step in steps)
    places = plan.places(grid.points())
    return places[np.isfinite(places).all(axis=1)], 0.0
