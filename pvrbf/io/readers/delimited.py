"""Tables in text: delimited, GSLIB, GMT, Geosoft, and scans of one point a line."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pvrbf.io.readers.columns import tidy
from pvrbf.io.readers.decoding import utf8_text
from pvrbf.io.readers.layout import (
    COMMENT,
    LOOSE_LIMIT,
    SEGMENT,
    SPACES,
    Layout,
    find_layout,
    is_number,
    split,
)
from pvrbf.io.readers.numbers import MISSING
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.shapes import placed

_SCANS = (".xyz", ".pts", ".pwn")
_DELIMITERS = {SPACES: "spaces", "\t": "tabs", ",": "commas", ";": "semicolons"}
_MARKED_LINE = re.compile(rf"\n[ \t]*(?:({SEGMENT})|{COMMENT}|[-=|][-=+|: ]{{3,}}$)(.*)".encode(), re.M)


def read_text(path: Path, options: ReadOptions) -> Loaded:
    loaded = Loaded(None)
    text = utf8_text(path, options.encoding, loaded)
    return placed(parse_table(text, path.suffix.lower(), options, loaded))


def read_pts(path: Path, options: ReadOptions) -> Loaded:
    """Leica's form, with a count before each scan, or the form in which a "p" tags each point."""
    loaded = Loaded(None)
    text = b"\n" + utf8_text(path, options.encoding, loaded)
    if re.search(rb"\np\s", text[:65536]):
        text = re.sub(rb"\n(?:p[ \t]|[a-z][ \t].*)", b"\n", text)
    count = re.compile(rb"\n[ \t]*(\d+)[ \t]*(?=\n)")
    promised = sum(map(int, count.findall(text)))
    parse_table(count.sub(b"\n", text)[1:], ".pts", options, loaded)
    if promised > len(loaded.content):
        raise ValueError(
            f"it is cut short: it announces {promised:,} points and holds {len(loaded.content):,}."
        )
    return loaded


def parse_table(text: bytes, suffix: str, options: ReadOptions, loaded: Loaded) -> Loaded:
    """Fill `loaded` with the table in UTF-8 `text`."""
    delimiter = {"\\t": "\t", "tab": "\t", "space": SPACES}.get(options.delimiter or "", options.delimiter)
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f'delimiter= takes one character, or " " for runs of spaces, not {delimiter!r}.')
    if options.decimal not in (None, ".", ","):
        raise ValueError(f'decimal= takes "." or ",", not {options.decimal!r}.')
    head = first_lines(text)
    layout = find_layout(head, delimiter, options.coords)
    layout = replace(layout, decimal=options.decimal or layout.decimal)
    body, segments, struck = _data_lines(text, layout)
    del text
    table = _parse(body, layout)
    loaded.notes += [
        f"{layout.kind} columns separated by {_DELIMITERS.get(layout.delimiter, layout.delimiter)}".strip(),
        *(["decimal commas"] if layout.decimal == "," else []),
        f"{'no header, ' if layout.names is None else ''}data from line {layout.start + 1}",
    ]
    # A scan's first three columns are its points. Geosoft's files share the suffix but not that rule.
    loaded.scan = suffix in _SCANS and layout.names is None and not segments
    loaded.content = table
    tidy(loaded, layout, options, suffix)
    if struck and loaded.content.dtypes.iloc[0].kind != "f":
        doubt = f"lines such as {struck[0][:40]!r} are taken as comments: quote a label that begins so."
        loaded.doubts.append((None, doubt))
    if segments and "segment" not in loaded.content:
        lines, labels = zip(*segments, strict=True)
        segment = pd.Categorical(["", *labels])[np.searchsorted(lines, loaded.content.index)]
        with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):  # wide tables
            loaded.content["segment"] = segment
        loaded.notes.append(f"{len(segments)} segments")
    loaded.content = loaded.content.reset_index(drop=True)
    return loaded


def first_lines(text: bytes) -> list[str]:
    """Enough lines to get well past any preamble, and few enough that wide tables stay quick."""
    lines, rows, cells = [], 0, 0
    for line in io.BytesIO(text):
        # A long outline would pass the limit that the csv module sets on a cell.
        line = re.sub(rb"([(\[] ?)[-\d .,e()\[\]]{1000,}", rb"\1)", line)
        lines.append(line.decode().removesuffix("\n"))
        numbers = len(re.findall(rb"\d[\d.]*", line))
        if numbers > 1 and not re.match(rf"\s*{COMMENT}", lines[-1]):
            rows, cells = rows + 1, cells + numbers
        if rows >= 400 or (rows >= 20 and cells > 20_000) or len(lines) > 20_000:
            break
    return _with_cells_rejoined(lines) or [""]


def _with_cells_rejoined(lines: list[str]) -> list[str]:
    """A row whose quoted cell runs over several lines, on the first of them. The others become empty."""
    for i in range(len(lines)):
        if lines[i].count('"') % 2 and re.search(r'(?:^|[,;\t|])"(?:[^"]|"")*$', lines[i]):
            ends = (j for j in range(i + 1, min(i + 50, len(lines))) if lines[j].count('"') % 2)
            last = next(ends, i)
            lines[i : last + 1] = [" ".join(lines[i : last + 1]), *[""] * (last - i)]
    return lines


