"""A triangle mesh from a scan."""

from typing import Any

import numpy as np
import pyvista as pv

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import running
from pvrbf.surface.clouds import Cloud
from pvrbf.surface.contour import checked_length, zero_set
from pvrbf.surface.coverage import Coverage, without_bubbles
from pvrbf.surface.handles import without_false_handles
from pvrbf.surface.implicit import Fitted, fit_scan
from pvrbf.surface.level_sets import attach_error
from pvrbf.surface.scans import NormalsOption, carry_arrays
from pvrbf.surface.triangles import as_polydata


def reconstruct_surface(
    scan: Any,
    *,
    normals: NormalsOption = None,
    spacing: float | None = None,
    closed: bool | None = None,
    error: bool = False,
    tolerance: float | None = None,
    **model_options: Any,
) -> pv.PolyData:
    """Turn a point cloud into a manifold triangle mesh with outward normals.

    Outliers are set aside, noise is measured and smoothed away, and normals are estimated where the scan
    has none. The mesh is the zero set of one global kernel fit, which `implicit_function` returns.

    Parameters
    ----------
    scan : pyvista.DataSet, array of shape (n, 3), DataFrame or path
        The points. Their other arrays are carried over; labels are never blended.
    normals : str, array of shape (n, 3) or False, optional
        The normals, or the name of their array. By default they are taken from an array with a usual
        name, else from the scan's faces, else estimated. False always estimates them.
    spacing : float, optional
        About the length of the triangles' edges. By default, what the scan resolves.
    closed : bool, optional
        True fills all holes, and gives a watertight mesh. False keeps only what the scan covers. By
        default the mesh is closed if the scan covers most of a closed surface.
    error : bool
        Attach ``rbf_power``, the power function, and ``position_std``, the standard error of the
        surface's position along its normal, in the units of the coordinates.
    tolerance : float, optional
        Fit only as many points as keep the surface within this distance of 98 % of them, or within
        their noise. By default, scans of over 25,000 points are thinned to a small share of their spacing.
    **model_options
        As for `pvrbf.fit`, with a cubic kernel by default. ``noise`` is the standard deviation of the
        points' positions, and is estimated from the scan unless it or ``smoothing`` is given.

    Returns
    -------
    pyvista.PolyData
        Its field data hold ``rbf_noise``, ``rbf_outliers``, ``rbf_fitted_points`` and ``rbf_spacing``.

    Examples
    --------
    >>> import pvrbf, pyvista as pv
    >>> ball = pvrbf.reconstruct_surface(pv.Icosphere(nsub=2).points)
    >>> ball.is_manifold, round(ball.volume, 1)
    (True, 4.2)
    """
    spacing = checked_length(spacing, "spacing")
    with running(model_options.get("workers"), model_options.get("progress_bar", False)):
        fitted = fit_scan(scan, normals, closed, tolerance, model_options)
        cloud = fitted.cloud
        spacing = spacing or _resolved(cloud)
        vertices, faces = _triangles(fitted, spacing, closed)
        mesh = as_polydata(fitted.scan.pose.given(vertices), faces)
        if not mesh.n_cells or spacing > np.ptp(cloud.points, axis=0).max():
            raise ValueError(
                f"no surface shows at a spacing of {spacing:.3g}. The scan's points are about "
                f"{np.median(cloud.spacing):.3g} apart: pass a spacing near that, or none."
            )
        carry_arrays(fitted.scan, cloud.inliers, mesh)
        if error:
            attach_error(mesh, fitted.model)
    mesh.field_data["rbf_noise"] = [cloud.scan_noise]
    mesh.field_data["rbf_outliers"] = [len(fitted.scan.points) - len(cloud.inliers)]
    mesh.field_data["rbf_fitted_points"] = [len(fitted.sites)]
    mesh.field_data["rbf_spacing"] = [spacing]
    return mesh


def _resolved(cloud: Cloud) -> float:
    """A spacing at which flat triangles cost less accuracy than the gaps between the points do.

    The sparser a scan, the more its surface bends between two points. A dense spot does not set the
    spacing for the whole surface.
    """
    typical = max(np.median(cloud.spacing), np.sqrt(np.mean(cloud.spacing**2)) / 2)
    return float(typical * np.clip((len(cloud.points) / 2e5) ** 0.25, 0.2, 1.25))


def _triangles(fitted: Fitted, spacing: float, closed: bool | None) -> tuple[Floats, Ints]:
    cloud, seeds = fitted.cloud, fitted.cloud.points[fitted.sites]
    low, high = cloud.points.min(axis=0), cloud.points.max(axis=0)
    # The odd factor keeps a flat scan from lying exactly on grid nodes.
    margin = 0.25 * np.linalg.norm(high - low)
    box, coverage = np.array([low - margin, high + 1.0137 * margin]), Coverage(cloud)
    if closed is None:
        rough = max(2 * _resolved(cloud), np.sqrt(np.sum(cloud.spacing**2) / 2000))
        vertices, faces = zero_set(fitted.field, box, rough, seeds, closed=True, rough=True)
        closed = coverage.is_mostly_seen(*without_bubbles(vertices, faces, seeds))
    vertices, faces = zero_set(
        fitted.field, box, spacing, seeds, closed=closed, distance=None if closed else coverage.beyond
    )
    vertices, faces = without_false_handles(vertices, faces, coverage.witness)
    if len(faces) and not closed:
        vertices, faces = coverage.trimmed(vertices, faces)
    return without_bubbles(vertices, faces, cloud.points)
