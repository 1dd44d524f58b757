"""The CRS of a LAS file, from its WKT or from its GeoTIFF keys."""

import io
import math
import struct
from contextlib import suppress
from typing import Any

import pyproj

from pvrbf.io.axes import parsed_crs

_WKT, _KEYS, _DOUBLES, _TEXTS = 2112, 34735, 34736, 34737
_MODEL, _GEOGRAPHIC, _PROJECTED, _LINEAR_UNIT = 1024, 2048, 3072, 3076
_USER_DEFINED = 32767


def las_crs(header: Any) -> str | None:
    """As WKT, or None if the file names none. ValueError says that it names one which cannot be read."""
    records = {
        record.record_id: record.record_data_bytes()
        for record in (*header.vlrs, *(header.evlrs or ()))
        if record.user_id == "LASF_Projection"
    }
    wkt = records.get(_WKT, b"").decode("utf-8", "replace").strip("\0 ")
    if wkt:
        with suppress(pyproj.exceptions.CRSError):
            return str(pyproj.CRS.from_wkt(wkt).to_wkt())
    directory = records.get(_KEYS, b"")
    entries = [
        entry for entry in struct.iter_unpack("<4H", directory[8 : len(directory) // 8 * 8]) if entry[0]
    ]
    keys = {key: value for key, *_, value in entries}
    if not (keys.get(_PROJECTED) or keys.get(_GEOGRAPHIC) or _has_parameters(keys)):
        if wkt:
            raise ValueError("its CRS record cannot be read")
        return None
    return str((_by_code(keys) or _through_gdal(entries, records)).to_wkt())


def _has_parameters(keys: dict[int, int]) -> bool:
    return any(_GEOGRAPHIC < key < 4096 and key not in (2049, 2052, 2054, 3073, _LINEAR_UNIT) for key in keys)


def _by_code(keys: dict[int, int]) -> Any:
    """The CRS if one EPSG code says all. A projected file often also names its base, or another unit."""
    projected = keys.get(_MODEL) == 1 or _PROJECTED in keys
    if (code := keys.get(_PROJECTED if projected else _GEOGRAPHIC, _USER_DEFINED)) == _USER_DEFINED:
        return None
    with suppress(pyproj.exceptions.CRSError):
        crs = pyproj.CRS.from_epsg(code)
        units = pyproj.database.get_units_map("EPSG", "linear").values()
        named = [unit.conv_factor for unit in units if projected and unit.code == str(keys.get(_LINEAR_UNIT))]
        if all(math.isclose(size, crs.axis_info[0].unit_conversion_factor) for size in named):
            return crs
    return None


def _through_gdal(entries: list[tuple[int, ...]], records: dict[int, bytes]) -> Any:
    """GDAL reads such keys only from a TIFF, so they are put into one of a single pixel."""
    from pvrbf.io.readers.through_gdal import opened

    directory = b"".join(struct.pack("<4H", *entry) for entry in [(1, 1, 0, len(entries)), *entries])
    # Width, height, bits, black is zero, where the pixel is, rows in a strip, and the strip's bytes.
    shorts = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 278: 1, 279: 1}
    tags = {tag: (3, 2, struct.pack("<H", value)) for tag, value in shorts.items()}
    tags |= {_KEYS: (3, 2, directory), _DOUBLES: (12, 8, records.get(_DOUBLES, b""))}
    tags[_TEXTS] = (2, 1, records.get(_TEXTS, b"").replace(b"\0", b"|") + b"\0")
    body, table = b"\0\0", []
    for tag, (kind, size, data) in tags.items():
        if data:
            place = data.ljust(4, b"\0") if len(data) <= 4 else struct.pack("<I", 8 + len(body))
            table.append(struct.pack("<HHI", tag, kind, len(data) // size) + place)
            body += data + b"\0" * (len(data) % 2)
    tiff = struct.pack("<2sHI", b"II", 42, 8 + len(body)) + body
    tiff += struct.pack("<H", len(table)) + b"".join(table) + bytes(4)
    with opened(io.BytesIO(tiff), "GTiff", "Reading its user-defined projection") as image:
        if not (image.crs and (image.crs.is_projected or image.crs.is_geographic)):
            raise ValueError("its GeoTIFF keys give no complete CRS")
        return parsed_crs(image.crs.to_wkt(version="WKT2_2019"))
