"""How a text table is laid out, from its first lines: the delimiter, the header, and where the data start."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from pvrbf.io.axes import Coords, recognise, role_of
from pvrbf.io.geometries import is_geometry
from pvrbf.io.readers.numbers import (
    MISSING,
    SPREADSHEET_ERRORS,
    decimal_mark,
    is_code,
    names_a_code,
    parse_angle,
    parse_number,
    split_limit,
)

SPACES = " "
# GMT's and Geosoft's marks between segments, and comments.
SEGMENT = r"(?:>|(?i:Line|Tie|Trend)(?=[ \t]+[^\s,;]+[ \t]*$))"
COMMENT = rf"(?:(?!{'|'.join(map(re.escape, SPREADSHEET_ERRORS))})#|[/%!]|```)"
# Between columns of spaces, a sign that a space parts from its number.
LOOSE_LIMIT = r"(?<=[ \t])(?:[<>]=?|≤|≥)(?= [-+.]?\d)"
_NOT_A_ROW = re.compile(rf'\s*(?:(?!>=?[\d.,]+[,;\t|]){SEGMENT}|{COMMENT}|[-=+|:,;"\s]*$)')
_TYPE = re.compile(
    r"<?(?:\d+[sdn]|str(?:ing)?|text|(?:var)?cha?r(?:acter)?|object|fa?cto?r|double|dbl|real|num(?:eric|ber)?|"
    r"decimal|float|u?int(?:eger)?|long|short|byte|bool(?:ean)?|lgl|date|(?:date)?time(?:stamp)?|dttm)"
    r"\d*(?:[(\[].*[)\]])?>?",
    re.I,
)
_UNIT = re.compile(r"[(\[].*|°.*|deg(?:rees?)?(?:[ _]?\w+)?|UTC|[kcm]?m|ft|met(?:er|re)s?|feet|%", re.I)
# CF's units of a pure number.
_UNITY = re.compile(r"1(?:e-\d+)?|0\.0*1")


@dataclass(frozen=True)
class Layout:
    """`start` counts the lines before the data; `names` is None where there is no header.

    `codes` names the columns that may be ids, and so are first read as text.
    """

    delimiter: str
    start: int
    width: int
    decimal: str | None
    names: list[str] | None = None
    units: list[str] = field(default_factory=list)
    kind: str = ""
    codes: frozenset[str] = frozenset()


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        cells = re.findall(rf'"[^"]*"|(?:{LOOSE_LIMIT} )?[^ \t]+', line.partition(" # ")[0])
        return [cell.strip('"') for cell in cells]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def find_layout(lines: Sequence[str], delimiter: str | None, coords: Coords) -> Layout:
    """The layout of a table that begins with `lines`."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        delimiter = delimiter or declared[1]
    described = _gslib_header(lines)
    skipped = len(described) + 2 if described else 0
    body = {i: line for i, line in enumerate(lines) if i >= skipped and not _NOT_A_ROW.match(line)}
    delimiter = delimiter or _find_delimiter(list(body.values()))
    rows = {i: row for i, line in body.items() if not _are_types(row := split(line, delimiter))}
    numeric = {i: row for i, row in rows.items() if _count_numbers(row) >= min(2, len(row))}
    numeric = {i: row for i, row in numeric.items() if len(row) > 1 or _count_numbers(row) > 1} or numeric
    if not numeric:
        raise ValueError("it has no rows of numbers, or needs delimiter=.")
    width = _usual_width(list(numeric.values()))
    decimal = decimal_mark(cell for row in numeric.values() for cell in row)
    if described:
        names, units = _gslib_names(described)
        return Layout(delimiter, skipped, len(names), decimal, names, units, "GSLIB")
    first = _first_data_row(numeric, width)
    header = _find_header(lines[:first], rows, delimiter, width, coords)
    if header is None:
        # A first row with a stray word is still a row, for the warning or the error that it then gets.
        least = {
            i: len(row) // 2 + 1 if len(row) == width else min(width, len(row)) for i, row in rows.items()
        }
        start = min(i for i, row in numeric.items() if i == first or _count_numbers(row) >= least[i])
        return Layout(delimiter, start, width, decimal)
    at, names = header
    data = [row for i, row in numeric.items() if i >= first]
    if len(names) == width - 1 and _numbered(
        data, quoted=lines[first].startswith('"') and delimiter == SPACES
    ):
        names = ["", *names]
    filled = min(1 + max(i for i, cell in enumerate(row) if cell) for row in data)
    if len(names) < filled and not (delimiter == SPACES and _ends_in_text(data, len(names))):
        raise ValueError(
            f"line {at + 1} names {len(names)} columns, but the rows have {filled}: correct it, or set "
            "delimiter=. Decimal commas need another delimiter than the comma, or quotes."
        )
    below = {i: row for i, row in rows.items() if i > at and (i in numeric or len(row) == len(names))}
    start = next(i for i, row in below.items() if i >= first or not _describes(row, names))
    units = next(([cell.strip("()[]") for cell in row] for i, row in below.items() if i < start), [])
    codes = frozenset(
        name
        for j, name in enumerate(names)
        if names_a_code(name) or is_code(name, (row[j] for row in data if j < len(row)))
    )
    return Layout(delimiter, start, len(names), decimal, names, units, codes=codes)


