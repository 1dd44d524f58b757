"""Fields between meshes, and meshes that move. Each job is imported when it is first named."""

from importlib import import_module
from typing import Any

_HOMES = {"Transfer": "transfer", "interpolate": "interpolation", "morph": "morphing.api"}

__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
