"""Regularised regression as universal kriging, and semi-definite kernels."""

import numpy as np
import pytest
from scipy.special import eval_legendre
from threadpoolctl import threadpool_limits

from pvrbf import DataWarning, SolveError, fit, kernels

QUADRATIC = kernels.General(lambda x, y: (1 + x @ y.T) ** 2)


def wave(points):
    return np.sin(5 * points[:, 0] * points[:, 1])


def parabola(points):
    return 1 + points[:, 0] * points[:, 1] - 2 * points[:, 1] ** 2


@pytest.mark.parametrize("solver", ["dense", "iterative"])
@pytest.mark.parametrize(
    ("kernel", "variogram", "parameters"),
    [
        (kernels.Matern(0.3, smoothness=0.5), "exponential", {"psill": 1, "range": 0.9}),
        ("linear", "linear", {"slope": 1}),
    ],
)
@pytest.mark.parametrize("smoothing", [0, 0.05])
def test_regression_is_universal_kriging(solver, kernel, variogram, parameters, smoothing, rng):
    pykrige = pytest.importorskip("pykrige")
    points, targets = rng.random((420 if solver == "iterative" else 60, 2)), rng.random((30, 2))
    values, height = wave(points) + rng.normal(0, 0.2, len(points)), rng.random(len(points) + 30)
    with threadpool_limits(1):
        kriging = pykrige.UniversalKriging(
            *points.T,
            values,
            variogram,
            parameters | {"nugget": smoothing},
            drift_terms=["regional_linear", "functional", "specified"],
            functional_drift=[lambda x, y: np.sin(5 * x * y)],
            specified_drift=[height[30:]],
        )
        mean, variance = kriging.execute("points", *targets.T, specified_drift_arrays=[height[:30]])
    model = fit(
        points, values, kernel=kernel, degree=1, drift=[wave, height[30:]], smoothing=smoothing, solver=solver
    )
    np.testing.assert_allclose(model(targets, drift=height[:30]), mean, atol=1e-5)
    np.testing.assert_allclose(model.power(targets, drift=height[:30]) ** 2 + smoothing, variance, atol=1e-8)


def test_a_semi_definite_kernel_gives_ridge_regression(rng):
    points, targets = rng.random((50, 3)), rng.random((9, 3))
    values, mean = wave(points), points.mean(axis=0)
    slopes = np.linalg.solve(
        (points - mean).T @ (points - mean) + 0.3 * np.eye(3), (points - mean).T @ values
    )
    model = fit(points, values, kernel=kernels.General(lambda x, y: x @ y.T), smoothing=0.3)
    np.testing.assert_allclose(model(targets), values.mean() + (targets - mean) @ slopes, atol=1e-10)
    assert model.native_norm == pytest.approx(np.linalg.norm(slopes))


@pytest.mark.parametrize(("count", "degree"), [(7, -1), (60, 0), (60, 1), (60, 2), (20_000, -1)])
def test_exact_interpolation_goes_through_a_free_subset(count, degree, rng):
    points, targets = rng.random((count, 2)), rng.uniform(-1, 2, (20, 2))
    model = fit(points, parabola(points), kernel=QUADRATIC, degree=degree)
    assert model.report.details["free_points"] == 6
    np.testing.assert_allclose(model(targets), parabola(targets), atol=1e-9)
    assert model.power(targets).max() < 1e-5
    # In the orthonormal basis 1, √2 x, √2 y, x², √2 xy, y² of the native space, less what the drift holds.
    assert model.native_norm**2 == pytest.approx({-1: 5.5, 0: 4.5, 1: 4.5, 2: 0}[degree], abs=1e-8)


def test_a_free_subset_leaves_open_what_the_data_do(rng):
    angles = rng.uniform(0, 7, 40)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    model = fit(circle, parabola(circle), kernel=QUADRATIC, degree=-1)
    assert model.report.details["free_points"] == 5
    # Only x² + y² - 1 vanishes on the circle, and its squared norm is 3.
    assert model.power([0, 0]) == pytest.approx(1 / np.sqrt(3))


def test_a_band_limited_kernel_on_the_sphere(rng):
    places = np.c_[rng.uniform(-180, 180, 300), rng.uniform(-90, 90, 300)]
    values = eval_legendre(3, np.sin(np.radians(places[:, 1])))
    model = fit(places[:200], values[:200], kernel=kernels.Legendre([1, 1, 1, 1, 1]), domain="sphere")
    assert model.report.details["free_points"] == 25
    np.testing.assert_allclose(model(places), values, atol=1e-9)


def test_values_outside_the_native_space_are_refused(rng):
    points = rng.random((40, 2))
    with pytest.raises(SolveError, match=r"semi-definite.* 6 functions.*smoothing"):
        fit(points, wave(points), kernel=QUADRATIC)


def test_repeats_that_differ_take_their_mean(rng):
    points = rng.random((40, 2))[[0, *range(40)]]
    with pytest.warns(DataWarning, match="repeated with different values"):
        model = fit(points, parabola(points) + np.r_[1, -1, np.zeros(39)], kernel=QUADRATIC)
    np.testing.assert_allclose(model(points), parabola(points), atol=1e-9)


def test_points_that_are_free_are_all_kept(rng):
    points = rng.random((5, 2))
    model = fit(points, wave(points), kernel=QUADRATIC)
    assert np.isfinite(model.loo_residuals()).all()
    np.testing.assert_allclose(model(points), wave(points), atol=1e-9)
