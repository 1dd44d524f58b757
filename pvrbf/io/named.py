"""Model options that are given as the names of a source's arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from pvrbf.io.records import Samples
from pvrbf.model.options import Options

PER_POINT = ("noise", "smoothing", "weights")


def named_arrays(options: Options) -> set[str]:
    """The source's arrays that serve as options."""
    given = (*options.drift, *(getattr(options, name) for name in PER_POINT))
    return {entry for entry in given if isinstance(entry, str)}


def with_arrays(options: Options, found: Samples) -> Options:
    """The options with the source's arrays in place of their names, and without the rows that are blanked."""
    if not all(callable(entry) or isinstance(entry, str) for entry in options.drift):
        raise TypeError(
            "drift= takes functions of the points, or names of arrays that source and target both hold."
        )
    changes: dict[str, Any] = {
        "drift": [np.array(found.column(e).values) if isinstance(e, str) else e for e in options.drift]
    }
    for name in PER_POINT:
        given = getattr(options, name)
        if isinstance(given, str) and not options.is_auto(name):
            changes[name] = np.array(found.column(given).values)
        elif np.ndim(given) and found.rows is not None and len(given) > len(found.rows):
            changes[name] = np.asarray(given)[found.rows]
    return replace(options, **changes)
