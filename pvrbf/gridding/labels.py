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
from pvrbf.gridding.setting import Placement, Setting
from pvrbf.io.records import Field
from pvrbf.model.fields.labels import Vote, is_label
from pvrbf.model.observed.barriers import Waters, with_lift
from pvrbf.model.options import Options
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
    placement: Placement
    waters: Waters | None

    @classmethod
    def of(cls, name: str, field: Field, points: Floats, setting: Setting, options: Options) -> "Labels":
        """Labels that are not text become floats, which have NaN for a masked node."""
        labels, mask = np.asarray(field.values), setting.mask
        places = setting.placement.located(points, setting.placement.grid).astype(float)
        usable = finite_rows(places) & is_label(labels.ravel()).reshape(len(labels), -1).any(axis=1)
        labels = labels.astype(str if labels.dtype.kind in "UOST" else float)
        if not usable.any():
            raise ValueError(f"{name!r} has no label at any point with finite coordinates.")
        layer = Layer(stack_sizes(name, field), labels.dtype, dict(field.attrs), field.coords)
        placement, cover = setting.placement, Cover(mask.around(places[usable]), {})
        own = placement.located(points, placement.model).astype(float)[usable]
        waters = Waters.of(with_lift(options, own).barriers, own)
        return cls(
            name, layer, labels[usable], own if waters else places[usable], mask, cover, placement, waters
        )

    def __call__(self, grid: Grid) -> dict[str, NDArray[Any]]:
        points = grid.points()
        wanted = self.mask.outlined(grid, points)
        wanted[wanted] = self.cover(points[wanted])
        labels = self.layer.blank((len(points), *self.labels.shape[1:]))
        domain = self.mask.domain
        if self.waters:  # barriers lie in the model's coordinates
            points, domain = self.placement.grid.to(self.placement.model, points), self.placement.domain
            wanted[wanted] = self.waters(points[wanted])
        labels[wanted] = Vote(domain, self.places, points[wanted], self.waters)(self.labels)
        return {self.name: labels}
