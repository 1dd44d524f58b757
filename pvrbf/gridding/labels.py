"""Text, booleans and categories, which are never blended."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pvrbf.gridding.assembly import Layer
from pvrbf.gridding.batches import Cover
from pvrbf.gridding.dataset import stack_sizes
from pvrbf.gridding.masks import Mask
from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.setting import Setting
from pvrbf.io.records import Field
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import worker_count


@dataclass(frozen=True, eq=False)
class Nearest:
    """The `Surface` of one array: each node takes the label of the nearest point that has one."""

    name: str
    layer: Layer
    labels: NDArray[Any]
    tree: KDTree
    mask: Mask
    cover: Cover

    @classmethod
    def of(cls, name: str, field: Field, points: Floats, setting: Setting) -> "Nearest":
        """Labels that are not text become floats, which have NaN for a masked node."""
        labels = np.asarray(field.values)
        labels = labels.astype(str if labels.dtype.kind in "UOST" else float)
        places = setting.placement.located(points, setting.placement.grid).astype(float)
        held = labels != "" if labels.dtype.kind == "U" else np.isfinite(labels)
        usable = np.isfinite(places).all(axis=1) & held.reshape(len(held), -1).any(axis=1)
        if not usable.any():
            raise ValueError(f"{name!r} has no label at any point with finite coordinates.")
        layer = Layer(stack_sizes(name, field), labels.dtype, dict(field.attrs), field.coords)
        tree, cover = (
            KDTree(setting.mask.domain.embed(places[usable])),
            Cover(setting.mask.around(places[usable]), {}),
        )
        return cls(name, layer, labels[usable], tree, setting.mask, cover)

    def __call__(self, grid: Grid) -> dict[str, NDArray[Any]]:
        points = grid.points()
        wanted = self.mask.outlined(grid, points)
        wanted[wanted] = self.cover(points[wanted])
        labels = self.layer.blank((len(points), *self.labels.shape[1:]))
        labels[wanted] = self.labels[
            self.tree.query(self.mask.domain.embed(points[wanted]), workers=worker_count())[1]
        ]
        return {self.name: labels}
