import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

from pvrbf import kernels
from pvrbf.geometry.polynomials import Polynomials
from pvrbf.model.outcomes.waves import WAVES, Spectrum, Waves

KERNELS = [
    *(kernels.Polyharmonic(1.0, exponent=exponent) for exponent in (0.5, 1, 1.8, 2, 3, 4, 5)),
    *(kernels.Matern(0.4, smoothness=nu) for nu in (0.3, 0.5, 1, 2.5)),
    kernels.Matern(300.0),
    kernels.Matern(0.002),
    kernels.Gaussian(0.3),
    kernels.Multiquadric(0.3),
    kernels.Multiquadric(0.3, exponent=1.5),
    kernels.InverseMultiquadric(0.3, exponent=1),
    kernels.AbelPoisson(),
    *(kernels.Wendland(0.7, smoothness=k, dimension=5) for k in (0, 2, 4)),
    2 * kernels.Gaussian(0.2) + 0.5 * kernels.Polyharmonic(1.0, exponent=3),
]


@pytest.mark.parametrize("dimension", [1, 2, 3, 5])
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_the_waves_have_the_kernels_covariance(kernel, dimension, rng):
    """Under functionals that annihilate the drift, and in each of their directions, however weak."""
    count = 6 if dimension == 1 else 14 if dimension < 5 else 26
    points = rng.random((count, dimension)) if dimension > 1 else np.linspace(0, 1, count)[:, None]
    drift = Polynomials.on(points, max(kernel.order - 1, 0), 1.0, 0.0)(points, ())
    weights = null_space(drift.T)
    whitened = np.linalg.solve(np.linalg.cholesky(weights.T @ kernel(points, points) @ weights), weights.T)
    spectrum, covariances = Spectrum.of(kernel, dimension, dimension**0.5, count ** (-1 / dimension)), []
    for _ in range(12):
        waves = spectrum.waves(rng)
        seen = whitened @ (waves.sizes * np.exp(1j * points @ waves.frequencies))
        covariances.append((seen @ seen.conj().T).real)
    assert_allclose(np.mean(covariances, axis=0), np.eye(len(whitened)), atol=0.03 * dimension)


def test_a_subclass_may_have_any_formula_and_so_has_no_spectrum():
    class Own(kernels.Gaussian):
        pass

    assert Spectrum.of(Own(1.0), 2, 1.0, 0.1) is None
    assert Spectrum.of(kernels.Gaussian(1.0) + Own(1.0), 2, 1.0, 0.1) is None


@pytest.mark.parametrize("axes", [(), (1,), (1, 0)])
def test_the_sum_of_waves_and_its_derivatives(axes, rng):
    waves = Waves(30 * rng.normal(size=(2, WAVES)), rng.random(WAVES))
    normals, points = rng.normal(size=(3, 2, WAVES)), rng.normal(size=(70, 2))
    factors = waves.sizes * np.prod(1j * waves.frequencies[list(axes)], axis=0)
    expected = (np.exp(1j * points @ waves.frequencies) * factors) @ (normals[:, 0] - 1j * normals[:, 1]).T
    assert_allclose(
        waves(normals, np.ones(2), points + 1, axes), expected.real, atol=1e-12 * np.abs(expected).max()
    )
