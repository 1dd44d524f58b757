"""A scikit-learn estimator. scikit-learn is imported only when it is asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.model.fitting import fit
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import expecting, require

if not TYPE_CHECKING:
    require("sklearn", "sklearn", "pvrbf.compat.Regressor")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data


class Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`pvrbf.fit` as a scikit-learn regressor, for pipelines and searches.

    Parameters
    ----------
    kernel, scale, degree, smoothing, anisotropy, domain
        As in `pvrbf.Options`. The model is chosen from the data by default.
    options
        A dictionary of any other model options, such as ``{"bounds": (0, None)}``.

    Attributes
    ----------
    model_
        The fitted `pvrbf.Interpolant`, with its report.

    Examples
    --------
    >>> from pvrbf.compat import Regressor
    >>> line = Regressor(kernel="linear").fit([[0], [1], [3]], [0, 2, 0])
    >>> values, std = line.predict([[0.5], [2]], return_std=True)
    >>> values.round(6)
    array([1., 1.])
    """

    def __init__(
        self,
        kernel: Any = "auto",
        *,
        scale: float | None = None,
        degree: int | None = None,
        smoothing: Any = None,
        anisotropy: Any = None,
        domain: Any = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.kernel, self.scale, self.degree, self.smoothing = kernel, scale, degree, smoothing
        self.anisotropy, self.domain, self.options = anisotropy, domain, options

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> "Regressor":
        """Fit values y (n,) or (n, k) at points X (n, d).

        A weight counts as so many repeats of its sample: it divides the smoothing, and 0 leaves the sample
        out. A fit without smoothing passes through every sample, whatever its weight.
        """
        points, values = validate_data(self, X, y, multi_output=True, y_numeric=True)
        points, values, weights = _pooled(points, values.astype(float), _weights(sample_weight, len(points)))
        given = {name: value for name, value in self.get_params(deep=False).items() if name != "options"}
        if twice := given.keys() & (self.options or {}).keys():
            raise ValueError(f"give {min(twice)} as an argument of Regressor, and not in options=.")
        given |= self.options or {}
        if (options := Options.parse(given)).centres is not None:
            given["weights"] = weights
        elif options.noise is not None:
            given["noise"] = _one_number("noise", options.noise) / np.sqrt(weights)
        elif options.smoothing is not None and not options.is_auto("smoothing"):
            given["smoothing"] = _one_number("smoothing", options.smoothing) / weights
        elif (options.is_auto("kernel") or options.is_auto("smoothing")) and np.ptp(weights):
            # The noise that a first fit finds is the root mean square of all samples' noises.
            with expecting(""):
                noise = fit(points, values, **given | {"transform": None}).report.details.get("noise", 0.0)
            given |= {"smoothing": None, "noise": noise / np.sqrt(np.mean(1 / weights) * weights)}
        self.model_ = fit(points, values, **given)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The values at points X (m, d) and, on request, their standard errors."""
        check_is_fitted(self)
        points = validate_data(self, X, reset=False)
        return (self.model_(points), self.model_.std(points)) if return_std else self.model_(points)


def _weights(given: Any, count: int) -> Floats:
    if given is None or np.isscalar(given):
        given = np.full(count, 1.0 if given is None else given)
    weights = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (count,) or (weights < 0).any():
        raise ValueError(f"sample_weight needs a weight of at least 0 for each of the {count} samples.")
    if not weights.any():
        raise ValueError("every sample_weight is zero, so there is nothing to fit.")
    return weights


def _pooled(points: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Repeats as one sample, with their total weight and their weighted mean."""
    points, values, weights = points[weights > 0], values[weights > 0], weights[weights > 0]
    _, firsts, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    totals, means = np.bincount(which, weights).astype(float), values[firsts]
    np.add.at(means, which, ((values - means[which]).T * weights / totals[which]).T)
    order = np.argsort(firsts)
    return points[firsts[order]], means[order], totals[order]


def _one_number(name: str, given: Any) -> float:
    if np.ndim(given):
        raise ValueError(f"{name} must be one number here: use sample_weight where samples differ.")
    return float(given)
