"""LAS and LAZ."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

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
        for points in file.chunk_iterator(2_000_000):
            kinds = np.asarray(points.classification)
            keep = ~np.asarray(points.withheld, bool) & (wanted is None or np.isin(kinds, wanted))
            present |= set(np.unique(kinds).tolist())
            arrays = {name: np.asarray(getattr(points, name))[keep] for name in names}
            parts.append(pd.DataFrame({name: array for name, array in arrays.items() if array.ndim == 1}))
            count += keep.sum()
    listing = ", ".join(map(str, sorted(present))) or "none"
    if not count:
        raise ValueError(
            f"it has no points{f' with classes={classes}' * bool(wanted)}; its classes are {listing}."
        )
    table = pd.concat(parts, ignore_index=True)
    if (crs := header.parse_crs()) is not None:
        table.attrs["crs"] = crs.to_wkt()
    notes = [
        f"LAS {header.version}",
        f"classes {listing}",
        f"{count:,} of {header.point_count:,} points kept",
    ]
    return Loaded(table, options.coords or ("x", "y", "z"), notes, scan=True)
