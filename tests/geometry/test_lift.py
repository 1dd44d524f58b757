"""The geometry of barriers, against quadrature, closed forms and shapely."""

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pvrbf.geometry.barriers.building import lift_of
from pvrbf.geometry.barriers.network import Network
from pvrbf.geometry.barriers.potentials import Potential
from pvrbf.geometry.barriers.walls import Walls
from pvrbf.geometry.domains import Euclidean
from pvrbf.geometry.shapes import Shapes, segments_of
from pvrbf.model.observed.outlines import as_shapes

shapely = pytest.importorskip("shapely")
CORNERS = [[0, 0], [1, 0], [0, 1], [1, 1]]
POINTS = np.vstack([CORNERS, np.random.default_rng(0).random((200, 2))])
CUBE = np.random.default_rng(0).random((300, 3))


def lift(barriers, within=(), points=POINTS, most=9):
    return lift_of(
        as_shapes(barriers, "barriers"), as_shapes(within, "within", True), points, Euclidean(), most
    )


def jumps(lifted, places, normal, gap=1e-5):
    one, other = (
        lifted.coordinates(np.array(places, float) + side * gap * np.array(normal)) for side in (1, -1)
    )
    return np.linalg.norm(one - other, axis=1)


def test_a_potential_in_the_plane_is_its_integral_however_many_places_are_asked_for(rng):
    corners, heights = (
        rng.random((60, 1, 2)) + 0.03 * rng.normal(size=(60, 2, 2)),
        rng.normal(size=(60, 2, 2)),
    )
    walls, places = Walls(corners), rng.uniform(-0.2, 1.2, (30_000, 2))
    probes = np.flatnonzero(walls.nearest(places)[0] > 0.02)[:40]
    shares, weights = np.polynomial.legendre.leggauss(100)
    blend = np.column_stack([1 - shares, 1 + shares]) / 2
    ends, z = corners @ [1, 1j], places[probes] @ [1, 1j]
    angles = (np.diff(ends) / (ends @ blend.T - z[:, None, None])).imag * weights / (4 * np.pi)
    expected = np.einsum("mes,esk->mk", angles, blend @ heights)
    potential = Potential(walls, heights)
    assert_allclose(potential(places)[probes], expected, atol=1e-10)
    assert_allclose(potential(places[probes]), expected, atol=1e-10)


def test_a_potential_in_space_is_the_solid_angle_and_jumps_by_its_density(rng):
    (corners,) = as_shapes(pv.Icosphere(nsub=3), "barriers").surfaces
    places = rng.normal(size=(200, 3))
    inside = np.linalg.norm(places, axis=1) < 1
    assert_allclose(
        Potential(Walls(corners), np.ones((len(corners), 3, 1)))(places)[:, 0], -1.0 * inside, atol=0.02
    )
    # A layer of density z on the unit sphere has the potential -2 z / 3 inside, and z / 3 r³ outside.
    expected = np.where(inside, -2 / 3, np.linalg.norm(places, axis=1) ** -3 / 3) * places[:, 2]
    assert_allclose(Potential(Walls(corners), corners[:, :, 2:])(places)[:, 0], expected, atol=0.02)


