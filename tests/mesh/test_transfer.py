import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.sparse.linalg import aslinearoperator, lsqr

import pvrbf
from pvrbf.mesh.routes import cardinal
from pvrbf.solvers.solver import Solver
from pvrbf.summation.sums import KernelSum
from tests.mesh.meshes import boundary_layer, box, centres, cloud, linear, smooth

FORMS = [{}, {"matrix": False}, {"solver": "iterative"}]


@pytest.fixture
def points(rng):
    return rng.random((500, 3))


@pytest.fixture
def targets(rng):
    return rng.random((70, 3))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("columns", "kernel"), [(2, "thin_plate_spline"), (3, "linear")])
def test_it_and_its_transpose_are_scipys_matrix(points, targets, columns, kernel, form, rng):
    points, targets = points[:, :columns], targets[:, :columns]
    matrix = RBFInterpolator(points, np.eye(500), kernel=kernel, degree=1)(targets)
    operator = aslinearoperator(pvrbf.Transfer(points, targets, **form))
    values, loads = rng.random((500, 2)), rng.random((70, 2))
    assert operator.shape == (70, 500)
    assert_allclose(operator @ values, matrix @ values, atol=2e-6)
    assert_allclose(operator.T @ loads, matrix.T @ loads, atol=2e-5)
    assert_allclose(operator.rmatvec(1j * loads[:, 0]), 1j * matrix.T @ loads[:, 0], atol=2e-5)


def test_scipy_solves_with_it(points, targets):
    transfer = pvrbf.Transfer(targets, points)
    assert_allclose(
        lsqr(transfer, transfer(smooth(targets)), atol=1e-12, btol=1e-12)[0], smooth(targets), atol=1e-8
    )


@pytest.mark.parametrize("form", FORMS)
def test_arrays_of_any_shape(points, targets, form):
    transfer, factors = pvrbf.Transfer(points, targets, **form), np.arange(6).reshape(2, 3) * (1 - 1j)
    out = transfer(linear(points)[:, None, None] * factors)
    assert_allclose(out, linear(targets)[:, None, None] * factors, atol=1e-11)
    assert_allclose(transfer(pd.Series(linear(points))), linear(targets), atol=1e-12)
    assert set(transfer(np.where(points[:, 0] > 0.5, "in", "out"))) == {"in", "out"}
    with pytest.warns(pvrbf.DataWarning, match="masked"):
        out = transfer(np.ma.masked_array(linear(points) + 99 * (points[:, 0] > 0.9), points[:, 0] > 0.9))
    assert_allclose(out, linear(targets), atol=1e-11)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("conserve", [False, True])
def test_applying_builds_nothing(points, targets, form, conserve, monkeypatch):
    transfer = pvrbf.Transfer(points, targets, conserve=conserve, **form)
    expected = cloud(targets).rbf_interpolate(cloud(points, f=smooth(points)), conserve=conserve)["f"]
    for kind in (Solver, KernelSum):
        monkeypatch.setattr(kind, "__init__", None)
    assert_allclose(transfer(smooth(points)), expected, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_it_pickles_and_serves_threads(points, targets, form):
    transfer = pvrbf.Transfer(points, targets, error=True, **form)
    expected, copy = transfer(smooth(points)), pickle.loads(pickle.dumps(transfer))
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(copy, [smooth(points)] * 3):
            assert_allclose(result, expected, atol=1e-12)
    assert_array_equal(copy.power, transfer.power)
    assert "f_std" in copy(cloud(points, f=smooth(points))).point_data


def test_a_large_matrix_in_single_precision_holds_the_tolerance(points, targets, monkeypatch):
    monkeypatch.setattr(cardinal, "_DOUBLE_ENTRIES", 0)
    exact = RBFInterpolator(points, smooth(points), kernel="linear", degree=1)(targets)
    transfer = pvrbf.Transfer(points, targets)
    assert 1e-10 < abs(transfer(1e60 * smooth(points)) / 1e60 - exact).max() < 1e-6 * np.ptp(smooth(points))
    assert_allclose(transfer(linear(points)), linear(targets), atol=1e-12)
    assert_allclose(points.T @ (transfer.T @ exact), targets.T @ exact, rtol=1e-12)
    assert_allclose(pvrbf.Transfer(points, targets, tol=1e-10)(smooth(points)), exact, atol=1e-10)


def test_the_length_tells_point_data_from_cell_data():
    source, target = box(4), box(3)
    transfer = pvrbf.Transfer(source, target)
    assert_allclose(transfer(linear(centres(source))), linear(centres(target)))
    assert pvrbf.Transfer(source, target, association="cell").shape == (8, 27)
    with pytest.raises(ValueError, match=r"64 points and 27 cells.*\(63, 3\)"):
        transfer(np.ones((63, 3)))
    with pytest.raises(ValueError, match=r"64 points.*63"):
        transfer @ np.ones(63)
    with pytest.raises(ValueError, match=r"64 points.*125 points"):
        transfer(cloud(box(5).points, f=np.ones(125)))


def test_later_changes_to_the_meshes_have_no_effect():
    source, target = box(4), box(3)
    source["f"] = linear(source.points)
    transfer = pvrbf.Transfer(source, target)
    source.points *= 2
    target.points += 1
    assert_allclose(transfer(source)["f"], linear(box(3).points))


def test_blanking_must_stay_as_it_was():
    source = box(4)
    source["f"] = linear(source.points)
    transfer = pvrbf.Transfer(source, box(3))
    source.hide_points([3])
    with pytest.raises(ValueError, match="blanked"):
        transfer(source)


@pytest.mark.parametrize("form", FORMS[:2])
@pytest.mark.parametrize("options", [{}, {"conserve": True}, {"follow_cells": True}, {"smoothing": 1e-6}])
@pytest.mark.parametrize("association", ["point", "cell"])
def test_the_transpose_is_the_adjoint(association, options, form, rng):
    source, target = boundary_layer(9, 8), boundary_layer(12, 6)
    source.hide_points([4])
    source.points[5] = source.points[6]
    transfer = pvrbf.Transfer(source, target, association=association, **options, **form)
    values, loads = rng.random(transfer.shape[1]), rng.random(transfer.shape[0])
    assert_allclose(loads @ (transfer @ values), (transfer.T @ loads) @ values, rtol=1e-5)


def test_rows_out_of_reach_are_nan_in_a_call_and_zero_in_the_operator():
    transfer = pvrbf.Transfer(box(3), [[0.5, 0.5, 0.6], [2, 1, 1]], max_distance=0.5)
    assert_array_equal(transfer.valid, [True, False])
    assert_array_equal(transfer(np.ones(27)), [1, np.nan])
    assert_array_equal(transfer @ np.ones(27), [1, 0])
    assert_array_equal(transfer.T @ np.array([0, 1]), np.zeros(27))


def test_options_chosen_from_the_values_give_no_operator(points, targets):
    transfer = pvrbf.Transfer(targets, points, smoothing="auto")
    model = pvrbf.fit(targets, smooth(targets), smoothing="auto", degree=1)
    assert_allclose(transfer(smooth(targets)), model(points))
    with pytest.raises(ValueError, match="its own fit"):
        transfer @ np.ones(70)


def test_the_report_says_what_was_built(points, targets):
    report = pvrbf.Transfer(np.vstack([points, points[:4]]), targets).report
    assert (report.points, report.merged, report.degree, report.details["stored matrix"]) == (500, 4, 1, True)
