"""Compiled loops on disk, one file for each.

numba's own cache ignores a folder that it cannot write to, which is all that a container image offers.
It also numbers its files through an index, so that two processes can write different code to one name.
Here a file's name is a digest of all that its code depends on, and the file appears whole or not at all.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from pvrbf.runtime.files import written_whole

#: Those of all loops that have been imported.
CACHES: list["CodeCache"] = []


def folders() -> list[Path]:
    """Loops are read from any of these, and written to the first that allows it."""
    if chosen := vars(config)["CACHE_DIR"]:
        return [Path(chosen, "pvrbf")]
    return [Path(__file__).parents[1] / "__pycache__", Path(user_cache_dir("pvrbf", appauthor=False))]


class CodeCache(caching.NullCache):
    """The compiled versions of a function whose qualified name carries a digest of its source."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        #: For each version in use its file, or None if it could not be written.
        self.files: list[Path | None] = []
        self.compiled = 0
        CACHES.append(self)

    def _name(self, signature: Any, context: Any) -> str:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        target = context.codegen().magic_tuple(), vars(config)["BOUNDSCHECK"]
        key = self.function.__module__, self.function.__qualname__, str(signature), tools, target
        return f"{self.function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}.loop"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for path in (folder / self._name(sig, target_context) for folder in folders()):
            try:
                content = pickle.loads(path.read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            # Finished code needs numba's allocator, but not the implementations that take long to import.
            rtsys.initialize(target_context)
            self.files.append(path)
            return compiler.CompileResult._rebuild(target_context, *content)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        self.compiled += 1
        content = serialize.dumps(cres._replace(type_annotation=None)._reduce())
        for path in (folder / self._name(sig, cres.target_context) for folder in folders()):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with written_whole(path) as scratch:
                    scratch.write_bytes(content)
                self.files.append(path)
                return
        self.files.append(None)
