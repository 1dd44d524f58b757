"""Point clouds as scanners and robots save them: PCD and E57."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.runtime.errors import require

_E57_NAMES = {
    **{f"cartesian{axis.upper()}": axis for axis in "xyz"},
    "intensity": "intensity",
    **{f"color{colour.title()}": colour for colour in ("red", "green", "blue")},
}


def read_pcd(path: Path, options: ReadOptions) -> Loaded:
    """In text, binary or compressed."""
    pypcd4 = require("pypcd4", "lidar", "Reading PCD")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of no rows, which is caught below
        try:
            cloud = pypcd4.PointCloud.from_path(path)
        except ValueError as error:
            raise ValueError("it is cut short, or its header does not describe its points.") from error
    records = np.atleast_1d(cloud.pc_data)
    if len(records) != cloud.metadata.points:
        raise ValueError(
            f"it is cut short: it announces {cloud.metadata.points:,} points and holds {len(records):,}."
        )
    columns: dict[str, Any] = {}
    for name in records.dtype.names or ():
        if name in ("rgb", "rgba"):  # bytes packed into one number
            colours = cloud.decode_rgb(np.ascontiguousarray(records[name])).T
            columns |= zip(("red", "green", "blue"), colours, strict=True)
        elif not name.startswith(("_", "#")):  # padding
            columns[name] = records[name]
    return _scan(pd.DataFrame(columns), options, [])


def read_e57(path: Path, options: ReadOptions) -> Loaded:
    """All scans, each moved by its pose into the file's common frame."""
    pye57 = require("pye57", "lidar", "Reading E57")
    with pye57.E57(str(path)) as file:
        scans = [
            file.read_scan(index, intensity=True, colors=True, ignore_missing_fields=True)
            for index in range(file.scan_count)
        ]
        root = file.root
        crs = root["coordinateMetadata"].value() if root.isDefined("coordinateMetadata") else ""
    if not scans:
        raise ValueError("it has no points.")
    tables = [pd.DataFrame({new: s[old] for old, new in _E57_NAMES.items() if old in s}) for s in scans]
    table = pd.concat(tables, ignore_index=True)
    if crs.upper().startswith(("EPSG:", "PROJ", "GEOG", "COMP")):  # scanners also write free text there
        table.attrs["crs"] = crs
    return _scan(table, options, [f"{len(scans)} scans"])


def _scan(table: pd.DataFrame, options: ReadOptions, notes: list[str]) -> Loaded:
    """Without the rays that hit nothing, which a cloud in rows and columns holds as NaN."""
    hits = table.dropna(subset=[axis for axis in "xyz" if axis in table]).reset_index(drop=True)
    if hits.empty:
        raise ValueError("it has no points.")
    notes = [*notes, f"{len(hits):,} of {len(table):,} points kept"]
    return Loaded(hits, options.coords or ("x", "y", "z"), notes, scan=True)
