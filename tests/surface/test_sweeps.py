"""Each rule that switches a method, from both sides."""

import numpy as np
import pytest
import pyvista as pv

import pvrbf
from pvrbf.surface import constraints, implicit, winding
from pvrbf.surface.coverage import without_bubbles
from pvrbf.surface.triangles import as_polydata
from tests.surface.shapes import border_edges, joined, lozenge, radii, sphere, terrain, topology, torus

PROBES = sphere(2000, seed=9)[0]


@pytest.mark.parametrize("share", [0.03, 0.09, 0.12, 0.3, 0.45, 0.55])
def test_noise_is_reduced_at_every_level(rng, share):
    noise = share * np.sqrt(4 * np.pi / 1500)
    function = pvrbf.implicit_function(sphere(1500, seed=3)[0] + rng.normal(0, noise, (1500, 3)))
    slopes = (function(1.05 * PROBES) - function(0.95 * PROBES)) / 0.1
    assert np.sqrt(np.mean((function(PROBES) / slopes) ** 2)) < 0.55 * noise


@pytest.mark.parametrize(
    ("top", "closed"), [(0.9, True), (0.75, True), (0.55, True), (0.1, False), (-0.3, False)]
)
def test_a_growing_hole_is_left_open_in_the_end_and_never_bends_the_rest(top, closed):
    points = sphere(700)[0]
    mesh = pvrbf.reconstruct_surface(points[points[:, 2] < top], spacing=0.15)
    assert (border_edges(mesh.regular_faces) == 0) == closed
    assert abs(radii(mesh) - 1)[mesh.points[:, 2] < top - 0.15].max() < 5e-3


@pytest.mark.parametrize(
    ("module", "limit", "count"),
    [(constraints, "_MOST_WITH_TANGENTS", 0), (implicit, "_FEW", 999), (implicit, "_FEW", 0)],
)
def test_the_methods_for_large_scans_stay_within_a_share_of_the_spacing(monkeypatch, module, limit, count):
    monkeypatch.setattr(module, limit, count)
    points, normals = torus(1000)
    function = pvrbf.implicit_function(points, normals=normals)
    assert abs(function(torus(1000, seed=1)[0])).mean() < 0.025 * np.sqrt(4 * np.pi**2 * 0.35 / 1000)


def test_a_plate_needs_no_winding_number(monkeypatch):
    monkeypatch.setattr(winding, "_MOST_SOLVED", 0)
    function = pvrbf.implicit_function(lozenge(1200, 0.04)[0])
    middle = PROBES * [0.7, 0.7, 0]
    assert np.mean(function(middle) < 0) > 0.98
    assert np.mean(function(middle + np.array([0, 0, 0.08])) > 0) > 0.98


@pytest.mark.parametrize("share", [0.012, 0.019, 0.021, 0.03])
def test_measured_normals_help_on_both_sides_of_the_noise_that_counts_as_none(rng, share):
    (points, normals), noise = sphere(600, seed=3), share * np.sqrt(4 * np.pi / 600)
    function = pvrbf.implicit_function(points + rng.normal(0, noise, (600, 3)), normals=normals, noise=noise)
    assert np.sqrt(np.mean(function(PROBES) ** 2)) < 0.8 * noise


@pytest.mark.parametrize("top", [0.88, 0.83, 0.77, 0.72])
def test_a_hole_is_filled_alike_whether_or_not_the_scan_counts_as_enclosed(top):
    """The mean normal of these scans is (1 - top) / 2 long, and 0.1 is the limit."""
    points = sphere(700)[0]
    function, cap = pvrbf.implicit_function(points[points[:, 2] < top]), PROBES[PROBES[:, 2] > top]
    assert (function(0.9 * cap) < 0).all()
    assert (function(1.1 * cap) > 0).all()


@pytest.mark.parametrize(("radius", "is_open"), [(1, False), (2, False), (3.5, True), (5, True)])
def test_trimming_opens_a_hole_from_about_three_spacings(radius, is_open):
    points = terrain(900)
    points = points[np.linalg.norm(points[:, :2], axis=1) > radius * np.sqrt(4 / 900)]
    mesh = pvrbf.reconstruct_surface(points, closed=False, spacing=0.04)
    edges = (3 * mesh.n_cells + border_edges(mesh.regular_faces)) // 2
    assert mesh.connectivity()["RegionId"].max() == 0
    assert (mesh.n_points - edges + mesh.n_cells < 1) == is_open


@pytest.mark.parametrize(("count", "parts"), [(0, 1), (15, 1), (25, 2), (60, 2)])
def test_a_part_stays_from_twenty_points(count, parts):
    balls = pv.Icosphere(nsub=2) + pv.Icosphere(0.3, (2, 0, 0), nsub=1)
    points = joined(sphere(200), sphere(count, 0.3, (2, 0, 0)))[0]
    assert topology(as_polydata(*without_bubbles(balls.points, balls.regular_faces, points))) == (parts, 0)


@pytest.mark.parametrize("sample", [300, 20_000])
@pytest.mark.parametrize("tolerance", [3e-4, 1e-3, 5e-3])
def test_a_sample_keeps_the_tolerance_as_all_the_points_do(monkeypatch, sample, tolerance):
    monkeypatch.setattr(implicit, "_SAMPLE", sample)
    points = sphere(2500)[0]
    # Too few sites at first, so that points must be added.
    monkeypatch.setattr(implicit, "_first_sites", lambda cloud, _: np.arange(0, len(cloud.points), 25))
    points = points * (1 + 0.03 * np.sin(7 * points).prod(axis=1, keepdims=True))
    function = pvrbf.implicit_function(points, tolerance=tolerance, noise=0)
    assert np.mean(abs(function(points)) < tolerance) > 0.97


def test_the_linear_kernel_keeps_the_distance_off_the_scan_in_few_iterations(monkeypatch):
    monkeypatch.setattr(implicit, "_FEW", 0)
    points, normals = sphere(12_500)
    function = pvrbf.implicit_function(points, normals=normals, tolerance=1e-4)
    assert function.report.iterations <= 6
    for height in -0.15, 0.15:
        assert function((1 + height) * PROBES) == pytest.approx(height, rel=0.05)
