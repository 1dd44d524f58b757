"""pandas tables as samples."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pvrbf.io.axes import Coords, choose_axes, on_the_globe, stack_axes
from pvrbf.io.geometries import from_geometries, geometry_column
from pvrbf.io.limits import as_limits
from pvrbf.io.records import Field, Samples

if TYPE_CHECKING:
    import pandas as pd


def table_samples(table: "pd.DataFrame", coords: Coords) -> Samples:
    """A row is a point. `table.attrs` may give the "crs", and the "units" of each column."""
    if any(name is not None and name not in table.columns for name in table.index.names):
        table = table.reset_index([n for n in table.index.names if n is not None and n not in table.columns])
    if table.columns.is_unique and (column := geometry_column(table, coords)) is not None:
        table, coords, _ = from_geometries(table, column, coords)
    names = [str(name) for name in table.columns]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"the table has several columns called {', '.join(repeated)}: rename them.")
    units = table.attrs["units"] if isinstance(table.attrs.get("units"), dict) else {}
    attrs = {name: {"units": units[name]} if name in units else {} for name in names}
    columns = {name: partial(_column, table.iloc[:, i], attrs[name]) for i, name in enumerate(names)}
    crs = None if table.attrs.get("crs") is None else str(table.attrs["crs"])
    axes = choose_axes(attrs, coords, crs)
    points = stack_axes((name, columns[name]().values) for name in axes)
    geographic, crs = on_the_globe(points, {name: attrs[name] for name in axes}, crs)
    return Samples(points, axes, columns, frozenset(axes), geographic=geographic, crs=crs)


def _column(series: "pd.Series", attrs: dict[str, Any]) -> Field:
    import pandas as pd

    if series.dtype == object and pd.api.types.infer_dtype(series) in (
        "integer", "floating", "mixed-integer-float", "decimal", "empty",
    ):  # fmt: skip
        series = series.astype("Float64")
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufc":
        values = series.to_numpy()
    elif series.dtype.kind in "iuf":
        values = series.to_numpy(float, na_value=np.nan)
    else:
        codes, labels = (series.map(str, "ignore") if series.dtype == object else series).factorize()
        words = [*map(str, labels), ""]
        if series.dtype != "category" and (limits := as_limits(str(series.name), words)):
            return Field(limits[0][codes], attrs=attrs, censored=limits[1][codes])
        values = np.array(words)[codes]
    return Field(values, attrs=attrs)
