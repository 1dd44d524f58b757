"""Sources that are nearly flat: no blow-up off them, and no loss of what varies across them."""

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import pvrbf
from tests.mesh.meshes import cloud, linear

THICKNESSES = np.r_[np.geomspace(1e-6, 0.01, 9), np.geomspace(0.0112, 1, 40)]
SENSORS = np.c_[
    [0.5, 4.4, 2.5, 0.7, 4.6, 2.4], [0.6, 0.4, 2.1, 3.5, 3.4, 3.8], np.r_[148, 155, 150, 153, 149, 152] / 100
]
READINGS = np.array([20.0, 23, 21, 22.5, 20.5, 21.2])
ROOM = pv.ImageData(dimensions=(11, 9, 31), spacing=(0.5, 0.5, 0.1))


def wave(points):
    return np.sin(3 * points[:, 0]) * np.cos(2 * points[:, 1])


def panel(rise, n=21):
    x, y = (each.ravel() for each in np.mgrid[0 : 1 : n * 1j, 0 : 1 : n * 1j])
    return np.c_[x, y, rise * (x - 0.5) ** 2]


def shape(kind, thickness, rng, count):
    x, y, z = rng.random((3, count))
    if kind == "curve":
        return np.c_[x, thickness * np.sin(np.pi * x), thickness * x**3]
    return np.c_[x, y, thickness * (z if kind == "slab" else 4 * (x - 0.5) ** 2)]


def nearest_error(source, targets, field):
    return np.abs(field(source[KDTree(source).query(targets)[1]]) - field(targets)).max()


@pytest.mark.parametrize(("count", "width", "slant"), [(30, 1000, 0.02), (30, 5000, 0.5), (5, 1000, 0.02)])
def test_shallow_holes_keep_what_varies_with_depth(count, width, slant, rng, carry):
    depth, turn = np.linspace(0, 40, 30), rng.uniform(0, 7, count)
    down = np.c_[slant * np.cos(turn), slant * np.sin(turn), -np.ones(count)]
    collars = np.c_[width * rng.random((count, 2)), np.zeros(count)]
    points = (collars[:, None] + depth[:, None] * down[:, None]).reshape(-1, 3)
    blocks = pv.ImageData(dimensions=(9, 9, 10), spacing=(width / 10, width / 10, 4), origin=(100, 100, -38))
    out = carry(blocks, cloud(points, f=10 + points[:, 2] / 8))
    assert_allclose(out["f"], 10 + blocks.points[:, 2] / 8, atol=1e-6)


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_a_rib_on_a_panel(share, rng, carry):
    points, lifted = panel(0.004), rng.random(441) < share
    out = carry(cloud(points + np.outer(lifted, [0, 0, 0.05])), cloud(points, f=wave(points)), error=True)
    assert_allclose(out["f"], wave(points), atol=1e-3)
    assert out["rbf_power"][lifted].min() > 0.3 > 1e-5 > out["rbf_power"][~lifted].max()


def test_a_centreline_onto_its_tube(carry):
    x = np.linspace(0, 1, 50)
    line = np.c_[x, 0.05 * np.sin(np.pi * x), 0.05 * x**3]
    tube = cloud(pv.Spline(line, 200).tube(radius=0.03).points)

    def field(points):
        return np.sin(5 * points[:, 0])

    out = carry(tube, cloud(line, f=field(line)), error=True)
    errors = np.abs(out["f"] - field(tube.points))
    assert errors.max() < nearest_error(line, tube.points, field)
    assert (errors < 2 * out["f_std"]).all()
    assert out["f_std"].max() < 0.2


def test_sensors_at_one_height(carry):
    out = carry(ROOM, cloud(SENSORS, t=READINGS), error=True)
    assert 19 < out["t"].min() < out["t"].max() < 24
    by_height = out["t_std"].reshape(31, -1).mean(axis=1)
    assert (np.diff(by_height[17:]) > 0).all()
    assert (np.diff(by_height[:14]) < 0).all()


