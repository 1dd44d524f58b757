"""Cross-validation: how well a model predicts points, blocks or groups that it has not seen."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.model.interpreted import Field, fit_field, warn_of_outliers
from pvrbf.model.meaning.kinds import Angle, Meaning
from pvrbf.model.observed.arrays import as_numbers
from pvrbf.model.observed.barriers import lifted_for, off_faults
from pvrbf.model.observed.observations import Values
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.model.outcomes.forecast import Forecaster
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import expecting
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import running


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """What each observation was predicted as while it was held out, and the scores of that.

    Arrays are shaped like the values, with NaN for those that could not be used. A score is one number,
    or one for each component of the values.
    """

    observed: Any
    predicted: Any
    #: The standard error that came with each prediction.
    std: Floats
    #: (n,): the fold in which each point was held out, or -1.
    fold: Ints
    _meaning: Meaning = field(default_factory=Meaning)
    _crps: Any = np.nan

    @property
    def residuals(self) -> Any:
        """Observed minus predicted."""
        return self._meaning.difference(self.observed, self.predicted)

    @property
    def rmse(self) -> Any:
        """The root mean square error."""
        return np.sqrt(self._mean(np.abs(self.residuals) ** 2))

    @property
    def mae(self) -> Any:
        """The mean absolute error."""
        return self._mean(np.abs(self.residuals))

    @property
    def bias(self) -> Any:
        """The mean residual: positive where the model predicts too little."""
        return self._mean(self.residuals)

    @property
    def r2(self) -> Any:
        """The share of the values' variance that is predicted; NaN for constant values."""
        middle = self._mean(self.observed)
        if isinstance(meaning := self._meaning, Angle):
            middle = np.angle(self._mean(np.exp(2j * np.pi * self.observed / meaning.period)))
            middle *= meaning.period / (2 * np.pi)
        variance = self._mean(np.abs(meaning.difference(self.observed, middle)) ** 2)
        return 1 - self.rmse**2 / np.where(variance > 0, variance, np.nan)

    @property
    def coverage(self) -> Any:
        """The share of the values within 1.96 standard errors of their prediction: ideally 0.95."""
        return self._mean(np.abs(self.residuals) <= 1.96 * self.std)

    @property
    def crps(self) -> Any:
        """The mean continuous ranked probability score of the predictive distributions, in the values' units.

        Lower is better, and only honest error bars get it lowest. It is NaN for angles and complex values.
        """
        return self._mean(self._crps)

    def _mean(self, terms: Any) -> Any:
        scored = np.isfinite(self.predicted)
        counts = scored.sum(axis=0)
        return np.where(scored, terms, 0).sum(axis=0) / np.where(counts, counts, np.nan)

    def __repr__(self) -> str:
        scores = (
            f"{name} {np.array2string(np.asarray(getattr(self, name)), precision=4, threshold=6)}"
            for name in ("rmse", "mae", "bias", "r2", "coverage", "crps")
        )
        count, folds = np.sum(self.fold >= 0), self.fold.max() + 1
        return f"Validation of {count:,} points in {folds} folds: {', '.join(scores)}"


