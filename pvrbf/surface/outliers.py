"""Finding the points of a scan that belong to no surface."""

import numpy as np

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.surface.patches import NEIGHBOURS, Patches, dot, fit_patches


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
    around, radius, gap = patches.neighbours, patches.radius, patches.gap
    their_radius = np.median(radius[around], axis=1)
    their_gap = np.median(gap[around], axis=1)
    spike = (gap > 0.4 * their_radius) & (gap > 12 * their_gap) & (gap > 4 * patches.misfit)
    lift = abs(dot(points[:, None] - points[around[:, :7]], patches.axes[around[:, :7]]))
    # Between two sheets a point is far from its own quadric, but lies in the plane of some neighbour.
    spike &= lift.min(axis=1) > 0.1 * their_radius
    lift = np.quantile(lift, 0.25, axis=1)
    aloof = (lift > their_radius + 3 * noise) & (radius > 1.4 * their_radius)
    shapeless = np.median(patches.misfit[around] / radius[around], axis=1) > 0.12
    adrift = (radius > 3 * np.median(radius)) & (
        shapeless | (gap > 0.3 * radius) | (patches.misfit > 0.15 * radius)
    )
    return (spike & (gap > 5 * noise)) | aloof | adrift
