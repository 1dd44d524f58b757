"""Slices whose gaps differ share one factor, and must come out as if each had been fitted alone."""

import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

import pvrbf
from pvrbf import kernels as k
from pvrbf.geometry.shortlists import Shortlists
from pvrbf.model.fields import columns
from pvrbf.model.gaps import network, turns
from pvrbf.model.gaps.downdate import SliceSystem
from pvrbf.model.gaps.slices import Slice
from pvrbf.model.interpolant import parts_of
from pvrbf.solvers import dense

pytestmark = pytest.mark.filterwarnings("ignore:.*left out of those fields only")


def stack(rng, count=120, slices=5, dimension=2, missing=0.08):
    points = rng.random((count, dimension))
    values = np.sin(points @ rng.normal(size=(dimension, slices)) * 3) + 0.05 * rng.normal(
        size=(count, slices)
    )
    return points, np.where(rng.random(values.shape) < missing, np.nan, values)


def shared(model):
    return [isinstance(part.fit, Slice) for part in parts_of(model).each]


def assert_as_if_alone(points, values, targets, tolerance=1e-7, **options):
    model = pvrbf.fit(points, values, **options)
    together = model(targets), parts_of(model).powers(targets)[0], model.std(targets)
    for column, present in enumerate(np.isfinite(values).T):
        own = {name: given[present] if np.ndim(given) else given for name, given in options.items()}
        alone = pvrbf.fit(points[present], values[present, column], **own)
        for table, expected in zip(together, (alone(targets), *alone.errors(targets)), strict=True):
            assert_allclose(table[:, column], expected, rtol=0, atol=tolerance * np.abs(expected).max())
    return model


@pytest.mark.parametrize(
    ("dimension", "options"),
    [
        (1, {"kernel": "linear"}),
        (2, {}),
        (2, {"smoothing": 0.01, "degree": 2}),
        (2, {"smoothing": np.linspace(0, 0.1, 120)}),
        (
            2,
            {
                "kernel": k.Matern(0.3) + k.Gaussian(0.1),
                "anisotropy": pvrbf.Anisotropy(azimuth=30, ratio=0.5),
            },
        ),
        (2, {"kernel": k.Wendland(0.4), "degree": -1}),
        (2, {"drift": lambda x: np.exp(x[:, 0])}),
        (2, {"domain": "sphere"}),
        (3, {"kernel": "cubic"}),
    ],
)
def test_slices_equal_separate_fits(dimension, options, rng):
    points, values = stack(rng, dimension=dimension)
    size = 70 if "domain" in options else 1
    targets = size * (1.4 * rng.random((300, dimension)) - 0.2)
    assert all(shared(assert_as_if_alone(size * points, values, targets, **options)))


def test_slices_equal_scipy_and_need_one_factor(rng, monkeypatch):
    factors, factorise = [], dense.DenseFactor._factorise
    monkeypatch.setattr(dense.DenseFactor, "_factorise", lambda self: factors.append(0) or factorise(self))
    (points, values), targets = stack(rng, slices=12), rng.random((50, 2))
    model = pvrbf.fit(points, values)
    model.errors(targets)
    assert len(factors) == 1
    for column, present in zip(model(targets).T, values.T, strict=True):
        rows = np.isfinite(present)
        assert_allclose(column, RBFInterpolator(points[rows], present[rows])(targets), atol=1e-9)


@pytest.mark.parametrize("distance", [0, 1e-7, 1e-5, 1e-3])
def test_a_station_that_was_moved_a_little(distance, rng):
    """No slice has both of its places, so none is as ill-conditioned as the network."""
    points, values = stack(rng, slices=6)
    points[-10:] = points[:10] + distance
    values[:10, :3] = values[-10:, 3:] = np.nan
    assert all(shared(assert_as_if_alone(points, values, rng.random((200, 2)), 1e-5)))


@pytest.mark.parametrize("missing", [0.02, 0.3, 0.55, 0.6, 0.65, 0.9])
def test_any_share_of_gaps(missing, rng):
    assert_as_if_alone(*stack(rng, slices=7, missing=missing), rng.random((100, 2)))


@pytest.mark.filterwarnings("ignore:.*overshoots")
def test_slices_in_another_space_are_fitted_alone(rng):
    points, values = stack(rng, slices=7)
    points[:80, 1] = 0.5
    values[80:, 0], values[3:, 1] = np.nan, np.nan
    model = assert_as_if_alone(points, values, rng.random((100, 2)))
    assert shared(model) == [False, False, True, True, True, True, True]
    # A default scale follows each slice's own spacing.
    assert_as_if_alone(points[80:], values[80:, 2:], rng.random((100, 2)), kernel="matern32")


