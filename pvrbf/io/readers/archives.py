"""Compressed files, known by their first bytes."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


#: What lies beside a grid and places it.
_SIDECARS = (".prj", ".aux.xml", ".tfw", ".tifw", ".wld")
#: And what else a GIS leaves there.
_COMPANIONS = (*_SIDECARS, ".xml", ".ovr", ".msk", ".gsr2", ".vat.dbf", ".vat.cpg")


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield the path itself or, if it is compressed, a scratch copy of what it holds."""
    opener = _opener(path)
    if opener is None and not (path.suffix.lower() == ".zip" and _start(path).startswith(b"PK")):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = _only_member(path, Path(folder)) if opener is None else _expanded(path, opener, Path(folder))
        _bring_sidecars(path.parent, plain)
        yield plain


def _start(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(8)


def _opener(path: Path) -> Callable[[Path], Any] | None:
    return next((opener for signature, opener in _STREAMS.items() if re.match(signature, _start(path))), None)


def _expanded(path: Path, opener: Callable[[Path], Any], folder: Path) -> Path:
    plain = folder / (path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name)
    with opener(path) as packed, plain.open("wb") as file:
        shutil.copyfileobj(packed, file, 1 << 22)
    return plain


def _bring_sidecars(home: Path, plain: Path) -> None:
    """From beside the compressed file, where they may be compressed too, unless it held its own."""
    for suffix in _SIDECARS:
        name = (plain.name if suffix == ".aux.xml" else plain.stem) + suffix
        spellings = (name, plain.stem + suffix.upper(), plain.name + suffix)
        beside = [home / (each + packing) for each in spellings for packing in ("", ".gz", ".bz2", ".xz")]
        found = next(filter(Path.is_file, beside), None)
        if found and not any(plain.with_name(each).exists() for each in spellings):
            with opener(found) if (opener := _opener(found)) else found.open("rb") as source:
                plain.with_name(name).write_bytes(source.read())


def _only_member(path: Path, folder: Path) -> Path:
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    members = sorted(file for file in folder.rglob("[!.]*") if file.is_file())  # not macOS's hidden twins
    members = [file for file in members if file.suffix.lower() == ".shp"] or members
    members = [file for file in members if not file.name.lower().endswith(_COMPANIONS)] or members
    if len(members) != 1:
        names = ", ".join(file.name for file in members[:10]) or "nothing"
        raise ValueError(f"the archive holds {names}: unpack it, and name one file.")
    return members[0]
