"""Barriers that come in a mesh file, or in another reference system than the data."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from pvrbf.io.reference import Reference
from pvrbf.model.observed.barriers import moved, with_shapes
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats

_MESHES = (".vtp", ".vtu", ".vtk", ".vtm", ".ply", ".stl", ".obj")


def with_barriers_read(options: Options) -> Options:
    """The options with plain shapes, which still name their CRS."""
    return with_shapes(replace(options, barriers=_opened(options.barriers), within=_opened(options.within)))


def with_barriers_in(model: Reference, options: Options, unnamed: Reference | None = None) -> Options:
    """The options with their shapes in the model's reference. Those that name none are in `unnamed`."""

    def move(crs: str | None, vertices: Floats) -> Floats:
        if not model.known or (crs is None and unnamed in (None, model)):
            return vertices
        return ((unnamed or model) if crs is None else Reference.named(crs)).to(model, vertices)

    return moved(with_barriers_read(options), move)


def _opened(given: Any) -> Any:
    if (
        isinstance(given, str | os.PathLike)
        and Path(given).suffix.lower() in _MESHES
        and Path(given).is_file()
    ):
        import pyvista as pv

        return pv.read(Path(given))
    return given
