"""Piecewise polynomials that bring any radial function into the compiled loops, to rounding."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from pvrbf.kernels._formulas import TABLE_TERMS
from pvrbf.runtime.arrays import Floats

# The pieces cut each octave of ρ² evenly, so they crowd towards the singularity at zero.
_OCTAVES = np.arange(-100, 64)
# Beyond ρ = 256 no table of this size follows an oscillating function; those have decayed by then.
_CHECKED = _OCTAVES < 16


class Profile(ABC):
    """A hashable function of ρ ≥ 0."""

    @abstractmethod
    def __call__(self, r: Floats) -> Floats: ...

    @abstractmethod
    def radial_derivative(self) -> "Profile":
        """(1/ρ) d/dρ of it."""

    def check(self, error: float) -> None:  # noqa: B027
        """Raise if a table with this relative error will not do."""


@lru_cache(64)
def tabulate(profile: Profile) -> tuple[int, int, Floats]:
    """How far to shift the bits of ρ² to get its piece, the first piece, and the table."""
    nodes = chebyshev.chebpts1(TABLE_TERMS)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, TABLE_TERMS - 1)).T
    to_powers = np.array([np.pad(chebyshev.cheb2poly(row[: k + 1]), (0, TABLE_TERMS - 1 - k))
                          for k, row in enumerate(np.eye(TABLE_TERMS))])  # fmt: skip
    with np.errstate(all="ignore"):
        for bits in (3, 5, 7):
            within = 1 + (np.arange(2**bits)[:, None] + (nodes + 1) / 2) / 2**bits
            radii = np.sqrt(2.0 ** _OCTAVES[:, None, None] * within)
            values = np.nan_to_num(profile(radii.ravel()), posinf=0, neginf=0).reshape(radii.shape)
            series = values @ to_series
            size = np.abs(values).max(axis=(1, 2))
            size = np.maximum(size, size[_OCTAVES <= 0].max() + 1e-300)
            error = (np.abs(series[..., -1]).max(axis=1) / size)[_CHECKED].max()
            if error < 1e-13:
                break
        at_zero = profile(np.zeros(1))[0]
        pieces = (series @ to_powers)[..., ::-1].ravel()
    profile.check(error)
    first = (1023 + int(_OCTAVES[0])) << bits
    return 52 - bits, first, np.r_[at_zero if np.isfinite(at_zero) else values[0, 0, 0], pieces]
