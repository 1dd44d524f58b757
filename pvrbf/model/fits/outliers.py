"""Gross outliers: values that their neighbours contradict far more than they contradict each other.

An outlier spoils the fit around it, and the model that was chosen with it. So each suspect is left out of a
small block, and its standardised residual is compared with those that remain once it is gone.
"""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.model.equations.blocks import Restricted, drift_basis, without_drift
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.recovery import Recovery
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.solvers.system import System

_FEWEST, _BLOCK, _BATCH, _COMPANY = 25, 48, 24, 3
# An outlier's residual is so many times the neighbours' root mean square, and their largest.
_OVER_TYPICAL, _OVER_LARGEST = 12.0, 3.5
# And it is at least this share of the bulk of the values' range. More than a share of the points is no "few".
_LEAST_SHARE, _MOST_SHARE = 0.005, 0.05


def outliers(fit: Fit, column: int) -> tuple[Ints, Floats]:
    """The rows of the fit's data that are outliers, and their residuals as shares of the values' range."""
    none = np.zeros(0, np.int64), np.zeros(0)
    if not isinstance(fit, Recovery) or len(system := fit.scheme.system) < _FEWEST + system.drift.shape[1]:
        return none
    values, plain = fit.scheme.merge(fit.data.values[:, [column]])[:, 0], system.observed.is_value
    if plain.sum() < _FEWEST or not (bulk := np.ptp(np.quantile(values[plain], [0.05, 0.95]))):
        return none
    places, most = system.observed.locations, max(_COMPANY, int(_MOST_SHARE * len(system)))
    suspects = np.argsort(-np.abs(fit.expansion.coefficients[:, column]) * plain, kind="stable")[
        : plain.sum()
    ]
    tree, size = KDTree(places, balanced_tree=False), min(_BLOCK + 2 * system.drift.shape[1], len(system))
    found: dict[int, float] = {}
    for start in range(0, len(suspects), _BATCH):
        batch = suspects[start : start + _BATCH]
        blocks = tree.query(places[batch], size)[1]
        trials = np.array(
            [_trial(system, values, row, rows) for row, rows in zip(batch, blocks, strict=True)]
        )
        score, residual, typical, largest = trials.T
        # A calm neighbourhood is no standard for a field that is rough elsewhere.
        gross = score > np.maximum(
            _OVER_TYPICAL * np.maximum(typical, np.median(typical)), _OVER_LARGEST * largest
        )
        gross &= residual > _LEAST_SHARE * bulk
        # At a cliff, a value is far from its prediction, but has company on its own side.
        alike = np.abs(values[blocks[:, 1:13]] - values[batch, None]) < 0.15 * residual[:, None]
        gross &= (alike.sum(axis=1) < 3) | (residual < 0.2 * bulk)
        found |= dict(zip(batch[gross].tolist(), residual[gross] / bulk, strict=True))
        if len(found) > most:
            return none
        if not gross.any():
            break
    rows = np.flatnonzero(np.isin(fit.scheme.slots, list(found)))
    return rows, np.array([found[slot] for slot in fit.scheme.slots[rows]])


def _trial(system: System, values: Floats, row: int, rows: Ints) -> tuple[float, float, float, float]:
    """A row's standardised and plain residual; and the rest's root mean square and largest without it.

    Up to a few other outliers may share its block. They leave it too, the worst first.
    """
    rows = np.r_[row, rows[rows != row]]
    observed, basis = system.observed[rows], drift_basis(system.drift[rows])
    matrix = system.block(observed, observed) + np.diag(system.smoothing[rows])
    whole, rest = Restricted.of(matrix, basis).inverse(), without_drift(values[rows, None], basis)[:, 0]
    floor, best = 1e-9 * whole.diagonal().max(), (0.0, 0.0, 0.0, 0.0)
    others = whole  # without the worst of the others, but with the row itself
    for company in range(_COMPANY):
        if others[0, 0] <= floor:
            break
        remaining = _without(others, 0)
        left = remaining.diagonal() > floor
        scores = np.abs(remaining[left] @ rest) / np.sqrt(remaining.diagonal()[left])
        own = abs(others[0] @ rest)
        best = own / np.sqrt(others[0, 0]), own / others[0, 0], np.sqrt(np.mean(scores**2)), scores.max()
        worst = int(np.flatnonzero(left)[scores.argmax()])
        if company + 1 == _COMPANY or not _stands_out(remaining, rest, worst, floor):
            break
        others = _without(others, worst)
    return best


def _stands_out(inverse: Floats, values: Floats, row: int, floor: float) -> bool:
    """Whether a row is far beyond the median of the rest, which another outlier does not move."""
    remaining = _without(inverse, row)
    left = remaining.diagonal() > floor
    typical = 1.5 * np.median(np.abs(remaining[left] @ values) / np.sqrt(remaining.diagonal()[left]))
    return bool(abs(inverse[row] @ values) / np.sqrt(inverse[row, row]) > _OVER_TYPICAL * typical)


def _without(inverse: Floats, row: int) -> Floats:
    return inverse - np.outer(inverse[row], inverse[row]) / inverse[row, row]
