"""Dates as people write them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?"
_TIME = rf"(?:(?:T|,? +)(?P<time>{CLOCK} ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?))?"
# Where the order is open, the first two numbers are called a and b.
_FORMS = [
    re.compile(form + _TIME, re.I)
    for form in (
        r"(?P<y>\d{4})(?P<mark>[-/._ ])(?P<m>\d\d?)(?P=mark)(?P<d>\d\d?)",
        r"(?P<y>\d{4})[-/](?P<m>0[1-9]|1[0-2])",
        r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4}|\d\d)",
        r"(?P<a>\d\d?)(?P<mark>[-/])(?P<b>\d\d?)(?P=mark)(?P<y>\d{4}|\d\d)",
        rf"(?:(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[- /]?)?(?P<m>{_MONTH}),?[- /]?(?P<y>\d{{4}}|\d\d)",
        rf"(?P<m>{_MONTH}) (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{{4}})",
    )
]
_DATE_NAME = re.compile(r"date|datum|fecha|^data$|^day$|^time$|y+m+d+|timestamp", re.I)
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119


def is_date(word: str) -> bool:
    return _parts(word) is not None


def _parts(word: str) -> dict[str, Any] | None:
    return next((match.groupdict() for form in _FORMS if (match := form.fullmatch(word.strip()))), None)


def written_dates(words: Sequence[str], heading: str, dayfirst: bool | None = None) -> Dates | None:
    """The dates in UTC, if all the words are dates. A heading such as mm/dd/yyyy may give the order."""
    if not words or not is_date(words[0]):
        return None
    found = [parts for word in words if (parts := _parts(word))]
    if len(found) < len(words):
        return None
    if unordered := {
        word: (int(p["a"]), int(p["b"])) for word, p in zip(words, found, strict=True) if "a" in p
    }:
        day, month = "ab" if (_day_first(unordered, heading) if dayfirst is None else dayfirst) else "ba"
        found = [{**p, "d": p[day], "m": p[month]} if "a" in p else p for p in found]
    dates = _from_text([_iso(parts) for parts in found])
    if np.isnat(dates).any():
        raise ValueError(f"{words[int(np.isnat(dates).argmax())]!r} in {heading!r} is no date: correct it.")
    return dates


def _day_first(pairs: dict[str, tuple[int, int]], heading: str) -> bool:
    days, months = ([word for word, pair in pairs.items() if pair[place] > 12] for place in (0, 1))
    if days and months:
        raise ValueError(f"{heading!r} has both {days[0]!r} and {months[0]!r}: write its dates in one order.")
    if days or months:
        return bool(days)
    if stated := re.search(r"(?i)\b(?:(d+|day)\W(?:m+|mon(?:th)?)|(?:m+|mon(?:th)?)\W(?:d+|day))\W", heading):
        return bool(stated[1])
    if unsure := [word for word, (a, b) in pairs.items() if a != b]:
        raise ValueError(
            f"{unsure[0]!r} in {heading!r} may have the day or the month first: write it as 2024-03-13, or "
            "set dayfirst=True or dayfirst=False in pvrbf.read."
        )
    return True


def _iso(parts: dict[str, Any]) -> str:
    year, month = int(parts["y"]), parts["m"]
    if len(parts["y"]) == 2:  # as Excel does
        year += 2000 if year < 30 else 1900
    month = int(month) if month.isdecimal() else 1 + _MONTHS.index(month[:3].lower())
    return f"{year:04}-{month:02}-{int(parts.get('d') or 1):02} {parts['time'] or ''}".strip()


def _from_text(texts: Sequence[str]) -> Dates:
    """NaT for a day that the calendar does not have."""
    import pandas as pd

    # Without the check of the date alone, the lenient parser would turn 2024-13-01 into a day of January.
    valid = pd.to_datetime([text[:10] for text in texts], format="%Y-%m-%d", errors="coerce").notna()
    dates = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True).where(valid)
    return dates.tz_localize(None).to_numpy("M8[us]")


def numbered_dates(numbers: NDArray[Any], name: str) -> Dates | None:
    """Under a name that says so, the dates that are written 20240313, or as Excel's count of days."""
    if not _DATE_NAME.search(name) or not len(numbers):
        return None
    digits = [f"{number:.15g}" for number in numbers.tolist()]
    if all(re.fullmatch(r"(1[6-9]|2[01])\d{6}(\d\d){0,3}", word) for word in digits):
        padded = [word.ljust(14, "0") for word in digits]
        dates = _from_text([f"{w[:4]}-{w[4:6]}-{w[6:8]} {w[8:10]}:{w[10:12]}:{w[12:]}" for w in padded])
        return None if np.isnat(dates).any() else dates
    # A time of 36000 is as likely in seconds.
    if name.lower() != "time" and _EXCEL_DAYS[0] <= numbers.min() and numbers.max() < _EXCEL_DAYS[1]:
        return np.datetime64("1899-12-30", "us") + np.round(86_400.0 * numbers).astype("m8[s]")
    return None


def assembled_dates(parts: dict[str, NDArray[Any]]) -> Dates:
    """From columns called year, month, day, hour and so on. A month may be given by its name."""
    import pandas as pd

    table = pd.DataFrame(parts)
    if parts["month"].dtype.kind == "U":
        numbers = {name: number for number, name in enumerate(_MONTHS, 1)}
        table["month"] = table["month"].str[:3].str.lower().map(numbers)
    dates = pd.to_datetime(table.assign(day=parts.get("day", 1)), errors="coerce")
    if (wrong := dates.isna() & pd.DataFrame(parts).replace("", None).notna().all(axis=1)).any():
        row = ", ".join(f"{name} {values[wrong.argmax()]}" for name, values in parts.items())
        raise ValueError(f"there is no date with {row}: correct that row.")
    return np.asarray(dates, "M8[us]")


def as_text(dates: Dates, brief: bool = False) -> NDArray[np.str_]:
    """In ISO's form, with the time of day only if some have one, and if `brief` the seconds likewise."""
    known = dates[~np.isnat(dates)]
    exact: Any = (unit for unit in ("D", "m")[: 1 + brief] if (known == known.astype(f"M8[{unit}]")).all())
    return np.datetime_as_string(dates, next(exact, "s"))


def with_iso_dates(table: Any, dayfirst: bool) -> Any:
    """A DataFrame with its columns of dates, and the dates that head its columns, in ISO's form."""

    def rewritten(cells: Any, heading: str) -> dict[str, str]:
        words = [cell for cell in cells if isinstance(cell, str) and cell]
        dates = written_dates(words, heading, dayfirst)
        return {} if dates is None else dict(zip(words, as_text(dates).tolist(), strict=True))

    if not hasattr(table, "columns"):
        raise ValueError("dayfirst= applies only to a table of points.")
    table = table.rename(columns=rewritten(filter(is_date, map(str, table.columns)), "the header"))
    for name, cells in table.items():
        if cells.dtype.kind == "O" and (iso := rewritten(cells.unique(), name)):
            table[name] = cells.map(iso)
    return table
