import numpy as np
import pytest
from numpy.testing import assert_allclose

import pvrbf
from pvrbf import diagnostics
from tests.bases.textbook import BOOKS, DEFINITE, LINEAR, wave

each_kernel = pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)
SITES, PROBES, OTHERS = np.random.default_rng(4).random((3, 40, 2))


@each_kernel
def test_sharper_bound_holds_and_is_attained(book):
    model = pvrbf.fit(SITES, np.column_stack([wave(SITES), SITES[:, 0] ** 2]), **book.options)
    f = model.add(OTHERS, np.column_stack([wave(OTHERS), OTHERS[:, 0] ** 2]))
    bound = diagnostics.error_bound(model, PROBES, f.native_norm)
    assert np.all(abs(f(PROBES) - model(PROBES)) <= bound)
    assert np.all(bound < np.outer(model.power(PROBES), f.native_norm))
    worst = model.add(PROBES[:1], model(PROBES[:1]) + 0.5)
    assert_allclose(diagnostics.error_bound(model, PROBES[0], worst.native_norm), 0.5)


@each_kernel
@pytest.mark.parametrize("smoothing", [0.0, 0.01])
def test_the_models_own_weights_give_its_power_function(book, smoothing):
    weights = book.lagrange(SITES, PROBES, smoothing)
    found = diagnostics.process_power(SITES, PROBES, weights, smoothing=smoothing, **book.options)
    assert_allclose(found**2, book.variance(SITES, PROBES, smoothing), atol=1e-11)


@pytest.mark.parametrize("book", [LINEAR, DEFINITE])
@pytest.mark.parametrize("neighbours", [None, 4])
def test_inverse_distances_are_worse_than_optimal_and_reach_their_bound(book, neighbours):
    weights = diagnostics.inverse_distance_weights(SITES, PROBES, neighbours=neighbours)
    model = pvrbf.fit(SITES, wave(SITES), **book.options)
    power = diagnostics.process_power(model, PROBES, weights)
    assert np.all(power > model.power(PROBES))
    assert_allclose(diagnostics.process_power(model, PROBES, lambda values: weights @ values), power)
    # The error functional's representer is the function that the process does worst on.
    places, signs = np.vstack([PROBES[:1], SITES]), np.r_[1, -weights.toarray()[0]]
    f = pvrbf.fit(places, book.kernel(places, places) @ signs, **book.options)
    assert_allclose(f(PROBES[0]) - (weights @ f(SITES))[0], power[0] * f.native_norm)


def test_nearest_neighbour_has_the_root_of_twice_its_distance(rng):
    sites, probes = rng.random((2, 3000, 2))
    weights = diagnostics.inverse_distance_weights(sites, probes, neighbours=1)
    power = diagnostics.process_power(sites, probes, weights, kernel="linear")
    assert_allclose(power**2, 2 * np.linalg.norm(weights @ sites - probes, axis=1))


def test_gaps_spoil_only_the_rows_that_use_them():
    weights = [[0.25, 0, 0.25, 0.5], [0, 1, 0, 0], [1, 0, 0, 0], [np.nan, 0, 0, 1]]
    with pytest.warns(pvrbf.DataWarning):
        power = diagnostics.process_power([0, np.nan, 0, 2], [1, 1, np.nan, 1], weights, kernel="linear")
    assert_allclose(power, [1, np.nan, np.nan, np.nan])


def test_wrong_input_is_explained():
    model, weights = pvrbf.fit(SITES, wave(SITES)), diagnostics.inverse_distance_weights(SITES, PROBES)
    with pytest.raises(ValueError, match="kernel='linear'"):
        diagnostics.process_power(model, PROBES, weights)
    with pytest.raises(ValueError, match=r"shape \(3, 40\)"):
        diagnostics.process_power(model, PROBES[:3], weights)
    with pytest.raises(ValueError, match="below the model's own"):
        diagnostics.error_bound(model, PROBES, model.native_norm / 2)
    planes = pvrbf.kernels.General(lambda x, y: x @ y.T)
    with pytest.raises(ValueError, match="selected its own sites"):
        diagnostics.process_power(pvrbf.fit(SITES, SITES[:, 0], kernel=planes), PROBES, weights)
