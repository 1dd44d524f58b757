"""The result as a Dataset that follows the CF conventions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pvrbf import __version__
from pvrbf.geometry.barriers.lift import Lift
from pvrbf.gridding.assembly import Layer
from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.reference import axis_attrs, mapping_attrs
from pvrbf.io.cf.validity import RANGE
from pvrbf.io.records import Field
from pvrbf.model.fits.report import Report

POWER = "rbf_power"


def stack_sizes(name: str, field: Field) -> dict[str, int]:
    """A field's dimensions besides its points. Those of a mesh's vectors and tensors have no names yet."""
    shape = field.values.shape[1:]
    unnamed = [f"{name}_component{axis or ''}" for axis in range(len(shape))]
    return dict(zip(field.dims or unnamed, shape, strict=True))


def value_layers(name: str, field: Field, model_attrs: Mapping[str, Any], error: bool) -> dict[str, Layer]:
    """A field's values and, on request, their standard error."""
    sizes, kind = stack_sizes(name, field), complex if field.values.dtype.kind == "c" else float
    # Readers would hide a value beyond the source's valid range, and a fit may give one.
    attrs = {key: text for key, text in field.attrs.items() if not str(key).startswith(("rbf_", *RANGE))}
    attrs = {"long_name": name, **attrs, **model_attrs}
    if not error:
        return {name: Layer(sizes, np.dtype(kind), attrs, field.coords)}
    of_error = {"long_name": f"standard error of {attrs['long_name']}"}
    of_error |= {"units": attrs["units"]} if "units" in attrs else {}
    of_error |= (
        {"standard_name": f"{attrs['standard_name']} standard_error"} if "standard_name" in attrs else {}
    )
    return {
        name: Layer(sizes, np.dtype(kind), attrs, field.coords),
        f"{name}_std": Layer(sizes, attrs=of_error),
    }


def power_layer(name: str, sizes: Mapping[str, int] | None = None) -> Layer:
    return Layer(sizes or {}, attrs={"long_name": f"power function of {name}"})


def report_attrs(report: Report, named: Mapping[str, Any]) -> dict[str, Any]:
    """The report as text, and the arguments that repeat the fit. `named` options were column names."""
    options = dict(report.options)
    if np.ndim(options.get("smoothing", 0)) and "noise" in named:
        del options["smoothing"]
    elif "noise" in named:
        named = {name: value for name, value in named.items() if name != "noise"}
    listed = ", ".join(f"{name}={_literal(value)}" for name, value in {**options, **named}.items())
    return {"rbf_report": repr(report), "rbf_options": listed, "rbf_points": report.points}


def _literal(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist()) if value.size <= 9 else "..."
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, Lift):
        return "..."
    return getattr(value, "__name__", None) or repr(value)


def to_dataset(
    grid: Grid, layers: Mapping[str, Layer], arrays: Mapping[str, Any], template: xr.Dataset | None = None
) -> xr.Dataset:
    """The layers in their order. A template gives its other coordinates along the grid's dimensions."""
    coords = {name: _coordinate(grid, name, axis) for axis, name in enumerate(grid.axes)}
    for name, other in {} if template is None else template.coords.items():
        if other.dims and set(other.dims) <= set(grid.sizes) and name not in (*coords, *layers):
            coords[str(name)] = _unlinked(other.variable)
    if grid.reference.known:
        coords["spatial_ref"] = xr.Variable((), np.int32(0), mapping_attrs(grid.reference))
    variables = {}
    for name, layer in layers.items():
        coords |= {key: _unlinked(along) for key, along in layer.coords.items() if key not in coords}
        attrs = dict(layer.attrs)
        errors = [f"{name}_std", f"{name}_power" if f"{name}_power" in layers else POWER]
        if "rbf_report" in attrs and POWER in layers and not any(" " in other for other in errors):
            attrs["ancillary_variables"] = " ".join(errors)
        if grid.reference.known:
            attrs["grid_mapping"] = "spatial_ref"
        if isinstance(arrays[name], np.ndarray):
            attrs |= _actual_range(arrays[name])
        variables[name] = xr.Variable((*layer.sizes, *grid.sizes), arrays[name], attrs)
    # 1.9 is the first version with 64-bit integers.
    attrs = {"Conventions": "CF-1.9", "source": f"pvrbf {__version__}"}
    if template is not None and "node_offset" in template.attrs:
        attrs["node_offset"] = template.attrs["node_offset"]
    return xr.Dataset(variables, coords, attrs)


def _coordinate(grid: Grid, name: str, axis: int) -> xr.Variable:
    variable = _unlinked(grid.axes[name])
    variable.attrs = {"long_name": name, **variable.attrs, **_actual_range(variable.values)}
    variable.attrs |= axis_attrs(grid.reference, axis)
    if variable.dims != (name,):  # CF keeps `axis` for the coordinate that a dimension is named after
        del variable.attrs["axis"]
    variable.encoding = {"_FillValue": None}
    return variable


def _unlinked(variable: xr.Variable) -> xr.Variable:
    """A copy that names no cell bounds or other variables, since those are not carried over."""
    copy = variable.to_base_variable().copy()
    for link in ("bounds", "climatology", "formula_terms"):
        copy.attrs.pop(link, None)
    copy.encoding = {key: copy.encoding[key] for key in ("units", "calendar") if key in copy.encoding}
    if copy.dtype.kind == "f" and not np.isnan(copy.values).any():
        copy.encoding["_FillValue"] = None  # xarray would add one, which CF forbids a coordinate
    return copy


def _actual_range(values: Any) -> dict[str, Any]:
    if values.dtype.kind != "f" or not values.size or np.isnan(low := np.fmin.reduce(values, axis=None)):
        return {}
    return {"actual_range": np.array([low, np.fmax.reduce(values, axis=None)])}
