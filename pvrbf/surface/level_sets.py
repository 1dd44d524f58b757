"""The places where a model takes a value, as a mesh."""

from typing import Literal

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Sphere
from pvrbf.io.meshes import attach
from pvrbf.model.fits.watch import GUESSED
from pvrbf.model.interpolant import Interpolant, parts_of
from pvrbf.model.meaning.kinds import IMPOSSIBLE
from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.errors import expecting, suggest, warn
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import worker_count
from pvrbf.surface.band import Field
from pvrbf.surface.contour import checked_length, zero_set
from pvrbf.surface.roots import Brackets, solve
from pvrbf.surface.triangles import as_polydata, clipped, cut

_SIGNS = {"below": 1.0, "above": -1.0}
_FEWEST_CELLS = 48


@expecting(IMPOSSIBLE, GUESSED)  # what a model does far from its levels is of no concern
def level_set(
    model: Interpolant,
    levels: ArrayLike = 0.0,
    *,
    region: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    closed: bool = False,
    inside: Literal["below", "above"] = "below",
    max_distance: float | None = None,
    error: bool = False,
) -> pv.PolyData:
    """Mesh the surfaces on which a model in space takes the given values, or its contour lines on a plane.

    In space the model is evaluated only near the surfaces, so that the cost follows their area.

    Parameters
    ----------
    model : Interpolant
        A model of one real field, on points with two or three coordinates.
    levels : float or sequence of float
    region : (xmin, xmax, ymin, ymax[, zmin, zmax]), optional
        By default the bounds of the model's points, widened by 5 % on each side.
    spacing : float or (dx, dy[, dz]), optional
        About the length of the edges, or the size of the cells along each axis. By default the region holds
        about a million cells. They are cubes, but flatter where that leaves fewer than 48 along an axis.
    closed : bool
        Cap the surfaces where they leave the region, so that they bound solids.
    inside : {"below", "above"}
        The values that make up the solid: "below" for signed distances, "above" for grades. Normals
        point away from it.
    max_distance : float, optional
        Keep only what lies within this distance of the model's points.
    error : bool
        Attach ``rbf_power`` and ``position_std``, the model's standard error over its slope.

    Returns
    -------
    pyvista.PolyData
        Triangles or lines, with each point's value in the array ``level``.

    Examples
    --------
    >>> import numpy as np, pvrbf
    >>> points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    >>> model = pvrbf.fit(points, (points**2).sum(axis=1), kernel="quintic")
    >>> round(pvrbf.level_set(model, 0.25, spacing=0.05).area, 1)
    3.1
    """
    sites = _sites(model)
    values = np.ravel(np.asarray(levels, float))
    if not len(values) or not np.isfinite(values).all():
        raise ValueError(f"levels must be one finite number or several; got {levels!r}.")
    if inside not in _SIGNS:
        raise ValueError(f"unknown inside {inside!r}. {suggest(inside, _SIGNS)}")
    box = _box(sites, region)
    if isinstance(parts_of(model).frame.domain, Sphere):
        box[:, 1] = box[:, 1].clip(-90, 90)
    sides = box[1] - box[0]
    steps = _default_steps(sides) if spacing is None else _checked_steps(spacing, len(sides))
    distance = _distance(sites, checked_length(max_distance, "max_distance"))

    if len(sides) == 2:
        if closed:
            raise ValueError(
                "closed=True makes solids, and so needs a model of points with three coordinates."
            )
        mesh = _lines(model, values, box, steps, distance)
    else:
        meshes = [
            _surface(model, value, _SIGNS[inside], sites, box, steps, closed, distance) for value in values
        ]
        found = [part for part in meshes if part.n_cells] or [pv.PolyData()]
        mesh = found[0].append_polydata(*found[1:]) if found[1:] else found[0]
    crossed = mesh.point_data["level"] if mesh.n_points else ()
    if missed := [f"{value:g}" for value in np.setdiff1d(values, crossed)]:
        warn(f"the model does not cross {', '.join(missed)} in the region, at a spacing of {_spelt(steps)}.")
    if error and mesh.n_points:
        attach_error(mesh, model, len(sides))
    return mesh


def attach_error(mesh: pv.PolyData, model: Interpolant, dimension: int = 3) -> None:
    """To first order, an error in the function moves its level set by that error over the slope."""
    points = np.asarray(mesh.points)[:, :dimension]
    power, std = Interpolant(parts_of(model).planned_for(len(points))).errors(points)
    slope = np.linalg.norm(model.gradient(points).reshape(points.shape), axis=1)
    attach(mesh.point_data, "rbf_power", power)
    # Where the function is flat, the first order says no more than that the surface could be anywhere.
    with np.errstate(divide="ignore", invalid="ignore"):
        attach(mesh.point_data, "position_std", np.fmin(std.ravel() / slope, mesh.length))


def _sites(model: Interpolant) -> Floats:
    if not isinstance(model, Interpolant):
        raise TypeError(f"level_set takes a model, as pvrbf.fit returns it, not {type(model).__name__}.")
    sites = parts_of(model).first.data.observed.locations
    if sites.shape[1] == 3 and isinstance(parts_of(model).frame.domain, Sphere):
        raise ValueError("for contour lines on the sphere, fit the model to longitudes and latitudes.")
    if sites.shape[1] not in (2, 3):
        raise ValueError(
            f"level sets are meshed in two or three dimensions, and the model has {sites.shape[1]}."
        )
    if (value := np.asarray(model(sites[0]))).size != 1 or np.iscomplexobj(value):
        raise ValueError(
            "level sets need a model of one real field: fit the component that you want to mesh."
        )
    return sites


