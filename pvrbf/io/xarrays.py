"""xarray objects as samples."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrbf.io.axes import Coords, choose_axes, on_the_globe, recognise, role_of, stack_axes
from pvrbf.io.cf.coordinates import Wanted, axis_roles, described, longitude_pairs, without_radians
from pvrbf.io.cf.mappings import crs_hint, crs_of, is_grid_mapping
from pvrbf.io.cf.validity import valid_part
from pvrbf.io.records import Field, Samples
from pvrbf.runtime.errors import warn

if TYPE_CHECKING:
    import xarray as xr

_OF_THE_OLD_GRID = {
    *("grid_mapping", "coordinates", "geometry", "bounds", "cell_measures", "ancillary_variables"),
    *("actual_range", "_FillValue", "missing_value"),
}


def xarray_samples(source: "xr.Dataset | xr.DataArray", coords: Coords, wanted: Wanted = None) -> Samples:
    """The dimensions that the `wanted` arrays' coordinates span become points; the others trail."""
    import xarray as xr

    if isinstance(source, xr.DataArray):
        name = "values" if source.name is None or source.name in source.coords else source.name
        source = source.to_dataset(name=name)
    axes = xarray_axes(source, coords, wanted)
    crs = crs_of(source, axes, wanted)
    # Reversed, so that x varies fastest on a rectilinear grid, as in VTK.
    layout = {str(dim): source.sizes[dim] for name in axes[::-1] for dim in source[name].dims}
    held = [str(name) for name, array in source.data_vars.items() if set(layout) <= set(array.dims)]
    along = [
        str(name) for name, array in source.coords.items() if array.dims and set(array.dims) <= set(layout)
    ]
    columns = {
        name: partial(_variable, source[name], layout, name in axes) for name in (*held, *along, *axes)
    }
    points = stack_axes((name, columns[name]().values) for name in axes)
    if axes[0] in source.variables:
        geographic, crs = on_the_globe(points, axis_roles(source, axes), crs)
    else:
        if crs is not None or role_of(axes[0]) == "lon":
            warn(
                f"the dimension {axes[0]!r} has no coordinates, so its indices 0, 1, 2, ... are taken. "
                "Pass the whole Dataset, or assign_coords first."
            )
        geographic, crs = False, None
    counts = (array.attrs.get("node_count") for array in source.variables.values())  # CF's geometries
    auxiliary = frozenset((*along, *axes, *filter(None, counts)))
    return Samples(points, axes, columns, auxiliary, geographic=geographic, crs=crs, layout=layout)


def xarray_axes(source: "xr.Dataset", coords: Coords, wanted: Wanted = None) -> tuple[str, ...]:
    """The coordinates: declared ones first, then data variables, then bare dimensions."""
    crs, near = crs_hint(source, wanted), described(source, wanted)
    counted: dict[str, dict[str, Any]] = {str(dim): {} for dim in source.dims if dim not in source.variables}
    if coords is None:
        # A data variable called z is a height over a grid, but a coordinate in a list of stations.
        candidates = {
            name: attrs
            for name, attrs in near.items()
            if role_of(name) != "z" or name in source.coords or source[name].ndim == 1
        }
        indexes = {name: attrs for name, attrs in candidates.items() if name in source.coords}
        for pool in (indexes, candidates):
            if axes := recognise(pool, crs):
                return axes
        if len(pairs := longitude_pairs(source, near)) > 1:
            listing = "; ".join(map(", ".join, pairs))
            raise ValueError(
                f"there are several longitudes and latitudes ({listing}): name two with coords=."
            )
        if axes := recognise(counted, crs):
            return axes
    held = {str(name): array.attrs for name, array in source.variables.items() if array.dims}
    return choose_axes({**held, **near, **counted}, coords, crs)


def _variable(array: "xr.DataArray", layout: dict[str, int], is_axis: bool) -> Field:
    variable = valid_part(str(array.name), array.variable.to_base_variable(), ranged=not is_axis)
    variable = without_radians(str(array.name), variable) if is_axis else variable
    trailing = tuple(str(dim) for dim in array.dims if dim not in layout)
    sizes = {**layout, **{dim: array.sizes[dim] for dim in trailing}}
    values = variable.set_dims(sizes).data
    values = values.reshape(int(np.prod([*layout.values()])), *values.shape[len(layout) :])
    if values.dtype.kind == "S":
        values = np.char.decode(np.asarray(values), "utf-8", "replace")
    elif values.dtype.kind not in "biufc":
        values = np.asarray(values).astype(object if values.dtype.kind == "T" else values.dtype).astype(str)
    coords = {
        str(name): coordinate.variable
        for name, coordinate in array.coords.items()
        if set(coordinate.dims) <= set(trailing) and not is_grid_mapping(coordinate.attrs)
    }
    attrs = {key: value for key, value in variable.attrs.items() if key not in _OF_THE_OLD_GRID}
    return Field(values, trailing, coords, attrs)
