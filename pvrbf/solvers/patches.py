"""Patches: nearby points that share one neighbourhood, and so one small factorisation.

A patch lists its neighbours, then its members. Every member has at least its own nearest neighbours in
the patch, so sharing only ever makes a local result more exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvrbf.geometry.ranked import RankedPoints
from pvrbf.kernels._base import program
from pvrbf.kernels._loops import fill_patches
from pvrbf.kernels._powers import Power
from pvrbf.runtime.arrays import Floats, Ints, for_loops
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.lanes import PAD, scratch
from pvrbf.solvers.system import System

_NO_POWER = Power(0, 0.0, 0.0, 0.0)


@jit
def _cut(members: Ints, neighbours: Ints, limit: int, seen: Ints, cuts: Ints) -> int:
    """Start a new patch where a member shares no point with the current one, or would overfill it."""
    patch, size = 0, 0
    for i in range(len(members)):
        new, known = 0, 0
        for j in range(neighbours.shape[1] + 1):
            point = neighbours[i, j - 1] if j else members[i]
            known += point >= 0 and seen[point] == patch and patch > 0
            new += point >= 0
        if not known or size + new - known > limit:
            cuts[patch], patch, size, known = i, patch + 1, 0, 0
        size += new - known
        seen[members[i]] = patch
        for j in range(neighbours.shape[1]):
            seen[neighbours[i, j]] = patch
    cuts[patch] = len(members)
    return patch


@jit
def _collect(
    members: Ints, neighbours: Ints, shared: Ints, cuts: Ints, seen: Ints, offsets: Ints, index: Ints
) -> None:
    size = 0
    for patch in range(len(cuts) - 1):
        seen[-1] = patch + 1  # the padding of short lists
        for i in range(cuts[patch], cuts[patch + 1]):
            seen[members[i]] = patch + 1
        for i in range(cuts[patch], cuts[patch + 1] + 1):
            points = neighbours[i] if i < cuts[patch + 1] else shared[patch]
            for point in points:
                if seen[point] != patch + 1:
                    seen[point], index[size], size = patch + 1, point, size + 1
        for i in range(cuts[patch], cuts[patch + 1]):
            index[size], size = members[i], size + 1
        offsets[patch + 1] = size


@jit
def _anchor(
    drift: Floats, spares: Ints, offsets: Ints, listed: Ints, members: Ints,
    index: Ints, sizes: Ints, lagrange: Floats,
) -> None:  # fmt: skip
    """Choose q anchors for each patch by Gauss-Jordan elimination, and move them to its end.

    Neighbours serve where they can. Where they do not determine the drift (on a survey line), a `spare`
    does, with a small weight. lagrange (patches, q, stride) gets the anchors' Lagrange basis.
    """
    q = drift.shape[1]
    points, role, pivots = (
        np.zeros(index.shape[1], np.int64),
        np.zeros(index.shape[1], np.int64),
        np.zeros(q, np.int64),
    )
    neighbour, member, spare, used = 0, 1, 2, 3
    for patch in range(len(members)):
        count = size = offsets[patch + 1] - offsets[patch]
        for i in range(count):
            points[i], role[i] = (
                listed[offsets[patch] + i],
                member if i >= count - members[patch] else neighbour,
            )
        for candidate in spares:
            absent = True
            for i in range(count):
                absent &= points[i] != candidate
            points[size], role[size] = candidate, spare
            size += absent
        rows = lagrange[patch]
        for c in range(q):
            pivots[c] = -1
            for i in range(size):
                rows[c, i] = drift[points[i], c]
        for _ in range(q):
            near, far, needed, near_at, far_at = 0.0, 0.0, 0.0, (0, 0), (0, 0)
            for c in range(q):
                for i in range(size if pivots[c] < 0 else 0):
                    value = abs(rows[c, i])
                    if role[i] == neighbour and value > near:
                        near, near_at = value, (c, i)
                    elif role[i] == spare and value > far:
                        far, far_at = value, (c, i)
                    elif role[i] == member:
                        needed = max(needed, value)
            if max(near, far) < 1e-13:
                break
            c, at = near_at if near >= min(far, max(0.02 * needed, 1e-13)) else far_at
            pivots[c], role[at], factor = at, used, 1.0 / rows[c, at]
            for i in range(size):
                rows[c, i] *= factor
            for other in range(q):
                factor = rows[other, at] if other != c else 0.0
                for i in range(size):
                    rows[other, i] -= factor * rows[c, i]
        kept = 0
        for i in range(count):
            if role[i] != used:
                index[patch, kept] = points[i]
                for c in range(q):
                    rows[c, kept] = rows[c, i] if pivots[c] >= 0 else 0.0
                kept += 1
        for c in range(q):
            index[patch, kept + c] = points[max(pivots[c], 0)]
        sizes[patch] = kept + q


@dataclass(frozen=True)
class Reach:
    """How neighbours are chosen: the nearest of each member, and for the patch some from coarser subsets."""

    nearest: int
    #: The most points that the members and their nearest neighbours may be.
    size: int
    coarser: int
    #: How many times smaller each coarser subset is.
    ratios: tuple[int, ...]


class Batch(NamedTuple):
    """Patches ready to factorise. Each now ends in its q anchors, after its members."""

    points: Ints
    sizes: Ints
    members: Ints
    lagrange: Floats
    #: (patches, stride²): upper triangles, in rows of padded(size). If there is a `power`, it is only room
    #: for one, which is filled from the `locations` when its turn comes.
    matrices: Floats
    power: Power
    locations: Floats
    smoothing: Floats


@dataclass(frozen=True, eq=False)
class Patches:
    """Patch p is index[offsets[p] : offsets[p + 1]]; its last members[p] entries are its members."""

    offsets: Ints
    index: Ints
    members: Ints

    @classmethod
    def around(
        cls, ranked: RankedPoints, members: Ints, places: Floats, limits: Ints, reach: Reach, order: Ints
    ) -> "Patches":
        """Group members at consecutive places (m, d), each with neighbours ranked below its limit.

        Members are ranks too, perhaps beyond those of `ranked`; `order` turns ranks into observations.
        """
        members, nearest = members.astype(np.int32), ranked.nearest(places, reach.nearest, limits)
        cuts = np.zeros(len(members) + 1, np.int64)
        cuts = cuts[: _cut(members, nearest, reach.size, np.zeros(len(order) + 1, np.int32), cuts) + 1]
        middles, limits = places[(cuts[:-1] + cuts[1:]) // 2], limits[cuts[:-1]]
        coarser = np.hstack(
            [ranked.nearest(middles, reach.coarser, limits // ratio) for ratio in reach.ratios]
        )
        offsets, index = (
            np.zeros(len(cuts), np.int64),
            np.empty(len(members) + nearest.size + coarser.size, np.int32),
        )
        _collect(members, nearest, coarser, cuts, np.zeros(len(order) + 1, np.int32), offsets, index)
        return cls(offsets, order[index[: offsets[-1]]].astype(np.int32), np.diff(cuts))

    def batches(self, system: System, spares: Ints) -> Iterator[Batch]:
        """The local matrices, a cache's worth at a time. A batch is overwritten by the next."""
        q = system.drift.shape[1]
        stride = (int(np.diff(self.offsets).max()) + q) // PAD * PAD + PAD
        observed, kernel, power = system.observed, system.kernel, None
        if kernel.is_radial and not observed.atoms:
            power = Power.of(program(kernel), observed.locations.shape[1], system.extent)
        count = int(np.clip((2e5 / (1 + q) * stride if power else 4e5) // stride**2, 1, len(self.members)))
        matrices = scratch((1 if power else count) * stride**2).reshape(-1, stride**2)
        lagrange, locations = np.zeros((count, q, stride)), for_loops(observed.locations)
        for start in range(0, len(self.members), count):
            members = self.members[start : start + count]
            index, sizes = np.zeros((len(members), stride), np.int32), np.zeros(len(members), np.int64)
            _anchor(system.drift, spares, self.offsets[start:], self.index, members, index, sizes, lagrange)
            if not power:
                _fill(system, index, sizes, matrices)
            yield Batch(
                index, sizes, members, lagrange, matrices, power or _NO_POWER, locations, system.smoothing
            )


def _fill(system: System, index: Ints, sizes: Ints, matrices: Floats) -> None:
    observed, by_hand = system.observed, range(len(sizes))
    if system.kernel.is_radial:
        fill_patches(program(system.kernel), observed.locations, index, sizes, matrices)
        by_hand = by_hand if observed.atoms else range(0)
    for patch in by_hand:
        local, width = observed[index[patch, : sizes[patch]]], -(-sizes[patch] // PAD) * PAD
        if local.atoms or not system.kernel.is_radial:
            matrix = matrices[patch, : width * width].reshape(width, width)
            matrix[: len(local), : len(local)] = system.block(local, local)
