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


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield the path itself or, if it is compressed, a scratch copy of what it holds."""
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(8)
    opener = next((opener for signature, opener in _STREAMS.items() if re.match(signature, start)), None)
    if opener is None and not (start.startswith(b"PK") and path.suffix.lower() == ".zip"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        if opener is None:
            yield _only_member(path, Path(folder))
            return
        plain = Path(folder, path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name)
        with opener(path) as packed, plain.open("wb") as file:
            shutil.copyfileobj(packed, file, 1 << 22)
        yield plain


def _only_member(path: Path, folder: Path) -> Path:
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    members = sorted(file for file in folder.rglob("[!.]*") if file.is_file())  # not macOS's hidden twins
    members = [file for file in members if file.suffix.lower() == ".shp"] or members
    if len(members) != 1:
        names = ", ".join(file.name for file in members[:10]) or "nothing"
        raise ValueError(f"the archive holds {names}: unpack it, and name one file.")
    return members[0]
