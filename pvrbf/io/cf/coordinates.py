"""Which of a Dataset's variables place its values."""

import re
from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrbf.io.axes import role_of
from pvrbf.io.cf.units import radians_in

if TYPE_CHECKING:
    import xarray as xr

#: The arrays that are asked for; None for all.
Wanted = Collection[str] | None

_LONGITUDE, _LATITUDE = re.compile(r"lon(g(itude)?|gi)?|glam"), re.compile(r"lat(i(tude)?)?|gphi")
# A step, an error or the cells' edges in longitude is no position.
_NO_POSITION = re.compile(r"^d_?@|delta|diff|err|std|sigma|b(ou)?nds?|vert|corner|edge|min|max|index|@_b$")


def linked(array: "xr.DataArray | xr.Variable", attribute: str) -> str:
    """An attribute that names other variables. xarray moves those that it has followed to the encoding."""
    return str(array.attrs.get(attribute) or array.encoding.get(attribute) or "")


def asked_for(source: "xr.Dataset", wanted: Wanted) -> list["xr.DataArray"]:
    """The wanted variables, or all if none of them is there."""
    named = [array for name, array in source.data_vars.items() if name in (wanted or ())]
    return named or list(source.data_vars.values())


def described(source: "xr.Dataset", wanted: Wanted) -> dict[str, dict[str, Any]]:
    """The attributes of the variables that could place the wanted ones.

    Where none is plainly a longitude, a pair such as TLONG and TLAT gets the standard names.
    """
    arrays = asked_for(source, wanted)
    dims = {dim for array in arrays for dim in array.dims} if wanted else set(source.dims)
    found = {str(name): dict(variable.attrs) for name, variable in source.variables.items() if variable.dims}
    near = {name: attrs for name, attrs in found.items() if set(source[name].dims) <= dims}
    roles = {role_of(name, attrs) for name, attrs in near.items()}
    if roles.isdisjoint(("x", "lon", "easting")) and not longitude_pairs(source, near):
        near = found  # the wanted array may run along only one of the axes
    listed = {name for array in arrays for name in linked(array, "coordinates").split()}
    pairs = longitude_pairs(source, near)
    own = [pair for pair in pairs if listed.issuperset(pair)]
    if len(own) == 1:
        near = {n: attrs for n, attrs in near.items() if n in own[0] or not any(n in pair for pair in pairs)}
        pairs = own
    if len(pairs) == 1 and not any(role_of(n, a) == "lon" for n, a in near.items() if n not in pairs[0]):
        near |= axis_roles(source, pairs[0])
    return near


def axis_roles(source: "xr.Dataset", axes: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """The axes' attributes, with standard names for a longitude and latitude that only their names tell."""
    attrs = {name: dict(source[name].attrs) for name in axes}
    for pair in longitude_pairs(source, axes[:2]):
        for name, standard in zip(pair, ("longitude", "latitude"), strict=True):
            attrs[name] |= {} if role_of(name, attrs[name]) else {"standard_name": standard}
    return attrs


def longitude_pairs(source: "xr.Dataset", names: Collection[Hashable]) -> list[tuple[str, str]]:
    """Variables whose names differ only in saying longitude or latitude, and whose values fit that."""
    east, north = (
        {
            pattern.sub("@", str(name).lower()): str(name)
            for name in names
            if pattern.search(str(name).lower()) and source[name].dtype.kind in "iuf"
        }
        for pattern in (_LONGITUDE, _LATITUDE)
    )
    return [
        (east[key], north[key])
        for key in east
        if key in north
        and not _NO_POSITION.search(key)
        and _are_degrees(source[east[key]], source[north[key]])
    ]


def _are_degrees(lon: "xr.DataArray", lat: "xr.DataArray") -> bool:
    if any(role_of(str(each.name), each.attrs) in ("x", "y") for each in (lon, lat)):
        return False
    if lon.dims != lat.dims and not lon.ndim == lat.ndim == 1:
        return False
    return lon.ndim > 0 and within_the_globe(lon, lat)


def within_the_globe(lon: "xr.DataArray", lat: "xr.DataArray") -> bool:
    """Whether most values could be degrees. The others may be sentinels, as ocean models write on land."""
    return all(
        2 * np.count_nonzero(np.abs(array.values) > limit) <= array.size
        for array, limit in ((lon, 720), (lat, 90.001))
    )


def are_true_longitudes(source: "xr.Dataset", axes: tuple[str, ...]) -> bool:
    """Whether the axes are longitude and latitude on the globe, whatever map the grid was laid out on."""
    if len(axes) < 2 or not set(axes[:2]) <= set(source.variables):
        return False
    lon, lat = source[axes[0]], source[axes[1]]
    marked = [role_of("", each.attrs) for each in (lon, lat)] == ["lon", "lat"]
    named = bool(longitude_pairs(source, axes[:2])) or [role_of(name) for name in axes[:2]] == ["lon", "lat"]
    if lon.dims == (lon.name,):  # rioxarray marks a rotated pole's x and y as degrees east and north
        return marked and named and within_the_globe(lon, lat)
    return (marked or named) and role_of(axes[0], lon.attrs) != "x" and within_the_globe(lon, lat)


def without_radians(name: str, variable: "xr.Variable") -> "xr.Variable":
    """A longitude or latitude in radians, as of ICON and MPAS, in degrees; any other variable as it is."""
    radians = radians_in(variable.attrs.get("units"))
    role = role_of(name, variable.attrs)
    if not radians or role in ("x", "y") or not (role in ("lon", "lat") or re.search("(?i)lon|lat", name)):
        return variable
    attrs = {key: text for key, text in variable.attrs.items() if not key.startswith(("valid_", "actual_"))}
    degrees = np.degrees(radians * variable.values.astype(float))
    return type(variable)(variable.dims, degrees, attrs | {"units": "degrees"})
