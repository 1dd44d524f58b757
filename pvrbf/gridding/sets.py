"""A source whose lines and faces are data all along, and not only at their vertices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvrbf.gridding.masks import Mask
from pvrbf.gridding.setting import Placement
from pvrbf.io.records import Samples
from pvrbf.model.fields.columns import Arrays
from pvrbf.model.fields.named import Fields
from pvrbf.model.observed.sets.cells import Block, Cells
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints, finite_rows

#: Distances to a set are taken from so many points for each `max_distance`, and from at most so many in all.
_POINTS_PER_DISTANCE, _MOST_POINTS = 16, 2_000_000


@dataclass(frozen=True, eq=False)
class Sets:
    """`nodes` are all of the mesh's points, in the source's coordinates; `rows` are its samples."""

    mesh: Any
    nodes: Floats
    association: str
    rows: Ints | None
    tolerance: bool | float

    @classmethod
    def of(cls, found: Samples, tolerance: bool | float) -> "Sets":
        if found.dataset is None:
            raise ValueError("transfinite needs a source with lines or faces, such as contours; not a table.")
        whole = found.association == "point" and found.rows is None
        nodes = found.points if whole else np.asarray(found.dataset.points)
        return cls(found.dataset, nodes, found.association, found.rows, tolerance)

    def fit(self, places: Floats, tables: Arrays, placement: Placement, options: Options) -> Fields:
        points = placement.located(self.nodes, placement.model)
        where: dict[str, Any] = {"points": points, "association": self.association, "rows": self.rows}
        return Fields.fit_on(self.mesh, places, tables, options, tolerance=self.tolerance, **where)

    def places(self, present: Bools, placement: Placement, mask: Mask) -> Floats:
        """Points in the grid's coordinates that stand in for the cells with values, when masks are made."""
        cells = replace(
            Cells.of(self.mesh), nodes=placement.located(self.nodes, placement.grid).astype(float)
        )
        held = np.zeros(len(cells.nodes) if self.association == "point" else cells.count, bool)
        held[slice(None) if self.rows is None else self.rows] = present
        cells = cells.within(None, mask.domain).keeping(finite_rows(cells.nodes))
        of_cells = (block[held[block.owners]] for block in cells.blocks)
        blocks = cells.keeping(held).blocks if self.association == "point" else of_cells
        step = (mask.max_distance or np.inf) / _POINTS_PER_DISTANCE
        parts = [
            points for block in blocks if len(block) for points in _spread_over(cells, block, step, mask)
        ]
        return np.vstack([cells.nodes[:0], *parts])


def _spread_over(cells: Cells, block: Block, step: float, mask: Mask) -> list[Floats]:
    """Lattices on the elements, finer on the larger ones."""
    dimension, columns = block.element.dimension, cells.nodes.shape[1]
    if not dimension:
        return [cells.nodes[block.nodes.ravel()]]
    corners = mask.domain.embed(cells.nodes[block.nodes.ravel()]).reshape(*block.nodes.shape, -1)
    cuts = np.linalg.norm(np.ptp(corners, axis=1), axis=1) / step
    cuts /= max(1, (np.sum(cuts**dimension) / _MOST_POINTS) ** (1 / dimension))
    cuts = 2 ** np.ceil(np.log2(np.maximum(cuts, 1))).astype(int)
    parts = []
    for count in np.unique(cuts):
        ticks = np.indices((count + 1,) * dimension).reshape(dimension, -1)
        lattice = np.vstack([ticks, count - ticks.sum(axis=0)]).T[ticks.sum(axis=0) <= count]
        parameters = (lattice / count @ block.element.simplices()).reshape(-1, dimension)
        parts.append(cells.place(block[cuts == count], parameters).reshape(-1, columns))
    return parts
