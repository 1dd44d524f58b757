import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.linalg import null_space
from scipy.special import eval_legendre

import pvrbf
from pvrbf import kernels as k
from pvrbf.kernels._base import distance_matrix
from tests.textbook import monomials, smooth


def matern(nu):
    def formula(r):
        z = mpmath.sqrt(2 * nu) * r
        return 2 ** (1 - nu) / mpmath.gamma(nu) * z**nu * mpmath.besselk(nu, z)

    return formula


def compact(power, *coefficients):
    return lambda r: (
        max(1 - r, 0) ** power * sum(c * r**i for i, c in enumerate(coefficients)) / coefficients[0]
    )


FORMULAS = [
    (k.Polyharmonic(exponent=1), lambda r: -r),
    (k.Polyharmonic(exponent=2), lambda r: r**2 * mpmath.log(r)),
    (k.Polyharmonic(exponent=3), lambda r: r**3),
    (k.Polyharmonic(exponent=4), lambda r: -(r**4) * mpmath.log(r)),
    (k.Polyharmonic(exponent=7), lambda r: r**7),
    (k.Polyharmonic(exponent=1.3), lambda r: -(r**1.3)),
    (k.Multiquadric(), lambda r: -mpmath.sqrt(1 + r**2)),
    (k.Multiquadric(exponent=1.7), lambda r: (1 + r**2) ** 1.7),
    (k.InverseMultiquadric(), lambda r: (1 + r**2) ** -0.5),
    (k.InverseMultiquadric(exponent=2.2), lambda r: (1 + r**2) ** -2.2),
    (k.Gaussian(), lambda r: mpmath.exp(-(r**2))),
    *[(k.Matern(smoothness=nu), matern(nu)) for nu in (0.3, 0.5, 1, 1.5, 2.2, 2.5, 4.5)],
    (k.Wendland(smoothness=0, dimension=1), compact(1, 1)),
    (k.Wendland(dimension=1), compact(3, 1, 3)),
    (k.Wendland(), compact(4, 1, 4)),
    (k.Wendland(smoothness=4), compact(6, 3, 18, 35)),
    (k.Wendland(smoothness=6), compact(8, 1, 8, 25, 32)),
    (k.Wendland(smoothness=4, dimension=5), compact(7, 1, 7, 16)),
    (k.Wu(), compact(4, 4, 16, 12, 3)),
    (k.Wu(smoothness=4), compact(6, 6, 36, 82, 72, 30, 5)),
    (k.Wu(dimension=5), compact(5, 8, 40, 48, 25, 5)),
    (
        k.Radial(np.cos, derivatives=(lambda r: -np.sin(r), lambda r: -np.cos(r)), radius=2.5),
        lambda r: mpmath.cos(r) * (r < 2.5),
    ),
]
RADII = np.array([0.003, 0.4, 1.1, 1.9, 7.0])


@pytest.mark.parametrize(("kernel", "formula"), FORMULAS, ids=lambda each: type(each).__name__)
def test_values_and_derivatives(kernel, formula):
    for order in range(3):
        expected = [float(mpmath.diff(lambda r: formula(r / 2), r, order)) for r in RADII]
        np.testing.assert_allclose(
            kernel.with_scale(2).profile(RADII, order), expected, rtol=1e-10, atol=1e-13
        )


@pytest.mark.parametrize(
    "kernel",
    [
        *(kernel for kernel, _ in FORMULAS),
        k.Legendre([1, 0.5, 0.2, 0.1]),
        k.Gaussian(0.01) + 2 * k.Wendland(3),
    ],
    ids=lambda each: type(each).__name__,
)
def test_compiled_loops_agree_with_numpy(kernel, rng):
    points = rng.random((150, 3))
    points[1] = points[0]
    for axes in [(), (1,), (0, 2), (1, 1)]:
        expected = kernel.matrix(points, points, axes)
        np.testing.assert_allclose(
            distance_matrix(kernel, points, points, axes, compiled=True),
            expected,
            rtol=1e-12,
            atol=1e-14 * np.abs(expected).max(),
        )


@pytest.mark.parametrize(
    "kernel", [k.Gaussian(), k.NAMED["quintic"], k.Matern(smoothness=2.7), k.Wendland(2, smoothness=4)]
)
@pytest.mark.parametrize(
    ("x_axes", "y_axes"), [((0,), ()), ((1,), (0,)), ((0, 0), (1,)), ((0, 1), (0, 1)), ((1, 1), (1, 1))]
)
def test_partial_derivatives_are_differences_of_lower_ones(kernel, x_axes, y_axes, rng):
    x, y, step = rng.random((5, 2)), rng.random((6, 2)), 1e-5 * np.eye(2)[x_axes[0]]
    change = kernel.matrix(x + step, y, x_axes[1:], y_axes) - kernel.matrix(x - step, y, x_axes[1:], y_axes)
    np.testing.assert_allclose(kernel.matrix(x, y, x_axes, y_axes), change / 2e-5, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "curvature"),
    [
        (k.Wendland(), -20),
        (k.Matern(), -3),
        (k.Matern(smoothness=2), -2),
        (k.Gaussian(), -2),
        (k.NAMED["cubic"], 0),
    ],
)
def test_limits_at_zero(kernel, curvature):
    assert kernel.profile(0.0, 1) == 0
    assert kernel.profile(0.0, 2) == pytest.approx(curvature)


