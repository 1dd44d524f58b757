import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from pvrbf import kernels

DRAWS = 1500
#: Four and a half standard errors of a correlation, and of a mean in standard deviations.
SAMPLING = 4.5 / DRAWS**0.5
OWN = kernels.Radial(lambda r: np.exp(-r), scale=0.4)


def field(points):
    return np.sin(5 * points[:, 0]) + np.cos(4 * points[:, -1]) * points[:, 0]


def kriging_covariance(kernel, points, targets, drift, smoothing):
    """Universal kriging, by the bordered system."""
    basis = drift(points)
    matrix = kernel(points, points) + smoothing * np.eye(len(points))
    bordered = np.block([[matrix, basis], [basis.T, np.zeros((basis.shape[1],) * 2)]])
    sides = np.vstack([kernel(points, targets), drift(targets).T])
    return kernel(targets, targets) - sides.T @ np.linalg.solve(bordered, sides)


def constant(x):
    return np.ones((len(x), 1))


def plane(x):
    return np.c_[constant(x), x]


def correlations(covariance):
    return covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))


def assert_moments(model, targets, drawn, **drift):
    std = model.std(targets, noise=False, **drift)
    assert_allclose((drawn.mean(axis=0) - model(targets, **drift)) / std, 0, atol=SAMPLING)
    assert_allclose(drawn.std(axis=0), std, rtol=SAMPLING)


@pytest.mark.parametrize(
    ("kernel", "dimension", "drift", "smoothing"),
    [
        (kernels.Matern(0.4, smoothness=0.5), 2, constant, 0),
        (kernels.Matern(0.4), 3, plane, 0.05),
        (kernels.Polyharmonic(1.0), 2, plane, 0),
        (kernels.Polyharmonic(1.0, exponent=3), 1, plane, 1e-3),
        (kernels.Polyharmonic(1.0, exponent=1), 3, constant, 0),
        (kernels.Gaussian(0.3) + 0.1 * kernels.Matern(0.1), 2, constant, 0),
        (OWN, 2, constant, 0.05),
    ],
    ids=lambda given: "own" if given is OWN else getattr(given, "__name__", None) or repr(given),
)
def test_the_covariance_is_the_textbooks(kernel, dimension, drift, smoothing, rng):
    points, targets = rng.random((30, dimension)), rng.uniform(-0.2, 1.2, (12, dimension))
    targets[6:] = targets[:6] + 0.04 * rng.normal(size=(6, dimension))
    model = pvrbf.fit(points, field(points), kernel=kernel, degree=int(drift is plane), smoothing=smoothing)
    drawn, covariance = (
        model.simulate(targets, DRAWS),
        kriging_covariance(kernel, points, targets, drift, smoothing),
    )
    assert_allclose(model.power(targets) ** 2, np.diag(covariance), rtol=1e-5)
    assert_allclose(np.corrcoef(drawn.T), correlations(covariance), atol=SAMPLING)
    assert_moments(model, targets, drawn)


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "auto"},
        {"kernel": "wendland"},
        {"kernel": "quintic"},
        {"anisotropy": pvrbf.Anisotropy(azimuth=30, ratio=0.2), "noise": 0.1},
        {"domain": "sphere"},
        {"domain": "sphere", "kernel": "spherical_spline"},
        {"domain": pvrbf.Periodic((90, None))},
        {"drift": lambda x: np.sin(x[:, 0] / 9), "solver": "iterative", "error_form": "exact"},
    ],
    ids=["auto", "wendland", "quintic", "anisotropy", "sphere", "zonal", "periodic", "drift"],
)
def test_every_model_has_its_own_power_kernel_as_covariance(options, rng):
    points, targets = 80 * rng.random((60, 2)), 80 * rng.random((8, 2))
    targets[4:] = targets[:4] + 2
    model = pvrbf.fit(points, field(points / 80) + 0.05 * rng.normal(size=60), **options)
    drawn = model.simulate(targets, DRAWS)
    assert_allclose(np.corrcoef(drawn.T), correlations(model.power_kernel()(targets, targets)), atol=SAMPLING)
    assert_moments(model, targets, drawn)


@pytest.mark.parametrize("options", [{}, {"kernel": "auto"}, {"solver": "iterative"}, {"kernel": OWN}])
def test_realisations_pass_through_exact_data(options, rng):
    points = rng.random((200, 2))
    drawn = pvrbf.fit(points, values := field(points), **options).simulate(points, 3)
    assert_allclose(drawn, np.tile(values, (3, 1)), atol=2e-6 * np.ptp(values))


