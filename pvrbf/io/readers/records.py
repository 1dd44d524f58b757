"""What a reader is given, and what it gives back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pvrbf.io.axes import Coords

TOO_LARGE = "Open it with xarray, and pass the part that you need."

Markers = float | str | Iterable[float | str]
NoData = Markers | Mapping[str, Markers] | None


@dataclass(frozen=True)
class ReadOptions:
    """The options of `pvrbf.read`."""

    coords: Coords = None
    nodata: NoData = None
    crs: Any = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    layer: str | int | None = None
    classes: int | Iterable[int] | None = None
    dayfirst: bool | None = None

    def markers(self, column: str) -> list[float | str]:
        """What `nodata` says stands for a missing value in a column."""
        given = self.nodata.get(column) if isinstance(self.nodata, Mapping) else self.nodata
        if given is None:
            return []
        return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


@dataclass
class Loaded:
    """A file's content, as a DataFrame, an xarray Dataset or a PyVista object.

    `coords` are its coordinate columns, where the reader has settled them. `notes` say how the file was
    read. `doubts` are warnings, each with the column that it is about (None for the whole file), so
    that a caller who wants one column is not warned about the others. `scan` marks points whose own
    height is the quantity to map.
    """

    content: Any
    coords: Coords = None
    notes: list[str] = field(default_factory=list)
    doubts: list[tuple[str | None, str]] = field(default_factory=list)
    scan: bool = False