def is_tabular(lines: Sequence[str]) -> bool:
    """Whether most lines are rows of numbers of one width."""
    lines = [line for line in lines if not _NOT_A_ROW.match(line)]
    rows = [split(line, delimiter) for delimiter in [_find_delimiter(lines)] for line in lines]
    widths = Counter(len(row) for row in rows if _count_numbers(row) > 1)
    return 2 * max(widths.values(), default=0) >= len(lines) > 0


def _are_types(row: Sequence[str]) -> bool:
    """Such as double and int, or the widths 5s and 10d of the USGS."""
    return len(cells := list(filter(None, row))) > 1 and all(map(_TYPE.fullmatch, cells))


def _describes(row: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a row under the header gives units or the like, rather than data."""
    if not (numbers := [cell for cell in row if _count_numbers([cell])]):
        return not all(cell in MISSING for cell in row[1:])
    axes = [cell for cell, name in zip(row, names, strict=False) if role_of(name)]
    return all(map(_UNITY.fullmatch, numbers)) and bool(axes) and all(map(_UNIT.fullmatch, axes))


def is_number(cell: str) -> bool:
    cell = split_limit(cell)[1]
    return parse_number(cell) is not None or (not cell[-1:].isdigit() and parse_angle(cell) is not None)


def _count_numbers(row: Sequence[str]) -> int:
    """A geometry counts as the two numbers of a position."""
    return sum(is_number(cell) or 2 * is_geometry(cell) for cell in row)


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that gives rows of one width with the most numbers."""
    headings = [line for line in lines[:60] if not re.search(r"\d", line)]
    lines = [line for line in lines if re.search(r"\d", line)][-60:]
    numbers, pure = {}, {}
    for delimiter in ("\t", ";", ",", "|", SPACES):
        rows = [row for line in lines if _is_cut(row := split(line, delimiter))]
        width = _usual_width(rows) if rows else 0
        numbers[delimiter] = sum(_count_numbers(row) for row in rows if len(row) == width)
        cells = [cell.split() for row in rows for cell in row if not is_number(cell)]
        pure[delimiter] = not any(len(parts) > 1 and all(map(is_number, parts)) for parts in cells)
        pure[delimiter] |= any(len(split(line, delimiter)) == width for line in headings)
        if delimiter != SPACES and 2 * sum(len(row) == width for row in rows) < len(lines):
            pure[delimiter] = False
    best = max(["\t", ";", ",", "|"], key=numbers.__getitem__)
    # Spaces also cut "Site 12" into a word and a number, so they win only against a poor delimiter.
    sound = pure[best] and numbers[best] > len(lines)
    return SPACES if not numbers[best] or (numbers[SPACES] > numbers[best] and not sound) else best


def _is_cut(row: Sequence[str]) -> bool:
    return _count_numbers(row) > (len(row) == 1)


def _first_data_row(rows: dict[int, list[str]], width: int) -> int:
    """The first row that has no word where the later rows have numbers."""
    full = {i: row for i, row in rows.items() if len(row) == width}
    later = list(full.values())[len(full) // 2 :]
    numeric = [j for j in range(width) if all(row[j] in MISSING or is_number(row[j]) for row in later)]
    return next(i for i, row in full.items() if all(row[j] in MISSING or is_number(row[j]) for j in numeric))


def _find_header(
    above: Sequence[str], rows: dict[int, list[str]], delimiter: str, width: int, coords: Coords
) -> tuple[int, list[str]] | None:
    """The line that names the coordinates, be it a comment; failing that, the likeliest row of words."""
    given = [coords] if isinstance(coords, str) else coords or ()
    asked = {name.casefold() for name in given if isinstance(name, str) and not name.isdecimal()}
    naming, wordy = [], []
    for i, line in reversed(list(enumerate(above))):
        readings = _readings(line, delimiter)
        fitting = [names for names in readings if len(names) == width]
        # A sentence in a comment may speak of x and y; a row of the table that does so is its header.
        for names in fitting or (readings[:1] if i in rows else []):
            if recognise({n: {} for n in names}) or (asked and asked <= {n.casefold() for n in names}):
                naming.append((i, names))
        if (
            fitting
            and i in rows
            and not (_count_numbers(fitting[0][:2]) or any(map(is_geometry, fitting[0])))
        ):
            wordy.append((i, fitting[0]))
    if naming:
        return max(naming, key=lambda found: (len(found[1]) == width, _likeness(found[1])))
    plain = [(i, names) for i, names in wordy if not all(name[:1] in "([" for name in names)]
    plain = [(i, names) for i, names in plain if 2 * sum(map(bool, names)) > width]
    return max(plain, key=lambda found: _likeness(found[1]), default=None)


def _likeness(names: Sequence[str]) -> int:
    """How like a header a row is: names differ from each other, and are no units."""
    return sum(not _UNIT.fullmatch(name) for name in set(names) - {""})


def _readings(line: str, delimiter: str) -> list[list[str]]:
    """The ways to cut a header into names. Over columns of spaces it may have commas, or long names."""
    text = re.sub(r"^ *[#/%!]+ *(?:(?:columns|fields) *:)?", "", line, flags=re.I)
    if delimiter != SPACES and text == line:
        return [split(line, delimiter)]
    words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+(?: [(\[].*?[)\]])?', text)]
    spaced = [words, re.split(r"\s{2,}|\t", text.strip())]
    marked = [
        split(text, mark) for mark in dict.fromkeys((delimiter, ",", ";")) if mark in text.strip(SPACES)
    ]
    return [names for names in marked if names != split(text, SPACES)] + spaced


def _numbered(rows: Sequence[Sequence[str]], quoted: bool) -> bool:
    """Whether the first column holds the row names that R writes without a heading."""
    return quoted or [row[0] for row in rows[:3]] == ["1", "2", "3"]


def _ends_in_text(rows: Sequence[Sequence[str]], width: int) -> bool:
    return not any(is_number(row[width - 1]) for row in rows if len(row) > width)


def _gslib_header(lines: Sequence[str]) -> list[str]:
    """The variables' lines, if the file begins with a title, their count, and one line for each."""
    count = re.fullmatch(r"\s*(\d+)(?:\s+[-+.\d]+)*[\s,;]*", lines[1]) if len(lines) > 3 else None
    if count is None or not 0 < int(count[1]) < len(lines) - 2:
        return []
    *described, data = (line.strip(" \t,;") for line in lines[2 : 3 + int(count[1])])
    if any(not line or is_number(re.split(r"[\s,;]", line)[0]) for line in described):
        return []
    return described if not data or len(re.split(r"[\s,;]+", data)) >= len(described) else []


def _gslib_names(described: Sequence[str]) -> tuple[list[str], list[str]]:
    """A name ends at a tab or a wide gap. A whole phrase is named by its first word, if that is distinct."""
    parts = [[*re.split(r"\t+| {2,}", line, maxsplit=1), ""] for line in described]
    phrases = [part[0] for part in parts]
    short = [phrase.split()[0].rstrip(",:") if len(phrase.split()) > 2 else phrase for phrase in phrases]
    return short if len(set(short)) == len(short) else phrases, [part[1].strip() for part in parts]
