"""A scan of any kind as points and normals, and its other arrays on the finished mesh."""

import re
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from pvrbf.io.meshes import attach, cell_centres, is_bookkeeping
from pvrbf.io.sources import Samples, as_dataset, samples
from pvrbf.model.meaning.kinds import Label
from pvrbf.model.meaning.recognition import Array, kind_of
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import warn
from pvrbf.runtime.threads import worker_count
from pvrbf.surface.patches import one_per_cell, unit
from pvrbf.surface.pose import Pose, spatial_order
from pvrbf.surface.triangles import vector_areas

NormalsOption = str | bool | ArrayLike | None

_FEWEST = 10
_NORMALS = re.compile(r"(point|vertex|surface|v)?(n|norms?|normals?)")


@dataclass(frozen=True)
class Scan:
    """Distinct finite points, their unit normals (zero where there is none), and their rows in `source`.

    Points and normals are in the scan's own coordinates, which `pose` relates to the given ones.
    """

    points: Floats
    normals: Floats
    pose: Pose
    rows: Ints
    source: Samples
    dataset: pv.DataSet
    normal_arrays: tuple[str, ...]


def open_scan(scan: Any, normals: NormalsOption) -> Scan:
    if isinstance(scan, np.ndarray | list | tuple):
        points = np.asarray(scan, float)
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(f"a scan's points must have shape (n, 3), not {points.shape}.")
        scan = pv.PolyData(points)
    source = samples(as_dataset(scan), [])[0]
    points, dataset = np.asarray(source.xyz, float), cast(pv.DataSet, source.dataset)
    names = (normals,) if isinstance(normals, str) else _normal_arrays(source, dataset)
    directions = _directions(source, dataset, normals, names)

    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if lost := len(points) - len(rows):
        warn(f"{lost} of the scan's points have NaN or infinite coordinates, and are left out.")
    if len(rows) and (extent := np.ptp(points[rows], axis=0).max()):
        rows = rows[one_per_cell(points[rows], 1e-7 * extent)]
    else:
        rows = rows[:1]
    if len(rows) < _FEWEST:
        raise ValueError(f"a surface needs at least {_FEWEST} distinct points, and the scan has {len(rows)}.")
    points = points[rows]
    spreads = np.sqrt(abs(np.linalg.eigvalsh(np.cov(points.T))))
    rounding = np.spacing(abs(source.xyz[rows]).max())
    if spreads[1] < max(1e-6 * spreads[2], rounding):
        raise ValueError(
            "the scan's points lie on a line, and a surface needs points that span two directions."
        )
    if source.geographic:
        raise ValueError(
            "the scan is in longitude and latitude, and a surface needs one unit on all three axes: project "
            "it first, or grid its heights with pvrbf.grid."
        )
    if rounding > 0.2 * spreads[2] / np.sqrt(len(rows)):
        warn(
            f"the scan's {source.xyz.dtype} coordinates are rounded to {rounding:.2g}, which is coarse for "
            "their spacing. Read them as float64, or subtract an origin before they are rounded."
        )
    pose = Pose.of(points)
    order = spatial_order(points := pose.own(points))
    return Scan(points[order], directions[rows[order]] @ pose.axes, pose, rows[order], source, dataset, names)


def _normal_arrays(source: Samples, dataset: pv.DataSet) -> tuple[str, ...]:
    """The name of the array of normals, or those of their three components, or nothing."""
    spelt = {re.sub("[^a-z0-9]", "", name.casefold()): name for name in source.columns}
    stems = [
        stem for stem in dict.fromkeys([*spelt, *(key[:-1] for key in spelt)]) if _NORMALS.fullmatch(stem)
    ]
    for name in (dataset.point_data.active_normals_name, *map(spelt.get, stems)):
        if name and source.column(name).values.shape[1:] == (3,):
            return (name,)
    for stem in stems:
        for axes in "xyz", "012":
            if all(stem + axis in spelt for axis in axes):
                return tuple(spelt[stem + axis] for axis in axes)
    return ()


