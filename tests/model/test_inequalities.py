"""Inequalities, against a quadratic programme."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import pvrbf


def programme(kernel, points, low, high):
    """The values at the points of the function of least norm, with a constant or linear drift."""
    drift = np.c_[np.ones(len(points)), points][:, : 1 + points.shape[1] * (kernel.order > 1)]
    rest = np.linalg.svd(drift)[0][:, drift.shape[1] :]
    root = np.linalg.solve(np.linalg.cholesky(rest.T @ kernel(points, points) @ rest), rest.T)
    free, values = low < high, low.copy()
    fixed = root[:, ~free] @ low[~free]
    values[free] = lsq_linear(root[:, free], -fixed, (low[free], high[free]), "bvls", tol=1e-14).x
    return values


@given(st.integers(0, 999), st.integers(1, 3), st.sampled_from(["linear", "cubic", "matern"]))
def test_it_is_the_function_of_least_norm(seed, dimension, name):
    rng = np.random.default_rng(seed)
    points = (
        (rng.permutation(45)[:, None] + 0.5 * rng.random((45, 1))) / 45
        if dimension == 1
        else rng.random((45, dimension))
    )
    kernel = (
        pvrbf.kernels.Matern(0.2)
        if name == "matern"
        else pvrbf.kernels.Polyharmonic(1, exponent={"linear": 1, "cubic": 3}[name])
    )
    middle = np.sin(7 * points[:, 0]) + rng.normal(0, 0.3, 45)
    low, high = middle - rng.choice([0.3, np.inf], 45), middle + rng.choice([0.2, np.inf], 45)
    high[np.isinf(low) & np.isinf(high)] = 0
    low[:6] = high[:6] = middle[:6]
    model = pvrbf.recover(
        [pvrbf.Values(points[:6], low[:6]), pvrbf.Between(points[6:], low[6:], high[6:])], kernel=kernel
    )
    assert_allclose(model(points), programme(kernel, points, low, high), atol=1e-4)


@pytest.mark.parametrize("kernel", [None, "cubic", "auto"])
def test_inside_and_outside_a_body(kernel, rng):
    points = rng.uniform(-1, 1, (1500, 3))
    inside = np.linalg.norm(points, axis=1) < 0.7
    model = pvrbf.recover(
        [pvrbf.Between(points[inside], 1, None), pvrbf.Between(points[~inside], None, -1)], kernel=kernel
    )
    assert (np.where(inside, 1, -1) * model(points)).min() > 1 - 1e-5
    probes = rng.uniform(-1, 1, (2000, 3))
    assert np.mean((model(probes) > 0) == (np.linalg.norm(probes, axis=1) < 0.7)) > 0.97
    assert model.report.details["touched"] < 600


def test_limits_that_hold_change_only_the_errors(rng, tmp_path):
    points, probes = rng.random((30, 2)), rng.random((10, 2))
    plain = pvrbf.fit(points, values := np.sin(5 * points[:, 0]))
    wide = pvrbf.Between(probes, plain(probes) - plain.std(probes), plain(probes) + 9)
    model = pvrbf.recover([pvrbf.Values(points, values), wide])
    assert_allclose(model(probes), plain(probes), atol=1e-12)
    assert (0.1 * plain.std(probes) < model.std(probes)).all()
    assert (model.std(probes) < plain.std(probes)).all()
    model.save(tmp_path / "model.rbf")
    assert_allclose(pvrbf.load(tmp_path / "model.rbf").errors(probes), model.errors(probes))


def test_odd_limits():
    assert 1 <= pvrbf.recover(pvrbf.Between([0, 1, 2], 1, 2))(0.5) <= 2
    assert pvrbf.recover(pvrbf.Between([0, 1], -1, 2), kernel="gaussian", degree=-1)(0.5) == 0
    both = pvrbf.recover([pvrbf.Values([0, 2], [[0, 5], [0, 5]]), pvrbf.Between([1], 3, None)])
    assert_allclose(both(1), [3, 5])
    soft = pvrbf.recover([pvrbf.Values([0, 2], [0, 0]), pvrbf.Between([1], 3, None)], smoothing=0.1)
    assert 0 < soft(1) < 3
    with pytest.warns(pvrbf.DataWarning, match="disagree"):
        assert pvrbf.recover([pvrbf.Values([0, 2], [0, 0]), pvrbf.Between([0], 3, None)])(0) == pytest.approx(
            1.5
        )
    with pytest.raises(ValueError, match="low is above high at 1 of"):
        pvrbf.recover(pvrbf.Between([0, 1], [0, 3], 2))
    with pytest.raises(ValueError, match="centres="):
        pvrbf.recover(pvrbf.Between([0, 1, 2], 1, 2), centres=2)
