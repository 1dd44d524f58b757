"""PyVista datasets as samples."""

import json
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from pvrbf.io.axes import Coords, choose_axes, in_degrees, on_the_globe, stack_axes
from pvrbf.io.cells import GHOSTS, ghost_flags, is_own, movable, unstructured
from pvrbf.io.records import CENSORED, Field, Samples
from pvrbf.io.reference import Reference
from pvrbf.runtime.arrays import Bools, Ints

_VALID, _HERITAGE = "vtkValidPointMask", "pvrbf_source"


def is_bookkeeping(name: str) -> bool:
    """Whether an array describes a mesh or an earlier fit, and is interpolated only when named."""
    return name.startswith("vtk") or name in ("rbf_power", "GlobalNodeId", "GlobalElementId")


def attach(arrays: pv.DataSetAttributes, name: str, values: NDArray[Any]) -> None:
    """Add a copy of an array without making it active. PyVista takes accented text only as UTF-8 bytes."""
    accented = values.dtype.kind == "U" and (np.ascontiguousarray(values).view(np.uint32) > 127).any()
    stored: Any = np.char.encode(values) if accented else values
    arrays.set_array(stored, name, deep_copy=True)


def blocks_of(mesh: pv.DataSet | pv.MultiBlock) -> list[pv.DataSet]:
    """The datasets in a MultiBlock, however deep; a dataset is its own only block."""
    return list(mesh.recursive_iterator(skip_none=True)) if isinstance(mesh, pv.MultiBlock) else [mesh]


def remember(dataset: pv.DataSet, found: Samples) -> None:
    """Note in a dataset's field data what its points alone do not say, for `mesh_samples` to find."""
    units = {
        name: str(field.attrs["units"])
        for name, field in {**{axis: found.column(axis) for axis in found.axes}, **found.fields}.items()
        if "units" in field.attrs
    }
    heritage = {"axes": found.axes, "geographic": found.geographic, "units": units}
    dataset.field_data[_HERITAGE] = [json.dumps(heritage)]
    if found.crs is not None:
        attach(dataset.field_data, "crs", np.array([found.crs]))


def mesh_samples(source: pv.DataSet | pv.MultiBlock, coords: Coords) -> list[Samples]:
    """The point data and, if there is any, the cell data."""
    dataset = merged(source) if isinstance(source, pv.MultiBlock) else source
    found = [_samples(dataset, "point", np.asarray(dataset.points), _is_data(dataset, "point"), coords)]
    if not all(map(is_bookkeeping, dataset.cell_data)):
        centres = cell_centres(dataset)
        visible = _is_data(dataset, "cell") & ~np.isnan(centres).all(axis=1)
        found.append(_samples(dataset, "cell", centres, visible, coords))
    return found


def without_arrays(dataset: pv.DataSet) -> pv.DataSet:
    """The same points and cells, shared."""
    bare = dataset.copy(deep=False)
    # Or clearing the copy would make the original forget which arrays are boolean or complex.
    bare.copy_meta_from(dataset, deep=True)
    bare.clear_data()
    return bare


def cell_centres(dataset: pv.DataSet) -> NDArray[Any]:
    """A centre for every cell, blanked or not; NaN for empty cells, which VTK's filter skips."""
    bare = without_arrays(dataset)
    bare.cell_data["cell"] = np.arange(dataset.n_cells)
    centres = np.full((dataset.n_cells, 3), np.nan, np.result_type(dataset.points.dtype, np.float32))
    if (found := bare.cell_centers(vertex=False)).n_points:
        centres[found.point_data["cell"]] = found.points
    return centres


def merged(blocks: pv.MultiBlock) -> pv.DataSet:
    """One dataset of all the blocks. An array that only some of them hold is missing in the others."""
    parts = list(blocks.recursive_iterator(skip_none=True, skip_empty=True))
    if len(parts) <= 1:
        return parts[0] if parts else pv.PolyData()
    first = next((own for own in map(reference_of, parts) if own.known), Reference())
    parts = [_with_hidden_cells_marked(moved_to(first, part)) for part in parts]
    whole = pv.MultiBlock([unstructured(without_arrays(part)) for part in parts]).combine()
    whole.points = np.concatenate([part.points for part in parts])
    for data, sizes in (("point_data", "n_points"), ("cell_data", "n_cells")):
        held = [(getattr(part, data), getattr(part, sizes)) for part in parts]
        for name, like in {name: arrays[name] for arrays, _ in held for name in arrays}.items():
            pieces = [arrays[name] if name in arrays else _filler(name, like, n) for arrays, n in held]
            if len({piece.shape[1:] for piece in pieces}) > 1:
                raise ValueError(f"the blocks disagree on how many components {name!r} has: rename one.")
            attach(getattr(whole, data), name, np.concatenate(pieces))
        getattr(whole, data).active_scalars_name = held[0][0].active_scalars_name
    described = next((part for part in parts if reference_of(part).known), parts[0])
    whole.GetFieldData().ShallowCopy(described.GetFieldData())
    return whole


