"""The container: a ZIP, whose checksums find damage, of `model.json` and numbered `.npy` arrays."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pvrbf import __version__
from pvrbf.runtime.files import written_whole

FORMAT, VERSION = "pvrbf model", 2
_DOCUMENT = "model.json"


def write(
    path: Path, content: Mapping[str, Any], arrays: Mapping[str, np.ndarray], version: int = VERSION
) -> None:
    """Entries carry no date, so the same model gives the same bytes."""
    if path.expanduser().is_dir():
        raise ValueError(f"cannot write {path}: it is a folder. Name a file, such as {path / 'model.rbf'}.")
    document = {"format": FORMAT, "version": version, "written_by": f"pvrbf {__version__}", **content}
    text = json.dumps(document, indent=1, allow_nan=False)
    with written_whole(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=array.nbytes > 2e9) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The document, of a version that this release knows, and the arrays by name."""
    with path.open("rb") as file:
        start = file.read(30 + len(_DOCUMENT))
        try:
            with zipfile.ZipFile(file) as archive:
                document = json.loads(archive.read(_DOCUMENT))
                if document["format"] == FORMAT and document["version"] <= VERSION:
                    names = [name for name in archive.namelist() if name.endswith(".npy")]
                    document["functions"] = dict(document["functions"])
                    return document, {name: _array(archive.read(name)) for name in names}
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own, of many types
            # Ours begin with the header of the document's entry, however they end.
            if start.startswith(b"PK") and start.endswith(_DOCUMENT.encode()):
                raise damaged(path, error) from error
        else:
            if document["format"] == FORMAT:
                raise newer(path, document, f"has version {document['version']} of the format")
    raise ValueError(
        f"{path} is not a saved pvrbf model. pvrbf.load reads what model.save wrote; pvrbf.read reads data."
    )


def holds(path: Path, key: str) -> bool:
    """Whether the document has this entry. What is wrong with a file is left for `read` to say."""
    try:
        with zipfile.ZipFile(path) as archive:
            return key in json.loads(archive.read(_DOCUMENT))
    except Exception:
        return False


def _array(content: bytes) -> np.ndarray:
    array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"an array holds {array.dtype}, not numbers")
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def damaged(path: Path, cause: Exception) -> ValueError:
    reason = " ".join(f"{type(cause).__name__}: {cause}".split())
    return ValueError(f"{path} is damaged or cut short ({reason}). Copy it again, or save the model anew.")


def newer(path: Path, document: Mapping[str, Any], reason: str) -> ValueError:
    return ValueError(
        f"{path} {reason}, which is newer than pvrbf {__version__} knows. "
        f"Upgrade to {document.get('written_by', 'a later release')}, which wrote it."
    )
