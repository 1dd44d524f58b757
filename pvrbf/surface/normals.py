"""Votes between neighbours on the sense of a scan's normals, and the signs that satisfy them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import from_rows
from pvrbf.surface.patches import dot, row_medians


def agreement(points: Floats, normals: Floats, neighbours: Ints, noise: float) -> Floats:
    """Votes (n, k) between -1 and 1 on whether each normal has the same sense as its neighbours'.

    On a circular arc, the normal at one end is the mirror image of that at the other. Unlike the plain
    product of the normals, this holds around an edge and from one face of a thin plate to the other
    (Xie, Wang, Hua, Qin and Kaufman, "Piecewise C1 continuous surface reconstruction of noisy point
    clouds via local implicit quadric regression"). Chords that leave the tangent planes count for less.
    """

    def vote(span: slice) -> Floats:
        chords = points.take(neighbours[span], axis=0) - points[span, None]
        lengths = np.sqrt(dot(chords, chords))
        ours, theirs = normals[span, None], normals.take(neighbours[span], axis=0)
        near, far = (dot(chords, ends) for ends in (ours, theirs))
        near, far = ((rise - rise.clip(-2 * noise, 2 * noise)) / lengths for rise in (near, far))
        cosines = dot(ours, theirs) - 2 * near * far
        return cosines**2 * cosines * np.exp(-4 * (near**2 + far**2))

    return from_rows(vote, neighbours.shape)


def doubt(points: Floats, normals: Floats, neighbours: Ints, noise: float) -> Floats:
    """The median angle by which the chords to the neighbours miss the mean tangent plane of their ends."""

    def angles(span: slice) -> Floats:
        chords = points.take(neighbours[span], axis=0) - points[span, None]
        rises = abs(dot(chords, normals[span, None] + normals.take(neighbours[span], axis=0))) / 2
        return row_medians(np.maximum(rises - 2 * noise, 0) / np.sqrt(dot(chords, chords)))

    return from_rows(angles, neighbours.shape)


def contradicted(votes: Floats, neighbours: Ints, signs: Ints | None = None) -> Bools:
    """The normals that are clearly outvoted, by neighbours that are not themselves in dispute.

    `signs` are -1 for the normals that were turned after the vote.
    """

    def shares(span: slice) -> Floats:
        own = (
            votes[span] if signs is None else votes[span] * (signs[span, None] * signs.take(neighbours[span]))
        )
        return own.sum(axis=1) / (abs(own).sum(axis=1) + 0.1 * own.shape[1])

    support = from_rows(shares, votes.shape)
    outvoted = support < -0.4
    outvoted[outvoted] = np.median(support[neighbours[outvoted]], axis=1) > 0.35
    return outvoted


def is_unoriented(points: Floats, normals: Floats, votes: Floats, neighbours: Ints) -> bool:
    """Whether many neighbours disagree, other than back to back as on the two faces of a thin sheet."""
    first, place = np.nonzero(votes < 0)
    second = neighbours[first, place]
    apart = dot(points[second] - points[first], normals[first] - normals[second]) < 0
    return bool(-votes[first, place][~apart].sum() > 0.15 * abs(votes).sum())


def consistent_signs(votes: Floats, neighbours: Ints, settled: Bools) -> tuple[Floats, Ints]:
    """Signs that satisfy the votes, and the group of each point; `settled` points keep their sign.

    Groups merge in rounds, each with the group on which the sum of all votes between the two is
    clearest. A spanning tree would let a single wrong vote turn over half of the scan.
    """
    count = len(votes)
    signs = np.ones(count)
    groups = np.where(settled, settled.argmax(), np.arange(count))
    first, second = groups.repeat(votes.shape[1]), groups[neighbours.ravel()]
    sums, size, bar = votes.ravel(), count, 1.0
    while True:
        apart = (first != second) & (sums != 0)
        if not apart.any():
            break
        ends = np.minimum(first, second)[apart], np.maximum(first, second)[apart]
        links = sparse.csr_array((sums[apart], ends), (size, size)).tocoo()
        first, second, sums = links.row, links.col, links.data
        # Ranks have no ties, so the chosen links form a forest and cannot contradict each other.
        rank = np.empty(len(sums), int)
        rank[np.argsort(abs(sums))] = np.arange(len(sums))
        best = np.zeros(size, int)
        np.maximum.at(best, first, rank)
        np.maximum.at(best, second, rank)
        chosen = ((best[first] == rank) | (best[second] == rank)) & (abs(sums) >= bar)
        if not chosen.any():
            bar = abs(sums).max() / 4
            continue
        merged, turns = _merge(first[chosen], second[chosen], sums[chosen] < 0, size)
        signs, groups = signs * turns[groups], merged[groups]
        first, second, sums = merged[first], merged[second], sums * turns[first] * turns[second]
        size = int(merged.max()) + 1
    if settled.any():
        signs[groups == groups[settled.argmax()]] *= signs[settled.argmax()]
    return signs, groups


def _merge(first: Ints, second: Ints, opposed: Bools, size: int) -> tuple[Ints, Floats]:
    """New labels and signs of the nodes of a forest, from the components of its double cover."""
    starts, ends = np.r_[first, first + size], np.r_[second + size * opposed, second + size * ~opposed]
    cover = sparse.coo_array((np.ones(len(starts), bool), (starts, ends)), (2 * size, 2 * size))
    kept, turned = connected_components(cover, directed=False)[1].reshape(2, size)
    return np.unique(np.minimum(kept, turned), return_inverse=True)[1], np.where(kept < turned, 1.0, -1.0)
