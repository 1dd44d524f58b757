"""Moving a mesh with its control points."""

from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree

from pvrbf.geometry.spacing import repeat_radius
from pvrbf.io.cells import movable
from pvrbf.io.meshes import attach, blocks_of
from pvrbf.io.sources import samples
from pvrbf.mesh.morphing.motion import Motion
from pvrbf.mesh.sites import Mesh, Sites, cloud_of, mesh_of
from pvrbf.model.fields.reach import warn_if_apart
from pvrbf.model.observed.arrays import as_numbers
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, diagonal, finite_rows
from pvrbf.runtime.errors import AccuracyWarning, warn
from pvrbf.runtime.threads import running

_INVERTED = "rbf_inverted"


def morph(
    mesh: Any,
    control_points: Any,
    displacements: Any,
    *,
    fixed: Any = None,
    tolerance: float | None = None,
    **model_options: Any,
) -> Any:
    """A copy of `mesh` that follows its control points smoothly.

    This is ``mesh.rbf_morph(control_points, displacements, ...)``. Points of the mesh that are control
    points move exactly as given, and a rigid motion of the control points moves the whole mesh rigidly,
    even if they lie in one plane. The result holds ``rbf_displacement``. If cells turn inside out, a
    warning counts them and the cell array ``rbf_inverted`` marks them.

    Parameters
    ----------
    mesh
        Any PyVista dataset or MultiBlock. Images and rectilinear grids come back as structured grids.
    control_points
        Coordinates (k, 3) or (k, 2), a dataset, or the mesh's own points by their numbers or by a mask.
    displacements
        One vector for each control point, or one for all; or the name of an array of the control points'
        dataset or, where they are its own points, of the mesh.
    fixed
        Points that stay where they are, in any form that `control_points` takes.
    tolerance
        Fit only as many control points, chosen greedily, as bring all others within this distance of
        their goal. What remains is made up close to each of them.
    **model_options
        See `pvrbf.Options`.

    Examples
    --------
    >>> import pyvista as pv
    >>> block = pv.ImageData(dimensions=(3, 3, 5))
    >>> height = block.points[:, 2]
    >>> block.rbf_morph(height == 4, [0, 0, 2], fixed=height == 0).bounds.z_max
    6.0
    """
    options = Options.parse(model_options, ("fixed", "tolerance")).linear("a morph")
    with running(options.workers, options.progress_bar):
        out = _movable(mesh_of(mesh))
        sites = Sites(out, "point")
        points, moves = _controls(sites, control_points, displacements)
        if fixed is not None:
            points, moves = _with_fixed(points, moves, _located(sites, fixed, "fixed")[0], options.tol)
        if not len(points):
            raise ValueError("there are no control points with finite coordinates and displacements.")
        places = sites.points().astype(float)
        if options.domain is None and diagonal(points) > 0:
            warn_if_apart(places[finite_rows(places)], points, ("mesh's", "control points'"))
        motion = Motion.through(points, moves, tolerance, model_options)
        parts = sites.split({"moves": motion(places)})
        count = sum(
            _move(block, part["moves"], motion) for block, part in zip(blocks_of(out), parts, strict=True)
        )
    if count:
        warn(
            f"{count:,} of {sum(block.n_cells for block in blocks_of(out)):,} cells are inverted: see "
            f"{_INVERTED!r}. Move in several smaller steps, or hold fewer points fixed.",
            AccuracyWarning,
        )
    return out


def _movable(mesh: Mesh) -> Mesh:
    """A copy whose points can be set."""
    if isinstance(mesh, pv.MultiBlock):
        return mesh.generic_filter(_movable) if blocks_of(mesh) else mesh.copy()
    return movable(mesh)


