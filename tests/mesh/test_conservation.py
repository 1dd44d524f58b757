import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvrbf
from tests.mesh.meshes import box, centres, cloud, linear, smooth, sphere, square


def resultant(mesh):
    loads = np.nan_to_num(mesh["load"])
    return np.r_[loads.sum(axis=0), np.cross(np.asarray(mesh.points, float), loads).sum(axis=0)]


def assert_balanced(out, source):
    assert_allclose(resultant(out), resultant(source), atol=1e-10 * abs(resultant(source)).max(), rtol=0)


def integral(mesh):
    return abs(mesh.compute_cell_sizes()["Volume"]) @ mesh.cell_data["density"]


@pytest.fixture
def loaded(rng):
    mesh = sphere(2, 1.01).translate([0.01, 0, 0])
    mesh["load"] = rng.normal(size=mesh.points.shape) + 1
    return mesh


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "iterative", "tol": 0.1}, {"kernel": "wendland", "solver": "sparse"}, {"smoothing": 0.1}],
)
def test_force_and_moment_hold_at_any_tolerance(loaded, options, carry):
    assert_balanced(carry(sphere(3), loaded, conserve=True, **options), loaded)


@given(st.integers(0, 999), st.integers(4, 60), st.integers(1, 60), st.sampled_from([1e-6, 1, 1e6]))
def test_force_and_moment_hold_between_any_clouds(seed, nodes, count, size):
    rng = np.random.default_rng(seed)
    source = cloud(size * rng.random((count, 3)), load=rng.normal(size=(count, 3)))
    out = cloud(size * rng.random((nodes, 3))).rbf_interpolate(source, conserve=True)
    assert_allclose((resultant(out) - resultant(source)) / np.repeat([1, size], 3), 0, atol=1e-10)


def test_virtual_work_is_kept(loaded, carry):
    solid = sphere(1)
    solid["move"] = np.sin(3 * solid.points)
    work = np.sum(loaded["load"] * loaded.rbf_interpolate(solid)["move"])
    assert_allclose(
        np.sum(carry(solid, loaded, "load", conserve=True)["load"] * solid["move"]), work, rtol=1e-8
    )


def test_loads_on_the_same_nodes_stay_there(loaded, carry):
    assert_allclose(carry(cloud(loaded.points), loaded, conserve=True)["load"], loaded["load"], atol=1e-6)


def test_a_flat_target_cannot_carry_every_moment(rng, carry):
    source = cloud(rng.random((40, 3)) * [1, 1, 0], load=rng.normal(size=(40, 3)))
    assert_balanced(carry(square(5), source, conserve=True), source)
    source.points[:, 2] = 0.1
    with pytest.warns(pvrbf.AccuracyWarning, match="flat.*0.1 off it.*moment"):
        out = carry(square(5), source, conserve=True)
    assert_allclose(resultant(out)[:3], resultant(source)[:3], atol=1e-12)


def test_only_owned_nodes_within_reach_take_loads(loaded, carry):
    target = cloud(np.vstack([sphere(1).points, sphere(1).points[:5], [[0, 0, 2]]]))
    target["vtkGhostType"] = (np.arange(48) == 3).astype(np.uint8)
    out = carry(target, loaded, conserve=True, max_distance=0.5)
    assert_balanced(out, loaded)
    assert not out["load"][3].any()
    assert_allclose(out["load"][0], out["load"][42])
    assert np.isnan(out["load"][-1]).all()


def test_missing_loads_count_as_zero(loaded, carry):
    loaded["load"][:2] = np.nan
    with pytest.warns(pvrbf.DataWarning, match="2 of 162 loads"):
        assert_balanced(carry(sphere(1), loaded, conserve=True), loaded)


def test_loads_spread_over_all_blocks(loaded):
    target = pv.MultiBlock([cloud(part) for part in np.split(sphere(1).points, 2)])
    out = target.rbf_interpolate(loaded, conserve=True)
    assert_allclose(resultant(out[0]) + resultant(out[1]), resultant(loaded), atol=1e-10)


@pytest.mark.parametrize("options", [{"error": True}, {"kernel": "auto"}, {"noise": 1}, {"degree": -1}])
def test_options_that_make_no_sense_for_loads(loaded, options, carry):
    with pytest.raises(ValueError, match="conserve=True"):
        carry(sphere(1), loaded, conserve=True, **options)


def test_densities_keep_their_integral_and_linear_fields(carry):
    source, target = box(7), box(4).triangulate()
    source.points **= 1.5
    places = centres(source)
    source.cell_data["density"] = np.c_[np.exp(3 * smooth(places)), np.ones(216), linear(places)]
    assert abs(integral(carry(target, source)) - integral(source))[0] > 1e-3
    out = carry(target, source, conserve=True, tol=1e-2)
    assert_allclose(integral(out), integral(source), rtol=1e-12)
    assert_allclose(out["density"][:, 1:], np.c_[np.ones(out.n_cells), linear(centres(out))], atol=1e-12)


def test_densities_need_like_cells(carry):
    source = box(4)
    source.cell_data["density"] = np.ones(27)
    for target in (square(3), cloud(source.points)):
        with pytest.raises(ValueError, match="cells have volume"):
            carry(target, source, conserve=True)
    with pytest.warns(pvrbf.DataWarning, match="volume of 1 .* 0.125"):
        assert_allclose(carry(box(3, 0, 0.5), source, conserve=True)["density"], 8)
