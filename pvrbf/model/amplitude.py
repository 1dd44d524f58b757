"""From the power function to a standard error: std² = a² P² + noise²."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pvrbf.model.space import Query
from pvrbf.runtime.arrays import Floats

if TYPE_CHECKING:
    from pvrbf.model.recovery import Recovery


@dataclass(frozen=True, eq=False)
class Amplitude:
    """The squared amplitude (c,) of greatest likelihood, and the squared noise (c,) of a new observation."""

    square: Floats
    noise_square: Floats

    @classmethod
    def of(cls, fit: Recovery) -> Amplitude:
        system = fit.scheme.system
        square = fit.energy() / max(1, len(system) - system.drift.shape[1])
        if fit.data.noise is not None:
            return cls(square, np.full(len(square), np.median(fit.data.noise) ** 2))
        return cls(square, square * np.median(fit.data.smoothing))

    def std(self, query: Query, power: Floats) -> Floats:
        noisy = query.asked.is_value[:, None]
        return np.sqrt(self.square * power[:, None] ** 2 + noisy * self.noise_square)
