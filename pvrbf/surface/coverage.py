"""Which parts of a surface the scan saw."""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import parallel, spans, worker_count
from pvrbf.surface.clouds import Cloud
from pvrbf.surface.triangles import adjacency, compact, cut, parts

# Among a million random points, the widest gap has a radius of about 2.2 spacings.
_HOLE = 2.75


class Coverage:
    """Distances from a cleaned scan, measured against its local spacing."""

    def __init__(self, cloud: Cloud) -> None:
        self._points, self._spacing = cloud.points, cloud.spacing
        self._tree = KDTree(cloud.points, balanced_tree=False, compact_nodes=False)

    def beyond(self, points: Floats) -> Floats:
        """By how much points are farther from the scan than any gap that its sampling leaves."""
        distances, nearest = self._tree.query(points, workers=worker_count())
        return distances - _HOLE * self._spacing[nearest]

    def trimmed(self, vertices: Floats, faces: Ints) -> tuple[Floats, Ints]:
        """Cut the mesh along the scan's outline and around its holes, but not around chance gaps."""
        margin = np.concatenate(
            parallel(lambda span: self._margin(vertices[span]), spans(len(vertices), 8192))
        )
        links = adjacency(faces, len(vertices))
        for _ in range(3):
            margin = (margin + links @ margin / links.sum(axis=1)) / 2
        beyond = self.beyond(vertices)
        outside = (margin > 0) | (beyond > 0)
        region = parts(faces[outside[faces].all(axis=1)], len(vertices))
        on_border = links.sum(axis=1) != 2 * np.diff(links.indptr)
        hole = outside & np.isin(region, region[outside & (on_border | (beyond > 0))])
        # Cuts stay clear of the vertices, where they would leave slivers and pinches.
        return cut(vertices, faces, np.clip(abs(margin), 0.03, 0.15) * np.where(hole, 1, -1))

    def _margin(self, points: Floats) -> Floats:
        """Positive off the scan, where its nearest points all lie to one side and none is close.

        On the straight edge of a scan, their centroid is 0.42 of their radius away.
        """
        distances, nearest = self._tree.query(points, min(20, len(self._points)))
        aside = np.linalg.norm(self._points[nearest].mean(axis=1) - points, axis=1) / distances[:, -1]
        return np.minimum(aside - 0.42, 0.3 * (distances[:, 0] / self._spacing[nearest[:, 0]] - 0.3))


def without_bubbles(vertices: Floats, faces: Ints, points: Floats) -> tuple[Floats, Ints]:
    """Drop the parts of a mesh to which hardly any of the points are nearest."""
    part = parts(faces, len(vertices))
    if not part.any():
        return vertices, faces
    tree = KDTree(vertices, balanced_tree=False, compact_nodes=False)
    support = np.bincount(part[tree.query(points, workers=worker_count())[1]], minlength=part.max() + 1)
    used, faces = compact(faces[(support >= min(20, support.max()))[part[faces[:, 0]]]])
    return vertices[used], faces
