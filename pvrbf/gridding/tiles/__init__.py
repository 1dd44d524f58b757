"""Grids from more points than one machine can fit: overlapping tiles, fitted by Dask and blended.

The modules that do the work import Dask, so this one only decides whether they are needed.
"""

import os
import sys
from numbers import Integral
from pathlib import Path
from typing import Any

from pvrbf.runtime.errors import require

#: The points of a tile, before its overlap: under a gigabyte while it is fitted.
TILE_POINTS = 250_000
# The rows of a Parquet file from which one global fit is more than an ordinary machine has memory for.
_MOST_AT_ONCE = 5_000_000
_PURPOSE = "Gridding by tiles"


def tiled_source(source: Any, tiles: Any) -> tuple[Any, int] | None:
    """The source as a Dask DataFrame and the points of a tile, or None if one global fit is called for."""
    if not (tiles is None or isinstance(tiles, bool) or (isinstance(tiles, Integral) and int(tiles) >= 100)):
        raise ValueError(
            f"tiles= is True, False, or the number of points in a tile, from 100 up; not {tiles!r}."
        )
    size = TILE_POINTS if tiles is None or tiles is True else int(tiles)
    if isinstance(source, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ())):
        if tiles is False:
            raise TypeError(
                "one global fit needs the table in memory: pass source.compute(), or drop tiles=."
            )
        return source, size
    if tiles is not False and (path := _parquet(source)):
        return (_read(path), size) if tiles or path.is_dir() or _rows(path) > _MOST_AT_ONCE else None
    if not tiles:
        return None
    if not isinstance(source, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        raise TypeError(
            "tiles= takes a Dask or pandas DataFrame, or a Parquet file or folder. "
            "dask.dataframe.read_csv opens large text files."
        )
    frames = require("dask.dataframe", "dask", _PURPOSE)
    return frames.from_pandas(source, chunksize=4 * size, sort=False), size


def _parquet(source: Any) -> Path | None:
    if not isinstance(source, str | os.PathLike):
        return None
    path, suffixes = Path(source).expanduser(), (".parquet", ".pq")
    files = (*path.glob("*"), *path.glob("*=*/**/*")) if path.is_dir() else [path]
    return path if any(file.suffix.lower() in suffixes and file.is_file() for file in files) else None


def _rows(path: Path) -> int:
    try:
        return int(require("pyarrow.parquet", "dask", "Reading Parquet").read_metadata(path).num_rows)
    except (OSError, ValueError):  # the ordinary reader says what is wrong with it
        return 0


def _read(path: Path) -> Any:
    return require("dask.dataframe", "dask", _PURPOSE).read_parquet(path, blocksize="32MB")