def _located(sites: Sites, given: Any, name: str) -> tuple[Floats, Any]:
    """Points (k, 3), and their place among the mesh's if they were given by it."""
    if isinstance(given, pv.DataSet | pv.MultiBlock):
        return Sites(given, "point").points(), None
    index = np.asarray(given)
    if index.ndim != 1 or (index.dtype.kind not in "biu" and len(index)):
        if index.ndim != 2:
            raise ValueError(
                f"{name} must be coordinates of shape (k, 3), a dataset, or whole numbers or a mask that "
                f"select points of the mesh; not {index.dtype} of shape {index.shape}."
            )
        return np.asarray(cloud_of(given, name).points), None
    points = sites.points()
    if (
        len(index) != len(points)
        if index.dtype == bool
        else np.any((index >= len(points)) | (index < -len(points)))
    ):
        given = f"is a mask of length {len(index):,}" if index.dtype == bool else "has numbers beyond them"
        raise ValueError(f"the mesh has {len(points):,} points, but {name} {given}.")
    index = index if len(index) else index.astype(int)
    return points[index], index


def _controls(sites: Sites, control_points: Any, displacements: Any) -> tuple[Floats, Floats]:
    points, index = _located(sites, control_points, "control_points")
    if isinstance(displacements, str):
        if index is None and not isinstance(control_points, pv.DataSet | pv.MultiBlock):
            raise TypeError(
                "displacements= can name an array only if control_points is, or selects from, a dataset."
            )
        found = samples(control_points if index is None else sites.mesh, displacements)[0]
        if index is not None and found.association == "cell":
            raise ValueError(f"{displacements!r} is cell data, and the control points need point data.")
        points = found.xyz if index is None else points
        displacements = (
            found.column(displacements).values if index is None else sites.column(displacements)[index]
        )
    moves = as_numbers(displacements, "displacements")
    if moves.shape[:-1] not in ((), (len(points),)) or moves.shape[-1:] not in ((2,), (3,)):
        raise ValueError(
            f"there are {len(points):,} control points, so displacements must have the shape "
            f"({len(points)}, 3) or (3,), not {moves.shape}."
        )
    moves = np.pad(np.broadcast_to(moves, (len(points), moves.shape[-1])), [(0, 0), (0, 3 - moves.shape[-1])])
    usable = finite_rows(points) & finite_rows(moves)
    if usable.any() and not usable.all():
        warn(
            f"{np.count_nonzero(~usable):,} control points are NaN or infinite, or move so, and are left out."
        )
    return points[usable], moves[usable]


def _with_fixed(points: Floats, moves: Floats, fixed: Floats, tol: float) -> tuple[Floats, Floats]:
    if not (usable := finite_rows(fixed)).all():
        warn(f"{np.count_nonzero(~usable):,} fixed points are NaN or infinite, and are left out.")
    if not len(fixed := fixed[usable]):
        return points, moves
    held = KDTree(fixed).query(points)[0] <= repeat_radius(np.vstack([points, fixed]))
    sizes = np.linalg.norm(moves, axis=1)
    if count := np.count_nonzero(sizes[held] > tol * sizes.max(initial=0)):
        warn(f"{count:,} control points have a displacement but are also fixed; they stay where they are.")
    return np.vstack([points[~held], fixed]), np.vstack([moves[~held], np.zeros(fixed.shape)])


def _move(block: pv.DataSet, moves: Floats, motion: Motion) -> int:
    """Move a block's points, and count its inverted cells."""
    if not block.n_points:
        return 0
    moved = np.asarray(block.points) + moves
    from pvrbf.mesh.morphing.inversion import inverted_cells

    inverted = inverted_cells(block, moved, motion.rotation)
    block.points = moved
    for arrays in (block.point_data, block.cell_data):  # these described the old shape
        for stale in {arrays.active_normals_name, _INVERTED} & set(arrays):
            arrays.remove(str(stale))
    attach(block.point_data, "rbf_displacement", moves)
    if inverted.any():
        attach(block.cell_data, _INVERTED, inverted)
    return int(inverted.sum())
