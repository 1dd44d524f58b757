"""The public way from a file to a PyVista dataset."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pvrbf.io.axes import Coords
from pvrbf.io.readers import load
from pvrbf.io.readers.records import NoData, ReadOptions
from pvrbf.io.sources import as_dataset

if TYPE_CHECKING:
    import pyvista as pv


def read(
    path: str | os.PathLike[str],
    coords: Coords = None,
    nodata: NoData = None,
    *,
    crs: Any = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    classes: int | Iterable[int] | None = None,
    dayfirst: bool | None = None,
) -> "pv.DataSet | pv.MultiBlock":
    """Read a table, grid, map layer, scan or mesh as a PyVista dataset.

    The format, the encoding and a table's layout are found from the file. Where it is ambiguous, the
    error names the option to set. Every row is kept, with NaN where a number is missing.

    Parameters
    ----------
    path
        Delimited, GSLIB, GMT or Geosoft text; Excel; Parquet; netCDF, Zarr, GeoTIFF, Surfer or Esri
        grids; GeoJSON, shapefile or GeoPackage; LAS or LAZ; XYZ, PTS or PWN scans; OFF; or anything
        that PyVista reads. It may be compressed with gzip, bzip2, xz or zip.
    coords
        The coordinate columns, by name or by position from 0, where they cannot be recognised.
    nodata
        A number or word that stands for a missing value, a list of them, or a dictionary that gives
        them for each column.
    crs
        The coordinate reference system, in any form that pyproj takes. It overrides the file's own.
    delimiter, decimal, encoding
        For text: the character between cells (" " for runs of white space), the decimal mark, and
        the code page.
    sheet, layer
        The sheet of a workbook, the layer of a GeoPackage or the group of a netCDF file, by name
        or by position from 0.
    classes
        The lidar classes to keep, such as 2 for the ground.
    dayfirst
        Whether a table's dates such as 01/02/2024 begin with the day. They are then rewritten as 2024-02-01.

    Returns
    -------
    pyvista.DataSet
        A point cloud, lines, a grid or a mesh, with the other columns as point data. The CRS is in
        ``field_data["crs"]``. It, the coordinates' names and the units reach `pvrbf.grid`.

    Examples
    --------
    >>> import pathlib, tempfile, pvrbf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "wells.csv")
    ...     _ = path.write_text("Lat;Lon;Depth\\n48,1;11,5;12,5\\n48,3;11,9;-9999\\n")
    ...     wells = pvrbf.read(path, nodata=-9999)
    >>> wells.points[0].tolist(), wells["Depth"].tolist()
    ([11.5, 48.1, 0.0], [12.5, nan])
    """
    options = ReadOptions(coords, nodata, crs, delimiter, decimal, encoding, sheet, layer, classes, dayfirst)
    loaded = load(path, options)
    return as_dataset(loaded.content, coords=loaded.coords)
