import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import pvrbf
from pvrbf.compat import Regressor

POINTS = np.random.default_rng(0).random((120, 2))
TRUTH = np.sin(6 * POINTS[:, 0]) * POINTS[:, 1]


# The checks fit random labels, of which pvrbf's own warnings are true.
@pytest.mark.filterwarnings("ignore::pvrbf.RBFWarning")
@parametrize_with_checks([Regressor(), Regressor("linear", smoothing=0.1)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_weights_divide_the_noise_as_in_a_gaussian_process(rng):
    weights = rng.uniform(0.1, 5, len(POINTS))
    ours = Regressor("gaussian", scale=0.3, degree=-1, smoothing=0.01).fit(POINTS, TRUTH, weights)
    peer = GaussianProcessRegressor(kernels.RBF(0.3 / np.sqrt(2)), alpha=0.01 / weights, optimizer=None)
    assert_allclose(ours.predict(POINTS / 2), peer.fit(POINTS, TRUTH).predict(POINTS / 2), atol=1e-8)


def test_weights_help_the_automatic_model(rng):
    noise = np.where(np.arange(len(POINTS)) % 2, 0.02, 0.3)
    values = TRUTH + noise * rng.normal(size=len(POINTS))
    errors = [np.std(Regressor().fit(POINTS, values, w).predict(POINTS) - TRUTH) for w in (noise**-2, None)]
    assert errors[0] < 0.5 * errors[1]


def test_a_search_finds_the_smoothing_and_errors_come_along(rng):
    values = TRUTH + rng.normal(0, 0.2, len(POINTS))
    search = GridSearchCV(Regressor("cubic"), {"smoothing": [0, 0.01, 1000]}).fit(POINTS, values)
    assert search.best_params_ == {"smoothing": 0.01}
    model = pvrbf.fit(POINTS, values, kernel="cubic", smoothing=0.01)
    assert_allclose(
        search.best_estimator_.predict(POINTS, return_std=True), [model(POINTS), model.std(POINTS)]
    )


def test_scikit_learn_is_optional():
    script = "import sys; sys.modules['sklearn'] = None; from pvrbf.compat import *; "
    script += "from pvrbf.compat import Regressor"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert 'Regressor needs sklearn: run pip install ".[sklearn]"' in done.stderr
