"""All that PyVista reads, with errors where VTK would return a part of a damaged file."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyvista as pv

from pvrbf.io.cells import as_blocks
from pvrbf.io.readers.records import Loaded, ReadOptions

_PARTITIONED = {
    ".vtpc": "vtkXMLPartitionedDataSetCollectionReader",
    ".vthb": "vtkXMLUniformGridAMRReader",
    ".vth": "vtkXMLUniformGridAMRReader",
    ".vtkhdf": "vtkHDFReader",
}


def _not_from_pyvista(record: logging.LogRecord) -> bool:
    return "pyvista" not in record.pathname


@contextmanager
def _vtk_errors_raised() -> Iterator[None]:
    """VTK's readers only log their errors, and return what they had; PyVista turns some into warnings."""
    with (
        pv.vtk_verbosity("off"),
        pv.VtkErrorCatcher(send_to_logging=False) as log,
        warnings.catch_warnings(record=True, action="always") as caught,
        ExitStack() as undo,
    ):
        logging.root.addFilter(_not_from_pyvista)
        undo.callback(logging.root.removeFilter, _not_from_pyvista)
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
        mesh = as_blocks(_read_partitions(path) if path.suffix.lower() in _PARTITIONED else pv.read(path))
    if not isinstance(mesh, pv.DataSet | pv.MultiBlock) or mesh.is_empty:
        raise OSError("no points were found")
    return Loaded(mesh, options.coords, [type(mesh).__name__])


def _read_partitions(path: Path) -> Any:
    """The kinds of composite data that PyVista has no reader or no class for."""
    from vtkmodules import vtkIOHDF, vtkIOXML

    suffix = path.suffix.lower()
    reader: Any = getattr(vtkIOHDF if suffix == ".vtkhdf" else vtkIOXML, _PARTITIONED[suffix])()
    reader.SetFileName(str(path))
    if suffix in (".vthb", ".vth"):
        reader.SetMaximumLevelsToReadByDefault(0)  # all of them
    reader.Update()
    return reader.GetOutputDataObject(0)


def read_stl(path: Path, options: ReadOptions) -> Loaded:
    """VTK takes a text file that is cut short for a binary one."""
    data = path.read_bytes()
    if re.match(rb"(?is)\s*solid.{0,200}?facet\s+normal", data) and b"endsolid" not in data[-1024:].lower():
        raise ValueError("it is cut short.")
    return read_with_pyvista(path, options)


def read_legacy_vtk(path: Path, options: ReadOptions) -> Loaded:
    """VTK fills the last array of a text file that is cut short from uninitialised memory, without a word."""
    data = path.read_bytes()
    if re.match(rb"(?i).*\n.*\n\s*ASCII", data):
        heads = list(re.finditer(rb"(?im)^(?!nan\b|inf\b)[a-z_].*", data))
        if len(data[heads[-1].end() :].split()) < _promised([head[0].upper().split() for head in heads]):
            raise ValueError("it is cut short.")
    return read_with_pyvista(path, options)


def _promised(heads: list[list[bytes]]) -> int:
    """How many numbers the last of a legacy file's headings announces; 0 where that is not known."""
    sizes = [[int(word) for word in head[1:] if word.isdigit()] for head in heads]
    tuples = [size[0] for head, size in zip(heads, sizes, strict=True) if head[0].endswith(b"_DATA") and size]
    match heads[-1][0].decode("latin-1"), sizes[-1]:
        case "POINTS", [count]:
            return 3 * count
        case "CELLS" | "VERTICES" | "LINES" | "POLYGONS" | "TRIANGLE_STRIPS", [_, count]:
            return count
        case "CELL_TYPES" | "X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES", [count]:
            return count
        case "OFFSETS", _:
            return sum(sizes[-2])  # the connectivity is still to come
        case "CONNECTIVITY", _:
            return sizes[-3][-1]
        case "LOOKUP_TABLE", []:
            return tuples[-1] * (int(heads[-2][3]) if len(heads[-2]) == 4 else 1)
        case "VECTORS" | "NORMALS" | "TENSORS" as kind, _:
            return tuples[-1] * (9 if kind == "TENSORS" else 3)
        case _, [components, count] if len(heads[-1]) == 4 and not heads[-1][3].endswith(b"STRING"):
            return components * count
    return 0
