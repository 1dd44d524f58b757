"""The candidate models, and the rule that makes one model of them.

Each family of kernels is fitted by restricted likelihood. Real fields are not Gaussian, so the likelihood
overstates its evidence, and a kernel that is too smooth costs far more than one that is too rough. Hence
smoothness is charged for, anisotropy is shrunk, and candidates that come close are averaged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvrbf.kernels import Gaussian, InverseMultiquadric, Kernel, Matern, Multiquadric, Sum, Wendland
from pvrbf.model.choice.likelihood import Likelihood, Model
from pvrbf.model.choice.scoring import Optimum, Parameter, maximise
from pvrbf.model.choice.stretch import Stretches
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats

# In deviance: what each number of an anisotropy must gain, and how far behind a candidate is given up.
_STRETCH_COST, _OUT_OF_REACH = 3.0, 25.0
_TEMPERATURE = 2.0


@dataclass(frozen=True)
class Family:
    """One kernel, or a short and a long one, and the deviance that they must gain over the roughest."""

    kernels: tuple[Kernel, ...]
    handicap: float = 0.0
    #: The scales are to be found, up to this many spacings.
    longest: float | None = math.inf


def families(derivatives: int, solver: str, options: Options) -> list[Family]:
    """What `kernel="auto"` chooses among, from rough to smooth, for "dense", "sparse" or "iterative"."""
    rough, middle, smooth = (Matern(smoothness=nu) for nu in (0.5, 1.5, 2.5))
    listed = [Family((rough,)), Family((middle,), 9), Family((smooth,), 12)]
    if solver == "sparse":
        listed = [Family((Wendland(smoothness=k),), 4 * k, 12) for k in (0, 2, 4)]
    elif solver == "dense":  # large sums of Bessel functions are slow, and flat kernels defeat iteration
        listed.insert(1, Family((Matern(smoothness=1),), 6))
        listed += [
            Family((flat,), 15) for flat in (Multiquadric(), InverseMultiquadric(exponent=1), Gaussian())
        ]
    order = 0 if options.degree == -1 else 1
    listed = [f for f in listed if f.kernels[0].max_derivative >= derivatives and f.kernels[0].order <= order]
    if (scale := options.scale) is not None:
        return [Family((family.kernels[0].with_scale(scale),), family.handicap, None) for family in listed]
    if solver != "sparse" and derivatives < 2:
        roughest, handicap = listed[0].kernels[0], listed[0].handicap + 3
        listed += [Family((roughest, smooth), handicap), Family((smooth, roughest), handicap)]
    return listed


@dataclass(frozen=True, eq=False)
class Candidate:
    family: Family
    optimum: Optimum

    @property
    def cost(self) -> float:
        return self.optimum.cost + self.family.handicap


@dataclass(frozen=True, eq=False)
class Search:
    """A point is [log ratio, if it is free; log scales and log odds of a nesting, if they are; stretches]."""

    likelihood: Likelihood
    #: The ratio where it is given; where it is free, the unit that it is found in.
    ratio: float
    free_ratio: bool
    stretches: Stretches | None
    #: The stretch that counts as isotropy.
    base: Floats | None = None

    def __call__(self, listed: Sequence[Family], most: int) -> Model:
        """The average of the `most` best candidates, as far as they come close."""
        candidates = [self._fit(listed[0], self._starts(listed[0], []), None, math.inf)]
        if self.stretches and self.base is None:
            even = replace(self, base=self.stretches.evening(self.likelihood.sample.observed.locations))
            if even.base is not None:
                rival = even._fit(listed[0], even._starts(listed[0], []), None, math.inf)
                if rival.cost + _STRETCH_COST * len(self.stretches) < candidates[0].cost:
                    return even(listed, most)
        candidates = self.candidates(listed, candidates[0])
        # The two ways of nesting often end in one model, which must not count twice.
        worst_first = sorted(candidates, key=lambda candidate: -candidate.cost)
        distinct = {frozenset(candidate.family.kernels): candidate for candidate in worst_first}
        candidates = sorted(distinct.values(), key=lambda candidate: candidate.cost)
        if stretched := self._stretch(candidates[0]):
            amounts, first = stretched
            earlier, candidates = candidates[1:], [first]
            for old in earlier:
                least = min(candidate.cost for candidate in candidates)
                candidates.append(self._fit(old.family, [old.optimum.point], amounts, least))
        return _average(sorted(candidates, key=lambda candidate: candidate.cost)[:most])

    def candidates(self, listed: Sequence[Family], first: Candidate | None = None) -> list[Candidate]:
        """The families at their best, from rough to smooth."""
        candidates = [first or self._fit(listed[0], self._starts(listed[0], []), None, math.inf)]
        for family in listed[1:]:
            least = min(candidate.cost for candidate in candidates)
            # Once smoothness has clearly begun to hurt, more of it will not help.
            close = candidates[-1].cost < least + 2 * _OUT_OF_REACH
            if close or family.kernels[1:] or family.handicap == candidates[-1].family.handicap:
                candidates.append(self._fit(family, self._starts(family, candidates), None, least))
        return candidates

    def ratio_of(self, model: Model) -> Model:
        """The model with its ratio found anew."""
        family = Family((model.kernel,), longest=None)

        def build(point: Floats) -> Model:
            return replace(model, ratio=self.ratio * math.exp(point[0]))

        return maximise(self.likelihood, build, self._parameters(family), self._starts(family, [])).model

    def _parameters(self, family: Family) -> list[Parameter]:
        parameters = [Parameter(-3, 30, -36, 6, 4)] * self.free_ratio
        if family.longest is not None:
            longest = min(3, self._log_spacing + math.log(family.longest))
            parameters += [Parameter(-1.5, 2, self._log_spacing - 2, longest)] * len(family.kernels)
            parameters += [Parameter(0, 3, -14, 14)] * (len(family.kernels) - 1)
        return parameters

    @cached_property
    def _lengths(self) -> tuple[float, float, float]:
        """The spacing and the extent under the base stretch, and the factor that scaled its matrix."""
        stretches, base = self.stretches, self.base
        matrix, factor = stretches(base) if stretches and base is not None else (None, 1.0)
        return *self.likelihood.lengths(matrix), factor

    @property
    def _log_spacing(self) -> float:
        return math.log(self._lengths[0] / self._lengths[1])

    def _starts(self, family: Family, earlier: Sequence[Candidate]) -> list[Floats]:
        short, long = self._log_spacing + 1, -1.5
        starts: list[list[float]]
        if family.longest is None:
            starts = [[log_ratio] for log_ratio in range(0, -30, -4)] if self.free_ratio else [[0]]
        elif family.kernels[1:]:
            ratio, scale = earlier[0].optimum.point[[0, -1]]
            starts = [[ratio, short, max(scale, long), odds] for odds in (0, 2.5)]
            starts += [[ratio, short + 1, -0.5, 0], [-3, short - 0.5, -1, 1]]
        elif earlier:
            ratio, scale = earlier[-1].optimum.point[[0, -1]]
            starts = [[ratio, scale - 0.3], [ratio, (scale + short) / 2], [-2, short], [-4, min(scale, long)]]
        else:
            starts = [[ratio, scale] for ratio in (-1.5, -6) for scale in (short, long)]
        return [np.array(start[not self.free_ratio :], float) for start in starts]

    def _model(self, family: Family, point: Floats, amounts: Floats | None) -> Model:
        frame, kernels = self.likelihood.space.frame, family.kernels
        if self.base is not None:
            amounts = self.base if amounts is None else self.base + amounts
        matrix, factor = self.stretches(amounts) if self.stretches and amounts is not None else (None, 1.0)
        if family.longest is not None:
            _, extent, base_factor = self._lengths
            lengths = extent * factor / base_factor * np.exp(point[self.free_ratio :][: len(kernels)])
            pairs = zip(kernels, lengths.tolist(), strict=True)
            kernels = tuple(kernel.with_scale(frame.domain.length(length)) for kernel, length in pairs)
        kernel = kernels[0]
        if kernels[1:]:
            kernel = Sum(kernels, (1 / (1 + math.exp(point[-1])), 1 / (1 + math.exp(-point[-1]))))
        return Model(kernel, matrix, self.ratio * math.exp(point[0] if self.free_ratio else 0))

    def _fit(self, family: Family, starts: list[Floats], amounts: Floats | None, least: float) -> Candidate:
        optimum = maximise(
            self.likelihood,
            lambda point: self._model(family, point, amounts),
            self._parameters(family),
            starts,
            least - family.handicap + _OUT_OF_REACH,
        )
        return Candidate(family, optimum)

    def _stretch(self, best: Candidate) -> tuple[Floats, Candidate] | None:
        """The anisotropy, shrunk by the share of its gain that is due to chance, and the new candidate."""
        if not self.stretches:
            return None
        family, own, count = best.family, len(best.optimum.point), len(self.stretches)
        # A scale that is held along the major axis puts a kink at isotropy, so the search starts beside it.
        beside = np.vstack([np.eye(count), -np.eye(count)]) * 0.2 if family.longest is None else [[0] * count]
        optimum = maximise(
            self.likelihood,
            lambda point: self._model(family, point[:own], point[own:]),
            self._parameters(family) + [Parameter(0, 0.5, -5, 5, 0.5)] * count,
            [np.r_[best.optimum.point, amounts] for amounts in beside],
        )
        kept = 1 - _STRETCH_COST * count / max(best.optimum.cost - optimum.cost, 1)
        if kept < 0.25:
            return None
        amounts = kept * optimum.point[own:]
        return amounts, self._fit(family, [optimum.point[:own]], amounts, math.inf)


def _average(candidates: Sequence[Candidate]) -> Model:
    """The mean covariance under tempered posterior weights: the best linear predictor for that mixture."""
    shares, models = [], []
    for candidate in candidates:
        if (chance := math.exp((candidates[0].cost - candidate.cost) / (2 * _TEMPERATURE))) > 0.15:
            shares.append(chance * candidate.optimum.square)
            models.append(candidate.optimum.model)
    if len(models) == 1:
        return models[0]
    weights = [share / sum(shares) for share in shares]
    terms = [weight * model.kernel for weight, model in zip(weights, models, strict=True)]
    ratio = sum(weight * model.ratio for weight, model in zip(weights, models, strict=True))
    return replace(models[0], kernel=sum(terms[1:], terms[0]), ratio=ratio)
