import pickle
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pvrbf
from pvrbf import bases
from tests.bases.textbook import CUBIC, DEFINITE, wave

ORTHONORMAL = {
    "cholesky": bases.cholesky,
    "svd": bases.svd,
    "ppf svd": partial(bases.ppf, form="svd"),
    "newton": bases.newton,
    "newton in order": partial(bases.newton, pivot=False),
}
FAMILIES = ORTHONORMAL | {
    "standard": bases.standard,
    "lagrange": bases.lagrange,
    "projector": bases.projector,
    "projector on anchors": partial(bases.projector, orthogonal=False),
    "ppf": bases.ppf,
    "ppf translates": partial(bases.ppf, form="translates"),
}
each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
SITES, PROBES = np.random.default_rng(1).random((2, 18, 2))


@each_family
def test_every_basis_spans_the_interpolants(family, book):
    basis, cardinal = family(SITES, **book.options), book.lagrange(SITES, PROBES)
    assert_allclose(basis(SITES), basis.values, atol=1e-9)
    assert_allclose(basis(PROBES), cardinal @ basis.values, atol=1e-8)
    assert_allclose(basis(PROBES) @ basis.expand(wave(SITES)), cardinal @ wave(SITES), atol=1e-8)
    inverse = np.linalg.inv(book.bordered(SITES))[:18, :18]
    assert_allclose(basis.gramian, basis.values.T @ inverse @ basis.values, atol=1e-7, rtol=1e-7)
    assert np.linalg.matrix_rank(basis.gramian, tol=1e-9) == 18 - book.drift(SITES).shape[1]
    sizes = np.linalg.svd(basis(SITES), compute_uv=False)
    assert_allclose(basis.condition_number, sizes[0] / sizes[-1], rtol=1e-6)


@pytest.mark.parametrize("family", ORTHONORMAL.values(), ids=ORTHONORMAL)
def test_orthonormal_functions_sum_to_the_power_function(family, book):
    basis = family(SITES, **book.options)
    q, reduced = basis.drift_size, bases.reduced_kernel(SITES, **book.options)
    assert_allclose(basis.gramian, np.diag(np.arange(18) >= q), atol=1e-9)
    squares = np.diag(reduced(PROBES, PROBES)) - (basis(PROBES)[:, q:] ** 2).sum(axis=1)
    assert_allclose(squares, book.variance(SITES, PROBES), atol=1e-10)
    assert_allclose(squares, basis.power(PROBES) ** 2, atol=1e-10)
    norm = pvrbf.fit(SITES, wave(SITES), **book.options).native_norm
    assert_allclose(np.linalg.norm(basis.expand(wave(SITES))[q:]), norm)


def test_standard_basis_has_the_papers_formula():
    basis = bases.standard(SITES, **CUBIC.options)
    anchors, rest = SITES[basis.order[:3]], SITES[basis.order[3:]]
    lagrange = lambda x: CUBIC.drift(x) @ np.linalg.inv(CUBIC.drift(anchors))  # noqa: E731
    translates = CUBIC.kernel(PROBES, rest) - CUBIC.kernel(PROBES, anchors) @ lagrange(rest).T
    assert_allclose(basis(PROBES), np.hstack([lagrange(PROBES), translates]), atol=1e-12)
    assert_allclose(basis.gramian[3:, 3:], CUBIC.power_kernel(anchors, rest, rest), atol=1e-12)


def test_lagrange_functions_are_dual_to_the_translates(book):
    standard, lagrange = bases.standard(SITES, **book.options), bases.lagrange(SITES, **book.options)
    q, rest = standard.drift_size, standard.order[standard.drift_size :]
    assert_allclose(lagrange.values, np.eye(18), atol=1e-10)
    assert_allclose(standard.inner(lagrange)[q:, rest], np.eye(18 - q), atol=1e-9)
    cardinal, translates = (bases.ppf(SITES, form=f, **book.options) for f in ("cardinal", "translates"))
    assert_allclose(cardinal.inner(translates)[q:, q:], np.eye(18 - q), atol=1e-9)
    assert_allclose(cardinal.gramian[q:, q:] @ translates.gramian[q:, q:], np.eye(18 - q), atol=1e-8)
    assert_allclose(translates.values[translates.anchors, q:], 0, atol=1e-12)