@given(st.sampled_from([kernel for kernel, _ in FORMULAS[:-1]]), st.integers(1, 5), st.integers(0, 99))
def test_definite_at_their_order_and_dimension(kernel, dimension, seed):
    points = np.random.default_rng(seed).random((70, int(min(dimension, kernel.max_dimension))))
    free = null_space(monomials(points, kernel.order - 1).T) if kernel.order else np.eye(70)
    assert np.linalg.eigvalsh(free.T @ kernel(points, points) @ free).min() > -1e-11


@pytest.mark.parametrize("name", list(k.NAMED)[:8])
@pytest.mark.parametrize("smoothing", [0, 0.3])
def test_scipy_names_give_scipy_numbers(name, smoothing, rng):
    points, targets = 10 * rng.random((60, 2)), 10 * rng.random((30, 2))
    peer = RBFInterpolator(points, smooth(points / 10), kernel=name, epsilon=1 / 1.3, smoothing=smoothing)
    model = pvrbf.fit(points, smooth(points / 10), kernel=name, scale=1.3, smoothing=smoothing)
    np.testing.assert_allclose(model(targets), peer(targets), atol=1e-9)


def test_zonal_kernels_match_their_legendre_series():
    angles, degrees = np.array([0.05, 0.7, 2.0, np.pi]), np.arange(3000)
    chords, table = 2 * np.sin(angles / 2), eval_legendre(degrees, np.cos(angles)[:, None])
    poisson = (2 * degrees + 1) * 0.8**degrees
    np.testing.assert_allclose(
        k.AbelPoisson(0.8).profile(chords), table @ poisson / poisson.sum(), atol=1e-12
    )
    np.testing.assert_allclose(
        k.Legendre(poisson[:40]).profile(chords), table[:, :40] @ poisson[:40], atol=1e-11
    )
    wahba = table[:, 1:] @ ((2 * degrees[1:] + 1) / (degrees[1:] * (degrees[1:] + 1.0)) ** 2)
    np.testing.assert_allclose(k.SphericalSpline().profile(chords), wahba + np.pi**2 / 6 - 1, atol=1e-8)
    assert k.Legendre([0, -1, 0, 1]).order == 3


def test_sums_add_values_and_keep_the_strictest_properties():
    total = 2 * k.Wendland(3) + 0.5 * (k.NAMED["cubic"] + k.Gaussian(2))
    expected = 2 * k.Wendland(3).profile(RADII) + 0.5 * (RADII**3 + np.exp(-(RADII**2) / 4))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(total)).profile(RADII), expected)
    assert (total.order, total.support, total.max_dimension, total.max_derivative) == (2, np.inf, 3, 1)
    assert (k.Wendland(1) + k.Wu(4)).support == 4


@pytest.mark.parametrize("solver", ["dense", "iterative"])
@pytest.mark.parametrize(
    "own",
    [
        k.Radial(lambda r: (1 + r) * np.exp(-r), scale=0.2),
        k.General(lambda x, y: k.Matern(0.2 * np.sqrt(3))(x, y)),
    ],
)
def test_own_kernels_agree_with_the_built_in_one(own, solver, rng):
    points, targets = rng.random((500, 2)) + 5, rng.random((20, 2)) + 5
    built_in = pvrbf.fit(points, smooth(points - 5), kernel=k.Matern(0.2 * np.sqrt(3)))
    model = pvrbf.fit(points, smooth(points - 5), kernel=own, solver=solver)
    np.testing.assert_allclose(model(targets), built_in(targets), atol=5e-6)
    np.testing.assert_allclose(model.gradient(targets), built_in.gradient(targets), atol=1e-3)
    np.testing.assert_allclose(model.power(targets), built_in.power(targets), rtol=1e-6)


def test_a_general_kernel_sees_the_users_coordinates():
    bridge = pvrbf.fit([1, 3], [2, 0], kernel=k.General(lambda x, y: np.minimum(x, y.T)), degree=-1)
    np.testing.assert_allclose(bridge([0.5, 2, 9]), [1, 1, 0], atol=1e-12)
    np.testing.assert_allclose(bridge.power([0.5, 2, 7]) ** 2, [0.25, 0.5, 4])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: k.Gaussian(-1), "positive"),
        (lambda: k.Multiquadric(exponent=2), "polynomial"),
        (lambda: k.Wendland(smoothness=3), "0, 2, 4"),
        (lambda: -1 * k.Gaussian(), "weight"),
        (lambda: k.Radial(lambda r: np.maximum(1 - r / 3.1, 0)).profile(1.0), "radius="),
        (lambda: k.General(lambda x, y: x)([[1, 2]], [[1, 2]]), "shape"),
        (lambda: k.Product([k.Polyharmonic()]), "positive definite"),
    ],
)
def test_impossible_kernels_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
