"""Results as files, in the format that the suffix names, written whole or not at all."""

import os
import re
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from pvrbf.io.frames import xarray_axes
from pvrbf.io.meshes import merged
from pvrbf.io.sources import as_dataset, samples
from pvrbf.runtime.errors import require, warn
from pvrbf.runtime.files import written_whole

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Writer:
    """`holds` names the results that fit: "grid" (xarray), "mesh" (any dataset), "surface" (faces)."""

    suffixes: str
    write: Callable[[Any, Path], None]
    holds: tuple[str, ...]
    needs: tuple[str, str] | None = None


def grid_axes(grid: Any) -> tuple[str, ...]:
    """A result's spatial coordinates. They bear the user's names, so their CF marks go first."""
    marked = {
        coordinate.attrs.get("axis"): str(name) for name, coordinate in grid.coords.items() if coordinate.dims
    }
    return (
        tuple(marked[axis] for axis in "XYZ" if axis in marked) if "X" in marked else xarray_axes(grid, None)
    )


def _axes_if_grid(result: Any) -> tuple[str, ...] | None:
    return grid_axes(result) if hasattr(result, "data_vars") else None


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a path that cannot be written, or that would replace one of `inputs`."""
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: the folder {path.parent} is read-only.")
    for source in (Path(source).expanduser().resolve() for source in inputs):
        if path.exists() and any(held.exists() and held.samefile(path) for held in (source, *source.parents)):
            raise ValueError(f"writing {path} would replace the input {source.name}: choose another name.")
    is_store = path.suffix.lower() == ".zarr" and any((path / n).exists() for n in ("zarr.json", ".zgroup"))
    if path.is_dir() and not is_store:
        raise ValueError(f"cannot write {path}: a folder has that name.")


def writer_for(path: PathLike, result: str) -> Writer:
    """The writer of such a file for a "grid", "mesh" or "surface", if its library is installed."""
    fitting = {suffix: w for w in WRITERS if result in w.holds for suffix in w.suffixes.split()}
    if (writer := fitting.get(Path(path).suffix.lower())) is None:
        raise ValueError(
            f"cannot write a {result} as {Path(path).name}: end the name in {', '.join(fitting)}."
        )
    if writer.needs:
        require(*writer.needs, f"Writing {Path(path).suffix}")
    return writer


def check_form(nodes: Any, path: PathLike) -> None:
    """Refuse, before the work, a format that cannot hold a result on these nodes."""
    suffix = Path(path).suffix.lower()
    if suffix.startswith(".vt") and (isinstance(nodes, pv.DataObject) or hasattr(nodes, "data_vars")):
        _in_vtk_form(as_dataset(nodes, coords=_axes_if_grid(nodes)), suffix)
    elif suffix.startswith(".tif") and hasattr(nodes, "data_vars"):
        _plane(nodes)


def write(result: Any, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Write an xarray grid or a PyVista dataset."""
    check_output(path, inputs)
    kind = "grid" if hasattr(result, "data_vars") else "mesh"
    if isinstance(result, pv.PolyData) and result.faces.size and Path(path).suffix.lower() != ".csv":
        kind = "surface"
    writer = writer_for(path, kind)
    with written_whole(path) as scratch:
        lower = scratch.with_suffix(scratch.suffix.lower())
        writer.write(result, lower)
        lower.rename(scratch)
        for blocks in set(scratch.parent.iterdir()) - {scratch}:  # a .vtm file is an index to a folder
            shutil.copytree(blocks, Path(path).expanduser().parent / blocks.name, dirs_exist_ok=True)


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


def _in_real_parts(grid: Any) -> Any:
    """For formats without complex numbers, <name>_real and <name>_imag in place of a complex variable."""
    parts: dict[str, Any] = {}
    for name, array in grid.data_vars.items():
        if array.dtype.kind == "c":
            parts |= {f"{name}_real": array.real, f"{name}_imag": array.imag}
        else:
            parts[name] = array
    return grid.drop_vars(list(grid.data_vars)).assign(parts)


def _netcdf(grid: Any, path: Path) -> None:
    _with_legal_names(_in_real_parts(grid)).to_netcdf(path, engine="netcdf4")


def _zarr(grid: Any, path: Path) -> None:
    # Version 2 is the one with text labels and consolidated metadata.
    _with_legal_names(grid).to_zarr(path, zarr_format=2)


def _geotiff(grid: Any, path: Path) -> None:
    """North up, with a band for each variable and each step of its other dimensions."""
    import rasterio

    axes, steps = _plane(grid)
    grid = _in_real_parts(grid).sortby(axes[0]).sortby(axes[1], ascending=False)
    (found,) = samples(grid, coords=axes)
    rows, columns = found.layout.values()
    bands = []
    for name, field in found.fields.items():
        ticks = [[f"{dim}={tick}" for tick in grid[dim].values] for dim in field.dims]
        layers = np.asarray(field.values, float).reshape(rows, columns, -1)
        for i, where in enumerate(product(*ticks)):
            bands.append((" ".join((name, *where)), layers[..., i], field.attrs.get("units", "")))
    if found.labels:
        warn(f"a GeoTIFF holds only numbers, so {', '.join(found.labels)} is left out: write .nc for that.")
    (west, north), (dx, dy) = found.points[0], np.abs(steps)
    place = rasterio.Affine(dx, 0, west - dx / 2, 0, -dy, north + dy / 2)
    crs = found.crs or ("EPSG:4326" if found.geographic else None)
    shape = {"width": columns, "height": rows, "count": len(bands), "dtype": "float64", "nodata": np.nan}
    storage = {"compress": "deflate", "predictor": 3, "interleave": "band", "bigtiff": "if_safer"}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=place, **shape, **storage) as image:
        for number, (name, layer, units) in enumerate(bands, 1):
            image.write(layer, number)
            image.set_band_description(number, name)
            image.set_band_unit(number, units)


