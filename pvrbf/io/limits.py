"""Detection limits: cells such as <0.5, whose number bounds the truth.

Where only plain arrays can travel, as in a PyVista dataset, the limits of `name` go with an int8 array
`name_censored`. No other type counts, because people's own flags use 1 for "below".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvrbf.io.readers.numbers import MISSING, ambiguous_mark, decimal_mark, parse_number, split_limit
from pvrbf.io.records import CENSORED, Field, Samples
from pvrbf.runtime.arrays import Floats


def as_limits(name: str, words: Sequence[str]) -> tuple[Floats, NDArray[np.int8]] | None:
    """The numbers and their sides, if some of the words are limits and the others numbers or gaps."""
    sides, bare = zip(*map(split_limit, words), strict=True)
    if not any(sides):
        return None
    mark = decimal_mark(bare)
    numbers = [np.nan if word.strip() in MISSING else parse_number(word, mark) for word in bare]
    if None in numbers:
        return None
    if mark is None and (unsure := [word for word in bare if ambiguous_mark(word) == ","]):
        raise ValueError(f"{unsure[0]!r} in {name!r} may have decimals or thousands: leave the comma out.")
    return np.array(numbers, float), np.array(sides, np.int8)


def with_limits_folded(found: Samples) -> Samples:
    """Each array `name_censored` as the member `censored` of the field `name`."""
    columns = dict(found.columns)
    for name, load in found.columns.items():
        marks = found.columns.get(name + CENSORED)
        if marks is None or (sides := marks().values).dtype != np.int8 or not (field := load()).numeric:
            continue
        if sides.shape == field.values.shape:
            columns[name] = partial(_censored, load, marks)
            del columns[name + CENSORED]
    found = replace(found, columns=columns)
    for axis in found.axes:
        if found.column(axis).censored is not None:
            raise ValueError(f"the coordinate {axis!r} holds limits, written with < or >: give positions.")
    return found


def _censored(values: Callable[[], Field], marks: Callable[[], Field]) -> Field:
    sides = np.sign(np.asarray(marks().values))
    return replace(values(), censored=sides if sides.any() else None)


def unfolded(name: str, field: Field) -> dict[str, NDArray[Any]]:
    """A field as plain arrays."""
    return {name: np.asarray(field.values)} | (
        {} if field.censored is None else {name + CENSORED: field.censored}
    )
