import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

import pvrbf
from pvrbf import kernels as k
from tests.textbook import Saddle, matern32, smooth, thin_plate, unit_vectors, wendland


def globe(rng, count):
    return np.column_stack([rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))])


def field(lonlat):
    return smooth(unit_vectors(lonlat))


@pytest.mark.parametrize(
    ("options", "profile", "degree"),
    [
        ({}, lambda r: thin_plate(r / (2 * np.sin(np.radians(0.5)))), 1),
        ({"kernel": "matern32", "scale": 40}, lambda r: matern32(r / (2 * np.sin(np.radians(20)))), 0),
        (
            {"kernel": "matern32", "scale": 40, "solver": "iterative"},
            lambda r: matern32(r / 0.68404028665),
            0,
        ),
        ({"kernel": "wendland", "scale": 60, "solver": "sparse", "error_form": "exact"}, wendland, 0),
        ({"kernel": k.AbelPoisson(0.85)}, lambda r: (1 + 0.85 * (r / 0.15) ** 2) ** -1.5, 0),
    ],
)
def test_the_sphere_takes_chords(options, profile, degree, rng):
    points, targets = globe(rng, 600), globe(rng, 40)
    model = pvrbf.fit(points, field(points), domain="sphere", **options)
    truth = Saddle(profile, unit_vectors(points), field(points), degree)
    np.testing.assert_allclose(model(targets), truth(unit_vectors(targets)), atol=1e-5)
    np.testing.assert_allclose(model.power(targets), truth.power(unit_vectors(targets)), rtol=1e-5)


@pytest.mark.parametrize("degree", [1, 4, 14])
@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_harmonics_up_to_the_degree_are_exact(degree, solver, rng):
    def harmonic(lonlat):
        return sph_harm_y(degree, degree // 2, np.radians(90 - lonlat[:, 1]), np.radians(lonlat[:, 0])).real

    points, targets = globe(rng, 700), globe(rng, 100)
    model = pvrbf.fit(
        points, harmonic(points), domain="sphere", kernel="spherical_spline", degree=degree, solver=solver
    )
    assert model.report.drift_size == (degree + 1) ** 2
    np.testing.assert_allclose(model(targets), harmonic(targets), atol=1e-10)


@pytest.mark.parametrize(
    "kernel", [None, "spherical_spline", "wendland", k.Legendre(1 / np.arange(1.0, 40) ** 3)]
)
def test_a_rotation_of_the_data_rotates_the_result(kernel, rng):
    points, targets = globe(rng, 300), globe(rng, 50)
    turn = Rotation.random(random_state=1).apply
    plain = pvrbf.fit(points, field(points), domain="sphere", kernel=kernel)
    turned = pvrbf.fit(6371 * turn(unit_vectors(points)), field(points), domain="sphere", kernel=kernel)
    np.testing.assert_allclose(turned(turn(unit_vectors(targets))), plain(targets), atol=1e-8)
    np.testing.assert_allclose(turned.power(turn(unit_vectors(targets))), plain.power(targets), rtol=1e-6)


def test_no_seam_at_the_date_line_or_the_poles(rng):
    lon, lat = np.meshgrid(np.arange(0, 361, 20), np.arange(-90, 91, 15))
    points = np.column_stack([lon.ravel(), lat.ravel()])
    model = pvrbf.fit(points, field(points), domain="sphere")
    assert model.report.points == 18 * 11 + 2
    np.testing.assert_allclose(model([[-180, 7], [-10, 7], [33, 90]]), model([[180, 7], [350, 7], [-70, 90]]))
    np.testing.assert_allclose(model.gradient([[179.99999, 7]]), model.gradient([[-179.99999, 7]]), atol=1e-7)


def test_many_points_on_the_sphere_go_through_multipole_sums(rng):
    points, targets = globe(rng, 15_000), globe(rng, 200)
    model = pvrbf.fit(points, field(points), domain="sphere")
    assert model.report.solver == "iterative"
    np.testing.assert_allclose(model(targets), field(targets), atol=3e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"domain": "sphere"},
        {"domain": "sphere", "anisotropy": pvrbf.Anisotropy(azimuth=30, ratio=0.5)},
        {"domain": pvrbf.Periodic([360, None])},
        {"domain": pvrbf.Periodic([360, 200]), "kernel": k.Product([k.Matern(), k.Gaussian()])},
    ],
)
def test_gradients_are_per_unit_of_the_coordinates(options, rng):
    points, targets = globe(rng, 200), 0.9 * globe(rng, 20)
    model = pvrbf.fit(points, field(points), **options)
    differences = [(model(targets + step) - model(targets - step)) / 2e-3 for step in 1e-3 * np.eye(2)]
    np.testing.assert_allclose(model.gradient(targets), np.transpose(differences), atol=1e-7)