def cross_validate(
    points: ArrayLike,
    values: ArrayLike,
    *,
    folds: int = 5,
    blocks: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    seed: int = 0,
    **model_options: Any,
) -> Validation:
    """Fit without each fold in turn, and predict it.

    Every fit makes its own choices, so the scores of ``kernel="auto"`` owe nothing to the held-out values.
    Repeats of a point are held out together. On clustered data or survey lines, single points are easy to
    predict from their neighbours: hold out blocks or groups to learn how good a map is between them.

    Parameters
    ----------
    points, values
        As in `fit`.
    folds
        How many fits to make; fewer, where there are fewer points, blocks or groups.
    blocks
        Hold out whole boxes of this size: one length, or one for each axis, in the coordinates' units.
    groups
        Hold out whole groups: a label for each point, such as its flight line or drill hole.
    seed
        Of the random assignment to folds, which does not depend on the order of the points.
    **model_options
        See `pvrbf.Options`.

    Returns
    -------
    Validation
        With the scores `rmse`, `mae`, `bias`, `r2`, `coverage` and `crps`, and the arrays `predicted`,
        `residuals`, `std` and `fold`.

    Examples
    --------
    >>> import numpy as np, pvrbf
    >>> points = np.random.default_rng(0).random((300, 2))
    >>> scores = pvrbf.cross_validate(points, np.sin(3 * points[:, 0]) * points[:, 1], blocks=0.2)
    >>> bool(scores.r2 > 0.9)
    True
    """
    options = Options.parse(model_options).of_array("")
    if not isinstance(folds, Integral) or folds < 2:
        raise ValueError(f"folds must be a whole number from 2 up, not {folds!r}.")
    data, layout = Data.of([Values(points, values).rows()], options)
    options = lifted_for(data, options)
    patterns = list(off_faults(data.gap_patterns(), data, options))
    used = np.unique(np.concatenate([rows for rows, _ in patterns]))
    fold = np.full(len(data), -1)
    fold[used] = _dealt(_units(data.observed.locations, used, blocks, groups), folds, seed)
    meaning, suspects = Field(data, layout, options).meaning(), list[Ints]()
    predicted, std, crps = np.full((3, *data.values.shape), np.nan)
    with (
        running(options.workers, options.progress_bar),
        progress("Validating", fold.max() + 1) as advance,
        expecting("NaN, infinite or masked", "wraps around", "compartment without data"),
    ):
        for number in range(fold.max() + 1):
            held, kept = np.flatnonzero(fold == number), np.flatnonzero((fold != number) & (fold >= 0))
            known = Field(data[kept], layout, options)
            parts = fit_field(known, lambda rows, _, kept=kept: suspects.append(kept[rows]))
            parts, places, drift = (
                parts.planned_for(len(held)),
                data.observed.locations[held],
                data[held].tabulated,
            )
            expected = Forecaster.of(parts)(places, drift).of(parts.meaning, places)
            predicted[held], std[held] = expected.values(), expected.std()
            crps[held] = expected.crps(np.where(np.isfinite(data.values[held]), data.values[held], np.nan))
            advance(1)
    predicted[~np.isfinite(data.values)] = std[~np.isfinite(data.values)] = np.nan
    meaning.inspect(predicted, data.observed.locations)
    if suspects:
        warn_of_outliers(np.unique(np.concatenate(suspects)), "")
    scores = layout.restore(data.values), layout.restore(predicted), layout.restore_size(std)
    return Validation(*scores, fold, meaning, np.nan if layout.is_complex else layout.restore(crps))


def _units(points: Floats, used: Ints, blocks: ArrayLike | None, groups: ArrayLike | None) -> Ints:
    """For each point that is used, the number of what it is held out with."""
    if blocks is not None and groups is not None:
        raise ValueError("give blocks or groups, not both.")
    keys: Any
    keys, cure = points[used], "There must be two distinct points at least."
    if groups is not None:
        labels, cure = np.asarray(groups), "groups must have two different labels at least."
        if labels.shape != (len(points),):
            raise ValueError(
                f"groups must have a label for each of the {len(points)} points, not shape {labels.shape}."
            )
        comparable = labels[used].astype(str) if labels.dtype == object else labels[used]
        keys = np.unique(comparable, return_inverse=True)[1][:, None]
    elif blocks is not None:
        sizes = as_numbers(blocks, "blocks")
        if sizes.shape not in ((), points.shape[1:]) or not (sizes > 0).all():
            raise ValueError(f"blocks must be a positive length, or one for each axis; not {blocks!r}.")
        cure = f"Use smaller blocks: the points span {np.ptp(keys, axis=0).tolist()}."
        keys = np.floor((keys - keys.min(axis=0)) / sizes + 1e-9)
    units = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    if not units.any():
        raise ValueError(f"nothing is left to fit once a fold is held out. {cure}")
    return units


def _dealt(units: Ints, folds: int, seed: int) -> Ints:
    """Whole units, in a random order, to folds of about the same number of points."""
    order = np.random.default_rng(seed).permutation(units.max() + 1)
    counts, dealt = np.bincount(units)[order], np.empty(len(order), np.int64)
    # Round the table and back again, largest first, so that no fold is empty or gets all the large ones.
    turns = np.arange(len(order)) % (2 * folds)
    dealt[order[np.argsort(-counts, kind="stable")]] = np.minimum(turns, 2 * folds - 1 - turns)
    return dealt[units]
