"""Which columns are the coordinates, and whether they are longitude and latitude."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.runtime.errors import suggest, warn

Coords = Sequence[str | int] | str | None
Attributes = Mapping[str, Mapping[str, Any]]

_ROLES = {
    "lon": r"lon|long|lng|longitude|longitud|longitudine|laenge|langengrad|xlong|xlon|declongva",
    "lat": r"lat|latitude|latitud|latitudine|breite|breitengrad|xlat|declatva",
    "easting": r"eastings?|east|utme|rechtswert|este",
    "northing": r"northings?|north|utmn|hochwert|norte",
    "x": r"x|points0|rlon",  # ParaView writes Points:0; a rotated pole's longitude is a map's x
    "y": r"y|points1|rlat",
    "z": r"z|points2",
}
# Words that qualify a coordinate's name without making it something else, as "velocity" in "velocity_x".
_QUALIFIER = (
    r"(?:coord(?:inate|enada)?s?|koord(?:inate)?|loc(?:ation)?|pos(?:ition)?|points?|collar|cent(?:er|re|roid)"
    r"|utm|mga|gps|gk|rd|wgs|nad|etrs|map|grid|proj(?:ected)?|geo|nav|rho|site|station|decimal|dec|dd"
    r"|activity|monitoring|measure"
    r"|deg(?:rees?)?|in|k?m|met(?:er|re)s?|ft|feet|\d\d+)*"
)
_DEGREES = {"lon": r"(?:e|east)?", "lat": r"(?:n|north)?"}
_PATTERNS = {
    role: re.compile(f"{_QUALIFIER}(?:{names}){_QUALIFIER}{_DEGREES.get(role, '')}")
    for role, names in _ROLES.items()
}
_CF_ROLES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "projection_x_angular_coordinate": "x",
    "projection_y_angular_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}


def _bare(name: str) -> str:
    """A name without its case, accents, punctuation and bracketed unit."""
    plain = unicodedata.normalize("NFKD", re.sub(r"\(.*?\)|\[.*?\]", "", name)).casefold()
    return "".join(filter(str.isalnum, plain))


def role_of(name: str, attrs: Mapping[str, Any] | None = None) -> str | None:
    """Which coordinate a column is, by its CF attributes or else its name: a key of `_ROLES`, or None."""
    attrs = attrs or {}
    if role := _CF_ROLES.get(str(attrs.get("standard_name"))):
        return role
    if units := re.fullmatch(r"degrees?[ _]?(?:(east|e)|north|n)", str(attrs.get("units")).lower()):
        return "lon" if units[1] else "lat"
    if re.search(r"(?i)[(\[]\W*(deg\w*?\W*_?)?(south|west|s|w)[)\]]", name):  # its sign is reversed
        return None
    bare = _bare(name)
    named = next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(bare)), None)
    return named or {"X": "x", "Y": "y"}.get(str(attrs.get("axis")))


def recognise(columns: Attributes, crs: str | None = None) -> tuple[str, ...] | None:
    """The coordinate columns among `columns` (names with their attributes), if the names tell."""
    found: dict[str | None, list[str]] = {}
    for name, attrs in columns.items():
        found.setdefault(role_of(name, attrs), []).append(name)
    for role, names in found.items():
        if role and (exact := [name for name in names if re.fullmatch(_ROLES[role], _bare(name))]):
            names[:] = exact
    # Beside a longitude and a latitude, x and y are as likely a field's components as a second position.
    pairs = [("easting", "northing"), ("lon", "lat"), ("x", "y")]
    if crs is not None and not in_degrees(crs):
        pairs.append(pairs.pop(1))
    elif not any("ing" in name.lower() for name in found.get("easting", ())):
        pairs.append(pairs.pop(0))
    for east, north in pairs:
        if len(found.get(east, ())) == len(found.get(north, ())) == 1:
            up = found["z"] if east != "lon" and len(found.get("z", ())) == 1 else []
            return (*found[east], *found[north], *up)
    return None


def choose_axes(columns: Attributes, coords: Coords, crs: str | None = None) -> tuple[str, ...]:
    """The coordinate columns: those that `coords` names or numbers, or else those recognised."""
    names = list(columns)
    if coords is None:
        if recognised := recognise(columns, crs):
            return recognised
        raise ValueError(
            f"cannot tell which columns are the coordinates: name them with coords=. {_listing(names)}"
        )
    axes = [_named(item, names) for item in ([coords] if isinstance(coords, str) else coords)]
    if not 1 <= len(axes) <= 3 or len(set(axes)) < len(axes):
        raise ValueError(f"coords= takes one to three different columns, not {coords!r}.")
    if [role_of(name, columns[name]) for name in axes[:2]] == ["lat", "lon"]:
        axes[:2] = axes[1::-1]
    return tuple(axes)


def _listing(names: Sequence[str]) -> str:
    return f"The columns are {', '.join(names[:30]) or 'none'}{', ...' if len(names) > 30 else ''}."


def _named(item: str | int, names: Sequence[str]) -> str:
    if str(item) in names:
        return str(item)
    if (isinstance(item, Integral) or str(item).isdecimal()) and 0 <= int(item) < len(names):
        return names[int(item)]
    if len(alike := [name for name in names if name.casefold() == str(item).casefold()]) == 1:
        return alike[0]
    raise ValueError(f"coords= names {item!r}, which is not a column. {suggest(item, names)}")


def stack_axes(columns: Iterable[tuple[str, NDArray[Any]]]) -> NDArray[Any]:
    """Points of shape (n, d) from named coordinate columns, which must each hold one number a point."""
    stack = []
    for name, values in columns:
        if values.dtype.kind not in "iuf" or values.ndim != 1:
            example = f", such as {str(_first_word(values))!r}" if len(values) else ""
            raise ValueError(
                f"the coordinate {name!r} holds more than plain numbers{example}: correct it, mark it as "
                "missing with nodata= in pvrbf.read, or choose other columns with coords=."
            )
        stack.append(np.asarray(values))
    return np.column_stack(stack)


def _first_word(values: NDArray[Any]) -> Any:
    return next((v for v in values if not re.fullmatch(r"[-+]?\d*\.?\d*([eE][-+]?\d+)?", str(v))), values[0])


def in_degrees(crs: Any) -> bool:
    """Whether a CRS is geographic, and counts degrees rather than grads."""
    parsed = parsed_crs(crs)
    return bool(parsed.is_geographic and np.isclose(parsed.axis_info[0].unit_conversion_factor, np.pi / 180))


def parsed_crs(crs: Any) -> Any:
    import pyproj

    try:
        # pyproj takes NumPy's kind of str for a number.
        return pyproj.CRS.from_user_input(str(crs) if isinstance(crs, str) else crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(f"{str(crs)[:80]!r} is no coordinate reference system that pyproj knows.") from error


def on_the_globe(points: NDArray[Any], columns: Attributes, crs: str | None) -> tuple[bool, str | None]:
    """Whether the axes `columns` are longitude and latitude, and the CRS if the points bear it out.

    Latitudes that look swapped with the longitudes, or of which only a few pass ±90, still count as
    geographic: the sphere then refuses them, where a plane would give a wrong answer.
    """
    named = [role_of(name, attrs) for name, attrs in columns.items()][:2] == ["lon", "lat"]
    declared = crs is not None and points.shape[1] > 1 and in_degrees(crs)
    if not (declared or (named and crs is None)):
        return False, crs
    lon, lat = np.abs(points[np.isfinite(points[:, :2]).all(axis=1), :2]).T
    beyond = np.count_nonzero((lon > 720) | (lat > 90))
    if 2 * beyond <= len(lon) or (lon.max() <= 90 and lat.max() <= 360):
        return True, crs
    east, north = list(columns)[:2]
    warn(
        f"{east!r} and {north!r} reach {lon.max():g} and {lat.max():g}, so they are not the degrees that "
        f"their {'CRS claims' if declared else 'names suggest'}; they are taken as plane coordinates."
    )
    return False, None
