"""Scenes without normals: several surfaces, uneven sampling, and any pose."""

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import pvrbf
from pvrbf.runtime.threads import running
from pvrbf.surface.clouds import clean
from tests.surface.shapes import floor, joined, pipe, sphere, terrain, topology, torus


def cosines(points, normals):
    """Between the estimated normals and the true ones; 0 where there is no estimate."""
    with running():
        cloud = clean(points, np.zeros_like(points), None)
    return (cloud.normals * normals[cloud.inliers]).sum(axis=1)


def ball_on_floor(gap):
    points, normals = joined(sphere(900, centre=(0, 0, 1 + gap)), floor(1800))
    seen = (points[:, 2] >= 0) & (np.linalg.norm(points - [0, 0, 1 + gap], axis=1) > 0.999)
    return points[seen], normals[seen]


def sheets(gap, count=1200):
    points = terrain(count)
    points[count // 2 :, 2] += gap
    return points


@pytest.mark.filterwarnings("ignore:1 of the scan's .* outliers")  # deep in the crevice
@pytest.mark.parametrize(("gap", "tilt"), [(-0.3, 0), (-0.1, 180), (0, 0), (0, 90), (0.1, 45), (0.5, 180)])
def test_a_ball_and_its_floor_face_out_at_any_gap_and_tilt(gap, tilt):
    found = cosines(*map(Rotation.from_euler("x", tilt, degrees=True).apply, ball_on_floor(gap)))
    assert np.mean(found < 0) < 0.02
    assert np.mean(found > 0.9) > 0.85


def test_a_pipe_above_the_ground_faces_out():
    points, normals = pipe(1200)
    assert cosines(*joined((points + np.array([0, 0, 0.9]), normals), floor(2000))).min() > 0.95


def test_a_thin_ring_keeps_its_normals_beside_a_floor():
    points, normals = torus(800, tube=0.06)
    assert cosines(*joined((points + np.array([0, 0, 0.8]), normals), floor(1500))).min() > 0


@pytest.mark.parametrize("sparse", [60, 150, 600])
def test_a_ball_with_a_sparse_lower_half_faces_out(sparse):
    points = sphere(4000)[0]
    points = np.vstack([points[points[:, 2] > 0][:1500], points[points[:, 2] < 0][:sparse]])
    assert cosines(points, points).min() > 0.9


def test_a_roof_without_walls_faces_up_like_the_ground():
    points, normals = floor(2000)
    points[abs(points).max(axis=1) < 1, 2] = 1.2
    assert cosines(points, normals).min() > 0.99


def test_the_walls_of_a_channel_do_not_face_one_way():
    along, around = np.random.default_rng(0).uniform([-2, -1.5], [2, 1.5], (2500, 2)).T
    wall = abs(around) > 0.5
    points = np.c_[along, around.clip(-0.5, 0.5), (abs(around) - 0.5) * wall]
    assert np.mean(cosines(points, np.c_[0 * along, np.sign(around) * wall, wall - 1.0]) > 0) > 0.99


@pytest.mark.parametrize(("gap", "normals"), [(0.4, None), (1.5, None), (0.3, [0, 0, 1])])
def test_two_stacked_sheets_get_no_third_between_them(gap, normals):
    points = sheets(gap)
    mesh = pvrbf.reconstruct_surface(points, normals=normals and np.tile(normals, (1200, 1)), spacing=0.06)
    assert mesh.connectivity()["RegionId"].max() == 1
    assert mesh.area == pytest.approx(2 * 4.07, rel=0.06)


def test_two_halves_with_a_narrow_gap_between_them_are_joined():
    points = sphere(2500)[0]
    assert topology(pvrbf.reconstruct_surface(points[abs(points[:, 2]) > 0.13], spacing=0.1)) == (1, 0)


@settings(max_examples=4)
@given(st.integers(0, 10_000), st.sampled_from(["torus", "terrain", "sheets", "ball"]))
def test_turning_shifting_and_shuffling_a_scan_moves_its_surface_with_it(seed, shape):
    points = {
        "torus": torus(400)[0],
        "terrain": terrain(300),
        "sheets": sheets(0.5, 600),
        "ball": ball_on_floor(0)[0][::3],
    }[shape]
    turn, rng = Rotation.random(random_state=seed), np.random.default_rng(seed)
    shift = rng.normal(0, 100, 3)
    still, moved = (
        pvrbf.reconstruct_surface(scan, spacing=0.15)
        for scan in (points, rng.permutation(turn.apply(points) + shift))
    )
    moved.points = turn.inv().apply(moved.points - shift)
    nearest = still.find_closest_cell(moved.points, return_closest_point=True)[1]
    assert moved.area == pytest.approx(still.area, rel=1e-3)
    # Rounding may still choose between equally good triangles.
    assert np.linalg.norm(nearest - moved.points, axis=1).max() < 2e-3


def test_the_kitten_stands_on_its_floor(data):
    table = np.loadtxt(data("scans/kitten.xyz"))[::2, [2, 0, 1, 5, 3, 4]]
    ground, up = floor(2500)
    found = cosines(*joined(np.hsplit(table, 2), (ground / 3 + [0, 0, table[:, 2].min()], up)))
    assert np.mean(found < 0) < 0.03


def test_the_bones_of_a_foot_are_not_taken_for_noise(data):
    bones = pv.read(data("files/footbones.ply"))
    mesh = pvrbf.reconstruct_surface(bones.points)
    assert mesh.field_data["rbf_noise"] < 0.01
    assert mesh.area == pytest.approx(bones.area, rel=0.06)
