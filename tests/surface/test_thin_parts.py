import numpy as np
import pytest

import pvrbf
from pvrbf.runtime.threads import running
from pvrbf.surface.clouds import clean
from pvrbf.surface.contour import zero_set
from pvrbf.surface.handles import without_false_handles
from pvrbf.surface.triangles import as_polydata
from tests.surface.shapes import lozenge, terrain, topology, torus

BOX = np.array([[-1.5, -1.5, -0.5], [1.5, 1.5, 0.5]])


def blade(count, thickness):
    """An ellipsoid of half-axes 1, 0.4 and `thickness`, twisted about its length, which keeps its volume."""
    x, y, z = (lozenge(count, thickness)[0] * [1, 0.4, 1]).T
    return np.c_[x, y * np.cos(0.6 * x) - z * np.sin(0.6 * x), y * np.sin(0.6 * x) + z * np.cos(0.6 * x)]


@pytest.mark.parametrize("thickness", [0.02, 0.04])
def test_a_twisted_blade_is_one_solid_without_handles(thickness):
    mesh = pvrbf.reconstruct_surface(blade(1500, thickness))
    assert topology(mesh) == (1, 0)
    assert mesh.area == pytest.approx(2 * np.pi * 0.4, rel=0.06)
    assert mesh.volume == pytest.approx(4 / 3 * np.pi * 0.4 * thickness, rel=0.15)


@pytest.mark.parametrize("thickness", [0.012, 0.025, 0.05, 0.1, 0.2])
def test_the_faces_of_a_plate_point_apart_at_any_thickness(thickness):
    points, normals = lozenge(1200, thickness)
    with running():
        cloud = clean(points, np.zeros_like(points), None)
    off_the_rim = np.linalg.norm(points[cloud.inliers], axis=1) < 0.8
    assert np.mean((cloud.normals * normals[cloud.inliers]).sum(axis=1)[off_the_rim] > 0.9) > 0.97


@pytest.mark.parametrize("noise", [0.002, 0.01, 0.025])
def test_a_noisy_sheet_is_not_split_in_two(rng, noise):
    points = terrain(1000) + rng.normal(0, noise, (1000, 3))
    with running():
        assert clean(points, np.zeros_like(points), None).normals[:, 2].min() >= 0


@pytest.mark.parametrize(("shown", "genus"), [(1, 3), (0.65, 3), (0.45, 0), (0, 0)])
def test_holes_in_a_plate_stay_only_if_the_scan_shows_their_walls(shown, genus):
    def plate(points):
        bores = np.linalg.norm(points[:, None, :2] - [[-0.6, 0], [0, 0.3], [0.6, 0]], axis=2).min(axis=1)
        return np.max([np.linalg.norm(points, axis=1) - 1.2, abs(points[:, 2]) - 0.07, 0.09 - bores], axis=0)

    def witness(points, normals):
        return np.maximum(abs(normals[:, 2]), shown), np.full(len(points), 0.08)

    vertices, faces = zero_set(plate, BOX, 0.047, np.empty((0, 3)), search=True)
    before, mesh = as_polydata(vertices, faces), as_polydata(*without_false_handles(vertices, faces, witness))
    assert topology(before) == (1, 3)
    assert topology(mesh) == (1, genus)
    assert mesh.volume == pytest.approx(before.volume, rel=0.02)
    assert mesh.clean().n_points == mesh.n_points


def test_a_ring_of_wire_keeps_its_handle():
    assert topology(pvrbf.reconstruct_surface(torus(600, tube=0.05)[0], spacing=0.03)) == (1, 1)
