"""The arguments that ask for quantiles, chances and realisations."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pvrbf.model.observed.arrays import as_numbers
from pvrbf.runtime.arrays import Floats

#: For the ending of each array's name, the dimension that it gains.
DIMENSIONS = {"quantile": "quantile", "exceedance": "threshold", "realization": "realization"}


@dataclass(frozen=True)
class Outcomes:
    """What grids and meshes are to hold beside the values. It is false if that is nothing."""

    quantiles: tuple[float, ...] = ()
    exceed: tuple[float, ...] = ()
    realizations: int = 0
    seed: int = 0
    #: Whether the targets come in chunks.
    in_pieces: bool = False

    @classmethod
    def parse(
        cls, quantiles: Any, exceed: Any, realizations: Any, seed: Any, in_pieces: bool = False
    ) -> "Outcomes":
        return cls(
            () if quantiles is None else _distinct(as_levels(quantiles, "quantiles")),
            () if exceed is None else _distinct(as_thresholds(exceed, "exceed")),
            0 if realizations is None else as_count(realizations, "realizations"),
            as_seed(seed),
            in_pieces,
        )

    @property
    def ticks(self) -> dict[str, Any]:
        """For the ending of each array that is asked for, the coordinates along its dimension."""
        each = np.array(self.quantiles), np.array(self.exceed), np.arange(self.realizations, dtype=np.int32)
        return {ending: ticks for ending, ticks in zip(DIMENSIONS, each, strict=True) if len(ticks)}

    def __len__(self) -> int:
        """The numbers that it adds to each value."""
        return len(self.quantiles) + len(self.exceed) + self.realizations

    def refuse(self, reason: str) -> None:
        """Raise if anything is asked for."""
        if asked := [f"{name}=" for name in ("quantiles", "exceed", "realizations") if getattr(self, name)]:
            raise ValueError(f"{' and '.join(asked)} cannot go with {reason}")


NO_OUTCOMES = Outcomes()


def as_thresholds(given: Any, name: str) -> Floats:
    """One number (), or several (k,)."""
    numbers: Floats = as_numbers(given, name)
    if numbers.ndim > 1 or not numbers.size or np.isnan(numbers).any():
        raise ValueError(f"{name} must be a number or a list of numbers, not {given!r}.")
    return numbers


def as_levels(given: Any, name: str) -> Floats:
    levels = as_thresholds(given, name)
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95 for 95%; not {given!r}.")
    return levels


def as_count(given: Any, name: str) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1:
        raise ValueError(f"{name} must be a whole number from 1 up, not {given!r}.")
    return int(given)


def as_seed(given: Any) -> int:
    """None stands for a fresh one."""
    if given is None or isinstance(given, np.random.Generator):
        return int(np.random.default_rng(given).integers(2**63))
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 0:
        raise ValueError(f"seed must be a whole number from 0 up, or a NumPy Generator; not {given!r}.")
    return int(given)


def _distinct(numbers: Floats) -> tuple[float, ...]:
    """In rising order, since they become a coordinate."""
    return tuple(np.unique(numbers).tolist())


def as_switch(noise: Any) -> bool:
    """`fit` takes a number by the same name, which would pass for True here."""
    if not isinstance(noise, bool | np.bool_):
        raise TypeError(f"noise must be True or False here, not {noise!r}. Its size is an option of the fit.")
    return bool(noise)
