"""Thresholds at which the filter and Transfer change their method, and results that hold across them."""

import warnings

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose

import pvrbf
from pvrbf.mesh.routes import cardinal
from pvrbf.model.fits import recovery
from tests.mesh.meshes import cloud
from tests.mesh.test_thin_sources import nearest_error, shape, wave


@pytest.mark.parametrize("limit", ["_MOST_ENTRIES", "_DOUBLE_ENTRIES"])
def test_a_stored_matrix_and_its_precision_change_no_value(limit, rng, monkeypatch):
    monkeypatch.setattr(cardinal, limit, 100 * 40)
    source, targets, stored = rng.random((100, 3)), rng.random((42, 3)), []
    expected = pvrbf.fit(source, wave(source), degree=1)(targets)
    for count in range(39, 43):
        transfer = pvrbf.Transfer(source, targets[:count])
        assert_allclose(transfer(wave(source)), expected[:count], atol=1e-6)
        stored.append(transfer.report.details["stored matrix"])
    assert stored == [True, True, *2 * [limit != "_MOST_ENTRIES"]]


@pytest.mark.parametrize("kernel", ["linear", "cubic"])
def test_many_targets_get_nearly_the_errors_of_few(kernel, rng, monkeypatch, carry):
    monkeypatch.setattr(recovery, "_EXACT_WORK", 400**2 * 100)
    source, targets = rng.random((400, 3)), rng.uniform(-0.1, 1.1, (101, 3))
    few, many = (
        carry(cloud(targets[:count]), cloud(source, f=wave(source)), kernel=kernel, error=True)
        for count in (100, 101)
    )
    assert_allclose(many["f"][:100], few["f"], atol=1e-9)
    for name in ("rbf_power", "f_std"):
        assert not np.array_equal(many[name][:100], few[name])
        assert_allclose(many[name][:100], few[name], rtol=0.1)


@pytest.mark.parametrize("kind", ["sheet", "slab"])
def test_a_source_may_count_as_flat_or_not(kind):
    """The default kernel changes there, so only a given one has the same values on both sides."""
    given = []
    for thickness in np.r_[0, np.geomspace(3e-8, 3e-6, 7)]:
        rng = np.random.default_rng(0)
        source, targets = shape(kind, thickness, rng, 200), shape(kind, thickness, rng, 200)
        targets = targets[(np.abs(targets[:, :2] - 0.5) < 0.4).all(axis=1)]
        targets[::2, 2] += 0.05
        mesh = cloud(source, f=wave(source))
        error = np.abs(cloud(targets).rbf_interpolate(mesh)["f"] - wave(targets)).max()
        assert error < 0.25 * nearest_error(source, targets, wave)
        given.append(cloud(targets).rbf_interpolate(mesh, kernel="cubic")["f"])
    assert np.ptp(given, axis=0).max() < 0.1 * nearest_error(source, targets, wave)


def test_cells_of_any_aspect_carry_a_layer_or_warn():
    for aspect in np.r_[2, 4, 8, 12, 14, 16, 20, 40]:
        source = pv.ImageData(dimensions=(7, 3, 13), spacing=(1, 1, 1 / aspect))
        targets = cloud(np.c_[np.full(12, 2.5), np.full(12, 0.5), (np.arange(12) + 0.5) / aspect])
        source["f"], truth = (2 + np.exp(-mesh.points[:, 2] * aspect / 3) for mesh in (source, targets))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            error = np.abs(targets.rbf_interpolate(source)["f"] - truth).max()
        assert error < 0.16 or "follow_cells=True" in str(caught[0].message)
        followed = targets.rbf_interpolate(source, follow_cells=True)["f"]
        assert np.abs(followed - truth).max() < (0.015 if aspect > 15 else 0.16)
