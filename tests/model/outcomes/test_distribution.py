import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

import pvrbf

POINTS, TARGETS = np.random.default_rng(0).random((2, 60, 2))
FIELD = np.sin(5 * POINTS[:, 0]) * POINTS[:, 1] + 0.2 * np.random.default_rng(1).normal(size=60)
NOISY = {"kernel": "matern32", "scale": 0.5, "smoothing": 0.1, "outliers": "keep"}
PLAIN = pvrbf.fit(POINTS, FIELD, **NOISY)
MODELS = [
    PLAIN,
    pvrbf.fit(POINTS, FIELD.clip(0, 0.5), bounds=(0, 0.5), **NOISY),
    pvrbf.fit(POINTS, np.exp(FIELD), transform="log", **NOISY),
    pvrbf.fit(POINTS, FIELD.clip(0) ** 2, transform="sqrt", **NOISY),
    pvrbf.fit(POINTS, FIELD.clip(0, 0.6), transform=("log", 0.1), bounds=(0, 0.6), **NOISY),
]


@pytest.mark.parametrize("noise", [True, False])
def test_plain_values_are_normal(noise):
    normal = stats.norm(PLAIN(TARGETS), PLAIN.std(TARGETS, noise=noise))
    assert_allclose(PLAIN.quantile(TARGETS, [0.9, 0.05], noise=noise), normal.ppf([[0.9], [0.05]]))
    assert_allclose(PLAIN.exceedance(TARGETS, [0.3, -np.inf], noise=noise), normal.sf([[0.3], [-np.inf]]))


def test_the_surface_and_the_noise_add_in_squares():
    amplitude = PLAIN.std(TARGETS, noise=False) / PLAIN.power(TARGETS)
    assert_allclose(PLAIN.std(TARGETS), amplitude * np.sqrt(PLAIN.power(TARGETS) ** 2 + 0.1))
    exact = pvrbf.fit(POINTS, FIELD, kernel="linear")
    assert_array_equal(exact.std(TARGETS, noise=False), exact.std(TARGETS))
    squares = pvrbf.fit(POINTS, FIELD, centres=8)
    assert np.median(squares.std(TARGETS, noise=False) / squares.std(TARGETS)) < 0.95


def test_logarithms_are_lognormal():
    model, mean, total, surface = (
        MODELS[2],
        PLAIN(TARGETS),
        PLAIN.std(TARGETS),
        PLAIN.std(TARGETS, noise=False),
    )
    laws = {
        True: stats.lognorm(total, scale=np.exp(mean)),
        False: stats.lognorm(surface, scale=np.exp(mean + (total**2 - surface**2) / 2)),
    }
    for noise, law in laws.items():
        assert_allclose(model(TARGETS), law.mean())
        assert_allclose(model.std(TARGETS, noise=noise), law.std(), rtol=1e-6)
        assert_allclose(model.quantile(TARGETS, 0.05, noise=noise), law.ppf(0.05))
        assert_allclose(
            model.exceedance(TARGETS, [1.3, 0, -1], noise=noise), law.sf([[1.3], [0], [-1]]), atol=1e-10
        )


def test_bounds_hold_the_chance_that_lies_beyond_them():
    free = pvrbf.fit(POINTS, FIELD.clip(0, 0.5), bounds=(None, None), **NOISY)
    normal = stats.norm(free(TARGETS), free.std(TARGETS))
    assert_allclose(MODELS[1].quantile(TARGETS, [0.1, 0.9]), normal.ppf([[0.1], [0.9]]).clip(0, 0.5))
    chances = MODELS[1].exceedance(TARGETS, [-1e-9, 0, 0.4999, 0.5])
    assert_allclose(chances, [np.ones(60), normal.sf(0), normal.sf(0.4999), np.zeros(60)])


@pytest.mark.parametrize("options", [{"bounds": (0, None)}, {"transform": "sqrt"}])
def test_a_dry_gauge_has_no_chance_of_rain(options):
    model = pvrbf.fit(POINTS, rain := FIELD.clip(0), kernel="linear", **options)
    assert_allclose(model.exceedance(POINTS, 0), rain > 0, atol=1e-12)


