"""The grid of another dataset."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.reference import GLOBE, Reference
from pvrbf.io.axes import role_of
from pvrbf.io.readers import load
from pvrbf.io.readers.records import ReadOptions
from pvrbf.io.sources import samples
from pvrbf.io.xarrays import crs_of, xarray_axes
from pvrbf.runtime.errors import suggest


def as_template(like: Any, names: Sequence[str]) -> xr.Dataset:
    """Whatever `like` is, as a Dataset. `names` are the data's axes."""
    coords = None
    if isinstance(like, str | os.PathLike):
        loaded = load(like, ReadOptions(), None)
        like, coords = loaded.content, loaded.coords
    if isinstance(like, xr.DataArray):
        return like.to_dataset(name="values" if like.name is None or like.name in like.coords else like.name)
    if isinstance(like, xr.Dataset):
        return like
    if not hasattr(like, "point_data") and not hasattr(like, "columns"):
        raise TypeError(
            f"like= takes an xarray object, a mesh, a DataFrame or a path, not {type(like).__name__}."
        )
    if coords is None and set(names) <= set(getattr(like, "columns", ())):
        coords = tuple(names)
    return _from_points(like, coords)


def _from_points(like: Any, coords: Any) -> xr.Dataset:
    """A structured mesh keeps its dimensions; any other points form a list."""
    (found,) = samples(like, [], coords=coords)
    shape = getattr(like, "dimensions", (len(found.points),)) if found.rows is None else (len(found.points),)
    dims = ("k", "j", "i") if len(shape) == 3 else ("point",)
    arrays = {
        name: (dims, values.reshape(shape[::-1]))
        for name in found.columns
        if (values := np.asarray(found.column(name).values)).ndim == 1
    }
    template = xr.Dataset(arrays, attrs={"crs": found.crs} if found.crs else {}).set_coords(found.axes)
    if len(shape) != 3:
        return template
    template = template.squeeze()
    for name in found.axes:
        axis = template[name].variable
        fixed = {dim: 0 for dim in axis.dims if (axis == axis.isel({dim: 0})).all()}
        template = template.assign_coords({name: axis.isel(fixed)})
    spans = {template[name].dims: name for name in found.axes if template[name].dims}
    if sorted(spans) == sorted((dim,) for dim in template.dims):
        return template.swap_dims({dim: name for (dim,), name in spans.items()})
    return template


def template_axes(template: xr.Dataset, names: Sequence[str]) -> tuple[str, ...]:
    """The template's coordinates: those that the data's are called, or else those recognised."""
    if set(names[:2]) <= (held := {*template.variables, *template.dims}):
        return tuple(name for name in names if name in held)
    try:
        return xarray_axes(template, None)
    except ValueError:
        raise ValueError(
            f"cannot tell which of like='s variables ({', '.join(map(str, template.variables))}) are "
            f"its coordinates: call them {', '.join(names)}, as the data's are."
        ) from None


def template_reference(template: xr.Dataset, axes: Sequence[str], geographic_data: bool) -> Reference:
    reference = Reference.named(crs) if (crs := crs_of(template)) else Reference()
    if [role_of(name, template[name].attrs) for name in axes[:2]] != ["lon", "lat"] or reference.geographic:
        return reference
    # As with the data, such names may hide kilometres; beside data in degrees they are a mistake.
    return GLOBE if geographic_data or not (abs(template[axes[1]]) > 90.001).any() else reference


def template_grid(
    template: xr.Dataset, axes: Sequence[str], reference: Reference, drift: Sequence[str]
) -> Grid:
    sizes = {str(dim): template.sizes[dim] for name in axes[::-1] for dim in template[name].dims}
    for name in axes:
        if template[name].dtype.kind not in "iuf":
            raise ValueError(f"like='s coordinate {name!r} must hold numbers, not {template[name].dtype}.")
    for name in drift:
        if name not in template.variables:
            raise ValueError(f"like= has no drift array {name!r}. {suggest(name, template.variables)}")
        if extra := set(template[name].dims) - set(sizes):
            raise ValueError(
                f"like='s drift {name!r} also varies along {extra.pop()!r}: select one step of it."
            )
    variables = {name: template[name].variable.to_base_variable() for name in (*axes, *drift)}
    return Grid(sizes, {n: variables[n] for n in axes}, reference, {n: variables[n] for n in drift})
