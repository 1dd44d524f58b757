import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import pvrbf
from pvrbf import AccuracyWarning, DataWarning, Gradients, OnSet, Values, fit, recover

MATERN = pvrbf.kernels.Matern(scale=0.3)


def f(points):
    return np.sin(4 * points[:, 0]) * np.cos(3 * points[:, 1])


def thin_plate_basis(points, centres):
    """The textbook's: kernels whose coefficients annihilate linear functions, and those functions."""
    r = cdist(points, centres)
    null = np.linalg.svd(np.c_[np.ones(len(centres)), centres])[0][:, 3:]
    return np.c_[r**2 * np.log(r + 1e-300) @ null, np.ones(len(points)), points]


@pytest.fixture
def noisy(rng):
    points = rng.random((400, 2))
    return points, f(points) + rng.normal(0, 0.1, 400)


def test_it_is_the_weighted_least_squares_solution(noisy, rng):
    (points, values), centres, weights, targets = (
        noisy,
        rng.random((30, 2)),
        rng.random(400),
        rng.random((50, 2)),
    )
    roots = np.sqrt(weights)
    solved = np.linalg.lstsq(thin_plate_basis(points, centres) * roots[:, None], values * roots, rcond=None)[
        0
    ]
    model = fit(points, values, centres=centres, weights=weights)
    np.testing.assert_allclose(model(targets), thin_plate_basis(targets, centres) @ solved, atol=1e-9)
    assert model.native_norm == pytest.approx(fit(centres, model(centres)).native_norm)
    np.testing.assert_allclose(
        fit(points, values, **model.report.options)(targets), model(targets), atol=1e-9
    )


@pytest.mark.parametrize("smoothing", [None, 0.01])
def test_all_points_as_centres_give_the_full_fit(smoothing, noisy, rng):
    points, values, targets = noisy[0][:80], noisy[1][:80], rng.random((50, 2))
    full, model = (fit(points, values, smoothing=smoothing, centres=centres) for centres in (None, 1000))
    np.testing.assert_allclose(model(targets), full(targets), atol=1e-7)
    np.testing.assert_allclose(model.power(targets), full.power(targets), atol=1e-5)


def test_a_count_spreads_the_centres_and_sets_the_default_scale(noisy):
    model = fit(*noisy, centres=25, kernel="wendland")
    centres = model.report.options["centres"]
    assert len(centres) == 25
    assert pdist(centres).min() > 0.1
    assert model.report.scale > 3 * fit(*noisy, kernel="wendland").report.scale


def test_a_region_gives_the_best_approximation_in_the_mean_square():
    """By hat functions on [0, 1], x² is best approximated by its interpolant less h² / 6."""
    knots = np.linspace(0, 1, 5)
    model = recover(OnSet([0, 1], lambda x: x[:, 0] ** 2), centres=knots, kernel="linear")
    np.testing.assert_allclose(model(knots), knots**2 - 0.25**2 / 6, atol=1e-10)


def test_a_region_is_weighted_by_area_and_by_a_function():
    triangles = (
        np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.9, 0.8]]),
        [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    )
    region = OnSet(triangles, lambda x: x[:, 0] ** 2)
    constant = {"centres": 1, "kernel": "linear"}
    assert recover(region, **constant)([0, 0]) == pytest.approx(1 / 3)
    assert recover(region, weights=lambda x: x[:, 0], **constant)([0, 0]) == pytest.approx(1 / 2)


