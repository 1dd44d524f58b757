"""Coordinates along a coast that hold the detours around the land.

If the way through the water between two places is d long, and the straight way s, then extra coordinates that
differ by √(d² - s²) make up the difference. They are found by scaling, with landmarks, on a graph of the
water. Taken as the jumps of a double layer on the coast, they extend smoothly into the water, and differ
across any strip of land.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pvrbf.geometry.barriers.chart import Chart
from pvrbf.geometry.barriers.compartments import Faces
from pvrbf.geometry.barriers.layout import MARGIN
from pvrbf.geometry.barriers.network import WELD, Network
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.geometry.shapes import segments_of
from pvrbf.runtime.arrays import Bools, Floats, Ints

_LATTICE, _MOST_STATIONS, _LANDMARKS, _MODES, _MOST_WATERS = 2500, 4000, 160, 24, 12
# Edges are up to this many steps long. Paths along them are then a little longer than straight ones.
_EDGE, _ZIGZAG = 3.2, 1.02
# No detour counts for more than this, and a coordinate that varies by less than that is left out.
_LONGEST, _LEAST = 3.0, 0.03


def detours(network: Network, shore: Bools, compartments: Faces, chart: Chart, most: int) -> Potential | None:
    """At most so many functions. `shore` are the halves with water to their left, and land to their right."""
    if not shore.any():
        return None
    lattice, step = chart.lattice(chart.half + MARGIN, _LATTICE)
    walks = _walks(network, np.unique(network.cycles[shore]))
    arcs = [np.r_[0, network.lengths[walk].cumsum()] for walk in walks]
    marks = _marks(network, walks, arcs, chart, step)
    stations, waters, links = _stations(network, walks, arcs, marks)
    nodes, waters = np.vstack([stations, lattice]), np.r_[waters, compartments(lattice)]
    graph, on_map = _graph(network.walls, nodes, links, step), chart.beyond(nodes) < step
    counts = np.bincount(waters[on_map], minlength=waters.max() + 1) * np.isin(
        np.arange(waters.max() + 1), waters[: len(stations)]
    )
    lifted = np.zeros((len(nodes), most))
    for water in np.argsort(-counts, kind="stable")[:_MOST_WATERS]:
        if counts[water] >= 8:
            own, count = np.flatnonzero(waters == water), 8 + _LANDMARKS * counts[water] // counts.sum()
            lifted[own] = _scaled(
                graph[own][:, own], nodes[own], np.flatnonzero(on_map[own]), count, step, most
            )
    lifted = lifted[: len(stations), np.ptp(lifted[: max(len(stations), 1)], axis=0) > _LEAST]
    if not lifted.size:
        return None
    heights = np.split(lifted, np.cumsum([len(at) for at in marks])[:-1])
    layers = [
        _layer(network, *each) for each in zip(walks, arcs, marks, heights, strict=True) if len(each[2])
    ]
    corners, jumps = map(np.concatenate, zip(*layers, strict=True))
    return Potential(Walls(corners), jumps)


def _layer(network: Network, walk: Ints, arc: Floats, at: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """A walk's segments and their jumps. Its stations become vertices: an edge may be longer than the map."""
    cuts, chain = np.sort(np.r_[arc, at]), network.vertices[network.tails[np.r_[walk, walk[0]]]]
    apart = cuts[np.diff(cuts, prepend=-1) > WELD / 2]
    places = np.column_stack([np.interp(apart, arc, x) for x in chain.T])
    jumps = np.column_stack([np.interp(apart, at, x, period=arc[-1]) for x in heights.T])
    return segments_of(places), segments_of(jumps)


def _walks(network: Network, cycles: Ints) -> list[Ints]:
    """The halves of each of these cycles, in order."""
    following, walks = network.following.tolist(), []
    for start in np.unique(network.cycles, return_index=True)[1][cycles].tolist():
        walk = [start]
        while following[walk[-1]] != start:
            walk.append(following[walk[-1]])
        walks.append(np.array(walk))
    return walks


def _marks(
    network: Network, walks: list[Ints], arcs: list[Floats], chart: Chart, step: float
) -> list[Floats]:
    """How far along each walk its stations are: evenly spread over the stretches near the map."""
    low, high = network.vertices[network.tails], network.steps.copy()
    high[high == 0] = 1e-300
    bounds = np.sort([(side * (chart.half + MARGIN) - low) / high for side in (-1, 1)], axis=0)
    enter, leave = bounds[0].max(axis=1).clip(0, 1), bounds[1].min(axis=1).clip(0, 1)
    near = np.maximum(leave - enter, 0) * network.lengths
    spacing, marks = max(step / 2, sum(near[walk].sum() for walk in walks) / _MOST_STATIONS), []
    for walk, arc in zip(walks, arcs, strict=True):
        covered = np.r_[0, near[walk].cumsum()]
        count = round(covered[-1] / spacing) if covered[-1] > 3 * spacing else 0
        wanted = (np.arange(count) + 0.5) * covered[-1] / max(count, 1)
        at = np.searchsorted(covered, wanted) - 1
        marks.append(arc[at] + enter[walk[at]] * network.lengths[walk[at]] + wanted - covered[at])
    return marks


