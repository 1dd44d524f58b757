"""Tables in binary files: Excel and Parquet."""

import csv
import datetime
import io
import json
import warnings
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from pvrbf.io.axes import choose_axes
from pvrbf.io.geometries import geometry_column
from pvrbf.io.readers.delimited import parse_table
from pvrbf.io.readers.numbers import ambiguous_mark
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.shapes import placed
from pvrbf.runtime.errors import require, suggest


def read_parquet(path: Path, options: ReadOptions) -> Loaded:
    require("pyarrow", "dask", "Reading Parquet")
    table = pd.read_parquet(path)
    table = table.reset_index(drop=not any(table.index.names))
    described = json.loads(
        (import_module("pyarrow.parquet").read_schema(path).metadata or {}).get(b"geo", "{}")
    )
    column = described.get("columns", {}).get(geometry_column(table, options.coords))
    if column is not None and (crs := column.get("crs", "OGC:CRS84")):  # GeoParquet's default
        table.attrs["crs"] = crs if isinstance(crs, str) else json.dumps(crs)
    return placed(Loaded(table, options.coords))


def read_excel(path: Path, options: ReadOptions) -> Loaded:
    """The sheet that is asked for, or the only one with coordinates. It is read as text would be."""
    openpyxl = require("openpyxl", "excel", "Reading Excel workbooks")
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),  # of styles that openpyxl drops
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        titles = list(sheets) if options.sheet is None else [pick(list(sheets), options.sheet, "sheet")]
        texts = {title: _as_text(sheets[title]) for title in titles}
    found, failures = {}, {}
    for title, text in texts.items():
        try:
            loaded = parse_table(text, "", replace(options, delimiter="\t"), Loaded(None))
            if geometry_column(loaded.content, loaded.coords) is None:
                choose_axes({name: {} for name in loaded.content}, loaded.coords)
        except ValueError as error:
            failures[title] = error
        else:
            found[title] = replace(loaded, notes=[f"sheet {title!r}", *loaded.notes[1:]])
    if len(found) > 1:
        raise ValueError(
            f"the sheets {', '.join(map(repr, found))} all hold coordinates: choose with sheet=."
        )
    if not found:
        title = max(texts, key=lambda title: len(texts[title]))
        others = f" Choose among {', '.join(texts)} with sheet=." if len(texts) > 1 else ""
        raise ValueError(f"in sheet {title!r}, {failures[title]}{others}")
    return placed(next(iter(found.values())))


def pick(names: list[str], choice: str | int, option: str) -> str:
    """One of a file's parts, by name or by position."""
    if str(choice) in names:
        return str(choice)
    if str(choice).isdecimal() and int(choice) < len(names):
        return names[int(choice)]
    raise ValueError(f"it has no {option} {choice!r}. {suggest(choice, names)}")


def _as_text(sheet: Any) -> bytes:
    sheet.reset_dimensions()  # some programs store a wrong size
    rows = [list(map(_cell, row)) for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    # Quoted, so that a label such as #3 does not pass for a comment.
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value!r}0" if ambiguous_mark(repr(value)) else repr(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else " ".join(str(value).split())
