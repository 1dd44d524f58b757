"""Results as files, in the format that the suffix names, written whole or not at all."""

import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvrbf.io.sources import as_dataset, is_a
from pvrbf.io.writers.contours import map_axes, write_contours
from pvrbf.io.writers.geotiff import plane, write_geotiff
from pvrbf.io.writers.grids import axes_if_grid
from pvrbf.io.writers.netcdf import write_netcdf, write_zarr
from pvrbf.io.writers.tables import write_csv
from pvrbf.io.writers.through_vtk import in_vtk_form, write_shape, write_vtk
from pvrbf.runtime.errors import require
from pvrbf.runtime.files import written_whole

PathLike = str | os.PathLike[str]
CONTOURS = (".gpkg", ".geojson")
#: GDAL prefers the CRS, statistics, overviews and mask that it finds in these to the file's own.
_SIDECARS = (".aux.xml", ".ovr", ".msk")


@dataclass(frozen=True)
class Writer:
    """`holds` names the results that fit: "grid" (xarray), "mesh" (any dataset), "surface" (faces)."""

    suffixes: str
    write: Callable[..., None]
    holds: tuple[str, ...]
    needs: tuple[str, str] | None = None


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
    if suffix.startswith(".vt") and (is_a(nodes, "pyvista", "DataObject") or hasattr(nodes, "data_vars")):
        in_vtk_form(as_dataset(nodes, coords=axes_if_grid(nodes)), suffix)
    elif suffix.startswith(".tif") and hasattr(nodes, "data_vars"):
        plane(nodes)
    elif suffix in CONTOURS and hasattr(nodes, "data_vars"):
        map_axes(nodes)


def write(result: Any, path: PathLike, inputs: Iterable[PathLike] = (), **options: Any) -> None:
    """Write an xarray grid or a PyVista dataset. `options` are those of the format's own function."""
    check_output(path, inputs)
    kind = "grid" if hasattr(result, "data_vars") else "mesh"
    if is_a(result, "pyvista", "PolyData") and result.faces.size and Path(path).suffix.lower() != ".csv":
        kind = "surface"
    writer = writer_for(path, kind)
    with written_whole(path) as scratch:
        lower = scratch.with_suffix(scratch.suffix.lower())
        writer.write(result, lower, **options)
        lower.rename(scratch)
        final = Path(path).expanduser()
        for stale in _SIDECARS if kind == "grid" else ():
            final.with_name(final.name + stale).unlink(missing_ok=True)
        for other in set(scratch.parent.iterdir()) - {scratch}:
            if other.is_dir():  # a .vtm file is an index to a folder
                shutil.copytree(other, final.parent / other.name, dirs_exist_ok=True)
            else:  # GDAL puts a CRS that GeoTIFF cannot express beside it
                other.replace(final.with_name(other.name.replace(lower.name, final.name, 1)))


WRITERS = (
    Writer(".nc .grd", write_netcdf, ("grid",)),
    Writer(".tif .tiff", write_geotiff, ("grid",), ("rasterio", "gis")),
    Writer(".zarr", write_zarr, ("grid",), ("zarr", "dask")),
    Writer(".vtk .vtu .vtm", write_vtk, ("grid", "mesh", "surface")),
    Writer(".vti .vtr .vts", write_vtk, ("grid", "mesh")),
    Writer(".vtp", write_vtk, ("mesh", "surface")),
    Writer(".ply .stl .obj", write_shape, ("surface",)),
    Writer(" ".join(CONTOURS), write_contours, ("grid",), ("pyogrio", "gis")),
    Writer(".csv", write_csv, ("grid", "mesh")),
)
