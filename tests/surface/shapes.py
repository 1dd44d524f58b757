"""Points on surfaces that are known in closed form, and checks of the meshes made from them."""

from collections import Counter

import numpy as np


def sphere(count, radius=1.0, centre=(0, 0, 0), seed=0):
    normals = np.random.default_rng(seed).normal(size=(count, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return radius * normals + centre, normals


def torus(count, tube=0.35, seed=0):
    around, across = np.random.default_rng(seed).uniform(0, 2 * np.pi, (2, count))
    ring = np.column_stack([np.cos(around), np.sin(around), np.zeros(count)])
    normals = np.cos(across)[:, None] * ring + np.sin(across)[:, None] * [0, 0, 1]
    return ring + tube * normals, normals


def torus_distance(points, tube=0.35):
    return np.hypot(np.hypot(points[:, 0], points[:, 1]) - 1, points[:, 2]) - tube


def lozenge(count, thickness, seed=0):
    """An ellipsoid with half-axes 1, 1 and `thickness`."""
    directions, _ = sphere(40 * count, seed=seed)
    normals = directions / [1, 1, thickness]
    stretch = np.linalg.norm(normals, axis=1)
    even = np.random.default_rng(seed).choice(len(stretch), count, replace=False, p=stretch / stretch.sum())
    return (directions * [1, 1, thickness])[even], (normals / stretch[:, None])[even]


def hills(xy):
    return 0.1 * np.sin(3 * xy[:, 0]) * np.cos(2 * xy[:, 1])


def terrain(count, seed=0):
    xy = np.random.default_rng(seed).uniform(-1, 1, (count, 2))
    return np.column_stack([xy, hills(xy)])


def floor(count, seed=1):
    xy = np.random.default_rng(seed).uniform(-3, 3, (count, 2))
    return np.c_[xy, np.zeros(count)], np.tile([0.0, 0.0, 1.0], (count, 1))


def pipe(count, radius=0.4, seed=0):
    along, around = np.random.default_rng(seed).uniform([-2, 0], [2, 2 * np.pi], (count, 2)).T
    normals = np.c_[np.zeros(count), np.cos(around), np.sin(around)]
    return radius * normals + np.outer(along, [1, 0, 0]), normals


def joined(*scans):
    return tuple(np.vstack(arrays) for arrays in zip(*scans, strict=True))


def radii(mesh):
    return np.linalg.norm(mesh.points, axis=1)


def border_edges(faces):
    """The number of edges with one face, having checked that the mesh is an oriented manifold."""
    edges = Counter((a, b) for face in faces.tolist() for a, b in zip(face, face[1:] + face[:1], strict=True))
    assert set(edges.values()) == {1}
    border = [edge for edge in edges if edge[::-1] not in edges]
    assert len({start for start, _ in border}) == len(border)
    return len(border)


def topology(mesh):
    """The number of parts and the total genus, having checked that the mesh is watertight."""
    assert border_edges(mesh.regular_faces) == 0
    parts = int(mesh.connectivity()["RegionId"].max()) + 1
    return parts, parts - (mesh.n_points - mesh.n_cells // 2) // 2
