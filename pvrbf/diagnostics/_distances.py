"""How well points fill a region, and how close they come to each other."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.diagnostics._region import Cloud, Region
from pvrbf.geometry.spacing import first_repeats, repeat_radius

# The fill distance is found to this share of itself, among at most this many boxes at a time.
_ACCURACY, _BOXES = 1e-4, 30_000


def separation_distance(points: ArrayLike, *, domain: Any = None) -> float:
    """Half the least distance between two points: it governs the condition number.

    Repeats count once, as in a fit, and a single point gives infinity. On the sphere it is in degrees of arc.

    Examples
    --------
    >>> separation_distance([0, 1, 1, 4])
    0.5
    """
    cloud = Cloud.of(points, domain)
    embedded = cloud.domain.embed(cloud.points)
    distinct = np.unique(first_repeats(embedded, repeat_radius(embedded)))
    if len(distinct) < 2:
        return np.inf
    cloud = replace(cloud, points=cloud.points[distinct])
    return float(cloud.nearest(cloud.tree(), cloud.points, [2])[0].min() / 2)


def fill_distance(points: ArrayLike, region: ArrayLike | None = None, *, domain: Any = None) -> float:
    """The greatest distance from a place in the region to its nearest point: it governs the error.

    Parameters
    ----------
    region
        Bounds (xmin, xmax, ymin, ymax, ...), or points (m, d) that stand for it. By default the points'
        convex hull, the whole sphere, or whole periods. Those are searched by branch and bound, to 1e-4.
    domain
        "sphere", for degrees of arc, or a `pvrbf.Periodic`.

    Examples
    --------
    >>> round(fill_distance([0, 1, 4]), 3), round(fill_distance([0, 1, 4], (-2, 4)), 3)
    (1.5, 2.0)
    """
    cloud = Cloud.of(points, domain)
    tree = cloud.tree()
    if region is not None and (np.ndim(region) > 1 or (cloud.points.shape[1] == 1 and np.size(region) != 2)):
        places = Cloud.of(region, domain, "points of the region").points
        if cloud.domain.embed(places).shape[1] != cloud.domain.embed(cloud.points).shape[1]:
            raise ValueError(f"region has {places.shape[1]} coordinates, and points {cloud.points.shape[1]}.")
        return float(cloud.nearest(tree, places, [1])[0].max())
    area = Region.around(cloud) if region is None else Region.bounded(cloud, region)
    centres, half, best = ((area.low + area.high) / 2)[None], (area.high - area.low) / 2, 0.0
    while len(centres):
        area = area.near(centres.min(axis=0) - half, centres.max(axis=0) + half)
        distances = cloud.nearest(tree, area.points(centres), [1])[0][:, 0]
        best = max(
            best, distances[distances > best][area.excess(centres[distances > best]) <= 0].max(initial=0)
        )
        # Within a box the distance can grow by no more than the half diagonal.
        reach = float(np.linalg.norm(half))
        if reach <= _ACCURACY * best or not reach:
            break
        hopeful = np.flatnonzero(distances + reach > best)
        hopeful = hopeful[area.excess(centres[hopeful], half) <= 0]
        # The long sides are halved, three at a time at most.
        split = np.isin(np.arange(len(half)), np.argsort(-half)[:3]) & (half > half.max() / 2)
        limit = max(_BOXES, 4 * len(cloud.points)) >> int(split.sum())
        hopeful = hopeful[np.argsort(-distances[hopeful])[:limit]]
        half = np.where(split, half / 2, half)
        steps = half * np.array(list(product(*[(-1, 1) if cut else (0,) for cut in split])))
        centres = (centres[hopeful, None] + steps).reshape(-1, len(half))
    return float(best)