def test_fit_and_grid_do_not_blow_up_in_silence():
    assert np.ptp(pvrbf.fit(SENSORS, READINGS)(ROOM.points)) < 3.5
    table = pd.DataFrame(np.c_[SENSORS, READINGS], columns=[*"xyzt"])
    room = {"region": ROOM.bounds, "shape": (7, 5, 5)}
    assert np.ptp(pvrbf.grid(table, **room).t.values) < 4
    with pytest.warns(pvrbf.AccuracyWarning, match="nearly in a plane"):
        pvrbf.fit(SENSORS, READINGS, kernel="cubic")(ROOM.points)
    with pytest.warns(pvrbf.AccuracyWarning, match="nearly in a plane"):
        pvrbf.grid(table, kernel=None, degree=1, **room)
    exact = pvrbf.fit(SENSORS, 300 * SENSORS[:, 2], degree=1)
    assert_allclose(exact(ROOM.points), 300 * ROOM.points[:, 2], atol=1e-8)


@pytest.mark.parametrize("error", [False, True])
def test_a_slope_that_is_asked_for_does_not_blow_up_in_silence(error, carry):
    with pytest.warns(pvrbf.AccuracyWarning, match="nearly in a plane"):
        carry(ROOM, cloud(SENSORS, t=READINGS), degree=1, error=error)


def test_loads_off_a_nearly_flat_target_are_not_levered_in_silence():
    skin, lifted = cloud(panel(0.004, 7)), panel(0.004, 9) + np.array([0, 0, 0.05])
    with pytest.warns(pvrbf.AccuracyWarning, match="nearly flat, and loads act off it"):
        skin.rbf_interpolate(cloud(lifted, f=np.ones(81)), conserve=True)
    with pytest.warns(pvrbf.AccuracyWarning, match="degree=0: their total is kept"):
        assert skin.rbf_interpolate(cloud(lifted, f=np.ones(81)), conserve=True, degree=0)["f"].min() > 0
    assert skin.rbf_interpolate(cloud(panel(0.004, 9), f=np.ones(81)), conserve=True)["f"].min() > 0


@pytest.mark.parametrize("kind", ["sheet", "slab", "curve"])
@pytest.mark.parametrize("lift", [0, 0.05])
def test_a_sweep_of_the_thickness(kind, lift):
    ratios = []
    for thickness in THICKNESSES:
        rng = np.random.default_rng(0)
        source = shape(kind, thickness, rng, 60 if kind == "curve" else 250)
        targets = shape(kind, thickness, rng, 150) + np.array([0, 0, lift])
        error = np.abs(cloud(targets).rbf_interpolate(cloud(source, f=wave(source)))["f"] - wave(targets))
        ratios.append(error.max() / nearest_error(source, targets, wave))
    assert max(ratios) < 3
    assert np.abs(np.diff(ratios)).max() < 1


@pytest.mark.parametrize("kind", ["sheet", "slab", "curve"])
def test_linear_fields_are_exact_within_the_thickness(kind, rng):
    for thickness in THICKNESSES[::3]:
        source, targets = shape(kind, thickness, rng, 200), shape(kind, thickness, rng, 500)
        targets = targets[(targets[:, 0] > source[:, 0].min()) & (targets[:, 0] < source[:, 0].max())]
        out = cloud(targets).rbf_interpolate(cloud(source, f=linear(source)))
        assert_allclose(out["f"], linear(targets), atol=1e-9)


@given(st.sampled_from(["sheet", "slab", "curve"]), st.floats(-5, 0), st.integers(0, 99))
def test_other_targets_and_turning_change_nothing(kind, exponent, seed):
    rng, turn = np.random.default_rng(seed), Rotation.random(random_state=seed).as_matrix()
    source = shape(kind, 10**exponent, rng, 80)
    targets = (
        shape(kind, 10**exponent, rng, 60) + rng.normal(size=(60, 3)) * np.geomspace(1e-5, 0.1, 60)[:, None]
    )
    whole, values = cloud(targets).rbf_interpolate(cloud(source, f=wave(source)))["f"], wave(source)
    part = cloud(targets[-7:]).rbf_interpolate(cloud(source, f=values))["f"]
    assert_allclose(part, whole[-7:], atol=1e-9)
    turned = cloud(targets @ turn + 5).rbf_interpolate(cloud(source[::-1] @ turn + 5, f=values[::-1]))["f"]
    assert_allclose(turned, whole, atol=1e-5)
