"""The predictive distribution in the values' own units.

A fitted column is normal: the surface is Z ~ N(μ, σs²), and a new observation scatters around it by σn. With
the meaning's map g(mean, std), an observation is g(Z + σn ε, 0), and the surface is g(Z, σn), the mean of the
observations there. Both rise with their first argument, so quantiles pass through them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pvrbf.model.meaning.kinds import Meaning, Tangent
from pvrbf.model.observed.arrays import Layout
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.threads import parallel, spans

# In standard deviations. A transform stretches the upper tail, so integrals reach further there.
_LOWEST, _HIGHEST = -6.0, 9.0
_HALVINGS = 44


@dataclass(frozen=True, eq=False)
class Distribution:
    """Of fitted columns (m, c) at places (m, d). Results are in columns of values."""

    meaning: Meaning
    places: Floats
    mean: Floats
    #: The standard error of the surface, and that of a new observation.
    surface: Floats
    total: Floats
    #: (c,): differences below this are the solver's.
    grain: Floats

    @cached_property
    def scatter(self) -> Floats:
        return np.sqrt(np.maximum(self.total**2 - self.surface**2, 0))

    def values(self) -> Floats:
        return self.meaning.values(self.mean, self.total, self.places)

    def widened(self, error: Floats) -> "Distribution":
        """With another, independent error of the surface."""
        return replace(self, surface=np.hypot(self.surface, error), total=np.hypot(self.total, error))

    def std(self, noise: bool = True) -> Floats:
        spread = self.meaning.spread(self.mean, self.total if noise else self.surface, self.places)
        if noise or not self._is_blurred:
            return spread
        scores, weights = _rule(0.25)
        value, square = self.values(), np.zeros(self.mean.shape)
        with np.errstate(over="ignore"):
            for score, weight in zip(scores, weights, strict=True):
                square += weight * (self._at(score, noise=False) - value) ** 2
        # The surface's spread is a part of the whole, which is capped far from all data.
        return np.where(self.scatter > 0, np.minimum(np.sqrt(square), self.std()), spread)

    def quantile(self, level: float, noise: bool = True) -> Floats:
        return self._componentwise._at(ndtri(level), noise)

    def exceedance(self, threshold: float, noise: bool = True) -> Floats:
        """The chance of a value strictly above the threshold."""
        own = self._componentwise
        std, (low, high) = own.total if noise else own.surface, own.meaning.ends
        edge = own.meaning.columns(np.full((1, own.mean.shape[1]), threshold), own.places[:1])
        margin = own.mean - edge
        with np.errstate(over="ignore"):
            chance = ndtr(margin / np.maximum(std, 1e-300))
        # An exact observation at the threshold, such as a dry gauge at zero, does not pass it.
        chance[(np.abs(margin) <= own.grain) & (std <= own.grain)] = 0
        if not noise and own._is_blurred:
            chance = np.where(own.scatter > 0, ndtr(-own._score_of(threshold)), chance)
        chance = np.where(threshold < low, 1, np.where(threshold >= high, 0, chance))
        return np.where(np.isnan(own.mean), np.nan, chance)

    def crps(self, observed: Floats) -> Floats:
        """The continuous ranked probability score: twice the quantiles' pinball loss, over all levels."""
        if not _is_ordered(self.meaning):
            return np.full(observed.shape, np.nan)
        own = self._componentwise
        if own.meaning.is_linear:
            miss = observed - own.mean
            with np.errstate(over="ignore"):
                score = np.clip(miss / np.maximum(own.total, 1e-300), -40, 40)
            return miss * (2 * ndtr(score) - 1) + own.total * (2 * _density(score) - 1 / math.sqrt(math.pi))
        loss = np.zeros(observed.shape)
        for score, weight in zip(*_rule(0.1), strict=True):
            miss = observed - own._at(score, noise=True)
            loss += 2 * weight * miss * np.where(miss < 0, -ndtr(-score), ndtr(score))
        return loss

    def realised(self, errors: Floats) -> Floats:
        """Realisations (m, k, count) from draws (m, c, count) of the surface's error."""
        meaning, (rows, columns, count) = self.meaning, errors.shape
        if meaning.is_linear:
            return errors + self.mean[:, :, None]
        out = np.empty((rows, columns // meaning.fitted * meaning.given, count))
        gain = self._tangent_gain() if isinstance(meaning, Tangent) else None

        def fill(span: slice) -> None:
            draws = errors[span] if gain is None else errors[span] * gain[span, :, None]
            surfaces = (draws + self.mean[span, :, None]).mT.reshape(-1, columns)
            scatter, places = (np.repeat(each[span], count, axis=0) for each in (self.scatter, self.places))
            out[span] = meaning.values(surfaces, scatter, places).reshape(len(draws), count, -1).mT

        parallel(fill, spans(rows, 1e5 / (columns * count)))
        return out

    @property
    def _is_blurred(self) -> bool:
        """Whether the surface's values depend on the scatter around it."""
        return self.meaning.needs_std and bool((self.scatter > 0).any())

    @cached_property
    def _componentwise(self) -> "Distribution":
        """The same with a fitted column for each column of values: east and north are normal themselves."""
        if self.meaning.fitted == 1:
            return self
        grain = np.repeat(self.grain.reshape(-1, self.meaning.fitted).max(axis=1), self.meaning.given)
        return Distribution(Meaning(), self.places, self.values(), self.std(False), self.std(), grain)

    def _at(self, score: float | Floats, noise: bool) -> Floats:
        """The values at a standard normal score."""
        std, scatter = (self.total, np.zeros(self.mean.shape)) if noise else (self.surface, self.scatter)
        return self.meaning.values(self.mean + score * std, scatter, self.places)

    def _score_of(self, threshold: float) -> Floats:
        """The score at which the surface passes the threshold, by bisection."""
        score = np.zeros(self.mean.shape)
        for step in _HIGHEST / 2.0 ** np.arange(1, _HALVINGS):
            score += np.where(self._at(score, noise=False) > threshold, -step, step)
        return score

    def _tangent_gain(self) -> Floats:
        """(m, c). A tangent vector's error is tangent, so what a draw loses in the projection is made up."""
        size, squares = self.meaning.fitted, self.surface**2
        axes = np.arange(squares.shape[1]) % size
        kept = sum(
            self.meaning.values(self.surface * (axes == a), None, self.places) ** 2 for a in range(size)
        )
        whole, kept = (
            np.reshape(each, (len(squares), len(axes) // size, -1)).sum(2) for each in (squares, kept)
        )
        return np.repeat(np.sqrt(whole / np.where(kept > 0, kept, 1)), size, axis=1)


def _is_ordered(meaning: Meaning) -> bool:
    return meaning.fitted == 1 or isinstance(meaning, Tangent)


def check_ordered(meaning: Meaning, layout: Layout, name: str = "the values") -> None:
    if layout.is_complex or not _is_ordered(meaning):
        raise ValueError(
            f"{name} are {'complex' if layout.is_complex else 'circular angles, or directions'}, with no "
            "order, and so neither quantiles nor a chance to exceed. Draw realisations, and count in those."
        )


def _density(scores: Floats) -> Floats:
    return np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)


def _rule(step: float) -> tuple[Floats, Floats]:
    """Even scores and their weights, which unlike Gauss's rule are not upset by the kink at a bound."""
    scores = np.arange(_LOWEST, _HIGHEST, step)
    return scores, _density(scores) / _density(scores).sum()
