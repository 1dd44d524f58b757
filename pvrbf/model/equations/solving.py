"""Solving to a share of the values' range, and what becomes of a solve that misses it."""

from dataclasses import replace

import numpy as np

from pvrbf.kernels import Kernel, Polyharmonic
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.solvers.solver import Solver
from pvrbf.solvers.system import Solution

#: Where rounding puts the tolerance out of reach, a fit this good still comes back.
WORST_MISFIT = 1e-3


def value_ranges(values: Floats, constant_part: Floats | None = None) -> Floats:
    """What tolerances are shares of (c,): each column's range or, for a constant, its size, or 1.

    constant_part (n,) is what the functionals make of the constant 1: derivatives count with their size.
    """
    plain = slice(None) if constant_part is None else constant_part != 0
    ranges = np.ptp(values[plain], axis=0) if len(values[plain]) else np.zeros(values.shape[1])
    if constant_part is not None:
        ranges = np.maximum(ranges, np.abs(values[constant_part == 0]).max(axis=0, initial=0))
    sizes = np.abs(values).max(axis=0)
    return np.where(ranges > 0, ranges, np.where(sizes > 0, sizes, 1.0))


def solve(solver: Solver, values: Floats, tol: float, start: Floats | None = None) -> tuple[Solution, Floats]:
    """Solve for right-hand sides (equations, c). Returns the solution and the columns' ranges."""
    system = solver.system
    constant = system.observed.apply(lambda points, axes: np.full((len(points), 1), float(not axes)))
    ranges = value_ranges(values, None if system.observed.atoms is None else constant[:, 0])
    # Taking a constant out first keeps the digits of values with a large offset, and a constant exact.
    unit = system.drift_part(constant)
    in_drift = np.allclose(system.drift @ unit, constant, rtol=0, atol=1e-12)
    offset = values[np.argmax(constant[:, 0] != 0)] * (in_drift and constant.any())
    solution = solver.solve(values - constant * offset, tol * ranges, start)
    return replace(solution, drift_coefficients=solution.drift_coefficients + unit * offset), ranges


def has_scale(kernel: Kernel) -> bool:
    """Whether the kernel has one scale that shapes the interpolant."""
    return not isinstance(kernel, Polyharmonic) and getattr(kernel, "scale", None) is not None


def failure(residual: float, scale: float | None) -> str:
    cure = f"scale={scale:g} works for these data; or add" if scale else "Use a rougher kernel, or add"
    return (
        f"the equations are too ill-conditioned: the best fit misses the data by {residual:.1e} of their "
        f"range. {cure} smoothing (smoothing='auto' chooses it)."
    )


def warn_of_misfit(residual: float, tol: float) -> None:
    if residual > tol:
        warn(
            f"rounding limits the fit to a misfit of {residual:.1e} of the values' range, above tol={tol:g}. "
            "A little smoothing, a smaller scale or a rougher kernel lowers that floor.",
            AccuracyWarning,
        )
