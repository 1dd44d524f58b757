import copy
import inspect
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator as Theirs

import pvrbf
from pvrbf.compat import RBFInterpolator as Ours
from pvrbf.compat import _engines
from pvrbf.compat._bordered import Problem

SPLINES = ["linear", "thin_plate_spline", "cubic", "quintic"]
KERNELS = [*SPLINES, "multiquadric", "inverse_multiquadric", "inverse_quadratic", "gaussian"]


def sample(count, dimension=2, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.random((count, dimension))
    return points, np.sin(4 * points).sum(axis=1), rng.random((40, dimension))


def agree(points, values, targets, atol=1e-8, **options):
    ours, theirs = Ours(points, values, **options)(targets), Theirs(points, values, **options)(targets)
    assert_allclose(ours, theirs, rtol=0, atol=atol, strict=True)


@pytest.fixture
def without_lu(monkeypatch):
    """Small problems take the way of large ones, with no last resort."""
    monkeypatch.setattr(_engines, "_SMALL", 0)
    monkeypatch.delattr(Problem, "solve")


@pytest.fixture(params=["lu", "definite", "neighbors"])
def way(request):
    if request.param == "definite":
        request.getfixturevalue("without_lu")
    return {"neighbors": 25} if request.param == "neighbors" else {}


def test_signature_and_attributes_are_scipys():
    def parameters(function):
        return [(p.name, p.default, p.kind) for p in inspect.signature(function).parameters.values()]

    assert parameters(Ours) == parameters(Theirs)
    assert parameters(Ours.__call__) == parameters(Theirs.__call__)
    assert Ours[float].__origin__ is Ours
    points, values, _ = sample(30, 3)
    arguments = (points, np.outer(values, [1, 1j]), 25.0, 1, "Cubic", 2, 2.0)
    ours, theirs = Ours(*arguments), Theirs(*arguments)
    assert np.dtype(ours.d_dtype) == np.dtype(theirs.d_dtype)  # older SciPy has Python's own complex here
    for name in (name for name in vars(theirs) if not name.startswith("_") and name != "d_dtype"):
        assert_array_equal(getattr(ours, name), getattr(theirs, name), strict=True)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("smoothing", [0.0, 0.01, np.linspace(0, 1, 80)], ids=["exact", "one", "each"])
def test_numbers_are_scipys(kernel, smoothing, way):
    agree(*sample(80), kernel=kernel, epsilon=6, smoothing=smoothing, **way)


@pytest.mark.parametrize(
    ("kernel", "degree"),
    [*((name, -1) for name in KERNELS), ("thin_plate_spline", 0), ("cubic", 0), ("quintic", 1), ("cubic", 3)],
)
@pytest.mark.parametrize("smoothing", [0.0, 0.003])
@pytest.mark.filterwarnings("ignore:`degree` should not")
def test_every_degree(kernel, degree, smoothing, way):
    agree(*sample(80), kernel=kernel, epsilon=5, degree=degree, smoothing=smoothing, **way)


@given(st.integers(1, 5), st.sampled_from([None, 12, np.inf]), st.integers(0, 1000))
def test_any_dimension(dimension, neighbors, seed):
    agree(*sample(30, dimension, seed), smoothing=1e-4, neighbors=neighbors)


@pytest.mark.parametrize("shape", [(1,), (2, 3), (0,)])
def test_complex_tensor_values(shape, way):
    points, values, targets = sample(50)
    factors = np.random.default_rng(1).random((*shape, 2)) @ [1, 1j]
    agree(points, np.multiply.outer(values, factors), targets, **way)
    assert Ours(points, values, **way)(targets[:0]).shape == (0,)


@pytest.mark.parametrize(("stretch", "origin"), [(1e50, 1e52), (1e-6, 0), (100, [5e5, 7e6])])
def test_units_and_origin_do_not_matter(stretch, origin, way):
    points, values, targets = sample(60)
    moved = Ours(points * stretch + origin, values, **way)(targets * stretch + origin)
    assert_allclose(moved, Theirs(points, values, **way)(targets), atol=1e-8)


def test_targets_off_the_plane_of_the_points_are_not_projected(way):
    points, values, targets = sample(60, 3)
    agree(points * [1, 1, 0], values, targets, kernel="linear", **way)


@pytest.mark.parametrize(
    "options", [{"smoothing": -1e-4}, {"epsilon": -3, "kernel": "cubic", "smoothing": 1}]
)
def test_signs_that_scipy_lets_pass(options, monkeypatch):
    monkeypatch.setattr(_engines, "_SMALL", 0)
    agree(*sample(40), **options)


def test_lists_integers_and_single_points():
    assert_allclose(Ours([[0], [1], [3]], [0, 2, 0], smoothing=[0, 0, 0], kernel="linear")([[2]]), [1])
    assert_allclose(Ours([[1, 2]], [7], kernel="linear")([[0, 0]]), [7])
    agree(*sample(20), kernel="linear", neighbors=1)


def test_ties_among_neighbours_fall_as_in_scipy():
    lattice = np.indices((9, 9)).reshape(2, -1).T * 0.1
    agree(lattice, np.sin(5 * lattice).prod(axis=1), lattice + 0.05, neighbors=9)


@pytest.mark.parametrize("degree", [None, -1])
def test_the_iterative_solver_gives_the_numbers_of_lu(degree, without_lu):
    agree(*sample(4200), atol=1e-7, degree=degree)


def test_a_flat_kernel_falls_back_on_lu(monkeypatch):
    monkeypatch.setattr(_engines, "_SMALL", 0)
    points, values, targets = sample(200)
    flat = Ours(points, values, kernel="gaussian", epsilon=1)
    assert_allclose(flat(targets), np.sin(4 * targets).sum(axis=1), atol=1e-2)


def test_past_scipys_reach():
    points, values, targets = sample(30_000)
    model = Ours(points, values)
    assert_allclose(model(points[:500]), values[:500], rtol=0, atol=1e-6 * np.ptp(values))
    assert_allclose(model(targets), np.sin(4 * targets).sum(axis=1), atol=1e-4)


def test_a_hopeless_large_system_raises(monkeypatch, rng):
    monkeypatch.setattr(_engines, "_SMALL", 0)
    monkeypatch.setattr(_engines, "_REACH", 0)
    with pytest.raises(pvrbf.SolveError, match="epsilon"):
        Ours(rng.random((300, 2)), rng.random(300), kernel="gaussian", epsilon=0.5)


LINE = np.arange(5.0)[:, None]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"y": LINE[:, 0]}, ValueError, "`y` must be a 2-dimensional"),
        ({"d": [0.0]}, ValueError, "first axis of `d`"),
        ({"smoothing": np.ones(2)}, ValueError, "Expected `smoothing`"),
        ({"kernel": "wendland"}, ValueError, "`kernel` must be one of"),
        ({"kernel": "gaussian"}, ValueError, "`epsilon` must be specified"),
        ({"degree": -2}, ValueError, "at least -1"),
        ({"degree": 5}, ValueError, "At least 6 data points"),
        ({"neighbors": 1}, ValueError, "At least 2 data points"),
        ({"x": LINE[:, 0]}, ValueError, "`x` must be a 2-dimensional"),
        ({"x": np.ones((1, 2))}, ValueError, "second axis of `x`"),
        ({"y": LINE * [1, 0], "x": np.ones((1, 2))}, LinAlgError, r"full column rank \(2/3\)"),
        ({"y": LINE * [1, 0], "x": np.ones((1, 2)), "neighbors": 4}, LinAlgError, "full column rank"),
        ({"y": LINE // 2}, LinAlgError, "Singular matrix"),
        ({"y": LINE // 2, "neighbors": 3}, LinAlgError, "Singular matrix"),
        ({"epsilon": 0}, LinAlgError, "Singular matrix"),
    ],
)
@pytest.mark.parametrize("small", [0, 1000])
def test_errors_are_scipys(arguments, error, words, small, monkeypatch):
    monkeypatch.setattr(_engines, "_SMALL", small)
    arguments = {"y": LINE, "d": LINE[:, 0], "x": LINE} | arguments
    targets = arguments.pop("x")
    for kind in (Theirs, Ours):
        with pytest.raises(error, match=words):
            kind(**arguments)(targets)


def test_a_low_degree_warns_at_the_callers_line():
    with pytest.warns(UserWarning, match="`degree` should not be below 2") as caught:
        Ours(LINE, LINE, kernel="quintic", degree=1)
    assert caught[0].filename == __file__
    assert issubclass(caught[0].category, pvrbf.RBFWarning)


def test_exact_copies_of_a_point_are_dropped(way):
    points, values, targets = sample(50)
    doubled = Ours(np.r_[points, points[:9]], np.r_[values, values[:9]], **way)
    assert_allclose(doubled(targets), Theirs(points, values, **way)(targets), atol=1e-8)


def test_nan_spreads_as_in_scipy_but_with_a_warning(way):
    points, values, targets = sample(50)
    columns = np.c_[values, np.r_[np.nan, values[1:]]]
    with pytest.warns(pvrbf.DataWarning, match="pvrbf.fit leaves them out"):
        agree(points, columns, targets, **way)
    result = Ours(points, values, **way)([[np.nan, 0], points[3]])
    assert_allclose(result, [np.nan, values[3]])


def test_nan_coordinates():
    points, values, targets = sample(20)
    points[2] = np.nan
    with warnings.catch_warnings(action="ignore", category=pvrbf.DataWarning):
        assert np.isnan(Ours(points, values)(targets)).all()
        with pytest.raises(ValueError, match="finite"):
            Ours(points, values, neighbors=5)


def test_pickles_copies_and_threads_give_the_same_bits(way):
    points, values, targets = sample(60)
    model = Ours(points, values, degree=-1, **way)
    expected = model(targets)
    points[:] = values[:] = 0
    with ThreadPoolExecutor(4) as pool:
        models = [model, model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]
        for result in pool.map(lambda each: each(targets), models):
            assert_array_equal(result, expected)
