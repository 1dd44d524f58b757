"""Observations as one table of equations, and its cleaning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvrbf.geometry.functionals import Functionals
from pvrbf.model.observed.arrays import Layout, as_columns, per_point
from pvrbf.model.observed.observations import Rows
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.errors import warn

_PER_ROW = ("values", "smoothing", "noise", "weights", "tabulated")


@dataclass(frozen=True, eq=False)
class Data:
    """n functionals in the user's coordinates, with all that is given for each.

    Once options that come one for each point are in here, these arrays count, and not the options.
    """

    observed: Functionals
    #: (n, c).
    values: Floats
    smoothing: Floats
    noise: Floats | None = None
    weights: Floats | None = None
    #: (n, k): drift functions that are given by their values.
    tabulated: Floats | None = None
    #: The relative precision of the coordinates.
    rounding: float = float(np.finfo(float).eps)
    #: (n, c, 2): the ends of inequalities, whose values are stand-ins; for the others, the value twice.
    limits: Floats | None = None

    @classmethod
    def of(cls, parts: Sequence[Rows], options: Options) -> tuple["Data", Layout]:
        layouts = {part.layout for part in parts if part.layout} or {Layout((), False)}
        if len(layouts) > 1:
            raise ValueError(
                "all observations must have values of one shape and type, not "
                f"{' and '.join(sorted(map(str, layouts)))}."
            )
        if len(columns := {part.functionals.locations.shape[1] for part in parts}) > 1:
            raise ValueError(f"all points must have the same number of coordinates, not {sorted(columns)}.")
        layout, observed = layouts.pop(), Functionals.concatenate([part.functionals for part in parts])
        count, noise = len(observed), None
        if options.noise is not None or any(part.noise is not None for part in parts):
            if options.smoothing is not None:
                raise ValueError("give smoothing or noise, not both: the smoothing follows from the noise.")
            noise = per_point(0 if options.noise is None else options.noise, count, "noise")
            for part, end in zip(parts, np.cumsum([len(part.values) for part in parts]), strict=True):
                if part.noise is not None:
                    noise[end - len(part.values) : end] = part.noise
        smoothing = 0 if options.smoothing is None or options.is_auto("smoothing") else options.smoothing
        weights = options.weights(observed.locations.copy()) if callable(options.weights) else options.weights
        data = cls(
            observed,
            np.vstack([np.broadcast_to(part.values, (len(part.values), layout.width)) for part in parts]),
            per_point(smoothing, count, "smoothing"),
            noise,
            None if weights is None else per_point(weights, count, "weights"),
            as_columns([entry for entry in options.drift if not callable(entry)], count, "drift"),
            max(part.rounding for part in parts),
            _limits(parts, layout.width),
        )
        return data, layout

    def __len__(self) -> int:
        return len(self.observed)

    def _arrays(self) -> dict[str, Any]:
        return {name: array for name in (*_PER_ROW, "limits") if (array := getattr(self, name)) is not None}

    def __getitem__(self, rows: Ints | Bools | slice) -> "Data":
        return replace(self, observed=self.observed[rows], **{k: a[rows] for k, a in self._arrays().items()})

    def joined(self, other: "Data") -> "Data":
        arrays: Any = {name: np.concatenate([a, getattr(other, name)]) for name, a in self._arrays().items()}
        return replace(self, observed=Functionals.concatenate([self.observed, other.observed]), **arrays)

    def extended(self, more: "Data") -> "Data":
        """Joined to new data, whose noise becomes smoothing by the amplitude that ours implies."""
        if self.noise is None or more.noise is None or not more.noise.any():
            return self.joined(more)
        if not self.noise.any():
            raise ValueError(
                "a model with noise=0 has no amplitude to weigh new noise against; fit all points again."
            )
        per_variance = self.smoothing.max() / self.noise.max() ** 2
        return self.joined(replace(more, smoothing=more.noise**2 * per_variance))

    def usable(self) -> Bools:
        """The rows whose geometry is finite, with a warning that counts the others."""
        usable = self.observed.finite()
        if (atoms := self.observed.atoms) is not None:
            usable &= np.bincount(atoms.owners, minlength=len(self)) > 0
        if not usable.all():
            warn(
                f"{np.count_nonzero(~usable):,} of {len(self):,} points have NaN or infinite "
                "coordinates, or no direction, and are left out."
            )
        return usable

    def gap_patterns(
        self, names: Sequence[str] | None = None, allow_empty: bool = False
    ) -> Iterator[tuple[Ints, Ints]]:
        """The rows and columns of each set of columns that have the same gaps, first column first.

        `names` label the columns in messages. A column without any value is in no set, unless `allow_empty`.
        """
        usable = self.usable()
        present = np.isfinite(self.values)
        for name in _PER_ROW[1:]:
            if (array := getattr(self, name)) is not None and len(self):
                present &= np.isfinite(array).reshape(len(self), -1).all(axis=1)[:, None]
        gaps = ~present & usable[:, None]
        present &= usable[:, None]
        if not (present.any() or allow_empty):
            raise ValueError("there are no points with finite coordinates and values to fit.")
        if gaps.any():
            listed = dict.fromkeys(np.array(names)[gaps.any(axis=0)].tolist() if names else ())
            where = f" in {', '.join(map(repr, listed))}" if listed else ""
            warn(
                f"{np.count_nonzero(gaps.any(axis=1)):,} of {len(self):,} points have NaN, infinite or "
                f"masked values{where}; each is left out of those fields only."
            )
        patterns: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(present.any(axis=0) | allow_empty):
            patterns.setdefault(np.packbits(present[:, column]).tobytes(), []).append(int(column))
        for columns in patterns.values():
            yield np.flatnonzero(present[:, columns[0]]), np.array(columns)

    def part(self, rows: Ints, columns: Ints) -> "Data":
        limits = None if self.limits is None else self.limits[:, columns]
        narrow = replace(self, values=self.values[:, columns], limits=limits)
        return narrow[slice(None) if len(rows) == len(self) else rows]


def _limits(parts: Sequence[Rows], width: int) -> Floats | None:
    if all(part.limits is None for part in parts):
        return None
    each = [part.values[:, :, None] if part.limits is None else part.limits for part in parts]
    return np.concatenate([np.broadcast_to(limits, (len(limits), width, 2)) for limits in each])
