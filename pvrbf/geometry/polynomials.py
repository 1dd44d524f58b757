"""Polynomials that are orthonormal on the data, built degree by degree (Vandermonde with Arnoldi).

Whatever vanishes on the data is left out. So one construction gives the polynomials that points on a
line or a cylinder determine, the spherical harmonics, and the trigonometric polynomials.
"""

from dataclasses import dataclass

import numpy as np

from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.memory import check_memory


@dataclass(frozen=True, eq=False)
class Polynomials:
    """The block of degree k is [all lower blocks, x_a times block k - 1] @ recurrences[k - 1]."""

    #: -1 for the empty space.
    degree: int
    extent: float
    recurrences: tuple[Floats, ...]

    @classmethod
    def on(cls, points: Floats, degree: int, extent: float, rounding: float = 0.0) -> "Polynomials":
        """For centred points (n, d) of the given extent, whose coordinates are good to `rounding`."""
        threshold = float(np.clip(2 * rounding / extent, 5e-8, 1e-3))
        basis = block = np.ones((len(points), 1))
        recurrences = []
        for _ in range(degree):
            size = 32.0 * (basis.size + block.size * points.shape[1])
            check_memory(size, f"a drift of degree {degree} on {len(points):,} points", "Use a lower degree.")
            candidates = _raised(points / extent, block)
            overlap = np.zeros((basis.shape[1], candidates.shape[1]))
            for _ in range(2):
                step = basis.T @ candidates / len(points)
                candidates -= basis @ step
                overlap += step
            _, sizes, directions = np.linalg.svd(np.linalg.qr(candidates, mode="r"), full_matrices=False)
            sizes /= np.sqrt(len(points))
            if not (kept := sizes > threshold).any():
                break
            mixing = directions[kept].T / sizes[kept]
            recurrences.append(np.vstack([-overlap @ mixing, mixing]))
            block = candidates @ mixing
            basis = np.hstack([basis, block])
        return cls(degree, extent, tuple(recurrences))

    def __call__(self, points: Floats, axes: tuple[int, ...] = ()) -> Floats:
        """Their values (m, q), or their partial derivatives along `axes`. The first is the constant 1."""
        basis = block = np.full((len(points), int(self.degree >= 0)), 0.0 if axes else 1.0)
        lower = [self(points, axes[:i] + axes[i + 1 :]) for i in range(len(axes))]
        for recurrence in self.recurrences:
            done, width = basis.shape[1], block.shape[1]
            candidates = _raised(points / self.extent, block)
            for axis, other in zip(axes, lower, strict=True):  # the product rule
                own = slice(axis * width, (axis + 1) * width)
                candidates[:, own] += other[:, done - width : done] / self.extent
            block = basis @ recurrence[:done] + candidates @ recurrence[done:]
            basis = np.hstack([basis, block])
        return basis


def _raised(points: Floats, block: Floats) -> Floats:
    return (points[:, :, None] * block[:, None, :]).reshape(len(points), points.shape[1] * block.shape[1])