def test_projector_bases_factorise_the_projected_matrix(book):
    drift = book.drift(SITES)
    away = np.eye(18) - drift @ np.linalg.pinv(drift)
    projected, q = away @ book.kernel(SITES, SITES) @ away, drift.shape[1]
    assert_allclose(bases.projector(SITES, **book.options).gramian, projected, atol=1e-12)
    lower, axes = (away @ f(SITES, **book.options).values[:, q:] for f in (bases.cholesky, bases.svd))
    assert_allclose(lower @ lower.T, projected, atol=1e-11)
    pivots = np.abs(lower).argmax(axis=0)
    assert_allclose(np.triu(lower[pivots], 1), 0, atol=1e-10)
    assert_allclose(axes.T @ axes, np.diag(np.linalg.eigvalsh(projected)[::-1][: 18 - q]), atol=1e-11)


def test_newton_basis_is_triangular_with_the_power_function_on_its_diagonal(book):
    basis = bases.newton(SITES, **book.options)
    values, ordered = basis.values[basis.order], SITES[basis.order]
    assert_allclose(np.triu(values, 1), 0, atol=1e-10)
    for j in range(max(1, basis.drift_size), 18):
        assert_allclose(values[j, j] ** 2, book.variance(ordered[:j], SITES).max(), atol=1e-11)
    assert basis.order.tolist() == bases.greedy(SITES, count=18, **book.options).indices.tolist()


def test_an_orthonormal_basis_has_the_root_of_the_standard_condition():
    standard, newton = (family(SITES, **DEFINITE.options) for family in (bases.standard, bases.newton))
    assert_allclose(standard.condition_number, np.linalg.cond(DEFINITE.kernel(SITES, SITES)))
    assert_allclose(newton.condition_number**2, standard.condition_number)


def test_mercer_expansion_of_brownian_motion():
    cells, x, k = (np.arange(400) + 0.5) / 400, np.linspace(0, 1, 7), np.arange(4) + 0.5
    found = bases.mercer(cells, 4, kernel=pvrbf.kernels.General(lambda x, y: np.minimum(x, y.T)), degree=-1)
    assert_allclose(found.eigenvalues, (k * np.pi) ** -2, rtol=2e-4)
    assert_allclose(abs(found(x)), abs(np.sqrt(2) * np.sin(np.pi * np.outer(x, k))), atol=1e-3)


def test_mercer_functions_are_orthonormal_and_sum_to_the_kernel(book, rng):
    weights, drift = rng.uniform(0.5, 2, 18), book.drift(SITES)
    found = bases.mercer(SITES, weights=weights, **book.options)
    away = np.eye(18) - drift @ np.linalg.solve(drift.T * weights @ drift, drift.T * weights)
    values = found(SITES)
    assert_allclose(values.T * weights @ values, np.eye(len(found)), atol=1e-8)
    assert_allclose(found.gramian * found.eigenvalues, np.eye(len(found)), atol=1e-8)
    assert_allclose(
        values * found.eigenvalues @ values.T, away @ book.kernel(SITES, SITES) @ away.T, atol=1e-10
    )


