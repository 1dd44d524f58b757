"""netCDF and Zarr."""

import warnings
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr
from scipy.io import netcdf_file

from pvrbf.io.axes import role_of
from pvrbf.io.cf.validity import valid_part
from pvrbf.io.readers.records import TOO_LARGE, Loaded, ReadOptions
from pvrbf.io.xarrays import xarray_axes
from pvrbf.runtime.errors import require, suggest
from pvrbf.runtime.memory import check_memory

Groups = dict[str, xr.Dataset]
# open_groups ignores decode_cf=False.
_RAW: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"), False
)


def read_netcdf(path: Path, options: ReadOptions) -> Loaded:
    with path.open("rb") as file:
        # The netCDF library reads zeros past the end of a classic file; SciPy's reader notices.
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            check_memory(path.stat().st_size, "reading it", TOO_LARGE)
            file.seek(0)
            try:
                netcdf_file(file, mmap=False).close()
            except (ValueError, IndexError, TypeError) as error:
                raise ValueError("it is cut short.") from error
    return _loaded(xr.open_groups(path, engine="netcdf4", **_RAW), options)


def read_zarr(path: Path, options: ReadOptions) -> Loaded:
    require("zarr", "dask", "Reading Zarr")
    return _loaded(xr.open_groups(path, engine="zarr", consolidated=False, **_RAW), options)


def _loaded(groups: Groups, options: ReadOptions) -> Loaded:
    with ExitStack() as closing:
        for group in groups.values():
            closing.enter_context(group)
        raw = _flattened(groups, options)
        check_memory(raw.nbytes, "reading it", TOO_LARGE)
        raw = raw.load()
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            loaded = Loaded(xr.decode_cf(raw, decode_timedelta=False).load(), options.coords)
        except (ValueError, OverflowError):  # such as "months since 1990"
            dataset = xr.decode_cf(raw, decode_times=False).load()
            loaded = Loaded(dataset, options.coords, ["times left as numbers"])
    for name, array in loaded.content.data_vars.items():
        if array.dtype.kind in "iuf":
            valid = valid_part(name, array.variable, ranged=role_of(name, array.attrs) in (None, "z"))
            loaded.content[name] = valid
            if count := np.count_nonzero(np.isnan(valid.values) & ~np.isnan(array.values)):
                loaded.notes.append(f"{count:,} invalid values of {name} as missing")
    return loaded


def _flattened(groups: Groups, options: ReadOptions) -> xr.Dataset:
    """The `layer` with the groups above it; or all groups as one; or, where they clash, the root."""
    filled = [name for name, group in groups.items() if group.variables]
    names = [name.strip("/") or "/" for name in filled]
    if options.layer is not None:
        layer = str(options.layer).strip("/") or "/"
        if layer not in names and layer.isdecimal() and int(layer) < len(names):
            layer = names[int(layer)]
        if layer not in names:
            raise ValueError(f"it has no group {layer!r}. {suggest(layer, names)}")
        own = PurePosixPath("/", layer)
        return _joined([groups[str(name)] for name in (own, *own.parents)])[0]
    whole, clashing = _joined(list(groups.values()))
    if not clashing:
        return whole
    with suppress(ValueError):
        dims = {dim for axis in xarray_axes(groups["/"], options.coords) for dim in groups["/"][axis].dims}
        if any(dims <= set(array.dims) for array in groups["/"].values()):
            return groups["/"]
    raise ValueError(
        f"its groups do not form one data set: choose one with layer=. They are {', '.join(names)}."
    )


def _joined(groups: list[xr.Dataset]) -> tuple[xr.Dataset, bool]:
    """The first variable of each name that fits the dimensions so far, and whether another was left out."""
    if len(groups) == 1:
        return groups[0], False
    variables: dict[object, xr.Variable] = {}
    sizes: dict[object, int] = {}
    attrs: dict[object, object] = {}
    clashing = False
    for group in groups:
        attrs = group.attrs | attrs
        for name, variable in group.variables.items():
            if name in variables:
                clashing = clashing or not variables[name].identical(variable)
            elif all(sizes.get(dim, size) == size for dim, size in variable.sizes.items()):
                if "coordinates" in variable.attrs:  # CF lets it give their paths
                    listed = str(variable.attrs["coordinates"]).split()
                    variable.attrs["coordinates"] = " ".join(PurePosixPath(each).name for each in listed)
                variables[name] = variable
                sizes.update(variable.sizes)
            else:
                clashing = True
    return xr.Dataset(variables, attrs=attrs), clashing
