"""Working coordinates with the lift's after them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pvrbf.geometry.barriers.lift import Lift
from pvrbf.geometry.domains import Euclidean
from pvrbf.geometry.drift import Drift
from pvrbf.geometry.frame import Frame
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class LiftedFrame(Frame):
    """The transform and the extent remain those of the flat coordinates."""

    lift: Lift

    @classmethod
    def over(cls, flat: Frame, lift: Lift) -> "LiftedFrame":
        return cls(flat.domain, flat.columns, flat.centre, flat.transform, flat.extent, lift)

    @property
    def flat(self) -> Frame:
        return Frame(*(getattr(self, member.name) for member in fields(Frame)))

    @cached_property
    def unit(self) -> float:
        """The working length of the user's unit, along the map's least stretched direction."""
        if type(self.domain) is not Euclidean:
            return 1.0
        along = self.lift.chart.size * self.lift.chart.matrix.T @ self.transform
        return float(np.linalg.svd(along, compute_uv=False)[-1]) or 1.0

    @property
    def dimension(self) -> int:
        return self.flat.dimension + self.lift.dimension

    @property
    def own_dimension(self) -> int:
        return self.flat.own_dimension

    def __call__(self, points: Floats) -> Floats:
        return np.hstack([self.flat(points), self.unit * self.lift.coordinates(points)])

    def jacobian(self, points: Floats) -> Floats:
        flat = self.flat.jacobian(points)
        return np.hstack(
            [np.broadcast_to(flat, (len(points), *flat.shape[1:])), self.unit * self.lift.jacobian(points)]
        )

    def restore(self, working: Floats) -> Floats:
        return self.flat.restore(working[:, : self.flat.dimension])

    def carrying(self, drift: Drift) -> Drift:
        """A drift in the flat coordinates, as a function of ours."""
        widths = [1, *(step.shape[1] for step in drift.polynomials.recurrences)]
        steps = zip(drift.polynomials.recurrences, widths, strict=False)
        padded = tuple(np.pad(step, [(0, width * self.lift.dimension), (0, 0)]) for step, width in steps)
        return replace(drift, frame=self, polynomials=replace(drift.polynomials, recurrences=padded))
