"""Random fields with a kernel as their covariance, as sums of plane waves in working coordinates.

Frequencies are stratified in their logarithm. They lie thickest from the data's extent down to their spacing,
where the errors of a fit live, and thin out with the variance that is left on either side. Each wave is
weighted by the kernel's spectrum over that density, so the covariance is the kernel's on average.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pvrbf.kernels import Kernel
from pvrbf.kernels._spectra import log_spectrum
from pvrbf.runtime.arrays import Axes, Floats
from pvrbf.runtime.threads import parallel, spans

#: The waves of one field; a multiple of the padding that compiled loops need.
WAVES = 1024
# The table's reach and step in log frequency, and how much its density rises towards fine scales.
_REACH, _STEP, _TILT = 60.0, 0.01, 0.2
# Over the extent, waves with fewer radians than this are polynomials. Those with more radians over the
# spacing are noise, and their phases would drown in rounding.
_SLOWEST, _FASTEST = 0.05, 1e6
# The phases of a block stay in the cache.
_BLOCK, _TASK = 32, 4096


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A kernel's frequencies, tabulated for drawing."""

    dimension: int
    #: The share of the waves below each entry, the entry's log frequency, and the log variance of a wave.
    shares: Floats
    log_frequencies: Floats
    log_variances: Floats

    @classmethod
    def of(cls, kernel: Kernel, dimension: int, extent: float, spacing: float) -> "Spectrum | None":
        """None if the kernel's spectrum is not known."""
        logs = np.arange(-_REACH, _REACH, _STEP) - math.log(extent)
        if (spectrum := log_spectrum(kernel, logs, dimension)) is None:
            return None
        # What the drift leaves of a slow wave is a polynomial, whose variance goes with this power.
        power = 2 * kernel.order
        below = np.logaddexp.accumulate(spectrum + power * logs)
        above = np.logaddexp.accumulate(spectrum[::-1])[::-1]
        first, last = np.searchsorted(logs, np.log([1 / extent, math.pi / min(spacing, extent)]))
        density = _TILT * (np.clip(logs, logs[first], logs[last]) - logs[last])
        density += (np.minimum(below - below[first], 0) + np.minimum(above - above[last], 0)) / 2
        masses = np.exp(density)
        variances = spectrum - density + math.log(masses.sum() * _STEP / WAVES)
        slowest = math.log(_SLOWEST / extent) if power else -math.inf
        variances += power * np.minimum(logs - slowest, 0) if power else 0
        held, kept = np.clip(logs, slowest, math.log(_FASTEST / spacing)), masses > 1e-14
        shares = (np.cumsum(masses) - masses / 2) / masses.sum()
        return cls(dimension, shares[kept], held[kept], variances[kept])

    def waves(self, random: np.random.Generator) -> "Waves":
        strata = (np.arange(WAVES) + random.random(WAVES)) / WAVES
        radii = np.exp(np.interp(strata, self.shares, self.log_frequencies))
        sizes = np.exp(np.interp(strata, self.shares, self.log_variances) / 2)
        return Waves(radii * _directions(self.dimension, random), sizes)


@dataclass(frozen=True, eq=False)
class Waves:
    #: (d, WAVES), in radians per length.
    frequencies: Floats
    #: (WAVES,): the standard deviation of each.
    sizes: Floats

    def __call__(self, normals: Floats, origin: Floats, points: Floats, axes: Axes = ()) -> Floats:
        """Fields (m, k), or their derivatives, from standard normals (k, 2, WAVES) for cosines and sines."""
        from pvrbf.model.outcomes.wave_loops import cosines_and_sines

        weights, turns = normals * self.sizes, self.frequencies / (2 * math.pi)
        for axis in axes:
            weights = weights[:, ::-1] * [[1], [-1]] * self.frequencies[axis]
        of_cosines, of_sines = np.ascontiguousarray(weights.transpose(1, 2, 0))
        out = np.empty((len(points), len(normals)))

        def fill(task: slice) -> None:
            own, result, work = points[task] - origin, out[task], np.empty((3, _BLOCK, WAVES))
            for block in spans(len(own), _BLOCK):
                phases, cosines, sines = work[:, : block.stop - block.start]
                np.matmul(own[block], turns, out=phases)
                cosines_and_sines(phases.ravel(), cosines.ravel(), sines.ravel())
                result[block] = cosines @ of_cosines + sines @ of_sines

        parallel(fill, spans(len(points), _TASK), "Simulating")
        return out


def _directions(dimension: int, random: np.random.Generator) -> Floats:
    """Unit vectors (d, WAVES), each uniform, of which every run covers the directions evenly."""
    count, root = 1 if dimension == 2 else dimension, 2.0
    for _ in range(40):  # to the root of x^(count + 1) = x + 1, which is the golden ratio for one number
        root = (1 + root) ** (1 / (count + 1))
    steps = root ** -np.arange(1.0, count + 1)
    cube = (random.random(count)[:, None] + np.outer(steps, np.arange(WAVES))) % 1
    if dimension == 2:
        return np.vstack([np.cos(math.pi * cube), np.sin(math.pi * cube)])
    normals = ndtri(np.clip(cube, 1e-15, 1 - 1e-15))
    return normals / np.linalg.norm(normals, axis=0)
