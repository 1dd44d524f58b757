"""Messy points, values and options, at the filter and at Transfer."""

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

import pvrbf
from tests.mesh.meshes import box, cloud, linear, smooth, square

TILT = Rotation.from_rotvec([0.4, 0.7, -0.2]).as_matrix()


@pytest.fixture
def points(rng):
    return rng.random((100, 3))


@pytest.fixture
def source(points):
    return cloud(points, f=smooth(points))


def test_equal_repeats_are_merged(points, source, carry):
    twice = np.vstack([points, points[:9]])
    assert_allclose(carry(box(3), cloud(twice, f=smooth(twice)))["f"], carry(box(3), source)["f"], atol=1e-9)


@pytest.mark.parametrize("apart", [0, 1e-9])
def test_repeats_that_differ_take_their_mean(points, apart, carry):
    source = cloud(np.vstack([points, points[:9] + apart]), f=np.r_[smooth(points), smooth(points[:9]) + 0.2])
    with pytest.warns(pvrbf.DataWarning, match="9 positions") as caught:
        out = carry(cloud(points[:9]), source)
    assert len(caught) == 1
    assert_allclose(out["f"], smooth(points[:9]) + 0.1, atol=1e-6)


def test_gross_overshoot(points, carry):
    flat = np.vstack([points, points[0] + 1e-5]) * [1, 1, 0]
    with pytest.warns(pvrbf.AccuracyWarning, match="kernel='auto'"):
        carry(square(12), cloud(flat, f=np.r_[smooth(flat[:-1]), 2]))


def test_gaps_leave_other_fields_alone(source, carry):
    whole = carry(box(3), source)["f"]
    source["g"] = linear(source.points)
    source["g"][:3] = np.nan, np.inf, -np.inf
    with pytest.warns(pvrbf.DataWarning, match="3 of 100.*'g'"):
        out = carry(box(3), source)
    assert_allclose(out["f"], whole, atol=1e-9)
    assert_allclose(out["g"], linear(out.points), atol=1e-12)


def test_coordinates_that_are_not_finite(points, carry):
    source, target = cloud(points, f=linear(points), flag=np.ones(100, bool)), cloud(points[:5])
    source.points[7, 1], target.points[2, 0] = np.inf, np.nan
    with pytest.warns(pvrbf.DataWarning, match="1 of 100 points"):
        out = carry(target, source, error=True)
    assert_allclose(out["f"], linear(target.points), atol=1e-12)
    assert_array_equal(out["vtkValidPointMask"], [1, 1, 0, 1, 1])


@pytest.mark.parametrize("kind", [np.float32, float])
@pytest.mark.parametrize(("dimension", "kernel"), [(1, "cubic"), (2, "thin_plate_spline")])
def test_flat_sources_are_solved_in_their_own_dimension(dimension, kernel, kind, rng, carry):
    flat = square(6).points * 1.0 if dimension == 2 else np.linspace(0, 1, 12)[:, None] * [1, 0, 0]
    targets = rng.random((20, 3))
    out = carry(cloud(targets @ TILT), cloud((flat @ TILT).astype(kind), f=smooth(flat)))
    peer = RBFInterpolator(flat[:, :dimension], smooth(flat), kernel=kernel)
    assert_allclose(out["f"], peer(targets[:, :dimension]), atol=1e-5)


def test_a_cylinder_does_not_determine_every_quadratic(rng, carry):
    angle, height = rng.random((2, 120))
    points = np.c_[np.cos(7 * angle), np.sin(7 * angle), height]
    source = cloud(points[:100], f=points[:100, 0] ** 2)
    assert_allclose(carry(cloud(points[100:]), source, degree=2)["f"], points[100:, 0] ** 2, atol=1e-9)


def test_one_two_or_no_points(carry):
    assert_array_equal(carry(box(2), cloud([[0.0, 0, 0]], f=[7.0]))["f"], 7)
    assert_allclose(
        carry(box(3), cloud([[0.0, 0, 0], [1, 0, 0]], f=[1.0, 3]))["f"], 1 + 2 * box(3).points[:, 0]
    )
    with pytest.raises(ValueError, match="no points"):
        carry(box(2), pv.PolyData())


@pytest.mark.parametrize(("size", "origin"), [(100, [5e5, 7e6, 0]), (1e-6, 0), (1e9, 0)])
def test_units_and_origin_do_not_matter(size, origin, source, carry):
    moved = cloud(source.points * size + origin, f=source["f"])
    assert_allclose(
        carry(cloud(box(3).points * size + origin), moved)["f"], carry(box(3), source)["f"], atol=1e-8
    )


def test_coarse_float32_coordinates(points, carry):
    source = cloud((points * 5 + [5e5, 7e6, 0]).astype(np.float32), f=np.ones(100))
    with pytest.warns(pvrbf.DataWarning, match="float32"):
        carry(source, source)


def test_integers_constants_tensors_and_complex_values(carry):
    source, target = box(4, 0, 3), box(3, 0, 3)
    for mesh in (source, target):
        mesh["tensor"], mesh["wave"] = (
            mesh.points @ np.arange(27.0).reshape(3, 9),
            linear(mesh.points) * (1 + 2j),
        )
    source["count"], source["constant"] = (80 * source.points[:, 0]).astype(np.uint8), np.full(64, 0.1)
    out = carry(target, source, error=True)
    for name in ("tensor", "wave"):
        assert_allclose(out[name], target[name], atol=1e-11)
        assert out[f"{name}_std"].shape == target[name].shape
    assert_allclose(out["count"], 80 * target.points[:, 0], atol=1e-11)
    assert_allclose(out["constant"], 0.1, rtol=1e-15)
    assert out["constant_std"].max() < 1e-15
    assert_allclose(carry(target, source)["constant"], 0.1, rtol=1e-15)


def test_order_and_workers_do_not_matter(source, rng, carry):
    first, order = carry(box(4), source)["f"], rng.permutation(100)
    assert_array_equal(carry(box(4), source)["f"], first)
    assert_allclose(
        carry(box(4), cloud(source.points[order], f=source["f"][order]), workers=1)["f"], first, atol=1e-9
    )


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"scalars": "F"}, ValueError, "Did you mean 'f'"),
        ({"kernel": "gausian"}, ValueError, "Did you mean 'gaussian'"),
        ({"smothing": 1}, TypeError, "Did you mean 'smoothing'"),
        ({"max_distanse": 1}, TypeError, "Did you mean 'max_distance'"),
        ({"max_distance": -1}, ValueError, "max_distance"),
        ({"max_distance": "far"}, TypeError, "max_distance"),
        ({"kernel": "quintic", "degree": 1}, ValueError, "needs degree=2"),
        ({"kernel": "gaussian", "scale": 1e3}, pvrbf.SolveError, "scale=.* works"),
    ],
)
def test_wrong_options(source, options, kind, message, carry):
    with pytest.raises(kind, match=message):
        carry(box(2), source, **options)


def test_a_scale_that_gives_spikes(source, carry):
    with pytest.warns(pvrbf.AccuracyWarning, match="spacing"):
        carry(box(2), source, kernel="gaussian", scale=0.005)


def test_a_dense_solve_past_the_memory(rng, carry):
    source = cloud(rng.random((200_000, 3)) * [1, 1, 0], f=np.ones(200_000))
    with pytest.raises(ValueError, match="GB of memory"):
        carry(square(2), source, solver="dense")
