"""Our own threads. numba's parallel mode dies under fork and under callers' threads; these do not."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.progress import progress, showing

Item = TypeVar("Item")
Result = TypeVar("Result")

_workers: ContextVar[int | None] = ContextVar("workers", default=None)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count() -> int:
    return _workers.get() or usable_cores()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _release_blas() -> None:
    """threadpoolctl lets only one thread set OpenBLAS's limit, until a `with` block of that thread ends."""
    with _controller().limit(limits=None):
        pass


class _Shared:
    """The process's pool, and the limit that keeps BLAS serial while any call of ours runs."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.pool = ThreadPoolExecutor(max(64, usable_cores()), thread_name_prefix="pvrbf")
        self.lock = threading.Lock()
        self.calls = 0
        self.limit: Any = None

    @contextmanager
    def serial_blas(self) -> Iterator[None]:
        with self.lock:
            if not self.calls:
                self.limit = _controller().limit(limits=1, user_api="blas")
                _release_blas()
            self.calls += 1
        try:
            yield
        finally:
            with self.lock:
                self.calls -= 1
                if not self.calls:
                    self.limit.restore_original_limits()
                    _release_blas()


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.reset)


@contextmanager
def running(workers: int | None = None, progress_bar: bool = False) -> Iterator[None]:
    """Wrap a public call: set its number of threads and its progress bars. Inner calls inherit both."""
    token = _workers.set(usable_cores() if workers == -1 else workers or _workers.get())
    try:
        with _shared.serial_blas(), showing(progress_bar):
            yield
    finally:
        _workers.reset(token)


def spans(count: int, size: float) -> list[slice]:
    """Cut range(count) into slices of at most `size`."""
    size = max(1, int(size))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def parallel(task: Callable[[Item], Result], items: Iterable[Item], label: str | None = None) -> list[Result]:
    """Map `task` over `items` on the threads, the caller's among them; `label` names a progress bar.

    Keep a task under half a second: Ctrl-C is seen between tasks.
    """
    queue = list(items)
    results: list[Any] = [None] * len(queue)
    turns = iter(range(len(queue)))
    failed = threading.Event()

    def work(advance: Callable[[float], None]) -> None:
        token = _workers.set(1) if len(queue) > 1 else None
        try:
            for turn in turns:
                if failed.is_set():
                    return
                results[turn] = task(queue[turn])
                advance(1)
        except BaseException:
            failed.set()
            raise
        finally:
            if token:
                _workers.reset(token)

    with _shared.serial_blas(), progress(label, len(queue)) as advance:
        others = [_shared.pool.submit(work, advance) for _ in range(min(worker_count(), len(queue)) - 1)]
        work(advance)
        for other in others:
            if not other.cancel():
                other.result()
    return results


def accumulate(
    task: Callable[[Item, Floats], None],
    items: Sequence[Item],
    shape: tuple[int, ...],
    label: str | None = None,
) -> Floats:
    """Sum tasks that add into one array at overlapping places.

    Each thread has an array and a fixed share of the items, so the same call gives the same bits.
    """
    sums = [np.zeros(shape) for _ in range(max(1, min(worker_count(), len(items))))]

    def strand(share: tuple[Sequence[Item], Floats]) -> None:
        for item in share[0]:
            task(item, share[1])

    with progress(label, len(items)) as advance:
        for span in spans(len(items), 8 * len(sums)):
            parallel(strand, [(items[span][turn :: len(sums)], out) for turn, out in enumerate(sums)])
            advance(span.stop - span.start)

    def join(span: slice) -> None:
        for other in sums[1:]:
            sums[0][span] += other[span]

    by_rows(join, shape)
    return sums[0]


def even_spans(costs: Floats | Ints, limit: float, small: float = 0.02) -> list[slice]:
    """Cut items into runs of equal cost, at most about `limit` each, and enough of them for every thread.

    Work below the share `small` of the limit is left whole.
    """
    ends = np.cumsum(costs, dtype=float)
    if not len(ends):
        return []
    count = int(np.ceil(ends[-1] / limit))
    if ends[-1] > small * limit:
        count = -(-count // worker_count()) * worker_count()
    if count <= 1:
        return [slice(0, len(ends))]
    cuts = np.searchsorted(ends - np.asarray(costs) / 2, ends[-1] * np.arange(1, count) / count).tolist()
    return [slice(start, stop) for start, stop in pairwise([0, *cuts, len(ends)]) if stop > start]


def by_rows(task: Callable[[slice], Result], shape: tuple[int, ...]) -> list[Result]:
    """Run array arithmetic on spans of rows, so that its temporaries stay in the cache.

    The spans follow from the shape alone, and so do the bits of a sum over them.
    """
    parts = spans(shape[0], 6e4 / max(1, math.prod(shape[1:])))
    if len(parts) < 8:  # too little to wake a thread for
        return [task(part) for part in parts]
    groups = parallel(lambda group: [task(part) for part in parts[group]], spans(len(parts), 4))
    return [result for group in groups for result in group]


def from_rows(rows: Callable[[slice], NDArray[Any]], shape: tuple[int, ...]) -> NDArray[Any]:
    """An array that is made `by_rows`, from one of that shape."""
    first = rows(slice(0, 1))
    out = np.empty((shape[0], *first.shape[1:]), first.dtype)
    by_rows(lambda span: np.copyto(out[span], rows(span)), shape)
    return out
