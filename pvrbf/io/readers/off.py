"""OFF meshes."""

import re
from pathlib import Path

import numpy as np
import pyvista as pv

from pvrbf.io.readers.numbers import numbers_in
from pvrbf.io.readers.records import Loaded, ReadOptions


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
