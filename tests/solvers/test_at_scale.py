import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import pvrbf
from tests.textbook import smooth


def layout(shape, count, dimension, rng):
    points = rng.random((count, dimension))
    if shape == "lines":
        points[:, 1:] = np.round(points[:, 1:] * (12 if dimension == 2 else 4)) / (
            12 if dimension == 2 else 4
        )
    if shape == "graded":
        points = 0.3 + (points - 0.3) * 10.0 ** -rng.integers(5, size=(count, 1))
    return points


@pytest.mark.parametrize(
    ("shape", "dimension", "kernel"),
    [
        ("even", 2, None),
        ("lines", 2, None),
        ("graded", 2, None),
        ("graded", 3, None),
        ("lines", 3, None),
        ("even", 3, "cubic"),
        ("graded", 2, "cubic"),
        ("graded", 2, "quintic"),
        ("even", 2, "matern52"),
        ("even", 2, "multiquadric"),
        ("even", 2, "gaussian"),
    ],
)
def test_the_plain_call_converges_in_few_iterations(shape, dimension, kernel, rng):
    points = layout(shape, 14_000, dimension, rng)
    values = smooth(points)
    model = pvrbf.fit(points, values, kernel=kernel)
    assert (model.report.solver, model.report.error_form) == ("iterative", "local")
    assert model.report.iterations <= 30
    assert np.abs(model(points) - values).max() <= 1e-6 * np.ptp(values)


def test_a_long_line_gives_the_natural_spline(rng):
    x = (np.arange(20_000) + 0.5 * rng.random(20_000)) / 20_000
    targets = rng.uniform(x[0], x[-1], 20_000)
    spline = CubicSpline(x, np.sin(40 * x), bc_type="natural")
    np.testing.assert_allclose(pvrbf.fit(x, np.sin(40 * x))(targets), spline(targets), atol=2e-6)


def test_both_sides_of_the_changeover_agree(rng):
    points, targets = rng.random((4200, 2)), rng.random((20_000, 2))
    automatic, dense = (pvrbf.fit(points, smooth(points), solver=solver) for solver in ("auto", "dense"))
    assert automatic.report.solver == "iterative"
    np.testing.assert_allclose(automatic(targets), dense(targets), atol=2e-6 * np.ptp(smooth(points)))
    np.testing.assert_allclose(automatic.gradient(targets), dense.gradient(targets), atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "dimension", "kernel"),
    [
        ("even", 2, None),
        ("lines", 2, None),
        ("graded", 2, None),
        ("lines", 2, "matern52"),
        ("lines", 3, None),
        ("even", 3, "cubic"),
    ],
)
def test_local_errors_bound_the_exact_ones_closely(shape, dimension, kernel, rng):
    points, targets = layout(shape, 2000, dimension, rng), 1.2 * rng.random((1000, dimension)) - 0.1
    exact = pvrbf.fit(points, smooth(points), kernel=kernel)
    local = exact.with_error_form("local")
    ratios = local.power(targets) / exact.power(targets)
    assert ratios.min() > 1 - 1e-6
    assert np.median(ratios) < 1.05
    assert np.quantile(ratios, 0.99) < 1.25
    assert np.median(np.abs(local.loo_residuals() / exact.loo_residuals() - 1)) < 0.02


def test_the_local_power_function_has_no_seams(rng):
    points = layout("lines", 2000, 2, rng)
    exact = pvrbf.fit(points, smooth(points))
    path = np.column_stack([np.linspace(0, 1, 3000), np.full(3000, 0.54)])
    assert np.abs(np.diff(exact.with_error_form("local").power(path) / exact.power(path))).max() < 0.02


def test_the_sparse_path_holds_no_square_array(rng):
    points = rng.random((30_000, 2))
    pvrbf.fit(points[:5000], smooth(points[:5000]), kernel="wendland").power(points[:9])
    tracemalloc.start()
    model = pvrbf.fit(points, smooth(points), kernel="wendland")
    values, power = model(points), model.power(points[::3])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.report.solver == "sparse"
    assert model.report.iterations <= 12
    assert peak < 8 * 30_000**2 / 50
    np.testing.assert_allclose(values, smooth(points), atol=3e-6)
    assert power.max() < 1e-5


def test_a_warm_start_saves_iterations(rng):
    points = rng.random((6000, 2))
    first = pvrbf.fit(points[:-5], smooth(points[:-5]))
    assert first.add(points[-5:], smooth(points[-5:])).report.iterations < first.report.iterations - 1


def test_flight_lines_with_huge_coefficients(data):
    table = pd.read_csv(data("survey/rio-magnetic.csv.xz")).drop_duplicates(["longitude", "latitude"])
    points, values = table[["longitude", "latitude"]].to_numpy(), table["total_field_anomaly_nt"].to_numpy()
    model = pvrbf.fit(points, values)
    assert model.report.iterations <= 20
    assert np.abs(model(points[::40]) - values[::40]).max() <= 1e-6 * np.ptp(values)
