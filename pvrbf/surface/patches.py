"""The shape of a scan around each of its points, from small least-squares quadrics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import from_rows, parallel, spans

NEIGHBOURS = 14


@dataclass(frozen=True)
class Patches:
    """One quadric for each point, fitted to its neighbours and not to the point itself.

    Attributes
    ----------
    neighbours : (n, k) indices, nearest first.
    radius : distance of the farthest of them.
    axes : (n, 3) unit normals of the quadrics, of arbitrary sign.
    height : how far the quadric lies from the point, along its axis.
    gap : the point's distance from the quadric or from the neighbours' plane, whichever is less.
    misfit : standard deviation of the neighbours about the quadric.
    thickness : their spread across their plane, over their lesser spread within it; 0 if they are flat.
    """

    neighbours: Ints
    radius: Floats
    axes: Floats
    height: Floats
    gap: Floats
    misfit: Floats
    thickness: Floats

    @cached_property
    def spacing(self) -> Floats:
        """The side of a square with the area that falls to each point, averaged over its neighbours."""
        around = self.neighbours
        radii = from_rows(lambda span: self.radius.take(around[span]).mean(axis=1), around.shape)
        return radii * np.sqrt(np.pi / around.shape[1])


def principal_frames(offsets: Floats) -> tuple[Floats, Floats]:
    """Spreads (n, 3), ascending, and their directions as columns (n, 3, 3), of groups (n, k, 3)."""
    centred = offsets - np.einsum("nkd->nd", offsets)[:, None] / offsets.shape[1]
    variances, frames = np.linalg.eigh(centred.mT @ centred / offsets.shape[1])
    return np.sqrt(np.maximum(variances, 0)), frames


def quadratic_terms(u: Floats, v: Floats) -> Floats:
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)


def dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...d,...d->...", first, second)


def unit(vectors: Floats) -> Floats:
    """Vectors of length one; zero where they have no direction."""
    lengths = np.sqrt(dot(vectors, vectors))[..., None]
    return np.divide(
        vectors, lengths, out=np.zeros(vectors.shape), where=np.isfinite(lengths) & (lengths > 0)
    )


def fit_patches(points: Floats, count: int = NEIGHBOURS, at: Ints | None = None) -> Patches:
    """Fit quadrics to the `count` nearest neighbours of the distinct `points`, or of those in `at`."""
    tree = search_tree(points)
    centres = points if at is None else points[at]
    count = min(count, len(points) - 1)

    def fit(span: slice) -> tuple[Ints | Floats, ...]:
        distances, neighbours = tree.query(centres[span], count + 1)
        radius, neighbours = distances[:, -1], neighbours[:, 1:].astype(np.int32)
        offsets = (points.take(neighbours, axis=0) - centres[span, None]) / radius[:, None, None]
        spreads, frames = principal_frames(offsets)
        w, u, v = np.moveaxis(offsets @ frames, -1, 0)
        terms = quadratic_terms(u, v)
        # The ridge keeps the quadric flat in any direction that the neighbours do not span.
        gram = terms.mT @ terms + np.diag([1e-12, 1e-6, 1e-6, 1e-4, 1e-4, 1e-4])
        quadrics = np.linalg.solve(gram, terms.mT @ w[..., None])
        residuals = w - (terms @ quadrics)[..., 0]
        height = quadrics[:, 0, 0]
        axes = frames[..., 0] - quadrics[:, 1] * frames[..., 1] - quadrics[:, 2] * frames[..., 2]
        stretch = np.linalg.norm(axes, axis=1)
        return (
            neighbours,
            radius,
            axes / stretch[:, None],
            radius * height / stretch,
            radius * np.minimum(abs(height), abs(w.mean(axis=1))),
            radius * np.sqrt(dot(residuals, residuals) / max(count - 6, 1)),
            (spreads[:, 0] + 1e-9) / (spreads[:, 1] + 1e-9),
        )

    parts = parallel(fit, spans(len(centres), 60_000 // count))
    return Patches(*map(np.concatenate, zip(*parts, strict=True)))


def graph_of(neighbours: Ints, chosen: Bools) -> sparse.csr_array:
    """The graph of the `chosen` (n, k) among the `neighbours` (n, k)."""
    starts = np.r_[0, np.cumsum(np.count_nonzero(chosen, axis=1))]
    return sparse.csr_array((np.ones(starts[-1]), neighbours[chosen], starts), (len(chosen),) * 2)


def regions(neighbours: Ints, chosen: Bools) -> Ints:
    """The number of each point's connected part of that graph."""
    return connected_components(graph_of(neighbours, chosen), directed=False)[1]


def search_tree(points: Floats) -> KDTree:
    """With the settings that build soonest, and search no slower."""
    return KDTree(points, leafsize=24, balanced_tree=False, compact_nodes=False)


def row_medians(values: Floats) -> Floats:
    """`np.median(values, axis=1)` by sorting, which is far faster for short rows."""
    ordered, width = np.sort(values, axis=1), values.shape[1]
    return (ordered[:, (width - 1) // 2] + ordered[:, width // 2]) / 2


def one_per_cell(points: Floats, size: float | Floats, kind: int | Ints = 0) -> Ints:
    """The index of the first point of each `size` and `kind` in each cube of a grid of that size."""
    sizes, kinds = np.broadcast_to(size, len(points)), np.broadcast_to(kind, len(points))
    cells = np.floor((points - points[:1]) / sizes[:, None]).astype(np.int64)
    # Sorting one hash is several times faster than sorting five keys. In 64 bits, none collide in practice.
    keys = np.zeros(len(points), np.uint64)
    for column in (*cells.T, sizes.astype(float).view(np.int64), kinds):
        keys = (keys + column.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=keys[order[:1]] + np.uint64(1)))
    return np.sort(np.minimum.reduceat(order, starts))
