"""Meshes: OFF, PLY, and all that PyVista reads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from pvrbf.io.readers.numbers import numbers_in
from pvrbf.io.readers.records import Loaded, ReadOptions

_PLY_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8"},
}
_PLY_KNOWN = {"x", "y", "z", "nx", "ny", "nz", "red", "green", "blue", "alpha", "u", "v"}


@contextmanager
def _vtk_errors_raised() -> Iterator[None]:
    """VTK's readers only log their errors, and return what they had; PyVista turns some into warnings."""
    with (
        pv.vtk_verbosity("off"),
        pv.VtkErrorCatcher(send_to_logging=False) as log,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        yield
    doubts = [*(event.alert for event in log.warning_events), *(str(warning.message) for warning in caught)]
    complaints = [event.alert for event in log.error_events]
    if complaints := complaints + [doubt for doubt in doubts if re.search(r"(?i)\b(error|eof)\b", doubt)]:
        raise OSError(complaints[0])


def pyvista_reads(path: Path) -> bool:
    with _vtk_errors_raised():
        try:
            pv.get_reader(path)
        except ValueError:
            return False
    return True


def read_with_pyvista(path: Path, options: ReadOptions) -> Loaded:
    with _vtk_errors_raised():
        mesh = pv.read(path)
    if not isinstance(mesh, pv.DataSet | pv.MultiBlock) or mesh.is_empty:
        raise OSError("no points were found")
    return Loaded(mesh, options.coords, [type(mesh).__name__])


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
    if ascii_lines is not None:
        complete = len(ascii_lines) >= sum(count for _, count, _ in elements)
    else:
        complete = len(body) >= sum(count * sum(map(_least_size, fields)) for _, count, fields in elements)
    if not complete:
        raise ValueError("it is cut short.")
    name, count, fields = elements[0]
    if name != "vertex" or any(field[0] == "list" for field in fields):
        return None
    native = np.dtype([(name, _PLY_TYPES.get(kind, kind)) for kind, name in fields])
    if ascii_lines is None:
        stored = native.newbyteorder(">" if "big_endian" in header else "<")
        return np.frombuffer(body, stored, count).astype(native)
    numbers = numbers_in(b" ".join(ascii_lines[:count])).reshape(count, len(fields))
    # Text may hold more digits than the float that it declares.
    types = ["f8" if name in "xyz" else native[name] for _, name in fields]
    return np.rec.fromarrays(
        list(numbers.T), [(name, kind) for (_, name), kind in zip(fields, types, strict=True)]
    )


def _least_size(field: list[str]) -> int:
    sizes = [np.dtype(_PLY_TYPES.get(kind, kind)).itemsize for kind in field[:-1] if kind != "list"]
    return sizes[0] + (3 * sizes[1] if field[-1].startswith("vertex_ind") else 0)


def read_off(path: Path, options: ReadOptions) -> Loaded:
    """Geomview's format, with the normals of NOFF. Colours are dropped."""
    text = re.sub(rb"#.*", b"", path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    if not (start := re.match(rb"\s*(?:ST)?C?(N?)OFF\s*(\d+)\s+(\d+).*", text)):
        raise ValueError("it does not begin as an OFF file in text does.")
    n_points, n_faces = int(start[2]), int(start[3])
    lines = [line for line in text[start.end() :].splitlines() if line.strip()]
    faces = [line.split() for line in lines[n_points : n_points + n_faces]]
    if not n_points or len(lines) < n_points + n_faces or any(len(face) <= int(face[0]) for face in faces):
        raise ValueError(f"it is cut short: it announces {n_points:,} points and {n_faces:,} faces.")
    vertices = numbers_in(b" ".join(lines[:n_points])).reshape(n_points, -1)
    if any(not 0 <= int(corner) < n_points for face in faces for corner in face[1 : int(face[0]) + 1]):
        raise ValueError("its faces name points that it does not have.")
    cells = np.array([item for face in faces for item in face[: int(face[0]) + 1]], int)
    mesh = pv.PolyData(vertices[:, :3].copy(), cells if n_faces else None)
    if start[1]:
        mesh.point_data.active_normals = np.array(vertices[:, 3:6], float)
    return Loaded(mesh, options.coords)