@pytest.mark.parametrize("options", [{}, {"smoothing": 0.1, "transform": "log"}])
def test_local_errors_leave_a_realisation_a_function(options, rng):
    points, targets = rng.random((2, 600, 2))
    model = pvrbf.fit(points, np.exp(field(6 * points)), error_form="local", bounds=(0, None), **options)
    assert_allclose(model.simulate(targets, 2)[:, :20], model.simulate(targets[:20], 2), atol=1e-7)


def test_a_realisation_is_a_function_of_the_seed_and_the_point(rng):
    points, targets = rng.random((2, 50, 2))
    model = pvrbf.fit(points, values := field(points), smoothing=1e-3)
    drawn = model.simulate(targets, 40, seed=7)
    assert_array_equal(pickle.loads(pickle.dumps(model)).simulate(targets, 40, seed=7), drawn)
    assert_allclose(model.simulate(targets[[31, 4]], 35, seed=7), drawn[:35, [31, 4]], atol=1e-8)
    moved = pvrbf.fit(points[::-1] + 1000, np.c_[-values, values][::-1], smoothing=1e-3)
    assert_allclose(moved.simulate(targets + 1000, 40, seed=7)[..., 1], drawn, atol=1e-6)
    for other in (8, None, np.random.default_rng(7)):
        assert (
            np.abs(model.simulate(targets, 40, seed=other) - drawn).mean()
            > model.std(targets, noise=False).mean() / 2
        )


@pytest.mark.parametrize("kernel", [None, "cubic", "auto"])
def test_a_fault_parts_the_realisations(kernel, rng):
    points, pairs = rng.random((80, 2)), np.array([[0.5, 0.499], [0.5, 0.501], [0.95, 0.499], [0.95, 0.501]])
    throw = (points[:, 1] > 0.5) * np.clip(1 - 4 * abs(points[:, 0] - 0.5), 0, 1)
    model = pvrbf.fit(points, field(points) + throw, kernel=kernel, barriers=[[0.2, 0.5], [0.8, 0.5]])
    drawn = model.simulate(pairs, DRAWS)
    assert_moments(model, pairs, drawn)
    assert_allclose(
        found := np.corrcoef(drawn.T), correlations(model.power_kernel()(pairs, pairs)), atol=SAMPLING
    )
    assert found[0, 1] < 0.8 < 0.95 < found[2, 3]


def test_the_spread_is_that_of_local_errors_too(rng):
    points, targets = rng.random((2, 900, 2))
    model = pvrbf.fit(points, field(points) + 0.3 * rng.normal(size=900), smoothing=10, error_form="local")
    std = model.std(targets, noise=False)
    assert np.median(model.with_error_form("exact").std(targets, noise=False) / std) < 0.87
    assert np.median(model.simulate(targets, 200).std(axis=0) / std) == pytest.approx(1, abs=0.07)


def test_the_spread_follows_the_local_amplitude(rng):
    points, targets = rng.random((400, 2)), np.array([[0.15, 0.5], [0.85, 0.5]])
    model = pvrbf.fit(points, rng.normal(size=400) * 100 ** points[:, 0], kernel="linear")
    drawn = model.simulate(targets, DRAWS)
    assert_moments(model, targets, drawn)
    quiet, rough = drawn.std(axis=0) / model.power(targets)
    assert rough > 2 * quiet


@pytest.mark.parametrize(
    "options", [{"transform": "log"}, {"transform": "sqrt"}, {"transform": "log", "bounds": (0, 9)}]
)
def test_under_a_transform_the_mean_is_the_models_value(options, rng):
    points, targets = rng.random((80, 2)), rng.random((8, 2))
    values = np.exp(field(points) + 0.4 * rng.normal(size=80)).clip(max=9)
    model = pvrbf.fit(points, values, kernel="matern32", scale=0.5, smoothing=0.1, **options)
    drawn = model.simulate(targets, DRAWS)
    assert_moments(model, targets, drawn)
    assert 0 <= drawn.min() <= drawn.max() <= options.get("bounds", (0, np.inf))[1]
    limit = model.quantile(targets[0], 0.8, noise=False)
    assert np.mean(drawn[:, 0] > limit) == pytest.approx(0.2, abs=0.4 * SAMPLING)