def _data_lines(text: bytes, layout: Layout) -> tuple[bytes, list[tuple[int, str]], list[str]]:
    """The text from the data's start, with comments and markers blanked.

    Also each segment's line and label, and the comments that would pass for rows.
    """
    segments: list[tuple[int, str]] = []
    struck: list[str] = []
    text = b"\n" + text
    counted = line = 0

    def blank(match: re.Match[bytes]) -> bytes:
        nonlocal counted, line
        cells = split(match[0].decode().strip("\n"), layout.delimiter)
        is_row = len(cells) == layout.width and len(cells[0]) > 1 and is_number(cells[1 % len(cells)])
        if match[1] and is_row and layout.delimiter != SPACES and cells[0][1] != " ":
            return match[0]  # it begins with a value such as >100
        if match[1]:
            line, counted = line + text.count(b"\n", counted, match.start() + 1), match.start() + 1
            segments.append((line, match[2].decode().strip() or str(len(segments) + 1)))
        elif is_row:
            struck.append(match[0].decode().strip())
        return b"\n"

    blanked = _MARKED_LINE.sub(blank, text)
    offset = 0
    for _ in range(layout.start):
        offset = blanked.index(b"\n", offset + 1)
    body = blanked[offset + 1 :]
    if layout.delimiter == SPACES:
        body = re.sub(rb" # .*", b"", body)
        if any(sign.encode() in body for sign in "<>≤≥"):
            body = re.sub(rf"({LOOSE_LIMIT}) ".encode(), rb" \1", body)
    return body, segments, struck


def _parse(body: bytes, layout: Layout) -> pd.DataFrame:
    """The cells, indexed by their line in the file, once every row is known to fit the columns."""
    try:
        table = _cells(body, layout)
        _check_rows(table, body, layout)
    except _RaggedError as error:
        if layout.delimiter != SPACES or (tabbed := _with_tabs(body, layout.width)) is None:
            raise ValueError(str(error)) from None
        table = _cells(tabbed, replace(layout, delimiter="\t"))
    return table.iloc[:, : layout.width]


class _RaggedError(Exception):
    def __init__(self, line: int, cells: int, layout: Layout) -> None:
        cause = "an empty cell needs NA" if layout.delimiter == SPACES else "the file may be cut short"
        cause = "text that holds the delimiter needs quotes" if cells > layout.width else cause
        super().__init__(
            f"line {line} has {cells} cells where the table has {layout.width} columns: {cause}. "
            "Correct it, or set delimiter=."
        )


def _cells(body: bytes, layout: Layout) -> pd.DataFrame:
    """Spare columns catch the rows that are too long."""
    first = split(first_lines(body[: body.find(b"\n") % (len(body) + 1)])[0], layout.delimiter)
    codes = {i: object for i, name in enumerate(layout.names or ()) if name in layout.codes}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            table = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
                names=range(max(layout.width, len(first)) + 1),
                decimal="," if layout.decimal == "," and layout.delimiter != "," else ".",
                # Left to pandas, 1.234 among quoted decimal commas would pass for a decimal.
                dtype=object if layout.decimal == layout.delimiter == "," else codes,
                na_values=list(MISSING),
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise _RaggedError(layout.start + int(found[1]), int(found[2]), layout) from error
        raise ValueError("a quotation mark is never closed: the file may be cut short.") from error
    table.index += layout.start + 1
    return table


def _check_rows(table: pd.DataFrame, body: bytes, layout: Layout) -> None:
    """Spreadsheets drop a row's last empty cells, so a delimited row may be short unless it ends the file."""
    filled = table.notna().to_numpy()
    suspect = filled[:, layout.width :].any(axis=1)
    short = ~filled[:, layout.width - 1] & filled.any(axis=1)
    if layout.delimiter == SPACES:
        suspect |= short
    elif short[-1] and not body.endswith(b"\n"):
        suspect[-1] = True
    if not suspect.any():
        return
    lines = body.removesuffix(b"\n").split(b"\n")
    for row in np.flatnonzero(suspect):
        cells = split(lines[row if row < len(table) - 1 else -1].decode(), layout.delimiter)
        if len(cells) != layout.width and any(map(is_number, cells)):
            raise _RaggedError(table.index[row], len(cells), layout)


def _with_tabs(body: bytes, width: int) -> bytes | None:
    """Ragged rows of spaces, cut where their columns line up, or before a closing text of several words."""
    lines = body.decode().expandtabs().removesuffix("\n").split("\n")
    longest = max(map(len, lines))
    if longest * len(lines) < 1e8:
        letters = np.array([line.ljust(longest) for line in lines]).view("U1").reshape(len(lines), longest)
        used = np.pad((letters != " ").any(axis=0), 1)
        spans = np.flatnonzero(used[1:] != used[:-1]).reshape(-1, 2)
        rows = [[line[start:stop].strip() for start, stop in spans] for line in lines]
        fused = any(" " in cell and any(map(is_number, cell.split()[:1])) for row in rows for cell in row)
        if len(spans) == width and not fused and (body.endswith(b"\n") or all(rows[-1])):
            return "\n".join(map("\t".join, rows)).encode()
    rows = [line.split() for line in lines]
    lead = min((next((i for i, c in enumerate(r) if not is_number(c)), width) for r in rows if r), default=0)
    last = max(i for i in range(width) if i <= lead or not any(len(r) > i and is_number(r[i]) for r in rows))
    if all(len(row) >= lead for row in rows if row) and 2 <= lead < width and last == width - 1:
        cut = [[*row[: width - 1], " ".join(row[width - 1 :])] for row in rows]
        if not any(is_number(cell) for row in cut for cell in row[lead:]):
            return "\n".join(map("\t".join, cut)).encode()
    return None
