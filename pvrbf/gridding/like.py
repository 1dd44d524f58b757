"""The grid of another dataset."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.gridding.nodes import Grid
from pvrbf.io.axes import role_of
from pvrbf.io.cf.coordinates import axis_roles, longitude_pairs, without_radians
from pvrbf.io.cf.mappings import crs_of
from pvrbf.io.cf.validity import valid_part
from pvrbf.io.readers import load
from pvrbf.io.readers.records import ReadOptions
from pvrbf.io.reference import GLOBE, Reference
from pvrbf.io.sources import samples
from pvrbf.io.xarrays import xarray_axes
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


def template_axes(template: xr.Dataset, names: Sequence[str], data: Reference) -> tuple[str, ...]:
    """The template's coordinates: those that the data's are called, or else those recognised."""
    advice = f"call them {', '.join(names)}, as the data's are."
    pairs = longitude_pairs(template, template.variables)
    axes: tuple[str, ...] = ()
    if set(names[:2]) <= set(template.variables):
        axes = tuple(name for name in names if name in template.variables or name in template.dims)
    else:
        with suppress(ValueError):
            axes = xarray_axes(template, None)
        if not axes and not pairs and set(names[:2]) <= set(template.dims):
            axes = tuple(name for name in names if name in template.dims)
    if not axes:
        listing = ", ".join(map(str, template.variables))
        raise ValueError(f"cannot tell which of like='s variables ({listing}) are its coordinates: {advice}")
    if data.known and not template_reference(template, axes, data.geographic).known:
        # Beside longitudes, an x and y without a CRS are the nodes' numbers, or lie on an unknown map.
        if len(pairs) == 1 and (data.geographic or _are_indices(template, axes)):
            return pairs[0]
        if pairs and data.geographic:
            raise ValueError(f"like= has several longitudes and latitudes: keep one pair, or {advice}")
    if axes[0] not in template.variables and (data.known or _has_other_coordinates(template, axes)):
        raise ValueError(
            f"like='s dimensions {', '.join(axes)} have no coordinates, and their indices are no places. "
            f"If other variables are its coordinates, {advice}"
        )
    return axes


def _are_indices(template: xr.Dataset, axes: Sequence[str]) -> bool:
    return all(
        any(np.array_equal(template[n], first + np.arange(template[n].size)) for first in (0, 1))
        for n in axes
    )


def _has_other_coordinates(template: xr.Dataset, axes: Sequence[str]) -> bool:
    along = [each for each in template.coords.values() if each.dims and set(each.dims) <= set(axes)]
    return sum(each.dtype.kind == "f" for each in along) > 1


def template_reference(template: xr.Dataset, axes: tuple[str, ...], geographic_data: bool) -> Reference:
    if crs := crs_of(template, axes):
        return Reference.named(crs)
    if [role_of(*item) for item in axis_roles(template, axes[:2]).items()] != ["lon", "lat"]:
        return Reference()
    # As with the data, such names may hide kilometres; beside data in degrees they are a mistake.
    return GLOBE if geographic_data or not (abs(template[axes[1]]) > 90.001).any() else Reference()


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
    valid = {
        n: valid_part(n, template[n].variable.to_base_variable(), n not in axes) for n in (*axes, *drift)
    }
    return Grid(
        sizes, {n: without_radians(n, valid[n]) for n in axes}, reference, {n: valid[n] for n in drift}
    )
