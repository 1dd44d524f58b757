"""Curves, surfaces and regions as blocks of elements, from meshes, arrays or a function."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pvrbf.geometry.domains import Sphere
from pvrbf.model.observed.arrays import as_points, rounding_of
from pvrbf.model.observed.sets.elements import Element
from pvrbf.runtime.arrays import Bools, Floats, Ints

# VTK's cell types that have polynomial shape functions: their simplex factors and degree along an axis.
# VTK's pyramid is a cube with one face collapsed. All other types are cut into simplices first.
_POLYNOMIAL_CELLS = {
    cell_type: (factors, degree)
    for factors, linear, quadratic in (
        ((1,), (3,), (21,)),
        ((2,), (5,), (22,)),
        ((3,), (10,), (24,)),
        ((1, 1), (8, 9), (23, 28)),
        ((2, 1), (13,), (26, 32)),
        ((1, 1, 1), (11, 12, 14), (25, 27, 29)),
    )
    for degree, cell_types in ((1, linear), (2, quadratic))
    for cell_type in cell_types
}
_EMPTY, _VERTEX, _HIDDEN = 0, 1, 32
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one kind: their nodes (m, nodes), and the user's cell (m,) that each is part of."""

    element: Element
    nodes: Ints
    owners: Ints

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Block":
        return Block(self.element, self.nodes[rows], self.owners[rows])

    def blend(self, nodal: Floats, parameters: Floats) -> Floats:
        """Values (m, nodes, c) at parameters (m, p, k) or (p, k), as (m, p, c). A constant stays exact."""
        return nodal[:, :1] + self.element.shapes(parameters) @ (nodal - nodal[:, :1])


@dataclass(frozen=True, eq=False)
class Cells:
    """`count` cells on nodes (n, d). With a `curve`, the nodes are its parameters."""

    nodes: Floats
    blocks: tuple[Block, ...]
    count: int
    rounding: float = float(np.finfo(float).eps)
    curve: Callable[[Floats], Any] | None = None
    on_sphere: bool = False

    @classmethod
    def of(cls, geometry: Any, curve_nodes: int = 33) -> "Cells":
        """From a PyVista dataset, (points, simplices), a polyline's points, or a curve on [0, 1]."""
        if hasattr(geometry, "combine"):
            geometry = geometry.combine()
        if hasattr(geometry, "cast_to_unstructured_grid"):
            grid = geometry.cast_to_unstructured_grid()
            blocks = tuple(_mesh_blocks(grid))
            return cls(as_points(grid.points), blocks, grid.n_cells, rounding_of(grid.points))
        if callable(geometry):
            line = cls.of(np.linspace(0, 1, curve_nodes))
            whole = replace(line.blocks[0], owners=0 * line.blocks[0].owners)
            return cls(line.nodes, (whole,), 1, curve=geometry)
        if isinstance(geometry, tuple) and len(geometry) == 2 and np.ndim(geometry[1]) == 2:
            geometry, simplices = geometry[0], np.array(geometry[1])
        else:
            simplices = np.arange(len(as_points(geometry, "a polyline")) - 1)[:, None] + [0, 1]
        points = as_points(geometry)
        if simplices.dtype.kind not in "iu" or not 1 <= simplices.shape[1] <= min(4, points.shape[1] + 1):
            raise ValueError(
                "(points, cells) takes the point numbers of segments, triangles or tetrahedra, one in each "
                f"row, not {simplices.dtype} of shape {simplices.shape}. Give other cells as a PyVista mesh."
            )
        if simplices.size and not 0 <= simplices.min() <= simplices.max() < len(points):
            raise ValueError(f"the cells must number their points from 0 to {len(points) - 1}.")
        block = Block(Element.simplex(simplices.shape[1] - 1), simplices, np.arange(len(simplices)))
        return cls(points, (block,), len(simplices), rounding_of(geometry))

    def within(self, columns: int | None, domain: object) -> "Cells":
        """For a model with so many coordinates: a level mesh loses the z that PyVista gives everything.

        On the sphere a level mesh holds longitudes and latitudes, unless it is a ring around the origin.
        """
        finite, on_sphere = self.nodes[np.isfinite(self.nodes).all(axis=1)], isinstance(domain, Sphere)
        if on_sphere and columns is None and len(radii := np.linalg.norm(finite, axis=1)):
            columns = None if np.allclose(radii, radii[0], rtol=1e-5) else 2
        level = columns is not None and (finite[:, columns:] == finite[:1, columns:]).all()
        return replace(self, nodes=self.nodes[:, :columns] if level else self.nodes, on_sphere=on_sphere)

    def keeping(self, nodes: Bools) -> "Cells":
        """Without the elements that touch any other node."""
        return replace(
            self, blocks=tuple(block[np.flatnonzero(nodes[block.nodes].all(axis=1))] for block in self.blocks)
        )

    def used(self) -> Bools:
        """Which nodes belong to an element."""
        used = np.zeros(len(self.nodes), bool)
        for block in self.blocks:
            used[block.nodes] = True
        return used

    @property
    def points(self) -> Floats:
        """Where the nodes are."""
        return self._mapped(self.nodes)

    def place(self, block: Block, parameters: Floats) -> Floats:
        """The points (m, p, d) of elements, at parameters (m, p, k) or (p, k)."""
        nodal = self.nodes[block.nodes]
        if self.on_sphere and nodal.shape[-1] == 2:  # the short way across the date line
            east = nodal[..., 0] - nodal[:, :1, 0]
            nodal[..., 0] -= np.where((np.abs(east) > 180) & (np.abs(east) < 360), 360 * np.sign(east), 0)
        return self._mapped(block.blend(nodal, parameters))

    def density(self, block: Block, parameters: Floats) -> Floats:
        """Length, area or volume (m, p) for each unit of it among the parameters, which are interior."""

        def embedded(moved: Floats) -> Floats:
            points = self.place(block, moved)
            if not self.on_sphere:
                return points
            return Sphere().embed(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], 3)

        if not block.element.dimension:
            return np.ones((len(block), parameters.shape[-2]))
        steps = _STEP * np.eye(block.element.dimension)
        tangents = np.stack([embedded(parameters + step) - embedded(parameters - step) for step in steps], -2)
        metric = np.nan_to_num(tangents @ tangents.swapaxes(-1, -2)) / (2 * _STEP) ** 2
        return np.sqrt(np.abs(np.linalg.det(metric)))

    def _mapped(self, nodes: Floats) -> Floats:
        if self.curve is None:
            return nodes
        points = as_points(self.curve(np.clip(nodes.ravel(), 0, 1)), "a curve's points")
        if len(points) != nodes.size:
            raise ValueError(
                f"a curve must map {nodes.size} parameters in [0, 1] to points of shape ({nodes.size}, d), "
                f"not {points.shape}."
            )
        return points.reshape(*nodes.shape[:-1], points.shape[1])


