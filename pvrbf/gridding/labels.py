"""Text, booleans and categories, which are never blended."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.gridding.assembly import Layer
from pvrbf.gridding.batches import Cover
from pvrbf.gridding.dataset import stack_sizes
from pvrbf.gridding.masks import Mask
from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.setting import Setting
from pvrbf.io.records import Field
from pvrbf.model.fields.labels import Vote, is_label
from pvrbf.runtime.arrays import Floats, finite_rows


@dataclass(frozen=True, eq=False)
class Labels:
    """The `Surface` of one array: each node takes the label that the points around it vote for."""

    name: str
    layer: Layer
    labels: NDArray[Any]
    places: Floats
    mask: Mask
    cover: Cover

    @classmethod
    def of(cls, name: str, field: Field, points: Floats, setting: Setting) -> "Labels":
        """Labels that are not text become floats, which have NaN for a masked node."""
        labels, mask = np.asarray(field.values), setting.mask
        places = setting.placement.located(points, setting.placement.grid).astype(float)
        usable = finite_rows(places) & is_label(labels.ravel()).reshape(len(labels), -1).any(axis=1)
        labels = labels.astype(str if labels.dtype.kind in "UOST" else float)
        if not usable.any():
            raise ValueError(f"{name!r} has no label at any point with finite coordinates.")
        layer = Layer(stack_sizes(name, field), labels.dtype, dict(field.attrs), field.coords)
        places = places[usable]
        return cls(name, layer, labels[usable], places, mask, Cover(mask.around(places), {}))

    def __call__(self, grid: Grid) -> dict[str, NDArray[Any]]:
        points = grid.points()
        wanted = self.mask.outlined(grid, points)
        wanted[wanted] = self.cover(points[wanted])
        labels = self.layer.blank((len(points), *self.labels.shape[1:]))
        labels[wanted] = Vote(self.mask.domain, self.places, points[wanted])(self.labels)
        return {self.name: labels}
