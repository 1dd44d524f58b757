"""What a field is: how its values become columns to fit, and how fitted columns come back as values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pvrbf.geometry.domains import Sphere, local_axes
from pvrbf.runtime.arrays import Floats, finite_rows


@dataclass(frozen=True, eq=False)
class Meaning:
    """Plain numbers, and the interface of all kinds. Tables have a row for each of the `places`."""

    #: So many neighbouring columns of values become so many columns to fit.
    given: ClassVar[int] = 1
    fitted: ClassVar[int] = 1

    def columns(self, table: Floats, places: Floats) -> Floats:
        return table

    def values(self, columns: Floats, places: Floats) -> Floats:
        return columns

    def spread(self, std: Floats, places: Floats) -> Floats:
        """The values' standard errors from those of the columns."""
        return std

    def stored(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values in the type that they are delivered in."""
        return values


class Label(Meaning):
    """Never blended: a target takes one of the data's values."""


class Colour(Meaning):
    """Channels of whole numbers."""

    def stored(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.round()


@dataclass(frozen=True, eq=False)
class Tangent(Meaning):
    """East and north on the globe, fitted as a Cartesian vector, which knows no poles or date lines."""

    #: From the model's coordinates to longitude and latitude.
    lonlat: Callable[[Floats], Floats]
    #: East, north and up at the data's middle. Any axes give the same values; these keep errors apart.
    axes: Floats
    given, fitted = 2, 3

    @classmethod
    def around(cls, places: Floats, lonlat: Callable[[Floats], Floats]) -> "Tangent":
        degrees = lonlat(places)[:, :2].astype(float)
        middle = Sphere().embed(degrees[finite_rows(degrees)]).sum(axis=0, keepdims=True)
        return cls(lonlat, local_axes(*Sphere().restore(middle, 2).T)[0])

    def _basis(self, places: Floats) -> Floats:
        """East and north (n, 2, 3)."""
        degrees = np.nan_to_num(self.lonlat(places)[:, :2].astype(float), posinf=0, neginf=0)
        return local_axes(*degrees.T)[:, :2] @ self.axes.T

    def columns(self, table: Floats, places: Floats) -> Floats:
        return (_grouped(table, 2) @ self._basis(places)).reshape(len(table), -1)

    def values(self, columns: Floats, places: Floats) -> Floats:
        return (_grouped(columns, 3) @ self._basis(places).mT).reshape(len(columns), -1)

    def spread(self, std: Floats, places: Floats) -> Floats:
        """The error is tangent too, so east and north share all its variance."""
        squares = _grouped(std, 3) ** 2
        total = (shares := squares @ self._basis(places).mT ** 2).sum(axis=2, keepdims=True)
        shares *= squares.sum(axis=2, keepdims=True) / np.where(total > 0, total, 1)
        return np.sqrt(shares).reshape(len(std), -1)


def _grouped(table: Floats, size: int) -> Floats:
    return table.reshape(len(table), table.shape[1] // size, size)


def meaning_of(values: NDArray[Any], scanned: bool = False) -> Meaning:
    """What an array (n, ...) is. In a scan, whole numbers are classes or colours, whatever their type."""
    kind = values.dtype.kind
    if scanned and kind == "u" and values.shape[1:] in ((3,), (4,)):
        return Colour()
    if scanned and kind in "iufc" and not (values != values.round())[np.isfinite(values)].any():
        return Label()
    return Meaning() if kind in "iufc" else Label()
