import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pvrbf
from pvrbf import bases
from pvrbf.bases import _design, _pool, _thinning
from tests.bases.textbook import THIN_PLATE, wave

POINTS = np.random.default_rng(2).random((300, 2))
RULES = ["power", "residual", "integrated"]


def scores(book, by, sites, candidates, smoothing=0.0, nodes=None):
    if by == "residual":
        return abs(wave(candidates) - book.lagrange(sites, candidates, smoothing) @ wave(sites))
    variance = book.variance(sites, candidates, smoothing)
    if by == "power":
        return variance
    across = book.power_kernel(sites, candidates, candidates if nodes is None else nodes, smoothing)
    return (across**2).sum(axis=1) / np.maximum(variance + smoothing, 1e-12)


@pytest.mark.parametrize("by", RULES)
@pytest.mark.parametrize("smoothing", [0.0, 0.003])
def test_each_choice_is_the_best_by_a_fresh_solve(book, by, smoothing, monkeypatch):
    monkeypatch.setattr(_pool, "_SHORTLIST", 20)  # so that rehearsals go wrong
    found = bases.greedy(POINTS, wave(POINTS), count=25, by=by, smoothing=smoothing, **book.options)
    assert len(set(found.indices)) == 25
    for j in range(max(1, book.drift(POINTS).shape[1]), 25):
        sites, left = POINTS[found.indices[:j]], np.delete(np.arange(300), found.indices[:j])
        truth = scores(book, by, sites, POINTS, smoothing)
        assert truth[found.indices[j]] >= truth[left].max() * (1 - 1e-5)
        assert_allclose(found.power[j] ** 2, book.variance(sites, found.points[j : j + 1], smoothing)[0])
        assert_allclose(found.residual[j - 1], scores(book, "residual", sites, POINTS, smoothing)[left].max())


def test_tolerances_are_met_and_no_sooner():
    found = bases.greedy(POINTS, tolerance=0.1)
    fits = [pvrbf.fit(found.points[:k], np.zeros(k), **found.options) for k in (len(found), len(found) - 1)]
    assert fits[0].power(POINTS).max() <= 0.1 < fits[1].power(POINTS).max()
    found = bases.greedy(POINTS, wave(POINTS), tolerance=0.01)
    assert found.residual[-1] <= 0.01 < found.residual[:-1].min()


