"""What can be observed of a function on curves, surfaces and regions."""

from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.observed.arrays import Layout
from pvrbf.model.observed.observations import Observation, Rows
from pvrbf.model.observed.sets.cells import Cells
from pvrbf.model.observed.sets.elements import gauss_rule
from pvrbf.model.observed.sets.pieces import SetValues
from pvrbf.runtime.arrays import Bools, Floats
from pvrbf.runtime.errors import suggest
from pvrbf.runtime.memory import check_memory

SET_TOLERANCE = 1e-3
# Gauss points along each axis of a cell, by its dimension. A matrix entry costs the square of their total.
_ORDERS = (1, 6, 3, 2)


def _cells(geometry: Any, curve_nodes: int = 33) -> Cells:
    return geometry if isinstance(geometry, Cells) else Cells.of(geometry, curve_nodes)


def _named(mesh: Any, name: str, *attributes: str) -> tuple[Any, str]:
    """A mesh's array, and the first of these attributes that holds it."""
    tables = {attribute: getattr(mesh, attribute, {}) for attribute in attributes}
    for attribute, table in tables.items():
        if name in table:
            return table[name], attribute
    known = [key for table in tables.values() for key in table]
    raise ValueError(f"the geometry has no array {name!r} in {' or '.join(tables)}. {suggest(name, known)}")


@dataclass(frozen=True, eq=False)
class Averages(Observation):
    """The mean of f over each cell, by length, area or volume.

    Parameters
    ----------
    cells
        A PyVista dataset; (points, cells) with the point numbers of a segment, triangle or tetrahedron in
        each row; or the points of a polyline, such as the edges of intervals, whose segments are the cells.
    values
        (cells, ...), or the name of a cell array. Without them it asks a model for its averages.
    noise
        Their standard deviation: one number, or one for each cell.
    order
        The mean is taken by a Gauss rule with so many points along each axis of a cell, exact to degree
        2 order - 1. By default 6 on lines, 3 on faces and 2 in volumes.

    Examples
    --------
    >>> import pvrbf
    >>> model = pvrbf.recover([pvrbf.Averages([0, 1, 2, 4], [1, 3, 2])])
    >>> model(pvrbf.Averages([0, 1, 2, 4])).round(6)
    array([1., 3., 2.])
    """

    cells: Any
    values: Any = None
    noise: ArrayLike | None = None
    _: KW_ONLY
    order: int | None = None

    def __post_init__(self) -> None:
        if self.order is not None and not (isinstance(self.order, Integral) and self.order > 0):
            raise ValueError(f"order must be a positive whole number, not {self.order!r}.")
        if isinstance(self.values, str):
            object.__setattr__(self, "values", _named(self.cells, self.values, "cell_data")[0])

    def within(self, columns: int | None, domain: object) -> "Averages":
        return replace(self, cells=_cells(self.cells).within(columns, domain))

    def functionals(self) -> Functionals:
        cells = _cells(self.cells)
        columns = cells.points.shape[1]
        places: list[Floats] = []
        sizes, owners = [np.zeros(0)], [np.zeros(0, int)]
        for block in cells.blocks:
            dimension = block.element.dimension
            order = self.order or _ORDERS[dimension]
            check_memory(300.0 * len(block) * order**dimension, "the cells' quadrature", "Lower order=.")
            rule, weights = gauss_rule(block.element.factors, order)
            places.append(cells.place(block, rule).reshape(-1, columns))
            sizes.append((weights * cells.density(block, rule)).ravel())
            owners.append(np.repeat(block.owners, len(weights)))
        # An empty cell is nowhere, and one that has collapsed weighs its points alike.
        empty = np.setdiff1d(np.arange(cells.count), np.concatenate(owners))
        points = np.vstack([*places, np.full((len(empty), columns), np.nan)])
        size, owner = np.concatenate([*sizes, np.zeros(len(empty))]), np.concatenate([*owners, empty])
        size = np.where(np.bincount(owner, size)[owner] > 0, size, 1.0)
        return Functionals.weighted(points, size / np.bincount(owner, size)[owner], owner)

    def rows(self) -> Rows:
        cells = _cells(self.cells)
        return replace(Observation.rows(replace(self, cells=cells)), rounding=cells.rounding)


