"""The last stretch to a target that its stencil does not hold, by slopes that are determined farther out.

A stencil on one drill hole knows no slope towards the next, and one on a flat panel none across it. What is
added here are differences, whose weights sum to zero, so constants stay exact whatever becomes of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pvrbf.mesh.stencils.neighbours import Neighbours
from pvrbf.mesh.stencils.weights import SIZES, Form, weigh
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import parallel, spans

# Wider stencils take every fourth point in turn. They fade out from this radius, in lengths of the stretch.
_THINNING, _WIDEST = 4, 8.0
# A body's slope is trusted along axes from the first to the second share of its width. Along thinner ones
# it is trusted while it weighs less than this share of the field's change over a stencil.
_FAT, _HARMLESS = (0.1, 0.25), 0.15
# How many times larger those shares are in a slab, and how many standard deviations from its middle it ends.
_SOLID, _SLAB = (3.0, 6.0), 3.5
_ANCHORS = 16


@dataclass(frozen=True, eq=False)
class Stretches:
    """From where weights interpolate to their targets (m, 3), which `rest` (m, 3) follows as they change."""

    targets: Floats
    rest: Floats
    #: (m,) of the widest stencil that each has so far, and the length below which it counts as arrived.
    radii: Floats
    rounding: Floats

    def open(self) -> Ints:
        return np.flatnonzero(np.einsum("ij,ij->i", self.rest, self.rest) > self.rounding**2)


def by_wider_stencils(way: Stretches, cloud: Neighbours, form: Form, rounding: float) -> csr_array:
    """The weights (m, n) that ever thinner subsets of a cloud add."""
    added, among, rows = csr_array((len(way.rest), len(cloud.points))), len(cloud.usable), way.open()
    body = _Bodies.of(cloud.points[cloud.usable], np.zeros(among, int), rounding)
    axes, widths = body.axes[0], body.widths[0] / body.widths[0, 2]
    # Across a thin cloud there is a slope to find only if it is a slab, and no bent sheet: in a slab, the
    # steps between neighbours take up far more of the thickness than of the width.
    steps = np.sqrt(np.mean(np.square(cloud.steps() @ axes / widths), axis=0)) * body.spanned[0]
    solid = _ramp((steps / steps[2] - _SOLID[0]) / (_SOLID[1] - _SOLID[0]) if steps[2] else np.sign(steps))
    heights = np.abs((way.targets - cloud.points[cloud.usable].mean(axis=0)) @ axes / body.widths[0])
    trust = np.maximum(_fatness(widths), solid * _ramp(_SLAB - heights)) * body.spanned[0]
    # Where most of the way cannot be made up, the rest would only add noise.
    parts = way.rest @ axes * body.spanned[0]
    trust *= _ramp(4 * np.linalg.norm(parts * trust, axis=1) / (np.linalg.norm(parts, axis=1) + 1e-300) - 1)[
        :, None
    ]

    def lengths(rows: Ints) -> Floats:
        return np.linalg.norm(way.rest[rows] @ axes * trust[rows] / widths, axis=1)

    def widen(rows: Ints) -> tuple[Ints, Floats]:
        start, step = way.targets[rows] - way.rest[rows], (way.rest[rows] @ axes * trust[rows]) @ axes.T
        stencils = cloud.around(start + step, SIZES[3], among)
        here, there = (weigh(cloud.points, stencils, at, form, rounding) for at in (start, start + step))
        made = there.places - here.places
        shares = _ramp(2 - there.radii / (_WIDEST * lengths(rows)))
        shares *= _ramp(20 * np.linalg.norm(made, axis=1) / np.linalg.norm(step, axis=1))
        way.rest[rows] -= shares[:, None] * made
        way.radii[rows] = there.radii
        return stencils.members[:, :-1], shares[:, None] * (there.values - here.values)

    while among > SIZES[3] and len(rows := rows[way.radii[rows] < 2 * _WIDEST * lengths(rows)]):
        among = max(among // _THINNING, SIZES[3])
        parts = parallel(widen, [rows[span] for span in spans(len(rows), 10_000)])
        members, weights = map(np.concatenate, zip(*parts, strict=True))
        added += as_rows(rows, members, weights, added.shape)
    return added


def by_bodies(way: Stretches, points: Floats, labels: Ints, own: Ints, rounding: float) -> csr_array:
    """The weights (m, n) that the mean slope of each target's `own` body adds. Labels are -1 for no data."""
    rows = way.open()
    sites = np.flatnonzero(np.isin(labels, own[rows]))
    if not len(rows):
        return csr_array((len(own), len(points)))
    sites = sites[np.argsort(labels[sites], kind="stable")]
    names, numbers = np.unique(labels[sites], return_inverse=True)
    bodies, own = _Bodies.of(points[sites], numbers, rounding), np.searchsorted(names, own[rows])
    anchors, gradients = bodies.gradients()
    widths, axes = bodies.widths[own], bodies.axes[own]
    steps = np.einsum("mia,mi->ma", axes, way.rest[rows]) / widths
    fat = _fatness(widths / widths[:, 2:])
    steps *= bodies.spanned[own]
    weight = np.linalg.norm(steps * (1 - fat), axis=1) * widths[:, 2] / (_HARMLESS * way.radii[rows] + 1e-300)
    steps *= _ramp(2 - weight)[:, None]
    way.rest[rows] -= np.einsum("mia,ma->mi", axes, steps * widths)
    weights = np.einsum("ma,mak->mk", steps, gradients[own])
    return as_rows(rows, sites[anchors][own], weights, (len(way.rest), len(points)))


