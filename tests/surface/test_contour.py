import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvrbf.surface import slivers
from pvrbf.surface.contour import zero_set
from pvrbf.surface.triangles import as_polydata
from tests.surface.shapes import border_edges, topology, torus_distance

BOX = np.array([[-1.5, -1.5, -1.5], [1.5, 1.5, 1.5]])
NO_SEEDS = np.empty((0, 3))


def test_a_torus_has_its_genus_and_volume_and_well_shaped_faces_on_the_zero_set():
    vertices, faces = zero_set(lambda x: np.expm1(torus_distance(x)), BOX, 0.04, NO_SEEDS, search=True)
    mesh = as_polydata(vertices, faces)
    assert topology(mesh) == (1, 1)
    assert mesh.volume == pytest.approx(2 * np.pi**2 * 0.35**2, rel=5e-3)
    assert abs(torus_distance(vertices)).max() < 2e-3 * 0.04
    assert torus_distance(vertices + 0.1 * mesh["Normals"]).min() > 0.099
    assert np.quantile(mesh.cell_quality("min_angle")["min_angle"], 0.01) > 10


def test_the_work_follows_the_area_and_not_the_volume():
    calls = []

    def field(points):
        calls.append(len(points))
        return np.linalg.norm(points, axis=1) - 0.1

    vertices, _ = zero_set(field, BOX, 0.003, np.array([[0.1, 0, 0]]))
    assert sum(calls) < 6 * len(vertices) < 1e-3 * 1000**3
    assert len(calls) < 40


def test_only_seeded_parts_are_followed():
    def field(points):
        return np.linalg.norm(abs(points) - [0.7, 0, 0], axis=1) - 0.33

    assert zero_set(field, BOX, 0.05, np.array([[1.03, 0.001, 0.001]]))[0][:, 0].min() > 0
    assert topology(as_polydata(*zero_set(field, BOX, 0.05, NO_SEEDS, search=True))) == (2, 0)


@given(st.integers(0, 10_000), st.booleans())
def test_white_noise_which_meets_every_case_gives_an_oriented_manifold(seed, closed):
    def field(points):
        return np.sin(seed + points @ [1234.5, 777.1, 3131.7] + 1e3 * points[:, 0] * points[:, 1])

    _, faces = zero_set(field, BOX, 0.3, NO_SEEDS, closed=closed, search=True)
    assert (border_edges(faces) == 0) == closed


@pytest.mark.parametrize("block", [40, 700, 5000])
def test_the_seams_between_blocks_of_faces_keep_no_slivers(monkeypatch, block):
    whole = zero_set(torus_distance, BOX, 0.08, NO_SEEDS, search=True)[0]
    monkeypatch.setattr(slivers, "_BLOCK", block)
    vertices, faces = zero_set(torus_distance, BOX, 0.08, NO_SEEDS, search=True)
    assert topology(as_polydata(vertices, faces)) == (1, 1)
    assert len(vertices) == pytest.approx(len(whole), rel=2e-3)
    # Marching cubes leaves 7 % of the edges this short.
    assert np.mean(np.linalg.norm(vertices[faces] - vertices[faces[:, [1, 2, 0]]], axis=2) < 0.02) < 0.01


def test_a_zero_set_through_the_nodes_is_meshed_once():
    mesh = as_polydata(*zero_set(lambda points: points[:, 2], BOX, 0.25, NO_SEEDS, search=True))
    assert mesh.area == pytest.approx(9)


def test_a_spacing_beyond_the_memory_is_refused():
    with pytest.raises(ValueError, match=r"GB of memory.*larger spacing"):
        zero_set(torus_distance, BOX, 1e-9, NO_SEEDS, search=True)
