"""The restricted likelihood of a model.

Up to some hundreds of observations it is exact. Beyond, it is summed over a bounded number of blocks from
every scale, each with a drift of its own, so that its cost does not grow with the data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Euclidean, as_domain
from pvrbf.geometry.frame import Frame, embedded_metric
from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.spacing import typical_spacing
from pvrbf.kernels import Kernel, Sum
from pvrbf.model.choice.layers import layering
from pvrbf.model.equations.blocks import Blocks, Restricted, drift_basis, thinnings, without_drift
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.space import Space
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.summation.sums import gram

_WHOLE, _BLOCK, _BLOCKS, _COLUMNS = 520, 128, 16, 12
_KEPT_TERMS = 4
#: The step, in each parameter, of the differences that give the slopes.
DIFFERENCE = 1e-3
# An array as the key of a cache.
_Key = bytes | None


@dataclass(frozen=True, eq=False)
class Model:
    """A kernel as the user would give it, a matrix of anisotropy, and λ over the noise's pattern."""

    kernel: Kernel
    stretch: Floats | None
    ratio: float
    #: Of the coordinates that barriers add. They leave the span of the drift alone, so the blocks serve all.
    weights: Floats | None = None


@dataclass(frozen=True, eq=False)
class Score:
    model: Model
    #: -2 log likelihood, up to a constant.
    deviance: float
    #: The squared amplitude.
    square: float
    matrices: list[Floats]
    factors: list[Restricted]
    coefficients: list[Floats]


@dataclass(frozen=True, eq=False)
class _Block:
    rows: slice
    basis: Floats
    values: Floats
    pattern: Floats


