import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

import pvrbf
from benchmarks import accuracy
from pvrbf import Anisotropy, kernels
from pvrbf.geometry.domains import Euclidean
from pvrbf.geometry.frame import Frame
from pvrbf.model.choice.stretch import Stretches


def wave(points):
    return np.sin(5 * points[:, 0] + 2 * points[:, -1]) * np.cos(4 * points[:, -1])


def rough_field(points, rng, scale=0.4):
    """A draw from the Gaussian process with an exponential covariance."""
    return np.linalg.cholesky(np.exp(-cdist(points, points) / scale)) @ rng.normal(size=len(points))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.fixture
def noisy(rng):
    points = rng.random((150, 2))
    return points, wave(points) + 0.1 * rng.normal(size=150)


def test_smoothing_maximises_the_textbook_restricted_likelihood(noisy):
    points, values = noisy
    contrasts = null_space(np.column_stack([np.ones(150), points]).T)
    sizes, vectors = np.linalg.eigh(contrasts.T @ cdist(points, points) ** 3 @ contrasts)
    squares, trials = (vectors.T @ contrasts.T @ values) ** 2, np.geomspace(1e-6, 1, 600)
    deviances = [147 * np.log(np.sum(squares / (sizes + t))) + np.log(sizes + t).sum() for t in trials]
    model = pvrbf.fit(points, values, kernel="cubic", smoothing="auto")
    assert model.report.smoothing == pytest.approx(trials[np.argmin(deviances)], rel=0.1)


@pytest.mark.parametrize(("count", "dimension"), [(200, 1), (300, 2), (250, 3), (5000, 2)])
def test_noise_is_found_and_removed(rng, count, dimension):
    points = rng.random((count, dimension))
    model = pvrbf.fit(points, wave(points) + 0.1 * rng.normal(size=count), kernel="auto")
    assert model.report.details["noise"] == pytest.approx(0.1, rel=0.15)
    assert rms(model(points) - wave(points)) < 0.05


@pytest.mark.parametrize("dimension", [1, 2])
def test_smooth_data_are_fitted_as_well_as_by_the_best_fixed_kernel(rng, dimension):
    points, probes = rng.random((12**dimension, dimension)), 0.1 + 0.8 * rng.random((300, dimension))
    fixed = ["quintic", *(kernels.Gaussian(scale) for scale in (0.1, 0.2, 0.3))]
    best = min(rms(pvrbf.fit(points, wave(points), kernel=k)(probes) - wave(probes)) for k in fixed)
    model = pvrbf.fit(points, wave(points), kernel="auto")
    assert rms(model(probes) - wave(probes)) < 1.5 * best
    assert np.abs(model(points) - wave(points)).max() < 1e-5


@pytest.mark.parametrize(("dimension", "graded"), [(1, False), (2, True)])
def test_large_smooth_data_get_a_kernel_that_the_iterative_solver_can_solve(rng, dimension, graded):
    points, probes = rng.random((5000, dimension)), 0.1 + 0.8 * rng.random((300, dimension))
    points[::2] *= 10 ** rng.uniform(-4 * graded, 0, (2500, 1))
    model = pvrbf.fit(points, wave(points), kernel="auto", solver="iterative")
    assert model.report.residual <= 1e-6
    assert rms(model(probes) - wave(probes)) < 1e-5


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_polynomials_come_back_exact(rng, degree):
    points, probes = rng.random((2, 60, 2))
    model = pvrbf.fit(points, (1 + points @ [1, 2]) ** degree, kernel="auto")
    np.testing.assert_allclose(model(probes), (1 + probes @ [1, 2]) ** degree, atol=1e-10)


def test_rough_isotropic_fields_mostly_get_neither_noise_nor_anisotropy(rng):
    points = rng.random((120, 2))
    reports = [pvrbf.fit(points, rough_field(points, rng), kernel="auto").report for _ in range(8)]
    assert sum(report.anisotropy is None for report in reports) >= 6
    assert sum(report.smoothing == 0 for report in reports) >= 5


