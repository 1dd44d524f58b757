"""Lines and polygons in the plane: which of them are walls, and what compartments they make."""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.barriers.chart import CORE, Chart, among
from pvrbf.geometry.barriers.compartments import Faces
from pvrbf.geometry.barriers.layout import Layout
from pvrbf.geometry.barriers.network import WELD, Network
from pvrbf.geometry.barriers.shores import detours
from pvrbf.geometry.barriers.traces import GAP, throws
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.geometry.shapes import Shapes, in_polygons, segments_of
from pvrbf.runtime.arrays import Bools, Floats, Ints

# The kinds of edge. An extension continues a fault that leaves the map, as far as the horizon.
_FAULT, _OUTLINE, _EXTENSION, _HORIZON = range(4)
# The horizon is a square so far from the map. What lies beyond it is taken to be as it is there.
_FAR = 1000.0


def planar_layout(barriers: Shapes, within: Shapes, chart: Chart, data: Floats, most: int) -> Layout:
    """For shapes and data in the chart's coordinates, with at most so many functions for the detours."""
    rings = [np.vstack([ring, ring[:1]]) for rings in barriers.polygons + within.polygons for ring in rings]
    lines, outlines = (
        np.concatenate([np.zeros((0, 2, 2)), *map(segments_of, chains)]) for chains in (barriers.lines, rings)
    )
    network = _joined(lines, outlines, chart, data)

    def is_land(network: Network) -> Bools:
        places = network.samples()
        return in_polygons(barriers.polygons, places) | (bool(within) & ~in_polygons(within.polygons, places))

    # Borders between two polygons are no walls, nor are faults on land, or extensions that part nothing.
    wet = (~is_land(network))[network.sides].sum(axis=1)
    network = network.only(
        (wet == 1) | ((wet == 2) & (network.kinds != _OUTLINE)) | (network.kinds == _HORIZON)
    )
    network = network.only((network.kinds != _EXTENSION) | (np.ptp(network.sides, axis=1) > 0))
    land, sides, corners = is_land(network), network.sides, network.walls.corners
    land[0] = True  # beyond the horizon
    drawn, parts = network.kinds != _HORIZON, sides[:, 0] != sides[:, 1]
    is_fault = drawn & ~land[sides].any(axis=1)
    is_coast = drawn & ~is_fault
    functions, covered = throws(network, is_fault, network.kinds == _EXTENSION, chart)
    compartments = Faces(Walls(corners[parts]), sides[parts], _FAR)
    shore = np.repeat(is_coast, 2) & ~land[network.faces]
    return Layout(
        Walls(corners[is_fault]),
        Walls(corners[is_coast]),
        compartments,
        land,
        functions,
        sides[is_fault & parts & ~covered],
        sides[is_fault & parts & covered],
        detours(network, shore, compartments, chart, most),
    )


def _joined(lines: Floats, outlines: Floats, chart: Chart, data: Floats) -> Network:
    """The network of all segments, with the faults extended, and their small gaps and overshoots mended."""
    square = segments_of(_FAR * np.array([[1.0, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]]))
    kinds = np.repeat([_FAULT, _OUTLINE, _HORIZON], [len(lines), len(outlines), 4])
    network = _within_horizon(np.concatenate([lines, outlines, square]), kinds)
    degrees = np.sort(np.bincount(network.tails)[network.edges])
    network = network.only((degrees[:, 0] > 1) | (degrees[:, 1] < 3) | (network.lengths[::2] > GAP))
    loose = np.flatnonzero(np.bincount(network.tails)[network.tails] == 1)
    loose = loose[network.kinds[loose // 2] == _FAULT]
    if not len(loose):
        return network
    ends, ahead = network.vertices[network.tails[loose]], -network.steps[loose] / network.lengths[loose, None]
    meeting = KDTree(ends).query_pairs(GAP, output_type="ndarray")
    is_free = ~np.isin(np.arange(len(ends)), meeting)
    hits, shares = network.walls.first_hit(ends + WELD * ahead, ends + (WELD + GAP) * ahead)
    abuts = np.stack([ends, ends + (WELD + GAP * shares[:, None]) * ahead], axis=1)[is_free & (hits >= 0)]
    leaves = ((np.abs(ends) >= CORE * chart.half) & (ends * ahead > 1e-9)).any(axis=1) & ~among(data, ends)
    extensions = np.stack([ends, ends + 3 * _FAR * ahead], axis=1)[is_free & (hits < 0) & leaves]
    added = np.repeat([_FAULT, _EXTENSION], [len(meeting) + len(abuts), len(extensions)])
    segments = np.concatenate([network.walls.corners, ends[meeting], abuts, extensions])
    return _within_horizon(segments, np.r_[network.kinds, added])


def _within_horizon(segments: Floats, kinds: Ints) -> Network:
    near = ((segments.min(axis=1) <= _FAR + WELD) & (segments.max(axis=1) >= -_FAR - WELD)).all(axis=1)
    network = Network.of(segments[near], kinds[near])
    return network.only(np.abs(network.walls.corners).max(axis=(1, 2)) <= _FAR + WELD)
