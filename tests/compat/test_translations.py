"""The manual's table from PyKrige's variograms to kernels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pykrige import OrdinaryKriging

import pvrbf
from pvrbf.kernels import Gaussian, Matern, Polyharmonic, Radial

BOUNDED = {"psill": 0.2, "range": 0.6}


@pytest.mark.parametrize(
    ("name", "parameters", "kernel"),
    [
        ("exponential", BOUNDED, Matern(0.6 / 3, smoothness=0.5)),
        ("gaussian", BOUNDED, Gaussian(4 * 0.6 / 7)),
        ("spherical", BOUNDED, Radial(lambda r: 1 - 1.5 * r + 0.5 * r**3, 0.6, radius=1)),
        ("linear", {"slope": 0.2}, Polyharmonic(exponent=1)),
        ("power", {"scale": 0.2, "exponent": 1.5}, Polyharmonic(exponent=1.5)),
    ],
)
def test_variograms(name, parameters, kernel, rng):
    points, targets = rng.random((40, 2)), rng.random((10, 2))
    values = np.sin(4 * points).sum(axis=1)
    theirs = OrdinaryKriging(
        *points.T, values, name, parameters | {"nugget": 0.01}, anisotropy_angle=20, anisotropy_scaling=2
    ).execute("points", *targets.T)
    anisotropy = pvrbf.Anisotropy(azimuth=90 - 20, ratio=1 / 2)
    ours = pvrbf.fit(points, values, kernel=0.2 * kernel, smoothing=0.01, degree=0, anisotropy=anisotropy)
    assert_allclose([ours(targets), ours.power(targets) ** 2 + 0.01], theirs, atol=1e-8)
