"""The tables are those of Schaback, *Reconstruction of Multivariate Functions from Scattered Data*, 2.5.

Its Franke function is rescaled by a factor that it does not give, so only ratios are compared.
"""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import pvrbf
from examples.multilevel import franke, lattice
from pvrbf import AccuracyWarning, DataWarning, fit
from pvrbf.model.fits.approximation.levels import nested_subsets

SIDES = (17, 33, 65, 129)


def table_error(side, radius, solver="auto"):
    model = fit(
        lattice(side), franke(lattice(side)), kernel="wendland", scale=radius, degree=-1, solver=solver
    )
    return np.abs(model(lattice(257)) - franke(lattice(257))).max()


def stationary(solver):
    """A radius of √8 spacings holds 21 points."""
    return np.array([table_error(side, np.sqrt(8) / (side - 1), solver) for side in SIDES])


def multilevel(points, values, **options):
    return fit(points, values, solver="multilevel", **options)


def test_the_error_falls_as_the_support_grows():
    errors = np.array([table_error(17, radius) for radius in (0.25, 0.5, 1, 2)])
    table = np.array([0.4606, 0.1175, 0.0397, 0.0241])
    np.testing.assert_allclose(errors[:-1] / errors[1:], table[:-1] / table[1:], rtol=0.15)


def test_one_stationary_level_stalls_and_many_converge():
    single, many = stationary("auto"), stationary("multilevel")
    np.testing.assert_allclose(
        single / single[0], np.array([0.7670, 0.7924, 0.7566, 0.7577]) / 0.7670, rtol=0.06
    )
    table = np.array([0.0352, 0.0120, 0.0039, 0.0013])
    np.testing.assert_allclose(many[:-1] / many[1:], table[:-1] / table[1:], rtol=0.1)
    assert single[0] / many[0] == pytest.approx(0.7670 / 0.0352, rel=0.1)


def test_it_is_the_textbook_sum_of_levels(rng):
    targets, total = rng.random((99, 2)), []
    for side in (3, 5, 9, 17):
        kernel, sites = pvrbf.kernels.Wendland(scale=3 / (side - 1)), lattice(side)
        left = franke(sites) - sum(k(sites, x) @ c for k, x, c in total)
        total.append((kernel, sites, np.linalg.solve(kernel(sites, sites), left)))
    shuffled = rng.permutation(lattice(17))
    model = multilevel(shuffled, franke(shuffled), scale=3 / 16, degree=-1)
    assert model.report.details["level_points"] == [9, 25, 81, 289]
    np.testing.assert_allclose(model(targets), sum(k(targets, x) @ c for k, x, c in total), atol=1e-9)


@given(st.integers(3, 400), st.integers(1, 4), st.integers(1, 4))
def test_each_level_covers_the_data_at_its_spacing(count, dimension, grading):
    points = np.random.default_rng(count).random((count, dimension)) ** grading
    order, counts, spacings = nested_subsets(points)
    assert sorted(order) == list(range(count))
    assert counts[-1] == count
    assert (np.diff(spacings) < 0).all()
    for size, spacing in zip(counts, spacings, strict=True):
        assert KDTree(points[order[:size]]).query(points)[0].max() <= 1.5 * spacing


@pytest.mark.parametrize(("dimension", "grading"), [(1, 1), (2, 1), (2, 4), (3, 1)])
def test_scattered_and_graded_data_are_met(dimension, grading, rng):
    points = rng.random((3000 if dimension > 1 else 300, dimension)) ** grading
    model, targets = (
        multilevel(points, np.sin(3 * points).sum(axis=1)),
        rng.uniform(0.1, 0.9, (99, dimension)),
    )
    np.testing.assert_allclose(model(points), np.sin(3 * points).sum(axis=1), atol=1e-6 * dimension)
    np.testing.assert_allclose(model(targets), np.sin(3 * targets).sum(axis=1), atol=0.01)
    np.testing.assert_allclose(model.gradient(targets), 3 * np.cos(3 * targets), atol=0.2)
    np.testing.assert_allclose(
        fit(points, model(points), **model.report.options)(targets), model(targets), atol=1e-4
    )