def _box(sites: Floats, region: ArrayLike | None) -> Floats:
    """The lower and the upper corner."""
    if region is None:
        sides = np.ptp(sites, axis=0)
        margin = 0.05 * np.where(sides > 1e-6 * sides.max(), sides, sides.max() or 1.0)
        return np.array([sites.min(axis=0) - margin, sites.max(axis=0) + margin])
    ends = np.ravel(np.asarray(region, float))
    if len(ends) != 2 * sites.shape[1] or not np.isfinite(ends).all() or (ends[::2] >= ends[1::2]).any():
        raise ValueError(
            f"region must be (xmin, xmax, ymin, ymax{', zmin, zmax' * (sites.shape[1] - 2)}), each minimum "
            f"below its maximum; got {region!r}."
        )
    return ends.reshape(-1, 2).T.copy()


def _default_steps(sides: Floats) -> Floats:
    """Thin axes take their fewest cells first, and the others share what is left of a million."""
    steps, cells = sides / _FEWEST_CELLS, 1e6
    for rank, axis in enumerate(order := np.argsort(sides)):
        cube = max((sides[order[rank:]].prod() / cells) ** (1 / (len(sides) - rank)), sides.max() / 2000)
        steps[axis] = min(steps[axis], cube)
        cells /= sides[axis] / steps[axis]
    return steps


def _checked_steps(spacing: ArrayLike, dimension: int) -> Floats:
    steps = np.ravel(np.array(spacing, object))
    if len(steps) not in (1, dimension) or None in steps:
        raise ValueError(f"spacing must be one length, or {dimension}, one for each axis; got {spacing!r}.")
    return np.resize(np.array([checked_length(step, "each spacing") for step in steps]), dimension)


def _spelt(steps: Floats) -> str:
    lengths = [f"{step:.3g}" for step in steps]
    return " by ".join(lengths) if len(set(lengths)) > 1 else lengths[0]


def _distance(sites: Floats, limit: float | None) -> Field | None:
    """By how much points are farther from the sites than `limit`."""
    if limit is None:
        return None
    tree = KDTree(sites, balanced_tree=False)
    return lambda points: tree.query(points, workers=worker_count())[0] - limit


def _surface(
    model: Interpolant,
    level: float,
    sign: float,
    sites: Floats,
    box: Floats,
    steps: Floats,
    closed: bool,
    distance: Field | None,
) -> pv.PolyData:
    probes = sites[:: len(sites) // 20_000 + 1]
    offsets = model(probes).ravel() - level
    slope = (np.ptp(offsets) or 1.0) / np.linalg.norm((box[1] - box[0]) / steps) / steps.min()

    def offset(points: Floats) -> Floats:
        return sign * (model(points).ravel() - level) / slope

    def field(points: Floats) -> Floats:
        return np.maximum(offset(points), distance(points)) if closed and distance else offset(points)

    seeds = _crossings(offset, probes, sign * offsets / slope, steps.min())
    vertices, faces = zero_set(field, box, steps, seeds, closed=closed, search=True, distance=distance)
    if distance and not closed and len(faces):
        vertices, faces = cut(vertices, faces, distance(vertices))
    mesh = as_polydata(vertices, faces)
    if mesh.n_points:
        mesh.point_data["level"] = np.full(mesh.n_points, level)
    return mesh


def _crossings(field: Field, points: Floats, values: Floats, spacing: float) -> Floats:
    """Zeros between data of opposite signs, which reveal bodies too small for the coarse search."""
    fewer, more = sorted((np.flatnonzero(values < 0), np.flatnonzero(values >= 0)), key=len)
    if not len(fewer):
        return points[:0]
    fewer = fewer[:: len(fewer) // 2000 + 1]
    pairs = np.column_stack([fewer, more[KDTree(points[more]).query(points[fewer])[1]]])
    return solve(field, Brackets(points[pairs], values[pairs]), 0.01 * spacing)


def _lines(
    model: Interpolant, levels: Floats, box: Floats, steps: Floats, distance: Field | None
) -> pv.PolyData:
    shape = np.ceil((box[1] - box[0]) / steps) + 1
    check_memory(
        100 * shape.prod(), f"A contour map with a spacing of {_spelt(steps)}", "Pass a larger spacing."
    )
    x, y = np.meshgrid(*map(np.linspace, *box, shape.astype(int)), indexing="ij")
    grid = pv.StructuredGrid(x, y, np.zeros_like(x))
    grid.point_data["level"] = model(np.asarray(grid.points)[:, :2]).ravel()
    mesh = grid.contour(list(levels))
    if distance and mesh.n_points:
        mesh = clipped(mesh, distance(np.asarray(mesh.points)[:, :2]))
    if mesh.n_points:  # VTK interpolates the levels, and so rounds them
        mesh.point_data["level"] = levels[abs(mesh["level"][:, None] - levels).argmin(axis=1)]
    return mesh
