"""PLY meshes and scans."""

import re
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pvrbf.io.readers.numbers import numbers_in
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.through_vtk import read_with_pyvista

_PLY_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8"},
}
_PLY_KNOWN = {"x", "y", "z", "nx", "ny", "nz", "red", "green", "blue", "alpha", "u", "v"}


def read_ply(path: Path, options: ReadOptions) -> Loaded:
    """VTK rounds the vertices to float32 and drops their other properties, so those are read here."""
    vertices = _ply_vertices(path.read_bytes())
    loaded = read_with_pyvista(path, options)
    if vertices is not None and loaded.content.n_points == len(vertices):
        loaded.content.points = np.column_stack([vertices[axis] for axis in "xyz"])
        for name in vertices.dtype.names:
            if name not in _PLY_KNOWN and not name.startswith(("diffuse_", "texture_")):
                loaded.content.point_data.set_array(np.ascontiguousarray(vertices[name]), name)
    return loaded


def _ply_vertices(data: bytes) -> Any:
    """The vertices as records, or None if they are laid out unusually. VTK may crash on a short file."""
    if not (end := re.search(rb"end_header[ \t]*\r?\n", data)):
        raise ValueError("its header never ends: it is cut short, or is not PLY.")
    header, body = data[: end.start()].decode("latin-1"), data[end.end() :]
    elements = [
        (name, int(count), [line.split()[1:] for line in rest.splitlines() if line.startswith("property")])
        for name, count, rest in re.findall(r"(?ms)^element\s+(\w+)\s+(\d+)(.*?)(?=^element|\Z)", header)
    ]
    ascii_lines = [line for line in body.splitlines() if line.strip()] if "format ascii" in header else None
    order: Literal["big", "little"] = "big" if "big_endian" in header else "little"
    if ascii_lines is None:
        complete = _binary_end(body, elements, order) <= len(body)
    else:
        rows = sum(count for _, count, _ in elements)
        last: list[list[str]] = next((fields for _, count, fields in reversed(elements) if count), [])
        complete = len(ascii_lines) >= rows > 0 and _is_whole_row(ascii_lines[rows - 1].split(), last)
    if not complete:
        raise ValueError("it is cut short.")
    name, count, fields = elements[0]
    if name != "vertex" or any(field[0] == "list" for field in fields):
        return None
    native = np.dtype([(name, _PLY_TYPES.get(kind, kind)) for kind, name in fields])
    if ascii_lines is None:
        stored = native.newbyteorder(order)
        return np.frombuffer(body, stored, count).astype(native)
    numbers = numbers_in(b" ".join(ascii_lines[:count])).reshape(count, len(fields))
    # Text may hold more digits than the float that it declares.
    types = ["f8" if name in "xyz" else native[name] for _, name in fields]
    return np.rec.fromarrays(
        list(numbers.T), [(name, kind) for (_, name), kind in zip(fields, types, strict=True)]
    )


def _is_whole_row(cells: list[bytes], fields: list[list[str]]) -> bool:
    end = 0
    for field in fields:
        end += 1 + (int(cells[end]) if field[0] == "list" and end < len(cells) else 0)
    return end <= len(cells)


def _binary_end(body: bytes, elements: list[Any], order: Literal["big", "little"]) -> int:
    """Where the data end. A list is its length, then its items; most files have lists of one length."""
    end = 0
    for _, count, fields in elements:
        sizes = [[np.dtype(_PLY_TYPES.get(t, t)).itemsize for t in f[:-1] if t != "list"] for f in fields]
        start = end
        for row in range(count):
            for first, *item in sizes:
                end += first + (item[0] * int.from_bytes(body[end : end + first], order) if item else 0)
            if row == 0 and (max(map(len, sizes)) == 1 or start + (end - start) * count == len(body)):
                end = start + (end - start) * count
                break
            if end > len(body):
                return end
    return end
