"""Fault surfaces in space: the compartments that they make, and the throws of those that die out."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from pvrbf.geometry.barriers.chart import CORE, Chart, among
from pvrbf.geometry.barriers.compartments import Rooms
from pvrbf.geometry.barriers.layout import MARGIN, Layout, saturated
from pvrbf.geometry.barriers.network import WELD, groups
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.geometry.shapes import edges_of, welded
from pvrbf.runtime.arrays import Bools, Floats, Ints

_LATTICE, _MOST_DATA, _TRIANGLES, _MOST_PROBES = 10_000, 5000, 500, 1000
# Probes stand this far off a surface.
_OFF = 1e-4


def spatial_layout(surfaces: tuple[Floats, ...], chart: Chart, data: Floats) -> Layout:
    """For triangles (t, 3, 3) and data in the chart's coordinates."""
    walls = Walls(np.concatenate(surfaces))
    sheets = [_refined(sheet) for surface in surfaces for sheet in _sheets(surface)]
    sheets = [sheet for sheet in sheets if chart.beyond(sheet).min() < MARGIN]
    probes = [_probes(sheet, chart) for sheet in sheets]
    # Compartments are judged within the map: a surface that spans it parts it, whatever lies beyond.
    nodes = [chart.lattice(CORE * chart.half, _LATTICE)[0], data[:: -(-len(data) // _MOST_DATA)]]
    points = np.vstack(nodes + [each.reshape(-1, 3) for each in probes])
    rooms = Rooms.among(walls, points[walls.nearest(points, _OFF / 2)[0] >= _OFF / 2])
    throws, pairs = [], ([np.zeros((0, 2), np.int64)], [np.zeros((0, 2), np.int64)])
    for sheet, both in zip(sheets, probes, strict=True):
        sides = rooms(both.reshape(-1, 3)).reshape(-1, 2)
        parts = sides[:, 0] != sides[:, 1]
        throw = None if len(parts) and parts.all() else _throw(sheet, chart, data)
        throws += [throw] if throw else []
        pairs[throw is not None].append(sides[parts])
    is_land = np.zeros(rooms.labels.max(initial=0) + 1, bool)
    parted, thrown = map(np.vstack, pairs)
    return Layout(walls, Walls(np.zeros((0, 3, 3))), rooms, is_land, throws, parted, thrown)


def normals_of(corners: Floats) -> Floats:
    """Of triangles, as long as twice their areas."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _edge_numbers(triangles: Ints) -> Ints:
    """For each of the 3 t edges, a number that it shares with those between the same two vertices."""
    return np.unique(np.sort(edges_of(triangles)) @ [triangles.max() + 1, 1], return_inverse=True)[1]


def _sheets(corners: Floats) -> list[Floats]:
    """The connected pieces, each with its triangles turned one way. At a branch the flattest pair goes on."""
    vertices, triangles = welded(corners, WELD)
    triangles = triangles[np.sort(np.unique(np.sort(triangles), axis=0, return_index=True)[1])]
    triangles = triangles[np.linalg.norm(normals_of(vertices[triangles]), axis=1) > WELD**2]
    if not (count := len(triangles)):
        return []
    numbers, edges = _edge_numbers(triangles), edges_of(triangles)
    order, shared = np.argsort(numbers, kind="stable"), np.bincount(numbers)
    inward = np.cross(
        np.repeat(normals_of(vertices[triangles]), 3, axis=0), np.diff(vertices[edges], axis=1)[:, 0]
    )
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    starts = (np.cumsum(shared) - shared)[shared > 2]
    joints = order[shared[numbers[order]] == 2].reshape(-1, 2).tolist()
    for start, size in zip(starts, shared[shared > 2], strict=True):
        free = set(order[start : start + size].tolist())
        for pair in sorted(combinations(sorted(free), 2), key=lambda pair: inward[pair[0]] @ inward[pair[1]]):
            if free >= set(pair):
                free -= set(pair)
                joints.append(pair)
    one, other = np.array(joints, np.int64).reshape(-1, 2).T
    # Triangle t has the sides 2 t and 2 t + 1. Neighbours that turn alike pass their edge in opposite ways.
    links = np.column_stack([2 * (one // 3), 2 * (other // 3) + (edges[one, 0] == edges[other, 0])])
    sides = groups(np.vstack([links, links ^ 1]), 2 * count).reshape(-1, 2)
    turned, sheets = np.where(sides[:, :1] > sides[:, 1:], triangles[:, ::-1], triangles), sides.min(axis=1)
    order = np.argsort(sheets, kind="stable")
    return np.split(vertices[turned[order]], np.flatnonzero(np.diff(sheets[order])) + 1)


def _rim(triangles: Ints) -> Bools:
    """Which vertices are on an edge of only one triangle."""
    numbers = _edge_numbers(triangles)
    return np.isin(np.arange(triangles.max() + 1), edges_of(triangles)[np.bincount(numbers)[numbers] == 1])


def _refined(corners: Floats) -> Floats:
    """With enough inner vertices to carry a throw."""
    while len(corners) < _TRIANGLES or (
        len(corners) < 100 * _TRIANGLES and _rim(welded(corners, WELD)[1]).mean() > 0.3
    ):
        six = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
        corners = six[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3, 3)
    return corners


def _probes(corners: Floats, chart: Chart) -> Floats:
    """Pairs (p, 2, 3) of places on the map that face each other through the sheet."""
    corners = corners[(np.abs(corners.mean(axis=1)) < CORE * chart.half).all(axis=1)]
    corners = corners[:: max(1, len(corners) // _MOST_PROBES)]
    normals = normals_of(corners)
    offsets = _OFF * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return corners.mean(axis=1, keepdims=True) + np.stack([offsets, -offsets], axis=1)


def _throw(corners: Floats, chart: Chart, data: Floats) -> Potential | None:
    """The jump is the sag of a membrane that is held where the fault ends. A closed surface has none.

    On a strip that is the parabola of a fault in the plane. A rim off the map, such as the top of a fault
    that reaches above the data, is only where the drawing ends, and does not hold the membrane.
    """
    vertices, triangles = welded(corners, WELD)
    if not (rim := _rim(triangles)).any():
        return None
    ends = rim.copy()
    ends[rim] = (np.abs(vertices[rim]) < CORE * chart.half).all(axis=1) | among(data, vertices[rim])
    free = np.flatnonzero(~ends if ends.any() else ~rim)
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    areas = np.linalg.norm(normals_of(corners), axis=1) / 2
    local = np.einsum("tid,tjd->tij", opposite, opposite) / (4 * areas[:, None, None])
    stiffness = coo_array((local.ravel(), (np.repeat(triangles, 3), np.tile(triangles, 3).ravel()))).tocsr()
    sag = np.zeros(len(vertices))
    sag[free] = spsolve(
        stiffness[free][:, free], np.bincount(triangles.ravel(), np.repeat(areas, 3) / 3)[free]
    )
    return Potential(Walls(corners), saturated(sag * np.sqrt(8 / sag.max()))[triangles, None])
