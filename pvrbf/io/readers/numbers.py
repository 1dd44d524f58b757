"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from pvrbf.io.axes import role_of
from pvrbf.runtime.arrays import Floats

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#NV", "#WERT!")
_WORDS = (
    "NA",
    "N/A",
    "N.A.",
    "NaN",
    "-NaN",
    "<NA>",
    "NULL",
    "None",
    "ND",
    "N.D.",
    "MISS",
    "Missing",
    "NoData",
)
MISSING = frozenset(
    [spelling for word in _WORDS for spelling in (word, word.lower(), word.upper())]
    + ["", "-", "--", "---", "–", "—", "?", ".", *("*" * n for n in range(1, 17)), *SPREADSHEET_ERRORS]
)

_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_STYLES = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|(?=[{mark}]\d))(?:[{mark}]\d+)?"
        r"(?:e[-+]?\d+|d[-+]\d+)?",
        re.I,
    )
    for mark, other in (".,", ",.")
}
_CODE = re.compile(
    r"(?<![a-z])(?:(?:station|site|geo|well|hole)?id|no|nr|num(?:ber)?|(?:post|zip)?code|cd|station|stn|site|"
    r"well|hole|gauge|gage|plot|sample|name|zip|plz|fips|huc|wmo|usaf|wban)[^a-z]*$"
)
_LIMIT = re.compile(r"\s*(?:([<≤⩽＜])|[>≥⩾＞])=?\s*(?=[-+−]?[.,]?\d)")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?) ?{_PART}(?:[°o:d ] ?(?:{_PART}(?:['′’:m ] ?(?:{_PART}(?:[\"”]|''|′′)?)?)?)?)? ?([NSEW]?)"
)


def _normal(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if cell.endswith("-") else cell


def parse_number(cell: str, decimal: str | None = None) -> float | None:
    """A cell's number, or None. `decimal` settles 1,234 and 1.234; without it, either mark is a decimal."""
    if decimal != "," and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = _normal(cell)
    for mark in ",." if decimal == "," or (decimal is None and "," in cell) else ".,":
        if _STYLES[mark].fullmatch(cell):
            return float(re.sub(rf"[^-+\de{mark}]", "", cell.lower().replace("d", "e")).replace(",", "."))
    return float(cell) if _PLAIN.fullmatch(cell) else None


def split_limit(cell: str) -> tuple[int, str]:
    """(-1, "0.5") for <0.5, (1, "9") for ≥ 9, and (0, cell) for a cell that is no limit."""
    match = _LIMIT.match(cell)
    return (-1 if match[1] else 1, cell[match.end() :]) if match else (0, cell)


def names_a_code(name: str) -> bool:
    return bool(_CODE.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_code(name: str, cells: Iterable[str]) -> bool:
    """Whether digits are an id, whose leading zeros count. A direction may be padded too, as in 045."""
    padded = re.compile(r"0\d+ *" if names_a_code(name) else r"0\d{5,} *")
    return role_of(name) is None and any(map(padded.fullmatch, cells))


def parse_angle(cell: str) -> float | None:
    """Degrees from such forms as 97.25W and 36°45'10" N, or None."""
    if not (match := _ANGLE.fullmatch(_normal(cell))):
        return None
    sign, *parts, side = match.groups()
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if minutes >= 60 or seconds > 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if {sign, side} & {"-", "S", "W"} else 1)


def ambiguous_mark(cell: str) -> str | None:
    """The mark of a cell such as 1,234, which may set off decimals or thousands."""
    match = _EITHER.fullmatch(_normal(cell))
    return match[1] if match else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of those cells that can be read in one way only; the point if they disagree."""
    found = None
    for cell in (_normal(split_limit(cell)[1]) for cell in cells):
        point, comma = (bool(_STYLES[mark].fullmatch(cell)) for mark in ".,")
        if point and not comma:
            return "."
        found = "," if comma and not point else found
    return found


def numbers_in(text: bytes) -> Floats:
    """The numbers of a text that holds nothing else."""
    try:
        return np.array(text.split(), float)
    except ValueError as error:
        raise ValueError(f"it holds words among its numbers ({error}).") from error
