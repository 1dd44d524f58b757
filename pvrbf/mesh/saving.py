"""Saved transfers: the container of saved models, with both meshes, the arguments, and any sparse rows."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pvrbf.geometry.shapes import Shapes
from pvrbf.io.barriers import with_barriers_read
from pvrbf.mesh.routes.route import Request
from pvrbf.mesh.stencils.rows import Rows
from pvrbf.model.options import Options
from pvrbf.model.outcomes.request import Outcomes
from pvrbf.model.storage import archive
from pvrbf.model.storage.barriers import BARRIERS
from pvrbf.model.storage.codec import Kind, Reader, UnknownKindError, Writer
from pvrbf.model.storage.kinds import GEOMETRY, KERNELS

_SUFFIXES: dict[type, str] = {
    pv.PolyData: ".vtp",
    pv.UnstructuredGrid: ".vtu",
    pv.ExplicitStructuredGrid: ".vtu",
    pv.StructuredGrid: ".vts",
    pv.RectilinearGrid: ".vtr",
    pv.ImageData: ".vti",
    pv.PointSet: ".vtp",
}


def _file_of(mesh: Any) -> NDArray[np.uint8]:
    """The bytes of VTK's own XML file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh" + _SUFFIXES[type(mesh)])
        (mesh.cast_to_polydata() if isinstance(mesh, pv.PointSet) else mesh).copy().save(
            path, compression=None
        )
        return np.fromfile(path, np.uint8)


def _mesh_kind(kind: type) -> Kind:
    def build(file: NDArray[np.uint8]) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            file.tofile(path := Path(folder, "mesh" + _SUFFIXES[kind]))
            mesh: Any = pv.read(path)
        if kind is pv.ExplicitStructuredGrid:
            return mesh.cast_to_explicit_structured_grid()
        return mesh.cast_to_pointset() if kind is pv.PointSet else mesh

    return Kind(kind.__name__, kind, {"file": _file_of}, build)


def _blocks(names: Sequence[str], blocks: Sequence[Any]) -> pv.MultiBlock:
    whole = pv.MultiBlock()
    for name, block in zip(names, blocks, strict=True):
        whole.append(block, name)
    return whole


def _sparse(
    weights: NDArray[Any], columns: NDArray[Any], starts: NDArray[Any], shape: tuple[int, int]
) -> Any:
    return csr_array((weights, columns, starts), shape)


def _given(options: Options) -> dict[str, Any]:
    options = with_barriers_read(options)
    pairs = ((each, getattr(options, each.name)) for each in fields(options))
    return {each.name: value for each, value in pairs if value is not each.default}


_KINDS = (
    *KERNELS,
    *GEOMETRY,
    *BARRIERS,
    Kind.plain("shapes", Shapes, "lines polygons surfaces crs"),
    *map(_mesh_kind, _SUFFIXES),
    Kind("MultiBlock", pv.MultiBlock, {"names": pv.MultiBlock.keys, "blocks": list}, _blocks),
    Kind(
        "sparse",
        csr_array,
        {"weights": "data", "columns": "indices", "starts": "indptr", "shape": "shape"},
        _sparse,
    ),
    Kind.plain(
        "request",
        Request,
        "options error max_distance conserve follow_cells keep matrix local by stencils outcomes",
    ),
    Kind.plain("outcomes", Outcomes, "quantiles exceed realizations seed"),
    Kind("model options", Options, {"given": _given}, lambda given: Options(**given)),
    Kind.plain("stencils", Rows, "order near far first variances radii beyond lever"),
)


def write(path: str | PathLike[str], content: Mapping[str, Any]) -> None:
    writer = Writer(_KINDS)
    document = {"functions": {}, "transfer": writer.write(content)}
    if writer.functions:
        raise ValueError(
            f"a file cannot hold the functions that this transfer uses: {', '.join(writer.functions)}. "
            "Give a drift as arrays of both meshes, or pickle the transfer."
        )
    archive.write(Path(path), document, writer.arrays)


def read(path: str | PathLike[str]) -> dict[str, Any]:
    file = Path(path).expanduser()
    document, arrays = archive.read(file)
    if "transfer" not in document:
        raise ValueError(f"{file} holds a model, and no transfer: read it with pvrbf.load.")
    try:
        return dict(Reader(_KINDS, arrays, {}).read(document["transfer"]))
    except UnknownKindError as error:
        raise archive.newer(file, document, f"holds a {error}") from None
    except Exception as error:
        raise archive.damaged(file, error) from error
