"""Exceptions, warnings, and the wording that all messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import FrameType, ModuleType


class RBFWarning(UserWarning):
    """Base of every warning that pvrbf gives."""


class DataWarning(RBFWarning):
    """The input was repaired, or looks wrong."""


class AccuracyWarning(RBFWarning):
    """The result may be worse than was asked for."""


class SolveError(RuntimeError):
    """The equations could not be solved to the tolerance."""


_expected: ContextVar[tuple[str, ...]] = ContextVar("expected", default=())


@contextmanager
def expecting(*phrases: str) -> Iterator[None]:
    """Withhold our warnings that contain a phrase ("" for all). Unlike a filter, this is safe in threads."""
    token = _expected.set((*_expected.get(), *phrases))
    try:
        yield
    finally:
        _expected.reset(token)


def warn(message: str, category: type[RBFWarning] = DataWarning) -> None:
    """Warn at the line of the first caller outside this package."""
    if any(phrase in message for phrase in _expected.get()):
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("pvrbf", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def expected() -> tuple[str, ...]:
    """The phrases in force, for work that is put off until later."""
    return _expected.get()


def suggest(name: object, choices: Iterable[object]) -> str:
    """The sentence that follows "unknown name": the near matches, and the choices."""
    known = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in known}
    near = [repr(folded[match]) for match in difflib.get_close_matches(str(name).casefold(), folded)]
    listing = f"The choices are {', '.join(known[:30]) or 'none'}{', ...' if len(known) > 30 else ''}."
    return f"Did you mean {' or '.join(near)}? {listing}" if near else listing


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module}: run pip install ".[{extra}]" in the pvrbf checkout.'
        ) from error
