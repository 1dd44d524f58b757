"""Which side of each surface in a scan is its outside.

The winding number of surfaces that bound one solid is the same on all of them: 1/2 if they are closed, and
another constant if they run out of the scan. Votes between neighbours cannot see that, where surfaces lie
apart or merely touch.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import parallel, spans
from pvrbf.surface.patches import Patches, dot, graph_of, regions, unit

_MOST_PIECES = 400
# Both in units of the winding number's variance, per area turned. A ball that is inside out costs 1, and
# two stacked sheets that face the same way up to 1/2.
_CREASE_WORTH, _ONE_SIDE_WORTH = 0.3, 0.05


class Ballot(NamedTuple):
    """Votes (n, k) on the normals as they stand, the trust (n,) in each, and their shells (n,)."""

    votes: Floats
    trust: Floats
    shells: Ints


def enclosure(points: Floats, normals: Floats, areas: Floats) -> tuple[float, Floats]:
    """The flux of the position through a surface, as a share of the most it could be, and the mean normal.

    By the divergence theorem the flux is three times the volume, and positive if the normals point out.
    """
    offsets = points - np.average(points, axis=0, weights=areas)
    flux = areas @ dot(offsets, normals) / max(areas @ np.linalg.norm(offsets, axis=1), np.finfo(float).tiny)
    return float(flux), np.average(normals, axis=0, weights=areas)


def outward(
    points: Floats, normals: Floats, ballot: Ballot, patches: Patches, known: Bools, axes: Floats
) -> Floats:
    """Turn whole pieces of surface outward. Those with `known` normals stay as they are.

    The normals have one sense within each of the ballot's shells. The rows of `axes` are the user's x, y
    and z, which only ever choose the side that the whole scan faces.
    """
    votes, trust, shells = ballot
    areas, normals = patches.spacing**2, normals.copy()
    members = _members(shells)
    members.sort(key=lambda shell: (not known[shell].any(), -areas[shell].sum()))
    largest, front = members[0], np.zeros(3)
    for shell in members:
        flux, mean = enclosure(points[shell], normals[shell], areas[shell])
        # A scanner sees all its sheets from one side.
        sign = 1 if known[shell].any() else np.copysign(1, flux if _bulges(flux, mean) else mean @ front)
        normals[shell] *= sign
        front += sign * mean * areas[shell].sum()

    pieces, joints = _pieces(votes, patches.neighbours, shells)
    normals *= _levelled(points, normals, areas * (trust + 0.01), pieces, joints, known)[pieces, None]
    if known.any():
        return normals
    for part in largest, slice(None):
        flux, mean = enclosure(points[part], normals[part], areas[part])
        if _bulges(flux, mean):
            return normals * np.copysign(1, flux)
    # A sheet has no inside. It faces the things that stand on it, or else up, like terrain.
    along = axes @ mean
    facing = _overhang(points, normals, patches, trust, unit(mean))
    return normals * np.copysign(1, facing + np.copysign(0.25, along[abs(along).argmax()]))


def _bulges(flux: float, mean: Floats) -> bool:
    return bool(abs(flux) >= 0.7 * np.linalg.norm(mean))


def _members(labels: Ints) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _overhang(points: Floats, normals: Floats, patches: Patches, trust: Floats, front: Floats) -> float:
    """Near 1 if what faces away from a sheet's `front` is convex, as the undersides of things on it are.

    It is near -1 if that is concave, and near 0 if there is little of it, or if it has no shape.
    """
    backward = np.maximum(-normals @ front, 0) * trust * patches.spacing**2
    at = np.flatnonzero(backward)
    around = patches.neighbours[at]
    bends = dot(points[around] - points[at, None], normals[around] - normals[at, None])
    convex = np.sign(bends).mean(axis=1)
    return float(backward[at] @ convex / (backward.sum() + 0.005 * np.sum(patches.spacing**2)))


class _Joints(NamedTuple):
    """Pairs of pieces, the number of votes between them, and how many of those clearly favour their sense."""

    ends: Ints
    votes: Ints
    clear: Floats


def _pieces(votes: Floats, neighbours: Ints, shells: Ints) -> tuple[Ints, _Joints]:
    """Split the shells where no strong vote holds them together; what is left joins the nearest piece."""
    count, cores = len(votes), regions(neighbours, votes > 0.7)
    large = np.bincount(cores)[cores] >= max(30, count / _MOST_PIECES)
    labels, hops = count + shells, np.zeros(count)
    if large.any():
        steps = graph_of(neighbours, ~large[:, None] | ~large[neighbours])
        hops, _, nearest = dijkstra(steps, False, np.flatnonzero(large), True, min_only=True)
        labels = np.where(nearest < 0, labels, cores[np.maximum(nearest, 0)])
    pieces = np.unique(labels, return_inverse=True)[1]
    first, place = np.nonzero(pieces[:, None] != pieces[neighbours])
    second = neighbours[first, place]
    # A crease is crossed in a step or two, and a tree in many.
    clear = np.sign(votes[first, place]) / (1 + ((hops[first] + hops[second]) / 3) ** 4)
    ends = np.sort([pieces[first], pieces[second]], axis=0)
    _, once, joint = np.unique(ends[0] * count + ends[1], return_index=True, return_inverse=True)
    return pieces, _Joints(ends[:, once], np.bincount(joint), np.bincount(joint, clear).astype(float))


def _levelled(
    points: Floats, normals: Floats, areas: Floats, pieces: Ints, joints: _Joints, known: Bools
) -> Floats:
    """Signs for the pieces that make the winding number more nearly the same on all of them.

    Where that says little, as of a roof that only trees join to the ground, pieces face the same way.
    """
    members, sizes = _members(pieces), np.bincount(pieces, areas)
    signs, chosen = np.ones(len(sizes)), np.argsort(-sizes)[:_MOST_PIECES]
    if len(chosen) == 1:
        return signs
    shares = sizes[chosen] / sizes[chosen].sum()
    levels = _winding_numbers(points, normals, areas, [members[piece] for piece in chosen], shares)
    levels -= shares @ levels
    form = levels.T @ (shares[:, None] * levels)
    facing = np.column_stack([np.bincount(pieces, areas * axis) for axis in normals.T]) / sizes.sum()
    form -= _ONE_SIDE_WORTH * facing[chosen] @ facing[chosen].T

    averted = facing @ np.linalg.eigh(facing.T @ (facing / sizes[:, None]))[1][:, -1] < 0
    moves = np.vstack([_clusters(joints, len(sizes)), averted, ~averted])
    severed = moves[:, joints.ends[0]] != moves[:, joints.ends[1]]
    firmness = np.maximum(severed @ joints.clear / (severed @ joints.votes + 10), 0) ** 2
    moves = moves[:, chosen].astype(float)
    barriers = (0.01 + _CREASE_WORTH * firmness) * np.minimum(moves @ shares, 1 - moves @ shares)
    barriers += np.where(moves @ np.bincount(pieces, known)[chosen] > 0, np.inf, 1e-12)
    for _ in range(len(moves)):
        turned = moves * signs[chosen]
        gains = 4 * dot(turned @ form, signs[chosen] - turned)
        if not (gains > barriers).any():
            break
        signs[chosen] -= 2 * turned[np.argmax(gains - barriers)]
    return signs


def _clusters(joints: _Joints, count: int) -> Bools:
    """One row for each piece, and for each set that forms as the pieces are joined, best joint first."""
    labels = np.arange(count)
    found = [np.eye(len(labels), dtype=bool)]
    for ends in joints.ends.T[np.argsort(-joints.clear)]:
        first, second = labels[ends]
        if first != second:
            labels[labels == second] = first
            found.append((labels == first)[None])
    return np.vstack(found)


def _winding_numbers(
    points: Floats, normals: Floats, areas: Floats, members: list[Ints], shares: Floats
) -> Floats:
    """The mean winding number on each piece (rows) of each piece (columns), from samples even in area."""

    def sample(fewest: int, total: int) -> tuple[Ints, Ints]:
        counts = fewest + (total * shares).astype(int)
        drawn = []
        for piece, count in zip(members, counts, strict=True):
            ends = np.cumsum(areas[piece])
            drawn.append(piece[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])])
        return np.concatenate(drawn), counts

    (probes, asked), (sources, drawn) = sample(8, 400), sample(16, 3000)
    weights = np.repeat([areas[piece].sum() for piece in members] / drawn, drawn)

    def numbers(span: slice) -> Floats:
        rays = points[sources] - points[probes[span], None]
        # A sample stands for a patch of surface, and is blurred to its size.
        squares = dot(rays, rays) + weights / 4
        angles = weights * dot(rays, normals[sources]) / (squares * np.sqrt(squares))
        return np.add.reduceat(angles, np.cumsum(drawn) - drawn, axis=1) / (4 * np.pi)

    table = np.vstack(parallel(numbers, spans(len(probes), 32)))
    return np.add.reduceat(table, np.cumsum(asked) - asked) / asked[:, None]
