"""The map that barriers cut up: the smallest box around the data, and coordinates along its sides."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from pvrbf.geometry.domains import Domain, Euclidean, Sphere
from pvrbf.runtime.arrays import Bools, Floats

#: The share of the box that is surely map. Its rim is in doubt, since the data only sample the map.
CORE = 0.9
_MOST_FACETS = 200


@dataclass(frozen=True, eq=False)
class Chart:
    """places = (points - origin) @ matrix, in 2-D or 3-D. The box is around 0, and its diagonal is 1."""

    #: Flat space, or one whose first two coordinates are longitude and latitude.
    domain: Domain
    origin: Floats
    matrix: Floats
    #: The box's diagonal in the user's units, or in degrees of arc.
    size: float
    #: Half of each of its sides.
    half: Floats

    @classmethod
    def around(cls, points: Floats, view: Floats, domain: Domain, fallback_size: float) -> "Chart":
        """For points (n, d) as they look through `view` (d, 2 or 3). Longitudes must not wrap among them."""
        middle = points.mean(axis=0)
        seen = (points - middle) @ view
        axes = _smallest_box(seen)[0]
        low, high = (seen @ axes).min(axis=0), (seen @ axes).max(axis=0)
        size = float(np.linalg.norm(high - low)) or fallback_size
        origin = middle + (low + high) / 2 @ np.linalg.pinv(view @ axes)
        return cls(domain, origin, view @ axes / size, size, (high - low) / (2 * size))

    def __call__(self, points: Floats) -> Floats:
        if type(self.domain) is Euclidean:
            return self.unwrapped(points)
        offsets = degrees_of(points, self.domain) - self.origin
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
        return offsets @ self.matrix

    def unwrapped(self, vertices: Floats) -> Floats:
        """The places of vertices, which may have more coordinates than the points, or lack a height."""
        shared = min(vertices.shape[1], len(self.origin))
        return (vertices[:, :shared] - self.origin[:shared]) @ self.matrix[:shared]

    def jacobian(self, points: Floats) -> Floats:
        """d places / d points: (n or 1, 2 or 3, d)."""
        if isinstance(sphere := self.domain, Sphere) and points.shape[1] == 3:
            return (
                self.matrix.T
                @ np.linalg.pinv(sphere.jacobian(degrees_of(points, sphere)))
                @ sphere.jacobian(points)
            )
        return (self.matrix.T @ np.eye(len(self.matrix), points.shape[1]))[None]

    def beyond(self, places: Floats) -> Floats:
        """How far each place is outside the box."""
        return np.linalg.norm(np.maximum(np.abs(places) - self.half, 0), axis=-1)

    def lattice(self, half: Floats, count: int) -> tuple[Floats, float]:
        """About so many nodes that fill a box around 0, and their step."""
        step = float(2 * half.max())
        while np.prod(2 * half // step + 1) < count and step > 1e-4:
            step *= 0.97
        lines = [(np.arange(nodes) - (nodes - 1) / 2) * step for nodes in 2 * half // step + 1]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(half)), step


def degrees_of(points: Floats, domain: Domain) -> Floats:
    """Longitudes and latitudes of points on the globe. In flat space, the first two coordinates."""
    return domain.restore(points, 2) if isinstance(domain, Sphere) and points.shape[1] == 3 else points[:, :2]


def among(data: Floats, places: Floats) -> Bools:
    """Which places are well inside the convex hull of the data."""
    try:
        planes = ConvexHull(data).equations
    except QhullError:
        return np.zeros(len(places), bool)
    inside = np.ones(len(places), bool)
    for plane in planes:
        inside &= places @ plane[:-1] + plane[-1] < -1e-6
    return inside


def _smallest_box(points: Floats) -> tuple[Floats, float]:
    """The axes (d, d) and the volume of the smallest box that has a side flush with the points' hull."""
    dimension = points.shape[1]
    if dimension == 1:
        return np.ones((1, 1)), float(np.ptp(points))
    try:
        hull = ConvexHull(points)
    except QhullError:
        return np.linalg.eigh(points.T @ points)[1], 0.0
    sides = points[hull.simplices[:, 1:]] - points[hull.simplices[:, :1]]
    largest = np.argsort(-np.linalg.det(sides @ sides.transpose(0, 2, 1)))[: _MOST_FACETS // dimension**2]
    boxes = []
    for normal in hull.equations[largest, :-1]:
        across = np.linalg.svd(normal[None])[2][1:].T
        axes, area = _smallest_box(points[hull.vertices] @ across)
        boxes.append(
            (np.column_stack([across @ axes, normal]), area * np.ptp(points[hull.vertices] @ normal))
        )
    return min(boxes, key=lambda box: box[1])