def test_the_full_matrix_is_never_formed(rng):
    points = rng.random((30_000, 2))
    bases.greedy(points[:9], count=5)
    tracemalloc.start()
    found = bases.greedy(points, count=60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * 8 * 60 * len(points)
    assert_allclose(found.power[-1] ** 2, THIN_PLATE.variance(found.points[:-1], points).max(), rtol=1e-5)


def test_sampled_integration_is_nearly_as_good_as_the_exact(rng, monkeypatch):
    points = rng.random((1500, 2))

    def mean(by):
        return THIN_PLATE.variance(bases.greedy(points, count=40, by=by).points, points).mean()

    exact, by_power = mean("integrated"), mean("power")
    monkeypatch.setattr(_pool, "_PAIRS", 200_000)
    monkeypatch.setattr(_pool, "_NODES", 500)
    assert exact < by_power
    assert mean("integrated") < 1.1 * exact


@pytest.mark.parametrize("by", RULES)
def test_ties_on_a_grid_do_not_depend_on_order_or_workers(by, rng):
    grid = np.stack(np.meshgrid(*[np.arange(13.0)] * 2), axis=-1).reshape(-1, 2)
    shuffled = rng.permutation(grid)
    found = [
        bases.greedy(x, np.sum((x - 6) ** 2, axis=1), count=30, by=by, workers=workers).points
        for x, workers in ((grid, 1), (shuffled, 2))
    ]
    assert_allclose(*found)


def test_a_short_kernel_still_spreads_its_points():
    x = np.linspace(0, 1, 1000)
    found = bases.greedy(x, count=20, kernel="wendland", scale=0.002, degree=-1)
    assert pvrbf.diagnostics.fill_distance(found.points, x) < 0.07
    assert 0.1 < bases.greedy(x, count=20, kernel="wendland").options["kernel"].scale < 0.4


def test_greedy_on_the_sphere_sees_no_seam():
    lon, lat = np.meshgrid(np.arange(-180, 181, 15), np.arange(-90, 91, 15))
    points = np.column_stack([lon.ravel(), lat.ravel()])
    found = bases.greedy(points, count=6, domain="sphere", kernel="linear")
    assert pvrbf.diagnostics.separation_distance(found.points[:2], domain="sphere") == pytest.approx(90)
    before = pvrbf.fit(found.points[:5], np.zeros(5), **found.options)
    assert found.power[5] == pytest.approx(before.power(points).max())


def test_indices_count_the_points_as_given():
    with pytest.warns(pvrbf.DataWarning) as caught:
        found = bases.greedy([np.nan, 0, 0, 1, 2, 4], [9, 0, 0, np.nan, 5, 0], count=3, kernel="linear")
    assert len(caught) == 2
    assert sorted(found.indices) == [1, 4, 5]


def test_selection_ends_where_nothing_is_left():
    assert len(bases.greedy(POINTS, np.full(300, 7.0), count=50)) == 3
    with pytest.warns(pvrbf.AccuracyWarning, match="stopped at 3 of 3"):
        assert len(bases.greedy([0, 1, 1, 2], count=4)) == 3
    with pytest.warns(pvrbf.AccuracyWarning, match="smaller scale"):
        found = bases.greedy(POINTS, count=200, kernel="gaussian", scale=3)
    assert len(set(found.indices)) == len(found) < 60


def test_options_of_a_selection_fit_its_points(rng):
    smoothing, drift = rng.uniform(1e-4, 1e-3, 300), POINTS[:, 0] ** 2
    found = bases.greedy(POINTS, wave(POINTS), count=20, smoothing=smoothing, drift=drift)
    model = pvrbf.fit(found.points, wave(found.points), **found.options)
    errors = np.delete(model(POINTS, drift=drift) - wave(POINTS), found.indices)
    assert_allclose(abs(errors).max(), found.residual[-1])


@pytest.mark.parametrize("one_by_one", [1500, 10], ids=["newton", "batches"])
def test_thinning_holds_the_tolerance_everywhere(one_by_one, rng, monkeypatch):
    monkeypatch.setattr(_thinning, "_FUNCTIONS", one_by_one)
    points = rng.random((3000, 2))
    values = np.column_stack([np.exp(1j * wave(points)), points[:, 0]])
    kept = bases.thin(points + np.array([5e5, 7e6]), values, 0.01)
    errors = np.linalg.norm(
        THIN_PLATE.lagrange(points[kept.indices], points) @ values[kept.indices] - values, axis=1
    )
    assert errors.max() == pytest.approx(kept.error, rel=1e-3)
    assert kept.error <= 0.01
    assert len(kept) < 1.3 * len(bases.greedy(points, values, tolerance=0.01))
    assert_allclose(kept.model(points + np.array([5e5, 7e6])), values, atol=0.01)


def test_thinning_says_what_it_cannot_hold():
    with pytest.warns(pvrbf.DataWarning, match="repeated with different values"):
        assert bases.thin([0, 0, 1, 2], [0, 2, 1, 1], 0.1).model(0) == pytest.approx(1)
    with pytest.warns(pvrbf.AccuracyWarning, match="less smoothing"):
        bases.thin(POINTS, wave(POINTS), 0.01, smoothing=0.1)
    assert len(bases.thin(POINTS, np.zeros(300), 0.1, kernel="gaussian", degree=-1)) == 1


@pytest.mark.parametrize(
    ("by", "region"), [("power", None), ("integrated", None), ("integrated", POINTS / 4)]
)
@pytest.mark.parametrize("smoothing", [0.0, 0.003])
def test_next_points_allow_for_the_model_and_each_other(book, by, region, smoothing):
    sites, candidates = POINTS[:20], POINTS[20:]
    model = pvrbf.fit(sites, wave(sites), smoothing=smoothing, **book.options)
    found = bases.next_points(model, candidates, 5, by=by, region=region)
    for index, power in zip(found.indices, found.power, strict=True):
        assert scores(book, by, sites, candidates, smoothing, region).argmax() == index
        assert_allclose(power**2, book.variance(sites, candidates[[index]], smoothing)[0])
        sites = np.vstack([sites, candidates[index]])


def test_next_points_of_a_large_model_find_its_gaps(rng, monkeypatch):
    monkeypatch.setattr(_design, "DENSE_LIMIT", 500)
    sites, gaps = rng.random((1500, 2)), np.array([[0.3, 0.3], [0.7, 0.6], [0.3, 0.75]])
    sites = sites[np.linalg.norm(sites[:, None] - gaps, axis=2).min(axis=1) > 0.12]
    model, candidates = pvrbf.fit(sites, wave(sites)), rng.uniform(0.05, 0.95, (2000, 2))
    found = bases.next_points(model, candidates, 3)
    assert np.linalg.norm(found.points[:, None] - gaps, axis=2).min(axis=0).max() < 0.04
    assert 1 - 1e-9 < found.power[0] / model.power(found.points[0]) < 1.02
    near = bases.next_points(model, candidates, by="integrated", region=gaps[1:2])
    assert np.linalg.norm(near.points - gaps[1]) < 0.03


def test_next_points_skip_what_is_known_or_not_finite():
    model = pvrbf.fit([0, 1, 4], [0, 1, 0], kernel="linear", drift=np.array([0, 1, 16]))
    with pytest.warns(pvrbf.RBFWarning) as caught:
        found = bases.next_points(model, [np.nan, 1, 2, 2], 3, drift=np.array([0, 1, 4, 4]))
    assert [each.category for each in caught] == [pvrbf.DataWarning, pvrbf.AccuracyWarning]
    assert found.points.tolist() == [[2]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bases.greedy(POINTS), ValueError, "count=, tolerance="),
        (lambda: bases.greedy(POINTS, count=2), ValueError, "needs count=3"),
        (lambda: bases.greedy(POINTS, count=2.5), ValueError, "whole number"),
        (lambda: bases.greedy(POINTS, tolerance=-1), ValueError, "positive"),
        (lambda: bases.greedy(POINTS, count=9, by="residual"), ValueError, "needs values"),
        (lambda: bases.greedy(POINTS, count=9, by="integral"), ValueError, "Did you mean 'integrated'"),
        (lambda: bases.greedy(POINTS, count=9, region=POINTS), ValueError, "by='integrated'"),
        (lambda: bases.greedy(POINTS * 200, count=9, domain="sphere"), ValueError, "swapped"),
        (lambda: bases.greedy(np.arange(3e5), count=200_000), ValueError, "GB"),
        (lambda: bases.thin(POINTS, None, 1), TypeError, "needs values"),
        (lambda: bases.next_points(POINTS, POINTS), TypeError, "fitted model"),
        (lambda: bases.next_points(pvrbf.fit(POINTS, wave(POINTS)), [1, 2, 3]), ValueError, r"\(m, 2\)"),
    ],
)
def test_wrong_input_is_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("layout", ["lines", "cluster", "float32 plane"])
def test_thinning_awkward_layouts(layout, rng):
    flat = rng.random((1500, 2))
    if layout == "lines":
        flat[:, 1] = np.round(flat[:, 1] * 3) / 3
    if layout == "cluster":
        flat[:1000] = 0.5 + 1e-4 * flat[:1000]
    points = (flat @ [[0.6, 0, 0.8], [0, 1, 0]]).astype(np.float32) if layout == "float32 plane" else flat
    points.flags.writeable = False
    kept = bases.thin(points, wave(flat), 0.003)
    assert len(kept) < 200
    assert_allclose(kept.model(points), wave(flat), atol=0.003)
