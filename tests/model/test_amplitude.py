import numpy as np
import pytest
from scipy.spatial.distance import cdist

import pvrbf

KERNEL = pvrbf.kernels.Matern(0.3, smoothness=0.5)


def draw(points, rng, columns=()):
    """From the Gaussian process whose covariance is KERNEL."""
    return np.linalg.cholesky(np.exp(-cdist(points, points) / 0.3)) @ rng.normal(size=(len(points), *columns))


@pytest.mark.parametrize("count", [400, 1200])
def test_the_amplitude_of_each_column_is_found(rng, count):
    points, probes = rng.random((count, 2)), rng.random((300, 2))
    power, std = pvrbf.fit(points, draw(points, rng, (2,)) * [3, 0.01], kernel=KERNEL).errors(probes)
    np.testing.assert_allclose(np.median(std / power[:, None], axis=0), [3, 0.01], rtol=0.12)


@pytest.mark.parametrize("error_form", ["exact", "local"])
def test_error_bars_follow_the_roughness_across_the_map(rng, error_form):
    points = rng.random((2000, 2))
    values = draw(points, rng) * 10 ** points[:, 0]
    model = pvrbf.fit(points[:1000], values[:1000], kernel=KERNEL, error_form=error_form)
    std, x = model.std(points[1000:]), points[1000:, 0]
    covered = np.abs(model(points[1000:]) - values[1000:]) <= 1.96 * std
    assert 0.92 < covered.mean() < 0.985
    assert covered[x > 0.7].mean() > 0.88
    assert std[x > 0.7].mean() > 2 * std[x < 0.3].mean()


def test_error_bars_hold_between_lines_that_are_smooth_along_themselves(rng):
    """Leaving out single points would promise errors a hundred times too small."""
    points = np.stack(np.meshgrid(np.linspace(0, 1, 31), np.linspace(0, 1, 120), indexing="ij"), axis=-1)
    waves = 30 * rng.normal(size=(2, 200))
    values = np.cos(points @ waves + rng.uniform(0, 7, 200)).sum(axis=-1)
    model = pvrbf.fit(points[::2].reshape(-1, 2), values[::2].ravel())
    covered = np.abs(model(points[1::2]) - values[1::2]) <= 1.96 * model.std(points[1::2])
    assert 0.88 < covered.mean() < 0.995


def test_the_amplitude_has_no_jumps(rng):
    points = rng.random((300, 2))
    line = np.linspace([0.1, 0.2], [0.9, 0.7], 20_000)
    power, std = pvrbf.fit(points, draw(points, rng), kernel=KERNEL).errors(line)
    assert np.abs(np.diff(np.log(std / power))).max() < 0.02


@pytest.mark.parametrize("options", [{"noise": 0.2}, {"smoothing": "auto"}])
def test_std_includes_the_noise_of_a_new_observation(rng, options):
    points = rng.random((500, 2))
    model = pvrbf.fit(points, np.sin(3 * points[:, 0]) + 0.2 * rng.normal(size=500), **options)
    std = model.std(points)
    assert np.median(std) == pytest.approx(0.2, rel=0.12)
    assert std.min() >= options.get("noise", 0.1)


def test_std_vanishes_at_exact_data_and_for_constant_values(rng):
    points = rng.random((100, 2))
    model = pvrbf.fit(points, np.column_stack([draw(points, rng), np.full(100, 1e6 / 3)]))
    assert model.std(points).max() < 1e-5
    assert model.std(points + 0.3)[:, 0].min() > 1e-3
    assert not model.std(points + 0.3)[:, 1].any()


def test_points_that_only_determine_the_drift_do_not_claim_certainty():
    assert pvrbf.fit([0, 1], [0, 1]).std([0.5]) > 0.1
    assert 0.1 < pvrbf.fit([[0, 0], [1, 1]], [3, 5], domain=pvrbf.Periodic(2)).std([0.7, 0.5]) < 20
    assert pvrbf.fit([0], [1]).std([0.5]) == 0


def test_gradients_have_error_bars_in_their_own_units(rng):
    points, probes = rng.random((2, 200, 2))
    values = np.sin(6 * points[:, 0]) * points[:, 1]
    small = pvrbf.fit(points, values, kernel="cubic").std(pvrbf.Gradients(probes))
    large = pvrbf.fit(1000 * points, values, kernel="cubic").std(pvrbf.Gradients(1000 * probes))
    np.testing.assert_allclose(1000 * large, small, rtol=1e-3)
