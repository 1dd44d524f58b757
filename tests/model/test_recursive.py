import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pvrbf
from pvrbf import bases
from tests.bases.textbook import BOOKS, CUBIC, DEFINITE, THIN_PLATE, wave

each_kernel = pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)


@each_kernel
@pytest.mark.parametrize("smoothing", [0.0, 0.01])
def test_power_kernel_is_the_schur_complement(book, smoothing, rng):
    sites, x, y = rng.random((3, 20, 2))
    model = pvrbf.fit(sites, wave(sites), smoothing=smoothing, **book.options)
    kernel = model.power_kernel()
    assert_allclose(kernel(x, y), book.power_kernel(sites, x, y, smoothing), atol=1e-11)
    assert_allclose(np.diag(kernel(x, x)), model.power(x) ** 2, atol=1e-12)


@each_kernel
def test_adding_a_point_follows_the_recursion(book, rng):
    sites, x = rng.random((2, 12, 2))
    model = pvrbf.fit(sites, wave(sites), **book.options)
    for z in rng.random((3, 1, 2)):
        before, grown = model.power_kernel(), model.add(z, wave(z))
        step = before(x, z) / before(z, z)
        assert_allclose(grown.power_kernel()(x, x), before(x, x) - step @ before(z, x), atol=1e-11)
        assert_allclose(grown(x), model(x) + step @ (wave(z) - model(z)), atol=1e-9)
        gain = (wave(z) - model(z)) ** 2 / before(z, z)[0]
        assert_allclose(grown.native_norm**2, model.native_norm**2 + gain[0])
        assert_allclose(grown.power_kernel()(np.vstack([sites, z]), x), 0, atol=1e-12)
        model = grown


@each_kernel
def test_fits_with_power_kernels_add_up_to_the_whole_fit(book, rng):
    groups, x = rng.random((3, 15, 2)), rng.random((30, 2))
    stages = [pvrbf.fit(groups[0], wave(groups[0]), **book.options)]
    for group in groups[1:]:
        residual = wave(group) - sum(stage(group) for stage in stages)
        stages.append(pvrbf.fit(group, residual, kernel=stages[-1].power_kernel(), degree=-1))
    whole = pvrbf.fit(np.vstack(groups), wave(np.vstack(groups)), **book.options)
    assert_allclose(sum(stage(x) for stage in stages), whole(x), atol=1e-7)
    assert_allclose(sum(stage.gradient(x) for stage in stages), whole.gradient(x), atol=1e-5)
    assert_allclose(stages[-1].power(x), whole.power(x), atol=1e-7)
    assert_allclose(sum(stage.native_norm**2 for stage in stages), whole.native_norm**2, rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(stages[-1]))(x), stages[-1](x), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"domain": "sphere"}, 80),
        ({"domain": pvrbf.Periodic(1.0)}, 1),
        ({"anisotropy": [[2, 1], [0, 1]], "drift": lambda x: np.exp(x[:, 0])}, 1),
    ],
    ids=["sphere", "periodic", "anisotropy and drift"],
)
def test_recursion_holds_for_gradients_on_every_domain(options, size, rng):
    old, new, x = size * rng.uniform(-1, 1, (3, 10, 2))
    new[0, 0] = 180 * (size > 1)  # where the coordinate jumps
    values, slopes = (
        pvrbf.Values(old, np.sin(2 * np.pi * old[:, 0] / (360 if size > 1 else 1))),
        rng.normal(size=(10, 2)) / size,
    )
    first = pvrbf.recover([values], kernel="cubic", **options)
    rest = pvrbf.Gradients(new, slopes - first.gradient(new))
    second = pvrbf.recover([rest], kernel=first.power_kernel(), degree=-1, domain=options.get("domain"))
    whole = pvrbf.recover([values, pvrbf.Gradients(new, slopes)], kernel="cubic", **options)
    assert_allclose(first(x) + second(x), whole(x), atol=1e-6)


def test_reduced_kernel_has_the_papers_four_terms(rng):
    sites, x, y = rng.random((3, 20, 2))
    kernel, k = bases.reduced_kernel(sites), THIN_PLATE.kernel
    anchors = sites[bases.unisolvent(sites)]
    px, py = (THIN_PLATE.drift(z) @ np.linalg.inv(THIN_PLATE.drift(anchors)) for z in (x, y))
    reduced = k(x, y) - px @ k(anchors, y) - k(x, anchors) @ py.T + px @ k(anchors, anchors) @ py.T
    assert_allclose(kernel.anchors, anchors)
    assert_allclose(kernel(x, y), reduced, atol=1e-12)
    assert_allclose(kernel(anchors, y), 0, atol=1e-12)
    assert np.linalg.eigvalsh(kernel(x, x)).min() > 1e-6
    assert_allclose(bases.regularised_kernel(sites, smoothing=1)(x, y), reduced + px @ py.T, atol=1e-12)


def test_a_definite_kernel_is_its_own_reduction(rng):
    x = rng.random((9, 2))
    assert_allclose(bases.reduced_kernel(x, **DEFINITE.options)(x, x), DEFINITE.kernel(x, x), atol=1e-13)


def test_regularised_kernel_needs_no_drift(rng):
    sites, x = rng.random((2, 25, 2))
    kernel = bases.regularised_kernel(sites, **CUBIC.options)
    plain = pvrbf.fit(sites, wave(sites), **CUBIC.options)
    model = pvrbf.fit(sites, wave(sites), kernel=kernel, degree=-1)
    assert np.linalg.eigvalsh(kernel(sites, sites)).min() > 0
    assert_allclose(model(x), plain(x), atol=1e-8)
    assert_allclose(model.power(x), plain.power(x), atol=1e-8)
    assert_allclose(model.native_norm**2, plain.native_norm**2 + np.sum(wave(kernel.anchors) ** 2))


def test_unisolvent_points_are_those_of_pivoted_qr(rng):
    from scipy.linalg import qr

    x = rng.random((300, 2))
    monomials = np.column_stack([x[:, 0] ** i * x[:, 1] ** j for i in range(5) for j in range(5 - i)])
    pivots = qr(np.linalg.qr(monomials)[0].T, pivoting=True)[2][:15]
    assert bases.unisolvent(x, degree=4).tolist() == pivots.tolist()


def test_what_has_no_power_kernel_is_refused(rng):
    x = rng.random((30, 2))
    with pytest.raises(ValueError, match="give it as a function"):
        pvrbf.fit(x, wave(x), drift=x[:, 0] ** 2).power_kernel()
    with pytest.raises(ValueError, match="without centres="):
        pvrbf.fit(x, wave(x), centres=10).power_kernel()
    with pytest.raises(ValueError, match="2 coordinates, not 3"):
        pvrbf.fit(rng.random((9, 3)), np.arange(9), kernel=pvrbf.fit(x, wave(x)).power_kernel())


def test_points_that_the_power_kernel_already_knows_add_nothing(rng):
    old, new, x = rng.random((3, 15, 2))
    model, both = pvrbf.fit(old, wave(old)), np.vstack([old, new])
    rest = pvrbf.fit(both, wave(both) - model(both), kernel=model.power_kernel(), degree=-1)
    assert_allclose(model(x) + rest(x), model.add(new, wave(new))(x), atol=1e-7)
