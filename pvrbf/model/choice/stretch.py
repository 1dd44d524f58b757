"""Anisotropy as a few free numbers, and back in the user's terms."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import helmert

from pvrbf.geometry.anisotropy import Anisotropy
from pvrbf.geometry.domains import RADIUS, Periodic, Sphere
from pvrbf.geometry.frame import Frame
from pvrbf.geometry.shell import Shell
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stretches:
    """The matrices exp(Σ s_k G_k) in the directions that the data span, for symmetric G_k without trace."""

    #: (columns, d): those directions.
    span: Floats
    #: (k, d, d).
    generators: Floats
    along_axes: bool
    #: (d, d): a stretch that comes before those.
    layers: Floats | None = None
    #: Whether the domain has made up for the axes' units already.
    is_even: bool = False

    @classmethod
    def on(cls, frame: Frame, layers: Floats | None = None) -> "Stretches":
        span, along_axes = frame.transform, frame.columns > 3 or isinstance(frame.domain, Periodic)
        if isinstance(frame.domain, Sphere):
            # No direction means the same all over the globe.
            span = np.eye(2)[:, : 2 if frame.extent < 1.5 * RADIUS else 1]
        elif isinstance(frame.domain, Periodic | Shell):
            span = np.eye(frame.columns)
        axes = np.eye(size := span.shape[1])
        generators = [np.diag(row) * math.sqrt(2) for row in helmert(size)]
        if not along_axes:
            generators += [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
        in_depth = isinstance(frame.domain, Shell)
        if in_depth and np.linalg.norm(frame.centre[:3]) < 0.9 * RADIUS:
            generators = generators[1:2]  # only the vertical means the same all over the globe
        return cls(span, np.reshape(generators, (-1, size, size)), along_axes, layers, in_depth)

    def evening(self, points: Floats) -> Floats | None:
        """The amounts that make the axes equally long, if they differ so much that their units may."""
        if self.is_even or points.shape[1] != len(self.span) or not len(self):
            return None
        lengths = np.log(np.ptp(points @ self.span, axis=0) + 1e-300)
        if not math.log(10) < np.ptp(lengths) < math.log(1e12):
            return None
        return -np.einsum("kii,i->k", self.generators, lengths) / 2

    def __len__(self) -> int:
        return len(self.generators)

    def __call__(self, amounts: Floats) -> tuple[Floats, float]:
        """The matrix, scaled to keep lengths along its major axis, and the factor that this took."""
        logarithms, axes = np.linalg.eigh(np.tensordot(amounts, self.generators, 1))
        if self.layers is not None:
            _, sizes, rows = np.linalg.svd(
                (axes * np.exp(logarithms)).T @ self.span.T @ self.layers @ self.span
            )
            logarithms, axes = np.log(sizes[::-1]), rows[::-1].T
        axes = self.span @ axes
        matrix = np.eye(len(axes)) + (axes * np.expm1(logarithms - logarithms[0])) @ axes.T
        return matrix, math.exp(-logarithms[0])

    def named(self, matrix: Floats) -> Anisotropy | Floats:
        """The same distances by angles and ratios, where there are names for them."""
        if self.along_axes:
            return matrix
        sizes, axes = np.linalg.eigh(matrix)
        digits = 3 + int(math.log10(max(1, sizes[-1] / 3)))  # thin layers need precise angles

        def degrees(sine: float, cosine: float, turn: float = 360, low: float = 0) -> float:
            return round((math.degrees(math.atan2(sine, cosine)) - low) % turn + low, digits)

        if len(matrix) == 2 or not self.span[2].any():
            sizes, axes = np.linalg.eigh(matrix[:2, :2])
            return Anisotropy(azimuth=degrees(axes[0, 0], axes[1, 0], 180), ratio=_rounded(1 / sizes[1]))
        major, minor = axes[:, 0] * (-1 if axes[2, 0] > 0 else 1), axes[:, 1]
        azimuth = math.atan2(major[0], major[1])
        right = np.array([math.cos(azimuth), -math.sin(azimuth), 0.0])
        return Anisotropy(
            azimuth=degrees(major[0], major[1]),
            ratio=_rounded(1 / sizes[1]),
            dip=degrees(-major[2], math.hypot(major[0], major[1])),
            roll=degrees(-minor @ np.cross(right, major), minor @ right, 180, -90),
            vertical_ratio=_rounded(1 / sizes[2]),
        )


def _rounded(ratio: float) -> float:
    return float(f"{ratio:.4g}")
