"""Error bounds (Schaback, *Native Hilbert Spaces for Radial Basis Functions I*, section 10)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from pvrbf.diagnostics._region import Cloud
from pvrbf.diagnostics._stability import Source, known_everywhere, sites_of
from pvrbf.geometry.functionals import Functionals
from pvrbf.kernels._base import check_positive
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.power_kernels import recovery_of
from pvrbf.model.fits.selected import Selected
from pvrbf.model.interpolant import Interpolant, Where, parts_of
from pvrbf.model.observed.arrays import as_numbers, as_points
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import parallel, spans
from pvrbf.summation.sums import gram, gram_diagonal

# Weights that come out of a solve reproduce the drift only to about this share of their size.
_REPRODUCTION = 1e-6


def error_bound(model: Interpolant, at: Where, norm: ArrayLike, *, drift: Any = None) -> Floats:
    """The sharper bound ``|f - s| ≤ P ‖f - s‖ = P √(‖f‖² - ‖s‖²)`` for a model s of exact values of f.

    Parameters
    ----------
    norm
        ‖f‖ in the model's native space, or any bound above it; one number, or one for each component.

    Examples
    --------
    >>> import pvrbf
    >>> f = pvrbf.fit([0, 1, 2], [0, 3, 2], kernel="linear")
    >>> s = pvrbf.fit([0, 2], [0, 2], kernel="linear")
    >>> error_bound(s, [1], f.native_norm).round(6), (f([1]) - s([1])).round(6)
    (array([2.]), array([2.]))
    """
    if not isinstance(model, Interpolant):
        raise TypeError("error_bound takes a fitted model first.")
    for part in (parts := parts_of(model, "the sharper bound")).each:
        recovery_of(part.fit, "the sharper bound")
    own, whole = np.asarray(model.native_norm), as_numbers(norm, "norm")
    if whole.shape not in ((), own.shape) or np.isnan(whole).any():
        raise ValueError(f"norm must be one number, or one for each component {own.shape}.")
    if (whole < own * (1 - 1e-4)).any():
        raise ValueError(
            f"no function with these values has a norm below the model's own, {np.nanmax(own):.6g}."
        )
    table, shaped = parts.powers(at, drift)
    power = parts.layout.restore(table).real
    return shaped(power * np.sqrt(np.maximum(whole**2 - own**2, 0)))


def inverse_distance_weights(
    points: ArrayLike, at: ArrayLike, *, power: float = 2, neighbours: int | None = None, domain: Any = None
) -> csr_array:
    """Shepard's weights (m, n), from all points or the nearest few: a process for `process_power`.

    Examples
    --------
    >>> inverse_distance_weights([0, 3], [1, 3]).toarray()
    array([[0.8, 0.2],
           [0. , 1. ]])
    """
    check_positive("power", power)
    if neighbours is not None and not (isinstance(neighbours, int | np.integer) and neighbours > 0):
        raise ValueError(f"neighbours must be a positive whole number, not {neighbours!r}.")
    cloud, given, targets = Cloud.of(points, domain), as_points(points), as_points(at, "at")
    if targets.shape[1] != given.shape[1]:
        raise ValueError(f"at must have the shape (m, {given.shape[1]}), not {np.shape(at)}.")
    rows, columns = (np.flatnonzero(np.isfinite(each).all(axis=1)) for each in (targets, given))
    cloud.domain.check_targets(targets[rows])
    count = min(neighbours or len(columns), len(columns))
    check_memory(48.0 * len(rows) * count, f"{count:,} weights at {len(rows):,} points", "Give neighbours=.")
    distances, indices = cloud.nearest(cloud.tree(), targets[rows], list(range(1, count + 1)))
    ratios = np.divide(distances[:, :1], distances, out=np.ones_like(distances), where=distances > 0)
    weights = ratios**power
    weights /= weights.sum(axis=1, keepdims=True)
    places = (np.repeat(rows, count), columns[indices].ravel())
    return csr_array((weights.ravel(), places), shape=(len(targets), len(given)))


def process_power(
    source: Source, at: ArrayLike, weights: ArrayLike | Callable[[Floats], Floats], **model_options: Any
) -> Floats:
    """The power function (m,) of any linear process s(x) = Σ w_j(x) f(x_j): ``|f - s| ≤ P ‖f‖``.

    P² = K(x, x) - 2 Σ w_j K(x, x_j) + Σ w_j w_k (K + λI)_jk. No process has a smaller one than the model.

    Parameters
    ----------
    source
        A model, or points (n, d) with model options.
    at
        Points (m, d).
    weights
        (m, n), dense or sparse; or the process itself, as a function from values (n, c) to results (m, c).
        It must reproduce the drift. Weights that only sum to 1 need ``kernel="linear"``, or a positive
        definite kernel.

    Examples
    --------
    >>> process_power([0, 2], [1, 1], [[0.5, 0.5], [1, 0]], kernel="linear") ** 2
    array([1., 2.])
    """
    if isinstance(source, Interpolant) and isinstance(parts_of(source).first, Selected):
        raise ValueError("this model selected its own sites; give the points that the weights refer to.")
    with sites_of(source, model_options, "the power function of a process") as sites:
        known_everywhere(sites)
        space, targets = sites.scheme.space, as_points(at, "at")
        if targets.shape[1] != space.frame.columns:
            raise ValueError(f"at must have the shape (m, {space.frame.columns}), not {np.shape(at)}.")
        matrix = _as_matrix(weights, len(targets), sites.count)
        # A weight on a point that was left out, like one that is not finite, leaves the result undefined.
        lost = np.ones(sites.count)
        lost[sites.rows] = 0
        rows = np.flatnonzero(np.isfinite(targets).all(axis=1) & (abs(matrix) @ lost == 0))
        space.frame.domain.check_targets(targets[rows])
        matrix = matrix[rows][:, sites.rows]
        observed, drift = space.locate(Query(sites.data.observed))
        asked, wanted = space.locate(Query(Functionals(targets[rows])))
        if (np.abs(matrix @ drift - wanted) > _REPRODUCTION * (1 + abs(matrix) @ np.abs(drift))).any():
            raise ValueError(
                f"these weights do not reproduce the drift of degree {space.drift.polynomials.degree}, so "
                "their error has no bound. Use kernel='linear' with degree=0 if they sum to 1, or a positive "
                "definite kernel with degree=-1."
            )
        kernel = space.working_kernel

        def piece(span: slice) -> Floats:
            used = np.unique(matrix[span].indices)
            part, near = matrix[span][:, used].toarray(), observed[used]
            squares = gram_diagonal(kernel, asked[span]) + part**2 @ sites.data.smoothing[used]
            for block in spans(len(used), 2e6 / (1 + len(used))):
                across = part @ gram(kernel, near, near[block]) - 2 * gram(kernel, asked[span], near[block])
                squares += np.einsum("ij,ij->i", across, part[:, block])
            return squares

        # A piece takes the kernel among all points that it uses: few rows if sparse, many if they share them.
        width = max(1.0, matrix.nnz / max(1, len(rows)))
        height = max(8, 400 / width) if 8 * width < len(observed) else 512
        out = np.full(len(targets), np.nan)
        out[rows] = np.concatenate(
            [np.zeros(0), *parallel(piece, spans(len(rows), height), "Power function")]
        )
        return np.sqrt(np.abs(out))


def _as_matrix(weights: Any, rows: int, columns: int) -> csr_array:
    if callable(weights):
        check_memory(
            8.0 * columns * (columns + 3 * rows), "a process's weights", "Give them as a sparse array."
        )
        weights = weights(np.eye(columns))
    weights = weights if issparse(weights) else as_numbers(weights, "weights")
    if weights.shape != (rows, columns):
        raise ValueError(
            f"weights must have the shape {rows, columns}, targets by points; not {weights.shape}."
        )
    return csr_array(weights, dtype=float, copy=True)