def _plane(grid: Any) -> tuple[tuple[str, ...], list[float]]:
    axes = grid_axes(grid)[:2]
    if grid[axes[0]].dims == grid[axes[-1]].dims:
        raise ValueError("a GeoTIFF needs rows and columns of evenly spaced nodes: write .nc instead.")
    return axes, [_step(grid[axis].values) for axis in axes]


def _step(ticks: Any) -> float:
    step = float(ticks[-1] - ticks[0]) / (len(ticks) - 1) if ticks.ndim == 1 and len(ticks) > 1 else 1.0
    if ticks.ndim != 1 or not np.allclose(np.diff(ticks), step, rtol=1e-3, atol=0):
        raise ValueError("this format needs evenly spaced nodes: write .nc or .vts instead.")
    return step


def _in_vtk_form(dataset: Any, suffix: str) -> Any:
    """The dataset as the type that a VTK suffix stands for, if it can be that without loss."""
    if suffix == ".vtm":
        return dataset if isinstance(dataset, pv.MultiBlock) else pv.MultiBlock([dataset])
    dataset = merged(dataset) if isinstance(dataset, pv.MultiBlock) else dataset
    if suffix == ".vtu":
        return dataset.cast_to_unstructured_grid()
    if suffix == ".vts" and isinstance(dataset, pv.Grid):
        return dataset.cast_to_structured_grid()
    if suffix == ".vtr" and isinstance(dataset, pv.ImageData):
        return dataset.cast_to_rectilinear_grid()
    if suffix == ".vti" and isinstance(dataset, pv.RectilinearGrid):
        ticks = (dataset.x, dataset.y, dataset.z)
        steps = np.array([_step(axis) for axis in ticks])
        image = pv.ImageData(
            dimensions=dataset.dimensions, spacing=abs(steps).tolist(), origin=[t[0] for t in ticks]
        )
        image.direction_matrix = np.diag(np.sign(steps))
        image.copy_attributes(dataset)
        return image
    types = {".vti": pv.ImageData, ".vtr": pv.RectilinearGrid, ".vts": pv.StructuredGrid, ".vtp": pv.PolyData}
    if not isinstance(dataset, types.get(suffix, pv.DataSet)):
        raise ValueError(f"a {suffix} file cannot hold {type(dataset).__name__}: write .vtu or .vtk instead.")
    return dataset


def _vtk(result: Any, path: Path) -> None:
    _in_vtk_form(as_dataset(result, coords=_axes_if_grid(result)), path.suffix).save(path)


def _shape_only(surface: pv.PolyData, path: Path) -> None:
    if lost := [name for name in surface.array_names if name.endswith(("_std", "_power"))]:
        warn(f"a {path.suffix} file does not keep {', '.join(lost)}: write .vtp for that.")
    rounding = float(np.spacing(np.float32(np.abs(surface.bounds).max())))
    if path.suffix != ".obj" and rounding > 1e-5 * surface.length:
        warn(f"a {path.suffix} file rounds these coordinates to steps of {rounding:.2g}: write .vtp or .obj.")
    surface.save(path)


def _csv(result: Any, path: Path) -> None:
    """A row for each point, or for each cell where only the cells hold values."""
    import pandas as pd

    if isinstance(result, pv.DataSet):  # a target out of reach keeps its row, with empty cells
        result = result.copy(deep=False)
        result.point_data.pop("vtkValidPointMask", None)
        result.cell_data.pop("vtkValidPointMask", None)
    found, *others = samples(result, coords=_axes_if_grid(result))
    if others:
        warn("a table has one kind of row, so the cell data are left out: write .vtu to keep them.")
    columns: dict[str, Any] = dict.fromkeys(found.axes)
    for name in found.columns:
        parts = np.asarray(found.column(name).values).reshape(len(found.points), -1).T
        columns |= {name if len(parts) == 1 else f"{name}_{i}": part for i, part in enumerate(parts)}
    pd.DataFrame(columns).to_csv(path, index=False)


WRITERS = (
    Writer(".nc .grd", _netcdf, ("grid",)),
    Writer(".tif .tiff", _geotiff, ("grid",), ("rasterio", "gis")),
    Writer(".zarr", _zarr, ("grid",), ("zarr", "dask")),
    Writer(".vtk .vtu .vtm", _vtk, ("grid", "mesh", "surface")),
    Writer(".vti .vtr .vts", _vtk, ("grid", "mesh")),
    Writer(".vtp", _vtk, ("mesh", "surface")),
    Writer(".ply .stl .obj", _shape_only, ("surface",)),
    Writer(".csv", _csv, ("grid", "mesh")),
)
