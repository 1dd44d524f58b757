"""Which meaning an array has: by the options, by what its source says of it, or by its looks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from pvrbf.model.meaning import signs
from pvrbf.model.meaning.kinds import (
    Angle,
    Bounded,
    Colour,
    Direction,
    Label,
    Meaning,
    Tangent,
    Transformed,
    Watched,
)
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, finite_rows
from pvrbf.runtime.errors import warn


@dataclass(frozen=True, eq=False)
class Array:
    """Values (n, ...), with what their source says of them."""

    values: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: -1 where the truth is below the value, and 1 where it is above.
    censored: Any = None
    #: For east and north components along a last axis: from the model's coordinates to the globe's.
    lonlat: Callable[[Floats], Floats] | None = None


def kind_of(name: str, array: Array, places: Floats, scanned: bool = False) -> Meaning:
    """What an array is by its type and name. Scanners store classes as whole numbers of any type and name."""
    values = array.values
    if values.dtype.kind not in "iufc":
        return Label()
    if signs.are_colours(name, values):
        whole = values.dtype.kind == "u"
        return Colour(0.0, float(np.iinfo(values.dtype).max), values.dtype) if whole else Bounded(0.0, 1.0)
    if signs.are_normals(name) and values.shape[1:] == (3,) and values.dtype.kind == "f":
        return Direction()
    if scanned and not (values != values.round())[np.isfinite(values)].any():
        wide = values.dtype.kind == "u" and values.shape[1:] in ((3,), (4,))
        return Colour(0.0, np.inf, values.dtype) if wide else Label()
    flagged = "flag_meanings" in array.attrs
    has_units = str(array.attrs.get("units", "")) not in ("", "1")
    return Label() if flagged or signs.are_labels(name, values, places, has_units) else Meaning()


def meaning_of(name: str, array: Array, table: Floats, places: Floats, options: Options) -> Meaning:
    """For an array that is blended, as real columns (n, c). `transform="auto"` is left to be chosen."""
    title, values, asked = repr(name) if name else "the fit", np.asanyarray(array.values), options.meanings
    if asked and (array.lonlat or np.iscomplexobj(values)):
        what = "the components of vectors=" if array.lonlat else "complex values"
        raise ValueError(f"{asked[0]}= does not go with {what}. Give it by name, for the other arrays.")
    if array.lonlat:
        return Tangent.around(places, array.lonlat)
    if np.iscomplexobj(values) or not len(known := table[np.isfinite(table)]):
        return Meaning()
    if circle := _circle(array, options):
        if len(asked) > ("circular" in asked):
            raise ValueError(f"an angle has no ends or skew: give circular= or {asked[0]}=, not both.")
        return as_angle(circle, np.where((table < 0).any(axis=0), -0.5, 0))
    if name and not asked and isinstance(kind := _blended_kind(name, array), Bounded | Direction):
        return kind
    wraps = not asked and options.circular is None and _warn_if_wrapping(title, table, places)
    low, high = _ends(title, array, table, options)
    if options.transform not in (None, "auto"):
        return transformed(title, options.transform, table, low, high)
    if np.isfinite(low).any() or np.isfinite(high).any():
        return Bounded(low, high)
    return Meaning() if wraps or options.bounds is not None else _doubted(title, table, known, places)


def _blended_kind(name: str, array: Array) -> Meaning:
    return kind_of(name, Array(np.asanyarray(array.values)), np.zeros((0, 1)))


def restored(bounds: Any = None, transform: Any = None, circular: Any = None) -> Meaning:
    """The meaning whose `options` these are."""
    if circular is not None:
        return as_angle(circular, 0.0)
    low, high = _numbers(bounds or (0 if transform else None, None))
    if transform is None:
        return Bounded(low, high) if bounds else Meaning()
    return Transformed(low, high, *((transform, 0.0) if isinstance(transform, str) else transform))


def as_angle(circle: Any, turns: Any) -> Angle:
    """From a period, with values that start at so many turns; or from their start and end."""
    if isinstance(circle, Real):
        return Angle(float(circle), turns * float(circle))
    if not 0 < (period := float(np.max(np.subtract(circle[1], circle[0])))) < np.inf:
        raise ValueError(f"circular={circle!r} spans no angle: give a range such as (-180, 180).")
    return Angle(period, np.asarray(circle[0], float))


def transformed(title: str, transform: Any, table: Floats, low: Any, high: Any) -> Transformed:
    """A logarithm without a shift gets one in columns with zeros: a tenth of their median positive value."""
    name, shift = (transform, None) if isinstance(transform, str) else transform
    if count := np.count_nonzero(np.isfinite(table) & (table < -(0 if shift is None else shift))):
        raise ValueError(
            f"transform={name!r} needs values of at least zero, and {title} has {count:,} below. Give "
            f"transform=({name!r}, shift), with a shift that lifts them all, or leave it out."
        )
    if shift is None:
        shift = np.zeros(table.shape[1])
        for column in np.flatnonzero((table == 0).any(axis=0) & (name == "log")):
            positive = table[(table[:, column] > 0) & np.isfinite(table[:, column]), column]
            shift[column] = np.median(positive) / 10 if len(positive) else 1.0
    elif name == "log" and (table == -shift).any():
        raise ValueError(f"transform={transform!r} takes the logarithm of zero for {title}: shift it more.")
    floor = np.where((table < 0).any(), -np.asarray(shift, float), 0.0)
    return Transformed(np.where(np.isfinite(low), np.maximum(low, -shift), floor), high, name, shift)


def _circle(array: Array, options: Options) -> Any:
    if options.circular is not None or not str(array.attrs.get("standard_name")).endswith("_direction"):
        return options.circular
    return None if options.meanings else 2 * np.pi if "rad" in str(array.attrs.get("units")) else 360


def given_ends(options: Options) -> tuple[Any, Any]:
    """What the options alone say of the least and the greatest value."""
    low, high = _numbers(
        (None, None) if options.bounds is None or isinstance(options.bounds, str) else options.bounds
    )
    return np.maximum(low.ravel(), 0) if options.transform in ("log", "sqrt") else low.ravel(), high.ravel()


def _numbers(bounds: Any) -> tuple[Any, Any]:
    low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
    return np.asarray(low, float), np.asarray(high, float)


def _ends(title: str, array: Array, table: Floats, options: Options) -> tuple[Any, Any]:
    """The bounds that are given, or else those that the source states or the data show."""
    finite = np.where(np.isfinite(table), table, np.nan)
    least, most = np.fmin.reduce(finite, initial=np.inf), np.fmax.reduce(finite, initial=-np.inf)
    if isinstance(options.bounds, str):
        sides = np.zeros(table.shape) if array.censored is None else np.reshape(array.censored, table.shape)
        least = np.where((sides < 0).any(axis=0), np.where(least >= 0, 0, -np.inf), least)
        most = np.where((sides > 0).any(axis=0), np.inf, most)
        return np.where(least <= most, least, -np.inf), np.where(least <= most, most, np.inf)
    if options.bounds is not None:
        low, high = _numbers(options.bounds)
        if low.size not in (1, table.shape[1]) or high.size not in (1, table.shape[1]):
            raise ValueError(
                f"bounds need one number at each end, or one for each of {table.shape[1]} components."
            )
        # Single precision, and sums such as 0.1 + 0.2, miss a bound by their rounding.
        low, high, slack = low.ravel(), high.ravel(), 2e-7 * np.fmax.reduce(np.abs(finite), axis=None)
        if count := np.count_nonzero(((finite < low - slack) | (finite > high + slack)).any(axis=1)):
            raise ValueError(
                f"{count:,} of the {len(table):,} values of {title} lie outside bounds={options.bounds!r}: "
                f"they reach from {least.min():.6g} to {most.max():.6g}. Widen the bounds, or mend them."
            )
        return low, high
    stated = array.attrs.get("valid_range", (array.attrs.get("valid_min"), array.attrs.get("valid_max")))
    low, high = _numbers(stated if np.shape(stated) == (2,) else (None, None))
    below_limits = array.censored is not None and (array.censored < 0).any() and least.min() > 0
    if below_limits or (options.transform == "auto" and signs.has_zeros(table[np.isfinite(table)])):
        low = np.maximum(low, 0)
    return np.minimum(low, least.min()), np.maximum(high, most.max())


def _warn_if_wrapping(title: str, table: Floats, places: Floats) -> bool:
    if period := signs.wrapping_period(table[:, 0], places):
        warn(
            f"{title} wraps around like an angle, and is blended as if it did not. If it is one, give "
            f"circular={period:.7g}; if not, circular=False."
        )
    return bool(period)


def _doubted(title: str, table: Floats, known: Floats, places: Floats) -> Meaning:
    """Plain numbers, whose results are watched if they look bounded."""
    low, high = signs.natural_ends(known)
    # The components of vectors and tensors rest on zero at walls, and change their sign all the same.
    if table.shape[1] in (2, 3, 6, 9) or not (np.isfinite(low) or np.isfinite(high)):
        return Meaning()
    if not len(inside := places[finite_rows(places)]):
        return Meaning()
    box = np.array([inside.min(axis=0), inside.max(axis=0)])
    return Watched(title, low, high, np.array([known.min(), known.max()]), box)
