"""Output that appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def written_whole(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path of the same name; the file or folder written there then replaces `path`."""
    final = Path(path).expanduser()
    if not final.parent.is_dir():
        raise ValueError(f"cannot write {final}: the folder {final.parent} does not exist.")
    with tempfile.TemporaryDirectory(dir=final.parent, prefix=".partial-") as folder:
        scratch = Path(folder, final.name)
        yield scratch
        try:
            if scratch.is_dir() and final.is_dir():
                final.rename(Path(folder, final.name + ".old"))
            scratch.replace(final)
        except PermissionError as error:  # Windows keeps a file in place while it is open
            message = f"cannot replace {final}: close it in other programs, or use another name."
            raise PermissionError(message) from error
