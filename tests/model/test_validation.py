import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import pvrbf


@pytest.fixture
def survey(rng):
    points = rng.random((120, 2))
    return points, np.sin(5 * points[:, 0]) * points[:, 1] + 0.05 * rng.normal(size=120)


def test_each_fold_is_predicted_as_scipy_does_from_the_others(survey):
    points, values = survey
    smoothing = np.linspace(0.001, 0.01, 120)
    result, expected = pvrbf.cross_validate(points, values, folds=4, smoothing=smoothing), np.empty(120)
    for fold in range(4):
        held = result.fold == fold
        expected[held] = RBFInterpolator(points[~held], values[~held], smoothing=smoothing[~held])(
            points[held]
        )
    residuals = values - expected
    np.testing.assert_allclose(result.residuals, residuals, atol=1e-7)
    assert np.bincount(result.fold).tolist() == [30] * 4
    assert result.rmse == pytest.approx(np.sqrt(np.mean(residuals**2)))
    assert result.mae == pytest.approx(np.abs(residuals).mean())
    assert result.bias == pytest.approx(residuals.mean())
    assert result.r2 == pytest.approx(1 - np.mean(residuals**2) / values.var())
    assert 0.88 < result.coverage < 1
    assert "120 points in 4 folds" in repr(result)


def test_as_many_folds_as_points_leave_one_out(survey):
    points, values = survey[0][:15], survey[1][:15]
    result = pvrbf.cross_validate(points, values, folds=1000)
    np.testing.assert_allclose(result.residuals, pvrbf.fit(points, values).loo_residuals(), atol=1e-8)


def test_blocks_groups_and_repeats_are_held_out_whole(survey):
    points, values = survey
    boxes = (points - points.min(axis=0)) // [0.25, 0.5] @ [1, 10]
    lines = np.array([f"line {number % 7}" for number in range(120)], object)
    for labels, options in ((boxes, {"blocks": [0.25, 0.5]}), (lines, {"groups": lines})):
        fold = pvrbf.cross_validate(points, values, smoothing=0.01, **options).fold
        assert len(set(zip(labels, fold, strict=True))) == len(set(labels))
        assert set(fold) == set(range(5))
    fold = pvrbf.cross_validate(np.vstack([points, points]), np.r_[values, values], smoothing=0.01).fold
    np.testing.assert_array_equal(fold[:120], fold[120:])


def test_the_choice_never_sees_the_values_that_it_predicts(survey):
    points, values = survey
    first = pvrbf.cross_validate(points, values, folds=2, kernel="auto")
    held = first.fold == 0
    second = pvrbf.cross_validate(points, np.where(held, 7 * values, values), folds=2, kernel="auto")
    np.testing.assert_array_equal(first.predicted[held], second.predicted[held])


def test_folds_follow_the_seed_and_not_the_order(survey):
    points, values = survey
    folds = [
        pvrbf.cross_validate(points[::s], values[::s], smoothing=0.01, seed=0).fold[::s] for s in (1, -1)
    ]
    np.testing.assert_array_equal(*folds)
    assert (pvrbf.cross_validate(points, values, smoothing=0.01, seed=1).fold != folds[0]).any()


def test_components_are_scored_apart_and_gaps_warn_once(survey):
    points, values = survey[0].copy(), np.column_stack([survey[1], np.ones(120)])
    values[3, 0] = np.nan
    with pytest.warns(pvrbf.DataWarning, match="1 of 120") as caught:
        result = pvrbf.cross_validate(points, values, smoothing=0.01)
    assert len(caught) == 1
    assert np.argwhere(np.isnan(result.predicted)).tolist() == [[3, 0]]
    assert 0.03 < result.rmse[0] < 0.1
    assert result.rmse[1] < 1e-14
    assert np.isnan(result.r2[1])


def test_drift_arrays_follow_their_points(survey, rng):
    height = rng.normal(size=120)
    assert pvrbf.cross_validate(survey[0], survey[1] + 5 * height, drift=height, smoothing=0.01).rmse < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "from 2 up"),
        ({"blocks": 5}, "smaller blocks"),
        ({"blocks": -1}, "positive length"),
        ({"groups": [1, 2]}, "label for each"),
        ({"groups": np.zeros(120)}, "two different labels"),
        ({"groups": np.arange(120), "blocks": 1}, "not both"),
    ],
)
def test_mistakes_are_named(survey, options, message):
    with pytest.raises(ValueError, match=message):
        pvrbf.cross_validate(*survey, **options)
