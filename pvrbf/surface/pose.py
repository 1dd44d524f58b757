"""Coordinates and an order that belong to a scan, so that its surface depends on neither of the user's."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Pose:
    """The centroid of some points, and their principal directions as right-handed columns, widest first."""

    centre: Floats
    axes: Floats

    @classmethod
    def of(cls, points: Floats) -> "Pose":
        centre = points[0] + (points - points[0]).mean(axis=0)
        offsets = points - centre
        axes = np.linalg.eigh(offsets.T @ offsets)[1][:, :0:-1]
        along = offsets @ axes
        axes = axes * np.copysign(1, (along * abs(along)).sum(axis=0))
        return cls(centre, np.column_stack([axes, np.cross(*axes.T)]))

    def own(self, points: Floats) -> Floats:
        return (points - self.centre) @ self.axes

    def given(self, points: Floats) -> Floats:
        return points @ self.axes.T + self.centre


def spatial_order(points: Floats) -> Ints:
    """An order in which neighbours are mostly near each other, which also speeds up every search."""
    order = np.argsort(points @ [1, 0.3183, 0.1013], kind="stable")
    return order[KDTree(points.take(order, axis=0), balanced_tree=False, compact_nodes=False).indices]
