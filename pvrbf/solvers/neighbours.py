"""Power functions at any size, from neighbours.

Fewer observations can only raise the power function, as long as they determine the whole drift. So this
is a rigorous upper bound. Besides the nearest observations it uses a few from every coarser scale, which
keeps it tight between survey lines and in gaps.
"""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.ranked import RankedPoints, spatial_order
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import even_spans, parallel
from pvrbf.solvers.dense import DenseFactor
from pvrbf.solvers.local import cardinal_columns, member_precisions, member_variances
from pvrbf.solvers.patches import Patches, Reach
from pvrbf.solvers.system import System


class LocalVariances:
    """`Variances` that bound the exact ones from above."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.ranked = RankedPoints.of(system.observed.locations, system.anchors, strict=False)
        count = (20 if system.observed.locations.shape[1] < 3 else 30) + len(system.anchors)
        scales = range(1, 1 + max(1, int(math.log(1 + len(system) / count, 4))))
        self.reach = Reach(count, 5 * count, count // 2, tuple(4**scale for scale in scales))

    def apart(self) -> "LocalVariances":
        """With a small patch for each target: looser bounds, but they owe nothing to the other targets."""
        own = copy(self)
        own.reach = Reach(2 * self.reach.nearest // 3, 0, 4, self.reach.ratios)
        return own

    def _patches(self, members: Ints, places: Floats, order: Ints) -> Patches:
        limits = np.full(len(members), len(self.system))
        return Patches.around(self.ranked, members, places, limits, self.reach, order)

    def _in_spatial_order(self, places: Floats, task: Callable[[Ints], Floats], label: str) -> Floats:
        order, out = spatial_order(places), np.empty(len(places))
        out[order] = np.concatenate(
            parallel(lambda s: task(order[s]), even_spans(np.ones(len(order)), 4000), label)
        )
        return out

    def variance(self, asked: Functionals, drift: Floats) -> Floats:
        if not len(asked):
            return np.zeros(0)
        system, known = self.system, len(self.system)
        joint = System(
            system.kernel,
            Functionals.concatenate([system.observed, asked]),
            np.vstack([system.drift, drift]),
            np.r_[system.smoothing, np.zeros(len(asked))],
        )
        order = np.r_[self.ranked.order, known : len(joint)]

        def task(chosen: Ints) -> Floats:
            out, done = np.empty(len(chosen)), 0
            for batch in self._patches(known + chosen, asked.locations[chosen], order).batches(
                joint, system.anchors
            ):
                member_variances(batch, out[done:])
                done += batch.members.sum()
            return out

        return self._in_spatial_order(asked.locations, task, "Power function")

    def precision(self) -> Floats:
        if len(self.system) <= 2 * self.reach.size:  # a patch could leave no neighbours to pin the drift
            return DenseFactor(self.system).precision()
        places, ranks = self.system.observed.locations, np.argsort(self.ranked.order)

        def task(chosen: Ints) -> Floats:
            out, done = np.zeros(len(chosen)), 0
            patches = self._patches(ranks[chosen], places[chosen], self.ranked.order)
            for batch in patches.batches(self.system, self.system.anchors):
                member_precisions(cardinal_columns(batch), out[done:])
                done += batch.members.sum()
            return out

        return self._in_spatial_order(places, task, "Leaving one out")
