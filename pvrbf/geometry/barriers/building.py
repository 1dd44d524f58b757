"""From shapes and the data's positions to a lift. No step looks at the values."""

from dataclasses import replace

import numpy as np

from pvrbf.geometry.barriers.layout import Layout
from pvrbf.geometry.barriers.lift import Lift
from pvrbf.geometry.barriers.plane import planar_layout
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.sharing import offsets, shared_throws
from pvrbf.geometry.barriers.space import spatial_layout
from pvrbf.geometry.barriers.views import charted
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.geometry.domains import Domain
from pvrbf.geometry.shapes import Shapes
from pvrbf.runtime.arrays import Floats

# The most coordinates for faults that die out, for detours, and for compartments.
_THROWS, _DETOURS, _OFFSETS = 6, 3, 3
_SEEN, _MOST_POINTS = 4.0, 20_000


def lift_of(barriers: Shapes, within: Shapes, points: Floats, domain: Domain, most: int) -> Lift:
    """For finite points (n, d), with at most so many coordinates, whose weights are 1."""
    chart, barriers, within = charted(barriers, within, points, domain)
    data = chart(points)
    if barriers.surfaces:
        layout = spatial_layout(barriers.surfaces, chart, data)
    else:
        layout = planar_layout(barriers, within, chart, data, min(_DETOURS, most))
    nothing = Potential(Walls(layout.faults.corners[:0]), np.zeros((0, data.shape[1], 0)))
    level = np.zeros((len(layout.is_land), 0))
    bare = Lift(
        chart, layout.faults, layout.coasts, layout.compartments, layout.is_land, level, nothing, level[0]
    )
    constants = offsets(layout, *bare.afloat(data), min(_OFFSETS, most))
    others = constants.shape[1] + (layout.detours.jumps.shape[2] if layout.detours else 0)
    corners, jumps = _layers(layout, min(len(layout.throws), _THROWS, max(most - others, 1)))
    # Where there are too few coordinates to go round, the three kinds are added together.
    count = jumps.shape[2] + constants.shape[1]
    folding = np.eye(min(count, most))[np.arange(count) % most]
    lift = replace(
        bare,
        offsets=constants @ folding[jumps.shape[2] :],
        potential=Potential(Walls(corners), jumps @ folding[: jumps.shape[2]]),
        weights=np.ones(folding.shape[1]),
    )
    return replace(lift, faint=bool(lift.dimension) and _evidence(lift, points, data) < _SEEN)


def _evidence(lift: Lift, points: Floats, data: Floats) -> float:
    """About how many points' worth of full jumps the least seen mixture of the coordinates has."""
    rows = np.arange(0, len(points), -(-len(points) // _MOST_POINTS))
    shares, linear = (
        lift.coordinates(points[rows]) / lift.heights,
        np.pad(data[rows], [(0, 0), (1, 0)], constant_values=1),
    )
    rest = shares - linear @ np.linalg.lstsq(linear, shares)[0]
    return float(np.linalg.eigvalsh(rest.T @ rest)[0])


def _layers(layout: Layout, columns: int) -> tuple[Floats, Floats]:
    """All walls that carry jumps, and those: so many columns for the throws, and then the detours'."""
    extra = layout.detours.jumps.shape[2] if layout.detours else 0
    corners = [layout.faults.corners[:0]]
    jumps = [np.zeros((0, corners[0].shape[1], columns + extra))]
    for throw, shares in zip(
        layout.throws, shared_throws(layout.throws, columns) if columns else (), strict=True
    ):
        corners.append(throw.walls.corners)
        jumps.append(throw.jumps * np.pad(shares, (0, extra)))
    if layout.detours:
        corners.append(layout.detours.walls.corners)
        jumps.append(np.pad(layout.detours.jumps, [(0, 0), (0, 0), (columns, 0)]))
    return np.concatenate(corners), np.concatenate(jumps)
