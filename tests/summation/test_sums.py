import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from pvrbf import kernels as k
from pvrbf.runtime.errors import RBFWarning
from pvrbf.runtime.threads import running
from pvrbf.summation import multipole, slowness
from pvrbf.summation.care import Care
from pvrbf.summation.direct import CompactSum, DirectSum
from pvrbf.summation.multipole import MultipoleSum
from pvrbf.summation.near_field import near_field
from pvrbf.summation.sums import point_sum
from tests.textbook import thin_plate, wendland


@pytest.fixture(autouse=True)
def no_fallback(monkeypatch):
    """The multipole method falls back on direct sums, which would pass every test here."""

    def only_samples(kernel, sources, targets, reused=False):
        assert len(targets) < 100
        return DirectSum(kernel, sources, targets, reused)

    monkeypatch.setattr(multipole, "DirectSum", only_samples)


def cloud(shape, count, dimension, rng):
    points = rng.random((count, dimension))
    if shape == "clusters":
        points = rng.random((5, dimension))[rng.integers(5, size=count)] + points * 10.0 ** -rng.integers(
            6, size=(count, 1)
        )
    if shape == "lines":
        points[:, 1:] = np.round(points[:, 1:] * 4) / 4
    if shape == "surface":
        points = (points - 0.5) / np.linalg.norm(points - 0.5, axis=1, keepdims=True)
    return points


@given(st.integers(1060, 1200), st.integers(1, 5), st.integers(1, 3), st.booleans(), st.integers(0, 99))
def test_direct_and_compact_sums_match_the_matrix(count, dimension, columns, reused, seed):
    rng = np.random.default_rng(seed)
    sources, targets = rng.random((count, dimension)), rng.random((count - 101, dimension))
    weights, distances = rng.normal(size=(count, columns)), cdist(targets, sources)
    np.testing.assert_allclose(
        DirectSum(k.Polyharmonic(), sources, targets, reused)(weights),
        thin_plate(distances) @ weights,
        atol=1e-11,
    )
    np.testing.assert_allclose(
        CompactSum(k.Wendland(0.3), sources, targets)(weights),
        wendland(distances / 0.3) @ weights,
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("kernel", "dimension", "shape"),
    [
        (k.NAMED["cubic"], 1, "even"),
        (k.Matern(0.01), 1, "clusters"),
        (k.Polyharmonic(), 2, "even"),
        (k.Polyharmonic(), 2, "clusters"),
        (k.Polyharmonic(), 2, "lines"),
        (k.Gaussian(0.03), 2, "even"),
        (k.Multiquadric(0.02), 2, "clusters"),
        (k.Matern(0.2, smoothness=1) + 3 * k.InverseMultiquadric(0.05), 2, "even"),
        (k.NAMED["linear"], 3, "even"),
        (2 * k.Polyharmonic(3, exponent=3), 3, "clusters"),
        (k.Matern(0.5), 3, "lines"),
        (k.SphericalSpline(), 3, "surface"),
    ],
)
@pytest.mark.parametrize("same_points", [True, False])
def test_multipole_sums_keep_each_columns_tolerance(kernel, dimension, shape, same_points, rng):
    sources = cloud(shape, 9000, dimension, rng)
    targets = sources if same_points else cloud(shape, 7000, dimension, rng)
    weights, tolerance = rng.normal(size=(9000, 2)) * [1, 1e6], np.array([1e-5, 1e3])
    fast, exact = MultipoleSum(kernel, sources, targets), DirectSum(kernel, sources, targets[::5])
    assert any(len(level.far_sources) for level in fast.tree.levels)
    assert (np.abs(fast(weights, tolerance)[::5] - exact(weights)) <= tolerance).all()
    slopes = fast(weights, 100 * tolerance, (), (dimension - 1,))[::5]
    assert (np.abs(slopes - exact(weights, None, (), (dimension - 1,))) <= 100 * tolerance).all()


@pytest.mark.parametrize(
    ("kernel", "dimension", "columns", "unit"),
    [
        (k.NAMED["linear"], 3, 1, 1.0),
        (k.NAMED["cubic"], 1, 2, 1e-20),
        (3 * k.Polyharmonic(7), 2, 5, 1e20),
        (k.NAMED["linear"], 3, 37, 1e50),
        (k.Gaussian(0.01), 2, 33, 1.0),
    ],
)
@pytest.mark.parametrize("same_points", [True, False])
def test_rough_sums_take_single_precision_only_where_it_keeps_the_tolerance(
    kernel, dimension, columns, unit, same_points, rng
):
    sources = unit * (1e3 + cloud("even", 3000, dimension, rng))
    targets = sources if same_points else sources[:1501] + unit * 1e-3
    weights, matrix = rng.normal(size=(3000, columns)), kernel.profile(cdist(targets[::7], sources))
    fast, exact = MultipoleSum(kernel, sources, targets), matrix @ weights
    for share in 10.0 ** -np.arange(3, 9 if dimension == 3 else 13):
        tolerance = np.full(columns, share * np.abs(exact).max())
        rough = fast(weights, tolerance, care=Care.ROUGH)
        assert (np.abs(rough[::7] - exact) <= tolerance).all()
        assert (np.abs(fast(weights, tolerance, care=Care.SMOOTH)[::7] - exact) <= tolerance).all()
        if share == 1e-3:
            assert (
                1e-10
                < np.abs(rough - fast(weights, tolerance, care=Care.DOUBLE)).max() / np.abs(exact).max()
                < share
            )