@given(st.integers(0, 99), st.sampled_from([1e-6, 1.0, 1e9]), st.sampled_from(list(FAMILIES)))
def test_units_offsets_and_order_do_not_matter(seed, unit, name):
    rng = np.random.default_rng(seed)
    sites, x, order = rng.random((12, 2)), rng.random((5, 2)), rng.permutation(12)
    moved = FAMILIES[name]((sites[order] + 1e3) * unit)
    found = moved((x + 1e3) * unit) @ moved.expand(wave(sites)[order])
    assert_allclose(found, pvrbf.fit(sites, wave(sites))(x), atol=1e-6)
    assert order[moved.anchors].tolist() == bases.unisolvent(sites).tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"domain": "sphere"},
        {"domain": pvrbf.Periodic(90)},
        {"smoothing": 5.0},
        {"anisotropy": [[1, 0], [1, 3]]},
    ],
)
def test_model_options_mean_what_they_mean_in_a_fit(options):
    sites, x, values = 80 * SITES, 80 * PROBES, np.exp(1j * SITES)
    basis, model = bases.newton(sites, **options), pvrbf.fit(sites, values, **options)
    coordinates = basis.expand(values)
    assert_allclose(basis(x) @ coordinates, model(x), atol=1e-8)
    slopes = np.einsum("mkd,kc->mcd", basis(pvrbf.Gradients(x)), coordinates)
    assert_allclose(slopes, model.gradient(x), atol=1e-7)


def test_drift_arrays_come_with_the_targets():
    basis = pickle.loads(pickle.dumps(bases.lagrange(SITES, drift=wave(SITES))))
    assert_allclose(basis(PROBES, drift=wave(PROBES)) @ wave(SITES), wave(PROBES), atol=1e-10)


def test_repeats_and_gaps_are_cleaned():
    with pytest.warns(pvrbf.DataWarning, match="1 of 5"):
        basis = bases.lagrange([0, np.nan, 1, 0, 3], kernel="linear")
    assert basis.indices.tolist() == [0, 2, 4]
    assert_allclose(basis.expand([1, np.nan, 5, 3, 7]), [2, 5, 7])
    assert_allclose(basis([np.nan, 2]), [[np.nan] * 3, [0, 0.5, 0.5]], atol=1e-12)


@each_family
@pytest.mark.parametrize("count", [1, 2, 6])
def test_few_points_on_a_tilted_line(family, count):
    along = np.arange(count) ** 1.5
    basis = family(np.outer(along, [1, 2, 3]))
    assert len(basis) == count
    assert_allclose(basis([0.5, 1, 1.5]) @ basis.expand(2 + along), 2 + 0.5 * (count > 1))


def test_a_singular_kernel_is_cut_short_or_refused():
    options = {"kernel": "gaussian", "scale": 50}
    for family in (bases.newton, bases.cholesky, bases.svd):
        with pytest.warns(pvrbf.AccuracyWarning, match="lost in rounding"):
            basis = family(SITES, **options)
        assert_allclose(basis.gramian[1:, 1:], np.eye(len(basis) - 1), atol=0.01)
    with pytest.raises(pvrbf.SolveError, match=r"scale=\S+ works"):
        bases.lagrange(SITES, **options)
    with pytest.raises(pvrbf.SolveError, match="pivot=True"):
        bases.newton(SITES, pivot=False, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bases.svd([]), ValueError, "no points"),
        (lambda: bases.svd(SITES, kernel="auto"), ValueError, "need values"),
        (lambda: bases.svd(SITES, centres=5), ValueError, "another kind of fit"),
        (lambda: bases.svd(SITES, scal=2), TypeError, "Did you mean 'scale'"),
        (lambda: bases.svd(SITES, degree=0), ValueError, "needs degree=1"),
        (lambda: bases.svd(np.arange(3e5)), ValueError, "GB.*greedy"),
        (lambda: bases.ppf(SITES, form="cardnal"), ValueError, "Did you mean 'cardinal'"),
        (lambda: bases.mercer(SITES, 0), ValueError, "positive whole"),
        (lambda: bases.mercer(SITES, weights=0), ValueError, "above zero"),
        (lambda: bases.mercer(SITES[:3]), ValueError, "nothing beyond the drift"),
        (lambda: bases.svd(SITES).inner(bases.svd(PROBES)), ValueError, "same points"),
        (lambda: bases.svd(SITES).expand(np.full(18, np.nan)), ValueError, "finite"),
    ],
)
def test_wrong_input_is_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
