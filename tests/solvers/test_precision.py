"""Single precision and the matrix forms for many columns may change the speed, and nothing else."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import pvrbf
from pvrbf.geometry.functionals import Functionals
from pvrbf.solvers.local import cardinal_columns
from pvrbf.solvers.newton import newton_patches, preconditioner
from pvrbf.solvers.patches import Patches
from pvrbf.solvers.solver import Solver
from pvrbf.solvers.system import System
from pvrbf.summation.care import Care
from pvrbf.summation.direct import DirectSum
from pvrbf.summation.sums import KernelSum


def linear_system(points):
    count = len(points)
    return System(pvrbf.kernels.NAMED["linear"], Functionals(points), np.ones((count, 1)), np.zeros(count))


@pytest.mark.parametrize("unit", [1e-45, 1.0, 1e45])
@pytest.mark.parametrize("gap", 10.0 ** -np.arange(1, 10))
def test_a_patch_keeps_three_digits_however_close_its_points_come(gap, unit, rng):
    points = rng.random((90, 3))
    points[-1] = points[-2] + gap
    system = linear_system(unit * points)
    patch = Patches(np.array([0, 90]), np.arange(90, dtype=np.int32), np.array([21]))
    expected = []
    for count in range(70, 91):
        bordered = np.pad(-cdist(points[:count], points[:count]), (0, 1), constant_values=1)
        bordered[-1, -1] = 0
        expected.append(np.linalg.inv(bordered)[-2, -2] / unit)
    rough, fine = (
        cardinal_columns(next(patch.batches(system, np.array([0]))), single).precisions
        for single in (True, False)
    )
    np.testing.assert_allclose(fine, expected, rtol=1e-5)
    np.testing.assert_allclose(rough, expected, rtol=2e-3)
    if gap == 0.1 and unit == 1:
        assert not np.array_equal(rough, fine)


@pytest.mark.parametrize("columns", [3, 16, 21])
def test_the_preconditioner_treats_many_columns_as_it_does_one(columns, rng):
    system = linear_system(rng.random((1500, 3)))
    assert len(newton_patches(system, 34)) > 1
    inverse, values = preconditioner(system), rng.normal(size=(1500, columns))
    together = inverse(values)
    np.testing.assert_allclose(together, np.hstack([inverse(one[:, None]) for one in values.T]), atol=1e-9)
    np.testing.assert_allclose(together.sum(axis=0), 0, atol=1e-8)


def test_unrelated_fields_meet_the_tolerance_by_a_residual_in_double_precision(monkeypatch, rng):
    calls, product = [], KernelSum.__call__

    def recorded(self, coefficients, tolerance, care=Care.SMOOTH):
        calls.append(care)
        return product(self, coefficients, tolerance, care)

    monkeypatch.setattr(KernelSum, "__call__", recorded)
    points = rng.random((9000, 2))
    values = np.sin(points @ rng.normal(0, 9, (2, 34))) * 10.0 ** rng.integers(-9, 9, 34)
    values[:, 0] = rng.normal(size=9000)
    fit = pvrbf.fit(points, values, kernel="linear")
    assert Care.ROUGH in calls[:3]
    assert calls[-1] == Care.DOUBLE
    done = len(calls)
    assert (np.abs(fit(points[::30]) - values[::30]) <= 1e-6 * np.ptp(values, axis=0)).all()
    assert Care.ROUGH not in calls[done:]
    np.testing.assert_array_equal(pvrbf.fit(points, values, kernel="linear")(points[::30]), fit(points[::30]))


@pytest.mark.parametrize("tol", [3e-4, 1e-4, 3e-5, 1e-6, 1e-9])
def test_the_reported_residual_is_the_true_one(tol, rng):
    points = rng.random((13_000, 3))
    values = np.sin(4 * points).sum(axis=1, keepdims=True) / 3
    system = linear_system(points)
    solution = Solver(system, preconditioner).solve(values, np.array([tol]))
    sums = DirectSum(system.kernel, points, points)(solution.coefficients) + solution.drift_coefficients
    assert solution.misfit <= 0.6 * tol
    assert abs(np.abs(sums - values).max() - solution.misfit) <= 0.2 * tol
