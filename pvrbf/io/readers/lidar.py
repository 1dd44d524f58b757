"""LAS and LAZ."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvrbf.io.readers.lidar_crs import las_crs
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.runtime.errors import require

_KEPT = (
    "intensity",
    "classification",
    "return_number",
    "number_of_returns",
    "gps_time",
    "red",
    "green",
    "blue",
)


def read_las(path: Path, options: ReadOptions) -> Loaded:
    """The points of the chosen classes, except those that the file marks as withheld."""
    laspy = require("laspy", "lidar", "Reading LAS and LAZ")
    classes = options.classes
    wanted = None if classes is None else list(classes) if isinstance(classes, Iterable) else [classes]
    parts, present, count = [], set(), 0
    with laspy.open(path) as file:
        header, fields = file.header, file.header.point_format
        end = header.offset_to_point_data + header.point_count * fields.size
        if not header.are_points_compressed and end > path.stat().st_size:
            raise ValueError(f"it is cut short: it announces {header.point_count:,} points.")
        names = [
            "x",
            "y",
            "z",
            *(n for n in _KEPT if n in fields.dimension_names),
            *fields.extra_dimension_names,
        ]
        blanks = _no_data(header)
        for points in file.chunk_iterator(2_000_000):
            kinds = np.asarray(points.classification)
            keep = ~np.asarray(points.withheld, bool) & (wanted is None or np.isin(kinds, wanted))
            present |= set(np.unique(kinds).tolist())
            arrays = {name: np.asarray(getattr(points, name))[keep] for name in names}
            for name, blank in blanks.items():  # it is given as stored, before any scale
                if (missing := points.array[name][keep] == blank).any():
                    arrays[name] = np.where(missing, np.nan, arrays[name])
            parts.append(pd.DataFrame({name: array for name, array in arrays.items() if array.ndim == 1}))
            count += keep.sum()
    listing = ", ".join(map(str, sorted(present))) or "none"
    if not count:
        raise ValueError(
            f"it has no points{f' with classes={classes}' * bool(wanted)}; its classes are {listing}."
        )
    table = pd.concat(parts, ignore_index=True)
    doubts: list[tuple[str | None, str]] = []
    try:
        if options.crs is None and (crs := las_crs(header)):
            table.attrs["crs"] = crs
    except (ValueError, ImportError) as error:
        doubts.append((None, f"{str(error).rstrip('.')}. It is read without a CRS: name one with crs=."))
    notes = [
        f"LAS {header.version}",
        f"classes {listing}",
        f"{count:,} of {header.point_count:,} points kept",
    ]
    return Loaded(table, options.coords or ("x", "y", "z"), notes, doubts, scan=True)


def _no_data(header: Any) -> dict[str, Any]:
    """What stands for a missing value in the extra dimensions that have such a number."""
    extras = [extra for record in header.vlrs.get("ExtraBytesVlr") for extra in record.extra_bytes_structs]
    return {e.format_name(): e.no_data for e in extras if e.data_type and e.no_data is not None}
