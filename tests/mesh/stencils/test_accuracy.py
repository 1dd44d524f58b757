import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import pvrbf
from tests.mesh.meshes import (
    boundary_layer,
    box,
    by_stencils,
    centres,
    cloud,
    linear,
    rms,
    slab,
    smooth,
    sphere,
    square,
)


def helix(n):
    t = np.linspace(0, 4, n)
    return pv.lines_from_points(np.column_stack([np.cos(t), np.sin(t), t / 3]))


def scattered(n, seed=0):
    return cloud(np.random.default_rng(seed).random((n, 3)))


def local(points, targets, **options):
    return pvrbf.Transfer(points, targets, local=True, **options)


KINDS = {
    "cloud": lambda k: (scattered(300 * k**3), scattered(400, 1)),
    "hexahedra": lambda k: (box(6 * k + 1), scattered(400, 1)),
    "tetrahedra": lambda k: (box(6 * k + 1).triangulate(), scattered(400, 1)),
    "shell": lambda k: (sphere(1 + k), sphere(2).rotate_x(17)),
    "plane": lambda k: (square(10 * k + 1), square(14)),
    "line": lambda k: (helix(20 * k), helix(57)),
    "polyline": lambda k: (pv.MultipleLines(helix(20 * k).points), helix(57)),
    "strips": lambda k: (sphere(1 + k).strip(), sphere(2).rotate_x(17)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_linear_fields_are_exact_and_smooth_ones_converge(kind):
    errors = []
    for refinement in (1, 2):
        source, target = KINDS[kind](refinement)
        source["linear"], source["f"] = linear(source.points), smooth(source.points)
        out = by_stencils(target, source)
        assert_allclose(out["linear"], linear(target.points), atol=1e-10)
        errors.append(rms(out["f"] - smooth(target.points)))
        if refinement == 1:
            assert errors[0] < rms(target.rbf_interpolate(source, "f")["f"] - smooth(target.points))
    assert errors[1] < errors[0] / 4


@pytest.mark.parametrize("kind", KINDS)
def test_the_data_come_back_with_no_power(kind):
    source = KINDS[kind](1)[0]
    source["noise"] = np.random.default_rng(0).random(source.n_points)
    out = by_stencils(source, source, error=True)
    assert_allclose(out["noise"], source["noise"], atol=1e-7)
    assert out["rbf_power"].max() < 1e-4


@pytest.mark.parametrize("kernel", ["linear", "thin_plate_spline", "cubic"])
def test_a_stencil_that_holds_all_points_is_the_global_interpolant(kernel, rng):
    points, targets, values = 7 * rng.random((25, 3)), 7 * rng.random((30, 3)), rng.random(25)
    peer = RBFInterpolator(points, values, kernel=kernel, degree=1)
    transfer = local(points, targets, kernel=kernel)
    assert_allclose(transfer(values), peer(targets), atol=1e-8)
    assert_allclose(transfer.power, pvrbf.Transfer(points, targets, kernel=kernel).power, rtol=1e-6)


@pytest.mark.parametrize("make", [box, square, lambda n: sphere(3).rotate_x(n)])
def test_cell_data(make):
    source, target = make(9), make(7)
    source.cell_data["linear"], source.cell_data["f"] = linear(centres(source)), smooth(centres(source))
    out = by_stencils(target, source)
    assert_allclose(out.cell_data["linear"], linear(centres(target)), atol=1e-10)
    assert_allclose(out.cell_data["f"], smooth(centres(target)), atol=5e-3)


def test_quadratic_cells_and_polyhedra():
    for source in (pv.examples.cells.QuadraticHexahedron(), pv.examples.cells.Polyhedron()):
        source["linear"] = linear(source.points)
        assert_allclose(by_stencils(box(3), source)["linear"], linear(box(3).points), atol=1e-10)


@pytest.mark.parametrize("cells", [True, False])
def test_the_globe_has_no_seam_or_pole(cells, rng):
    def field(points):
        lon, lat = np.radians(points[:, :2]).T
        return smooth(np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]))

    source = slab(np.linspace(0, 360, 49), np.linspace(-90, 90, 25))
    source = source if cells else cloud(source.points)
    source["f"] = field(source.points)
    targets = np.vstack([rng.uniform([-180, -90, 0], [180, 90, 0], (300, 3)), [[0.1, 0, 0], [33, 90, 0]]])
    assert_allclose(by_stencils(cloud(targets), source, domain="sphere")["f"], field(targets), atol=2e-3)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.booleans())
