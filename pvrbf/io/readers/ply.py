"""PLY meshes and scans."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pvrbf.io.readers.numbers import numbers_in
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.readers.through_vtk import read_with_pyvista
from pvrbf.runtime.arrays import Ints

Table = dict[str, NDArray[Any]]

_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8"},
}
_CUT_SHORT = "it is cut short."


@dataclass(frozen=True)
class _Property:
    """A number, or a list of them that follows its own length."""

    name: str
    kind: np.dtype
    length: np.dtype | None


def read_ply(path: Path, options: ReadOptions) -> Loaded:
    """VTK gives the cells. It rounds the vertices and colours, and drops the other properties."""
    numbers, lists = _elements(path.read_bytes())  # first, since VTK may crash on a short file
    loaded = read_with_pyvista(path, options)
    mesh, vertices, faces = loaded.content, numbers.get("vertex", {}), numbers.get("face", {})
    if {"x", "y", "z"} <= vertices.keys():
        origins = np.arange(count := len(vertices["x"]))
        corners = next((items for name, items in lists.items() if name.startswith("vertex_ind")), ())
        if mesh.n_points > count and len(corners) == len(mesh.face_connectivity):
            # VTK repeats a vertex for each texture coordinate that its faces give it.
            origins = np.pad(origins, (0, mesh.n_points - count))
            origins[mesh.face_connectivity] = corners
        if mesh.n_points == len(origins):
            vertices = {name: values[origins] for name, values in vertices.items()}
            mesh.points = np.column_stack([vertices.pop(axis) for axis in "xyz"])
            _attach(mesh.point_data, vertices)
    if faces and mesh.n_cells == len(next(iter(faces.values()))):
        _attach(mesh.cell_data, faces)
    return loaded


def _attach(arrays: Any, table: Table) -> None:
    """Colours become one array in their own type. What VTK has made normals or textures of is left out."""
    for prefix in ("", "diffuse_"):
        channels = [prefix + name for name in ("red", "green", "blue")]
        if set(channels) <= set(table):
            channels += [name for name in (prefix + "alpha",) if name in table]
            name = "RGBA"[: len(channels)]
            for other in {"RGB", "RGBA"}.intersection(arrays) - {name}:
                arrays.remove(other)
            arrays.set_scalars(np.column_stack([table.pop(channel) for channel in channels]), name)
            break
    taken = {"nx", "ny", "nz"} if "Normals" in arrays else set()
    if "TCoords" in arrays and "w" not in table:  # with a third, u and v are a velocity
        pairs = ({"u", "v"}, {"texture_u", "texture_v"}, {"s", "t"})
        taken |= next((pair for pair in pairs if pair <= table.keys()), set())
    for name in table:
        if name not in taken:
            arrays.set_array(np.ascontiguousarray(table[name]), name)


def _elements(data: bytes) -> tuple[dict[str, Table], Table]:
    """Each element's numbers, and the items of the faces' lists end to end."""
    if not (end := re.search(rb"end_header[ \t]*\r?\n", data)):
        raise ValueError("its header never ends: it is cut short, or is not PLY.")
    header, body = data[: end.start()].decode("latin-1"), memoryview(data)[end.end() :]
    lines = [line for line in bytes(body).splitlines() if line.strip()] if "format ascii" in header else None
    order: Literal["<", ">"] = ">" if "big_endian" in header else "<"
    numbers: dict[str, Table] = {}
    lists: Table = {}
    for name, rows, rest in re.findall(r"(?ms)^element\s+(\w+)\s+(\d+)(.*?)(?=^element|\Z)", header):
        count, fields = (
            int(rows),
            [_property(line.split()[1:], order) for line in re.findall(r"(?m)^property.*", rest)],
        )
        if not (count and fields):
            continue
        if lines is None:
            edges = _row_edges(body, count, fields)
            table, body = _columns(body, edges, fields), body[edges[-1] :]
        else:
            table, lines = _columns_of_text(lines[:count], count, fields), lines[count:]
        numbers[name] = {field.name: table[field.name] for field in fields if field.length is None}
        if name == "face":
            lists = {field.name: table[field.name] for field in fields if field.length is not None}
    return numbers, lists


def _property(words: list[str], order: Literal["<", ">"]) -> _Property:
    *length, kind = (
        np.dtype(_TYPES.get(word, word)).newbyteorder(order) for word in words[:-1] if word != "list"
    )
    return _Property(words[-1], kind, length[0] if length else None)


def _columns_of_text(lines: list[bytes], count: int, fields: list[_Property]) -> Table:
    """Once parsed, text is a binary element in which every number is a double."""
    if len(lines) < count:
        raise ValueError(_CUT_SHORT)
    double = np.dtype(float)
    doubles = [_Property(field.name, double, None if field.length is None else double) for field in fields]
    edges = double.itemsize * np.cumsum([0, *(len(line.split()) for line in lines)])
    table = _columns(memoryview(numbers_in(b" ".join(lines)).tobytes()), edges, doubles)
    # A position may have more digits than the float that it is declared as.
    kinds = {field.name: double if field.name in ("x", "y", "z") else field.kind for field in fields}
    return {name: values.astype(kinds[name].newbyteorder("=")) for name, values in table.items()}


def _row_edges(body: memoryview, count: int, fields: list[_Property]) -> Ints:
    """Where each binary row starts, and where the last one ends. Most files have rows of one length."""
    order: Literal["big", "little"] = "big" if any(f.kind.str[0] == ">" for f in fields) else "little"
    sizes = [(0 if f.length is None else f.length.itemsize, f.kind.itemsize) for f in fields]
    edges, end = [0], 0
    for row in range(count):
        lengths: list[int] = []
        for prefix, size in sizes:
            lengths += range(end, end + prefix)
            end += prefix + size * (int.from_bytes(body[end : end + prefix], order) if prefix else 1)
        if end > len(body):
            raise ValueError(_CUT_SHORT)
        if row == 0 and end * count <= len(body):
            rows = np.frombuffer(body, np.uint8, end * count).reshape(count, end)[:, lengths]
            if (rows == rows[0]).all():
                return end * np.arange(count + 1)
        edges.append(end)
    return np.array(edges)


def _columns(body: memoryview, edges: Ints, fields: list[_Property]) -> Table:
    """An element's properties, read across all its rows at once."""
    table, places = {}, edges[:-1]
    for field in fields:
        counts = np.ones(len(places), int)
        if field.length is not None:
            counts = _gathered(body, places, field.length).astype(int)
            places = places + field.length.itemsize
        size = field.kind.itemsize
        if (places + size * counts > edges[1:]).any():
            raise ValueError(_CUT_SHORT)
        items = np.repeat(places - size * (np.cumsum(counts) - counts), counts) + size * np.arange(
            counts.sum()
        )
        table[field.name], places = _gathered(body, items, field.kind), places + size * counts
    return table


def _gathered(body: memoryview, places: Ints, kind: np.dtype) -> NDArray[Any]:
    """The numbers that start at these bytes."""
    at_every_byte = np.ndarray(max(0, len(body) - kind.itemsize + 1), kind, body, strides=(1,))
    if (places >= len(at_every_byte)).any():
        raise ValueError(_CUT_SHORT)
    return at_every_byte[places].astype(kind.newbyteorder("="))
