"""Which parts of a surface the scan saw."""

import numpy as np
from scipy import sparse

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.threads import from_rows, parallel, spans, worker_count
from pvrbf.surface.clouds import Cloud
from pvrbf.surface.patches import dot, regions, search_tree, unit
from pvrbf.surface.triangles import adjacency, compact, cut, on_border, parts, vector_areas

# Among a million random points, the widest gap has a radius of about 2.2 spacings.
_HOLE = 2.75


class Coverage:
    """Distances from a cleaned scan, measured against its local spacing."""

    def __init__(self, cloud: Cloud) -> None:
        self._points, self._normals, self._spacing = cloud.points, cloud.normals, cloud.spacing
        self._neighbours = cloud.neighbours
        self._tree = cloud.tree

    def beyond(self, points: Floats) -> Floats:
        """By how much points are farther from the scan than any gap that its sampling leaves."""
        distances, nearest = self._tree.query(points, workers=worker_count())
        return distances - _HOLE * self._spacing[nearest]

    def witness(self, points: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """The cosine of each normal with that of the nearest point, or 1 if it has none; and the spacing."""
        nearest = self._tree.query(points)[1]
        theirs = self._normals[nearest]
        return np.where(theirs.any(axis=1), dot(theirs, normals), 1), self._spacing[nearest]

    def is_mostly_seen(self, vertices: Floats, faces: Ints) -> bool:
        """Whether the scan covers four fifths of a closed mesh, and more where that joins separate pieces.

        The share that may be missing shrinks with that of the largest piece: two sheets are not a slab.
        """
        if not len(faces):
            return True
        vectors = vector_areas(vertices, faces)
        areas, part = np.linalg.norm(vectors, axis=1), parts(faces, len(vertices))
        unseen = (self.beyond(vertices) > 0) | (self._margins(vertices, unit(vectors))[1] > 0)
        nearest = self._tree.query(vertices)[1]

        def suffices(neighbours: Ints) -> bool:
            def alike(span: slice) -> Bools:
                return dot(self._normals[span, None], self._normals.take(neighbours[span], axis=0)) > -0.5

            piece = regions(neighbours, from_rows(alike, neighbours.shape))
            shared = sparse.csr_array((areas, (part, piece[nearest])))
            return bool(areas @ unseen <= 0.2 * shared.max(axis=1).sum())

        # More neighbours can only make the pieces larger, and the first few mostly settle it.
        possible = areas @ unseen <= 0.2 * areas.sum()
        return bool(possible and (suffices(self._neighbours[:, :5]) or suffices(self._neighbours)))

    def trimmed(self, vertices: Floats, faces: Ints) -> tuple[Floats, Ints]:
        """Cut the mesh along the scan's outline and around its holes, but not around chance gaps."""
        margin, averted = self._margins(vertices, unit(vector_areas(vertices, faces)))
        margin = np.maximum(margin, averted)
        links = adjacency(faces, len(vertices))
        for _ in range(3):
            margin = (margin + links @ margin / links.sum(axis=1)) / 2
        beyond = self.beyond(vertices)
        outside = (margin > 0) | (beyond > 0)
        region = parts(faces[outside[faces].all(axis=1)], len(vertices))
        hole = outside & np.isin(
            region, region[outside & (on_border(links) | (beyond > 0) | (averted > 0.15))]
        )
        # Cuts stay clear of the vertices, where they would leave slivers and pinches.
        return cut(vertices, faces, np.clip(abs(margin), 0.03, 0.15) * np.where(hole, 1, -1))

    def _margins(self, points: Floats, normals: Floats) -> Floats:
        """Two measures (2, m) that are positive off the scan.

        The first is so where the nearest points all lie to one side, and none is close: on the straight
        edge of a scan, their centroid is 0.42 of their radius away. The second is so where they all face
        another way, as on the sheet that a function must have between two that face the same way.
        """

        def measure(span: slice) -> Floats:
            distances, nearest = self._tree.query(points[span], min(20, len(self._points)))
            aside = np.linalg.norm(self._points[nearest].mean(axis=1) - points[span], axis=1)
            clear = 0.3 * (distances[:, 0] / self._spacing[nearest[:, 0]] - 0.3)
            theirs = self._normals[nearest]
            alike = np.where(theirs.any(axis=2), dot(theirs, normals[span, None]), 1).max(axis=1)
            return np.minimum([aside / distances[:, -1] - 0.42, 0.3 - alike], clear)

        return np.hstack(parallel(measure, spans(len(points), 8192)))


def without_bubbles(vertices: Floats, faces: Ints, points: Floats) -> tuple[Floats, Ints]:
    """Drop the parts of a mesh to which hardly any of the points are nearest."""
    part = parts(faces, len(vertices))
    if not part.any():
        return vertices, faces
    tree = search_tree(vertices)
    support = np.bincount(part[tree.query(points, workers=worker_count())[1]], minlength=part.max() + 1)
    used, faces = compact(faces[(support >= min(20, support.max()))[part[faces[:, 0]]]])
    return vertices[used], faces
