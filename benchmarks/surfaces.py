"""Surfaces from points sampled on known meshes, beside MeshLab's screened Poisson at depth 8.

The error is the mean two-way distance to the true surface, whose bounding box has a unit diagonal. The
arguments "accuracy", "speed" and "million" choose among the rows.
"""

import sys
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pyvista as pv

import pvrbf
from benchmarks.harness import DATA, header, measure, row, timed
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import usable_cores

BUNNY = DATA / "scans" / "bunny.ply"
FANDISK = DATA / "scans" / "fandisk.off"
PARTS = ("accuracy", "speed", "million")


def bunny() -> pv.PolyData:
    """The Stanford bunny, with the holes in its base closed."""
    mesh = pv.read(BUNNY).clean()
    points, faces = np.asarray(mesh.points), mesh.regular_faces.tolist()
    edges = {(face[corner - 1], face[corner]) for face in faces for corner in range(3)}
    rims = {b: a for a, b in edges if (b, a) not in edges}
    while rims:
        rim = [min(rims)]
        while (following := rims.pop(rim[-1])) != rim[0]:
            rim.append(following)
        while len(rim) > 2:  # cutting the shortest diagonal first keeps narrow, curved holes from folding
            diagonals = zip(np.roll(rim, 1), np.roll(rim, -1), strict=True)
            tip = int(
                np.argmin([np.linalg.norm(points[a] - points[b]) + ((a, b) in edges) for a, b in diagonals])
            )
            faces.append([rim[tip - 1], rim[tip], rim[(tip + 1) % len(rim)]])
            del rim[tip]
    return pv.PolyData.from_regular_faces(points, faces)


def torus() -> pv.PolyData:
    around, across = np.meshgrid(np.linspace(0, 2 * np.pi, 401), np.linspace(0, 2 * np.pi, 161))
    radius = 1 + 0.3 * np.cos(across)
    sheet = pv.StructuredGrid(radius * np.cos(around), radius * np.sin(around), 0.3 * np.sin(across))
    return sheet.extract_surface(algorithm=None).clean(tolerance=1e-9).triangulate()


def limbs() -> pv.PolyData:
    """A ball with six thin legs and a thin fin."""
    grid = pv.ImageData(dimensions=(161,) * 3, spacing=(0.0125,) * 3, origin=(-1.003,) * 3)
    points = np.asarray(grid.points)
    parts = [np.linalg.norm(points, axis=1) - 0.3]
    for angle in np.arange(6) * np.pi / 3:
        leg = np.array([0.8 * np.cos(angle), 0.8 * np.sin(angle), -0.4])
        along = np.clip(points @ leg / (leg @ leg), 0, 1)
        parts.append(np.linalg.norm(points - along[:, None] * leg, axis=1) - 0.035)
    beyond_disc = np.maximum(np.hypot(points[:, 0], points[:, 2] - 0.45) - 0.3, 0)
    parts.append(np.hypot(beyond_disc, points[:, 1]) - 0.025)
    return grid.contour([0.0], -np.log(np.exp(-60 * np.array(parts)).sum(axis=0)) / 60)


def blade() -> pv.PolyData:
    """An ellipsoid 2 % as thick as it is long, twisted by a radian."""
    mesh = pv.Sphere(radius=1, direction=(1, 0, 0), theta_resolution=120, phi_resolution=120)
    x, y, z = (np.asarray(mesh.points, float) * [0.5, 0.15, 0.01]).T
    mesh.points = np.c_[x, y * np.cos(x) - z * np.sin(x), y * np.sin(x) + z * np.cos(x)]
    return mesh


SHAPES: dict[str, Callable[[], pv.PolyData]] = {
    "bunny": bunny,
    "torus": torus,
    "thin limbs": limbs,
    "blade": blade,
    "fandisk": lambda: pv.PolyData(pvrbf.read(FANDISK)),
}


@cache
def truth(shape: str) -> pv.PolyData:
    mesh = SHAPES[shape]()
    mesh.points = (np.asarray(mesh.points, float) - mesh.center) / mesh.length
    return mesh.compute_normals(auto_orient_normals=True)