def _stations(
    network: Network, walks: list[Ints], arcs: list[Floats], marks: list[Floats]
) -> tuple[Floats, Ints, Floats]:
    """Their places and compartments, and rows (one, next, length) for the way along the coast."""
    places, waters, links, count = [], [], [], 0
    for walk, arc, at in zip(walks, arcs, marks, strict=True):
        index, numbers = np.searchsorted(arc[1:-1], at), count + np.arange(len(at))
        shares = ((at - arc[index]) / network.lengths[walk[index]]).clip(1e-3, 1 - 1e-3)
        places.append(network.beside(walk[index], shares, 1e-2 * WELD))
        waters.append(network.faces[walk[index]])
        links.append(np.column_stack([numbers, np.roll(numbers, -1), (np.roll(at, -1) - at) % arc[-1]]))
        count += len(at)
    return np.vstack(places), np.concatenate(waters), np.vstack(links)


def _graph(walls: Walls, nodes: Floats, links: Floats, step: float) -> csr_array:
    """Short lines of sight, and the links along the coast, which lead through channels of any width."""
    pairs = KDTree(nodes).query_pairs(_EDGE * step, output_type="ndarray")
    pairs = pairs[walls.first_hit(*nodes[pairs.T])[0] < 0]
    sights = np.linalg.norm(nodes[pairs[:, 0]] - nodes[pairs[:, 1]], axis=1) + WELD
    # Sights go above the diagonal and links below it, so that a pair may have both.
    ends = np.vstack([np.sort(pairs), np.sort(links[:, :2].astype(np.int64))[:, ::-1]]).astype(np.int32)
    return csr_array((np.r_[sights, links[:, 2]], tuple(ends.T)), shape=(len(nodes),) * 2)


def _scaled(graph: csr_array, nodes: Floats, on_map: Ints, count: int, step: float, columns: int) -> Floats:
    """Coordinates (nodes, columns) of one body of water.

    Classical scaling gives the modes. It serves the longest distances, so the modes are then mixed to serve
    the narrow strips of land.
    """
    chosen, rows = [on_map[np.linalg.norm(nodes[on_map], axis=1).argmax()]], []
    unserved = np.full(len(on_map), np.inf)
    for _ in range(min(count, len(on_map))):
        rows.append(dijkstra(graph, directed=False, indices=chosen[-1]))
        unserved = np.minimum(unserved, rows[-1][on_map])
        chosen.append(on_map[np.round(unserved, 9).argmax()])
    landmarks = np.array(chosen[:-1])
    straight = cdist(nodes[landmarks], nodes)
    longer = _LONGEST * np.tanh(np.maximum(np.array(rows) / _ZIGZAG - straight - step / 2, 0) / _LONGEST)
    squares = longer * (longer + 2 * straight)
    squares -= squares[:, landmarks].mean(axis=1, keepdims=True)
    sizes, directions = np.linalg.eigh(-(squares - squares.mean(axis=0))[:, landmarks] / 2)
    kept = np.flatnonzero(sizes > max(1e-4 * sizes[-1], 1e-6))[::-1][:_MODES]
    modes = -squares.T @ (directions[:, kept] / np.sqrt(sizes[kept])) / 2
    straight, longer = straight[:, landmarks], longer[:, landmarks]
    weights = 1 / ((straight + longer + step) * (straight + step))
    return modes @ _mixing(modes[landmarks], np.sqrt(longer * (longer + 2 * straight)), weights, columns)


def _mixing(modes: Floats, wanted: Floats, weights: Floats, columns: int) -> Floats:
    """The mixtures of modes whose distances are nearest to those wanted, by Guttman's majorisation."""
    mixing = np.eye(modes.shape[1], columns)
    mixing[columns:] = 0.3  # a symmetric coast would otherwise hold the lesser modes at a saddle
    stiffness = np.linalg.pinv(modes.T @ (np.diag(weights.sum(axis=1)) - weights) @ modes) @ modes.T
    for _ in range(100):
        lifted = modes @ mixing
        pulls = weights * wanted / (cdist(lifted, lifted) + 1e-9)
        mixing = stiffness @ (pulls.sum(axis=1)[:, None] * lifted - pulls @ lifted)
    return mixing @ np.linalg.svd(modes @ mixing, full_matrices=False)[2].T
