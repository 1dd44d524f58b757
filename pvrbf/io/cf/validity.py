"""A variable's values as the netCDF library gives them: unpacked, and with NaN for all that is missing.

xarray leaves two kinds in place: values outside the valid range, and those that were never written.
"""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrbf.runtime.errors import warn

if TYPE_CHECKING:
    import xarray as xr

RANGE = ("valid_range", "valid_min", "valid_max")
PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def valid_part(name: str, variable: "xr.Variable", ranged: bool = True) -> "xr.Variable":
    """The variable, with its valid range in the values' own unit, and no packing left in its encoding.

    Coordinates are not `ranged`: a longitude of 190 is a place, whatever the file says of ±180.
    """
    if variable.dtype.kind not in "iuf":
        return variable
    variable = _decoded(variable)
    values, stored = variable.data, variable.encoding
    low, high = _limits(variable) if ranged else (None, None)
    slack = _slack(variable)
    outside = (low is not None and values < low - slack) | (high is not None and values > high + slack)
    if "dtype" not in stored and isinstance(outside, np.ndarray) and outside.any():
        # xarray keeps attributes through arithmetic, so only a variable fresh from its file is bound by them.
        warn(
            f"{np.count_nonzero(outside):,} values of {name!r} lie outside its valid range. It is not as a "
            "file holds it, so they are kept: mask them with where(), or delete the attribute."
        )
        low, high, outside = None, None, False
    missing = outside | _never_written(variable)
    lazy_floats = variable.chunks is not None and variable.dtype.kind == "f"
    if missing is not False and (lazy_floats or missing.any()):
        values = np.where(missing, np.nan, values)
    if slack and (low, high) != (None, None):
        values = values.astype(float).clip(low, high)
    attrs = {key: text for key, text in variable.attrs.items() if key not in RANGE}
    if "valid_range" in variable.attrs and low is not None and high is not None:
        attrs["valid_range"] = np.array([low, high])
    else:
        attrs |= {key: end for key, end in (("valid_min", low), ("valid_max", high)) if end is not None}
    plain = np.dtype(stored.get("dtype", values.dtype)).kind == values.dtype.kind and not _is_packed(stored)
    kept = stored if plain else {key: stored[key] for key in stored if key not in (*PACKING, "dtype")}
    return type(variable)(variable.dims, values, attrs, kept)


def _is_packed(stored: Any) -> bool:
    return "scale_factor" in stored or "add_offset" in stored or "_Unsigned" in stored


def _decoded(variable: "xr.Variable") -> "xr.Variable":
    """Of a file opened with mask_and_scale=False, which is how rioxarray opens them."""
    import xarray as xr

    if variable.attrs.keys().isdisjoint(PACKING):
        return variable
    idle = {"scale_factor": 1, "add_offset": 0}  # these would only turn integers into floats
    attrs = {key: v for key, v in variable.attrs.items() if key not in idle or np.any(v != idle[key])}
    stored = {key: value for key, value in variable.encoding.items() if key not in attrs}
    raw = xr.Variable(variable.dims, variable.data, attrs, stored)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.conventions.decode_cf_variable("", raw, decode_times=False, decode_timedelta=False)


def _unpacked(number: Any, variable: "xr.Variable") -> Any:
    """A stored number as a value, by xarray's own arithmetic, so that the two round alike."""
    stored = variable.encoding
    value = np.array(number)
    if (unsigned := str(stored.get("_Unsigned", "")).lower()) and value.dtype.kind in "iu":
        value = value.astype(f"{'u' if unsigned == 'true' else 'i'}{np.dtype(stored['dtype']).itemsize}")
    if variable.dtype.kind == "f":
        with np.errstate(over="ignore"):
            value = value.astype(variable.dtype)
            value *= np.ravel(stored.get("scale_factor", value.dtype.type(1)))[0]
            value += np.ravel(stored.get("add_offset", value.dtype.type(0)))[0]
    return value.item()


def _given(variable: "xr.Variable") -> list[Any]:
    ends = np.ravel(variable.attrs.get("valid_range", ()))
    given: Any = ends if len(ends) == 2 else [variable.attrs.get(key) for key in RANGE[1:]]
    return [np.ravel(end)[0] if np.asarray(end).dtype.kind in "iuf" else None for end in given]


def _is_given_unpacked(variable: "xr.Variable") -> bool:
    """The range is that of the packed numbers, but many files give the unpacked one, in floats."""
    integers = np.dtype(variable.encoding.get("dtype", float)).kind in "iu"
    return integers and any(isinstance(end, np.floating) for end in _given(variable))


def _limits(variable: "xr.Variable") -> list[Any]:
    if _is_given_unpacked(variable):
        return [None if end is None else float(end) for end in _given(variable)]
    ends = [None if end is None else _unpacked(end, variable) for end in _given(variable)]
    return ends[::-1] if np.any(variable.encoding.get("scale_factor", 1) < 0) else ends


def _slack(variable: "xr.Variable") -> float:
    """How far packing may have rounded a valid value beyond the range."""
    step = np.abs(variable.encoding.get("scale_factor", 0)).max()
    return float(step) / 2 if _is_given_unpacked(variable) else 0.0


def _never_written(variable: "xr.Variable") -> Any:
    """Where a netCDF variable holds its type's default fill value. Bytes have none that counts."""
    stored = variable.encoding
    kind = np.dtype(stored.get("dtype", bool))
    from_netcdf = "original_shape" in stored and stored.get("_FillValue") is None
    if not (kind.char in "fd" or (kind.kind in "iu" and kind.itemsize > 1 and from_netcdf)):
        return False
    from netCDF4 import default_fillvals

    return variable.data == _unpacked(kind.type(default_fillvals[kind.str[1:]]), variable)
