"""The kernel and the drift of a space with barriers.

A spline of order 2 or more needs all linear functions in its drift, those along the lift too. Where the data
hardly see a barrier, that slope is a guess without any bound, and the jump comes out wild. Such a spline is
the limit of Matérn kernels of ever longer scale, which need no drift: a long one stands in for it there.
"""

import math

from pvrbf.geometry.barriers.frame import LiftedFrame
from pvrbf.geometry.frame import Frame
from pvrbf.kernels import Kernel, Matern, Polyharmonic

# The stand-in's scale, in diagonals of the map.
_LONG = 2.0


def definite_on(frame: Frame, kernel: Kernel) -> Kernel:
    """The kernel, or the Matérn kernel with the same leading term, so that smoothing keeps its meaning."""
    if not (isinstance(frame, LiftedFrame) and frame.lift.faint and isinstance(kernel, Polyharmonic)):
        return kernel
    if kernel.order < 2:
        return kernel
    nu, scale = kernel.exponent / 2, _LONG * frame.unit * frame.lift.chart.size
    leading = abs(math.gamma(-nu)) if nu % 1 else 2 / math.gamma(nu + 1)
    ratio = math.sqrt(2 / nu) * scale / frame.domain.chord(kernel.length)
    return (
        ratio**kernel.exponent * math.gamma(nu) / leading * Matern(frame.domain.length(scale), smoothness=nu)
    )