def _mesh_blocks(grid: Any) -> Iterator[Block]:
    if not grid.n_cells:
        return
    types = np.array(grid.celltypes)
    if "vtkGhostType" in grid.cell_data:
        types[np.asarray(grid.cell_data["vtkGhostType"]) & _HIDDEN > 0] = _EMPTY
    yield from _polynomial_blocks(grid, types, np.arange(grid.n_cells))
    if (composite := ~np.isin(types, [_EMPTY, _VERTEX, *_POLYNOMIAL_CELLS])).any():
        bare = type(grid)()
        bare.CopyStructure(grid)
        bare.cell_data["cell"] = np.arange(grid.n_cells)
        cut = bare.triangulate()
        owners = np.asarray(cut.cell_data["cell"])
        yield from _polynomial_blocks(cut, np.where(composite[owners], cut.celltypes, _EMPTY), owners)


def _polynomial_blocks(grid: Any, types: Ints, owners: Ints) -> Iterator[Block]:
    connectivity, offsets = np.asarray(grid.cell_connectivity), np.asarray(grid.GetCells().GetOffsetsArray())
    for cell_type in np.intersect1d(types, [_VERTEX, *_POLYNOMIAL_CELLS]):
        rows = np.flatnonzero(types == cell_type)
        if cell_type == _VERTEX:
            element = Element.simplex(0)
        else:
            element = Element.sampled(*_POLYNOMIAL_CELLS[cell_type], partial(_shapes, grid.GetCell(rows[0])))
        nodes = connectivity[offsets[rows, None] + np.arange(element.coefficients.shape[1])]
        yield Block(element, nodes, owners[rows])


def _shapes(cell: Any, parameters: Floats) -> Floats:
    weights = [0.0] * cell.GetNumberOfPoints()
    cell.InterpolateFunctions([*parameters, 0.0, 0.0][:3], weights)
    return np.array(weights)
