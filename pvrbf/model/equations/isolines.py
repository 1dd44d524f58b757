"""Digitised contour lines, where a point says next to nothing that its neighbours on the line do not.

Along a line the field is constant, which any statistic of single points takes for great smoothness. What a
map has to do is to bridge the space between lines, so these data are judged by leaving out whole levels.
"""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.model.equations.blocks import Restricted, drift_basis, without_drift
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.solvers.system import System

_FEWEST, _PROBES = 60, 1000


def on_isolines(places: Floats, values: Floats) -> bool:
    """Whether most points (n, d) lie between two others of their own value (n, 1), at several levels."""
    if len(places) < _FEWEST or values.shape[1] != 1 or places.shape[1] < 2:
        return False
    counts = np.unique(values, return_counts=True)[1]
    if not 3 <= len(counts) <= len(places) / 5 or 2 * counts.max() > len(places):
        return False
    probes = np.lexsort((*places.T, values[:, 0]))[:: -(-len(places) // _PROBES)]
    distances, nearest = KDTree(places, balanced_tree=False).query(places[probes], [2, 3, 5])
    alike = (values[nearest[:, :2], 0] == values[probes]).all(axis=1)
    # On a raster of rounded values the fourth neighbour is as near as the second, and in a cloud the first
    # two lie in any directions.
    first, second = (places[nearest[:, k]] - places[probes] for k in (0, 1))
    straight = np.abs(np.sum(first * second, axis=1)) > 0.8 * distances[:, 0] * distances[:, 1]
    return bool(np.mean(alike & straight & (distances[:, 2] > 1.1 * distances[:, 1])) > 0.5)


def levels_left_out(system: System, block: Ints, values: Floats) -> tuple[Ints, Floats, Floats]:
    """The rows of a block's inner levels, and their variances and residuals (k, 1) without their level."""
    basis, levels = drift_basis(system.drift[block]), values[block, 0]
    matrix = system.block(observed := system.observed[block], observed) + np.diag(system.smoothing[block])
    inverse = Restricted.of(matrix, basis).inverse()
    coefficients, found = inverse @ without_drift(values[block], basis), [(block[:0], levels[:0], values[:0])]
    for level in np.unique(levels)[1:-1]:
        rows = np.flatnonzero(levels == level)
        sizes, directions = np.linalg.eigh(inverse[np.ix_(rows, rows)])
        if sizes[0] > 1e-14 * sizes[-1]:
            covariance = (directions / sizes) @ directions.T
            found.append((block[rows], covariance.diagonal(), covariance @ coefficients[rows]))
    rows, variances, residuals = map(np.concatenate, zip(*found, strict=True))
    return rows, variances, residuals