def _with_hidden_cells_marked(dataset: pv.DataSet) -> pv.DataSet:
    """Only in a structured grid does a blanked point hide its cells."""
    if GHOSTS not in dataset.point_data or not (flags := ghost_flags(dataset, "cell")).any():
        return dataset
    marked = dataset.copy(deep=False)
    attach(marked.cell_data, GHOSTS, flags)
    return marked


def reference_of(dataset: pv.DataSet) -> Reference:
    """What a dataset's field data say of its points' x and y."""
    if "crs" in dataset.field_data:
        crs = str(dataset.field_data["crs"][0])
        return Reference(crs, in_degrees(crs))
    heritage = json.loads(dataset.field_data[_HERITAGE][0]) if _HERITAGE in dataset.field_data else {}
    return Reference(geographic=heritage.get("geographic", False))


def moved_to(reference: Reference, dataset: pv.DataSet) -> pv.DataSet:
    """The dataset, or a copy with its x and y in another reference, where its own is known and differs."""
    if not (reference.known and dataset.n_points and (own := reference_of(dataset)).differs_from(reference)):
        return dataset
    moved = movable(dataset)
    moved.points = own.to(reference, np.asarray(dataset.points, float))
    return moved


def _filler(name: str, like: NDArray[Any], count: int) -> NDArray[Any]:
    shape = (count, *like.shape[1:])
    if like.dtype.kind in "iufc" and not (is_bookkeeping(name) or name.endswith(CENSORED)):
        return np.full(shape, np.nan)
    return np.ones(shape, like.dtype) if name == _VALID else np.zeros(shape, like.dtype)


def _is_data(dataset: pv.DataSet, association: str) -> Bools:
    arrays = dataset.point_data if association == "point" else dataset.cell_data
    keep = is_own(dataset, association)
    if _VALID in arrays:
        keep &= np.asarray(arrays[_VALID]) != 0
    return keep


def _field(values: NDArray[Any], rows: Ints | None, units: str | None) -> Field:
    return Field(values if rows is None else values[rows], attrs={"units": units} if units else {})


def _samples(
    dataset: pv.DataSet, association: Literal["point", "cell"], xyz: NDArray[Any], keep: Bools, coords: Coords
) -> Samples:
    notes = {
        name: str(dataset.field_data[name][0]) for name in (_HERITAGE, "crs") if name in dataset.field_data
    }
    heritage = json.loads(notes.get(_HERITAGE, "{}"))
    axes = tuple(heritage.get("axes", "xy" if reference_of(dataset).geographic else "xyz"))
    if xyz[:, len(axes) :].any():  # lifted off its plane since it was read
        axes += tuple("xyz"[len(axes) :])
    arrays = dataset.point_data if association == "point" else dataset.cell_data
    rows = None if keep.all() else np.flatnonzero(keep)
    held = {**dict(zip(axes, xyz.T, strict=False)), **{name: np.asarray(arrays[name]) for name in arrays}}
    units = heritage.get("units", {})
    found = Samples(
        points=xyz[slice(None) if rows is None else rows, : len(axes)],
        axes=axes,
        columns={name: partial(_field, values, rows, units.get(name)) for name, values in held.items()},
        auxiliary=frozenset(name for name in held if name not in arrays or is_bookkeeping(name)),
        association=association,
        geographic=heritage.get("geographic", False),
        crs=notes.get("crs"),
        active=arrays.active_scalars_name,
        dataset=dataset,
        rows=rows,
    )
    if coords is not None:
        chosen = choose_axes({name: {} for name in held}, coords)
        points = stack_axes((name, found.column(name).values) for name in chosen)
        found = replace(found, points=points, axes=chosen, auxiliary=found.auxiliary.union(chosen))
    if heritage and found.axes[:2] == axes[:2] and found.crs is None:
        return found
    geographic, crs = on_the_globe(found.points, {name: {} for name in found.axes}, found.crs)
    return replace(found, geographic=geographic, crs=crs)
