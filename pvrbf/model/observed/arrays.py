"""The user's arrays as float64 copies, or an error that says what is wrong with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pvrbf.runtime.arrays import Floats


def as_numbers(given: Any, name: str, allow_complex: bool = False) -> Any:
    """A C-ordered copy, with NaN where it was masked."""
    if hasattr(given, "n_points"):
        raise TypeError(f"{name} must be an array, not a mesh: pass mesh.points, or use pvrbf.interpolate.")
    try:
        kind = complex if np.iscomplexobj(given) else float
        if np.asarray(given).dtype.kind in "USMm":
            raise TypeError(f"they are {np.asarray(given).dtype}")
        array = np.array(given, kind, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers ({error}).") from None
    if kind is complex and not allow_complex:
        raise TypeError(f"{name} must be real, not complex.")
    if isinstance(given, np.ma.MaskedArray):
        array[np.ma.getmaskarray(given)] = np.nan
    return array


def as_points(given: ArrayLike, name: str = "points") -> Floats:
    """(n, d) from (n, d) or (n,)."""
    points = as_numbers(given, name)
    if points.ndim not in (1, 2) or points.shape[1:] == (0,):
        raise ValueError(f"{name} must have the shape (n, d) or (n,), not {points.shape}.")
    return points[:, None] if points.ndim == 1 else points


def rounding_of(given: ArrayLike) -> float:
    """The relative precision in which coordinates came."""
    kind = np.asarray(given).dtype
    return float(np.finfo(kind if kind.kind == "f" and kind.itemsize < 8 else float).eps)


def per_point(given: ArrayLike, count: int, name: str) -> Floats:
    """One non-negative number for each point, from one or `count`."""
    if isinstance(given, str):
        raise ValueError(
            f"{name} must be one number, or one for each point{', or auto' * (name == 'smoothing')}, not "
            f"{given!r}. Names of arrays are for grid, interpolate and Transfer."
        )
    values = as_numbers(given, name)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {count} points; not {values.shape}."
        )
    if (values < 0).any() or (values.ndim == 0 and not np.isfinite(values)):
        raise ValueError(f"{name} must be finite and not negative.")
    return np.array(np.broadcast_to(values, count))


def as_columns(arrays: Sequence[ArrayLike], count: int, name: str) -> Floats | None:
    """Arrays (count,) or (count, k), side by side."""
    columns = [as_points(array, name) for array in arrays]
    for column in columns:
        if len(column) != count:
            raise ValueError(f"a {name} array has {len(column)} values for {count} points.")
    return np.hstack(columns) if columns else None


def as_rows(given: Any, shape: tuple[int, ...], name: str) -> Any:
    """What is given at each of some points that came in `shape`, with one row for each point."""
    array = as_numbers(given, name, allow_complex=True)
    if array.shape[: len(shape)] != shape:
        return array
    return array.reshape(math.prod(shape), *array.shape[len(shape) :])


@dataclass(frozen=True)
class Layout:
    """How a value of any shape, real or complex, is laid out in real columns."""

    shape: tuple[int, ...]
    is_complex: bool

    @classmethod
    def flatten(cls, given: ArrayLike, count: int, name: str = "values") -> tuple["Layout", Floats]:
        values = as_numbers(given, name, allow_complex=True)
        if values.ndim == 0 or len(values) != count:
            raise ValueError(
                f"there are {count} points, but {name} has the shape {values.shape}; one for each is needed."
            )
        if 0 in values.shape[1:]:
            raise ValueError(f"{name} has the shape {values.shape}, with nothing at each point.")
        layout = cls(values.shape[1:], np.iscomplexobj(values))
        table = values.reshape(count, math.prod(layout.shape))
        if layout.is_complex:
            table[~np.isfinite(table)] = complex(np.nan, np.nan)
        return layout, table.view(float)

    def __str__(self) -> str:
        return "complex " * self.is_complex + (f"values of shape {self.shape}" if self.shape else "scalars")

    @property
    def width(self) -> int:
        return math.prod(self.shape) * (1 + self.is_complex)

    def restore(self, columns: Floats) -> Any:
        """(..., *shape) from (..., width)."""
        values = np.ascontiguousarray(columns).view(complex) if self.is_complex else columns
        return values.reshape(columns.shape[:-1] + self.shape)

    def restore_size(self, columns: Floats) -> Floats:
        """The same for sizes, where the real and the imaginary part add in squares."""
        return np.abs(self.restore(columns))
