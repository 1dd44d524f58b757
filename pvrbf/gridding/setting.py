"""Where the data and the grid lie, and in which coordinates the model lives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.geometry.domains import Domain, Sphere, as_domain
from pvrbf.geometry.globes import are_directions
from pvrbf.geometry.shell import Shell
from pvrbf.gridding.levels import steps_in_depth
from pvrbf.gridding.like import as_template, template_axes, template_grid, template_reference
from pvrbf.gridding.masks import Mask, masked
from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.reference import references
from pvrbf.gridding.regular import axes_asked, data_bounds, regular_grid
from pvrbf.gridding.volumes import fills_a_volume
from pvrbf.io.axes import role_of
from pvrbf.io.records import Samples
from pvrbf.io.reference import GLOBE, Reference
from pvrbf.io.vertical import vertical_attrs
from pvrbf.model.fields.reach import warn_if_apart
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, finite_rows

#: Data that reach further from their middle, in degrees, are torn or stretched too much by a map.
_WIDEST_ON_A_MAP = 60


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `grid` that say where values are wanted."""

    coords: Any = None
    spacing: Any = None
    shape: Any = None
    region: Any = None
    like: Any = None
    crs: Any = None
    source_crs: Any = None
    max_distance: Any = None
    mask: Any = None


@dataclass(frozen=True, eq=False)
class Placement:
    """How the source's points and the grid's become the model's. It is small, and travels with the model."""

    source: Reference
    grid: Reference
    model: Reference
    domain: Domain
    dimension: int
    #: Whether the source's points are x, y, z on a sphere.
    cartesian: bool = False

    @property
    def on_sphere(self) -> bool:
        return isinstance(self.domain, Sphere)

    def applied_to(self, options: Options) -> Options:
        """The options with the domain that the coordinates call for."""
        if isinstance(self.domain, Shell):
            return replace(options, domain=self.domain)
        return replace(options, domain="sphere") if self.on_sphere else options

    def located(self, points: Floats, reference: Reference) -> Floats:
        """The source's points in one of the references."""
        return self.source.to(reference, _degrees(points) if self.cartesian else points[:, : self.dimension])


@dataclass(frozen=True, eq=False)
class Setting:
    grid: Grid
    placement: Placement
    mask: Mask
    template: xr.Dataset | None

    @classmethod
    def of(cls, found: Samples, request: Request, options: Options) -> "Setting":
        """For all of a source's points, or for enough of them to have its bounds."""
        domain = as_domain(options.domain)
        names: Sequence[str]
        own, names, points = Reference(found.crs, found.geographic), found.axes, found.points
        unplaced = isinstance(domain, Sphere) and not own.known and points.shape[1] == 3
        if cartesian := unplaced and are_directions(points, "the source's points"):
            own, names, points = GLOBE, ("lon", "lat"), _degrees(points)
        template = axes = None
        drift = [entry for entry in options.drift if isinstance(entry, str)]
        if request.like is not None:
            if any(given is not None for given in (request.spacing, request.shape, request.region)):
                raise ValueError("like= gives the whole grid: leave out spacing, shape and region.")
            template = as_template(request.like, names)
            axes = template_axes(template, names, references(own, request.source_crs, None, Reference())[0])
        elif drift:
            raise ValueError(
                f"the drift {drift[0]!r} is needed at the nodes too: pass a grid with it as like=."
            )
        like = Reference() if template is None else template_reference(template, axes or (), own.geographic)
        source, reference = references(own, request.source_crs, request.crs, like)
        _check_pole(found, source)
        if isinstance(domain, Sphere | Shell) and not source.known:
            source = reference = GLOBE
        dimension = _dimension(points, names, source, request, axes)
        places = source.to(reference, points[:, :dimension])
        if (
            options.domain is None
            and dimension > 1
            and (reference.angular or (source.geographic and options.scale is None and _is_wide(points)))
        ):
            domain = Sphere()
        on_sphere = isinstance(domain, Sphere | Shell)
        model = reference if not on_sphere or reference.geographic else source if source.geographic else GLOBE
        if isinstance(domain, Sphere) and dimension == 3:
            domain = Shell.around(source.to(model, points))
        if on_sphere and dimension != 2 + isinstance(domain, Shell):
            raise ValueError(
                f"{domain!r} does not suit a grid of {dimension} axes: change coords= or domain=."
            )
        bounds = data_bounds(places, on_sphere and reference.geographic)
        if template is None:
            names = _names(found, names[:dimension], source, reference)
            spacing = request.spacing
            if reference.geographic and dimension == 3 and request.shape is None:
                spacing = steps_in_depth(places, bounds, spacing, request.region)
            grid = regular_grid(names, reference, bounds, places, spacing, request.shape, request.region)
            for name in grid.axes.keys() & found.columns.keys() if source == reference else ():
                grid.axes[name].attrs = dict(found.column(name).attrs)
            for name in names[2:]:
                given = found.column(name).attrs
                grid.axes[name].attrs = {**vertical_attrs(name, given, places[:, 2]), **given}
        else:
            grid = template_grid(template, (axes or ())[:dimension], reference, drift)
        _check_overlap(grid, places, domain)
        ruler = domain if model == reference else Domain()
        grid, mask = masked(grid, ruler, request.max_distance, request.mask)
        return cls(grid, Placement(source, reference, model, domain, dimension, cartesian), mask, template)


