import numpy as np
import pandas as pd
import pytest

import pvrbf
from tests.surface.shapes import border_edges, radii, topology

CUBE = (-1, 1, -1, 1, -1, 1)


@pytest.fixture(scope="module")
def bowl():
    """The squared distance from the origin, which the drift reproduces exactly."""
    points = np.random.default_rng(0).uniform(-1, 1, (60, 3))
    return pvrbf.fit(points, (points**2).sum(axis=1), kernel="cubic", degree=2)


def test_each_level_is_a_closed_surface_that_knows_its_value(bowl):
    mesh = pvrbf.level_set(bowl, [0.25, 0.64], spacing=0.08)
    assert topology(mesh) == (2, 0)
    np.testing.assert_allclose(radii(mesh) ** 2, mesh["level"], atol=2e-4)
    assert (mesh.point_data.active_normals * mesh.points).sum(axis=1).min() > 0.49


@pytest.mark.parametrize("inside", ["below", "above"])
def test_closed_caps_the_solid_at_the_region(bowl, inside):
    arguments = {"region": CUBE, "spacing": 0.04, "inside": inside}
    assert border_edges(pvrbf.level_set(bowl, 1.44, **arguments).regular_faces) > 0
    mesh = pvrbf.level_set(bowl, 1.44, closed=True, **arguments)
    ball = 4 / 3 * np.pi * 1.2**3 - 6 * np.pi * 0.2**2 * (1.2 - 0.2 / 3)
    assert border_edges(mesh.regular_faces) == 0
    assert mesh.volume == pytest.approx(ball if inside == "below" else 8 - ball, rel=0.02)


@pytest.mark.parametrize(
    ("depth", "spacing"), [(2e-3, None), (20, None), (2000, None), (20, (100, 200, 0.5))]
)
def test_cells_follow_the_shape_of_the_region(depth, spacing):
    points = np.random.default_rng(0).uniform([0, 0, -depth], [5000, 5000, 0], (100, 3))
    model = pvrbf.fit(points, (20 * points[:, 2] / depth + 10) ** 2, degree=2)
    mesh = pvrbf.level_set(model, 9, region=(0, 5000, 0, 5000, -depth, 0), closed=True, spacing=spacing)
    assert topology(mesh) == (1, 0)
    assert mesh.volume == pytest.approx(5000**2 * 0.3 * depth, rel=0.01)


def test_contour_lines_take_a_step_for_each_axis(rng):
    points = rng.uniform(-1, 1, (40, 2)) * [1000, 1]
    model = pvrbf.fit(points, ((points / [1000, 1]) ** 2).sum(axis=1), degree=2)
    ring = pvrbf.level_set(model, 0.49, spacing=[20, 0.02]).points / [1000, 1, 1]
    np.testing.assert_allclose(np.linalg.norm(ring, axis=1), 0.7, atol=2e-4)
    assert 250 < len(ring) < 310


def test_a_body_smaller_than_the_first_search_is_found_from_its_data():
    points = np.vstack([np.random.default_rng(0).uniform(-1, 1, (60, 3)), [[0.1, 0.2, 0.3]]])
    model = pvrbf.fit(points, np.r_[np.zeros(60), 1], kernel="linear")
    mesh = pvrbf.level_set(model, 0.97, spacing=0.002, inside="above")
    assert topology(mesh) == (1, 0)
    assert mesh.length < 0.06


@pytest.mark.parametrize("closed", [False, True])
def test_max_distance_keeps_what_is_near_the_data(closed):
    points = np.array([[0, 0, -0.1], [0, 0, 0.1], [0, 3, -0.1], [3, 0, -0.1]])
    model = pvrbf.fit(points, points[:, 2], degree=1)
    mesh = pvrbf.level_set(model, -0.1, region=CUBE, spacing=0.04, max_distance=0.5, closed=closed)
    assert mesh.area == pytest.approx(np.pi * 0.25 * (3 if closed else 1), rel=0.04)


def test_the_position_error_is_in_lengths_whatever_the_unit_of_the_values(rng):
    points = rng.uniform(-1, 1, (80, 3))
    values = np.linalg.norm(points, axis=1)
    first, second = (
        pvrbf.level_set(pvrbf.fit(points, unit * values), unit * 0.7, spacing=0.15, error=True)
        for unit in (1, 1e4)
    )
    np.testing.assert_allclose(first["position_std"], second["position_std"], rtol=1e-4)
    assert np.mean(abs(radii(first) - 0.7) < 2 * first["position_std"]) > 0.95
    assert first["position_std"].mean() < 0.3


def test_a_model_on_a_plane_gives_contour_lines(rng):
    points = rng.uniform(-1, 1, (40, 2))
    model = pvrbf.fit(points, (points**2).sum(axis=1), degree=2)
    mesh = pvrbf.level_set(model, [0.1, 0.49], spacing=0.02, error=True)
    assert mesh.n_lines == mesh.n_cells == mesh.n_points
    np.testing.assert_allclose(radii(mesh) ** 2, mesh["level"], atol=2e-4)
    near = pvrbf.level_set(model, 0.49, spacing=0.02, max_distance=0.1)
    assert np.linalg.norm(near.points[:, None, :2] - points, axis=2).min(axis=1).max() < 0.101


def test_a_level_that_is_never_reached_gives_an_empty_mesh_and_a_warning(bowl):
    with pytest.warns(pvrbf.DataWarning, match="does not cross -1"):
        assert pvrbf.level_set(bowl, -1, spacing=0.2, error=True).n_points == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": np.nan}, "finite"),
        ({"region": (0, 1, 0, 1)}, "zmin, zmax"),
        ({"region": (1, 0, 0, 1, 0, 1)}, "minimum below"),
        ({"inside": "abov"}, "Did you mean 'above'"),
        ({"levels": 0.5, "spacing": 1e-8}, "GB of memory"),
        ({"spacing": (0.1, 0.1)}, "one length, or 3"),
        ({"spacing": (0.1, 0.1, -1)}, "positive length"),
        ({"spacing": "fine"}, "positive length"),
        ({"max_distance": 0}, "positive length"),
    ],
)
def test_bad_options_are_refused(bowl, options, message):
    with pytest.raises(ValueError, match=message):
        pvrbf.level_set(bowl, **options)


def test_models_without_level_sets_are_refused(rng):
    points = rng.uniform(size=(10, 3))
    with pytest.raises(ValueError, match="one real field"):
        pvrbf.level_set(pvrbf.fit(points, points))
    with pytest.raises(ValueError, match="two or three dimensions"):
        pvrbf.level_set(pvrbf.fit([0, 1], [0, 1]))
    with pytest.raises(TypeError, match="takes a model"):
        pvrbf.level_set(points)


def test_seismic_horizons_pass_through_picks_that_the_model_never_saw(data):
    picks = pd.read_csv(data("volume/claudius.csv")).dropna(subset="val").sample(1500, random_state=0)
    points, values = picks[["X", "Y", "Z"]].to_numpy(), picks["val"].to_numpy()
    mesh = pvrbf.level_set(pvrbf.fit(points[:1200], values[:1200]), 60, spacing=100)
    unseen = points[1200:][values[1200:] == 60]
    nearest = mesh.find_closest_cell(unseen, return_closest_point=True)[1]
    assert np.median(np.linalg.norm(nearest - unseen, axis=1)) < 15
