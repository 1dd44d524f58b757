"""Each rule that switches a method, from both sides."""

import numpy as np
import pytest

import pvrbf
from pvrbf.surface import constraints, implicit, winding
from tests.surface.shapes import border_edges, lozenge, radii, sphere, torus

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
