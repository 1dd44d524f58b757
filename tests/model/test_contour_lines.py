"""Digitised contour lines, with every other level held out."""

import numpy as np
import pytest

import pvrbf
from benchmarks.contours import MAPS, contoured, splits
from pvrbf.model.equations.isolines import on_isolines


def check(rows):
    split = splits(rows)[0]
    model = pvrbf.fit(split.points, split.values, kernel="auto")
    rival = pvrbf.fit(split.points, split.values, kernel="matern12", scale=np.ptp(split.points))
    assert split.rmse(model(split.targets)) < 1.1 * split.rmse(rival(split.targets))
    assert np.mean(np.abs(model(split.targets) - split.truth) < 1.96 * model.std(split.targets)) > 0.88


def test_a_rough_terrain(rng):
    check(contoured(rng.normal(size=(12, 12)).cumsum(axis=0).cumsum(axis=1), 13, 1600))


def test_a_real_terrain(data):
    data("survey/sic97/surfdem.grd")
    check(MAPS["Swiss hill"]())


@pytest.mark.parametrize("kind", ["raster", "cloud", "tracks"])
def test_rounded_values_are_no_contour_lines(kind, rng):
    points = {
        "raster": np.mgrid[0:1:40j, 0:1:40j].reshape(2, -1).T,
        "cloud": rng.random((1600, 2)),
        "tracks": np.mgrid[0:1:8j, 0:1:200j].reshape(2, -1).T,
    }[kind]
    steps = 100 if kind == "tracks" else 4
    assert not on_isolines(points, (steps * np.sin(3 * points[:, :1] + 2 * points[:, 1:])).round())
