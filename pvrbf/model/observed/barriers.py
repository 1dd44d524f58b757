"""The options `barriers` and `within`: how they become a lift, and what they make of data and targets."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pvrbf.geometry.barriers.chart import degrees_of
from pvrbf.geometry.barriers.lift import Lift
from pvrbf.geometry.domains import Domain, Euclidean, Periodic, as_domain
from pvrbf.geometry.functionals import Functionals
from pvrbf.geometry.shapes import Shapes
from pvrbf.model.observed.outlines import FORMS, as_shapes
from pvrbf.model.observed.table import Data
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints, finite_rows
from pvrbf.runtime.errors import warn

# From so many points in a plane, the lift is held to one coordinate, which leaves them the fast sums.
_LARGE = 6000
# Otherwise there is a coordinate for so many points, up to a limit.
_POINTS_EACH, _MOST = 20, 9
# As a share of the map's diagonal: a point further inland is not just a matter of a coarse coastline.
_INLAND = 0.02


def with_shapes(options: Options) -> Options:
    """With whatever both options hold as `Shapes`, unless they are a lift already."""
    if not options.has_barriers or isinstance(options.barriers, Lift):
        return options
    barriers, within = (
        None if given is None else as_shapes(given, name, closed=name == "within")
        for name, given in (("barriers", options.barriers), ("within", options.within))
    )
    return replace(options, barriers=barriers, within=within)


def moved(options: Options, move: Callable[[str | None, Floats], Floats]) -> Options:
    """With the shapes read, and taken to the data's coordinates by move(their CRS, vertices)."""

    def taken(given: Any) -> Any:
        if not isinstance(given, Shapes):
            return given
        shapes = given.mapped(partial(move, given.crs))
        if not all(np.isfinite(each).all() for each in (*shapes.chains, *shapes.surfaces)):
            raise ValueError("the barriers reach beyond what the data's CRS can show: clip them.")
        return shapes

    options = with_shapes(options)
    return replace(options, barriers=taken(options.barriers), within=taken(options.within))


