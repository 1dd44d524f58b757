"""Faults in the plane that die out: each is followed through the network, and given a throw along it."""

from itertools import combinations

import numpy as np

from pvrbf.geometry.barriers.chart import Chart
from pvrbf.geometry.barriers.layout import MARGIN, saturated
from pvrbf.geometry.barriers.network import Network
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.walls import Walls, cross
from pvrbf.geometry.shapes import segments_of
from pvrbf.runtime.arrays import Bools, Floats

#: A line that stops this short of another, or runs this far past it, was meant to end on it.
GAP = 1e-3
_PIECES = 32


def throws(
    network: Network, is_fault: Bools, is_extension: Bools, chart: Chart
) -> tuple[list[Potential], Bools]:
    """A function for each fault with a way round it, and which edges those cover."""
    open_ended = network.sides[:, 0] == network.sides[:, 1]
    leaving: dict[int, list[int]] = {}
    for half in np.flatnonzero(
        np.isin(network.tails, network.edges[is_fault]) if len(is_fault) else []
    ).tolist():
        leaving.setdefault(int(network.tails[half]), []).append(half)
    traces = []
    for trace in _traces(network, leaving, is_fault):
        if is_extension[trace // 2].any():  # its compartments see to the rest
            runs = np.split(trace, np.flatnonzero(np.diff(open_ended[trace // 2])) + 1)
            traces += [run for run in runs if open_ended[run[0] // 2]]
        else:
            traces.append(trace)
    functions, covered = [], np.zeros(len(is_fault), bool)
    for trace in traces:
        if network.lengths[trace][open_ended[trace // 2]].sum() > 2 * GAP:
            before, after = (_beyond(network, leaving, halves) for halves in (trace[::-1] ^ 1, trace))
            chain = np.vstack([before[::-1], network.vertices[network.tails[trace[1:]]], after])
            if chart.beyond((function := _throw(chain)).walls.corners).min() < MARGIN:
                functions.append(function)
                covered[trace // 2] = True
    return functions, covered


def _bend(network: Network, one: int, other: int) -> float:
    """From -1 for halves that leave a vertex in opposite directions, to 1. In a tie, a left turn wins."""
    first, second = (network.steps[half] / network.lengths[half] for half in (one, other))
    return float(first @ second + 1e-6 * cross(first, second))


def _traces(network: Network, leaving: dict[int, list[int]], is_fault: Bools) -> list[np.ndarray]:
    """The faults as lists of halves. At a junction, those that are most nearly in line belong together."""
    partner: dict[int, int] = {}
    for halves in leaving.values():
        pairs = list(combinations([half for half in halves if is_fault[half // 2]], 2))
        for one, other in sorted(pairs, key=lambda pair: _bend(network, *pair)) if pairs[1:] else pairs:
            if one not in partner and other not in partner:
                partner[one], partner[other] = other, one
    traces, ends = [], set()
    for start in np.flatnonzero(np.repeat(is_fault, 2)).tolist():
        if start not in partner and start not in ends:
            trace = [start]
            while trace[-1] ^ 1 in partner:
                trace.append(partner[trace[-1] ^ 1])
            ends.add(trace[-1] ^ 1)
            traces.append(np.array(trace))
    return traces


def _beyond(network: Network, leaving: dict[int, list[int]], trace: np.ndarray) -> Floats:
    """The end of a trace and, if that is on another wall, a stretch of this wall.

    The throw need not vanish at a junction: it is handed on to the other wall, and dies out along that.
    """
    half, left, used = int(trace[-1]), float(network.lengths[trace].sum()), set((trace // 2).tolist())
    chain = [network.vertices[network.tails[half ^ 1]]]
    while left > 0:
        ways = leaving.get(int(network.tails[half ^ 1]), [int(network.following[half])])
        if not (bends := {_bend(network, half ^ 1, way): way for way in ways if way // 2 not in used}):
            break
        used.add((half := bends[min(bends)]) // 2)
        chain.append(chain[-1] + network.steps[half] * min(1, left / network.lengths[half] + 1e-6))
        left -= network.lengths[half]
    return np.array(chain)


def _throw(chain: Floats) -> Potential:
    """The jump is a parabola along the fault, as high as the fault is long."""
    along = np.r_[0, np.linalg.norm(np.diff(chain, axis=0), axis=1).cumsum()]
    length = along[-1]
    # Only the ends of a fault much longer than the map have a changing jump.
    extra = np.linspace(0, min(length, 4) / 2, _PIECES // 2 + 1)[1:]
    extra = np.unique(np.r_[extra, length - extra[: -1 if length <= 4 else None]])
    after = np.searchsorted(along, extra)
    extra = extra[np.minimum(along[after] - extra, extra - along[after - 1]) > 1e-4 * min(length, 4)]
    places, along = (
        np.column_stack([np.interp(cuts := np.sort(np.r_[along, extra]), along, x) for x in chain.T]),
        cuts,
    )
    jumps = saturated(4 * along * (1 - along / length))
    return Potential(Walls(segments_of(places)), segments_of(jumps[:, None]))
