"""Grids as netCDF and Zarr."""

import re
from pathlib import Path
from typing import Any

from pvrbf.io.writers.grids import in_real_parts


def write_netcdf(grid: Any, path: Path) -> None:
    _with_legal_names(in_real_parts(grid)).to_netcdf(path, engine="netcdf4")


def write_zarr(grid: Any, path: Path) -> None:
    # Version 2 is the one with text labels and consolidated metadata.
    _with_legal_names(grid).to_zarr(path, zarr_format=2)


def _with_legal_names(grid: Any) -> Any:
    """A slash would start a group, as in "speed (m/s)", and netCDF's names begin with a letter or digit."""
    legal = {name: re.sub(r"/|^\W", "_", name) for name in (*grid.variables, *grid.dims)}
    changed = {name: new for name, new in legal.items() if new != name}
    grid = grid.rename(changed).copy()
    for array in grid.data_vars.values():
        for name in changed if "ancillary_variables" in array.attrs else ():
            array.attrs["ancillary_variables"] = array.attrs["ancillary_variables"].replace(
                name, changed[name]
            )
    return grid
