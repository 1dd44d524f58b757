"""Gap filling: a grid onto its own nodes, of which only the missing values are taken."""

from typing import Any

import xarray as xr

from pvrbf.gridding.api import grid
from pvrbf.gridding.like import as_template
from pvrbf.io.xarrays import xarray_axes
from pvrbf.runtime.errors import expecting


def fill_gaps(source: xr.Dataset | xr.DataArray, **options: Any) -> xr.Dataset:
    for option in options.keys() & {"like", "spacing", "shape", "region"}:
        raise TypeError(f"fill_gaps keeps the nodes, so it takes no {option}=: use regrid for that.")
    own = as_template(source, ())
    axes = xarray_axes(own, options.get("coords"))
    if not options.get("error") and options.get("mask") is None and options.get("chunks") is None:
        options["mask"] = _gaps(own, {dim for name in axes for dim in own[name].dims})
    with expecting("points have NaN, infinite or masked values"):
        found = grid(own, like=own, **{"coords": axes, **options})
    result = own.copy()
    for name, array in found.items():
        if "rbf_report" in array.attrs:
            given = own[name].variable
            filled = given.fillna(array.variable).astype(given.dtype).transpose(*given.dims)
            result[name] = given.copy(data=filled.data)
            result[name].attrs.pop("actual_range", None)
            result[name].attrs |= {key: text for key, text in array.attrs.items() if key.startswith("rbf_")}
        elif name not in own or (options.get("error") and str(name).endswith(("_std", "_power"))):
            result[name] = array.variable
            if "spatial_ref" not in own.variables:
                result[name].attrs.pop("grid_mapping", None)
    return result


def _gaps(source: xr.Dataset, dims: set[Any]) -> xr.DataArray:
    """The nodes at which any variable lacks a value."""
    gaps = xr.Variable((), False)
    for array in source.values():
        if dims <= set(array.dims):
            gaps = gaps | array.variable.isnull().any([dim for dim in array.dims if dim not in dims])
    return xr.DataArray(gaps).compute()