@dataclass(frozen=True, eq=False)
class OnSet(Observation):
    """f is given on a whole curve, surface or region, and the fit refines itself until it holds there.

    Parameters
    ----------
    geometry
        A PyVista dataset of lines, faces or volume cells; (points, cells) with the point numbers of a
        segment, triangle or tetrahedron in each row; the points of one polyline; or a curve, as a function
        from parameters (m,) in [0, 1] to points (m, d).
    values
        A number; a function of points (m, d); an array with a row for each point, which the cells
        interpolate, or for each cell; or the name of such an array. On a curve an array is spread evenly
        over the parameters.
    tolerance
        The misfit allowed anywhere on the set, as a share of the values' range.

    Examples
    --------
    >>> import numpy as np, pvrbf
    >>> def circle(t):
    ...     return np.column_stack([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])
    >>> model = pvrbf.recover([pvrbf.OnSet(circle, 0.0), pvrbf.Values([[0, 0]], [1])])
    >>> bool(np.abs(model(circle(np.linspace(0, 1, 999)))).max() < 1e-3)
    True
    """

    geometry: Any
    values: Any
    tolerance: float = SET_TOLERANCE
    noise: None = field(default=None, init=False, repr=False)

    def functionals(self) -> Functionals:
        raise TypeError(
            "OnSet is for pvrbf.recover, which refines a fit on it. Ask a model at points or for Averages, "
            "and recover a new one to add a set."
        )

    def resolved(self, columns: int | None, domain: object) -> SetValues:
        values, attribute = self.values, None
        if isinstance(values, str):
            values, attribute = _named(self.geometry, values, "point_data", "cell_data")
        rows = 0 if callable(values) or not np.ndim(values) else len(values)
        cells = _cells(self.geometry, rows if rows > 1 else 33).within(columns, domain)
        if not (used := cells.used()).any():
            raise ValueError("the set has no cells. Give points alone as pvrbf.Values.")
        if callable(values):
            first = cells.points[used]
            layout = Layout.flatten(values(first), len(first), "what the function returns")[0]
            return given_on(cells, values, layout, self.tolerance, used)
        if not np.ndim(values):
            values, rows = np.full(len(used), values), len(used)
        if rows not in (len(used), cells.count):
            raise ValueError(
                f"the set has {len(used)} points and {cells.count} cells, but the values have the shape "
                f"{np.shape(values)}. Give one for each point or cell, one number, or a function."
            )
        layout, table = Layout.flatten(values, rows)
        if attribute == "cell_data" or rows != len(used):
            cells, table = spread_to_nodes(cells, table, "the values")
        return given_on(cells, table, layout, self.tolerance, used)


def given_on(cells: Cells, source: Any, layout: Layout, tolerance: Any, sites: Bools) -> SetValues:
    """Only elements whose nodes are all finite data are kept; the gaps among `sites` are reported later."""
    if tolerance is True:
        tolerance = SET_TOLERANCE
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise ValueError(
            f"the tolerance on a set is a share of the values' range, between 0 and 1; not {tolerance!r}."
        )
    usable = sites & np.isfinite(cells.points).all(axis=1)
    if not callable(source):
        usable &= np.isfinite(source).all(axis=1)
    return SetValues(cells.keeping(usable), source, layout, float(tolerance), sites)


def spread_to_nodes(cells: Cells, table: Floats, name: str) -> tuple[Cells, Floats]:
    """The cells that have a value in table (cells, c), and those values at their nodes."""
    blocks = tuple(
        block[np.flatnonzero(np.isfinite(table[block.owners]).all(axis=1))] for block in cells.blocks
    )
    nodal = np.full((len(cells.nodes), table.shape[1]), np.nan)
    for block in blocks:
        nodal[block.nodes] = table[block.owners, None]
    if any((nodal[block.nodes] != table[block.owners, None]).any() for block in blocks):
        raise ValueError(
            f"cells that touch differ in {name}, and no continuous function holds across such a jump. Give "
            "point data (cell_data_to_point_data), leave this array out, or fit it as pvrbf.Averages."
        )
    return replace(cells, blocks=blocks), nodal
