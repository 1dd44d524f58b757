"""A file's geometries as its content: points stay a table, and lines and outlines become lines."""

from typing import Any

import numpy as np

from pvrbf.io.geometries import from_geometries, geometry_column
from pvrbf.io.readers.records import Loaded
from pvrbf.io.sources import as_dataset
from pvrbf.runtime.arrays import Ints


def placed(loaded: Loaded) -> Loaded:
    """A table, with the positions of its column of geometries if it has one."""
    if (column := geometry_column(loaded.content, loaded.coords)) is None:
        return loaded
    loaded.content, loaded.coords, parts = from_geometries(loaded.content, column, loaded.coords)
    loaded.notes.append(f"positions from {column!r}")
    return joined(loaded, parts)


def joined(loaded: Loaded, parts: Ints) -> Loaded:
    """A table of vertices, with a line through those of each part that has several."""
    if (sizes := np.bincount(parts)).max() > 1:
        loaded.content, loaded.coords = as_dataset(loaded.content, coords=loaded.coords), None
        cells = np.split(np.arange(len(parts)), np.cumsum(sizes)[:-1])
        loaded.content.verts = _cell_array([cell for cell in cells if len(cell) == 1])
        loaded.content.lines = _cell_array([cell for cell in cells if len(cell) > 1])
    return loaded


def _cell_array(cells: list[Any]) -> Any:
    return np.concatenate([np.empty(0, int), *(np.r_[len(cell), cell] for cell in cells)])
