"""Results as CSV."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pvrbf.io.formulas import guarded
from pvrbf.io.records import Field
from pvrbf.io.sources import is_a, samples
from pvrbf.io.stacks import step_names
from pvrbf.io.writers.grids import axes_if_grid
from pvrbf.runtime.errors import warn


def write_csv(result: Any, path: Path) -> None:
    """A row for each point, or for each cell where only the cells hold values."""
    import pandas as pd

    if is_a(result, "pyvista", "DataSet"):  # a target out of reach keeps its row, with empty cells
        result = result.copy(deep=False)
        result.point_data.pop("vtkValidPointMask", None)
        result.cell_data.pop("vtkValidPointMask", None)
    found, *others = samples(result, coords=axes_if_grid(result))
    if others:
        warn("a table has one kind of row, so the cell data are left out: write .vtu to keep them.")
    columns: dict[str, Any] = dict.fromkeys(found.axes)
    for name in found.columns:
        parts = _cells(field := found.column(name)).reshape(len(found.points), -1).T
        columns |= zip(_headings(name, field, len(parts)), parts, strict=True)
    pd.DataFrame(columns).to_csv(path, index=False, header=list(map(guarded, columns)))


def _headings(name: str, field: Field, count: int) -> list[str]:
    """A stack's columns are named by their steps, so that over="columns" reads them again."""
    if field.dims and set(field.dims) <= field.coords.keys():
        named = ["_".join((name, *at)) for at in product(*(step_names(field, dim) for dim in field.dims))]
        if len(set(named)) == count > 1:
            return named
    return [name] if count == 1 else [f"{name}_{i}" for i in range(count)]


def _cells(field: Field) -> Any:
    values = np.asarray(field.values)
    if field.censored is not None:
        signs = np.array(["", ">", "<"])[field.censored]
        return np.where(np.isnan(values), "", np.char.add(signs, values.astype(str)))
    if values.dtype.kind in "UO":
        distinct, where = np.unique(values.astype(str), return_inverse=True)
        return np.array([guarded(text) for text in distinct.tolist()], object)[where]
    return values
