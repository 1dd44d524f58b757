"""Between objects and JSON with arrays. A file can only choose among the kinds in our own table."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np


class UnknownKindError(Exception):
    """The file holds something that a later release added."""


@dataclass(frozen=True)
class Kind:
    """How objects of exactly one class are stored. Its names are the format: they never change."""

    name: str
    cls: type
    #: Each stored member, and how to get it from the object: an attribute's path, or a function.
    members: Mapping[str, str | Callable[[Any], Any]]
    #: The object from its members, given by keyword.
    build: Callable[..., Any]
    #: Members that a later version added. They are left out where they are empty.
    later: tuple[str, ...] = ()

    @classmethod
    def plain(cls, name: str, made: type, members: str = "", **renamed: str) -> "Kind":
        """Members are arguments of the class, under their own names or as stored_name="argument"."""
        names = {member: member for member in members.split()} | renamed
        return cls(name, made, names, lambda **stored: made(**{names[key]: stored[key] for key in names}))


class Writer:
    """Collects the arrays and the user's functions, each once, while it turns objects into JSON."""

    def __init__(self, kinds: Iterable[Kind]) -> None:
        self._kinds = {kind.cls: kind for kind in kinds}
        self.arrays: dict[str, np.ndarray] = {}
        #: What each of the user's functions is for, by name.
        self.functions: dict[str, str] = {}
        #: The names of the kinds and the later members that were written.
        self.used: set[str] = set()
        # The objects are held so that their ids stay theirs.
        self._seen: dict[int, tuple[object, dict[str, str]]] = {}

    def write(self, value: Any, role: str = "") -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"number": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if kind := self._kinds.get(type(value)):
            found = {
                name: (attrgetter(g) if isinstance(g, str) else g)(value) for name, g in kind.members.items()
            }
            found = {name: item for name, item in found.items() if name not in kind.later or item}
            self.used |= {kind.name, *(f"{kind.name} {name}" for name in found.keys() & kind.later)}
            members = {name: self.write(item, f"{kind.name} {name}") for name, item in found.items()}
            return {"kind": kind.name} | members
        if isinstance(value, list | tuple):
            return [self.write(item, role) for item in value]
        if isinstance(value, Mapping):
            return {"table": {str(key): self.write(item, role) for key, item in value.items()}}
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._reference(value, role)
        return self._seen[id(value)][1]

    def _reference(self, value: Any, role: str) -> dict[str, str]:
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            self.arrays[name := f"{len(self.arrays)}.npy"] = np.asarray(value)
            return {"array": name}
        if not callable(value):
            raise TypeError(f"a {type(value).__name__} cannot be saved, as the {role}.")
        for other, reference in self._seen.values():  # bound methods and kernels are copied, but stay equal
            if type(other) is type(value) and other == value:
                return reference
        name = stem = str(getattr(value, "__name__", type(value).__name__)).strip("<>")
        while name in self.functions:
            name = f"{stem}_{len(self.functions) + 1}" if name == stem else f"{name}_"
        self.functions[name] = role
        return {"function": name}


class Reader:
    def __init__(
        self, kinds: Iterable[Kind], arrays: Mapping[str, np.ndarray], functions: Mapping[str, Any]
    ) -> None:
        self._kinds = {kind.name: kind for kind in kinds}
        self._arrays, self._functions = arrays, functions

    def read(self, node: Any) -> Any:
        match node:
            case list():
                return tuple(map(self.read, node))
            case {"kind": name}:
                members = {str(key): item for key, item in node.items() if key != "kind"}
                if name not in self._kinds:
                    raise UnknownKindError(repr(name))
                if unknown := members.keys() - self._kinds[name].members.keys():
                    raise UnknownKindError(f"{name!r} with {min(unknown)!r}")
                return self._kinds[name].build(**{key: self.read(item) for key, item in members.items()})
            case {"table": table}:
                return {key: self.read(item) for key, item in table.items()}
            case {"array": name}:
                return self._arrays[name]
            case {"function": name}:
                return self._functions[name]
            case {"number": text}:
                return float(text)
            case dict():
                raise ValueError(f"an entry with {', '.join(node) or 'nothing'} makes no sense")
        return node


def check_shape(name: str, array: np.ndarray, *shape: int) -> None:
    """Compiled loops trust the sizes of their arrays, so those from a file are checked."""
    if array.shape != shape:
        raise ValueError(f"the {name} have the shape {array.shape}, not {shape}")
