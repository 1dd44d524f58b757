"""SciPy's equations as they stand, [[K + λI, P], [Pᵀ, 0]], by LU: also where they are not definite."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.linalg import LinAlgError

from pvrbf.geometry.spacing import first_repeats
from pvrbf.kernels import Kernel
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import spans


def monomial_powers(dimension: int, degree: int) -> Ints:
    """The exponents (q, dimension) of all monomials up to the degree, lowest first."""
    factors = (axes for n in range(degree + 1) for axes in combinations_with_replacement(range(dimension), n))
    rows = [[axes.count(axis) for axis in range(dimension)] for axes in factors]
    return np.array(rows, np.int64).reshape(len(rows), dimension)


@dataclass(frozen=True, eq=False)
class Monomials:
    """For each of b sets of points, the monomials on its bounding box."""

    powers: Ints
    #: (b, 1, d) each.
    middle: Floats
    half: Floats

    @classmethod
    def on(cls, points: Floats, degree: int) -> "Monomials":
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        half = np.where(high > low, (high - low) / 2, 1.0)
        return cls(monomial_powers(points.shape[2], degree), (low + high) / 2, half)

    def __getitem__(self, sets: Ints) -> "Monomials":
        return Monomials(self.powers, self.middle[sets], self.half[sets])

    def __call__(self, points: Floats) -> Floats:
        """(b, m, q) from (b, m, d)."""
        unit = (points - self.middle) / self.half
        columns = np.ones((*points.shape[:2], len(self.powers)))
        for column, powers in enumerate(self.powers):
            for axis in np.repeat(np.arange(len(powers)), powers):
                columns[..., column] *= unit[..., axis]
        return columns


@dataclass(frozen=True, eq=False)
class Problem:
    """SciPy's arguments, with a kernel of scale 1 that takes epsilon times the distance."""

    kernel: Kernel
    epsilon: float
    degree: int
    points: Floats
    values: Floats
    smoothing: Floats
    #: Equal for points that no interpolant can serve together: one place, other values, no smoothing.
    sites: Ints

    @classmethod
    def of(
        cls, kernel: Kernel, epsilon: float, degree: int, points: Floats, values: Floats, smoothing: Floats
    ) -> "Problem":
        """Exact copies of a point add nothing but a singular matrix, and are left out."""
        sites = np.arange(len(points))
        if len(exact := np.flatnonzero((smoothing == 0) & np.isfinite(points).all(axis=1))):
            sites[exact] = exact[first_repeats(points[exact], 0.0)]
        kept = (sites == np.arange(len(points))) | (values != values[sites]).any(axis=1)
        return cls(kernel, epsilon, degree, points[kept], values[kept], smoothing[kept], sites[kept])

    def between(self, left: Floats, right: Floats) -> Floats:
        """The kernel (b, m, k) between points (b, m, d) and (b, k, d)."""
        squares = np.zeros((*left.shape[:2], right.shape[1]))
        for axis in range(left.shape[2]):
            steps = left[:, :, None, axis] - right[:, None, :, axis]
            squares += np.square(steps, out=steps)
        return self.kernel.profile(abs(self.epsilon) * np.sqrt(squares, out=squares))

    def check_sites(self, members: Ints) -> None:
        sites = np.sort(self.sites[members])
        if len(twice := sites[:, 1:][np.diff(sites) == 0]):
            place = self.points[np.argmax(self.sites == twice[0])]
            raise LinAlgError(
                f"Singular matrix: points are repeated with different values, as at {place}. "
                "Give `smoothing`, or use pvrbf.fit, which takes their mean."
            )

    def solve(self, members: Ints) -> tuple[Floats, Monomials]:
        """For b sets of k points (b, k), the coefficients (b, k + q, c) of their kernels and monomials."""
        self.check_sites(members)
        points, (batch, count) = self.points[members], members.shape
        monomials = Monomials.on(points, self.degree)
        drift = monomials(points)
        size = count + drift.shape[2]
        check_memory(
            16.0 * batch * size**2,
            f"an LU factorisation of {count:,} points",
            "Leave `neighbors` and `degree` at their defaults, and keep `smoothing` from being negative.",
        )
        matrix, sides = np.zeros((batch, size, size)), np.zeros((batch, size, self.values.shape[1]))
        for span in spans(count, 1e6 / members.size):
            matrix[:, span, :count] = self.between(points[:, span], points)
        matrix[:, np.arange(count), np.arange(count)] += self.smoothing[members]
        matrix[:, :count, count:], matrix[:, count:, :count] = drift, drift.mT
        sides[:, :count] = self.values[members]
        try:
            return np.linalg.solve(matrix, sides), monomials
        except LinAlgError:
            raise singular(drift) from None


def singular(drift: Floats) -> LinAlgError:
    """The error for singular systems with these monomials (b, k, q)."""
    if drift.size and (rank := np.linalg.matrix_rank(drift).min()) < drift.shape[2]:
        return LinAlgError(
            f"Singular matrix: the drift does not have full column rank ({rank}/{drift.shape[2]}), as on a "
            "line or a plane. Lower `degree`, or use pvrbf.fit, which works in the points' own dimension."
        )
    return LinAlgError("Singular matrix. Give `smoothing`, a larger `epsilon`, or the default `degree`.")
