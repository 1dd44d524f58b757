"""Finding the points of a scan that belong to no surface."""

import numpy as np

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import from_rows
from pvrbf.surface.patches import NEIGHBOURS, Patches, dot, fit_patches, row_medians


def without_outliers(points: Floats, noise: float) -> tuple[Ints, Patches]:
    """The indices of the points that lie on a surface, and the patches of those points.

    Outliers hide behind each other, so the search is repeated on what is left.
    """
    kept, patches = np.arange(len(points)), fit_patches(points)
    for _ in range(5):
        stray = _strays(points[kept], patches, noise)
        if not stray.any() or np.count_nonzero(~stray) <= 2 * NEIGHBOURS:
            break
        kept = kept[~stray]
        patches = fit_patches(points[kept])
    return kept, patches


def _strays(points: Floats, patches: Patches, noise: float) -> Bools:
    """Low density alone never counts: the far side of a scan is sparse, and still a surface."""
    typical = np.median(patches.radius)

    def among(span: slice) -> Bools:
        radius, gap = patches.radius[span], patches.gap[span]
        their_radius = row_medians(patches.radius.take(patches.neighbours[span]))
        raised, lone, sparse = gap > 0.4 * their_radius, radius > 1.4 * their_radius, radius > 3 * typical
        stray = raised | lone | sparse
        at, their_radius = span.start + np.flatnonzero(stray), their_radius[stray]
        around, radius, gap, misfit = patches.neighbours[at], radius[stray], gap[stray], patches.misfit[at]

        spike = raised[stray] & (gap > 12 * row_medians(patches.gap[around])) & (gap > 4 * misfit)
        lift = abs(dot(points[at, None] - points[around[:, :7]], patches.axes[around[:, :7]]))
        # Between two sheets a point is far from its own quadric, but lies in the plane of some neighbour.
        spike &= (lift.min(axis=1) > 0.1 * their_radius) & (gap > 5 * noise)
        aloof = lone[stray] & (np.quantile(lift, 0.25, axis=1) > their_radius + 3 * noise)
        shapeless = row_medians(patches.misfit[around] / patches.radius[around]) > 0.12
        adrift = sparse[stray] & (shapeless | (gap > 0.3 * radius) | (misfit > 0.15 * radius))
        stray[stray] = spike | aloof | adrift
        return stray

    return from_rows(among, patches.neighbours.shape)
