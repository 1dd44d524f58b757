"""The space that a model lives in: working coordinates, kernel and drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvrbf.geometry.barriers.frame import LiftedFrame
from pvrbf.geometry.domains import Sphere, as_domain
from pvrbf.geometry.drift import Drift
from pvrbf.geometry.frame import Frame
from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.spacing import typical_spacing
from pvrbf.kernels import Kernel, Polyharmonic, by_name
from pvrbf.kernels._base import Placement
from pvrbf.model.equations.lifted import definite_on
from pvrbf.model.observed.barriers import with_lift
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats

_SMOOTH_ENOUGH = {1: "'cubic', 'matern32' or 'wendland'", 2: "'quintic', 'matern52' or 'gaussian'"}


@dataclass(frozen=True, eq=False)
class Query:
    """Finite functionals in the user's coordinates, with the tabulated drift (m, k) under them."""

    asked: Functionals
    tabulated: Floats | None = None
    #: Whether the standard error of a value includes the scatter of a new observation.
    noise: bool = True
    #: Whether local errors must owe nothing to the other targets, as where values are made from them.
    alone: bool = False

    def __len__(self) -> int:
        return len(self.asked)

    @property
    def is_noisy(self) -> Bools:
        return self.asked.is_value & self.noise

    @cached_property
    def without_noise(self) -> "Query":
        """Kept, since the slices of a stack share their tables by the query."""
        return replace(self, noise=False)


@dataclass(frozen=True, eq=False)
class Space:
    frame: Frame
    #: As the user would give it, with its scale.
    kernel: Kernel
    #: The same in working coordinates.
    working_kernel: Kernel
    drift: Drift

    @classmethod
    def on(cls, data: Data, options: Options, least_degree: int = 0) -> "Space":
        """For finite data, and options in which nothing is left to choose from the values."""
        domain = as_domain(options.domain)
        domain.check(data.observed.points)
        derivatives = int(data.observed.orders.max())
        kernel = by_name(options.kernel) if isinstance(options.kernel, str) else options.kernel
        if kernel is not None and not isinstance(kernel, Kernel):
            raise TypeError(
                f"kernel must be a name or a pvrbf.kernels object, not {kernel!r}. "
                "Wrap a function in pvrbf.kernels.Radial or pvrbf.kernels.General."
            )
        frame, rounding = frame_of(data, options, not derivatives and (kernel is None or kernel.is_radial))
        if (lift := with_lift(options, data.observed.points).barriers) is not None:
            frame = LiftedFrame.over(frame, lift)
        if kernel is None:
            kernel = Polyharmonic(exponent=max(4 - min(frame.own_dimension, 3), 2 * derivatives + 1))
        if options.scale is not None:
            kernel = kernel.with_scale(options.scale)
        spacing = 1.0
        if follows_spacing(kernel, frame.own_dimension):  # only now is it worth finding
            spacing = domain.length(typical_spacing(frame(data.observed.locations), frame.own_dimension))
        kernel = kernel.completed(spacing, frame.own_dimension)
        degree = max(kernel.order - 1, least_degree) if options.degree is None else int(options.degree)
        if degree < kernel.order - 1:
            raise ValueError(
                f"{kernel!r} needs degree={kernel.order - 1} or more, not {degree}. Positive definite "
                "kernels such as 'gaussian', 'matern32' and 'wendland' take any degree."
            )
        functions = [entry for entry in options.drift if callable(entry)]
        # The drift runs along a lift only if the kernel needs that.
        seen = frame if definite_on(frame, kernel).order > 1 else frame.flat
        drift = Drift.on(seen, data.observed, degree, functions, data.tabulated, rounding)
        if isinstance(frame, LiftedFrame) and seen is not frame:
            drift = frame.carrying(drift)
        space = cls(frame, kernel, kernel, drift).with_kernel(kernel, options.anisotropy is None)
        space.check_smoothness(derivatives)
        return space

    def with_kernel(self, kernel: Kernel, isotropic: bool = True) -> "Space":
        """The same coordinates and drift with another kernel, whose scale is set."""
        frame, domain = self.frame, self.frame.domain
        groups = domain.axis_groups(frame.columns)
        on_sphere = isinstance(domain, Sphere) and isotropic and frame.flat is frame
        placement = Placement(frame.extent, frame.dimension, domain.chord, frame.restore, groups, on_sphere)
        working = definite_on(frame, kernel).placed(placement)
        if frame.flat is not frame and not working.is_radial:
            raise ValueError(f"barriers act on distances, so they need a radial kernel, and not {kernel!r}.")
        if frame.dimension > working.max_dimension:
            raise ValueError(
                f"{kernel!r} is definite up to dimension {working.max_dimension:g}, and these points need "
                f"{frame.dimension}. Use Wendland(dimension={frame.dimension}), or a polyharmonic, Matérn, "
                "multiquadric or Gaussian kernel, which are valid in any dimension."
            )
        return replace(self, kernel=kernel, working_kernel=working)

    def check_smoothness(self, derivatives: int) -> None:
        if derivatives > self.kernel.max_derivative:
            raise ValueError(
                f"{self.kernel!r} is too rough for {'first' if derivatives == 1 else 'second'} derivatives "
                f"as observations or for their power function. Use {_SMOOTH_ENOUGH[derivatives]}."
            )

    def locate(self, query: Query) -> tuple[Functionals, Floats]:
        """The functionals in working coordinates, and the drift (m, q) under them."""
        working = query.asked.mapped(self.frame)
        return working, self.drift(query.asked, working, query.tabulated)


def follows_spacing(kernel: Kernel, dimension: int) -> bool:
    """Whether the kernel takes its scale from the spacing of the points."""
    return kernel.completed(1.0, dimension) != kernel.completed(2.0, dimension)


def frame_of(data: Data, options: Options, flatten: bool = True) -> tuple[Frame, float]:
    """The data's working coordinates, and the length to which their positions are rounded."""
    domain, points = as_domain(options.domain), data.observed.points
    # Only the coordinates that vary are rounded differently from point to point.
    sizes = [max(abs(x.min()), abs(x.max())) for x in points.T if x.min() < x.max()]
    rounding = data.rounding * float(np.linalg.norm(sizes))
    if isinstance(domain, Sphere):
        rounding = 0.0 if points.shape[1] == 3 else rounding
    return Frame.around(points, domain, options.anisotropy, rounding if flatten else None), rounding
