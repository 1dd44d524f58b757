"""A displacement field through control points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Euclidean
from pvrbf.geometry.spacing import first_repeats, repeat_radius
from pvrbf.kernels import Kernel, by_name
from pvrbf.mesh.routes.linear_map import LEAST_DEGREE
from pvrbf.model.fits.watch import GUESSED
from pvrbf.model.fitting import fit
from pvrbf.model.interpolant import Interpolant, parts_of
from pvrbf.model.options import PLAIN, Options
from pvrbf.runtime.arrays import Floats, finite_rows
from pvrbf.runtime.errors import expecting
from pvrbf.runtime.threads import worker_count

# What the fit misses at a control point fades out over this many times its size, so it folds no cell.
_FADE = 10


@dataclass(frozen=True, eq=False)
class Motion:
    points: Floats
    displacements: Floats
    model: Interpolant
    #: The rotation of the rigid motion that is closest to the control points' own.
    rotation: Floats

    @classmethod
    def through(
        cls, points: Floats, displacements: Floats, tolerance: float | None, model_options: dict[str, Any]
    ) -> "Motion":
        """From finite points and displacements (n, 3). Repeated points take their mean."""
        options = Options.parse(model_options)
        model_options = {**model_options, **PLAIN}
        if options.degree is None:
            named = isinstance(options.kernel, str) and not options.is_auto("kernel")
            kernel = by_name(str(options.kernel)) if named else options.kernel
            least = kernel.order - 1 if isinstance(kernel, Kernel) else 0
            model_options = {**model_options, "degree": max(least, LEAST_DEGREE)}
        values = _denoised(points.astype(float), displacements, options.tol)
        if tolerance is None:
            model = fit(points, values, **model_options)
        else:
            from pvrbf.bases import thin

            model = thin(points, values, tolerance, **model_options).model
        points = points.astype(float)
        rotation = _rotation(points, points + displacements)
        first = first_repeats(points, repeat_radius(points))
        kept, slots, counts = np.unique(first, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(slots, column) / counts for column in displacements.T])
        return cls(points[kept], means, model, rotation)

    @expecting(GUESSED)  # control points are meant to carry their slopes outwards
    def __call__(self, points: Floats) -> Floats:
        """The displacements (m, 3). Points that are not finite have none."""
        rows = np.flatnonzero(finite_rows(points))
        out, places, fitted = np.zeros(points.shape), points[rows], parts_of(self.model).first
        out[rows], frame = self.model(places), fitted.space.frame.flat
        if frame.dimension < 3 and type(frame.domain) is Euclidean:
            # Control points in a plane or on a line say nothing of the directions across it. With a linear
            # drift those turn along, and without any drift the motion dies away in them as the kernel does.
            across, kernel = places - frame.restore(frame(places)), fitted.space.working_kernel
            if fitted.report.degree > 0:
                out[rows] += across @ (self.rotation - np.eye(3)).T
            elif fitted.report.degree < 0:
                out[rows] *= (kernel.profile(np.linalg.norm(across, axis=1)) / kernel.profile(0.0))[:, None]
        if not fitted.data.smoothing.any():
            out[rows] = self._pinned(places, out[rows])
        return out

    def _pinned(self, points: Floats, displacements: Floats) -> Floats:
        """Exact at the control points."""
        misfits, same = self.displacements - self.model(self.points), repeat_radius(self.points)
        reach = max(_FADE * np.linalg.norm(misfits, axis=1).max(), 2 * same, 1e-150)
        distances, nearest = KDTree(self.points).query(
            points, distance_upper_bound=reach, workers=worker_count()
        )
        close, on = distances < reach, distances <= same
        displacements[close] += (1 - distances[close, None] / reach) * misfits[nearest[close]]
        displacements[on] = self.displacements[nearest[on]]
        return displacements


def _denoised(points: Floats, displacements: Floats, tol: float) -> Floats:
    """A component that varies by next to nothing holds only rounding, which is not worth a solve."""
    quiet = np.ptp(displacements, axis=0) <= tol * np.abs(displacements).max()
    mean, centred = displacements.mean(axis=0), points - points.mean(axis=0)
    linear = mean + centred @ np.linalg.lstsq(centred, displacements - mean, rcond=1e-6)[0]
    return np.where(quiet, linear, displacements)


def _rotation(before: Floats, after: Floats) -> Floats:
    """Kabsch's best rotation; for points on a line, the one that turns least."""
    left, sizes, right = np.linalg.svd((after - after.mean(axis=0)).T @ (before - before.mean(axis=0)))
    if sizes[1] <= 1e-12 * sizes[0]:
        # Two reflections turn one direction into another, about their common normal.
        old, new = right[0], left[:, 0]
        halfway = old + new if np.linalg.norm(old + new) > 1e-8 else _across(old)
        mirrors = [np.eye(3) - 2 * np.outer(v, v) / (v @ v) for v in (halfway, old)]
        return mirrors[0] @ mirrors[1] if sizes[0] else np.eye(3)
    return left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right


def _across(direction: Floats) -> Floats:
    """A perpendicular, in the x-y plane if that is possible."""
    return np.cross(direction, [0.0, 0.0, 1.0] if direction[:2].any() else [1.0, 0.0, 0.0])
