"""One way to read whatever was saved."""

from os import PathLike
from pathlib import Path
from typing import Any

from pvrbf.model import storage
from pvrbf.model.interpolant import Interpolant
from pvrbf.model.storage import archive


def load(path: str | PathLike[str], functions: storage.Functions = ()) -> Any:
    """Read what `Interpolant.save` or `Transfer.save` wrote. No code in the file is run.

    A model is not solved again.

    Parameters
    ----------
    path
        A file from this release or an earlier one.
    functions
        The functions of your own that the model was fitted with, as drift or in its kernel: a dictionary by
        name, a list in the file's order, or the only one. Without them, the error lists their names.

    Examples
    --------
    >>> import pathlib, tempfile, pvrbf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pvrbf.fit([0, 1, 3], [0, 2, 0], kernel="linear").save(path := pathlib.Path(folder, "hat.rbf"))
    ...     pvrbf.load(path)([0.5, 2]).round(6)
    array([1., 1.])
    """
    if archive.holds(Path(path).expanduser(), "transfer"):
        from pvrbf.mesh.transfer import Transfer

        return Transfer.load(path)
    return Interpolant(storage.read(path, functions))