@pytest.mark.parametrize("count", [150, 1500])
def test_the_power_function_is_the_worst_case_or_bounds_it(count, rng):
    points, targets, weights = rng.random((count, 2)), rng.uniform(-0.2, 1.2, (60, 2)), rng.random(count)
    options = {"kernel": MATERN, "degree": -1, "centres": rng.random((20, 2)), "weights": weights}
    basis, at_targets = MATERN(points, options["centres"]), MATERN(targets, options["centres"])
    process = at_targets @ np.linalg.pinv(basis * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    worst = np.sqrt(
        1 + (process * (process @ MATERN(points, points) - 2 * MATERN(targets, points))).sum(axis=1)
    )
    model = fit(points, f(points), **options)
    np.testing.assert_allclose(model.power(targets), worst, rtol=1e-6)
    assert (model.with_error_form("local").power(targets) > worst).all()


@pytest.mark.parametrize("options", [{}, {"noise": 0.1}, {"smoothing": "auto"}])
def test_the_standard_error_covers_new_observations(options, noisy, rng):
    model, targets = fit(*noisy, centres=40, **options), rng.random((2000, 2))
    errors = model(targets) - f(targets) - rng.normal(0, 0.1, 2000)
    assert np.std(model(targets) - f(targets)) < 0.05
    assert np.std(errors / model.std(targets)) == pytest.approx(1, abs=0.15)
    assert model.std([2, 2]) > 3 * model.std([0.5, 0.5])


def test_leaving_out_and_adding_agree_with_refits(noisy, rng):
    (points, values), centres = noisy, rng.random((20, 2))
    whole, without = fit(points, values, centres=centres), fit(points[1:], values[1:], centres=centres)
    assert whole.loo_residuals()[0] == pytest.approx(values[0] - without(points[0]))
    np.testing.assert_allclose(without.add(points[:1], values[:1])(centres), whole(centres), atol=1e-9)


def test_gradients_count_in_their_own_units(rng):
    points, centres, slopes = 5 * rng.random((40, 2)), 5 * rng.random((6, 2)), rng.normal(size=(40, 2))
    basis = np.exp(-cdist(points, centres, "sqeuclidean") / 4)
    derived = -(points[:, :, None] - centres.T) / 2 * basis[:, None]
    solved = np.linalg.lstsq(np.vstack([basis, *derived]), np.r_[f(points), slopes.ravel()], rcond=None)[0]
    observations = [Values(points, f(points)), Gradients(points, slopes)]
    model = recover(observations, centres=centres, kernel="gaussian", scale=2, degree=-1)
    np.testing.assert_allclose(model(points), basis @ solved, atol=1e-9)


def test_drift_arrays_and_functions_are_reproduced(noisy):
    points, extra = noisy
    model = fit(points, 3 * extra + f(points), centres=12, drift=[extra, f])
    np.testing.assert_allclose(model(points + 0.1, drift=0 * extra), f(points + 0.1), atol=1e-8)


def test_messy_data(noisy):
    points, values = noisy
    clean = fit(points, values, centres=points[:30])
    placed, table = (
        np.vstack([points, points]) * 100 + [5e5, 7e6],
        np.tile(np.c_[values + 1e6, 0 * values + 2], (2, 1)),
    )
    table[7, 1] = np.nan
    with pytest.warns(DataWarning, match="1 of 800"):
        model = pickle.loads(pickle.dumps(fit(placed, table, centres=placed[[*range(30), 400]])))
    np.testing.assert_allclose(model(placed[:400]) - [1e6, 2], np.c_[clean(points), 0 * values], atol=1e-6)
    np.testing.assert_allclose(model.std(placed[:9]), np.c_[clean.std(points[:9]), np.zeros(9)], atol=0.02)


def test_centres_that_no_data_reach_are_reported(noisy):
    with pytest.warns(AccuracyWarning, match="1 of the 11 centres"):
        model = fit(*noisy, centres=np.vstack([noisy[0][:10], [9, 9]]), kernel="wendland", scale=1, degree=-1)
    assert model([9, 9]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"centres": 2}, "at least 3"),
        ({"centres": [[0, 0], [1, 1], [2, 2]]}, "do not determine the drift"),
        ({"centres": np.ones((5, 3))}, r"shape \(m, 2\)"),
        ({"centres": np.random.default_rng(1).random((500, 2))}, "cannot determine 500 centres"),
        ({"centres": 9, "weights": np.zeros(400)}, "every weight is zero"),
        ({"centres": 9, "weights": -np.ones(400)}, "not negative"),
        ({"centres": 9, "smoothing": np.arange(400)}, "no observation exactly"),
        ({"centres": 9, "solver": "iterative"}, "solver of its own"),
        ({"centres": 9.5}, "whole number"),
        ({"weights": np.ones(400)}, "centres="),
    ],
)
def test_wrong_input_names_the_cause(options, message, noisy):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(*noisy, **options)


def test_too_many_centres_are_refused_before_allocating(rng):
    points = rng.random((200_000, 1))
    with pytest.raises(ValueError, match="GB of memory"):
        fit(points, points, centres=points)