@pytest.mark.parametrize("options", [{"kernel": "auto"}, {"kernel": "linear", "anisotropy": "auto"}])
def test_anisotropy_is_recovered(rng, options):
    points, truth = rng.random((300, 2)), Anisotropy(azimuth=120, ratio=0.25)
    found = pvrbf.fit(points, rough_field(points @ truth.matrix(2).T, rng), **options).report.anisotropy
    assert found.azimuth == pytest.approx(120, abs=8)
    assert found.ratio == pytest.approx(0.25, abs=0.1)


@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5))
def test_named_angles_give_the_distances_of_the_matrix(amounts):
    stretches = Stretches.on(Frame.around(np.eye(4, 3), Euclidean()))
    matrix, _ = stretches(np.array(amounts))
    named = stretches.named(matrix).matrix(3)
    np.testing.assert_allclose(named.T @ named, matrix.T @ matrix, atol=2e-3 * np.abs(matrix).max() ** 2)


def test_axes_in_different_units_are_evened_out(noisy):
    points, values = noisy
    model = pvrbf.fit(points * [1e4, 1], values, kernel="auto")
    assert rms(model(points * [1e4, 1]) - wave(points)) < 0.06


def test_survey_lines_do_not_pass_for_anisotropy(rng):
    """Readings that are filtered along the lines are smooth that way, though the field has no grain."""
    points = np.stack(np.meshgrid(np.linspace(0, 1, 18), np.linspace(0, 1, 150), indexing="ij"), axis=-1)
    waves = rng.normal(size=(2, 400)) * np.geomspace(2, 150, 400)
    passed = np.exp(-((waves[1] / 100) ** 2)) / np.geomspace(2, 150, 400) ** 0.5
    values = np.cos(points.reshape(-1, 2) @ waves + rng.uniform(0, 7, 400)) @ passed
    found = pvrbf.fit(points.reshape(-1, 2), values, kernel="auto").report.anisotropy
    assert found is None or found.ratio > 0.6


@settings(max_examples=3)
@given(st.sampled_from([60, 560]), st.sampled_from([1e-6, 1e3, 1e9]), st.integers(0, 99))
def test_the_choice_ignores_units_origin_and_order(count, unit, seed):
    rng = np.random.default_rng(seed)
    points, probes, order = rng.random((count, 2)), rng.random((20, 2)), rng.permutation(count)
    values = wave(points) + 0.1 * rng.normal(size=count)
    model = pvrbf.fit(points, values, kernel="auto")
    moved = pvrbf.fit((points[order] + [50, 700]) * unit, 1e4 * values[order] + 1e6, kernel="auto")
    np.testing.assert_allclose(
        (moved((probes + np.array([50, 700])) * unit) - 1e6) / 1e4, model(probes), atol=1e-6
    )
    np.testing.assert_allclose(
        moved.std((probes + np.array([50, 700])) * unit) / 1e4, model.std(probes), rtol=1e-3
    )


@pytest.mark.parametrize("options", [{}, {"domain": "sphere"}, {"domain": pvrbf.Periodic([2, None])}])
def test_the_reported_options_give_the_same_fit(noisy, options):
    model = pvrbf.fit(*noisy, kernel="auto", **options)
    again, probes = pvrbf.fit(*noisy, **model.report.options), noisy[0] * 0.9
    np.testing.assert_array_equal(again(probes), model(probes))
    np.testing.assert_array_equal(again.std(probes), model.std(probes))
    assert rms(model(probes) - wave(probes)) < 0.06


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scale", 0.3),
        ("smoothing", 0.02),
        ("degree", -1),
        ("degree", 2),
        ("anisotropy", Anisotropy(ratio=0.5)),
    ],
)
def test_what_was_given_is_kept(noisy, name, value):
    report = pvrbf.fit(*noisy, kernel="auto", **{name: value}).report
    kernel = 1 * report.kernel
    found = [part.scale for part in kernel.kernels] if name == "scale" else [getattr(report, name)]
    assert found == pytest.approx([value] * len(found)) if name == "smoothing" else set(found) == {value}