def sample(mesh: pv.PolyData, count: int, noise: float = 0.0, seed: int = 0) -> tuple[Floats, Floats]:
    """Points at random on the faces, moved by Gaussian noise on each axis, and their faces' normals."""
    rng = np.random.default_rng(seed)
    corners = np.asarray(mesh.points, float)[mesh.regular_faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    face = rng.choice(len(areas), count, p=areas / areas.sum())
    points = np.einsum("nc,ncd->nd", rng.dirichlet([1, 1, 1], count), corners[face])
    return points + rng.normal(0, noise, points.shape), normals[face] / areas[face, None]


def distance(first: pv.PolyData, second: pv.PolyData, count: int = 10_000) -> float:
    """The mean distance from points on each surface to the faces of the other."""
    means = []
    for source, target in (first, second), (second, first):
        probes = sample(source, count, seed=1)[0]
        closest = target.find_closest_cell(probes, return_closest_point=True)[1]
        means.append(np.linalg.norm(closest - probes, axis=1).mean())
    return float(np.mean(means))


def topology(mesh: pv.PolyData) -> str:
    """The number of parts and the total genus of a closed mesh."""
    if mesh.n_open_edges:
        return "open"
    parts = int(mesh.connectivity()["RegionId"].max()) + 1
    return f"{parts}, {parts - (mesh.n_points - mesh.n_cells // 2) // 2}"


def ours(points: Floats, normals: Floats | None) -> pv.PolyData:
    pvrbf.reconstruct_surface(points[:9000], spacing=0.03)  # loads the compiled loops
    with timed():
        return pvrbf.reconstruct_surface(points, normals=normals)


def poisson(points: Floats, normals: Floats | None) -> pv.PolyData:
    import pymeshlab

    meshes = pymeshlab.MeshSet()
    with timed():
        if normals is None:
            meshes.add_mesh(pymeshlab.Mesh(vertex_matrix=points))
            meshes.compute_normal_for_point_clouds()
        else:
            meshes.add_mesh(pymeshlab.Mesh(vertex_matrix=points, v_normals_matrix=normals))
        meshes.generate_surface_reconstruction_screened_poisson(depth=8, threads=usable_cores())
    mesh = meshes.current_mesh()
    return pv.PolyData.from_regular_faces(mesh.vertex_matrix(), mesh.face_matrix(), deep=True)


def compare(shape: str, count: int, noise: float, with_normals: bool) -> None:
    points, normals = sample(truth(shape), count, noise)
    runs = [measure(method, points, normals if with_normals else None) for method in (ours, poisson)]
    errors = [distance(run.result, truth(shape)) for run in runs]
    row(
        *(shape, f"{count:,}", noise, "given" if with_normals else "none"),
        *(f"{error:.2e}" for error in errors),
        errors[0] / errors[1],
        *(topology(run.result) for run in runs),
        *(run.seconds for run in runs),
        runs[0].gigabytes,
    )


def main(parts: Sequence[str] = PARTS) -> None:
    header(
        "Surfaces from scans",
        [
            *("shape", "points", "noise", "normals", "error", "Poisson's", "ratio"),
            *("parts, genus", "Poisson's", "seconds", "Poisson's", "GB"),
        ],
    )
    shapes = ["bunny"] * BUNNY.exists() + ["torus", "thin limbs"]
    if "accuracy" in parts:
        compare(shapes[0], 2_000, 0.0, True)
        for shape in shapes:
            for noise in 0.0, 0.002:
                for with_normals in True, False:
                    compare(shape, 10_000, noise, with_normals)
    if "speed" in parts:
        compare("blade", 5_000, 0.0, False)
        compare("fandisk" if FANDISK.exists() else "thin limbs", 20_000, 0.0, False)
        compare(shapes[0], 100_000, 0.0, True)
    if "million" in parts:
        compare(shapes[0], 1_000_000, 0.0, True)


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
