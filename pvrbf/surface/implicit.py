"""The implicit function of a scan: one global fit, to as few of its points as the tolerance allows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pvrbf.model.fitting import fit
from pvrbf.model.interpolant import Interpolant
from pvrbf.model.options import PLAIN, Options
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import running
from pvrbf.surface.clouds import Cloud, clean
from pvrbf.surface.constraints import constraints
from pvrbf.surface.contour import checked_length
from pvrbf.surface.patches import one_per_cell
from pvrbf.surface.pose import Pose
from pvrbf.surface.scans import NormalsOption, Scan, open_scan

# Up to this many points are all fitted, and with the cubic kernel. The linear one is several times faster,
# and as close wherever the points are dense.
_FEW = 25_000
# So many points tell the share that a fit misses, to within a tenth of its limit.
_SAMPLE = 20_000


@dataclass(frozen=True)
class Fitted:
    """A scan, what cleaning made of it, the indices of the cleaned points that were fitted, and the fit."""

    scan: Scan
    cloud: Cloud
    sites: Ints
    model: Interpolant

    def field(self, points: Floats) -> Floats:
        """The model at points in the scan's own coordinates."""
        return self.model(self.scan.pose.given(points))


def implicit_function(
    scan: Any,
    *,
    normals: NormalsOption = None,
    closed: bool | None = None,
    tolerance: float | None = None,
    **model_options: Any,
) -> Interpolant:
    """Fit the function whose zero set `reconstruct_surface` meshes.

    It is negative inside the surface and positive outside. Near the scan it is the signed distance;
    farther away it keeps the sign, and only the order of the distance.

    Parameters
    ----------
    scan, normals, closed, tolerance, **model_options
        As for `reconstruct_surface`.

    Returns
    -------
    Interpolant

    Examples
    --------
    >>> import pvrbf, pyvista as pv
    >>> distance = pvrbf.implicit_function(pv.Icosphere(nsub=2).points)
    >>> distance([[0, 0, 0], [0, 0, 2]]) < 0
    array([ True, False])
    """
    with running(model_options.get("workers"), model_options.get("progress_bar", False)):
        return fit_scan(scan, normals, closed, tolerance, model_options).model


def fit_scan(
    source: Any, normals: NormalsOption, closed: bool | None, tolerance: float | None, options: dict[str, Any]
) -> Fitted:
    """Fit a first choice of the points, and add those that the fit misses until few are left."""
    if closed not in (None, True, False):
        raise ValueError(f"closed must be True, False or None, to decide from the scan; got {closed!r}.")
    tolerance = checked_length(tolerance, "tolerance")
    options, noise = _without_noise(options)
    scan = open_scan(source, normals)
    cloud = clean(scan.points, scan.normals, noise, scan.pose.axes)
    # The normals of a closed surface sum to zero.
    opening = np.linalg.norm(np.average(cloud.normals, axis=0, weights=cloud.spacing**2))
    enclosed = bool(opening < 0.1 if closed is None else closed)
    if tolerance is None and len(cloud.points) <= _FEW:
        sites: Ints = np.arange(len(cloud.points))
        return Fitted(scan, cloud, sites, _fit(scan.pose, cloud, sites, enclosed, 0.0, options))

    spacing = float(np.median(cloud.spacing))
    # Beyond 100,000 points the tolerance hardly shrinks further, so that the size of the fit levels off.
    tolerance = tolerance or 0.025 * spacing * max(1.0, len(cloud.points) / 1e5) ** 0.45
    sites, allowed = _first_sites(cloud, tolerance), tolerance + 3 * cloud.noise
    model = _fit(scan.pose, cloud, sites, enclosed, tolerance, options)

    def misses(model: Interpolant, among: Ints) -> Ints:
        """The worst come first."""
        excess = abs(model(scan.pose.given(cloud.points[among]))) / allowed[among]
        return among[np.argsort(-excess)[: np.count_nonzero(excess > 1)]]

    for _ in range(4):
        others = np.setdiff1d(np.arange(len(cloud.points)), sites, assume_unique=True)
        stride = len(others) // _SAMPLE + 1
        missed = misses(model, others[::stride])
        if stride * len(missed) <= 0.02 * len(cloud.points):
            break
        missed = misses(model, others) if stride > 1 else missed
        sites = np.union1d(sites, missed[one_per_cell(cloud.points[missed], 1.5 * spacing)])
        model = _fit(scan.pose, cloud, sites, enclosed, tolerance, options)
    return Fitted(scan, cloud, sites, model)


def _without_noise(options: dict[str, Any]) -> tuple[dict[str, Any], float | None]:
    """`noise` describes the scan, not the constraints that are made from it; `smoothing` replaces it."""
    parsed = Options.parse(options).linear("a surface")
    if parsed.has_barriers:
        raise ValueError("a scan's surface takes no barriers= or within=: clip the result instead.")
    rest = {name: value for name, value in options.items() if value is not None} | PLAIN
    if parsed.is_auto("smoothing"):  # for a scan, that is what happens anyway
        del rest["smoothing"]
    for name in "noise", "smoothing":
        if np.ndim(rest.get(name, 0)):
            raise ValueError(
                f"{name} must be one number for a scan, whose points are not all fitted as they are."
            )
    if "smoothing" in rest:
        return rest, 0.0
    noise = rest.pop("noise", None)
    return rest, 0.0 if noise == 0 else checked_length(noise, "noise")


def _first_sites(cloud: Cloud, tolerance: float) -> Ints:
    """Thin the cloud as far as its relief suggests, which grows at least with the square of the distance."""
    gaps = cloud.spacing * np.clip(0.8 * np.sqrt(tolerance / (cloud.relief + 1e-3 * tolerance)), 0.2, 8)
    # However flat the surface, its extent and its holes must stay in view.
    gaps = np.minimum(gaps, np.sqrt(np.sum(cloud.spacing**2) / 2000))
    return cloud.spread(np.arange(len(gaps)), gaps)


def _fit(
    pose: Pose, cloud: Cloud, sites: Ints, enclosed: bool, tolerance: float, options: dict[str, Any]
) -> Interpolant:
    wanted = constraints(cloud, sites, enclosed=enclosed)
    spacing = float(np.quantile(cloud.spacing, 0.25))
    # These two covariances are equally rough at the scale of each value: the spacing, or its distance from
    # the scan. With one amplitude for all, far values would hardly count, and the solver would crawl.
    kernel, amplitude = "cubic", np.full(len(wanted.values), cloud.roughness)
    if len(sites) > _FEW:
        kernel, amplitude = "linear", 4 * amplitude * np.maximum(spacing, abs(wanted.values)) ** 2
    extent = max(float(np.ptp(wanted.values)), spacing)
    # Solving far below the scan's relief, or the tolerance, would only raise the order of the multipole sums.
    # `tol` bounds the worst misfit, which is about ten times the typical one.
    share = float(np.clip(0.5 * np.mean(cloud.relief / cloud.spacing), 4e-3, 2e-2))
    share = max(share, min(0.7 * tolerance / spacing, 5e-2))
    chosen: dict[str, Any] = {"kernel": kernel, "degree": 1, "tol": share * spacing / extent}
    if options.keys() & {"kernel", "scale", "anisotropy"}:
        del chosen["degree"]
        weights = {"noise": np.sqrt(wanted.variances)}
    else:
        weights = {"smoothing": wanted.variances / amplitude}
    chosen |= {} if "smoothing" in options else weights
    return fit(pose.given(wanted.points), wanted.values, **chosen | options)
