"""The nodes of a grid, held as coordinates and never all at once as points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pvrbf.io.reference import Reference
from pvrbf.runtime.arrays import Floats

#: A slice along each of a grid's dimensions.
Window = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """Regular, rectilinear or curvilinear: each coordinate spans some of the dimensions."""

    #: In the order of the result: (z, y, x).
    sizes: Mapping[str, int]
    #: The coordinates, x first.
    axes: Mapping[str, xr.Variable]
    reference: Reference
    #: What else is known at the nodes, such as an external drift.
    columns: Mapping[str, xr.Variable] = field(default_factory=dict)
    #: The nodes that the user's mask keeps.
    keep: xr.Variable | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, window: Window) -> "Grid":
        cuts = dict(zip(self.sizes, window, strict=True))

        def cut(variable: xr.Variable) -> xr.Variable:
            return variable.isel(cuts, missing_dims="ignore")

        return replace(
            self,
            sizes={dim: len(range(size)[cuts[dim]]) for dim, size in self.sizes.items()},
            axes={name: cut(variable) for name, variable in self.axes.items()},
            columns={name: cut(variable) for name, variable in self.columns.items()},
            keep=None if self.keep is None else cut(self.keep),
        )

    def flat(self, variable: xr.Variable) -> NDArray[Any]:
        """A variable's value at each node, in C order."""
        return variable.set_dims(dict(self.sizes)).values.ravel()

    def points(self) -> Floats:
        """(size, d), in C order."""
        return np.stack([self.flat(axis) for axis in self.axes.values()], axis=1, dtype=float)

    def bounds(self) -> Floats:
        """(2, d): the least and the greatest of each coordinate."""
        ticks = [np.ravel(axis.values).astype(float) for axis in self.axes.values()]
        finite = [each[np.isfinite(each)] for each in ticks]
        return np.array([[each.min(), each.max()] if len(each) else [np.nan, np.nan] for each in finite]).T
