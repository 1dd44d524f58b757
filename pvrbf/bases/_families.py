"""The bases of Pazouki and Schaback, *Bases for Conditionally Positive Definite Kernels*.

On n points A is the kernel's matrix, P (n, q) the drift's, and ℓ the drift's Lagrange basis on q anchors.
A basis has kernel coefficients C with Pᵀ C = 0 and drift coefficients B; its values are A C + P B.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh, solve_triangular
from scipy.linalg.lapack import dpotrf, dpstrf

from pvrbf.bases._basis import Basis, Mercer
from pvrbf.bases._sites import ROUNDING, Sites
from pvrbf.model.observed.arrays import per_point
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import AccuracyWarning, SolveError, suggest, warn
from pvrbf.runtime.threads import running

_PPF_FORMS = ("cardinal", "translates", "svd")


@contextmanager
def _sites(points: ArrayLike, model_options: dict[str, Any]) -> Iterator[Sites]:
    options = Options.parse(model_options)
    with running(options.workers, options.progress_bar):
        sites = Sites.of(points, options)
        _ = sites.matrix, sites.blank  # whatever is wrong with the input shows now, not at first use
        yield sites


def _to_lagrange(sites: Sites) -> Floats:
    return np.linalg.inv(sites.scheme.system.drift[sites.anchors])


def _rest(sites: Sites) -> Ints:
    return np.delete(np.arange(len(sites)), sites.anchors)


def _off_anchors(sites: Sites) -> Floats:
    """Πᵀ (n, n), where Π takes away the drift's interpolant on the anchors."""
    transposed = np.eye(len(sites))
    transposed[sites.anchors] -= (sites.scheme.system.drift @ _to_lagrange(sites)).T
    transposed[:, sites.anchors] = 0
    return transposed


def _off_drift(sites: Sites) -> Floats:
    """The symmetric Π (n, n) that takes away the drift's least-squares fit."""
    return sites.scheme.system.without_drift(np.eye(len(sites)))


def _drift_first(name: str, sites: Sites, beyond: Floats, order: Ints | None, vanish: bool = True) -> Basis:
    """ℓ, and then the functions with the coefficients `beyond`, made to vanish on the anchors."""
    to_lagrange, q = _to_lagrange(sites), len(sites.anchors)
    if missing := len(sites) - q - beyond.shape[1]:
        warn(
            f"{missing:,} of {len(sites):,} basis functions are lost in rounding, and are left out. "
            "A smaller scale, a rougher kernel or a little smoothing keeps them.",
            AccuracyWarning,
        )
    shift = -to_lagrange @ (sites.matrix[sites.anchors] @ beyond) * vanish
    order = None if order is None else np.r_[sites.anchors, order]
    return Basis(name, sites, np.pad(beyond, [(0, 0), (q, 0)]), np.hstack([to_lagrange, shift]), q, order)


def _by_cholesky(sites: Sites, span: Floats, preference: Floats | None) -> tuple[Floats, Ints]:
    """Orthonormalise the columns of `span` one by one, the largest first if there is a preference."""
    gramian, floor = span.T @ sites.matrix @ span, ROUNDING * np.abs(sites.matrix).max()
    rank, order = len(sites) - len(sites.anchors), np.arange(len(gramian))
    if not rank or gramian.max() <= floor:
        return span[:, :0], order[:0]
    if preference is None:
        lower, failed = dpotrf(gramian, lower=1)
        if failed or np.diag(lower).min() ** 2 <= floor:
            raise SolveError(
                "in this order the Newton basis is lost in rounding. Use pivot=True, or a smaller scale."
            )
    else:
        roots = np.sqrt(preference)
        lower, pivots, found, _ = dpstrf(gramian * roots * roots[:, None], tol=floor, lower=1)
        rank = min(rank, found)
        order = pivots[:rank] - 1
        lower = lower[:rank, :rank] / roots[order, None]
    return solve_triangular(lower, span[:, order].T, lower=True).T, order