def as_rows(rows: Ints, members: Ints, weights: Floats, shape: tuple[int, ...]) -> csr_array:
    """A matrix whose `rows` hold weights (r, k) at members (r, k). Padding has no weight."""
    held = weights != 0
    return csr_array((weights[held], (np.repeat(rows, held.sum(axis=1)), members[held])), shape)


@dataclass(frozen=True, eq=False)
class _Bodies:
    #: (n, 3) the sites in their body's principal axes and standard deviations, and its number (n,), rising.
    whitened: Floats
    numbers: Ints
    #: (b, 3, 3) as columns, (b, 3) from thin to wide, and (b, 3) whether it spreads along them at all.
    axes: Floats
    widths: Floats
    spanned: Floats

    @classmethod
    def of(cls, points: Floats, numbers: Ints, rounding: float) -> "_Bodies":
        counts = np.bincount(numbers)[:, None]
        starts = np.cumsum(counts) - counts[:, 0]
        centred = points - (np.add.reduceat(points, starts) / counts)[numbers]
        moments = np.stack([np.add.reduceat(centred * x[:, None], starts) / counts for x in centred.T], 1)
        axes = np.linalg.eigh(moments)[1]
        turned = np.einsum("nia,ni->na", axes[numbers], centred)
        widths = np.sqrt(np.add.reduceat(turned**2, starts) / counts)
        spanned = widths > np.maximum(2 * rounding, 1e-8 * widths[:, 2:])
        widths = np.maximum(widths, 1e-100)
        return cls(turned * (spanned / widths)[numbers], numbers, axes, widths, spanned.astype(float))

    def gradients(self) -> tuple[Ints, Floats]:
        """Sites (b, k) that lie far apart, and their weights (b, 3, k) in the slope of their plane."""
        starts = np.searchsorted(self.numbers, np.arange(len(self.axes)))
        gaps, anchors = np.square(self.whitened).sum(axis=1), np.empty((len(starts), _ANCHORS), int)
        for turn in range(_ANCHORS):
            farthest = np.flatnonzero(gaps >= (1 - 1e-9) * np.maximum.reduceat(gaps, starts)[self.numbers])
            anchors[:, turn] = farthest[np.searchsorted(farthest, starts)]
            new = np.square(self.whitened - self.whitened[anchors[self.numbers, turn]]).sum(axis=1)
            gaps = np.minimum(gaps, new) if turn else new
        places = self.whitened[anchors]
        return anchors, np.linalg.pinv(places - places.mean(axis=1, keepdims=True), 1e-8)


def _fatness(shares: Floats) -> Floats:
    return _ramp((shares - _FAT[0]) / (_FAT[1] - _FAT[0]))


def _ramp(x: Floats) -> Floats:
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)
