"""Exact interpolation with a semi-definite kernel, through a free subset.

Where the kernel spans fewer functions than there are observations, some of these determine the others
(Auffray and Barbillon, on conditionally positive definite kernels, Proposition 5.3). Pivoted Cholesky finds
a subset that spans the same functions; data from the native space are then met everywhere.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pvrbf.kernels import General, Kernel, Legendre, Radial, Sum
from pvrbf.model.equations.scheme import Scheme
from pvrbf.model.equations.solving import WORST_MISFIT, warn_of_misfit
from pvrbf.model.equations.space import Query
from pvrbf.model.fits import doubts
from pvrbf.model.fits.recovery import Recovery
from pvrbf.model.fits.selected import Selected
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Ints
from pvrbf.runtime.errors import SolveError
from pvrbf.runtime.memory import check_memory
from pvrbf.solvers.dense import DenseFactor
from pvrbf.solvers.system import System
from pvrbf.summation.sums import gram_diagonal

# Pivots below this share of the largest are rounding. Those of a kernel that is merely ill-conditioned fade
# into it; those of a semi-definite one end above the gap.
_ROUNDING, _GAP = 1e-12, 1e3
_LARGEST_RANK = 2000


def free_fit(data: Data, options: Options, scheme: Scheme, details: dict[str, Any]) -> Selected | None:
    """The fit on a free subset, or None if the observations are free as they are."""
    if data.smoothing.all() or not may_be_singular(scheme.space.kernel):
        return None
    if (free := _free_equations(scheme.system)) is None:
        return None
    subset = data[np.isin(scheme.slots, free)]
    fit = Recovery.of(subset, options, Scheme.within(scheme.space, subset), details)
    doubts.inspect_points(data, scheme, options.tol, fit.expansion.tolerance)
    misses = scheme.merge(fit.predict(Query(data.observed, data.tabulated)) - data.values)
    misfit = options.tol * np.max(np.abs(misses[scheme.system.smoothing == 0]) / fit.expansion.tolerance)
    if misfit > max(options.tol, WORST_MISFIT):
        raise SolveError(
            f"the kernel is only semi-definite: with the drift it spans {len(free):,} functions at these "
            f"{len(scheme.system):,} points, and the values are none of them. Add smoothing for a "
            "regression, or add a definite kernel to it."
        )
    warn_of_misfit(misfit, options.tol)
    report = replace(fit.report, residual=max(fit.report.residual, float(misfit)), points=len(scheme.system))
    return Selected.reporting(replace(fit, report=report), free_points=len(free))


def may_be_singular(kernel: Kernel) -> bool:
    if isinstance(kernel, Sum):
        return all(map(may_be_singular, kernel.kernels))
    return isinstance(kernel, General | Legendre | Radial)


def _free_equations(system: System) -> Ints | None:
    def factor(rows: Ints) -> DenseFactor:
        return DenseFactor(
            System(system.kernel, system.observed[rows], system.drift[rows], system.smoothing[rows])
        )

    rows = np.union1d(system.anchors, np.random.default_rng(0).permutation(len(system))[:_LARGEST_RANK])
    probe, size = factor(rows), np.abs(gram_diagonal(system.kernel, system.observed[rows])).max()
    pivots = probe.factor.diagonal() ** 2
    if not probe.jitter and pivots.min(initial=np.inf) > _GAP * _ROUNDING * pivots.max(initial=size):
        return None
    from pvrbf.model.fits.power_kernels import Conditioned

    rest = Conditioned.on(factor(system.anchors), system.observed, system.drift)
    variance, chosen = rest.variance + system.smoothing, list(system.anchors)
    variance[chosen] = 0
    floor, last = _ROUNDING * max(size, variance.max()), np.inf
    columns = np.empty((0, len(system)))
    while (square := variance[pivot := int(variance.argmax())]) > floor:
        if (rank := len(chosen) - len(system.anchors)) == _LARGEST_RANK:
            return None
        if rank == len(columns):
            check_memory(
                24.0 * rank * len(system), "finding a free subset", "Add smoothing, or use fewer points."
            )
            columns = np.vstack([columns, np.empty((rank + 16, len(system)))])
        column = rest[pivot : pivot + 1].covariance(rest)[0] - columns[:rank, pivot] @ columns[:rank]
        columns[rank] = column / np.sqrt(square)
        variance -= columns[rank] ** 2
        variance[pivot], last = 0, square
        chosen.append(pivot)
    return np.array(chosen) if 0 < len(chosen) < len(system) and last > _GAP * floor else None
