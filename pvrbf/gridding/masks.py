"""Which nodes get a value: those near the data, within their hull, or inside polygons."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull, QhullError

from pvrbf.geometry.domains import RADIUS, Domain, Sphere, local_axes
from pvrbf.geometry.shapes import Polygon, in_polygons
from pvrbf.geometry.shell import Shell
from pvrbf.gridding.nodes import Grid
from pvrbf.io.reference import Reference
from pvrbf.model.fields.reach import Reach
from pvrbf.model.observed.outlines import FORMS, as_shapes
from pvrbf.runtime.arrays import Bools, Floats, finite_rows
from pvrbf.runtime.errors import warn
from pvrbf.runtime.threads import spans

#: Whether each of some finite points (m, d), in the grid's coordinates, passes.
Test = Callable[[Floats], Bools]
#: A node this share of an outline's size outside it is on it.
_SLACK = 1e-9
_KINDS = f"mask= takes 'hull', booleans shaped like the grid, or polygons as {FORMS}"


@dataclass(frozen=True, eq=False)
class Mask:
    """`domain` measures distances in the grid's coordinates."""

    domain: Domain
    max_distance: float | None = None
    hull: bool = False
    polygons: Sequence[Polygon] = ()

    def outlined(self, grid: Grid, points: Floats) -> Bools:
        """Which of the grid's points are wanted, wherever the data lie."""
        kept = finite_rows(points)
        if grid.keep is not None:
            kept &= grid.flat(grid.keep)
        if self.polygons:
            kept[kept] = in_polygons(self.polygons, points[kept, :2], _SLACK, grid.reference.geographic)
        return kept

    def around(self, data: Floats) -> list[Test]:
        """The tests that depend on where a field has values: at the finite points `data`."""
        tests: list[Test] = []
        if self.max_distance is not None:
            tests.append(Reach.within(self.domain, data, self.max_distance))
        if self.hull and isinstance(self.domain, Shell):
            tests += _within_casts(data.astype(float))
        elif self.hull:
            on_sphere = isinstance(self.domain, Sphere)
            planes = (
                _great_circles(self.domain.embed(data.astype(float)))
                if on_sphere
                else _faces(data.astype(float))
            )
            tests.append(partial(_is_behind, self.domain if on_sphere else Domain(), planes))
        return tests


def masked(grid: Grid, domain: Domain, max_distance: Any, mask: Any) -> tuple[Grid, Mask]:
    """The user's two options, taken apart."""
    if max_distance is not None and not (isinstance(max_distance, Real) and float(max_distance) >= 0):
        raise ValueError(f"max_distance must be a length in the grid's units, not {max_distance!r}.")
    if isinstance(domain, Sphere | Shell) and 180 < float(max_distance or 0) < np.inf:
        warn(f"max_distance={max_distance:g} blanks nothing: it is in degrees of arc, each 111 km on Earth.")
    plain = Mask(domain, None if max_distance is None else float(max_distance))
    if mask is None:
        return grid, plain
    if isinstance(mask, str) and mask in ("hull", "convex_hull"):
        return grid, replace(plain, hull=True)
    if isinstance(mask, xr.DataArray) or getattr(mask, "dtype", None) == np.dtype(bool):
        return replace(grid, keep=_booleans(mask, grid)), plain
    if len(grid.axes) < 2 or not (polygons := _polygons(mask, grid.reference)):
        raise ValueError(f"mask= holds no polygon for this grid. {_KINDS}.")
    return grid, replace(plain, polygons=polygons)


def _booleans(mask: Any, grid: Grid) -> xr.Variable:
    if not isinstance(mask, xr.DataArray):
        if mask.shape != grid.shape[len(grid.shape) - mask.ndim :]:
            raise ValueError(f"mask= has the shape {mask.shape}, and the grid {grid.shape}.")
        return xr.Variable(tuple(grid.sizes)[len(grid.shape) - mask.ndim :], mask)
    if mask.dtype != bool:
        raise TypeError(f"mask= must be True where a value is wanted, not {mask.dtype}: use a comparison.")
    if not mask.sizes.items() <= grid.sizes.items() or any(
        (abs(mask[name].variable - axis) > 1e-7 * abs(axis)).any()
        for name, axis in grid.axes.items()
        if name in mask.coords
    ):
        raise ValueError("mask= is not on the grid's nodes: pass it as like= too.")
    return mask.variable


def _polygons(mask: Any, reference: Reference) -> tuple[Polygon, ...]:
    if isinstance(mask, str | os.PathLike) and not os.path.exists(mask):
        raise ValueError(f"there is no file {str(mask)!r}. {_KINDS}.")
    shapes = as_shapes(mask, "mask", closed=True)
    own = reference if shapes.crs is None else Reference.named(shapes.crs)
    return shapes.mapped(partial(own.to, reference)).areas()


def _is_behind(domain: Domain, planes: Floats, points: Floats) -> Bools:
    embedded, behind = domain.embed(points), np.ones(len(points), bool)
    for rows in spans(len(points), 2**20 // max(1, len(planes))):
        behind[rows] = (embedded[rows] @ planes[:, :-1].T + planes[:, -1] <= 0).all(axis=1)
    return behind


def _faces(points: Floats) -> Floats:
    """Rows (normal, offset) of planes that have the convex hull behind them."""
    centre, slack = points.mean(axis=0), _SLACK * np.ptp(points, axis=0).max()
    if points.shape[1] == 1:
        return np.array([[-1, points.min() - slack], [1, -points.max() - slack]])
    try:
        planes = ConvexHull(points - centre).equations
    except QhullError:
        warn(f"{len(points):,} points that are too few or too flat have no hull to fill: use max_distance=.")
        return np.eye(points.shape[1] + 1)[-1:]
    planes[:, -1] -= planes[:, :-1] @ centre + slack
    return planes


def _within_casts(data: Floats) -> list[Test]:
    """The hull on the map, and in depth or, within a hemisphere, in a space with straight great circles."""
    ups = Sphere().embed(data[:, :2])
    tests: list[Test] = [partial(_seen_as, _map, partial(_is_behind, Sphere(), _great_circles(ups)))]
    middle = local_axes(*Sphere().restore(ups.sum(axis=0, keepdims=True), 2).T)[0]
    view = partial(_gnomonic, middle, Shell.around(data)) if (ups @ middle[2]).min() > 1 else _depths
    return [*tests, partial(_seen_as, view, partial(_is_behind, Domain(), _faces(view(data))))]


def _seen_as(view: Callable[[Floats], Floats], test: Test, points: Floats) -> Bools:
    return test(view(points))


def _map(points: Floats) -> Floats:
    return points[:, :2]


def _depths(points: Floats) -> Floats:
    return points[:, 2:]


def _gnomonic(axes: Floats, shell: Shell, points: Floats) -> Floats:
    embedded = shell.embed(points)
    local = embedded[:, :3] @ axes.T
    return np.column_stack([RADIUS * local[:, :2] / local[:, 2:], embedded[:, 3]])


def _great_circles(embedded: Floats) -> Floats:
    """The faces of the cone from the sphere's centre over the points; none if they surround it."""
    planes = _faces(np.vstack([embedded, np.zeros(3)]))
    return planes[planes[:, -1] > -1e-6]