def _by_eigenvectors(sites: Sites, span: Floats, count: int | None = None) -> tuple[Floats, Floats]:
    """Orthonormalise the columns of `span` along their principal axes; also returns the eigenvalues."""
    size, count = span.shape[1], min(count or len(sites), len(sites) - len(sites.anchors))
    if not count:
        return span[:, :0], np.zeros(0)
    few = (size - count, size - 1) if count < size / 5 else None
    sizes, axes = eigh(span.T @ sites.matrix @ span, subset_by_index=few)
    sizes, axes = sizes[::-1][:count], axes[:, ::-1][:, :count]
    kept = sizes > ROUNDING * max(sizes[0], np.abs(sites.matrix).max() * np.median(np.abs(span).max(0)) ** 2)
    coefficients = span @ axes[:, kept] / np.sqrt(sizes[kept])
    # An eigenvector's sign is arbitrary; this one depends on neither the library nor the points' order.
    largest = np.abs(coefficients * sites.preference[:, None]).argmax(axis=0)
    return coefficients * np.sign(coefficients[largest, np.arange(len(largest))]), sizes[kept]


def standard(points: ArrayLike, **model_options: Any) -> Basis:
    """The translates K(·, x_j); with a drift, ℓ and then K(·, x_j) - Σ ℓ_m(x_j) K(·, anchor_m).

    Its Gramian is the matrix of the (reduced) kernel, and it is the worst conditioned of the bases.

    Examples
    --------
    >>> standard([0, 1], kernel="gaussian", scale=1, degree=-1).values.round(3)
    array([[1.   , 0.368],
           [0.368, 1.   ]])
    """
    with _sites(points, model_options) as sites:
        rest = _rest(sites)
        return _drift_first("standard", sites, _off_anchors(sites)[:, rest], rest, vanish=False)


def lagrange(points: ArrayLike, **model_options: Any) -> Basis:
    """The cardinal functions, 1 at their own point and 0 at the others: kriging's weights.

    Examples
    --------
    >>> round(lagrange([0, 1, 2, 4]).condition_number, 6)
    1.0
    """
    with _sites(points, model_options) as sites:
        sites.check_cardinal()
        identity = np.eye(len(sites))
        coefficients = sites.scheme.dense(identity)
        drift = sites.scheme.system.drift_part(identity - sites.matrix @ coefficients)
        return Basis("lagrange", sites, coefficients, drift, 0, np.arange(len(sites)))


def projector(points: ArrayLike, *, orthogonal: bool = True, **model_options: Any) -> Basis:
    """Translates with the drift projected out of their coefficients: C = Πᵀ, and the Gramian is Π A Πᵀ.

    Π takes away the drift's least-squares fit or, if not `orthogonal`, its interpolant on the anchors.
    Each function also has a part in the drift, which makes the n of them independent.

    Examples
    --------
    >>> int(np.linalg.matrix_rank(projector([0, 1, 2, 4]).gramian, tol=1e-9))
    2
    """
    with _sites(points, model_options) as sites:
        system, inverse = sites.scheme.system, _to_lagrange(sites)
        if orthogonal:
            coefficients, drift = _off_drift(sites), system.drift_part(np.eye(len(sites)))
        else:
            coefficients, drift = _off_anchors(sites), inverse @ (system.drift @ inverse).T
        # In the kernel's own size, the two parts keep their balance whatever the coordinates' units.
        size = np.abs(sites.matrix).max() or 1.0
        return Basis("projector", sites, coefficients, size * drift, 0, np.arange(len(sites)))


def cholesky(points: ArrayLike, **model_options: Any) -> Basis:
    """ℓ, and orthonormal functions from the pivoted Cholesky factor of Π A Π, for the orthogonal Π.

    Without a drift it is the Newton basis.

    Examples
    --------
    >>> np.diag(cholesky([0, 1, 2, 4]).gramian).round(6)
    array([0., 0., 1., 1.])
    """
    with _sites(points, model_options) as sites:
        beyond, _ = _by_cholesky(sites, _off_drift(sites), sites.preference)
        return _drift_first("cholesky", sites, beyond, None)


def svd(points: ArrayLike, **model_options: Any) -> Basis:
    """ℓ, and orthonormal functions from the eigenvectors of Π A Π, from smooth to rough.

    Their values, less the least-squares drift, are orthogonal too.

    Examples
    --------
    >>> values = svd([0, 1, 3], kernel="gaussian", degree=-1).values
    >>> bool(abs(values[:, 0] @ values[:, 1]) < 1e-12)
    True
    """
    with _sites(points, model_options) as sites:
        return _drift_first("svd", sites, _by_eigenvectors(sites, _off_drift(sites))[0], None)


