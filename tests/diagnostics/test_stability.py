import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import pvrbf
from pvrbf import diagnostics
from tests.bases.textbook import BOOKS, wave

each_kernel = pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)
SITES, PROBES = np.random.default_rng(3).random((2, 20, 2))


def eigenvalues(book, sites):
    free = null_space(book.drift(sites).T) if book.degree >= 0 else np.eye(len(sites))
    return np.linalg.eigvalsh(free.T @ book.kernel(sites, sites) @ free)


@each_kernel
@pytest.mark.parametrize("smoothing", [0.0, 0.01])
def test_lebesgue_function_sums_the_cardinal_functions(book, smoothing):
    truth, options = (
        abs(book.lagrange(SITES, PROBES, smoothing)).sum(axis=1),
        book.options | {"smoothing": smoothing},
    )
    assert_allclose(diagnostics.lebesgue_function(SITES, PROBES, **options), truth)
    assert_allclose(
        diagnostics.lebesgue_constant(pvrbf.fit(SITES, wave(SITES), **options), PROBES), truth.max()
    )


def test_lebesgue_constants_with_closed_forms():
    # Three points and a quadratic drift are polynomial interpolation; the other is the cardinal cubic spline.
    assert diagnostics.lebesgue_constant([-1, 0, 1], degree=2) == pytest.approx(1.25, rel=1e-6)
    middle = diagnostics.lebesgue_function(np.arange(60), 29.5)
    assert middle == pytest.approx((1 + 3 * np.sqrt(3)) / 4, rel=1e-6)


def test_lebesgue_constant_finds_the_top_of_a_fine_grid():
    sites = np.vstack([SITES, [[0, 0], [0, 1], [1, 0], [1, 1]]])
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 201)] * 2), axis=-1)
    assert diagnostics.lebesgue_constant(sites) == pytest.approx(
        diagnostics.lebesgue_constant(sites, grid), rel=2e-3
    )
    assert diagnostics.lebesgue_constant(np.vstack([np.eye(3), -np.eye(3)]), domain="sphere") > 1


@each_kernel
def test_condition_number_is_free_of_units(book):
    truth = eigenvalues(book, SITES)
    assert_allclose(diagnostics.condition_number(SITES, **book.options), truth[-1] / truth[0])
    moved = book.options | {"scale": 1e4 * book.options.get("scale", 1)}
    assert_allclose(diagnostics.condition_number(5e5 + 1e4 * SITES, **moved), truth[-1] / truth[0])


@each_kernel
def test_uncertainty_relation(book):
    found = diagnostics.uncertainty(SITES, PROBES, **book.options)
    assert_allclose(
        found.eigenvalue, [eigenvalues(book, np.vstack([SITES, x]))[0] for x in PROBES], rtol=1e-6
    )
    assert_allclose(found.squared_weights, (book.lagrange(SITES, PROBES) ** 2).sum(axis=1))
    assert_allclose(found.squared_power, book.variance(SITES, PROBES), atol=1e-12)
    assert np.all(found.squared_power >= found.lower_bound)


def test_edges():
    assert diagnostics.condition_number(SITES[:3]) == 1
    assert diagnostics.condition_number(SITES, kernel="gaussian", scale=100) == np.inf
    found = diagnostics.uncertainty([0, 2], [0, 1, np.nan], kernel="cubic")
    assert_allclose(found.lower_bound, [0, 2, np.nan], atol=1e-12)
    assert_allclose(diagnostics.lebesgue_function([0, 0, 1], [0.5, np.inf]), [1, np.nan])


def test_wrong_input_is_explained():
    with pytest.raises(TypeError, match="its own kernel"):
        diagnostics.condition_number(pvrbf.fit(SITES, wave(SITES)), kernel="cubic")
    with pytest.raises(ValueError, match="as a function"):
        diagnostics.lebesgue_constant(SITES, drift=wave(SITES))
    with pytest.raises(pvrbf.SolveError, match="works"):
        diagnostics.lebesgue_function(SITES, PROBES, kernel="gaussian", scale=100)
