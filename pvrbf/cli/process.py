"""Savings that only a process of our own may make. A library must leave all this to its caller."""

import atexit
import gc
import sys
from argparse import Namespace
from pathlib import Path


def streamline(arguments: Namespace) -> None:
    # Imports make some hundred thousand lasting objects. Full collections, and those at exit, walk them all.
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)
    if not (arguments.command == "grid" and _may_use_dask(arguments)):
        # xarray imports Dask and its scheduler wherever they are installed, which takes most of a second.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def is_parquet(arguments: Namespace) -> bool:
    path = Path(arguments.input)
    return path.suffix.lower() in (".parquet", ".pq") or any(path.glob("*.parquet"))


def _may_use_dask(arguments: Namespace) -> bool:
    return arguments.chunks is not None or arguments.tiles is not None or is_parquet(arguments)
