"""Bounds, transforms and angles, against plain fits of the same columns and against quadrature."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pvrbf
from pvrbf.model.meaning.kinds import Bounded, Transformed

POINTS, PROBES = np.random.default_rng(0).random((70, 2)), np.random.default_rng(1).random((300, 2))
PLAIN = {"bounds": (None, None), "circular": False}


def wave(points):
    return np.sin(7 * points[:, 0]) * np.cos(5 * points[:, 1])


def rain(points):
    return 30 * np.maximum(wave(points) - 0.3, 0)


def around(first, second, period=360):
    return np.abs((first - second + period / 2) % period - period / 2)


CASES = {
    "bounds": (rain(POINTS), {"bounds": (0, None)}),
    "data": (np.c_[rain(POINTS), wave(POINTS)], {"bounds": "data"}),
    "log": (np.exp(2 * wave(POINTS)), {"transform": "log"}),
    "log of zeros": (rain(POINTS), {"transform": "log", "bounds": (0, 25)}),
    "sqrt": (rain(POINTS), {"transform": "sqrt"}),
    "angle": (60 * wave(POINTS) % 360, {"circular": 360}),
    "signed angles": (np.c_[wave(POINTS), 3 * wave(POINTS)], {"circular": (-np.pi, np.pi)}),
}


@pytest.fixture(params=CASES)
def case(request):
    values, options = CASES[request.param]
    return values, options, pvrbf.fit(POINTS, values, **options)


def test_data_are_met_and_the_report_repeats_the_fit(case):
    values, _, model = case
    assert_allclose(model(POINTS), values, atol=1e-6)
    assert model.std(POINTS).max() < 1e-3
    assert_allclose(pvrbf.fit(POINTS, values, **model.report.options)(PROBES), model(PROBES), atol=1e-9)


def test_saving_and_pickling(case, tmp_path):
    model = case[2]
    model.save(tmp_path / "model.rbf")
    for copy in (pvrbf.load(tmp_path / "model.rbf"), pickle.loads(pickle.dumps(model))):
        assert_allclose(copy(PROBES), model(PROBES), atol=1e-12)
        assert_allclose(copy.std(PROBES), model.std(PROBES), atol=1e-9)


def test_the_gradient_is_that_of_the_values(case):
    model, step = case[2], 1e-5
    slopes = [(model(PROBES + step * unit) - model(PROBES - step * unit)) / (2 * step) for unit in np.eye(2)]
    close = np.isclose(model.gradient(PROBES), np.stack(slopes, axis=-1), rtol=1e-3, atol=1e-3)
    assert close.mean() > 0.99  # a probe may sit on a kink


def test_adding_points_is_fitting_them_all(case):
    values, _, model = case
    grown = pvrbf.fit(POINTS[:60], values[:60], **model.report.options).add(POINTS[60:], values[60:])
    assert_allclose(grown(PROBES[:20]), model(PROBES[:20]), atol=1e-6)


def test_cross_validation_is_in_the_values_own_terms(case):
    values, options, _ = case
    scores = pvrbf.cross_validate(POINTS, values, **options)
    held = scores.fold == 0
    model = pvrbf.fit(POINTS[~held], values[~held], **options)
    assert_allclose(scores.predicted[held], model(POINTS[held]), atol=1e-9)
    assert_allclose(scores.std[held], model.std(POINTS[held]), atol=1e-7)
    assert np.min(scores.r2) > 0.5


def test_what_needs_a_linear_model_refuses(case):
    model = case[2]
    for call in (
        model.power_kernel,
        lambda: model(pvrbf.Derivatives(PROBES, direction=[1, 0])),
        lambda: pvrbf.diagnostics.error_bound(model, PROBES, 1e3),
    ):
        with pytest.raises(ValueError, match="linear in its values"):
            call()
    for call in (pvrbf.bases.greedy, pvrbf.bases.newton):
        with pytest.raises(ValueError, match="plain numbers"):
            call(POINTS, **case[1], **({"count": 5} if call is pvrbf.bases.greedy else {}))


def test_bounds_are_no_worse_than_clipping():
    clipped = pvrbf.fit(POINTS, rain(POINTS), **PLAIN)(PROBES).clip(0)
    bounded = pvrbf.fit(POINTS, rain(POINTS), bounds=(0, None))(PROBES)
    assert bounded.min() == 0
    assert np.linalg.norm(bounded - rain(PROBES)) <= np.linalg.norm(clipped - rain(PROBES)) + 1e-9


def test_a_logarithm_gives_the_lognormal_mean_and_spread():
    logs, model = pvrbf.fit(POINTS, wave(POINTS)), pvrbf.fit(POINTS, np.exp(wave(POINTS)), transform="log")
    truth = stats.lognorm(logs.std(PROBES), scale=np.exp(logs(PROBES)))
    assert_allclose(model(PROBES), truth.mean())
    assert_allclose(model.std(PROBES), truth.std(), rtol=1e-6)
    assert_allclose(model.power(PROBES), logs.power(PROBES))
    assert_allclose(model.loo_residuals(), np.exp(wave(POINTS)) * -np.expm1(-logs.loo_residuals()))


@given(
    st.sampled_from(["", "log", "sqrt"]), st.floats(-2, 3), st.floats(0.01, 1.5), st.sampled_from([4, np.inf])
)
def test_moments_agree_with_quadrature(name, mean, std, high):
    meaning = Transformed(0.0, high, name, 0.3) if name else Bounded(0.0, high)
    draws = mean + std * stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    back = {"": draws, "log": np.exp(draws) - 0.3, "sqrt": draws.clip(0) ** 2 - 0.3}[name].clip(0, high)
    fitted = np.array([[mean]]), np.array([[std]]), None
    value = back.mean() if name else np.median(back)
    assert_allclose(meaning.values(*fitted), value, rtol=2e-3, atol=1e-4)
    assert_allclose(meaning.spread(*fitted), np.sqrt(np.mean((back - value) ** 2)), rtol=0.05, atol=3e-3)


def test_a_mean_owes_nothing_to_the_other_targets():
    model = pvrbf.fit(POINTS, np.exp(2 * wave(POINTS)), transform="log", smoothing=0.01, error_form="local")
    assert_allclose(model(PROBES[:3]), model(PROBES)[:3], rtol=1e-12)


def test_a_logarithm_stays_finite_far_from_the_data():
    assert np.isfinite(pvrbf.fit(POINTS, np.exp(wave(POINTS)), transform="log").errors([[50, -70]])).all()


@given(st.sampled_from([24, 180, 360, 2 * np.pi]), st.floats(0, 1))
def test_where_the_circle_starts_does_not_matter(period, turn):
    angles = period / 20 * wave(POINTS)
    plain, turned = (
        pvrbf.fit(POINTS, angles),
        pvrbf.fit(POINTS, (angles + turn * period) % period, circular=period),
    )
    assert around(turned(PROBES), plain(PROBES) + turn * period, period).max() < 3e-3 * period
    assert 0 <= turned(PROBES).min() <= turned(PROBES).max() < period
    assert_allclose(turned.std(PROBES), plain.std(PROBES), rtol=0.15)
    assert np.abs(turned.loo_residuals()).max() < 0.1 * period


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, 10)}, r"\d+ of the 70 values .* outside"),
        ({"bounds": (1, 0)}, "bounds must be"),
        ({"bounds": 0}, "bounds must be"),
        ({"transform": "ln"}, "transform must be"),
        ({"transform": ("log", 0)}, "logarithm of zero"),
        ({"circular": True}, "circular must be"),
        ({"circular": 360, "bounds": (0, 360)}, "circular= or bounds="),
        ({"outliers": True}, "outliers must be"),
        ({"bounds": {"rain": (0, None)}}, "only where arrays have names"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pvrbf.fit(POINTS, rain(POINTS), **options)


def test_negative_values_and_derivatives_take_no_transform():
    with pytest.raises(ValueError, match=r"has \d+ below"):
        pvrbf.fit(POINTS, wave(POINTS), transform="sqrt")
    assert pvrbf.fit(POINTS, wave(POINTS), transform=("sqrt", 1))(PROBES).min() >= -1
    with pytest.raises(ValueError, match="transform="):
        pvrbf.recover([pvrbf.Values([0, 1], [1, 2]), pvrbf.Gradients([0], [1])], transform="log")


@pytest.mark.parametrize("kind", ["log", "sqrt", None])
def test_the_transform_that_made_the_data_is_chosen(kind, rng):
    points = rng.random((200, 2))
    normal = wave(points) + rng.normal(0, 0.25, 200)
    values = {"log": np.exp(2 * normal), "sqrt": (normal + 1.7) ** 2, None: normal + 2}[kind]
    model = pvrbf.fit(points, values, kernel="auto", transform="auto", outliers="keep")
    assert str(kind) in str(model.report.options.get("transform"))
    if kind is None:
        assert_array_equal(model(PROBES), pvrbf.fit(points, values, kernel="auto")(PROBES))


@pytest.mark.parametrize(
    "field", [lambda x, y: x**2 + y**3, lambda x, y: np.exp(-9 * x**2) + np.exp(-9 * y**2) * x]
)
def test_skewed_but_smooth_fields_lose_nothing(field):
    chosen, plain = (pvrbf.fit(POINTS, field(*POINTS.T), kernel="auto", transform=t) for t in ("auto", None))
    errors = [np.abs(model(PROBES) - field(*PROBES.T)).max() for model in (chosen, plain)]
    assert errors[0] <= 1.5 * errors[1] + 1e-12


def test_impossible_results_are_not_silent():
    with pytest.warns(pvrbf.AccuracyWarning, match=r"below zero.*bounds=\(0, None\)") as caught:
        pvrbf.fit(POINTS, rain(POINTS))(PROBES)
    assert len(caught) == 1
    with pytest.warns(pvrbf.AccuracyWarning, match="above 100"):
        pvrbf.fit(POINTS, 100 - rain(POINTS))(PROBES)
    with pytest.warns(pvrbf.DataWarning, match="circular=360"):
        pvrbf.fit(POINTS, 15 * wave(POINTS) % 360)


def test_innocent_fields_get_no_warning(rng):
    lattice = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T
    for points in (POINTS, lattice):
        x, y = points.T
        for values in (x, x * y, x**2, np.exp(-8 * (x**2 + y**2)), 360 * rng.random(len(x)), 355 * x):
            assert np.isfinite(pvrbf.fit(points, values)(3 * PROBES - 1)).all()