def ppf(points: ArrayLike, *, form: str = "cardinal", **model_options: Any) -> Basis:
    """A canonical "points and polynomials first" basis: ℓ, and functions that vanish on the anchors.

    Parameters
    ----------
    form
        "cardinal": 1 at one of the other points and 0 at the rest. "translates": of the reduced kernel,
        which are dual to those. "svd": orthonormal, with orthogonal values. `newton` is a fourth form.

    Examples
    --------
    >>> basis = ppf([0, 1, 2, 4])
    >>> abs(basis.values[basis.order]).round(6)[:, 2:]
    array([[0., 0.],
           [0., 0.],
           [1., 0.],
           [0., 1.]])
    """
    if form not in _PPF_FORMS:
        raise ValueError(f"unknown form {form!r}. {suggest(form, _PPF_FORMS)}")
    with _sites(points, model_options) as sites:
        rest = _rest(sites)
        if form == "cardinal":
            sites.check_cardinal()
            return _drift_first("ppf", sites, sites.scheme.dense(np.eye(len(sites))[:, rest]), rest)
        span = _off_anchors(sites)[:, rest]
        if form == "translates":
            return _drift_first("ppf", sites, span, rest)
        return _drift_first("ppf", sites, _by_eigenvectors(sites, span)[0], None)


def newton(points: ArrayLike, *, pivot: bool = True, **model_options: Any) -> Basis:
    """ℓ, and orthonormal functions that each vanish at all earlier points.

    The points are taken where the power function is largest, as `greedy` takes them or, without `pivot`,
    in their own order after the anchors. ``basis.order`` has that sequence.

    Examples
    --------
    >>> newton([0, 1, 2, 3, 4], kernel="linear").order[:3]
    array([0, 4, 2])
    """
    with _sites(points, model_options) as sites:
        rest = _rest(sites)
        preference = sites.preference[rest] if pivot else None
        beyond, order = _by_cholesky(sites, _off_anchors(sites)[:, rest], preference)
        return _drift_first("newton", sites, beyond, rest[order])


def mercer(
    points: ArrayLike, count: int | None = None, *, weights: ArrayLike | None = None, **model_options: Any
) -> Mercer:
    """The discrete Mercer (Karhunen-Loève) expansion: Σ_j weights_j K(x, x_j) φ(x_j) = eigenvalue φ(x).

    The φ are orthonormal under the weights, and orthogonal to the drift, which is projected out of the
    kernel. Give ``degree=-1`` to expand a positive definite kernel itself.

    Parameters
    ----------
    count
        How many of the largest eigenvalues; by default all that rounding leaves.
    weights
        A quadrature rule on the points; by default 1 / n each.

    Examples
    --------
    >>> cells = (np.arange(200) + 0.5) / 200
    >>> (mercer(cells, 2, kernel="linear").eigenvalues * np.pi**2).round(3)  # 2 / k²
    array([2. , 0.5])
    """
    if count is not None and not (isinstance(count, int | np.integer) and count > 0):
        raise ValueError(f"count must be a positive whole number, not {count!r}.")
    with _sites(points, model_options) as sites:
        given = per_point(1 / len(sites.rows) if weights is None else weights, sites.count, "weights")
        if not np.all((given := given[sites.rows]) > 0) or not np.isfinite(given).all():
            raise ValueError("weights must be finite and above zero; leave out the points that have none.")
        roots, drift = np.sqrt(np.bincount(sites.scheme.slots, given)), sites.scheme.system.drift
        fitting = np.linalg.pinv(roots[:, None] * drift) * roots
        span = (np.eye(len(sites)) - drift @ fitting).T * roots
        orthonormal, eigenvalues = _by_eigenvectors(sites, span, count)
        if not len(eigenvalues):
            raise ValueError("on these points the kernel has nothing beyond the drift; give more points.")
        coefficients = orthonormal / np.sqrt(eigenvalues)
        shift = -fitting @ sites.matrix @ coefficients
        return Mercer("mercer", sites, coefficients, shift, 0, eigenvalues=eigenvalues)