@dataclass(frozen=True, eq=False)
class Survey:
    """The data with a few of their columns, ready to be cut into blocks."""

    data: Data
    embedded: Floats
    blocks: Blocks
    dimension: int
    #: The stretch across thin layers, under which the blocks were cut.
    layers: Floats | None

    @classmethod
    def of(cls, data: Data, options: Options, may_stretch: bool = False) -> "Survey":
        varying = np.flatnonzero(np.ptp(data.values, axis=0) > 0)
        columns = varying[:: -(-len(varying) // _COLUMNS)] if len(varying) else [0]
        data, domain = replace(data, values=data.values[:, columns]), as_domain(options.domain)
        domain.check(data.observed.points)
        blocks = Blocks(embedded := domain.embed(data.observed.locations), data.values)
        spread = data.observed.locations[blocks.leading(_WHOLE)]
        dimension, layers = Frame.around(spread, domain, None, 0.0).own_dimension, None
        if may_stretch and type(domain) is Euclidean and data.observed.atoms is None:
            layers = layering(embedded, data.values, blocks)
        if layers is not None:
            blocks = Blocks(embedded := embedded @ layers, data.values)
        return cls(data, embedded, blocks, dimension, layers)

    @property
    def mapping_count(self) -> int:
        """How many observations show the field at the scale of the gaps that a map has to bridge.

        Along survey lines the likelihood has far more evidence than across them. Left to itself it would
        pick the kernel, and even the anisotropy, that suit the lines best.
        """
        count = max(self.blocks.filling(self.dimension), len(self.data) // 16, 2 * _BLOCK)
        return count if 2 * count < len(self.data) else len(self.data)

    @property
    def least_noise_square(self) -> float:
        """The mean square that any fit must miss the values by, because repeats disagree."""
        pairs = self.blocks.repeats
        first, second = self.data.values[pairs[:, self.data.observed.is_value[pairs].all(axis=0)]]
        return float(np.sum((first - second) ** 2) / (2 * self.data.values.size))


class Likelihood:
    """Of data whose `smoothing` is the pattern of the noise, with options that leave nothing open.

    If the data have `noise`, the pattern is its square and fixes the amplitude; otherwise the amplitude
    is the likeliest. Columns share it, so that a smooth one cannot force a flat kernel on a noisy one.
    """

    def __init__(self, survey: Survey, count: int, options: Options, least_degree: int) -> None:
        """Of the `count` observations that cover the survey most evenly."""
        data, embedded, groups = survey.data, survey.embedded, _groups(survey.blocks, count)
        centre, self.noise_is_known = embedded.mean(axis=0), data.noise is not None
        used = np.concatenate(groups)
        self.sample = data[used[np.sort(np.unique(used, return_index=True)[1])]]
        self.space = Space.on(self.sample, options, least_degree)
        self.blocks: list[_Block] = []
        parts, start = [], 0
        for rows in groups:
            part = data[rows[_distinct(embedded[rows], data[rows])]]
            scheme = Scheme.within(self.space, part)
            first, basis = np.unique(scheme.slots, return_index=True)[1], drift_basis(scheme.system.drift)
            rest = without_drift(scheme.merge(part.values), basis)
            parts.append(part.observed[first].scaled(scheme.units[first]))
            self.blocks.append(_Block(slice(start, start + len(first)), basis, rest, scheme.system.smoothing))
            start += len(first)
        self.observed = Functionals.concatenate(parts)
        self.freedom = sum(len(block.basis) - block.basis.shape[1] for block in self.blocks)
        self.columns = data.values.shape[1]
        #: Of what the drift leaves of the values.
        self.mean_square = float(np.mean(np.vstack([block.values for block in self.blocks]) ** 2))
        # Blocks that overlap, and columns that are alike, hold less evidence than independent ones would.
        self.weight = len(self.sample) / len(used) / np.sqrt(self.columns)
        # Neither cache refers to us, so their memory is freed without waiting for the garbage collector.
        rows_of = [block.rows for block in self.blocks]
        self._placed = lru_cache(8)(partial(_place, self.space.frame, centre, self.observed, rows_of))
        # Most steps of a search change the noise, a weight or one scale, and leave the other terms alone.
        self._terms = lru_cache(_KEPT_TERMS)(partial(_term, self.space, self._placed))

    def lengths(self, stretch: Floats | None) -> tuple[float, float]:
        """The spacing and the extent of the observations, as a kernel sees them."""
        placed = self._placed(_key(stretch))
        extent = np.linalg.norm(np.ptp(np.vstack([block.locations for block in placed]), axis=0))
        return typical_spacing(placed[0].locations, self.space.frame.own_dimension), float(extent or 1)

    def matrices(self, model: Model) -> list[Floats]:
        """The covariance of each block, up to the squared amplitude."""
        kernel, geometry = model.kernel, (_key(model.stretch), _key(model.weights))
        terms = zip(kernel.kernels, kernel.weights, strict=True) if isinstance(kernel, Sum) else [(kernel, 1)]
        (first, weight), *others = terms
        matrices = [weight * own for own in self._terms(first, *geometry)]
        for term, weight in others:
            for matrix, own in zip(matrices, self._terms(term, *geometry), strict=True):
                matrix += weight * own
        for matrix, block in zip(matrices, self.blocks, strict=True):
            matrix.flat[:: len(matrix) + 1] += model.ratio * block.pattern
        return matrices

    def units(self, kernel: Kernel) -> tuple[float, float]:
        """The ratio at which the noise is as large as the kernel's signal, and one to start a search from."""
        observed, block = self._placed(None)[-1], self.blocks[-1]
        matrix = gram(self.space.with_kernel(kernel).working_kernel, observed, observed)
        trace = abs(np.trace(matrix) - np.vdot(block.basis, matrix @ block.basis)) if self.freedom else 0
        signal = float(trace or 1) / len(matrix)
        even = signal / float(block.pattern.mean() or max(b.pattern.max() for b in self.blocks) or 1)
        return even, signal / self.mean_square if self.noise_is_known and self.mean_square else even

    def __call__(self, model: Model) -> Score:
        matrices = self.matrices(model)
        factors = [Restricted.of(m, block.basis) for m, block in zip(matrices, self.blocks, strict=True)]
        coefficients = [f.solve(block.values) for f, block in zip(factors, self.blocks, strict=True)]
        energy = sum(np.vdot(c, block.values) for c, block in zip(coefficients, self.blocks, strict=True))
        count = self.freedom * self.columns
        square = float(1 / model.ratio if self.noise_is_known else energy / count)
        deviance = energy / square + count * np.log(square)
        deviance += self.columns * sum(factor.log_determinant for factor in factors)
        return Score(model, self.weight * float(deviance), square, matrices, factors, coefficients)

    def finest_variances(self, model: Model) -> Floats:
        """P² + λ of the observations in the finest blocks, each given all the others."""
        precisions = np.concatenate([f.inverse().diagonal() for f in self(model).factors[:_BLOCKS]])
        return 1 / precisions[precisions > 0]

    def slopes(self, score: Score, nearby: Sequence[Model]) -> tuple[Floats, Floats]:
        """The deviance's gradient, and its average information, from models one small step along each axis.

        See Gilmour, Thompson and Cullis, *Average Information REML*.
        """
        count, inverses = len(nearby), [factor.inverse() for factor in score.factors]
        coefficients = [c / np.sqrt(score.square) for c in score.coefficients]
        traces, images = np.zeros(count), [np.empty((count, *c.shape)) for c in coefficients]
        for axis, model in enumerate(nearby):
            for b, change in enumerate(self.matrices(model)):
                if self.noise_is_known:
                    change *= score.model.ratio / model.ratio
                change -= score.matrices[b]
                traces[axis] += np.vdot(inverses[b], change) / DIFFERENCE
                images[b][axis] = change @ coefficients[b] / DIFFERENCE
        gains, information = np.zeros(count), np.zeros((count, count))
        for inverse, image, c in zip(inverses, images, coefficients, strict=True):
            gains += (image * c).sum(axis=(1, 2))
            information += image.reshape(count, -1) @ (inverse @ image).reshape(count, -1).T
        if not self.noise_is_known:
            information -= np.outer(gains, gains) / (self.freedom * self.columns)
        return self.weight * (self.columns * traces - gains), self.weight * information


def _key(array: Floats | None) -> _Key:
    return None if array is None else array.tobytes()


def _place(
    frame: Frame, centre: Floats, observed: Functionals, blocks: Sequence[slice], stretch: _Key
) -> list[Functionals]:
    if stretch is not None:
        matrix = np.frombuffer(stretch).reshape(frame.domain.own_dimension(frame.columns), -1)
        frame = replace(frame, transform=embedded_metric(frame.domain, matrix, frame.columns, centre).T)
    working = observed.mapped(frame)
    return [working[rows] for rows in blocks]


def _term(
    space: Space, placed: Callable[[_Key], list[Functionals]], kernel: Kernel, stretch: _Key, weights: _Key
) -> list[Floats]:
    """One kernel's matrix in each block."""
    working, blocks = space.with_kernel(kernel, stretch is None).working_kernel, placed(stretch)
    if weights is not None:
        factors = np.r_[np.ones(space.frame.flat.dimension), np.frombuffer(weights)]
        blocks = [_stretched(block, factors) for block in blocks]
    return [gram(working, observed, observed) for observed in blocks]


def _stretched(functionals: Functionals, factors: Floats) -> Functionals:
    """The same functionals, in coordinates that are multiplied by the factors."""
    if (atoms := functionals.atoms) is not None:
        chain_rule = np.r_[factors, 1][atoms.axes].prod(axis=1)
        atoms = replace(atoms, points=atoms.points * factors, weights=atoms.weights * chain_rule)
    return Functionals(functionals.locations * factors, atoms)


def _groups(blocks: Blocks, count: int) -> list[Ints]:
    if count <= _WHOLE:
        return [blocks.leading(count)]
    levels = enumerate(thinnings(count, _BLOCK, 6))
    return [rows for level, kept in levels for rows in blocks.cut(kept, _BLOCK, max(_BLOCKS >> level, 3))]


def _distinct(places: Floats, data: Data) -> Ints:
    """The rows that are not copies of an earlier one, which would pass for proof that there is no noise."""
    radius = 1e-4 * np.linalg.norm(np.ptp(places, axis=0))
    first, second = KDTree(places).query_pairs(radius, output_type="ndarray").T
    copies = (data.values[first] == data.values[second]).all(axis=1)
    copies &= data.observed.is_value[first] & data.observed.is_value[second]
    return np.delete(np.arange(len(data)), second[copies])