def test_a_global_trend_carries_on_beyond_the_supports(rng):
    points, far = rng.random((3000, 2)), np.array([[9.0, -7]])
    for options in ({"degree": 1}, {"kernel": "thin_plate_spline"}, {"drift": lambda x: x @ [1, 2]}):
        assert multilevel(points, points @ [1, 2], **options)(far)[0] == pytest.approx(-5)
    model = multilevel(points, franke(points), kernel="cubic")
    assert np.isinf(model.report.details["level_scales"]).tolist() == [True, False]
    np.testing.assert_allclose(model(points), franke(points), atol=2e-6)


def test_the_power_function_bounds_its_own_error(rng):
    """Poor supports make the levels far worse than the single interpolant, whose bound would not hold."""
    centres, points, targets = rng.random((12, 2)), rng.random((300, 2)), rng.uniform(-0.1, 1.1, (2000, 2))
    truth = fit(centres, rng.normal(size=12))
    model = multilevel(points, truth(points) + 100, scale=0.08, degree=-1)
    errors = np.abs(model(targets) - truth(targets) - 100)
    assert (errors <= model.power(targets) * truth.native_norm).all()
    assert (errors > fit(points, truth(points)).power(targets) * truth.native_norm).any()
    assert model.power(points).max() < 1e-5


def test_the_standard_error_covers_the_error_of_a_rough_field(rng):
    points = rng.random((1500, 2))
    values = np.linalg.cholesky(
        pvrbf.kernels.Matern(0.2)(points, points) + 1e-12 * np.eye(1500)
    ) @ rng.normal(size=1500)
    model = multilevel(points[:1000], values[:1000])
    assert 0.9 < np.mean(np.abs(model(points[1000:]) - values[1000:]) < 2 * model.std(points[1000:])) < 0.999


def test_the_sphere_has_no_seam(rng):
    places = np.c_[rng.uniform(0, 360, 2000), np.degrees(np.arcsin(rng.uniform(-1, 1, 2000)))]
    model = multilevel(places, np.prod(np.cos(np.radians(places)), axis=1), domain="sphere")
    np.testing.assert_allclose(model([[0, 0], [360, 0], [-180, 60], [12, 90]]), [1, 1, -0.5, 0], atol=1e-3)


def test_messy_data(rng):
    points = rng.random((500, 2))[[*range(500), 0]]
    table = np.c_[franke(points) + 1e6, np.full(501, 2.0)]
    table[3, 1], table[[0, -1], 0] = np.nan, table[0, 0] + np.array([0.1, -0.1])
    placed = np.c_[100 * points + [5e5, 7e6], np.full(501, 3)]
    with (
        pytest.warns(DataWarning, match="repeated with different"),
        pytest.warns(DataWarning, match="1 of 501"),
    ):
        model = pickle.loads(pickle.dumps(multilevel(placed, table)))
    expected = multilevel(points, franke(points))(points + 0.01)
    np.testing.assert_allclose(model(placed + 1) - [1e6, 2], np.c_[expected, np.zeros(501)], atol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_handful_of_points(count):
    np.testing.assert_allclose(
        multilevel(np.eye(3)[:count], np.arange(count))(np.eye(3)[:count]), range(count), atol=1e-9
    )


def test_a_support_below_the_spacing_warns():
    with pytest.warns(AccuracyWarning, match="spacing of about 0.125"):
        multilevel(lattice(9), franke(lattice(9)), scale=0.1)


def test_what_does_not_apply_is_refused():
    points, values = lattice(5), franke(lattice(5))
    model = multilevel(points, values)
    for call in (model.loo_residuals, lambda: model.native_norm, lambda: model.add([[2, 2]], [1])):
        with pytest.raises(ValueError, match="a multilevel fit has no"):
            call()
    for options in (
        {"smoothing": 1},
        {"smoothing": "auto"},
        {"noise": 1},
        {"anisotropy": "auto"},
        {"centres": 9},
    ):
        with pytest.raises(ValueError, match="takes no"):
            multilevel(points, values, **options)
    with pytest.raises(ValueError, match="takes no derivatives"):
        pvrbf.recover(pvrbf.Gradients(points, points), solver="multilevel")
