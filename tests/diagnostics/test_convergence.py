import numpy as np
import pytest

from pvrbf import diagnostics, kernels
from tests.bases.textbook import wave


@pytest.mark.parametrize(
    "kernel",
    [
        "linear",
        "thin_plate_spline",
        "cubic",
        kernels.Matern(1.0),
        kernels.Matern(1.0, smoothness=2.5),
        kernels.Wendland(3.0),
        kernels.Wu(3.0),
        kernels.Gaussian(1.0) + kernels.Matern(1.0, smoothness=0.5),
    ],
    ids=str,
)
def test_power_function_falls_at_the_theorys_order(kernel):
    sets = [np.linspace(0, 1, count) for count in (21, 41, 81)]
    found = diagnostics.convergence(wave, sets, kernel=kernel, tol=1e-9)
    assert found.power_order == pytest.approx(found.theoretical_order, abs=0.06)
    assert found.error_order > found.theoretical_order


def test_natural_cubic_splines_have_order_two_at_the_ends_and_four_inside():
    sets = [np.linspace(0, 1, count) for count in (21, 41, 81)]
    assert diagnostics.convergence(np.exp, sets).error_order == pytest.approx(2, abs=0.05)
    inside = diagnostics.convergence(np.exp, sets, np.linspace(0.45, 0.55, 401))
    assert inside.error_order == pytest.approx(4, abs=0.1)


def test_thin_plate_in_the_plane():
    sets = [np.stack(np.meshgrid(*[np.linspace(0, 1, n)] * 2), axis=-1).reshape(-1, 2) for n in (5, 9, 17)]
    found = diagnostics.convergence(wave, sets)
    assert found.power_order == pytest.approx(1, abs=0.05)
    assert found.fill_distances == pytest.approx(np.sqrt(0.5) / np.array([4, 8, 16]), rel=0.03)
    assert "289" in repr(found)


def test_a_default_scale_is_held_fixed():
    found = diagnostics.convergence(wave, [np.linspace(0, 1, n) for n in (11, 21, 41)], kernel="matern32")
    assert found.power_order == pytest.approx(1.5, abs=0.1)


def test_edges():
    assert diagnostics.theoretical_order("gaussian") == np.inf
    assert np.isnan(diagnostics.theoretical_order(kernels.Radial(np.exp)))
    with pytest.raises(ValueError, match="two or more"):
        diagnostics.convergence(np.sin, [[0, 1]])
    with pytest.raises(ValueError, match="different fill distances"):
        diagnostics.convergence(np.sin, [[0, 1, 2]] * 2)
