import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from pvrbf import DataWarning
from pvrbf.runtime.threads import running
from pvrbf.surface.clouds import clean
from pvrbf.surface.constraints import constraints
from tests.surface.shapes import lozenge, sphere, terrain, torus, torus_distance


def bare(points):
    with running():
        return clean(points, np.zeros_like(points), None)


def cosines(cloud, normals):
    return (cloud.normals * normals[cloud.inliers]).sum(axis=1)


@settings(max_examples=5)
@given(st.integers(0, 10_000), st.floats(-6, 9))
def test_estimated_normals_point_out_in_any_pose_and_unit(seed, exponent):
    points, normals = torus(1200, seed=seed)
    turn = Rotation.random(random_state=seed).apply
    assert cosines(bare(turn(points + 50) * 10**exponent), turn(normals)).min() > 0.95


def test_the_faces_of_a_plate_thinner_than_a_neighbourhood_point_apart():
    points, normals = lozenge(1500, 0.05)
    off_the_rim = np.linalg.norm(points, axis=1) < 0.7
    assert np.mean(cosines(bare(points), normals)[off_the_rim] > 0.5) > 0.99


def test_the_inside_of_a_limb_of_few_points_around_is_found():
    points, normals = torus(800, tube=0.06)
    assert cosines(bare(points), normals).min() > 0


def test_separate_objects_point_out_and_a_cavity_points_in():
    outer, inner, other = sphere(1500), sphere(500, 0.5, seed=1), sphere(300, 0.4, (3, 0, 0), seed=2)
    cloud = bare(np.vstack([outer[0], inner[0], other[0]]))
    assert cosines(cloud, np.vstack([outer[1], -inner[1], other[1]])).min() > 0.99


def test_the_sparse_side_of_a_scan_is_oriented_and_is_no_outlier():
    points, normals = sphere(12_000)
    kept = (points[:, 0] > 0) | (np.arange(len(points)) % 30 == 0)
    assert cosines(bare(points[kept]), normals[kept]).min() > 0.95


@pytest.mark.parametrize("sign", [1, -1])
def test_terrain_faces_up_and_a_bowl_faces_away_from_its_centre(sign):
    assert bare(terrain(800) * [1, 1, sign]).normals[:, 2].min() > 0.9
    points, normals = sphere(1500)
    half = sign * points[:, 2] > 0
    assert cosines(bare(points[half]), normals[half]).min() > 0.99


def test_scan_lines_are_thinned_until_neighbours_span_the_surface():
    latitude, longitude = np.meshgrid(
        np.linspace(-1.5, 1.5, 16), np.linspace(0, 2 * np.pi, 400, endpoint=False)
    )
    points = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )
    cloud = bare(points.reshape(-1, 3))
    assert np.mean((cloud.normals * cloud.points).sum(axis=1) > 0.95) > 0.9


@pytest.mark.parametrize(
    ("flipped", "unused", "message"), [(30, 30, "30 .* against their neighbours"), (750, 0, "at random")]
)
def test_flipped_normals_are_dropped_or_turned(flipped, unused, message):
    points, normals = torus(1500)
    with pytest.warns(DataWarning, match=message):
        cloud = clean(points, np.vstack([-normals[:flipped], normals[flipped:]]), None)
    np.testing.assert_allclose(cosines(cloud, normals), np.arange(1500) >= unused, atol=1e-12)


def test_given_normals_lead_the_missing_ones_even_downward():
    points = terrain(800)
    assert clean(points, (points[:, :1] > 0.8) * [0.0, 0.0, -1.0], None).normals[:, 2].max() < -0.9


def test_inward_normals_of_a_closed_scan_are_turned():
    points, normals = torus(800)
    assert cosines(clean(points, -normals, None), normals).min() > 0.999


@pytest.mark.parametrize(("count", "noise"), [(3000, 0.002), (3000, 0.015), (8000, 0.03)])
def test_the_noise_is_measured_even_where_neighbours_drown_in_it(rng, count, noise):
    points = torus(count)[0] + rng.normal(0, noise, (count, 3))
    assert bare(points).scan_noise == pytest.approx(noise, rel=0.2)


def test_shape_is_not_taken_for_noise():
    cloud = bare(lozenge(1500, 0.3)[0])
    assert cloud.scan_noise < 0.005 * np.median(cloud.spacing)


@pytest.mark.parametrize("tube", [0.08, 0.12, 0.2])
def test_limbs_that_a_patch_reaches_around_are_not_taken_for_noise(tube):
    cloud = bare(torus(400, tube)[0])
    assert cloud.scan_noise < 0.05 * np.median(cloud.spacing)


def test_measured_normals_take_most_of_the_noise_out(rng):
    points, normals = torus(3000)
    cloud = clean(points + rng.normal(0, 0.01, points.shape), normals, None)
    assert torus_distance(cloud.points).std() < 0.003


def test_outliers_are_set_aside_and_nothing_else_is(rng):
    points, strays = torus(3000)[0], rng.uniform(-2, 2, (300, 3))
    strays = strays[abs(torus_distance(strays)) > 0.1]
    with pytest.warns(DataWarning, match=f"{len(strays)} of .* outliers"):
        cloud = bare(np.vstack([points, strays]))
    np.testing.assert_array_equal(cloud.inliers, np.arange(3000))


@pytest.mark.filterwarnings("ignore:. of the scan's normals point against")
def test_constraints_never_cross_the_other_face_of_a_thin_plate(monkeypatch):
    monkeypatch.setattr("pvrbf.surface.clouds._THINNEST", 0)
    points, normals = lozenge(1000, 0.015)
    cloud = clean(points, normals, None)
    wanted = constraints(cloud, np.arange(len(cloud.points)), enclosed=False)
    inner = wanted.points[wanted.values < 0]
    assert len(inner) > 100
    assert np.linalg.norm(inner / [1, 1, 0.015], axis=1).max() < 1


@pytest.mark.filterwarnings("ignore:.*outliers")
def test_points_that_fill_a_volume_are_pointed_out(rng):
    with pytest.warns(DataWarning, match="may fill a volume"):
        bare(rng.uniform(size=(700, 3)))
