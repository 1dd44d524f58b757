"""What every kind of source becomes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from pvrbf.model.meaning.recognition import Array
from pvrbf.runtime.arrays import Ints
from pvrbf.runtime.errors import suggest

if TYPE_CHECKING:
    import pyvista as pv

#: The ending of the name of an array that holds another's `Field.censored`.
CENSORED = "_censored"


@dataclass(frozen=True, eq=False)
class Field:
    """One array of a source, with a row for each point.

    `values` has shape (n, ...) and the source's own dtype; it may be a view, so never write to it. A
    Dask-backed variable stays a Dask array. From xarray, `dims` names the trailing axes and `coords`
    holds the coordinate variables along them.

    `censored` is None unless some values are detection limits. It is then shaped like `values`: -1 where
    the truth is below the value, 1 where it is above, and 0 where the value is exact.
    """

    values: NDArray[Any]
    dims: tuple[str, ...] = ()
    coords: Mapping[str, Any] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)
    censored: NDArray[np.int8] | None = None

    @property
    def array(self) -> Array:
        """As a model takes it."""
        return Array(np.asarray(self.values), self.attrs, self.censored)

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind in "iufc"


@dataclass(frozen=True, eq=False)
class Samples:
    """Points, and the arrays that a source holds at them.

    Attributes
    ----------
    points
        Shape (n, d), in the source's own dtype.
    axes
        The d coordinates' names. Longitude always comes before latitude.
    columns
        Every array and coordinate that could be asked for, loaded on demand by `column`.
    auxiliary
        The columns that are interpolated only when named: coordinates, and VTK's bookkeeping.
    fields, labels
        The arrays that were asked for: those to blend, and those never to blend.
    association
        Whether the points are a mesh's points or its cell centres.
    geographic
        Whether the first two axes are longitude and latitude in degrees.
    crs
        The source's own coordinate reference system, as text that pyproj accepts.
    active
        The name of a mesh's active scalars.
    dataset, rows
        The mesh (blocks merged), and which of its points or cells these are; None for all of them.
    layout
        The xarray dimensions, with their sizes, that were flattened in C order into the n points.
    stacked
        How a table became a stack, in words for the report; empty if it did not.
    """

    points: NDArray[Any]
    axes: tuple[str, ...]
    columns: Mapping[str, Callable[[], Field]]
    auxiliary: frozenset[str]
    fields: Mapping[str, Field] = field(default_factory=dict)
    labels: Mapping[str, Field] = field(default_factory=dict)
    association: Literal["point", "cell"] = "point"
    geographic: bool = False
    crs: str | None = None
    active: str | None = None
    dataset: "pv.DataSet | None" = None
    rows: Ints | None = None
    layout: Mapping[str, int] = field(default_factory=dict)
    stacked: str = ""

    def column(self, name: str) -> Field:
        """Any array or coordinate of the source, such as a drift, a noise level or a group."""
        if name not in self.columns:
            raise ValueError(f"the source has no array {name!r}. {suggest(name, self.columns)}")
        return self.columns[name]()

    @property
    def xyz(self) -> NDArray[Any]:
        """The points as PyVista wants them: three columns, the missing ones zero."""
        missing = 3 - self.points.shape[1]
        return np.pad(self.points, ((0, 0), (0, missing))) if missing else self.points
