"""Draws of a fit's error. Their covariance is the power kernel, so their variance is P².

A random field is observed as the data were, with their noise, and fitted as they were. What that fit misses
is a draw of the error. A kernel without a known spectrum takes a factor of the power kernel instead.
"""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.lapack import dpstrf

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.equations.expansion import Expansion
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import WORST_MISFIT, failure, value_ranges
from pvrbf.model.equations.space import Query
from pvrbf.model.fits.interface import Fit
from pvrbf.model.fits.power_kernels import Conditioned
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.outcomes.waves import WAVES, Spectrum
from pvrbf.runtime.arrays import Floats, Ints, diagonal
from pvrbf.runtime.errors import SolveError
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import spans
from pvrbf.solvers.solver import DENSE_LIMIT

# So many realisations share their frequencies. The error that this leaves in their covariance stays well
# below their sampling error, however many are drawn.
_BATCH = 32
# The columns that are summed together, and the most points of a dense factorisation.
_COLUMNS, _MOST_DENSE = 8, 3 * DENSE_LIMIT
# Streams of random numbers.
_FREQUENCIES, _AMPLITUDES, _NOISE, _TARGETS, ACROSS = range(5)
_SPECTRAL = "a polyharmonic, Matérn, Gaussian, multiquadric or Wendland kernel, or kernel='auto'"


@dataclass(frozen=True)
class Dice:
    """Random numbers for `count` realisations. The first ones are the same, however many follow.

    A column's stream is keyed by its values. So fields are independent of each other, and each gets the same
    numbers whichever others, or whichever slab of a stack, it is fitted with.
    """

    count: int
    seed: int
    keys: tuple[int, ...]

    @classmethod
    def of(cls, fit: Fit, count: int, seed: int) -> "Dice":
        with np.errstate(over="ignore"):
            columns = np.sort(fit.data.values.T.astype(np.float32)) + np.float32(0)  # without -0
        digests = (hashlib.sha256(column.astype("<f4").tobytes()).digest() for column in columns)
        return cls(count, seed, tuple(int.from_bytes(digest[:8]) for digest in digests))

    def stream(self, *labels: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=labels))

    def normals(self, purpose: int, rows: int) -> Floats:
        """(rows, c, count)."""
        return np.stack([self.stream(purpose, k).standard_normal((self.count, rows)).T for k in self.keys], 1)


@dataclass(frozen=True, eq=False)
class Simulation(ABC):
    scheme: Scheme
    dice: Dice

    @abstractmethod
    def __call__(self, query: Query) -> Floats:
        """(m, c, count)."""

    @property
    def is_function(self) -> bool:
        """Whether a draw's value at a target is the same whichever other targets are asked for."""
        return isinstance(self, _Spectral)


def along_no_grid(places: Floats) -> Ints:
    """An order of places (n, d) that owes nothing to that of their rows, or to their origin."""
    return np.argsort(places @ np.sqrt(np.arange(places.shape[1]) + np.pi), kind="stable")


def simulation_of(fit: Recovery, dice: Dice) -> Simulation:
    scheme, frame = fit.informed, fit.space.frame
    # Not the frame's extent or origin: a slice of a stack may have those of the other slices.
    extent = diagonal(scheme.system.observed.points) or frame.extent
    if spectrum := Spectrum.of(scheme.system.kernel, frame.dimension, extent, scheme.spacing):
        return _Spectral.of(fit, dice, spectrum)
    _check_dense(scheme, len(scheme.system), "data")
    return _Dense(scheme, dice)


