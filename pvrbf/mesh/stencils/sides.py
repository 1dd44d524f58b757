"""Which way a mesh faces: the normals of its surfaces, and the walls at which its cells end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pvrbf.mesh.stencils.cells import Cells
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import accumulate, spans

# On a surface, the weight of the direction in which it ends, beside its normal.
_EDGE = 0.5


@dataclass(frozen=True, eq=False)
class Sides:
    cells: Cells
    #: (cells, 3) unit normals that agree between neighbours; zero unless a cell is a face.
    normals: Floats
    #: (nodes, 3) zero inside the mesh. At a wall, its product with a step from the node tells about how many
    #: half cells that step leads out of the mesh, however they are stretched.
    walls: Floats

    @classmethod
    def of(cls, cells: Cells) -> "Sides":
        faces = np.flatnonzero(cells.dimensions[cells.owners] == 2)
        triangles = cells.simplices[faces, :3]
        a, b, c = cells.nodes[triangles.T]
        areas = np.cross(b - a, c - a) * _orientations(triangles, len(cells.nodes))[:, None]
        normals = _unit(_sums(cells.owners[faces], areas, cells.count), 1e-300)
        walls, across = _walls(cells), cells.node_means(normals)
        # On a curved surface the same sum also holds the mean curvature, which is no wall.
        return cls(cells, normals, walls - across * np.einsum("ij,ij->i", across, walls)[:, None])

    def facing(self, of_cells: bool, normal: float) -> Floats:
        """The direction (·, 3) in which each cell or node faces, with its normal counted `normal` times."""
        cells, lengths = self.cells, self.cells.shapes.lengths
        walls = _unit(self.walls * cells.node_means(lengths)[:, None], 0.5)
        if of_cells:
            return _unit(normal * self.normals + _EDGE * _unit(cells.cell_means(walls), 0.1), _EDGE)
        return _unit(normal * cells.node_means(self.normals) + _EDGE * walls, _EDGE)

    @cached_property
    def is_curved(self) -> bool:
        """Whether it has faces, and they do not lie in one plane. Only then do normals tell sides apart."""
        if not (faces := np.flatnonzero(self.normals.any(axis=1))).size:
            return False
        places = self.cells.nodes[self.cells.incidence[faces].indices]
        return bool(np.ptp(places @ self.normals[faces[0]]) > 1e-6 * np.ptp(places, axis=0).max()) or (
            abs(self.normals[faces] @ self.normals[faces[0]]).min() < 0.99
        )


def _unit(vectors: Floats, least: float) -> Floats:
    """Vectors that are shorter than `least` stay in proportion."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), least)


def _sums(groups: Ints, rows: Floats, count: int) -> Floats:
    return np.column_stack([np.bincount(groups, column, count) for column in rows.T]).astype(float)


def _orientations(triangles: Ints, nodes: int) -> Floats:
    """1 or -1 for each triangle, so that neighbours agree, and most of each surface stays as it is."""
    count = len(triangles)
    starts, ends = triangles.ravel().astype(np.int64), np.roll(triangles, -1, axis=1).ravel()
    keys = np.minimum(starts, ends) * nodes + np.maximum(starts, ends)
    order = np.argsort(keys)
    same = np.r_[False, np.diff(keys[order]) == 0, False]
    twice = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    left, right = order[twice], order[twice + 1]
    if not (clash := starts[left] == starts[right]).any():
        return np.ones(count)
    # Each triangle has two sides, and each of them continues into one side of a neighbour.
    sides = (
        np.r_[left // 3, left // 3 + count],
        np.r_[right // 3 + count * clash, right // 3 + count * ~clash],
    )
    labels = connected_components(coo_array((np.ones(2 * len(left)), sides), (2 * count,) * 2), False)[1]
    front, back = labels[:count], labels[count:]
    votes = np.bincount(front, minlength=labels.max() + 1)
    return np.where(
        (votes[front] > votes[back]) | ((votes[front] == votes[back]) & (front <= back)), 1.0, -1.0
    )


def _walls(cells: Cells) -> Floats:
    """∫ ∇λ / ∫ λ for each node's hat function λ. By Gauss's theorem only a boundary adds to the first."""

    def add(span: slice, out: Floats) -> None:
        simplices = cells.simplices[span]
        sizes = (simplices >= 0).sum(axis=1)
        for size in np.unique(sizes):
            corners = simplices[sizes == size, :size].T
            gradients, measures = _gradients(cells.nodes[corners[1:]] - cells.nodes[corners[0]])
            low, terms = corners.min(), np.empty((size, len(measures), 4))
            terms[0, :, :3], terms[1:, :, :3], terms[..., 3] = (
                -gradients.sum(axis=0),
                gradients,
                measures / size,
            )
            sums = _sums(corners.ravel() - low, terms.reshape(-1, 4), 0)
            out[low : low + len(sums)] += sums

    sums = accumulate(add, spans(len(cells.simplices), 100_000), (len(cells.nodes), 4))
    return sums[:, :3] / np.where(sums[:, 3:] > 0, sums[:, 3:], np.inf)


def _gradients(edges: Floats) -> tuple[Floats, Floats]:
    """From the edges (d, s, 3) at a corner: ∫ ∇λ of the other corners (d, s, 3), and the measures (s,)."""
    if len(edges) == 1:
        return _unit(edges[0], 1e-300)[None], np.linalg.norm(edges[0], axis=1)
    third = edges[2] if len(edges) == 3 else _unit(np.cross(*edges), 1e-300)
    faces = np.stack([np.cross(edges[1], third), np.cross(third, edges[0]), np.cross(edges[0], edges[1])])
    volumes = np.einsum("ij,ij->i", faces[2], third) / (factorial := 6 if len(edges) == 3 else 2)
    return faces[: len(edges)] * (np.sign(volumes) / factorial)[:, None], np.abs(volumes)
