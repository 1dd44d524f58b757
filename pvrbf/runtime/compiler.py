"""The one way in which loops are compiled."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from pvrbf.runtime import front_end
from pvrbf.runtime.code_cache import CodeCache
from pvrbf.runtime.pipeline import Loop

# No fastmath: the hot loops are vectorised by hand (see `lanes`), and keep their order of operations.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_LEAF: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


@cache
def _stamp(module: str) -> str:
    """A digest of a module's source and of the compiled code that it imports."""
    namespace = vars(sys.modules[module])
    imported = {item.py_func.__module__ for item in namespace.values() if hasattr(item, "py_func")}
    source = Path(namespace["__file__"])
    text = source.read_bytes() if source.is_file() else b""
    text += "".join(_stamp(name) for name in sorted(imported - {module})).encode()
    return hashlib.sha256(text).hexdigest()[:10]


def jit(function: Callable[..., Any], unroll: bool = False) -> Any:
    """Compile a serial loop that releases the GIL, and keep it on disk where a folder is writable.

    The cache goes by the function's name. So the name carries a digest of its source, of its callees in
    other files, and of the way in which it is compiled.
    """
    sources = function.__module__, __name__, Loop.__module__, front_end.__name__
    function.__qualname__ += "_" + "".join(map(_stamp, sources))
    return Loop(function, _OPTIONS, CodeCache(function), unroll)


def unrolled(function: Callable[..., Any]) -> Any:
    """`jit`, where LLVM's unrolling of short inner loops has been measured to pay for its time."""
    return jit(function, unroll=True)


def leaf(function: Callable[..., Any]) -> Any:
    """Compile a routine that only compiled code calls, and that neither makes nor returns an array.

    It then needs no reference counts, whose atomic updates would cost more than a short loop.
    """
    return Loop(function, _LEAF)


def inline(function: Callable[..., Any]) -> Any:
    """A `leaf` that is compiled into its callers."""
    return Loop(function, _LEAF | {"forceinline": True})
