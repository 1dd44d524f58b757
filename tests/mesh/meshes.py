"""Small meshes and known fields."""

import numpy as np
import pyvista as pv

import pvrbf

SLOPES = np.array([1.0, -2.0, 3.0])


def linear(points):
    return 5 + np.asarray(points, float) @ SLOPES


def smooth(points):
    x, y, z = np.asarray(points, float).T
    return np.sin(2 * x + z) * np.cos(2 * y)


def centres(mesh):
    return np.asarray(mesh.cell_centers().points)


def cloud(points, **arrays):
    mesh = pv.PolyData(np.array(points))
    mesh.point_data.update(arrays)
    return mesh


def box(n, low=0.0, high=1.0):
    """n³ points, with hexahedra between them."""
    return pv.StructuredGrid(*np.meshgrid(*[np.linspace(low, high, n)] * 3, indexing="ij"))


def square(n):
    return pv.ImageData(dimensions=(n, n, 1), spacing=(1 / (n - 1),) * 3)


def sphere(nsub, radius=1.0):
    mesh = pv.Icosphere(nsub=nsub)
    points = np.asarray(mesh.points, float)
    mesh.points = radius * points / np.linalg.norm(points, axis=1, keepdims=True)
    return mesh


def boundary_layer(columns, rows, curvature=0.0):
    """A wall of length 1 whose first cells are 1/40,000 high; "u" rises from it within 0.002."""
    heights = np.r_[0, np.geomspace(2.5e-5, 0.3, rows)]
    along, up, z = np.meshgrid(np.linspace(0, 1, columns), heights, [0.0], indexing="ij")
    radius = 1 + curvature * up
    x, y = (radius * np.cos(along), radius * np.sin(along)) if curvature else (along, up)
    mesh, along, up = pv.StructuredGrid(x, y, z), along.ravel("F"), up.ravel("F")
    mesh["u"] = np.tanh(up / 2e-3) * (1 + 0.3 * np.sin(4 * along))
    mesh["p"], mesh["linear"] = np.sin(4 * along) * np.cos(5 * up), linear(mesh.points)
    return mesh


def by_filter(target, source, scalars=None, **options):
    return target.rbf_interpolate(source, scalars, **options)


def by_matrix(target, source, scalars=None, **options):
    return pvrbf.Transfer(source, target, **options)(source, scalars)


def by_solver(target, source, scalars=None, **options):
    return pvrbf.Transfer(source, target, matrix=False, **options)(source, scalars)


def by_stencils(target, source, scalars=None, **options):
    return target.rbf_interpolate(source, scalars, local=True, **options)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def slab(x, y, z=(0.0,)):
    return pv.StructuredGrid(
        *np.meshgrid(x, y, np.array(z, float), indexing="ij")
    ).cast_to_unstructured_grid()


def halves(n, m, depth=(0.0,), bend=0.0):
    """Two blocks that meet at x = ½ + bend sin πy. "u" is linear on each; its jump passes through 0."""
    parts = []
    for side in (0, 1):
        part = slab(np.linspace(side / 2, (side + 1) / 2, n), np.linspace(0, 1, m), depth)
        part.points[:, 0] += bend * np.sin(np.pi * part.points[:, 1])
        x, y, z = part.points.T
        part["u"] = 3 * (x - 0.5) + 2 * y - z if side else x - 0.5 + z
        part["side"] = np.full(part.n_points, side)
        parts.append(part)
    return pv.MultiBlock(parts).combine()


def wing(around, along, thickness=0.01):
    """A closed, cambered lens with suction above and pressure below."""
    mesh = pv.Sphere(radius=1.0, direction=(0, 1, 0), theta_resolution=around, phi_resolution=along)
    x, y, z = np.asarray(mesh.points, float).T
    mesh.points = np.column_stack([x, y, thickness * z + 0.15 * x**2])
    mesh.clear_data()
    mesh["p"] = np.where(z > 0, -2.0, 0.5) * z**2 * (1 - 0.5 * x)
    return mesh
