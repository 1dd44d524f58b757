"""The levels of the multilevel method: nested subsets, and supports that shrink with them."""

from itertools import product

import numpy as np

from pvrbf.kernels import Kernel
from pvrbf.model.equations.space import Space
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import parallel, spans

# A level takes all the points once each has, on average, fewer than this many that share its nearest site.
_CROWDING = 3


def nested_subsets(points: Floats) -> tuple[Ints, Ints, Floats]:
    """An order of distinct points, the lengths of the prefixes that are levels, and their spacings.

    The ranking starts from the corners, since the largest errors arise at the edge. On a grid of 2ᵏ + 1
    points a side, the levels are the coarser grids from 3 a side on.
    """
    from pvrbf.geometry.ranked import RankedPoints

    low, high = points.min(axis=0), points.max(axis=0)
    if len(points) < 3:
        return np.arange(len(points)), np.array([len(points)]), np.array([np.linalg.norm(high - low) or 1.0])
    corners = product(*zip(low, high, strict=True)) if len(low) <= 3 else (low, high)
    first = np.unique([np.square(points - corner).sum(axis=1).argmin() for corner in corners])
    ranked = RankedPoints.of(points, first)
    ordered = points[ranked.order]

    def nearest(start: int, stop: int, limits: Ints) -> Ints:
        parts = spans(stop - start, 50_000)
        return np.concatenate(
            parallel(lambda s: ranked.nearest(ordered[start:stop][s], 1, limits[s])[:, 0], parts)
        )

    counts, spacings, wanted, done = [], [], 0.6 * (high - low).max(), 1
    for count in map(int, ranked.levels):
        # The points of one pass are about equally far from the earlier ones, so a sample finds its radius.
        new = np.arange(max(done, min(len(first), count - 1)), count)[:: -(-(count - done) // 20_000) or 1]
        gaps = np.linalg.norm(ordered[new] - ordered[ranked.nearest(ordered[new], 1, new)[:, 0]], axis=1)
        done = count
        if not len(gaps) or (gaps.min() > wanted and count < len(points)):
            continue
        counts.append(count)
        spacings.append(float(gaps.min()))
        wanted = 0.6 * spacings[-1]
        if count * _CROWDING >= len(points):
            shares = np.bincount(nearest(0, len(points), np.full(len(points), count)))
            if shares @ shares <= _CROWDING * len(points):
                break
    counts[-1] = len(points)
    return ranked.order, np.array(counts), np.array(spacings)


def shrinking_kernels(
    kernel: Kernel, scale: float | None, spacings: Floats, space: Space, count: int
) -> list[Kernel]:
    """The kernel of each level. `scale` is the finest one's; by default it follows the spacing."""
    domain, dimension = space.frame.domain, space.frame.own_dimension
    if scale is None:
        scale = kernel.completed(domain.length(spacings[-1]), dimension).scale  # type: ignore[attr-defined]
    chords = domain.chord(scale) / spacings[-1] * spacings
    kernels = [kernel.with_scale(float(domain.length(chord))) for chord in chords]
    across = domain.chord(kernels[-1].support) / spacings[-1]
    check_memory(
        count * min((2 * across) ** dimension, count),
        f"a finest support of {across:.3g} spacings",
        "Give the finest level's radius as scale=, or leave it out.",
    )
    if across < 1.2 and count > 2:
        warn(
            f"scale={scale:g} is small for the points' spacing of about {domain.length(spacings[-1]):.3g}: "
            "every level is spikes on a flat floor. Use a scale of a few spacings, or leave it out.",
            AccuracyWarning,
        )
    return kernels
