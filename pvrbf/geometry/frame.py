"""Working coordinates: embedded, centred, cut to the dimensions that the data span, and isotropic."""

from dataclasses import dataclass

import numpy as np

from pvrbf.geometry.anisotropy import as_matrix
from pvrbf.geometry.domains import Domain, Euclidean, Periodic, Sphere, local_axes
from pvrbf.geometry.shell import Shell
from pvrbf.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """working = (domain.embed(points) - centre) @ transform. Lengths keep the user's units."""

    domain: Domain
    #: The number of coordinates of the user's points.
    columns: int
    centre: Floats
    transform: Floats
    #: The diagonal of the data's bounding box, in working coordinates; 1 for a single point.
    extent: float

    @classmethod
    def around(
        cls, points: Floats, domain: Domain, anisotropy: object = None, flat_within: float | None = None
    ) -> "Frame":
        """The frame of finite points (n, d).

        Flat space is cut to the directions in which the points spread by more than `flat_within`, if given.
        """
        embedded = domain.embed(points)
        centre = embedded.mean(axis=0)
        centred = embedded - centre
        basis: Floats = np.eye(embedded.shape[1])
        if flat_within is not None and type(domain) is Euclidean:
            basis = _spanned(centred, flat_within)
        if anisotropy is not None:
            metric = embedded_metric(domain, anisotropy, points.shape[1], centre)
            flattened = basis.shape[0] > basis.shape[1]
            basis = basis @ np.linalg.qr(metric @ basis).R.T if flattened else metric.T
        if not basis.shape[1]:
            basis = np.zeros((len(basis), 1))
        extent = float(np.linalg.norm(np.ptp(basis.T @ centred.T, axis=1)))
        return cls(domain, points.shape[1], centre, basis, extent or 1.0)

    @property
    def flat(self) -> "Frame":
        """Without the coordinates that barriers add."""
        return self

    @property
    def dimension(self) -> int:
        """Of the working coordinates."""
        return self.transform.shape[1]

    @property
    def own_dimension(self) -> int:
        """Of the data: 2 on a sphere, or in a plane in space."""
        return min(self.dimension, self.domain.own_dimension(self.columns))

    def __call__(self, points: Floats) -> Floats:
        return (self.domain.embed(points) - self.centre) @ self.transform

    def jacobian(self, points: Floats) -> Floats:
        """d working / d points: (n, dimension, d), or (1, dimension, d) where it is constant."""
        return self.transform.T @ self.domain.jacobian(points)

    def restore(self, working: Floats) -> Floats:
        return self.domain.restore(working @ np.linalg.pinv(self.transform) + self.centre, self.columns)


def _spanned(centred: Floats, thickness: float) -> Floats:
    """Orthonormal columns for the directions in which the points spread; the axes themselves if possible."""
    triangle = np.linalg.qr(centred, mode="r")
    directions = np.linalg.svd(triangle)[2]
    spread = np.abs(directions @ centred.T).max(axis=1)
    kept = spread > min(max(thickness, 3e-7 * spread.max()), 0.02 * spread.max())
    moving = np.abs(directions[kept]).max(axis=0, initial=0) > 1e-12
    return np.eye(len(kept))[:, moving] if moving.sum() == kept.sum() else directions[kept].T


def embedded_metric(domain: Domain, anisotropy: object, columns: int, centre: Floats) -> Floats:
    """The anisotropy's matrix on embedded coordinates."""
    if isinstance(domain, Sphere):
        axes = local_axes(*domain.restore(centre[None], 2).T)[0]
        return np.vstack([as_matrix(anisotropy, 2) @ axes[:2], axes[2]])
    matrix = as_matrix(anisotropy, columns)
    if isinstance(domain, Shell):
        axes = np.eye(4)
        axes[:3, :3] = local_axes(*Sphere().restore(centre[None, :3], 2).T)[0]
        # The sphere's bulge counts as its longest direction does, so a vertical stretch suits the globe.
        return np.vstack([matrix @ axes[[0, 1, 3]], np.linalg.norm(matrix[:, :2], -2) * axes[2]])
    if not isinstance(domain, Periodic):
        return matrix
    squares = matrix.T @ matrix
    if np.abs(squares - np.diag(np.diag(squares))).max() > 1e-12 * squares.max():
        raise ValueError("on a periodic domain the anisotropy must follow the axes: use azimuth 0 or 90.")
    sizes = [len(group) for group in domain.axis_groups(columns)]
    return np.diag(np.repeat(np.sqrt(np.diag(squares)), sizes))
