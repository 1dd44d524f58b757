import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from pvrbf.geometry.ranked import RankedPoints, spatial_order
from pvrbf.geometry.spacing import first_repeats, typical_spacing
from pvrbf.geometry.tiles import Tiles

clouds = st.builds(
    lambda count, dimension, skew, seed: np.random.default_rng(seed).random((count, dimension)) ** skew,
    st.integers(1, 400),
    st.integers(1, 4),
    st.sampled_from([1, 6]),
    st.integers(0, 99),
)


@given(clouds)
def test_nearest_earlier_points_match_brute_force(points):
    ranked = RankedPoints.of(points)
    assert sorted(ranked.order) == list(range(len(points)))
    ordered = points[ranked.order]
    for rank, found in enumerate(ranked.nearest(ordered, 5, np.arange(len(points)))):
        distances = np.linalg.norm(ordered[:rank] - ordered[rank], axis=1)
        np.testing.assert_allclose(distances[found[found >= 0]], np.sort(distances)[:5])


@given(st.integers(1, 150), st.integers(1, 4), st.integers(0, 99))
def test_many_neighbours_on_a_lattice_are_distinct_despite_the_ties(count, dimension, seed):
    rng = np.random.default_rng(seed)
    ranked = RankedPoints.of(points := rng.integers(7, size=(1700, dimension)).astype(float))
    queries = rng.integers(-2, 9, size=(20, dimension)).astype(float)
    found, distances = ranked.nearest(queries, count, 400), cdist(queries, points[ranked.order[:400]])
    assert all(len(set(row)) == count for row in found)
    np.testing.assert_allclose(np.take_along_axis(distances, found, 1), np.sort(distances)[:, :count])


def test_every_level_is_separated_by_its_fill_distance(rng):
    points = np.vstack([rng.random((600, 2)), np.full((5, 2), 0.5)])
    ranked = RankedPoints.of(points)
    for count in ranked.levels[(ranked.levels > 1) & (ranked.levels < 600)]:
        subset = points[ranked.order[:count]]
        assert cdist(points, subset).min(axis=1).max() <= pdist(subset).min()


@given(clouds, st.floats(0.01, 0.5))
def test_the_rtree_misses_no_pair(points, radius):
    targets = points[::-2] + 0.05
    sources, asking = Tiles.of(points), Tiles.of(targets)
    offsets, found = sources.near(asking, radius)
    covered = np.zeros((len(targets), len(points)), int)
    for tile, (start, stop) in enumerate(asking.ranges):
        for first, last in sources.ranges[found[offsets[tile] : offsets[tile + 1]]]:
            covered[np.ix_(asking.order[start:stop], sources.order[first:last])] += 1
    assert (covered[cdist(targets, points) < radius] == 1).all()


def test_repeats_point_to_their_first():
    points = np.array([[0, 0], [1, 1], [1e-10, 0], [1, 1], [0, 1e-7]])
    assert first_repeats(points, 1e-8).tolist() == [0, 1, 0, 1, 4]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_spacing_follows_the_density(dimension, rng):
    spacing = typical_spacing(7 * rng.random((8000, dimension)), dimension)
    assert spacing == pytest.approx(7 / 8000 ** (1 / dimension), rel=0.06)


@pytest.mark.parametrize("count", [1, 7, 40])
def test_of_equally_far_points_the_coarser_come_first_whatever_else_is_asked(count, rng):
    lattice = np.indices((23, 21)).reshape(2, -1).T * 0.1 + 0.3
    ranked = RankedPoints.of(points := np.repeat(lattice, rng.integers(1, 4, len(lattice)), axis=0))
    queries, limits = np.repeat(lattice, 3, axis=0), rng.integers(len(points), size=3 * len(lattice))
    steps = np.rint(cdist(queries, points[ranked.order], "sqeuclidean") * 100)
    expected = np.argsort(np.where(np.arange(len(points)) < limits[:, None], steps, np.inf), kind="stable")
    together = ranked.nearest(queries, count, limits)
    shuffled = rng.permutation(len(queries))
    np.testing.assert_array_equal(
        ranked.nearest(queries[shuffled], count, limits[shuffled]), together[shuffled]
    )
    found = np.take_along_axis(steps, together, axis=1)
    wanted = np.take_along_axis(steps, expected[:, :count], axis=1)
    inside = np.arange(count) < limits[:, None]
    np.testing.assert_array_equal(found[inside], wanted[inside])
    assert (together[~inside] == -1).all()
    same_place = inside[:, 1:] & (found[:, 1:] == 0)
    assert (np.diff(together, axis=1)[same_place] > 0).all()


@pytest.mark.parametrize("crowd", [0, 100, 450, 520, 3000])
def test_a_crowd_among_sparse_points_may_overfill_what_queries_share(crowd, rng):
    points = np.vstack([rng.random((1500, 3)), 0.5 + 1e-3 * rng.random((crowd, 3))])
    ranked, queries = RankedPoints.of(points), 0.3 + 0.4 * rng.random((2000, 3))
    queries = queries[spatial_order(queries)]
    distances = cdist(queries, points[ranked.order])
    found = np.take_along_axis(distances, ranked.nearest(queries, 8, len(points)), axis=1)
    np.testing.assert_allclose(found, np.sort(distances, axis=1)[:, :8], rtol=1e-9)
