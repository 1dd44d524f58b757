"""Progress bars, switched on for the length of a public call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_shown: ContextVar[bool] = ContextVar("progress_bar", default=False)


@contextmanager
def showing(progress_bar: bool) -> Iterator[None]:
    token = _shown.set(progress_bar or _shown.get())
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def progress(label: str | None, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar. Phases inside this one draw no bar of their own."""
    if label is None or not _shown.get():
        yield lambda _: None
        return
    from tqdm import tqdm

    token = _shown.set(False)
    try:
        with tqdm(desc=label, total=total, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
            yield lambda step: bar.update(min(step, total - bar.n))
            bar.update(total - bar.n)
    finally:
        _shown.reset(token)
