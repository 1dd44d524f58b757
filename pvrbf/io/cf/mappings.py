"""From a CF grid mapping to the CRS of a Dataset's axes, and back."""

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrbf.io.axes import parsed_crs, role_of
from pvrbf.io.cf.coordinates import Wanted, are_true_longitudes, asked_for, linked
from pvrbf.io.cf.units import metres_in, radians_in
from pvrbf.io.reference import horizontal, is_ordinary, is_rotated, same_crs
from pvrbf.runtime.errors import warn

if TYPE_CHECKING:
    import xarray as xr

_FALSE_ORIGIN = ("false_easting", "false_northing")
#: "ft" beside a WKT in US survey feet means those.
_SAME_UNIT = 1e-4


def is_grid_mapping(attrs: dict[Any, Any]) -> bool:
    return not attrs.keys().isdisjoint(("crs_wkt", "spatial_ref", "grid_mapping_name"))


def crs_hint(source: "xr.Dataset", wanted: Wanted) -> str | None:
    """A CRS that tells whether to look for projected axes or for longitudes, before the axes are known."""
    if declared := _declared(source):
        return declared
    found = (_parsed(source[name].attrs, 1.0) for name in _mappings(source, wanted, None))
    return next((crs.to_wkt() for crs in found if crs is not None and crs.is_projected), None)


def crs_of(source: "xr.Dataset", axes: tuple[str, ...], wanted: Wanted = None) -> str | None:
    """The CRS in which the wanted variables' axes are given, with the axes' own unit."""
    units = source[axes[0]].attrs.get("units") if axes[0] in source.variables else None
    true = are_true_longitudes(source, axes)
    if declared := _declared(source):
        # This attribute is also how a user overrules a file, in which "m" may be a mere default.
        metres = metres_in(units) if units not in (None, "m") else None
        crs = parsed_crs(declared)
        beside_a_map = source[axes[0]].ndim > 1 or any(
            role_of(str(n), v.attrs) == "x" for n, v in source.coords.items()
        )
        return _of_longitudes(crs) if true and beside_a_map else _in_unit(crs, metres).to_wkt()
    found: list[str | None] = []
    for name in (users := _mappings(source, wanted, axes[0])):
        attrs = source[name].attrs
        if (crs := _parsed(attrs, 1.0)) is None:
            if not true:
                warn(f"pyproj cannot read the grid mapping {name!r}, so the data have no CRS of their own.")
        elif true:
            found.append(_of_longitudes(crs))
        else:
            metres = _metres(crs, units)
            found.append(_in_unit(_parsed(attrs, metres or 1.0), metres).to_wkt())
    if not all(same_crs(found[0], other) for other in found[1:]):
        if true:
            return None
        listing = "; ".join(
            f"{name!r} of {', '.join(arrays) or 'no array'}" for name, arrays in users.items()
        )
        raise ValueError(
            f"the dataset has different grid mappings ({listing}): choose arrays that name the same one, "
            "as with scalars=, or read the file with crs=."
        )
    return found[0] if found else None


def _declared(source: "xr.Dataset") -> str | None:
    if "crs" in source.attrs:
        with suppress(ValueError):  # the attribute follows no convention, and may hold anything
            return str(parsed_crs(source.attrs["crs"]).to_wkt())
    return None


def _mappings(source: "xr.Dataset", wanted: Wanted, axis: str | None) -> dict[str, list[str]]:
    """The mappings of the axis, each with the arrays that name it; all there are, if none is named."""
    held = [str(name) for name, variable in source.variables.items() if is_grid_mapping(variable.attrs)]
    users: dict[str, list[str]] = {}
    named = False
    for array in asked_for(source, wanted):
        if axis in source.variables and not set(source[axis].dims) <= set(array.dims):
            continue
        # Either "crs", or each mapping with its coordinates: "crsA: x y crsB: lat lon".
        text = linked(array, "grid_mapping")
        for name, own in re.findall(r"(\S+):((?:\s*[^\s:]+(?!\S))*)", text) or [(text.strip(), "")]:
            if (name := name.rpartition("/")[2]) in held:
                named = True
                if axis is None or not own or axis in own.split():
                    users.setdefault(name, []).append(str(array.name))
    return users if named else {name: [] for name in held}


def _parsed(attrs: dict[Any, Any], metres: float) -> Any:
    import pyproj

    # CF gives the false origin in the coordinates' unit, and pyproj takes it for metres.
    origin = {key: metres * float(np.ravel(attrs[key])[0]) for key in _FALSE_ORIGIN if key in attrs}
    for given in (attrs, {key: attrs[key] for key in attrs.keys() - {"crs_wkt", "spatial_ref"}}):
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS.from_cf(given | origin)
    return None