@given(st.integers(0, 1000), st.booleans())
def test_a_network_has_the_faces_that_shapely_finds(seed, on_lattice):
    rng = np.random.default_rng(seed)
    # On a lattice, segments overlap, end on each other, and cross three at a time.
    segments = rng.integers(0, 5, (14, 2, 2)) / 4 if on_lattice else rng.random((14, 2, 2))
    segments = np.concatenate(
        [segments, segments_of(np.array([[-1, -1], [2, -1], [2, 2], [-1, 2], [-1, -1.0]]))]
    )
    network = Network.of(segments, np.zeros(len(segments), int))
    starts, steps = network.vertices[network.tails], network.steps
    areas = np.bincount(network.faces, starts[:, 0] * steps[:, 1] - starts[:, 1] * steps[:, 0]) / 2
    noded = shapely.union_all(shapely.linestrings(segments), grid_size=1e-10)
    expected = shapely.area(shapely.get_parts(shapely.polygonize([noded])))
    assert_allclose(np.sort(areas[1:]), np.sort(expected[expected > 1e-9]), atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_land_is_the_union_of_overlapping_polygons_with_their_lakes(seed):
    rng = np.random.default_rng(seed)
    land = [
        shapely.Point(at).buffer(0.2, 2).difference(shapely.Point(at).buffer(0.1, 1))
        for at in rng.random((3, 2))
    ]
    lifted, places = lift(land, most=1), rng.random((300, 2))
    assert_array_equal(
        lifted.is_land[lifted.compartment(places)], shapely.contains_xy(shapely.union_all(land), *places.T)
    )


def test_a_fault_jumps_by_a_parabola_and_nowhere_else():
    lifted, along = lift([[0.3, 0.5], [0.7, 0.5]]), np.linspace(0.1, 0.9, 33)
    parabola = np.clip(10 * (along - 0.3) * (0.7 - along), 0, None)
    found = jumps(lifted, np.column_stack([along, np.full(33, 0.5)]), [0, 1])
    assert_allclose(found, np.sqrt(2) * np.tanh(parabola / np.sqrt(2)), atol=1e-3)


def test_a_fault_in_pieces_is_the_whole_fault(rng):
    bent = np.array([[0.2, 0.2], [0.4, 0.5], [0.5, 0.55], [0.8, 0.6]])
    whole, pieces = (lift(given).coordinates(POINTS) for given in (bent, [bent[2:], bent[1::-1], bent[1:3]]))
    assert_allclose(np.abs(pieces), np.abs(whole), atol=1e-9)


@pytest.mark.parametrize("most", [1, 9])
@pytest.mark.parametrize("angle", np.radians([0, 37, 90, 135, 178]))
def test_neighbouring_faults_do_not_cancel(angle, most):
    along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    faults = [
        0.5 + 0.01 * k * across + np.outer([-0.2, 0.2], along + 0.01 * k * across)[:: (-1) ** abs(k)]
        for k in range(-1, 3)
    ]
    lifted = lift(faults, most=most)
    for k in range(-1, 2):
        assert jumps(lifted, [0.5 + (0.01 * k + 0.005) * across], across, 0.008) > 0.5


@pytest.mark.parametrize("gap", [-9e-4, -1e-6, 0, 1e-6, 9e-4])
def test_a_branch_keeps_its_throw_at_the_junction_even_if_it_is_drawn_a_little_off(gap):
    lifted = lift([[[0.1, 0.5], [0.9, 0.5]], [[0.5, 0.5 + gap], [0.5, 0.8]]])
    assert jumps(lifted, [[0.5, 0.505]], [1, 0]) > 0.5
    assert jumps(lifted, [[0.5, 0.495], [0.5, 0.85]], [1, 0]).max() < 1e-2


@pytest.mark.parametrize("end", [0.9, 0.97, 0.999, 1, 1.001, 3])
def test_a_fault_parts_the_map_once_it_leaves_the_data_at_both_ends(end):
    lifted = lift([[0.5, 1 - end], [0.5, end]])
    left, right, beyond = lifted.compartment(np.array([[0.4, 0.5], [0.6, 0.5], [0.6, 1e4]]))
    assert (left != right, right) == (end >= 1, beyond)
    assert jumps(lifted, [[0.5, 0.5]], [1, 0]) > 0.7


@pytest.mark.parametrize(("most", "least"), [(1, 0.1), (9, 0.5)])
def test_every_fjord_is_apart_from_the_next(most, least):
    walls = np.arange(0.1, 0.9, 0.12)
    land = [shapely.box(-2, -2, 2, 0.05), *(shapely.box(x - 0.005, -1, x + 0.005, 0.7) for x in walls)]
    lifted = lift(land, most=most)
    assert jumps(lifted, np.column_stack([walls, np.full(7, 0.2)]), [1, 0], 0.006).min() > least
    assert jumps(lifted, np.column_stack([walls, np.full(7, 0.9)]), [1, 0], 0.006).max() < 0.03


def test_convex_water_needs_no_lift_and_neighbouring_polygons_are_one_water():
    lifted = lift((), [shapely.box(0, 0, 0.5, 1), shapely.box(0.5, 0, 1, 0.4), shapely.box(0.5, 0.4, 1, 1)])
    assert lifted.dimension == 0
    assert len(set(lifted.compartment(POINTS))) == 1


def test_a_disc_in_space_jumps_by_a_paraboloid_whichever_way_its_triangles_turn(rng):
    (corners,) = as_shapes(
        pv.Disc(center=(0.5, 0.5, 0.5), inner=0, outer=0.2, r_res=8, c_res=48), ""
    ).surfaces
    corners = np.where(rng.random((len(corners), 1, 1)) < 0.5, corners, corners[:, ::-1])
    lifted, radii = lift(Shapes(surfaces=(corners,)), points=CUBE), np.array([0.01, 0.1, 0.15, 0.25])
    found = jumps(lifted, 0.5 + np.outer(radii, [0.6, 0.8, 0]), [0, 0, 1])
    assert_allclose(found, 0.2 * np.sqrt(2) * np.clip(1 - (radii / 0.2) ** 2, 0, 1), atol=0.01)


def test_surfaces_that_cross_and_abut_make_compartments(rng):
    def plane(centre, normal, size):
        return pv.Plane(
            center=centre, direction=normal, i_size=size, j_size=size, i_resolution=1, j_resolution=1
        )

    surfaces = [
        plane((0.5, 0.5, 0.5), (1, 0, 0.3), 3),
        plane((0.5, 0.5, 0.5), (0, 1, 0), 3).clip((1, 0, 0.3), origin=(0.5, 0.5, 0.5)),
    ]
    places = rng.uniform(-0.1, 1.1, (2000, 3))
    sides = np.where((places - 0.5) @ [1, 0, 0.3] > 0, 2, places[:, 1] > 0.5)
    labels = lift(surfaces, points=CUBE).compartment(places)
    assert len(set(labels)) == len(set(zip(labels, sides, strict=True))) == 3