def test_turning_shifting_reordering_and_other_targets_change_nothing(seed, lattice):
    rng = np.random.default_rng(seed)
    points = np.asarray(box(6).points) if lattice else rng.random((216, 3))
    targets, values = np.vstack([box(11).points[::29], rng.random((20, 3))]), rng.random(216)
    turn, order = Rotation.random(rng=rng), rng.permutation(216)
    moved = local(40 * turn.apply(points[order]) + 1000, 40 * turn.apply(targets[::3]) + 1000)
    assert_allclose(moved(values[order]), local(points, targets)(values)[::3], atol=1e-7)


def test_a_cloud_gives_a_continuous_field(rng):
    way = np.linspace([0.1, 0.2, 0.3], [0.9, 0.7, 0.6], 20_001)
    values = local(rng.random((300, 3)), way)(rng.random(300))
    assert np.abs(np.diff(values)).max() < 3e-3


@pytest.mark.parametrize("shape", ["sheet", "mesh", "slab", "curve"])
def test_no_thickness_blows_up_on_inside_or_off_the_source(shape, rng):
    def place(u, thickness):
        x, y, z = u.T
        if shape == "curve":
            return np.column_stack([x, thickness * np.sin(np.pi * x) / 2, thickness * x**3 / 2])
        return np.column_stack([x, y, thickness * (z if shape == "slab" else (x - 0.5) ** 2)])

    def field(points):
        return np.sin(3 * points[:, 0]) * np.cos(2 * points[:, 1])

    source = (
        slab(*[np.linspace(0, 1, 21)] * 2) if shape == "mesh" else scattered(50 if shape == "curve" else 440)
    )
    given, asked = np.array(source.points), rng.uniform(0.05, 0.95, (150, 3))
    for thickness in np.geomspace(1e-6, 1, 13):
        source.points, on = place(given, thickness), place(asked, thickness)
        targets = np.vstack([on + gap * np.eye(3)[2] for gap in (0, 1e-3, 0.01, 0.05, 0.5)])
        transfer, values = local(source, targets), field(source.points)
        nearest = values[KDTree(source.points).query(targets)[1]] - field(targets)
        errors = np.abs(transfer(values) - field(targets)).reshape(5, -1).max(axis=1)
        assert (errors < 3 * np.abs(nearest).reshape(5, -1).max(axis=1)).all(), thickness
        assert_allclose(transfer(linear(source.points))[:150], linear(on), atol=1e-7)


def test_drill_holes_keep_what_varies_down_and_between_them(rng):
    depths, drifts = np.linspace(0, -40, 30)[:, None], rng.normal(0, 0.014, (30, 1, 2))
    holes = rng.uniform(0, 1000, (30, 1, 2)) + depths * drifts
    points = np.dstack([holes, np.broadcast_to(depths, (30, 30, 1))]).reshape(-1, 3)
    targets = rng.uniform([100, 100, -38], [900, 900, -2], (500, 3))
    transfer = local(points, targets)
    assert_allclose(transfer(10 + points[:, 2] / 8), 10 + targets[:, 2] / 8, atol=1e-8)
    nearest = smooth(points / 1000)[KDTree(points).query(targets)[1]] - smooth(targets / 1000)
    assert rms(transfer(smooth(points / 1000)) - smooth(targets / 1000)) < rms(nearest) / 2