def test_no_smoothing_and_the_sparse_solver_can_be_asked_for(noisy):
    points, values = noisy
    np.testing.assert_allclose(pvrbf.fit(*noisy, kernel="auto", smoothing=0)(points), values, atol=1e-5)
    assert pvrbf.fit(*noisy, kernel="auto", solver="sparse").report.solver == "sparse"


@pytest.mark.parametrize("kernel", ["auto", None])
def test_noise_for_each_point_weighs_the_points(rng, kernel):
    points, noise = rng.random((200, 2)), np.tile([0.01, 1.0], 100)
    model = pvrbf.fit(points, wave(points) + noise * rng.normal(size=200), kernel=kernel, noise=noise)
    assert rms(model(points) - wave(points)) < 0.05
    np.testing.assert_allclose(model.report.smoothing / model.report.smoothing[0], (noise / 0.01) ** 2)


@pytest.mark.parametrize("noise", [0, 1e-10])
def test_negligible_noise_is_like_none(noisy, noise):
    points = noisy[0]
    model = pvrbf.fit(points, wave(points), kernel="auto", noise=noise)
    assert rms(model(0.1 + 0.8 * points) - wave(0.1 + 0.8 * points)) < 1e-4


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7])
def test_a_few_points_are_interpolated(noisy, count):
    points, values = noisy[0][:count], noisy[0][:count, 0] ** 2
    np.testing.assert_allclose(pvrbf.fit(points, values, kernel="auto")(points), values, atol=0.02)


def test_copies_do_not_hide_the_noise_and_repeats_need_no_warning(noisy, rng):
    points, values = noisy
    twice = np.vstack([points, points])
    assert pvrbf.fit(twice, np.r_[values, values], kernel="auto").report.details["noise"] > 0.08
    assert pvrbf.fit(twice, wave(twice) + 0.1 * rng.normal(size=300), kernel="auto").report.smoothing > 0


def test_an_exact_column_does_not_force_a_flat_kernel_on_a_noisy_one(noisy):
    points, values = noisy
    model = pvrbf.fit(points, np.column_stack([wave(points), np.ones(150), values]), kernel="auto")
    assert rms(model(0.9 * points)[:, 2] - wave(0.9 * points)) < 0.06


def test_external_drift_is_not_taken_for_noise(noisy, rng):
    points, values = noisy
    height = rng.normal(size=150)
    model = pvrbf.fit(points, values + 3 * height, kernel="auto", drift=height)
    assert model.report.details["noise"] == pytest.approx(0.1, rel=0.2)


def test_gradients_get_a_kernel_that_is_smooth_enough(rng):
    points, probes = rng.random((2, 40, 2))
    slopes = pvrbf.Gradients(points, np.exp(points @ [1, 2])[:, None] * [1, 2])
    model = pvrbf.recover([pvrbf.Values(points, np.exp(points @ [1, 2])), slopes], kernel="auto")
    np.testing.assert_allclose(model(probes), np.exp(probes @ [1, 2]), rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "bound"), [("sic97", 56.3), ("sic2004", 12.55), ("walker", 149), ("rio-magnetic", 42)]
)
def test_public_surveys_are_predicted_well_and_their_errors_honestly(data, name, bound):
    data("survey")
    split = accuracy.SURVEYS[name]()
    model = pvrbf.fit(split.points, split.values, kernel="auto")
    errors, std = np.abs(model(split.targets) - split.truth), model.std(split.targets)
    assert rms(errors) <= bound
    assert 0.9 <= np.mean(errors <= 1.96 * std) <= 0.98
    assert rms(errors[std > np.median(std)]) > 1.2 * rms(errors[std <= np.median(std)])