@pytest.mark.parametrize("squeeze", [1, 0.6, 0.45, 0.3, 1e-2, 1e-4, 1e-9])
def test_a_slice_on_an_ever_narrower_strip(squeeze, rng):
    points, values = stack(rng, slices=6)
    points[:90, 1] = 0.5 + squeeze * (points[:90, 1] - 0.5)
    values[90:, 0] = np.nan
    assert_as_if_alone(points, values, rng.random((100, 2)) * [1, squeeze] + [0, 0.5], smoothing=1e-3)


def test_overshoot_is_found_in_the_one_slice_that_has_it(rng):
    points, values = stack(rng)
    points[1], values[:2] = points[0] + 1e-4, 0.0
    pvrbf.fit(points, values, kernel="cubic")
    values[1, 3] = 1.0
    with pytest.warns(pvrbf.AccuracyWarning, match="overshoots"):
        pvrbf.fit(points, values, kernel="cubic")


def test_targets_in_pieces_and_derivatives(rng, monkeypatch):
    (points, values), targets = stack(rng), rng.random((100, 2))
    model = pvrbf.fit(points, values, kernel="cubic")
    slopes = pvrbf.Gradients(targets)
    rows = np.isfinite(values[:, 2])
    alone = pvrbf.fit(points[rows], values[rows, 2], kernel="cubic")
    assert_allclose(model(slopes)[:, 2], alone(slopes), atol=1e-6)
    assert_allclose(model.std(slopes)[:, 2], alone.std(slopes), rtol=1e-6)
    whole = model(targets), model.std(targets)
    for module in (turns, network):
        monkeypatch.setattr(module, "TABLE_SIZE", 30 * len(points))
    assert_allclose((model(targets), model.std(targets)), whole, atol=1e-9)


def test_rain_is_transformed_and_bounded_above_the_shared_fits(rng):
    (points, values), targets = stack(rng), rng.random((80, 2))
    rain, options = np.maximum(values, 0) ** 2, {"transform": "sqrt", "bounds": (0, None), "smoothing": 1e-3}
    model = pvrbf.fit(points, rain, **options)
    assert all(shared(model))
    for column, present in enumerate(np.isfinite(rain).T):
        alone = pvrbf.fit(points[present], rain[present, column], **options)
        assert_allclose(model(targets)[:, column], alone(targets), atol=1e-8)
        assert_allclose(model.std(targets)[:, column], alone.std(targets), atol=1e-8)


def test_a_shared_model_grows_pickles_and_saves(rng, tmp_path):
    (points, values), targets = stack(rng), rng.random((50, 2))
    model = pvrbf.fit(points, values)
    assert_allclose(
        pvrbf.fit(points[:100], values[:100]).add(points[100:], values[100:])(targets),
        model(targets),
        atol=1e-9,
    )
    assert_array_equal(pickle.loads(pickle.dumps(model)).std(targets), model.std(targets))
    model.save(tmp_path / "stack.rbf")
    assert_allclose(pvrbf.load(tmp_path / "stack.rbf").std(targets), model.std(targets), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::pvrbf.DataWarning")
@pytest.mark.parametrize("options", [{}, {"transform": "sqrt"}, {"circular": 9.0}], ids=str)
def test_a_grid_takes_each_slices_errors_and_power_in_one_pass(options, rng, monkeypatch):
    (points, values), passes, variance = stack(rng), [], SliceSystem.variance
    monkeypatch.setattr(SliceSystem, "variance", lambda *given: passes.append(1) or variance(*given))
    monkeypatch.setattr(columns, "_BLOCK", 100)
    coords = {"x": ("station", points[:, 0]), "y": ("station", points[:, 1])}
    source = xr.DataArray(values + 2, coords, ("station", "day"), name="f")
    options = options | {"kernel": "cubic", "degree": 1}
    result = pvrbf.grid(source, shape=(9, 8), error=True, max_distance=np.inf, **options)
    assert len(passes) == values.shape[1]
    nodes = np.stack(np.meshgrid(result.x, result.y), axis=-1)
    for day, present in enumerate(np.isfinite(values).T):
        alone = pvrbf.fit(points[present], values[present, day] + 2, **options)
        found = [result[name][day] for name in ("f", "f_power", "f_std")]
        assert_allclose(found, [alone(nodes), *alone.errors(nodes)], atol=1e-7)


@given(st.integers(20, 300), st.floats(0.02, 1), st.sampled_from([5, 19]), st.integers(0, 99))
def test_shortlists_find_what_a_tree_finds(count, share, k, seed):
    rng = np.random.default_rng(seed)
    points, targets = rng.random((count, 2)), rng.random((60, 2))
    members = rng.permutation(count)[: max(k, int(share * count))]
    tree, chosen = KDTree(points[members]), np.flatnonzero(rng.random(60) < 2 * share)
    distances, nearest = Shortlists.of(points, targets).query(members, tree, chosen, k)
    expected = tree.query(targets[chosen], k)
    assert_allclose(distances.T, expected[0])
    assert_array_equal(nearest.T, expected[1])
