"""Gap filling: a grid onto its own nodes, of which only the missing values are taken."""

from typing import Any

import xarray as xr

from pvrbf.gridding.api import grid
from pvrbf.gridding.like import as_template
from pvrbf.io.cf.coordinates import Wanted, linked, longitude_pairs
from pvrbf.io.cf.mappings import crs_of
from pvrbf.io.cf.validity import valid_part
from pvrbf.io.xarrays import xarray_axes
from pvrbf.runtime.errors import expecting


def fill_gaps(source: xr.Dataset | xr.DataArray, **options: Any) -> xr.Dataset:
    for option in options.keys() & {"like", "spacing", "shape", "region"}:
        raise TypeError(f"fill_gaps keeps the nodes, so it takes no {option}=: use regrid for that.")
    own = as_template(source, ())
    scalars = options.get("scalars")
    wanted = [scalars] if isinstance(scalars, str) else scalars
    axes = xarray_axes(own, options.get("coords"), wanted)
    dims = {dim for name in axes for dim in own[name].dims}
    # Packed as the source is, a filled value could overflow; and what the file counts as missing is a gap.
    on_grid = [str(name) for name, array in own.items() if dims <= set(array.dims) and name not in axes]
    valid = own.assign({name: valid_part(name, own[name].variable) for name in on_grid})
    unasked = ("mask", "chunks", "quantiles", "exceed", "realizations")
    if not options.get("error") and all(options.get(name) is None for name in unasked):
        options["mask"] = _gaps(valid, dims)
    with expecting("points have NaN, infinite or masked values"):
        found = grid(valid, like=_nodes(valid, axes, wanted), **{"coords": axes, **options})
    result = own.copy()
    for name, array in found.items():
        if "rbf_report" in array.attrs or (name in on_grid and not str(name).endswith(("_std", "_power"))):
            given = valid[name].variable
            filled = given.fillna(array.variable).astype(given.dtype).transpose(*given.dims)
            result[name] = given.copy(data=filled.data)
            result[name].attrs.pop("actual_range", None)
            result[name].attrs |= {key: text for key, text in array.attrs.items() if key.startswith("rbf_")}
        elif name not in own or (options.get("error") and str(name).endswith(("_std", "_power"))):
            result[name] = array.variable
            result.coords.update({dim: found[dim].variable for dim in array.dims if dim not in own.dims})
            result[name].attrs.pop("grid_mapping", None)
            if mapping := linked(own[next(iter(found))], "grid_mapping"):
                result[name].attrs["grid_mapping"] = mapping
    return result


def _nodes(source: xr.Dataset, axes: tuple[str, ...], wanted: Wanted) -> xr.Dataset:
    """The source as its own template, which leaves no doubt about its axes and their CRS."""
    nodes = source.assign_coords(
        {name: source[name].variable for name in axes if name not in source.variables}
    )
    nodes = nodes.drop_vars(
        [name for pair in longitude_pairs(nodes, nodes.variables) for name in pair if name not in axes]
    )
    crs = crs_of(source, axes, wanted)
    return nodes.assign_attrs(crs=crs) if crs else nodes


def _gaps(source: xr.Dataset, dims: set[Any]) -> xr.DataArray:
    """The nodes at which any variable lacks a value."""
    gaps = xr.Variable((), False)
    for array in source.values():
        if dims <= set(array.dims):
            gaps = gaps | array.variable.isnull().any([dim for dim in array.dims if dim not in dims])
    return xr.DataArray(gaps).compute()