@given(st.sampled_from(range(len(MODELS))), st.floats(0.001, 0.999), st.booleans())
def test_exceedance_inverts_quantile(number, level, noise):
    model, (low, high) = (
        MODELS[number],
        [(-np.inf, np.inf), (0, 0.5), (0, np.inf), (0, np.inf), (0, 0.6)][number],
    )
    limits = model.quantile(TARGETS[:4], level, noise=noise)
    chances, inside = (
        np.diag(model.exceedance(TARGETS[:4], limits, noise=noise)),
        (low + 1e-9 < limits) & (limits < high - 1e-9),
    )
    assert ((low <= limits) & (limits <= high)).all()
    assert_allclose(chances[inside], 1 - level, atol=1e-6)


def test_results_are_shaped_like_the_points_and_the_values():
    model, mesh = pvrbf.fit(POINTS, np.c_[FIELD, -FIELD, FIELD], **NOISY), TARGETS[:8].reshape(4, 2, 2).copy()
    mesh[0, 1] = np.nan
    for result in (model.quantile(mesh, [0.2] * 5), model.exceedance(mesh, [-np.inf] * 5)):
        assert result.shape == (5, 4, 2, 3)
        assert_array_equal(np.isnan(result).any(axis=(0, 3)), np.isnan(mesh[..., 0]))
    assert model.quantile(mesh, 0.5).shape == (4, 2, 3)
    assert PLAIN.exceedance([0.5, 0.5], [0]).shape == (1,)
    assert_allclose(PLAIN.quantile(pvrbf.Gradients(TARGETS), 0.5), PLAIN.gradient(TARGETS))


def test_wrong_arguments_and_values_without_order_are_refused():
    for level in (0, 1, 95, [0.5, -0.1]):
        with pytest.raises(ValueError, match="between 0 and 1"):
            PLAIN.quantile(TARGETS, level)
    for threshold in (np.nan, [], [[1, 2]]):
        with pytest.raises(ValueError, match="a number or a list"):
            PLAIN.exceedance(TARGETS, threshold)
    with pytest.raises(TypeError, match="True or False"):
        PLAIN.std(TARGETS, noise=0.1)
    with pytest.raises(ValueError, match="angles"):
        pvrbf.fit(POINTS, FIELD % 1, circular=1, **NOISY).quantile(TARGETS, 0.5)
    with pytest.raises(ValueError, match="complex"):
        pvrbf.fit(POINTS, FIELD * 1j, **NOISY).exceedance(TARGETS, 0)


@pytest.mark.parametrize(
    ("values", "options"),
    [(FIELD, {}), (np.exp(FIELD), {"transform": "log"}), (FIELD.clip(0, 0.5), {"bounds": (0, 0.5)})],
)
def test_the_crps_is_the_integral_of_the_squared_error_of_probability(values, options):
    points, values, each = POINTS[:16], values[:16], []
    scores = pvrbf.cross_validate(points, values, folds=2, **NOISY, **options)
    columns, back = (np.log(values), np.log) if "transform" in options else (values, float)
    low, high = options.get("bounds", (1e-9 if "transform" in options else -30, 30))
    for held in (scores.fold == 0, scores.fold == 1):
        free = pvrbf.fit(points[~held], columns[~held], bounds=(None, None), **NOISY)
        for value, mean, std in zip(values[held], free(points[held]), free.std(points[held]), strict=True):
            below = quad(lambda x, m, s: ndtr((back(x) - m) / s) ** 2, low, value, (mean, std))
            above = quad(lambda x, m, s: ndtr((m - back(x)) / s) ** 2, value, high, (mean, std))
            each.append(below[0] + above[0])
    assert scores.crps == pytest.approx(np.mean(each), rel=2e-3)
    assert "crps" in repr(scores)


def test_the_crps_skips_gaps_and_what_has_no_order():
    values = np.c_[FIELD, FIELD]
    values[3, 1] = np.inf
    with pytest.warns(pvrbf.DataWarning, match="NaN"):
        first, second = pvrbf.cross_validate(POINTS, values, **NOISY).crps
    assert second == pytest.approx(first, rel=0.1)
    assert np.isnan(pvrbf.cross_validate(POINTS, FIELD % 1, circular=1, **NOISY).crps)
    assert np.isnan(pvrbf.cross_validate(POINTS, FIELD * 1j, **NOISY).crps)