@pytest.mark.parametrize("kernel", [None, "wendland", k.Product([k.Matern(), k.Wendland()])])
@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_periodic_fits_wrap_and_hold_trigonometric_polynomials(kernel, solver, rng):
    def wave(x):
        return np.sin(2 * np.pi * x[:, 0] / 3) * np.cos(2 * np.pi * x[:, 1] / 5)

    points, targets = rng.random((450, 2)) * [3, 5], rng.random((30, 2)) * [3, 5]
    options = {"domain": pvrbf.Periodic([3, 5]), "kernel": kernel, "solver": solver}
    model = pvrbf.fit(points, np.column_stack([wave(points), np.exp(wave(points))]), degree=2, **options)
    np.testing.assert_allclose(model(targets)[:, 0], wave(targets), atol=1e-10)
    np.testing.assert_allclose(model(targets + np.array([-3, 10])), model(targets), atol=1e-10)


@pytest.mark.parametrize(
    ("angles", "major", "minor"),
    [
        ({"azimuth": 30}, [0.5, 0.75**0.5, 0], [0.75**0.5, -0.5, 0]),
        ({"azimuth": 90, "dip": 30}, [0.75**0.5, 0, -0.5], [0, 1, 0]),
        ({"roll": 30}, [0, 1, 0], [0.75**0.5, 0, -0.5]),
    ],
)
def test_anisotropy_follows_its_documented_angles(angles, major, minor):
    anisotropy = pvrbf.Anisotropy(ratio=0.5, vertical_ratio=0.25, **angles)
    lengths = np.linalg.norm(
        np.array([major, minor, np.cross(major, minor)]) @ anisotropy.matrix(3).T, axis=1
    )
    np.testing.assert_allclose(lengths, [1, 2, 4])


def test_a_periodic_axis_takes_the_chord_of_its_circle(rng):
    def cylinder(x):
        return np.column_stack([2 * np.cos(x[:, 0] / 2), 2 * np.sin(x[:, 0] / 2), x[:, 1]])

    points, targets = 20 * rng.random((100, 2)), 20 * rng.random((9, 2))
    model = pvrbf.fit(
        points, smooth(points / 20), domain=pvrbf.Periodic([4 * np.pi, None]), kernel="matern32", scale=3
    )
    truth = Saddle(lambda r: matern32(r / 3), cylinder(points), smooth(points / 20), 0)
    np.testing.assert_allclose(model(targets), truth(cylinder(targets)), atol=1e-9)


def test_anisotropy_is_a_map_of_the_points_also_within_a_plane(rng):
    plane = np.array([[1, 0, 0.5], [0, 1, -0.3]])
    points, targets, matrix = rng.random((80, 2)) @ plane, rng.random((9, 2)) @ plane, rng.normal(size=(3, 3))
    model = pvrbf.fit(points, smooth(points), kernel="matern32", scale=0.7, anisotropy=matrix)
    truth = Saddle(lambda r: matern32(r / 0.7), points @ matrix.T, smooth(points), 0)
    np.testing.assert_allclose(model(targets), truth(targets @ matrix.T), atol=1e-8)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([[10, 20], [40, 120]], {"domain": "sphere"}, "swapped.*projected"),
        ([[1, 0, 0], [3, 0, 1]], {"domain": "sphere"}, "centre"),
        ([[0, 0], [1, 1]], {"domain": "spher"}, "Did you mean 'sphere'"),
        ([[0, 0], [1, 1]], {"domain": pvrbf.Periodic([1])}, "one for each axis"),
        ([[0, 0], [1, 1]], {"kernel": "spherical_spline"}, "domain='sphere'"),
        (
            [[0, 0], [1, 1]],
            {"domain": "sphere", "kernel": k.Wendland(dimension=1)},
            r"Wendland\(dimension=3\)",
        ),
        ([[0, 0], [1, 1]], {"anisotropy": [[1, 1], [1, 1]]}, "invertible"),
    ],
)
def test_what_does_not_fit_the_domain_is_refused(points, options, message):
    with pytest.raises(ValueError, match=message):
        pvrbf.fit(points, [1, 2], **options)
