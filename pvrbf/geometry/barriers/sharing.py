"""How many faults and compartments share a few coordinates, so that neighbours do not cancel."""

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from pvrbf.geometry.barriers.layout import Layout
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.space import normals_of
from pvrbf.runtime.arrays import Floats, Ints

_SAMPLES, _NEIGHBOURS, _TOUCHING = 16, 200, 0.02
# Compartments with data get offsets that differ from those of this many around them.
_AROUND = 6


def shared_throws(throws: list[Potential], columns: int) -> Floats:
    """(faults, columns): 1 or -1 in the coordinate that each fault is added to.

    Faults that come close get different coordinates. Where they cannot, they step the same way, like stairs.
    """
    ties, accord = _interactions(throws)
    shares, pending = np.zeros((len(throws), columns)), np.ones(len(throws), bool)
    pull, order = 1e-9 * ties.sum(axis=1), []
    for _ in throws:
        order.append(fault := int(np.argmax(np.where(pending, pull, -1))))
        pending[fault], pull = False, pull + ties[fault]
    for fault in order * 3:
        shares[fault] = 0
        taken = np.abs(shares)
        column = np.argmin(ties[fault] @ taken + 1e-12 * taken.sum(axis=0))
        shares[fault, column] = -1 if accord[fault] @ shares[:, column] < 0 else 1
    return shares


def _interactions(throws: list[Potential]) -> tuple[Floats, Floats]:
    """How close each two faults come where they jump; and that times the cosine between their normals."""
    places, strengths = [], []
    for throw in throws:
        corners = throw.walls.corners
        flat = corners.shape[1] == 2
        normals = (corners[:, 1] - corners[:, 0]) @ [[0, 1], [-1, 0]] if flat else normals_of(corners)
        sizes = np.linalg.norm(normals, axis=1)
        ends = np.cumsum(sizes * np.abs(throw.jumps).mean(axis=(1, 2)))
        picks = np.searchsorted(ends, (np.arange(_SAMPLES) + 0.4871) / _SAMPLES * ends[-1])
        places.append(corners[picks].mean(axis=1))
        strengths.append(normals[picks] / sizes[picks, None] * np.sqrt(ends[-1]))
    at, vectors = np.vstack(places), np.vstack(strengths)
    distances, near = KDTree(at).query(at, min(_NEIGHBOURS, len(at)))
    closeness, sizes = 1 / (distances**2 + _TOUCHING**2), np.linalg.norm(vectors, axis=1)
    pairs = np.repeat(np.arange(len(at)), near.shape[1]) // _SAMPLES, near.ravel() // _SAMPLES
    ties, accord = (
        coo_array(((closeness * products).ravel(), pairs), shape=(len(throws),) * 2).toarray()
        for products in (sizes[:, None] * sizes[near], np.einsum("id,ijd->ij", vectors, vectors[near]))
    )
    np.fill_diagonal(ties, 0)
    return ties + ties.T, accord + accord.T


def offsets(layout: Layout, data: Floats, labels: Ints, most: int) -> Floats:
    """(compartments, at most `most`): a constant for each, given the compartments of the data."""
    count = len(layout.is_land)
    sizes = np.bincount(labels, minlength=count)
    apart: list[set[int]] = [set() for _ in range(count)]
    for one, other in np.unique(layout.parted, axis=0).tolist():
        apart[one].add(other)
        apart[other].add(one)
    # Compartments that only faults with throws of their own lie between need no more, and go as one.
    members = {own: [own] for own in np.flatnonzero(~layout.is_land).tolist()}
    leader = np.arange(count)
    for pair in np.unique(np.sort(layout.thrown), axis=0):
        one, other = leader[pair].tolist()
        if one != other and apart[one].isdisjoint(members[other]):
            leader[members[other]] = one
            members[one] += members.pop(other)
            apart[one] |= apart[other]
    if len(held := np.flatnonzero(sizes := np.bincount(leader, sizes, count))) > 1:
        middles = np.column_stack([np.bincount(leader[labels], x)[held] for x in data.T]) / sizes[held, None]
        for one, near in zip(
            held, KDTree(middles).query(middles, min(_AROUND + 1, len(held)))[1], strict=True
        ):
            for other in held[near[1:]]:
                apart[one].add(other)
                apart[other].add(one)
    colours = np.full(count, -1)
    for own in sorted(members, key=lambda own: -sizes[own]):
        # One without data may get some later, and must not then pass for the largest.
        taken = {colours[leader[other]] for other in apart[own]} | (
            {0} if colours.max() >= 0 and not sizes[own] else set()
        )
        colours[own] = min(set(range(len(taken) + 1)) - taken)
    colours = colours[leader]
    columns = min(most, max(colours[labels].max(initial=0), min(colours.max(), 1), 0))
    table = np.zeros((count, columns))
    if columns:
        raised = np.flatnonzero(colours > 0)
        table[raised, (colours[raised] - 1) % columns] = 1 + (colours[raised] - 1) // columns
    return table
