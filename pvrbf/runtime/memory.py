"""Refusing work that the machine cannot hold."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_memory() -> int:
    """Bytes that this process may still take."""
    usable = int(psutil.virtual_memory().available)
    for limit in map(Path, _CONTAINER_LIMITS):
        if limit.is_file() and (text := limit.read_text().strip()).isdigit():
            usable = min(usable, int(text))
    return usable


def check_memory(size: float, what: str, way_out: str) -> None:
    """Raise ValueError, before anything is allocated, if `what` needs more bytes than are free."""
    if size > 1e8 and size > (usable := usable_memory()):
        raise ValueError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and {usable / 1e9:,.1f} GB are free. {way_out}"
        )
