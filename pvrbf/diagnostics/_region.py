"""The region that points are judged on, and true distances in it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, KDTree

from pvrbf.geometry.domains import Domain, Periodic, Sphere, as_domain
from pvrbf.geometry.frame import Frame
from pvrbf.model.observed.arrays import as_numbers, as_points, rounding_of
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import warn
from pvrbf.runtime.threads import spans, worker_count

_HULL_DIMENSIONS = 4


@dataclass(frozen=True, eq=False)
class Cloud:
    """Finite points, with distances along the domain: arcs on the sphere, the short way round a period."""

    points: Floats
    domain: Domain
    #: The relative precision of the coordinates.
    rounding: float

    @classmethod
    def of(cls, given: ArrayLike, domain: Any, name: str = "points") -> "Cloud":
        points, domain = as_points(given, name), as_domain(domain)
        if not (finite := np.isfinite(points).all(axis=1)).any():
            raise ValueError(f"there are no {name} with finite coordinates.")
        if not finite.all():
            warn(f"{np.count_nonzero(~finite):,} of {len(points):,} {name} are not finite, and are left out.")
        domain.check(points := points[finite])
        return cls(points, domain, rounding_of(given))

    @property
    def periods(self) -> Floats:
        """For each axis; zero where it does not wrap."""
        given = self.domain.periods if isinstance(self.domain, Periodic) else 0
        return np.nan_to_num(np.broadcast_to(np.array(given, float), self.points.shape[1]))

    def tree(self) -> KDTree:
        return KDTree(self._placed(self.points), boxsize=self.periods if self.periods.any() else None)

    def nearest(self, tree: KDTree, queries: Floats, ranks: list[int]) -> tuple[Floats, Any]:
        """The distances (m, ranks) to the neighbours of those ranks, and their indices."""
        distances, indices = tree.query(self._placed(queries), ranks, workers=worker_count())
        if isinstance(self.domain, Sphere):
            distances = 2 * np.degrees(np.arcsin(np.minimum(np.radians(distances) / 2, 1)))
        return distances, indices

    def _placed(self, points: Floats) -> Floats:
        if not (wraps := self.periods > 0).any():
            return self.domain.embed(points)
        # The remainder of a tiny negative number rounds up to the period; the second one mends that.
        periods = np.where(wraps, self.periods, 1)
        return np.where(wraps, points % periods % periods, points)


@dataclass(frozen=True, eq=False)
class Region:
    """The points origin + t @ axes for t between low and high, where t also satisfies the facets.

    The axes are orthonormal, so that no distance along the domain exceeds the one in t.
    """

    origin: Floats
    axes: Floats
    low: Floats
    high: Floats
    #: (f, k + 1): outward unit normals and offsets.
    facets: Floats

    @classmethod
    def box(cls, low: Floats, high: Floats) -> "Region":
        return cls(0 * low, np.eye(len(low)), low, high, np.zeros((0, len(low) + 1)))

    @classmethod
    def bounded(cls, cloud: Cloud, bounds: ArrayLike) -> "Region":
        """From (xmin, xmax, ymin, ymax, ...)."""
        limits = as_numbers(bounds, "region")
        axes = 2 if isinstance(cloud.domain, Sphere) else cloud.points.shape[1]
        if limits.shape != (2 * axes,) or not np.isfinite(limits).all():
            raise ValueError(f"region must be (xmin, xmax, ...) for {axes} axes, or points of shape (m, d).")
        low, high = limits[::2], limits[1::2]
        if isinstance(cloud.domain, Sphere):
            cloud.domain.check(limits.reshape(2, 2).T)
            high[0] += 360 * (high[0] < low[0])
        if (high < low).any():
            raise ValueError(f"each minimum of region must come before its maximum: {bounds!r}.")
        return cls.box(low, high)

    @classmethod
    def around(cls, cloud: Cloud) -> "Region":
        """The convex hull; the whole sphere; or whole periods, by the bounds of the other axes."""
        points, periods = cloud.points, cloud.periods
        if isinstance(cloud.domain, Sphere):
            return cls.box(np.array([-180.0, -90]), np.array([180.0, 90]))
        if periods.any():
            return cls.box(
                points.min(axis=0) * (periods == 0), np.where(periods, periods, points.max(axis=0))
            )
        size = float(np.linalg.norm(np.abs(points).max(axis=0) * (np.ptp(points, axis=0) > 0)))
        frame = Frame.around(points, cloud.domain, flat_within=cloud.rounding * size)
        if frame.dimension > _HULL_DIMENSIONS:
            raise ValueError(
                f"a convex hull in {frame.dimension} dimensions is out of reach; give the region."
            )
        # Along its principal axes, even a thin hull fills much of its bounding box.
        axes = np.linalg.svd(frame(points), full_matrices=False)[2] @ frame.transform.T
        own = (points - frame.centre) @ axes.T
        facets = np.unique(ConvexHull(own).equations, axis=0) if len(axes) > 1 else np.zeros((0, 2))
        return cls(frame.centre, axes, own.min(axis=0), own.max(axis=0), facets)

    def points(self, parameters: Floats) -> Floats:
        return self.origin + parameters @ self.axes

    def near(self, low: Floats, high: Floats) -> "Region":
        """Without the facets that miss a box: the same region within it, and quicker to ask."""
        normals = self.facets[:, :-1]
        farthest = np.maximum(normals * low, normals * high).sum(axis=1) + self.facets[:, -1]
        return replace(self, facets=self.facets[farthest > 0])

    def excess(self, parameters: Floats, half: Floats | float = 0.0) -> Floats:
        """Above zero where a box of these half widths around each is surely outside the facets."""
        normals = self.facets[:, :-1]
        offsets = self.facets[:, -1] - (np.abs(normals) * half).sum(axis=1)
        pieces = spans(len(parameters), 2e6 / (1 + len(normals)))
        rows = [(parameters[piece] @ normals.T + offsets).max(axis=1, initial=-1) for piece in pieces]
        return np.concatenate([np.zeros(0), *rows])

    def sample(self, count: int) -> Floats:
        """About `count` evenly spread parameters inside, always the same."""
        from scipy.stats import qmc

        sequence, found = qmc.Halton(len(self.low), rng=0), np.zeros((0, len(self.low)))
        while len(found) < count:
            drawn = self.low + (self.high - self.low) * sequence.random(count)
            found = np.vstack([found, drawn[self.excess(drawn) <= 0]])
        return found[:count]