def test_a_centreline_onto_its_tube():
    x = np.linspace(0, 1, 50)
    line = pv.lines_from_points(np.column_stack([x, 0.05 * np.sin(np.pi * x), 0.05 * x**3]))
    line["f"], tube = np.sin(5 * x), line.tube(radius=0.03, n_sides=12)
    nearest = line["f"][KDTree(line.points).query(tube.points)[1]] - np.sin(5 * tube.points[:, 0])
    for source in (line, cloud(line.points, f=line["f"])):
        assert rms(by_stencils(tube, source)["f"] - np.sin(5 * tube.points[:, 0])) < 1.02 * rms(nearest)


def test_sensors_at_one_height(rng):
    heights = np.linspace(1.48, 1.55, 6)
    places = np.column_stack([[0, 4, 0, 4, 1.5, 3], [0, 0, 4, 4, 1.5, 2.5], rng.permutation(heights)])
    room = slab(np.linspace(0, 4, 9), np.linspace(0, 4, 9), np.linspace(0, 3, 7))
    out = by_stencils(room, cloud(places, t=[20, 23, 21.5, 22, 20.5, 22.5]), error=True)
    assert 19 < out["t"].min() < out["t"].max() < 24
    assert out["t_std"][room.points[:, 2] == 0].mean() > out["t_std"][room.points[:, 2] == 1.5].mean()


@pytest.mark.parametrize("curvature", [0, 1, -1])
def test_a_boundary_layer(curvature):
    source, target = boundary_layer(41, 25, curvature), boundary_layer(30, 20, curvature)
    out = by_stencils(target, source, error=True, bounds=(None, None))
    assert_allclose(out["u"], target["u"], atol=0.06)
    assert_allclose(out["linear"], target["linear"], atol=1e-11)
    assert np.isfinite(out["u_std"]).all()


@pytest.mark.parametrize("dimension", [2, 3])
def test_standard_errors_cover_a_rough_field(dimension, rng):
    points = rng.random((2500, dimension))
    waves = rng.standard_t(3, (dimension, 400)) * 4
    field = np.cos(points @ waves + rng.uniform(0, 7, 400)).sum(axis=1)
    places = np.pad(points, [(0, 0), (0, 3 - dimension)])
    out = by_stencils(cloud(places[1500:]), cloud(places[:1500], f=field[:1500]), error=True)
    assert 0.85 < np.mean(np.abs(out["f"] - field[1500:]) < 1.96 * out["f_std"]) < 0.995


@pytest.mark.parametrize(
    ("file", "name"), [("notch_stress_fixed.vtk", "Nodal Stress"), ("office.binary.vtk", "vectors")]
)
def test_held_out_nodes_of_real_results(file, name, data, rng):
    mesh = pv.read(data(f"volume/{file}"))
    out = rng.random(mesh.n_points) < 0.15
    with pv.vtk_verbosity("off"):
        source = cloud(mesh.points[~out], f=mesh[name][~out]).delaunay_3d()
    sampled = cloud(mesh.points[out]).sample(source)
    inside, truth = sampled["vtkValidPointMask"] > 0, mesh[name][out]
    assert rms((by_stencils(sampled, source)["f"] - truth)[inside]) < rms((sampled["f"] - truth)[inside])


def test_a_sharp_change_in_thin_cells_does_not_leak_into_the_thick_ones():
    source = slab(np.linspace(0, 4, 9), [0, 0.02, 0.1, 0.5, 1, 1.5, 2])
    source["u"] = np.where(source.points[:, 1] < 0.05, 0.0, 1.0)
    target = slab(np.linspace(0, 4, 9), [0.2, 0.3, 0.4])
    assert_allclose(by_stencils(target, source)["u"], 1, atol=1e-6)


@pytest.mark.parametrize("ratio", np.geomspace(1, 4, 7))
def test_no_grading_is_worse_than_the_cells_themselves(ratio, rng):
    steps = np.where(np.arange(12) % 3, 1, 1 / ratio)
    source = slab(*[np.r_[0, np.cumsum(steps)] / steps.sum()] * 2)
    source["f"], target = smooth(source.points), cloud(rng.random((300, 3)) * [1, 1, 0])
    errors = (
        out["f"] - smooth(target.points) for out in (by_stencils(target, source), target.sample(source))
    )
    assert rms(next(errors)) < 1.05 * rms(next(errors))
