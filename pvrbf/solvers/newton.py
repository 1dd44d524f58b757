"""The preconditioner: a localised Newton basis.

The observations are ranked from coarse to fine. Each gets the cardinal function of itself and its nearest
earlier ones: the power kernels of Mouattamid and Schaback, *Recursive Kernels*, cut to near neighbours.
These functions are nearly orthogonal in the native space, so Σ z_j z_jᵀ / P_j² is nearly the inverse.
In statistics this is Vecchia's approximation.
"""

from dataclasses import replace

import numpy as np

from pvrbf.geometry.ranked import RankedPoints
from pvrbf.runtime.arrays import Floats, for_loops
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import accumulate, even_spans, parallel
from pvrbf.solvers.local import Columns, cardinal_columns
from pvrbf.solvers.patches import Patches, Reach
from pvrbf.solvers.projections import add_projections
from pvrbf.solvers.system import Inverse, System
from pvrbf.summation.sums import gram

# The coarsest points form one patch, which is solved exactly.
_COARSE = 400
# Modes with eigenvalues near the rounding of the global sums would feed on that rounding. A shift by this
# share of the kernel's size damps them; restarts on the true residual then take the shift out again.
_SHIFT = 5e-14


def _ratios(system: System) -> tuple[int, ...]:
    """How many times smaller the coarser subsets are, from which a patch takes a few points each."""
    widest = len(system) / _COARSE
    # In space a rough kernel screens the far points too little: without a subset that spans all the data,
    # the iterations grow with their number.
    if system.is_rough and system.observed.locations.shape[1] == 3 and widest > 128:
        return tuple(round(ratio) for ratio in np.geomspace(4, widest, 4))
    return 4, 16, 64


def newton_patches(system: System, neighbours: int) -> list[Patches]:
    """Patches in which every observation but the anchors is a member once. They suit any kernel."""
    points, q = system.observed.locations, len(system.anchors)
    neighbours += q
    reach = Reach(neighbours, 5 * neighbours, neighbours * 2 // 5, _ratios(system))
    check_memory(
        (5.0 * reach.size + 500) * len(system),
        f"a fit of {len(system):,} points",
        "Thin the points, or grid them in tiles.",
    )
    ranked = RankedPoints.of(points, system.anchors, strict=False)
    coarse = min(len(system), _COARSE + q)

    def patches(span: slice) -> Patches:
        members = np.arange(coarse + span.start, coarse + span.stop)
        return Patches.around(ranked, members, points[ranked.order[members]], members, reach, ranked.order)

    first = Patches(np.array([0, coarse]), ranked.order[:coarse].astype(np.int32), np.array([coarse - q]))
    return [
        first,
        *parallel(
            patches, even_spans(np.ones(len(system) - coarse), 2e7 / (neighbours + 20) ** 2), "Neighbours"
        ),
    ]


class NewtonFactor:
    """An approximate `Inverse`, in memory and time that are linear in the observations."""

    def __init__(self, system: System, patches: list[Patches]) -> None:
        sample = system.observed[:: -(-len(system) // 32)]
        self.shift = _SHIFT * float(np.abs(gram(system.kernel, sample, sample)).max())
        shifted = replace(system, smoothing=system.smoothing + self.shift)
        # The patches of smoother kernels are seldom conditioned well enough for single precision.
        rough = system.is_rough

        def factorise(part: Patches) -> list[Columns]:
            return [cardinal_columns(batch, rough) for batch in part.batches(shifted, system.anchors)]

        self.parts = parallel(factorise, patches, "Preconditioning")
        precisions = np.concatenate([columns.precisions for part in self.parts for columns in part])
        self.total_precision = float(precisions.sum()) or 1.0

    def __call__(self, values: Floats) -> Floats:
        values = for_loops(values)

        def add(part: list[Columns], out: Floats) -> None:
            for columns in part:
                add_projections(columns, values, out)

        return accumulate(add, self.parts, values.shape)


class ConstrainedInverse:
    """An `Inverse` from one that knows no drift: N - N P (Pᵀ N P)⁻¹ Pᵀ N."""

    def __init__(self, free: NewtonFactor, drift: Floats) -> None:
        self.free, self.drift, self.images = free, drift, free(drift)
        self.normal_inverse = np.linalg.inv(drift.T @ self.images)
        self.total_precision, self.shift = free.total_precision, free.shift

    def __call__(self, values: Floats) -> Floats:
        coefficients = self.free(values)
        for _ in range(2):  # the second pass takes out the rounding of the first
            coefficients -= self.images @ (self.normal_inverse @ (self.drift.T @ coefficients))
        return coefficients


def preconditioner(system: System, widen: float = 1.0) -> Inverse:
    # Smoother kernels screen less, and so do more dimensions.
    smooth = min(system.kernel.max_derivative, 2)
    neighbours = int((14 if system.observed.locations.shape[1] < 3 else 34) * (1 + 0.6 * smooth) * widen)
    if system.kernel.order or not system.drift.size:
        return NewtonFactor(system, newton_patches(system, neighbours))
    # Patches that each estimate the drift anew serve a kernel of short range badly.
    free = replace(system, drift=np.zeros((len(system), 0)))
    return ConstrainedInverse(NewtonFactor(free, newton_patches(free, neighbours)), system.drift)