def with_lift(options: Options, points: Floats, held: Bools | None = None) -> Options:
    """With a `Lift` for these points (n, d) as `barriers`, in place of the shapes in both options.

    `held` (n, c) says where they have values. Those without any do not count: a source may list its land too.
    """
    if not options.has_barriers:
        return options
    if not (finite := finite_rows(points) & (held is None or held.any(axis=1))).any():
        return options
    from pvrbf.geometry.barriers.building import lift_of

    domain, points = as_domain(options.domain), points[finite].astype(float)
    if isinstance(options.barriers, Lift):
        if options.within is not None:
            raise ValueError("the barriers of a fitted model already hold its within=: leave that out.")
        return options
    domain.check(points)
    options = moved(options, partial(_without_crs, domain))
    barriers, within = options.barriers or Shapes(), options.within or Shapes()
    if options.within is not None and not within.areas():
        raise ValueError(f"within= holds no polygon. It takes {FORMS}, if they enclose an area.")
    if not (barriers or within):
        warn("barriers= holds no line, polygon or surface, and has no effect.")
        return replace(options, barriers=None)
    in_plane = type(domain) is Euclidean and np.count_nonzero(np.ptp(points, axis=0)) <= 2
    most = 1 if in_plane and len(points) >= _LARGE else int(np.clip(len(points) // _POINTS_EACH, 1, _MOST))
    within = replace(within, lines=(), polygons=within.polygons + Shapes(within.lines).areas())
    lift = lift_of(barriers, within, points, domain, most)
    _inspect(lift, points, np.flatnonzero(finite), barriers, within)
    return replace(options, barriers=lift, within=None)


def lifted_for(data: Data, options: Options, weighed: bool = True) -> Options:
    """`with_lift` for the observations that have a value. Unless it is to be `weighed`, it is settled."""
    if not options.has_barriers:
        return options
    atoms, held = data.observed.atoms, np.isfinite(data.values)
    options = with_lift(options, data.observed.points, held[atoms.owners] if atoms else held)
    lift = options.barriers
    return (
        options
        if weighed or not isinstance(lift, Lift)
        else replace(options, barriers=lift.weighted(lift.weights))
    )


def _without_crs(domain: Domain, crs: str | None, vertices: Floats) -> Floats:
    """Bare points name no CRS: in flat space they count as in the shapes', and on the sphere as degrees."""
    if crs is None or type(domain) in (Euclidean, Periodic):
        return vertices
    import pyproj

    own = pyproj.CRS.from_user_input(crs)
    degrees = pyproj.Transformer.from_crs(own, own.geodetic_crs, always_xy=True).transform(*vertices.T[:2])
    return np.column_stack([*degrees, vertices[:, 2:]])


def _inspect(lift: Lift, points: Floats, rows: Ints, barriers: Shapes, within: Shapes) -> None:
    """Barriers that are nowhere near the data, and data on land."""
    both = barriers + within
    corners = [each.reshape(-1, each.shape[-1]) for each in (*both.chains, *both.surfaces)]
    bounds = [
        ", ".join(f"{x:.6g}" for axis in xy.T for x in (axis.min(), axis.max()))
        for xy in (degrees_of(points, lift.chart.domain), np.vstack([each[:, :2] for each in corners]))
    ]
    apart = (
        f"The data's bounds are ({bounds[0]}) and the shapes' ({bounds[1]}): are they in the same units and "
        "CRS? A map layer or a GeoDataFrame is moved from its own, if the data's is known."
    )
    places, dry = lift.chart(points), lift.is_land[lift.compartment(points)]
    inland = lift.coasts.nearest(places[dry])[0]
    if 2 * np.count_nonzero(inland > _INLAND) > len(points):
        where = "outside within=, or inside barriers=" if within else "inside the polygons of barriers="
        raise ValueError(
            f"{dry.sum():,} of {len(points):,} points are {where}. Give the outline of the water as within=, "
            f"land as barriers=, and a fault that closes on itself as a LineString. {apart}"
        )
    if dry.any():
        warn(
            f"{dry.sum():,} of {len(points):,} points are on land, by up to "
            f"{inland.max() * lift.chart.size:.3g} (row {rows[dry][inland.argmax()]}). "
            "Each counts for the nearest water."
        )
    if not within and len(points) > 2 and lift.clearance(np.zeros_like(places[:1]), 1.0)[0] == 1:
        warn(f"the barriers are nowhere near the data. {apart}")


def off_faults(
    patterns: Iterable[tuple[Ints, Ints]], data: Data, options: Options
) -> Iterator[tuple[Ints, Ints]]:
    """Gap patterns without the points that lie on a fault of the options' lift."""
    on_fault = np.zeros(len(data), bool)
    if isinstance(options.barriers, Lift):
        finite = data.observed.finite()
        on_fault[finite] = options.barriers.on_fault(data.observed.locations[finite], data.rounding)
    if on_fault.any():
        warn(
            f"{on_fault.sum():,} of {len(data):,} points lie on a fault (the first is row "
            f"{on_fault.argmax()}), and are left out since their side is unknown. To keep one, move it a "
            "little towards its side."
        )
    for rows, columns in patterns:
        if len(rows) and on_fault[rows].all():
            raise ValueError("all points with values lie on a fault: move each a little towards its side.")
        yield rows[~on_fault[rows]], columns


@dataclass(frozen=True, eq=False)
class Waters:
    """The compartments that hold data. Elsewhere, and on land, a model has no value."""

    lift: Lift
    holding: Bools

    @classmethod
    def of(cls, barriers: object, points: Floats) -> "Waters | None":
        """For the option as `with_lift` left it. None if there are no barriers."""
        if not isinstance(barriers, Lift):
            return None
        return cls(barriers, barriers.holding(points[finite_rows(points)].astype(float)))

    def __call__(self, targets: Floats, quiet: bool = False) -> Bools:
        """Which targets (m, d) are finite, and in them."""
        found = finite_rows(targets)
        labels = self.lift.compartment(targets[found])
        if not quiet and not (self.holding | self.lift.is_land)[labels].all():
            warn(
                "the barriers close off a compartment without data, so the result is NaN there. "
                "Add a point in it, or leave a gap in the barriers."
            )
        found[found] = self.holding[labels]
        return found

    def hold(self, asked: Functionals, quiet: bool) -> Bools:
        """Which functionals look at the function nowhere else."""
        held = self(asked.points, quiet)
        return held if asked.atoms is None else np.bincount(asked.atoms.owners, ~held, len(asked)) == 0