@dataclass(frozen=True, eq=False)
class _Spectral(Simulation):
    spectrum: Spectrum
    #: The fit of each field's observations, in c × count columns.
    fitted: Expansion

    @classmethod
    def of(cls, fit: Recovery, dice: Dice, spectrum: Spectrum) -> "_Spectral":
        scheme, system = fit.informed, fit.informed.system
        check_memory(
            32.0 * len(system) * len(dice.keys) * dice.count,
            f"the fit of {dice.count:,} realisations to {len(system):,} points",
            "Draw fewer at a time, with a seed for each lot.",
        )
        fields = _fields(spectrum, dice, scheme, system.observed)
        if system.smoothing.any():
            order = along_no_grid(system.observed.locations)
            fields[order] += np.sqrt(system.smoothing)[order, None, None] * dice.normals(_NOISE, len(system))
        # Slow waves may be far larger than the rest, but nearly all of that lies in the drift.
        values = fields.reshape(len(system), -1)
        trend = system.drift_part(values)
        values -= system.drift @ trend
        ranges = value_ranges(values)
        # Times the amplitude, a draw must meet the data as closely as the fit does.
        largest = np.sqrt(np.max([band.squares.max(axis=0) for band in fit.amplitude.bands], axis=0))
        needed = np.repeat(
            (fit.expansion.tolerance / np.maximum(largest, 1e-150))[: len(dice.keys)], dice.count
        )
        tolerance = np.clip(needed, 1e-3 * fit.options.tol * ranges, fit.options.tol * ranges)
        for solver in scheme.attempts(fit.options.solver):
            solution = solver.solve(values, tolerance)
            if (residual := float(np.max(solution.misfit / ranges))) <= fit.options.tol:
                break
        if not residual <= max(fit.options.tol, WORST_MISFIT):
            raise SolveError(f"for realisations, {failure(residual, None)}")
        terms = solution.coefficients, solution.drift_coefficients + trend
        return cls(scheme, dice, spectrum, Expansion(scheme.space, system.observed, *terms, tolerance))

    def __call__(self, query: Query) -> Floats:
        working, drift = self.scheme.space.locate(query)
        fields = _fields(self.spectrum, self.dice, self.scheme, working)
        fields -= self.fitted.at(working, drift).reshape(fields.shape)
        return fields


def _fields(spectrum: Spectrum, dice: Dice, scheme: Scheme, working: Functionals) -> Floats:
    """The unconditional fields (m, c, count) under functionals."""
    out = np.empty((len(working), len(dice.keys), dice.count))
    origin = scheme.system.observed.locations.mean(axis=0)
    for number, batch in enumerate(spans(dice.count, _BATCH)):
        waves, size = spectrum.waves(dice.stream(_FREQUENCIES, number)), batch.stop - batch.start
        for columns in spans(len(dice.keys), _COLUMNS):
            streams = (dice.stream(_AMPLITUDES, number, key) for key in dice.keys[columns])
            normals = np.vstack([stream.standard_normal((size, 2, WAVES)) for stream in streams])
            out[:, columns, batch] = working.apply(partial(waves, normals, origin)).reshape(
                len(out), -1, size
            )
    return out


class _Dense(Simulation):
    def __call__(self, query: Query) -> Floats:
        _check_dense(self.scheme, len(query), "targets")
        asked = Conditioned.on(self.scheme.dense, *self.scheme.space.locate(query))
        # With pivots, because the covariance is singular at exact data and at repeated targets.
        factor, pivots, rank, _ = dpstrf(asked.covariance(asked).T, lower=1, overwrite_a=1)
        normals = self.dice.normals(_TARGETS, len(query))
        out = np.empty(normals.shape)
        out[pivots - 1] = np.tensordot(np.tril(factor[:, :rank]), normals[:rank], 1)
        return out


def _check_dense(scheme: Scheme, count: int, what: str) -> None:
    start = f"{scheme.space.kernel!r} is simulated by a dense factorisation"
    if count > _MOST_DENSE:
        raise ValueError(
            f"{start}, which takes up to {_MOST_DENSE:,} {what}, not {count:,}. For more, use {_SPECTRAL}."
        )
    check_memory(24.0 * count * max(count, len(scheme.system)), f"{start}, which", f"Use {_SPECTRAL}.")


def check_function(simulation: Simulation) -> None:
    """Refuse to draw in pieces what would not join."""
    if not simulation.is_function:
        raise ValueError(
            f"{simulation.scheme.space.kernel!r} is simulated at all nodes at once, so its realisations take "
            f"no chunks=. Leave that out, or use {_SPECTRAL}."
        )