def test_within_bounds_the_value_is_the_median_and_the_spread_is_around_it(rng):
    points, targets = rng.random((25, 2)), rng.random((20, 2))
    model = pvrbf.fit(points, field(points).clip(0, 1), kernel="linear", bounds=(0, 1))
    drawn, value = model.simulate(targets, DRAWS), model(targets)
    assert (drawn.min(), drawn.max()) == (0, 1)
    assert_allclose(np.median(drawn, axis=0), value, atol=0.04)
    assert_allclose(
        np.sqrt(np.mean((drawn - value) ** 2, axis=0)), model.std(targets, noise=False), atol=0.02
    )


def test_components_are_independent_and_keep_their_shapes_and_gaps(rng):
    points, targets = rng.random((30, 2)), rng.random((2, 3, 2))
    values, targets[1, 2] = np.c_[field(points), 2 * field(points), field(points)], np.nan
    values[:5, 2] = np.nan
    with pytest.warns(pvrbf.DataWarning, match="NaN"):
        drawn = pvrbf.fit(points, values).simulate(targets, 400)
    assert drawn.shape == (400, 2, 3, 3)
    assert np.isnan(drawn[:, 1, 2]).all()
    assert_allclose(np.corrcoef(drawn[:, 0, 0].T), np.eye(3), atol=0.2)
    complex_model = pvrbf.fit(points, values[:, 0] + 1j * values[:, 1])
    assert_allclose(complex_model.simulate(targets, 400), drawn[..., 0] + 1j * drawn[..., 1], atol=1e-8)
    assert complex_model.simulate(targets[0, 0], 2).shape == (2,)
    assert complex_model.simulate(np.zeros((0, 2)), 2).shape == (2, 0)


def test_angles_scatter_around_the_circle(rng):
    points, targets = rng.random((60, 2)), rng.random((10, 2))
    model = pvrbf.fit(points, 20 * field(points) % 360, circular=360)
    drawn = model.simulate(targets, 200)
    assert 0 <= drawn.min() <= drawn.max() < 360
    turned = (drawn - model(targets) + 180) % 360 - 180
    assert_allclose(turned.std(axis=0), model.std(targets, noise=False), rtol=0.35)


def test_derivatives_are_observed_and_drawn(rng):
    points, slopes = rng.random((12, 2)), rng.normal(size=(4, 2))
    model = pvrbf.recover([pvrbf.Values(points[4:], field(points[4:])), pvrbf.Gradients(points[:4], slopes)])
    assert_allclose(model.simulate(pvrbf.Gradients(points[:4]), 3), [slopes] * 3, atol=1e-4)
    between = pvrbf.Gradients(rng.random((3, 2)))
    assert_moments(model, between, model.simulate(between, DRAWS))


def test_a_drift_array_is_taken_at_the_targets(rng):
    points, (height, above) = rng.random((40, 2)), (rng.random(40), rng.random(5))
    model, targets = pvrbf.fit(points, field(points) + 9 * height, drift=[height]), rng.random((5, 2))
    assert_moments(model, targets, model.simulate(targets, DRAWS, drift=[above]), drift=[above])


def test_inequalities_narrow_the_realisations(rng):
    points = rng.random((40, 2))
    values = field(points)
    model = pvrbf.recover(
        [pvrbf.Values(points[:30], values[:30]), pvrbf.Between(points[30:], None, values[30:] + 0.02)]
    )
    assert np.mean(model.simulate(points[30:], 200) > values[30:] + 0.02 + 1e-5) < 0.05
    assert_moments(model, points[30:] + 0.02, model.simulate(points[30:] + 0.02, DRAWS))


@pytest.mark.parametrize("values", [[3.0], [3.0, 3.0, 3.0, 3.0]])
def test_constant_values_leave_nothing_to_draw(values, rng):
    assert_allclose(pvrbf.fit(rng.random((len(values), 2)), values).simulate(rng.random((4, 2)), 2), 3)


def test_what_cannot_be_simulated_is_refused(rng):
    points = rng.random((60, 2))
    for options in ({"centres": 10}, {"solver": "multilevel"}):
        with pytest.raises(ValueError, match="without centres= and solver='multilevel'"):
            pvrbf.fit(points, field(points), **options).simulate(points, 2)
    with pytest.raises(ValueError, match=r"dense factorisation.*20,000.*Matérn"):
        pvrbf.fit(points, field(points), kernel=OWN).simulate(rng.random((20_000, 2)), 2)
    model = pvrbf.fit(points, field(points))
    with pytest.raises(ValueError, match="GB of memory"):
        model.simulate(points, 10**10)
    for arguments in ((0,), (2.5,), (True,), (2, -1), (2, "x")):
        with pytest.raises(ValueError, match="whole number"):
            model.simulate(points, *arguments)
