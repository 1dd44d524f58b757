import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pvrbf

POINTS, PROBES = np.random.default_rng(0).random((300, 2)), np.random.default_rng(1).random((500, 2))
TYPOS = [17, 102, 250]


def field(points):
    return np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1])


def readings(offset, noise, factor=10):
    values = offset + field(POINTS) + np.random.default_rng(2).normal(0, noise, len(POINTS))
    values[TYPOS] *= factor
    return values


@pytest.mark.parametrize(("offset", "noise"), [(10, 0.02), (0, 0), (3, 0.2)])
def test_typos_are_named_and_can_be_dropped(offset, noise):
    with pytest.warns(pvrbf.DataWarning, match="rows 17, 102, 250 .*outliers='drop'"):
        warned = pvrbf.fit(POINTS, readings(offset, noise), kernel="auto")
    assert warned.report.dropped == 0
    dropped, clean = (
        pvrbf.fit(POINTS, readings(offset, noise, f), kernel="auto", outliers="drop") for f in (10, 1)
    )
    assert dropped.report.details["outliers"] == TYPOS
    assert clean.report.details["outliers"] == []
    errors = [np.std(model(PROBES) - field(PROBES)) for model in (dropped, clean)]
    assert errors[0] < 1.3 * errors[1] + 1e-5


def test_keep_is_silent_and_named_kernels_can_drop():
    values = readings(10, 0.02)
    pvrbf.fit(POINTS, values, kernel="auto", outliers="keep")
    pair = pvrbf.fit(POINTS, np.c_[readings(10, 0.02, 1), values], outliers="drop")
    values[TYPOS] = np.nan
    with pytest.warns(pvrbf.DataWarning, match="3 of 300"):
        assert_array_equal(pair(PROBES)[:, 1], pvrbf.fit(POINTS, values)(PROBES))


def test_a_sweep_from_noise_to_a_blunder():
    found = []
    for size in np.geomspace(0.02, 20, 16):
        values = readings(10, 0.02, 1)
        values[102] += size
        found.append(pvrbf.fit(POINTS, values, kernel="linear", outliers="drop").report.details["outliers"])
    first = found.index([102])
    assert found == [[]] * first + [[102]] * (16 - first)
    assert 3 < first < 10


@pytest.mark.parametrize("kind", ["cliff", "cusp", "heavy tails"])
def test_rough_fields_have_none(kind, rng):
    values = {
        "cliff": np.sign(POINTS[:, 0] - 0.5) + 0.1 * field(POINTS),
        "cusp": -np.sqrt(np.linalg.norm(POINTS - POINTS[3], axis=1)),
        "heavy tails": field(POINTS) + 0.1 * rng.standard_t(4, 300),
    }[kind]
    assert pvrbf.fit(POINTS, values, kernel="auto").report.dropped == 0


def test_cross_validation_names_them_once():
    with pytest.warns(pvrbf.DataWarning, match="rows 17, 102, 250") as caught:
        pvrbf.cross_validate(POINTS[:260], readings(10, 0.02)[:260], folds=2, kernel="auto")
    assert len(caught) == 1
