"""xarray objects as samples."""

import re
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrbf.io.axes import Coords, choose_axes, on_the_globe, parsed_crs, recognise, role_of, stack_axes
from pvrbf.io.records import Field, Samples
from pvrbf.runtime.errors import warn

if TYPE_CHECKING:
    import xarray as xr

_KILOMETRES = re.compile(r"km|kilomet(er|re)s?", re.IGNORECASE)


def xarray_samples(source: "xr.Dataset | xr.DataArray", coords: Coords) -> Samples:
    """The dimensions that the coordinates span are flattened into points; the others trail."""
    import xarray as xr

    if isinstance(source, xr.DataArray):
        name = "values" if source.name is None or source.name in source.coords else source.name
        source = source.to_dataset(name=name)
    crs = crs_of(source)
    axes = xarray_axes(source, coords)
    # Reversed, so that x varies fastest on a rectilinear grid, as in VTK.
    layout = {str(dim): source.sizes[dim] for name in axes[::-1] for dim in source[name].dims}
    held = [str(name) for name, array in source.data_vars.items() if set(layout) <= set(array.dims)]
    along = [
        str(name) for name, array in source.coords.items() if array.dims and set(array.dims) <= set(layout)
    ]
    columns = {name: partial(_variable, source[name], layout) for name in (*held, *along, *axes)}
    points = stack_axes((name, columns[name]().values) for name in axes)
    if axes[0] in source.variables:
        geographic, crs = on_the_globe(points, {name: source[name].attrs for name in axes}, crs)
    else:
        if crs is not None or role_of(axes[0]) == "lon":
            warn(
                f"the dimension {axes[0]!r} has no coordinates, so its indices 0, 1, 2, ... are taken. "
                "Pass the whole Dataset, or assign_coords first."
            )
        geographic, crs = False, None
    described = (array.attrs.get("node_count") for array in source.variables.values())  # CF's geometries
    auxiliary = frozenset((*along, *axes, *filter(None, described)))
    return Samples(points, axes, columns, auxiliary, geographic=geographic, crs=crs, layout=layout)


def xarray_axes(source: "xr.Dataset", coords: Coords) -> tuple[str, ...]:
    """The coordinates: declared ones first, then data variables, then bare dimensions."""
    crs = crs_of(source)
    described = {str(name): array.attrs for name, array in source.variables.items() if array.dims}
    counted: dict[str, dict[str, Any]] = {str(dim): {} for dim in source.dims if dim not in described}
    if coords is None:
        # A data variable called z is a height over a grid, but a coordinate in a list of stations.
        candidates = {
            name: attrs
            for name, attrs in described.items()
            if role_of(name) != "z" or name in source.coords or source[name].ndim == 1
        }
        indexes = {name: attrs for name, attrs in candidates.items() if name in source.coords}
        for pool in (indexes, candidates, counted):
            if axes := recognise(pool, crs):
                return axes
    return choose_axes({**described, **counted}, coords, crs)


def _variable(array: "xr.DataArray", layout: dict[str, int]) -> Field:
    trailing = tuple(str(dim) for dim in array.dims if dim not in layout)
    sizes = {**layout, **{dim: array.sizes[dim] for dim in trailing}}
    values = array.variable.to_base_variable().set_dims(sizes).data
    values = values.reshape(int(np.prod([*layout.values()])), *values.shape[len(layout) :])
    if values.dtype.kind == "S":
        values = np.char.decode(np.asarray(values), "utf-8", "replace")
    elif values.dtype.kind not in "biufc":
        values = np.asarray(values).astype(object if values.dtype.kind == "T" else values.dtype).astype(str)
    coords = {
        str(name): coordinate.variable
        for name, coordinate in array.coords.items()
        if set(coordinate.dims) <= set(trailing) and not _is_grid_mapping(coordinate.attrs)
    }
    attrs = {key: value for key, value in array.attrs.items() if key not in _OF_THE_OLD_GRID}
    return Field(values, trailing, coords, attrs)


_OF_THE_OLD_GRID = {
    *("grid_mapping", "coordinates", "geometry", "bounds", "cell_measures", "ancillary_variables"),
    *("actual_range", "valid_range", "valid_min", "valid_max"),
    *("_FillValue", "missing_value", "scale_factor", "add_offset"),
}


def _is_grid_mapping(attrs: dict[Any, Any]) -> bool:
    return not attrs.keys().isdisjoint(("crs_wkt", "spatial_ref", "grid_mapping_name"))


def crs_of(source: "xr.Dataset | xr.DataArray") -> str | None:
    """The CRS of a "crs" attribute, or of a CF grid mapping, in the coordinates' own unit."""
    variables = source.variables if hasattr(source, "data_vars") else source.coords
    described = {str(name): variable.attrs for name, variable in variables.items()}
    kilometres = any(
        role_of(name, attrs) in ("x", "easting") and _KILOMETRES.fullmatch(str(attrs.get("units")))
        for name, attrs in described.items()
    )
    crs = None
    if "crs" in source.attrs:
        with suppress(ValueError):  # the attribute follows no convention, and may hold anything
            crs = str(parsed_crs(source.attrs["crs"]).to_wkt())
    mapped = (_mapped(attrs, kilometres) for attrs in described.values() if _is_grid_mapping(attrs))
    crs = crs or next(filter(None, mapped), None)
    return _in_kilometres(crs) if crs and kilometres else crs


def _mapped(attrs: dict[Any, Any], kilometres: bool) -> str | None:
    if text := attrs.get("crs_wkt") or attrs.get("spatial_ref"):
        return str(text)
    import pyproj

    # CF gives the false origin in the coordinates' unit, and pyproj takes it for metres.
    origin = attrs.keys() & {"false_easting", "false_northing"} if kilometres else ()
    try:
        crs = pyproj.CRS.from_cf(attrs | {key: 1000 * float(attrs[key]) for key in origin})
    except (pyproj.exceptions.CRSError, KeyError):
        return None
    # A rotated pole's grid is placed by its true longitudes.
    return crs.to_wkt() if crs.is_projected or not crs.is_derived else None


def _in_kilometres(crs: str) -> str:
    description = parsed_crs(crs).to_json_dict()
    projected = description.get("source_crs", description)
    if projected["type"] != "ProjectedCRS":
        return crs
    projected.pop("id", None)
    for axis in projected["coordinate_system"]["axis"][:2]:
        axis["unit"] = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}
    return str(parsed_crs(description).to_wkt())
