"""One suite that the dense, sparse and iterative solvers must all pass."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

import pvrbf
from pvrbf import kernels as k
from tests.textbook import Saddle, matern32, monomials, smooth, thin_plate, wendland

CASES = {
    "dense": ({"solver": "dense"}, thin_plate, 1),
    "dense definite": (
        {"solver": "dense", "kernel": k.Matern(0.2), "degree": -1},
        lambda r: matern32(r / 0.2),
        -1,
    ),
    "sparse": (
        {"solver": "sparse", "kernel": k.Wendland(0.25), "degree": 1},
        lambda r: wendland(r / 0.25),
        1,
    ),
    "iterative": ({"solver": "iterative"}, thin_plate, 1),
    "iterative cubic": ({"solver": "iterative", "kernel": "cubic", "degree": 2}, lambda r: r**3, 2),
    "iterative definite": (
        {"solver": "iterative", "kernel": k.Matern(0.2), "degree": -1},
        lambda r: matern32(r / 0.2),
        -1,
    ),
}
every_solver = pytest.mark.parametrize(("options", "profile", "degree"), CASES.values(), ids=CASES)


@every_solver
@pytest.mark.parametrize("smoothing", [0, 1e-3, "each"])
def test_matches_the_saddle_point_system(options, profile, degree, smoothing, rng):
    points, targets = rng.random((700, 2)), rng.random((50, 2))
    smoothing = rng.choice([0, 1e-4, 0.1], 700) if smoothing == "each" else smoothing
    model = pvrbf.fit(points, smooth(points), smoothing=smoothing, error_form="exact", **options)
    truth = Saddle(profile, points, smooth(points), degree, smoothing)
    assert model.report.solver == options["solver"]
    assert model.report.residual <= 1e-6
    np.testing.assert_allclose(model(targets), truth(targets), atol=5e-6)
    np.testing.assert_allclose(model.power(targets), truth.power(targets), rtol=1e-5)
    np.testing.assert_allclose(model.native_norm, truth.norm, rtol=1e-4)


@every_solver
@given(st.integers(0, 999), st.sampled_from([1e-3, 1e-6, 1e-9]))
def test_interpolates_any_values_to_the_tolerance(options, profile, degree, seed, tol):
    rng = np.random.default_rng(seed)
    points = (np.indices((23, 23)).reshape(2, -1).T + 0.7 * rng.random((529, 2))) / 23
    values = rng.random((529, 2)) * [1, 1e-8]
    model = pvrbf.fit(points, values, tol=tol, **options)
    assert (np.abs(model(points) - values) <= tol * np.ptp(values, axis=0)).all()


@every_solver
def test_reproduces_its_drift(options, profile, degree, rng):
    def extra(x):
        return np.sin(5 * x[:, 0])

    points, targets = rng.random((600, 2)), 3 * rng.random((20, 2))
    weights = rng.normal(size=monomials(points, degree).shape[1])
    values, expected = (monomials(x, degree) @ weights + 2 * extra(x) for x in (points, targets))
    np.testing.assert_allclose(
        pvrbf.fit(points, values, drift=extra, **options)(targets), expected, atol=1e-8
    )
    tabulated = pvrbf.fit(points, values, drift=[extra(points)], **options)
    np.testing.assert_allclose(tabulated(targets, drift=extra(targets)), expected, atol=1e-8)


@every_solver
def test_leave_one_out_matches_refitting(options, profile, degree, rng):
    points = rng.random((600, 2))
    values = smooth(points) + 0.01 * rng.normal(size=600)
    residuals = pvrbf.fit(points, values, smoothing=1e-4, error_form="exact", **options).loo_residuals()
    for i in [0, 1, int(np.argmax(points.sum(axis=1))), int(np.argmin(points.sum(axis=1)))]:
        others = Saddle(profile, np.delete(points, i, 0), np.delete(values, i), degree, 1e-4)
        assert residuals[i] == pytest.approx(values[i] - others(points[[i]])[0], abs=2e-5)


@every_solver
def test_order_workers_and_pickling_change_nothing(options, profile, degree, rng):
    points, targets, shuffle = rng.random((900, 2)), rng.random((50, 2)), rng.permutation(900)
    model = pvrbf.fit(points, smooth(points), **options)
    other = pvrbf.fit(points[shuffle], smooth(points)[shuffle], workers=3, **options)
    np.testing.assert_allclose(other(targets), model(targets), atol=5e-6)
    np.testing.assert_array_equal(pvrbf.fit(points, smooth(points), **options)(targets), model(targets))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).errors(targets), model.errors(targets))


@every_solver
def test_adding_points_gives_the_fit_of_all(options, profile, degree, rng):
    points, targets = rng.random((700, 2)), rng.random((50, 2))
    first = pvrbf.fit(points[:680], smooth(points[:680]), error_form="exact", **options)
    before = first(targets)
    grown = first.add(points[680:699], smooth(points[680:699])).add(points[699], smooth(points[699:])[0])
    truth = Saddle(profile, points, smooth(points), degree)
    np.testing.assert_allclose(grown(targets), truth(targets), atol=5e-6)
    np.testing.assert_allclose(grown.power(targets), truth.power(targets), rtol=1e-5)
    np.testing.assert_array_equal(first(targets), before)


@every_solver
def test_gradient_matches_differences(options, profile, degree, rng):
    points, targets = rng.random((500, 2)), rng.random((20, 2))
    model = pvrbf.fit(points, smooth(points), **options)
    differences = [(model(targets + step) - model(targets - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(model.gradient(targets), np.transpose(differences), atol=1e-6)


@pytest.mark.parametrize(
    "kernel",
    [
        *[k.Polyharmonic(exponent=exponent) for exponent in (1, 2, 2.5, 4)],
        k.Multiquadric(0.05),
        k.Multiquadric(0.03, exponent=1.5),
        k.InverseMultiquadric(0.08),
        k.Gaussian(0.06),
        k.Matern(0.2, smoothness=0.8),
        k.Wendland(0.3),
        k.Wu(0.3),
        k.Matern(0.5, smoothness=0.5) + 2 * k.Gaussian(0.1),
    ],
    ids=repr,
)
@pytest.mark.parametrize(("solver", "form"), [("dense", "exact"), ("iterative", "local")])
def test_power_function_bounds_the_error(kernel, solver, form, rng):
    points, centres, probes = rng.random((500, 2)), rng.random((25, 2)), rng.random((300, 2))
    free = null_space(monomials(centres, max(kernel.order - 1, 0)).T)
    weights = free @ rng.normal(size=free.shape[1])
    norm = np.sqrt(weights @ kernel(centres, centres) @ weights)
    model = pvrbf.fit(
        points, kernel(points, centres) @ weights, kernel=kernel, solver=solver, error_form=form, tol=1e-8
    )
    power = model.power(probes)
    assert (np.abs(kernel(probes, centres) @ weights - model(probes)) <= power * norm + 1e-7).all()
    assert model.native_norm <= norm * (1 + 1e-6)
    assert model.power(points).max() < 1e-3 * np.median(power)


@pytest.mark.parametrize("dimension", [1, 3, 5])
@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_any_dimension(dimension, solver, rng):
    points, targets = rng.random((600, dimension)), rng.random((30, dimension))
    truth = Saddle(np.negative, points, smooth(points), 1)
    model = pvrbf.fit(points, smooth(points), kernel="linear", degree=1, solver=solver)
    np.testing.assert_allclose(model(targets), truth(targets), atol=5e-6)


def test_the_power_function_is_in_the_users_units(rng):
    points, targets = 300 * rng.random((50, 2)) + 1000, 300 * rng.random((9, 2)) + 1000
    model, truth = (
        pvrbf.fit(points, smooth(points / 300)),
        Saddle(thin_plate, points, smooth(points / 300), 1),
    )
    np.testing.assert_allclose(model.power(targets), truth.power(targets), rtol=1e-7)
    assert model.native_norm == pytest.approx(truth.norm)
