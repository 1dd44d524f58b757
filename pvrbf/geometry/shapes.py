"""Lines, polygons and surfaces as plain arrays, and which points polygons hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pvrbf.geometry.spacing import first_repeats
from pvrbf.runtime.arrays import Bools, Floats, Ints, diagonal

#: Rings (k, 2 or 3): an outline and its holes. A point is inside if an odd number of them surround it.
Polygon = Sequence[Floats]


@dataclass(frozen=True, eq=False)
class Shapes:
    #: Each is a chain of vertices (k, 2 or 3).
    lines: tuple[Floats, ...] = ()
    polygons: tuple[Polygon, ...] = ()
    #: Each is the corners (t, 3, 3) of its triangles.
    surfaces: tuple[Floats, ...] = ()
    #: What the first two coordinates are in, if that is known.
    crs: str | None = None

    def __bool__(self) -> bool:
        return bool(self.lines or self.polygons or self.surfaces)

    def __add__(self, other: "Shapes") -> "Shapes":
        return Shapes(
            self.lines + other.lines,
            self.polygons + other.polygons,
            self.surfaces + other.surfaces,
            self.crs or other.crs,
        )

    @property
    def chains(self) -> list[Floats]:
        """The lines and the rings."""
        return [*self.lines, *(ring for rings in self.polygons for ring in rings)]

    def mapped(self, move: Callable[[Floats], Floats]) -> "Shapes":
        """With the vertices (k, d) of each line, ring and surface moved. They no longer name a CRS."""
        return Shapes(
            tuple(map(move, self.lines)),
            tuple(tuple(map(move, rings)) for rings in self.polygons),
            tuple(move(corners.reshape(-1, 3)).reshape(len(corners), 3, -1) for corners in self.surfaces),
        )

    def outlined(self) -> "Shapes":
        """With each surface as the polygon that its rim encloses."""
        rims = (rings_of(edges_of(corners)) for corners in self.surfaces)
        return replace(self, polygons=(*self.polygons, *filter(None, rims)), surfaces=())

    def areas(self) -> tuple[Polygon, ...]:
        """What the shapes enclose: polygons, flat surfaces, and lines that close."""
        enclosed = rings_of(np.concatenate([segments_of(line) for line in self.lines])) if self.lines else ()
        return self.outlined().polygons + ((enclosed,) if enclosed else ())


def segments_of(chain: Floats) -> Floats:
    """The ends (k - 1, 2, d) of a chain's segments."""
    return np.stack([chain[:-1], chain[1:]], axis=1)


def edges_of(triangles: np.ndarray) -> np.ndarray:
    """Three edges (3 t, 2, ...) for each triangle (t, 3, ...), in its own sense of turning."""
    return triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, *triangles.shape[2:])


def welded(corners: Floats, gap: float) -> tuple[Floats, Ints]:
    """The vertices of elements (e, k, d), and their numbers (e, k). Corners within `gap` are one vertex."""
    points = corners.reshape(-1, corners.shape[2])
    # Exact copies are the rule, and much cheaper to find than near ones.
    order = np.lexsort(points.T)
    fresh = np.r_[True, np.diff(points[order], axis=0).any(axis=1)]
    first = np.empty_like(order)
    first[order] = order[fresh][np.cumsum(fresh) - 1]
    distinct, numbers = np.unique(first, return_inverse=True)
    kept, merged = np.unique(first_repeats(points[distinct], gap), return_inverse=True)
    return points[distinct[kept]], merged[numbers].reshape(corners.shape[:2])


def rings_of(segments: Floats) -> tuple[Floats, ...]:
    """Segments (e, 2, d) joined into rings. Equal segments cancel. There is no ring if an end is loose."""
    vertices, edges = welded(segments, 1e-9 * diagonal(segments[:, 0]))
    edges, counts = np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]]), axis=0, return_counts=True)
    edges = edges[counts % 2 == 1]
    if (np.bincount(edges.ravel()) % 2).any():
        return ()
    onward: dict[int, list[int]] = {}
    for one, other in np.vstack([edges, edges[:, ::-1]]).tolist():
        onward.setdefault(one, []).append(other)
    rings = []
    for start in onward:
        ring = [start]
        while onward[ring[-1]]:
            ring.append(onward[ring[-1]].pop())
            onward[ring[-1]].remove(ring[-2])
        if ring[1:]:
            rings.append(vertices[ring])
    return tuple(rings)


def in_polygons(
    polygons: Sequence[Polygon], points: Floats, slack_share: float = 0.0, geographic: bool = False
) -> Bools:
    """Which points (m, 2) are in any polygon, or within a share of its size of its outline.

    Sorted by y, the points beside an edge are one slice.
    """
    order = np.argsort(points[:, 1], kind="stable")
    x, y = points[order].T
    inside = np.zeros(len(points), bool)
    for rings in polygons:
        starts = np.vstack(rings)[:, :2]
        ends = np.vstack([np.roll(ring, -1, axis=0) for ring in rings])[:, :2]
        low, high = starts.min(axis=0), starts.max(axis=0)
        slack = slack_share * (high - low).max()
        band = slice(np.searchsorted(y, low[1] - slack), np.searchsorted(y, high[1] + slack, "right"))
        east = (x[band] - low[0] + slack) % 360 + low[0] - slack if geographic else x[band]
        north, odd = y[band], np.zeros(len(east), bool)
        upward = np.where(starts[:, 1:] <= ends[:, 1:], np.hstack([starts, ends]), np.hstack([ends, starts]))
        firsts = np.searchsorted(north, upward[:, 1] - slack)
        lasts = np.searchsorted(north, upward[:, 3] + slack, "right")
        for edge in np.flatnonzero(lasts > firsts):
            (x0, y0, x1, y1), near = upward[edge], slice(firsts[edge], lasts[edge])
            u, v = east[near], north[near]
            side = (x1 - x0) * (v - y0) - (y1 - y0) * (u - x0)
            odd[near] ^= (side > 0) & (v >= y0) & (v < y1)
            beside = np.abs(u - (x0 + x1) / 2) <= abs(x1 - x0) / 2 + slack
            inside[band][near] |= beside & (np.abs(side) <= slack * np.hypot(x1 - x0, y1 - y0))
        inside[band] |= odd
    inside[order] = inside.copy()
    return inside
