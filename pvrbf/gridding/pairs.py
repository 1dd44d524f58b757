"""The option that pairs east and north components."""

from typing import Any

Pair = tuple[str, str]


def as_pairs(vectors: Any) -> list[Pair]:
    listed = [] if vectors is None else list(vectors) if isinstance(vectors, list | tuple) else [[vectors]]
    pairs = [listed] if listed and isinstance(listed[0], str) else listed
    names = [name for pair in pairs if isinstance(pair, list | tuple) and len(pair) == 2 for name in pair]
    if not all(isinstance(name, str) for name in names) or len(set(names)) != 2 * len(pairs):
        raise ValueError(f"vectors= takes two names (east, north), or a list of such pairs; not {vectors!r}.")
    return list(zip(names[::2], names[1::2], strict=True))
