"""What becomes of a solve that misses its tolerance."""

from pvrbf.kernels import Kernel, Polyharmonic
from pvrbf.runtime.errors import AccuracyWarning, warn

#: Where rounding puts the tolerance out of reach, a fit this good still comes back.
WORST_MISFIT = 1e-3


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
