"""A local transfer with the interface of `LinearMap`, for values that may have gaps and jumps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.kernels import Polyharmonic
from pvrbf.mesh.stencils.ends import End
from pvrbf.mesh.stencils.forms import check_local
from pvrbf.mesh.stencils.matrix import StencilMatrix
from pvrbf.mesh.stencils.rows import Rows
from pvrbf.mesh.stencils.seams import SAME_VALUE
from pvrbf.model.fields.labels import is_label
from pvrbf.model.fits.report import Report
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints, finite_rows
from pvrbf.runtime.errors import AccuracyWarning, warn

_KEPT_VARIANTS = 3
# Weights whose sizes add up to more than this come from points that nearly coincide.
_WILD = 50


class SparseMap:
    """It takes a value for each of the points `used`, and gives one for each of the targets `served`.

    `reach(rows)` tells the targets that those of the source's points reach. `rows` were built earlier.
    """

    def __init__(
        self,
        source: End,
        target: End,
        options: Options,
        reach: Callable[[Ints], Bools],
        rows: Rows | None = None,
    ) -> None:
        check_local(options)
        self.used, self.reach = np.flatnonzero(finite_rows(source.points)), reach
        if not len(self.used):
            raise ValueError("there are no points with finite coordinates and values to fit.")
        if dropped := len(source) - len(self.used):
            warn(f"{dropped:,} of {len(source):,} points have NaN or infinite coordinates, and are left out.")
        source.domain.check(source.points[self.used].astype(float))
        self.served = np.flatnonzero(reach(self.used))
        self.matrix = StencilMatrix(source, target, self.used, self.served, source.cracks(True), options)
        if rows is not None:
            rows.check_shape(len(self.served), len(self.matrix.gathering.points))
        vars(self.matrix)["rows"] = rows or self.matrix.rows
        self._variants: dict[bytes, StencilMatrix] = {}

    @property
    def report(self) -> Report:
        matrix = self.matrix
        size, points = matrix.gathering.size, int(matrix.gathering.usable.sum())
        dimension = matrix.gathering.dimension
        details = {
            "stencils": f"up to {size} points, {'through cells' if matrix.gathering.walk else 'by distance'}",
            "seams": f"{np.count_nonzero(~matrix.cracks):,} closed, {np.count_nonzero(matrix.cracks):,} open",
        }
        kernel, merged = Polyharmonic(exponent=matrix.form.exponent), len(self.used) - points
        dropped = len(matrix.source) - len(self.used)
        return Report(
            "stencils",
            0,
            0.0,
            points,
            dimension,
            kernel,
            1,
            dimension + 1,
            "local",
            {},
            merged,
            dropped,
            details,
        )

    @property
    def power(self) -> Floats:
        return self.matrix.power

    def product(self, values: Floats) -> Floats:
        return self.matrix.product(values)

    def transposed(self, loads: Floats) -> Floats:
        return self.matrix.transposed(loads)

    def apply(self, values: Floats) -> Floats:
        """Unlike `product`, this warns, leaves gaps out, and opens a seam across which the values jump."""
        self._inspect(values)
        return self._by_columns(values, _checked_product)

    def estimate(self, values: Floats) -> tuple[Floats, Floats]:
        return self.apply(values), self._by_columns(values, StencilMatrix.std)

    def power_for(self, values: Floats) -> Floats | None:
        """The largest power function of these columns; None if it is the map's own."""
        if all(matrix is self.matrix for matrix, _ in self._matrices(values)):
            return None
        return np.fmax.reduce(self._by_columns(values, lambda matrix, _: matrix.power[:, None]), axis=1)

    def winners(self, labels: NDArray[Any]) -> Ints:
        """For each target, one of the points `used` whose label it takes."""
        comparable, known = labels.astype(str) if labels.dtype.kind == "O" else labels, is_label(labels)
        firsts, codes = np.unique(comparable, True, True, axis=0 if labels.ndim > 1 else None)[1:]
        winners, codes = np.zeros(len(self.served), int), codes.ravel()
        for matrix, _ in self._matrices(np.where(known, codes, np.nan)[:, None], False):
            winners[np.searchsorted(self.served, matrix.served)] = firsts[matrix.winners(codes[known])]
        return winners

    def _matrices(self, values: Floats, limited: bool = True) -> Iterator[tuple[StencilMatrix, Any]]:
        """The matrix for each set of columns. Those without any value have none."""
        base, present = self.matrix, np.isfinite(values)
        if present.all() and base.cracks.all():
            yield base, list(range(values.shape[1]))
            return
        alike: dict[bytes, tuple[Bools, list[int]]] = {}
        for column in np.flatnonzero(present.any(axis=0)):
            cracks = base.cracks | base.source.jumps(values[:, column, None], self.used)
            key = np.packbits(np.r_[limited, cracks, present[:, column]]).tobytes()
            alike.setdefault(key, (cracks, []))[1].append(int(column))
        for key, (cracks, columns) in alike.items():
            used = self.used[present[:, columns[0]]]
            if len(used) == len(self.used) and np.array_equal(cracks, base.cracks):
                yield base, columns
                continue
            if (variant := self._variants.get(key)) is None:
                served = self.served[self.reach(used)[self.served]] if limited else self.served
                variant = replace(base, used=used, served=served, cracks=cracks)
                self._variants = dict([*self._variants.items(), (key, variant)][-_KEPT_VARIANTS:])
            yield variant, columns

    def _by_columns(self, values: Floats, task: Callable[[StencilMatrix, Floats], Floats]) -> Floats:
        out = np.full((len(self.served), values.shape[1]), np.nan)
        for matrix, columns in self._matrices(values):
            if matrix is self.matrix and len(columns) == values.shape[1]:
                out[:] = task(matrix, values)
            else:
                own = values[np.ix_(np.isfinite(values[:, columns[0]]), columns)]
                out[np.ix_(np.searchsorted(self.served, matrix.served), columns)] = task(matrix, own)
        return out

    def _inspect(self, values: Floats) -> None:
        if not (present := np.isfinite(values)).any():
            raise ValueError("there is no finite value to fit.")
        if not present.all():
            warn(
                f"{np.count_nonzero(~present.all(axis=1)):,} of {len(values):,} points have NaN, infinite or "
                "masked values; each is left out of those fields only."
            )
        for matrix, columns in self._matrices(values) if self.matrix.merging is not None else ():
            own = values[np.ix_(present[:, columns[0]], columns)]
            allowed = SAME_VALUE * np.ptp(own, axis=0) + 1e-14 * np.abs(own).max(axis=0)
            if (differ := (np.abs(own - matrix.at_sites(own)[matrix.sites]) > allowed).any(axis=1)).any():
                count = len(np.unique(matrix.sites[differ]))
                warn(f"{count:,} positions are repeated with different values; each takes their mean.")
                return


def _checked_product(matrix: StencilMatrix, values: Floats) -> Floats:
    result, low, high = matrix.product(values), values.min(axis=0), values.max(axis=0)
    ranges = high - low + 1e-8 * np.abs(high) + 1e-300
    if len(rows := np.flatnonzero(((result > high + ranges) | (result < low - ranges)).any(axis=1))):
        own = matrix.rows.near[matrix.rows.by_place(np.arange(len(result)))[rows]]
        wild = result[rows[abs(own).sum(axis=1) > _WILD]]
        if excess := (np.maximum(wild - high, low - wild) / ranges).max(initial=0):
            warn(
                f"the stencils overshoot the data's range by {excess:.3g} times that range: close points "
                "disagree. Use kernel='linear', or a global fit with kernel='auto' or smoothing.",
                AccuracyWarning,
            )
    return result
