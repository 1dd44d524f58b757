import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist, pdist

import pvrbf
from pvrbf.diagnostics import fill_distance, separation_distance

OCTAHEDRON = [[0, 0], [90, 0], [180, 0], [-180, 0], [-90, 0], [0, 90], [77, 90], [0, -90]]


def grid(count, dimension):
    return np.stack(np.meshgrid(*[np.arange(count)] * dimension), axis=-1).reshape(-1, dimension)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-6, 0), (1e9, 0), (1, 7e6)])
def test_distances_of_a_grid(dimension, unit, offset):
    points = offset + unit * grid(4, dimension)
    assert separation_distance(points) == pytest.approx(unit / 2)
    assert fill_distance(points) == pytest.approx(unit * np.sqrt(dimension) / 2, rel=1e-4)
    wider = [offset - unit, offset + 3 * unit] * dimension
    assert fill_distance(points, wider) == pytest.approx(unit * np.sqrt(dimension), rel=1e-4)


@given(st.integers(0, 999))
def test_distances_against_brute_force(seed):
    points = np.random.default_rng(seed).random((12, 2))
    probes = grid(101, 2) / 100
    probes = probes[Delaunay(points).find_simplex(probes) >= 0]
    sampled = cdist(probes, points).min(axis=1).max()
    assert separation_distance(points) == pytest.approx(pdist(points).min() / 2)
    assert fill_distance(points, probes) == pytest.approx(sampled)
    assert sampled * (1 - 2e-4) <= fill_distance(points) <= sampled + 0.02


def test_flat_and_thin_hulls():
    tilted = grid(5, 2) @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 2)))[0].T
    assert fill_distance(tilted.astype(np.float32)) == pytest.approx(np.sqrt(0.5), rel=2e-4)
    assert fill_distance([[0, 0], [1, 1.0001], [3, 3]]) == pytest.approx(np.sqrt(2), rel=3e-4)


def test_the_sphere_is_measured_in_degrees_of_arc():
    assert separation_distance(OCTAHEDRON, domain="sphere") == pytest.approx(45)
    to_a_face = np.degrees(np.arccos(3**-0.5))
    for points in (OCTAHEDRON, np.vstack([np.eye(3), -np.eye(3)])):
        assert fill_distance(points, domain="sphere") == pytest.approx(to_a_face, rel=1e-4)
    assert fill_distance([[180, 0]], (170, -160, 0, 0), domain="sphere") == pytest.approx(20, rel=1e-4)


def test_periods_wrap():
    day = pvrbf.Periodic([24, None])
    points = [[-1e-20, 5], [8, 5], [14, 5], [47, 5]]
    assert separation_distance(points, domain=day) == pytest.approx(0.5)
    assert fill_distance(points[1:3], domain=day) == pytest.approx(9, rel=1e-4)


def test_messy_points():
    assert (separation_distance([[1, 2]] * 3), fill_distance([[1, 2]])) == (np.inf, 0)
    with pytest.warns(pvrbf.DataWarning, match="1 of 3"):
        assert separation_distance([0, np.nan, 4]) == 2


@pytest.mark.parametrize(
    ("arguments", "domain", "message"),
    [
        (([],), None, "no points"),
        ((grid(2, 2), (0, 1)), None, "2 axes"),
        ((grid(2, 2), (1, 0, 0, 1)), None, "before its maximum"),
        ((grid(2, 2), grid(2, 3)), None, "3 coordinates"),
        ((grid(2, 6),), None, "give the region"),
        (([[10, 120]],), "sphere", "swapped"),
    ],
)
def test_wrong_input_is_explained(arguments, domain, message):
    with pytest.raises(ValueError, match=message):
        fill_distance(*arguments, domain=domain)