def _check_pole(found: Samples, source: Reference) -> None:
    """Rotated and true degrees look alike, and lie far apart."""
    if not source.known or len(found.axes) < 2 or found.axes[0] not in found.columns:
        return
    first = found.axes[0]
    attrs = found.column(first).attrs
    if attrs.get("standard_name") == "grid_longitude" and not source.rotated:
        raise ValueError(
            f"{first!r} is measured around a rotated pole, and the source has no grid mapping that says "
            "where that is: pass the whole Dataset, or source_crs=."
        )
    others = found.auxiliary.intersection(found.layout) - set(found.axes)
    if source.rotated and others and source.crs != found.crs and role_of(first, attrs) == "lon":
        raise ValueError(
            f"{first!r} holds true longitudes, and source_crs= has a rotated pole: leave it out, or name the "
            "rotated axes with coords=."
        )


def _degrees(points: Floats) -> Floats:
    return Sphere().restore(points.astype(float), 2)


def _is_wide(lonlat: Floats) -> bool:
    ups = Sphere().embed(lonlat[finite_rows(lonlat[:, :2]), :2].astype(float))
    middle = ups.sum(axis=0)
    least = np.cos(np.radians(_WIDEST_ON_A_MAP)) * np.linalg.norm(middle) * np.linalg.norm(ups[:1])
    return bool((ups @ middle <= least).any())


def _dimension(
    points: Floats, names: Sequence[str], source: Reference, request: Request, like: Sequence[str] | None
) -> int:
    asked = (
        axes_asked(request.spacing, request.shape, request.region)
        if like is None
        else min(len(like), max(2, len(names)))
    )
    if asked is None:
        named = request.coords is not None and len(names) == 3
        return (
            3
            if named or (len(names) == 3 and not source.geographic and fills_a_volume(points))
            else min(len(names), 2)
        )
    if asked > len(names) or (asked < len(names) and (asked == 1 or request.coords is not None)):
        raise ValueError(
            f"the grid has {asked} axes, and the data have {len(names)} ({', '.join(names)}): "
            "name as many columns with coords=."
        )
    return asked


def _names(found: Samples, names: Sequence[str], source: Reference, reference: Reference) -> Sequence[str]:
    """The data's own, unless they would mislead."""
    pair, own = _usual_names(reference), _usual_names(source)
    if len(names) < 2 or source == reference or (pair == own and role_of(names[0]) == "lon" == pair[0]):
        return names
    return [
        *(f"grid_{name}" if name in (*found.fields, *found.labels) else name for name in pair),
        *names[2:],
    ]


def _usual_names(reference: Reference) -> tuple[str, str]:
    return ("rlon", "rlat") if reference.rotated else ("lon", "lat") if reference.angular else ("x", "y")


def _check_overlap(grid: Grid, places: Floats, domain: Domain) -> None:
    corners = grid.bounds()
    if grid.reference.geographic:
        Sphere().check_targets(np.nan_to_num(corners[:, :2]))
    if type(domain) is Domain:
        warn_if_apart(places[finite_rows(places)], corners[finite_rows(corners)], ("data's", "grid's"))
