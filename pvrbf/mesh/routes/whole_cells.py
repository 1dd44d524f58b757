"""The route from a source's whole cells: transfinite interpolation."""

from typing import Any

import numpy as np

from pvrbf.io.cells import movable, unstructured
from pvrbf.io.meshes import without_arrays
from pvrbf.io.records import Samples
from pvrbf.mesh.routes.linear_map import LEAST_DEGREE
from pvrbf.mesh.routes.placement import near
from pvrbf.mesh.routes.route import Arrays, Request, Route
from pvrbf.mesh.sites import Mesh, cell_dimension
from pvrbf.model.fields.named import Fields
from pvrbf.runtime.arrays import Bools, Floats, finite_rows


class SetRoute(Route):
    def __init__(self, found: Samples, target: Mesh, request: Request) -> None:
        if found.dataset is None or not cell_dimension(found.dataset):
            raise ValueError("transfinite needs a source with lines, faces or volume cells, not only points.")
        if request.conserve or request.follow_cells:
            raise ValueError("transfinite cannot be combined with conserve or follow_cells.")
        self.found, self.mesh = found, found.dataset
        super().__init__(found, target, request)

    def _nodes(self) -> Floats:
        """All of the mesh's points, in the model's coordinates."""
        if self.found.association == "point" and self.found.rows is None:
            return self.points
        return np.asarray(self.mesh.points)[:, : self.points.shape[1]]

    def _fit(self, fields: Arrays) -> Fields:
        return Fields.fit_on(
            self.mesh,
            self.points,
            fields,
            self.options,
            LEAST_DEGREE,
            tolerance=self.request.transfinite,
            points=self._nodes(),
            association=self.found.association,
            rows=self.found.rows,
        )

    def _near(self, points: Floats, targets: Floats) -> Bools:
        """Distances are to the cells, and not to their vertices alone."""
        distance, found = self.request.max_distance, super()._near(self.points, targets)
        nodes = self.domain.embed(self._nodes().astype(float))
        if distance is None or nodes.shape[1] > 3 or self.found.rows is not None:
            return found
        cells: Any = movable(unstructured(without_arrays(self.mesh)))
        cells.points = _padded(nodes)
        corners, starts = nodes[cells.cell_connectivity], cells.cell_offsets[:-1]
        starts = starts[starts < len(corners)]
        spans = np.maximum.reduceat(corners, starts) - np.minimum.reduceat(corners, starts)
        longest = self.domain.length(float(np.linalg.norm(spans[finite_rows(spans)], axis=1).max()))
        doubtful = np.flatnonzero(near(self.points, targets, self.domain, distance + longest) & ~found)
        if len(doubtful):
            places = _padded(self.domain.embed(targets[doubtful]))
            closest = cells.find_closest_cell(places, return_closest_point=True)[1]
            found[doubtful] = np.linalg.norm(places - closest, axis=1) <= self.domain.chord(distance)
        return found


def _padded(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