@pytest.mark.parametrize("axes", [(), (1,), (0, 1)])
def test_many_columns_are_summed_as_each_is_alone(axes, rng):
    points, weights = (
        cloud("clusters", 2500, 2, rng),
        rng.normal(size=(2500, 35)) * 10.0 ** rng.integers(-6, 1, 35),
    )
    weights[:, 7] = 0
    sums = MultipoleSum(k.NAMED["cubic"], points, points)(weights, np.full(35, 1e-7), axes)
    np.testing.assert_allclose(
        sums, k.NAMED["cubic"].matrix(points, points, axes) @ weights, atol=1e-7, rtol=0
    )


def test_direct_sums_that_would_take_hours_warn_first(rng):
    points = rng.random((3_000_000, 4))
    with pytest.warns(RBFWarning, match="at most three dimensions.*3,000,000 × 3,000,000.*4 hours"):
        point_sum(k.Gaussian(), points, points)
    point_sum(k.Gaussian(), points[:100_000], points[:100_000])


def test_the_fall_back_to_direct_sums_warns_before_it_starts(monkeypatch, rng):
    monkeypatch.setattr(slowness, "_PATIENCE", 0.01)
    points = rng.random((6000, 2))
    fast = MultipoleSum(k.Wendland(0.5), points, points)  # no expansion converges across its edge
    with pytest.raises(RBFWarning, match=r"cannot reach the tolerance.*larger tol"):
        fast(rng.normal(size=(6000, 1)), np.array([1e-11]))


def test_huge_coefficients_that_cancel_raise_the_order(rng):
    centres = rng.random((6000, 2))
    sources, weights = np.vstack([centres, centres + 1e-5]), 1e5 * rng.normal(size=(6000, 1))
    weights = np.vstack([weights, -weights])
    sums = MultipoleSum(k.Polyharmonic(), sources, sources)(weights, np.array([1e-6]))
    np.testing.assert_allclose(
        sums[::9], DirectSum(k.Polyharmonic(), sources, sources[::9])(weights), atol=1e-6, rtol=0
    )


def test_far_targets_spoil_no_near_ones(rng):
    sources, weights = rng.random((8000, 2)), rng.normal(size=(8000, 1))
    targets = np.vstack([rng.random((4000, 2)), 30 + rng.random((2000, 2)), [[1e7, -1e7]]])
    sums = MultipoleSum(k.Polyharmonic(), sources, targets)(weights, np.array([1e-6]))
    np.testing.assert_allclose(
        sums, DirectSum(k.Polyharmonic(), sources, targets)(weights), atol=1e-6, rtol=1e-11
    )


def test_a_sum_does_not_depend_on_earlier_ones(rng):
    points, weights = rng.random((8000, 2)), rng.normal(size=(8000, 1))
    fast = MultipoleSum(k.Polyharmonic(), points, points)
    before = fast(weights, np.array([1e-4]))
    fast(weights, np.array([1e-10]))
    np.testing.assert_array_equal(fast(weights, np.array([1e-4])), before)


def test_the_method_follows_the_kernel_and_the_size(rng):
    many, few = rng.random((20_000, 2)), rng.random((100, 2))
    assert isinstance(point_sum(k.Gaussian(), many, many), MultipoleSum)
    assert isinstance(point_sum(k.Gaussian(), many, few), DirectSum)
    assert isinstance(point_sum(k.Wendland(0.02), many, many), CompactSum)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_number_of_threads_changes_no_bit_of_a_sum_onto_other_points(dimension, rng):
    sources, targets = cloud("even", 9000, dimension, rng), cloud("even", 7000, dimension, rng)
    weights, sums = rng.normal(size=(9000, 34)), []
    for workers in (1, 2, 5):
        with running(workers):
            sums.append(MultipoleSum(k.NAMED["linear"], sources, targets)(weights, np.full(34, 1e-4)))
    np.testing.assert_array_equal(sums[0], sums[1])
    np.testing.assert_array_equal(sums[0], sums[2])


@pytest.mark.parametrize("columns", [6, 7, 8, 9, 15, 16, 17, 25])
def test_every_number_of_columns_keeps_the_tolerance(columns, rng):
    points, weights = cloud("surface", 4000, 3, rng), rng.normal(size=(4000, columns))
    sums = MultipoleSum(k.NAMED["cubic"], points, points)(weights, np.full(columns, 1e-6))
    np.testing.assert_allclose(sums[::9], cdist(points[::9], points) ** 3 @ weights, atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", ["linear", "thin_plate_spline", "cubic"])
@pytest.mark.parametrize("columns", [1, 33])
def test_rough_direct_sums_keep_every_tolerance(name, columns, rng):
    points, weights = 1e3 + rng.random((1500, 2)), rng.normal(size=(1500, columns))
    exact = k.NAMED[name].profile(cdist(points, points)) @ weights
    direct = DirectSum(k.NAMED[name], points, points, reused=True)
    errors = {
        tolerance: np.abs(direct(weights, np.full(columns, tolerance), care=Care.ROUGH) - exact).max()
        for tolerance in np.geomspace(1e-9, 1e-1, 17)
    }
    assert all(error < tolerance / 2 for tolerance, error in errors.items())
    assert max(errors.values()) > 1e-8


def test_a_few_large_coefficients_leave_single_precision_to_the_other_boxes(rng):
    points, weights = rng.random((20_000, 2)), rng.normal(size=(20_000, 1))
    weights[(points < 0.02).all(axis=1)] *= 1e6
    fast, tolerance = MultipoleSum(k.Polyharmonic(), points, points), np.array([1e-4])
    near = {
        rough: near_field(fast.kernel, fast.tree, weights[fast.tree.source_order] / tolerance, (), rough)
        for rough in (True, False)
    }
    errors = np.abs(near[True] - near[False])
    assert errors.max() < 0.2
    assert np.median(errors) > 1e-7
