"""Refusing work that the machine cannot hold, and reusing the memory of work that it can."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np
import psutil

#: For each version of Linux's control groups: the limit, what is in use, and the prefix of the statistics.
_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}

# glibc hands freed memory back to the system until it has seen a block of that size freed. Our chunks of a
# few megabytes would then fault their pages in anew each time, which is a third of a small job. This block is
# never touched, and has the effect of any array of its size.
np.empty(2**21)


def usable_memory() -> int:
    """Bytes that this process may still take."""
    return min([int(psutil.virtual_memory().available), *room_in_control_groups(Path("/proc/self"))])


def room_in_control_groups(process: Path) -> Iterator[int]:
    """The bytes left under the limit of the process's group, and under each of its parents'."""
    for version, folder in _groups(process):
        limit, usage, prefix = _FILES[version]
        with suppress(OSError, ValueError):  # a group without a limit has no such file, or says "max"
            room = int((folder / limit).read_text()) - int((folder / usage).read_text())
            counts = dict(line.split() for line in _lines(folder / "memory.stat"))
            # Cached files count as in use, but give way.
            cached = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
            yield max(0, room + cached)


def _groups(process: Path) -> Iterator[tuple[str, Path]]:
    own = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(process / "mountinfo"):
        fields, (version, *_, options) = line.split(), line.rpartition(" - ")[2].split()
        if version in own and (version == "cgroup2" or "memory" in options.split(",")):
            # A container may have its own group mounted as the root.
            root, mount = fields[3], Path(fields[4])
            below = own[version].relative_to(root) if own[version].is_relative_to(root) else PurePosixPath()
            yield from ((version, mount / group) for group in (below, *below.parents))


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def check_memory(size: float, what: str, way_out: str) -> None:
    """Raise ValueError, before anything is allocated, if `what` needs more bytes than are free."""
    if size > 1e8 and size > (usable := usable_memory()):
        raise ValueError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, and {usable / 1e9:,.1f} GB are free. {way_out}"
        )