def _directions(
    source: Samples, dataset: pv.DataSet, normals: NormalsOption, names: tuple[str, ...]
) -> Floats:
    shape = len(source.points), 3
    if normals is False:
        return np.zeros(shape)
    if not isinstance(normals, str | bool | None):
        given = np.asarray(normals)
        if source.rows is not None and given.shape[:1] == (dataset.n_points,):
            given = given[source.rows]
    elif names:
        given = np.column_stack([source.column(name).values for name in names])
    else:
        return _face_normals(dataset)[slice(None) if source.rows is None else source.rows]
    if given.shape != shape or given.dtype.kind not in "iuf":
        raise ValueError(
            f"normals must be numbers of shape {shape}, one vector for each point; got {given.dtype} of "
            f"shape {given.shape}. Pass normals=False to have them estimated."
        )
    directions = unit(np.asarray(given, float))
    if void := np.count_nonzero(~directions.any(axis=1)):
        warn(f"{void} of the scan's normals are zero or not finite, and are estimated from the points.")
    return directions


def _face_normals(dataset: pv.DataSet) -> Floats:
    """Normals from the faces of a mesh, which say more about thin parts than its points do."""
    if not isinstance(dataset, pv.PolyData) or not (dataset.GetNumberOfPolys() or dataset.n_strips):
        return np.zeros((dataset.n_points, 3))
    faces = dataset.triangulate(pass_verts=False, pass_lines=False).regular_faces.reshape(-1, 3)
    return unit(vector_areas(np.nan_to_num(np.asarray(dataset.points, float), posinf=0, neginf=0), faces))


def carry_arrays(scan: Scan, inliers: Ints, mesh: pv.PolyData) -> None:
    """Give the mesh the scan's arrays: measurements and colours blended, labels from the nearest point."""
    source, dataset = scan.source, scan.dataset
    skipped = {*source.auxiliary, *scan.normal_arrays, "Normals"}
    arrays = {name: source.column(name).values for name in source.columns if name not in skipped}
    _carry(
        {name: values[scan.rows[inliers]] for name, values in arrays.items()},
        scan.pose.given(scan.points[inliers]),
        mesh,
        "point",
    )
    if names := [name for name in dataset.cell_data if not is_bookkeeping(name) and name != "Normals"]:
        centres = cell_centres(dataset)
        real = np.isfinite(centres).all(axis=1)
        _carry(
            {name: np.asarray(dataset.cell_data[name])[real] for name in names}, centres[real], mesh, "cell"
        )
    for ours, theirs in (mesh.point_data, dataset.point_data), (mesh.cell_data, dataset.cell_data):
        if (active := theirs.active_scalars_name) and active in ours:
            ours.active_scalars_name = active
    mesh.GetFieldData().DeepCopy(dataset.GetFieldData())


def _carry(arrays: dict[str, NDArray[Any]], sites: Floats, mesh: pv.PolyData, association: str) -> None:
    if not arrays:
        return
    targets = mesh.points if association == "point" else cell_centres(mesh)
    ranks = np.arange(min(5, len(sites))) + 1
    distances, nearest = KDTree(sites, balanced_tree=False).query(targets, ranks, workers=worker_count())
    # Weights fall to zero at the farthest neighbour, so that the blend does not jump when that changes.
    weights = (distances[:, -1:] / np.maximum(distances, 1e-9 * mesh.length) - 1) ** 2 + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    for name, values in arrays.items():
        carried = values[nearest[:, 0]]
        if not isinstance(meaning := kind_of(name, Array(values), sites, scanned=True), Label):
            with np.errstate(invalid="ignore"):
                blend = meaning.stored(np.einsum("nk,nk...->n...", weights, values[nearest]))
            carried = np.where(np.isfinite(blend), blend, carried).astype(values.dtype)
        attach(getattr(mesh, f"{association}_data"), name, carried)
