"""Run each contender in a process of its own, and print what it took."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass
class Measurement:
    """Seconds inside `timed`, the process's peak memory, and what the function returned."""

    seconds: float
    gigabytes: float
    result: Any


_spans: list[float] = []


@contextmanager
def timed() -> Iterator[None]:
    """Mark the part of a measured function that counts: not its imports, nor making its data."""
    start = time.perf_counter()
    yield
    _spans.append(time.perf_counter() - start)


def _peak_gigabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux carries ru_maxrss over from the parent process
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _run(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Measurement:
    result = function(*arguments)
    return Measurement(sum(_spans), _peak_gigabytes(), result)


def measure(function: Callable[..., Any], *arguments: Any) -> Measurement:
    """Call a module-level function in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_run, function, arguments).result()


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(title: str, columns: Sequence[str]) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))