def _of_longitudes(crs: Any) -> str | None:
    """The CRS of the true longitudes beside a map's axes: the map's own datum, if that is a known one."""
    if crs.is_geographic and not is_rotated(crs):
        return str(crs.to_wkt())
    base = horizontal(crs).source_crs
    code = base.to_epsg() if base is not None and is_ordinary(base) else None
    return None if code is None else str(parsed_crs(code).to_wkt())


def _satellite_height(crs: Any) -> float | None:
    conversion = horizontal(crs).coordinate_operation
    heights = [p for p in conversion.params if p.name.lower() == "satellite height"] if conversion else []
    return heights[0].value * heights[0].unit_conversion_factor if heights else None


def _metres(crs: Any, units: Any) -> float | None:
    """The map's metres in a unit of its axes. A scan angle is a length divided by the satellite's height."""
    if not crs.is_projected or str(units or 1).strip() == "1":
        return None
    if (radians := radians_in(units)) and (height := _satellite_height(crs)):
        return radians * height
    if (metres := metres_in(units)) is None:
        warn(f"the axes' unit {units!r} is no known length, so the {crs.axis_info[0].unit_name} is taken.")
    return metres


def _in_unit(crs: Any, metres: float | None) -> Any:
    if not (metres and crs.is_projected) or math.isclose(
        metres, crs.axis_info[0].unit_conversion_factor, rel_tol=_SAME_UNIT
    ):
        return crs
    from pyproj.database import get_units_map

    lengths = get_units_map(category="linear").values()
    name = next((unit.name for unit in lengths if math.isclose(unit.conv_factor, metres)), f"{metres!r} m")
    description = part = crs.to_json_dict()
    while part["type"] != "ProjectedCRS":
        part.pop("id", None)
        part = part["components"][0] if "components" in part else part["source_crs"]
    part.pop("id", None)
    for axis in part["coordinate_system"]["axis"][:2]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return parsed_crs(description)


def _in_scan_angles(crs: Any) -> bool:
    return math.isclose(_satellite_height(crs) or 0, crs.axis_info[0].unit_conversion_factor)


def mapping_attrs(text: str) -> dict[str, Any]:
    """The attributes of a CF grid mapping, with the one that GDAL reads."""
    crs = parsed_crs(text)
    unit = crs.axis_info[0].unit_conversion_factor
    attrs: dict[str, Any] = {}
    # pyproj copies each parameter in whichever unit it has; CF wants degrees, and the axes' lengths.
    with suppress(KeyError):  # for a parameter that is left at its default
        attrs = parsed_crs(_in_degrees_and_metres(crs.to_json_dict())).to_cf()
    attrs |= {key: attrs[key] / unit for key in _FALSE_ORIGIN if key in attrs}
    return attrs | dict.fromkeys(("crs_wkt", "spatial_ref"), crs.to_wkt())


def _in_degrees_and_metres(part: Any) -> Any:
    """PROJJSON with each angle and length that has a unit of its own converted."""
    if isinstance(part, list):
        return list(map(_in_degrees_and_metres, part))
    if not isinstance(part, dict):
        return part
    if "value" in part and isinstance(unit := part.get("unit"), dict):
        standard = {"AngularUnit": ("degree", math.radians(1)), "LinearUnit": ("metre", 1.0)}
        if unit["type"] in standard:
            name, size = standard[unit["type"]]
            return part | {"value": part["value"] * unit["conversion_factor"] / size, "unit": name}
    return {key: _in_degrees_and_metres(value) for key, value in part.items()}


def axis_attrs(text: str, axis: int) -> dict[str, str]:
    """The standard name and unit of the first or second axis of a CRS."""
    crs = parsed_crs(text)
    size = crs.axis_info[0].unit_conversion_factor
    if not crs.is_geographic:
        units = "rad" if _in_scan_angles(crs) else {1: "m", 1000: "km"}.get(size, f"{size!r} m")
        return {"standard_name": f"projection_{'xy'[axis]}_coordinate", "units": units}
    name, degrees = ("longitude", "latitude")[axis], round(math.degrees(size), 12)
    units = {1: "degrees", 0.9: "grade"}.get(degrees, f"{degrees!r} degrees")
    if is_rotated(crs):
        return {"standard_name": f"grid_{name}", "units": units}
    westward = any(each.direction == "west" for each in crs.axis_info)
    towards = ("_west" if westward else "_east", "_north")[axis] if degrees == 1 else ""
    return {"standard_name": name, "units": units + towards}
