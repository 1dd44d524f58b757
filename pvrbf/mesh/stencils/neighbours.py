"""Stencils gathered by distance, for points without cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvrbf.geometry.ranked import RankedPoints
from pvrbf.mesh.stencils.weights import Stencils
from pvrbf.runtime.arrays import Floats, Ints

# A cloud has a dimension if its typical neighbourhood has this share of its largest variance along it.
_SPREAD = 0.02
_PROBES, _PROBE_SIZE = 2000, 16


@dataclass(frozen=True, eq=False)
class Neighbours:
    #: (n, 3), and those of them that may be members.
    points: Floats
    usable: Ints

    @cached_property
    def ranked(self) -> RankedPoints:
        return RankedPoints.of(self.points[self.usable], strict=False)

    @cached_property
    def dimension(self) -> int:
        near = self._samples(min(_PROBE_SIZE, len(self.usable)))
        near -= near.mean(axis=1, keepdims=True)
        variances = np.linalg.eigvalsh(near.mT @ near)
        return max(1, int(np.sum(np.median(variances / (variances[:, 2:] + 1e-300), axis=0) > _SPREAD)))

    def steps(self) -> Floats:
        """From some points to their nearest neighbours."""
        return np.diff(self._samples(min(2, len(self.usable))), axis=1).sum(axis=1)

    def _samples(self, size: int) -> Floats:
        """(·, size, 3) neighbourhoods from all over the cloud."""
        probes = self.points[self.usable[self.ranked.order[:_PROBES]]]
        return self.points[self.around(probes, size - 1).members]

    def around(self, centres: Floats, size: int, among: int | None = None) -> Stencils:
        """With `among`, only from an even subset of so many points."""
        ranks = self.ranked.nearest(centres, size + 1, among or len(self.usable))
        return Stencils(self._sites[ranks], centres, np.eye(3)[None], np.ones(ranks.shape))

    @cached_property
    def _sites(self) -> Ints:
        return np.r_[self.usable[self.ranked.order], -1].astype(np.int32)
