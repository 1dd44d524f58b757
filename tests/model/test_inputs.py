"""Messy points, values and options: a right answer, or a message that names the cause."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pvrbf
from pvrbf import kernels as k
from tests.textbook import Saddle, smooth, thin_plate

both_solvers = pytest.mark.parametrize("solver", ["dense", "iterative"])


@pytest.fixture
def points(rng):
    return rng.random((450, 2))


@pytest.fixture
def targets(rng):
    return rng.random((40, 2))


@both_solvers
def test_equal_repeats_merge_silently(points, targets, solver):
    twice = np.vstack([points, points[:30]])
    model = pvrbf.fit(twice, smooth(twice), solver=solver)
    assert (model.report.merged, model.report.points, len(model.loo_residuals())) == (30, 450, 480)
    np.testing.assert_allclose(
        model(targets), Saddle(thin_plate, points, smooth(points), 1)(targets), atol=5e-6
    )


@pytest.mark.parametrize("gap", [0, 1e-9])
def test_conflicting_repeats_take_their_mean(points, gap):
    with pytest.warns(pvrbf.DataWarning, match="^3 positions") as caught:
        model = pvrbf.fit(
            np.vstack([points, points[:3] + gap]), np.r_[smooth(points), smooth(points[:3]) + 0.02]
        )
    assert len(caught) == 1
    assert caught[0].filename == __file__
    np.testing.assert_allclose(model(points[:3]), smooth(points[:3]) + 0.01)


@both_solvers
def test_smoothing_keeps_repeats_apart(points, targets, solver):
    twice, values = np.vstack([points, points[:30]]), np.r_[smooth(points), np.zeros(30)]
    model = pvrbf.fit(twice, values, smoothing=1e-3, solver=solver)
    np.testing.assert_allclose(model(targets), Saddle(thin_plate, twice, values, 1, 1e-3)(targets), atol=5e-6)


def test_noisy_repeats_are_weighted():
    assert pvrbf.fit([[0, 0], [0, 0]], [0, 5], noise=[1, 2])([0, 0]) == pytest.approx(1)


@both_solvers
def test_gross_overshoot_warns(points, solver):
    with pytest.warns(pvrbf.AccuracyWarning, match="kernel=.auto.*smoothing"):
        pvrbf.fit(
            np.vstack([points, points[:1] + 1e-4]),
            np.r_[smooth(points), 0.5 + smooth(points[:1])],
            solver=solver,
        )


def test_a_gap_affects_its_own_field_only(points, targets):
    values = np.ma.array(np.column_stack([smooth(points)] * 3))
    values[:2, 0], values[2, 1], values[3, 1] = np.nan, np.inf, np.ma.masked
    with pytest.warns(pvrbf.DataWarning, match="^4 of 450") as caught:
        model = pvrbf.fit(points, values)
    assert len(caught) == 1
    for column, gaps in enumerate([[0, 1], [2, 3], []]):
        kept = np.delete(points, gaps, axis=0)
        np.testing.assert_allclose(
            model(targets)[:, column], Saddle(thin_plate, kept, smooth(kept), 1)(targets)
        )
        assert np.flatnonzero(np.isnan(model.loo_residuals()[:, column])).tolist() == gaps
    assert model.report.dropped == 2


def test_coordinates_that_are_not_finite(points, targets):
    with pytest.warns(pvrbf.DataWarning, match="^2 of 452"):
        model = pvrbf.fit(np.vstack([points, [[np.nan, 0], [0, np.inf]]]), np.r_[smooth(points), 1, 1])
    spoilt = np.vstack([[[np.nan, 0], [-np.inf, 0]], targets])
    for method in (model, model.gradient, model.power, model.std):
        assert np.isnan(method(spoilt)[:2]).all()
        np.testing.assert_allclose(method(spoilt)[2:], method(targets))
        assert np.isnan(method(spoilt[:2])).all()
        assert method(targets[:0]).shape[0] == 0


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("tilted", [False, True])
def test_flat_points_are_solved_in_their_own_dimension(dtype, dimension, tilted, rng):
    turn = Rotation.random(random_state=2).as_matrix() if tilted else np.eye(3)
    own, probes = (
        rng.permutation(60)[:, None] / 60 + rng.random((60, dimension)) * [0, 1][:dimension],
        rng.random((9, dimension)),
    )
    model = pvrbf.fit((own @ turn[:dimension] + 3).astype(dtype), smooth(own))
    assert model.report.dimension == dimension
    lifted = probes @ turn[:dimension] + 3 + 0.5 * turn[2]
    np.testing.assert_allclose(
        model(lifted), pvrbf.fit(own, smooth(own))(probes), atol=1e-4 if dtype is np.float32 else 1e-9
    )


@both_solvers
@pytest.mark.parametrize(("shape", "size"), [("two lines", 5), ("holes", 9), ("cylinder", 9), ("sphere", 9)])
def test_the_drift_is_cut_to_what_the_points_determine(shape, size, solver, rng):
    angle, height = 2 * np.pi * rng.random(600), rng.permutation(600) / 600
    angle = np.round(angle) if shape == "holes" else angle
    points = np.column_stack([np.cos(angle), np.sin(angle), height])
    if shape == "sphere":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    if shape == "two lines":
        points = np.column_stack([height, angle > 3])
    model = pvrbf.fit(points, smooth(points), kernel="cubic", degree=2, solver=solver)
    assert model.report.drift_size == size
    np.testing.assert_allclose(model(points), smooth(points), atol=3e-6)


def test_one_two_and_no_points():
    assert pvrbf.fit([[1, 2]], [7])([[9, 9]]) == pytest.approx([7])
    line = pvrbf.fit([[0, 0], [2, 2]], [1, 5])
    np.testing.assert_allclose(line([[1, 1], [4, 4], [2, 0]]), [3, 9, 3])
    assert np.isnan(line.loo_residuals()).all()
    with pytest.raises(ValueError, match="no points"):
        pvrbf.fit(np.zeros((0, 2)), [])


@both_solvers
@pytest.mark.parametrize("kernel", [None, "quintic", "gaussian", "wendland"])
@pytest.mark.parametrize(("extent", "origin"), [(1e3, [5e5, 7e6]), (1e-6, 0), (1e9, 0)])
def test_no_default_depends_on_units(points, targets, extent, origin, kernel, solver):
    unit = pvrbf.fit(points, smooth(points), kernel=kernel, solver=solver)
    moved = pvrbf.fit(points * extent + origin, smooth(points), kernel=kernel, solver=solver)
    np.testing.assert_allclose(moved(targets * extent + origin), unit(targets), atol=1e-5)
    np.testing.assert_allclose(
        moved.std(targets * extent + origin), unit.std(targets), rtol=1e-2, atol=1e-6 * np.ptp(smooth(points))
    )


def test_a_singular_scale_still_fits_smooth_data(points, targets):
    stable = pvrbf.fit(points, smooth(points), kernel="gaussian", scale=0.5, tol=1e-4)
    np.testing.assert_allclose(stable(targets), smooth(targets), atol=2e-3)


def test_coarse_float32_coordinates_warn(points):
    coarse = (100 * points + [5e5, 7e6]).astype(np.float32)
    with pytest.warns(pvrbf.DataWarning, match="float32"):
        pvrbf.fit(coarse, smooth((coarse - [5e5, 7e6]) / 100))


def test_any_array_like_is_computed_in_float64_and_left_alone(rng):
    whole = rng.permutation(400).reshape(100, 4).astype(np.uint16)
    whole.flags.writeable = False
    points, values = whole[::2, ::-2], whole[::2, 0] // 100 + whole[::2, 1]
    expected = Saddle(thin_plate, points.astype(float), values.astype(float), 1)(np.array([[200.0, 100]]))
    assert pvrbf.fit(points, values)([[200, 100]]) == pytest.approx(expected)
    assert pvrbf.fit(points.tolist(), values.tolist())([[200, 100]]) == pytest.approx(expected)


def test_a_model_does_not_follow_its_inputs(points, targets):
    values = smooth(points)
    model = pvrbf.fit(points, values)
    before = model(targets)
    points[:], values[:] = 0, 0
    np.testing.assert_array_equal(model(targets), before)
    with pytest.raises(AttributeError):
        model.report = None


@both_solvers
def test_tensor_and_complex_values(points, targets, solver, rng):
    factors = rng.normal(size=(2, 3)) + 1j * rng.normal(size=(2, 3))
    model, scalar = (
        pvrbf.fit(points, smooth(points)[:, None, None] * factors, solver=solver),
        pvrbf.fit(points, smooth(points)),
    )
    np.testing.assert_allclose(model(targets), scalar(targets)[:, None, None] * factors, atol=2e-5)
    np.testing.assert_allclose(
        model.gradient(targets), scalar.gradient(targets)[:, None, None] * factors[..., None], atol=2e-3
    )
    np.testing.assert_allclose(
        model.std(targets), scalar.std(targets)[:, None, None] * np.abs(factors), rtol=1e-2
    )
    np.testing.assert_allclose(model.native_norm, scalar.native_norm * np.abs(factors), rtol=1e-4)
    assert model(targets.reshape(5, 8, 2)).shape == (5, 8, 2, 3)
    assert model(targets[0]).shape == (2, 3)


@both_solvers
@pytest.mark.parametrize("constant", [0, 3.39e6])
def test_constant_values_have_no_error(points, targets, constant, solver):
    model = pvrbf.fit(points, np.full(450, constant), solver=solver)
    np.testing.assert_allclose(model(targets), constant, rtol=1e-14)
    assert (model.std(targets) == 0).all()
    assert model.native_norm == 0


@both_solvers
def test_a_scale_too_large_for_the_data_names_one_that_works(points, solver):
    rough = smooth(points) + 1e-2 * np.sin(40 * points[:, 0])
    with pytest.raises(pvrbf.SolveError, match="smoothing") as caught:
        pvrbf.fit(points, rough, kernel="gaussian", scale=5, solver=solver)
    scale = float(re.search(r"scale=(\S+)", str(caught.value))[1])
    assert pvrbf.fit(points, rough, kernel="gaussian", scale=scale, solver=solver).report.residual <= 1e-6


@both_solvers
def test_a_tolerance_below_rounding_warns_with_the_misfit(points, solver):
    with pytest.warns(pvrbf.AccuracyWarning, match=r"misfit of \S+e-1\d.*smoothing"):
        pvrbf.fit(points, smooth(points), tol=1e-18, solver=solver)


@pytest.mark.parametrize("kernel", ["gaussian", "wendland", "matern32"])
def test_a_tiny_scale_warns_with_the_spacing(points, kernel):
    with pytest.warns(pvrbf.AccuracyWarning, match=r"spacing of about 0\.04"):
        pvrbf.fit(points, smooth(points), kernel=kernel, scale=0.003)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"kernel": "cubic", "degree": 0}, ValueError, "degree=1 or more"),
        ({"kernel": k.Wu(dimension=1)}, ValueError, "valid in any dimension"),
        ({"kernel": "guassian"}, ValueError, "Did you mean 'gaussian'"),
        ({"kernel": np.exp}, TypeError, "Radial"),
        ({"kernel": k.Radial(np.exp)}, pvrbf.SolveError, "positive definite"),
        ({"smothing": 1}, TypeError, "Did you mean 'smoothing'"),
        ({"epsilon": 1}, TypeError, "1 / epsilon"),
        ({"solver": "dence"}, ValueError, "Did you mean 'dense'"),
        ({"solver": "sparse"}, ValueError, "compact"),
        ({"smoothing": 1, "noise": 1}, ValueError, "not both"),
        ({"smoothing": -1}, ValueError, "negative"),
        ({"smoothing": [1, 2]}, ValueError, "450"),
        ({"scale": 0}, ValueError, "positive"),
        ({"degree": 1.5}, TypeError, "whole"),
        ({"degree": 5000}, ValueError, "degree"),
        ({"workers": 0}, ValueError, "workers"),
        ({"drift": lambda x: 1.0}, ValueError, "one value or row"),
    ],
)
def test_wrong_options(points, options, error, message):
    with pytest.raises(error, match=message):
        pvrbf.fit(points, smooth(points), **options)


def test_wrong_shapes(points):
    with pytest.raises(ValueError, match=r"450 points.*\(3,\)"):
        pvrbf.fit(points, [1, 2, 3])
    with pytest.raises(TypeError, match="numbers"):
        pvrbf.fit(points, ["a"] * 450)
    with pytest.raises(ValueError, match=r"\(m, 2\), not \(4, 3\)"):
        pvrbf.fit(points, smooth(points))(np.zeros((4, 3)))


@pytest.mark.parametrize(
    ("options", "way_out"),
    [({"solver": "dense"}, "'auto'"), ({"kernel": "wendland", "scale": 9}, "smaller scale")],
)
def test_a_job_past_the_memory_is_refused(options, way_out, rng, monkeypatch):
    monkeypatch.setattr("pvrbf.runtime.memory.usable_memory", lambda: 10**9)
    with pytest.raises(ValueError, match=f"GB.*{way_out}"):
        pvrbf.fit(rng.random((200_000, 2)), np.ones(200_000), **options)


def test_the_report_reads_well_and_reproduces_the_fit(points, targets):
    model = pvrbf.fit(
        points, smooth(points), kernel="matern52", smoothing=1e-3, anisotropy=pvrbf.Anisotropy(ratio=0.5)
    )
    np.testing.assert_array_equal(
        pvrbf.fit(points, smooth(points), **model.report.options)(targets), model(targets)
    )
    for text in (repr(model), model._repr_html_()):
        assert all(word in text for word in ("450 in 2-D", "Matern", "0.001", "ratio=0.5", "dense", "exact"))
