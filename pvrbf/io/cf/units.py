"""The units of coordinates, as UDUNITS spells them and PROJ defines them."""

import re
from functools import cache

_NUMBER = r"\d+\.?\d*(?:e[-+]?\d+)?"
_PREFIXES = {
    **{"": 1.0, "k": 1e3, "kilo": 1e3, "hecto": 1e2, "deka": 10.0, "deca": 10.0, "deci": 0.1, "centi": 1e-2},
    **{"m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "mega": 1e6},
}
_SYNONYMS = {"mile": "mi", "footus": "usft", "ftus": "usft", "usfoot": "usft", "nmile": "kmi", "nmi": "kmi"}


def metres_in(units: object) -> float | None:
    """The metres in a unit of length, such as "km", "US_survey_feet" or "100 km"; None for anything else."""
    factor, name = _parts(units)
    size = _lengths().get(_SYNONYMS.get(name, name))
    return size and factor * size


def radians_in(units: object) -> float | None:
    """The radians in "rad", "microradians" and their like; None for anything else, degrees too."""
    factor, name = _parts(units)
    prefix = re.fullmatch(r"(.*)rad(?:ian)?", name)
    return factor * _PREFIXES[prefix[1]] if prefix and prefix[1] in _PREFIXES else None


def _parts(units: object) -> tuple[float, str]:
    number = re.match(rf"\s*({_NUMBER})", text := str(units).lower())
    return (float(number[1]), _plain(text[number.end() :])) if number else (1.0, _plain(text))


def _plain(name: str) -> str:
    name = re.sub(r"[\W_]|international", "", name.lower()).replace("meter", "metre").replace("feet", "foot")
    return re.sub(r"(?<=ch)es$|(?<!u)s$", "", name)


@cache
def _lengths() -> dict[str, float]:
    from pyproj.database import get_units_map

    lengths = {f"{prefix}metre": size for prefix, size in _PREFIXES.items()}
    for unit in get_units_map(category="linear").values():
        lengths |= {_plain(name): unit.conv_factor for name in (unit.name, unit.proj_short_name) if name}
    return lengths
