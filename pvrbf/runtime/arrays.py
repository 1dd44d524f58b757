"""Array types, as annotations name them, and two questions that every layer asks of points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
#: The axes along which a derivative is taken: () for none, (0, 0) for the second along x.
Axes = tuple[int, ...]


def finite_rows(table: NDArray[Any]) -> Bools:
    return np.isfinite(table).all(axis=tuple(range(1, table.ndim)))


def diagonal(points: Floats) -> float:
    """Of the bounding box of finite points. NumPy reduces a column at a time far faster than short rows."""
    return float(np.linalg.norm([np.ptp(along) for along in points.T])) if len(points) else 0.0


def for_loops(array: Floats) -> Floats:
    """As compiled loops take it: float64, C-ordered and writable. Any other kind would compile them again."""
    return np.require(array, float, ["C", "W"])
