"""Regular grids from `region`, `spacing` and `shape`, with what is left open taken from the data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.gridding.levels import MOST_LEVELS, resolved_levels
from pvrbf.gridding.nodes import Grid
from pvrbf.io.reference import Reference
from pvrbf.model.observed.arrays import as_numbers
from pvrbf.runtime.arrays import Floats, finite_rows
from pvrbf.runtime.errors import warn
from pvrbf.runtime.memory import check_memory

#: A node this share of a step outside a region is inside it.
_SLACK = 1e-6
_NODES_PER_POINT, _FEWEST_NODES, _MOST_NODES = 9, 20_000, 1_000_000
_MOST_LAZY_NODES = 1e13
_STEPS_OF_A_DEGREE = np.outer(10.0 ** np.arange(-9, 1), [1, 2, 2.5, 5]).ravel()


def axes_asked(spacing: Any, shape: Any, region: Any) -> int | None:
    """The number of axes that the arguments speak of, if they do."""
    if region is not None and np.shape(as_numbers(region, "region")) not in ((2,), (4,), (6,)):
        raise ValueError(f"region is (xmin, xmax, ymin, ymax[, zmin, zmax]), not {region!r}.")
    counts = {
        name: np.size(given) // per_axis
        for name, given, per_axis in (("spacing", spacing, 1), ("shape", shape, 1), ("region", region, 2))
        if np.size(given) > 1
    }
    if len(set(counts.values())) > 1:
        raise ValueError(" and ".join(f"{name} has {count} axes" for name, count in counts.items()) + ".")
    return next(iter(counts.values()), None)


def data_bounds(points: Floats, geographic: bool) -> Floats:
    """(2, d) around the finite points; on the globe, the shortest way round, or all the way."""
    points = points[finite_rows(points)].astype(float)
    if not len(points):
        raise ValueError("there are no points with finite coordinates in the grid's reference system.")
    bounds = np.array([points.min(axis=0), points.max(axis=0)])
    if not geographic:
        return bounds
    longitudes = np.unique(points[:, 0] % 360)
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    # Three times the spacing that so many points have when they cover the sphere's 41,253 square degrees.
    # A pole is the middle of a hole, so half of that reaches it.
    hole, cap = np.clip(np.array([3, 1.5]) * np.sqrt(41_253 / len(points)), 10, 60)
    if gaps.max() < hole:
        bounds[:, 0] = (-180, 180) if bounds[0, 0] < 0 else (0, 360)
        bounds[:, 1] = np.where(bounds[:, 1] * [-1, 1] > 90 - cap, [-90, 90], bounds[:, 1])
    elif (span := 360 - gaps.max()) < np.ptp(bounds[:, 0]) - 1e-9:
        west = longitudes[(gaps.argmax() + 1) % len(gaps)]
        bounds[:, 0] = np.array([west, west + span]) - 360 * (west + span > 360 or west >= 180)
    return bounds


def regular_grid(
    names: Sequence[str],
    reference: Reference,
    bounds: Floats,
    points: Floats,
    spacing: Any = None,
    shape: Any = None,
    region: Any = None,
) -> Grid:
    """The grid for points (n, d) within `bounds` (2, d), whose axes are called `names`."""
    if spacing is not None and shape is not None:
        raise ValueError("give spacing or shape, not both: each follows from the other and the region.")
    if region is not None:
        bounds = _region(region, reference.geographic)
    if spacing is None and shape is None:
        step = _even_step(bounds[1] - bounds[0], len(points))
        if reference.geographic and region is None and len(names) == 2:
            spacing = _STEPS_OF_A_DEGREE[np.abs(np.log(_STEPS_OF_A_DEGREE / step)).argmin()]
        else:
            shape = _resolving(np.ceil((bounds[1] - bounds[0]) / step - _SLACK) + 1, bounds, points)[::-1]
    if shape is not None:
        ticks = _counted(bounds, _per_axis(shape, len(names), "shape")[::-1])
    else:
        steps = _per_axis(spacing, len(names), "spacing")
        _check_units(steps, bounds, reference.geographic)
        ticks = _stepped(bounds, steps, outwards=region is None)
    if reference.geographic:
        ticks[1] = np.clip(ticks[1][np.abs(ticks[1]) < 90 + 1e-9], -90, 90)
    axes = {name: xr.Variable(name, values) for name, values in zip(names, ticks, strict=True)}
    return Grid({name: axes[name].size for name in names[::-1]}, axes, reference)


def _region(region: Any, geographic: bool) -> Floats:
    bounds = as_numbers(region, "region").reshape(-1, 2).T
    if geographic and np.abs(bounds[:, 1]).max() > 90:
        raise ValueError(
            f"region={tuple(bounds.T.ravel().tolist())} has a latitude beyond ±90. It is (west, east, south, "
            "north) in degrees: are the axes swapped, or are these projected coordinates, which need crs=?"
        )
    if geographic and bounds[1, 0] < bounds[0, 0]:
        bounds[1, 0] += 360
    if not (np.isfinite(bounds).all() and (bounds[0] <= bounds[1]).all()):
        raise ValueError(f"region is (xmin, xmax, ymin, ymax[, zmin, zmax]), each min first; not {region!r}.")
    return bounds


def _per_axis(given: Any, count: int, name: str) -> Floats:
    values = as_numbers(given, name)
    whole = name != "shape" or np.array_equal(values, values.round())
    if values.shape not in ((), (1,), (count,)) or not (whole and np.all((values > 0) & (values < np.inf))):
        kind = "whole number" if name == "shape" else "number"
        raise ValueError(f"{name} must be a positive {kind}, or one for each of {count} axes; not {given!r}.")
    return np.broadcast_to(values, count)


def _even_step(extents: Floats, count: int) -> float:
    """The step that gives a few nodes for each point. Axes thinner than a step do not count."""
    nodes = np.clip(_NODES_PER_POINT * count, _FEWEST_NODES, _MOST_NODES)
    widest = np.sort(extents[extents > 0])[::-1]
    steps = (np.cumprod(widest) / nodes) ** (1 / np.arange(1, len(widest) + 1))
    return float(max(*steps, widest[0] / (4 * np.sqrt(nodes)))) if len(widest) else 1.0


def _resolving(counts: Floats, bounds: Floats, points: Floats) -> Floats:
    """The nodes along each axis, with more on those along which the points resolve more than that."""
    if counts.min() >= MOST_LEVELS:
        return counts
    wanted = np.minimum(2 * resolved_levels(points, bounds).round() + 1, MOST_LEVELS)
    if not (thin := wanted > counts).any():
        return counts
    # The other axes give way once the grid has grown tenfold.
    room = min(10 * float(counts.prod()), _MOST_NODES) / float(np.maximum(counts, wanted).prod())
    fewer = np.ceil(counts * min(1, room) ** (1 / max(1, int(np.sum(~thin)))))
    return np.where(thin, wanted, fewer)


def _check_units(steps: Floats, bounds: Floats, geographic: bool) -> None:
    hint = (
        "It is in degrees: for metres, name a projected crs=."
        if geographic
        else "Are they in the same units?"
    )
    if geographic and steps[:2].max() > 180:
        raise ValueError(f"a spacing of {steps[:2].max():g} does not fit on the globe. {hint}")
    if 0 < 4 * (extent := np.ptp(bounds, axis=0).max()) < steps.min():
        warn(f"a spacing of {steps.min():g} is far more than the extent of {extent:g}. {hint}")


def _check_size(counts: Floats) -> None:
    """Before the coordinates are made. They are all that a lazy grid holds, if it can be computed at all."""
    nodes = math.prod(counts.tolist())
    check_memory(
        8 * nodes if nodes > _MOST_LAZY_NODES else 16 * counts.sum(),
        f"a grid of {' × '.join(f'{count:,.0f}' for count in counts[::-1])} nodes",
        "Is spacing in the coordinates' units?",
    )


def _counted(bounds: Floats, counts: Floats) -> list[Floats]:
    _check_size(counts)
    extents = bounds[1] - bounds[0]
    # Several nodes across an axis along which nothing varies need room of their own.
    margins = np.where((extents == 0) & (counts > 1), (extents.max() or 1) / 2, 0)
    return [
        np.linspace(low, high, int(count)) if count > 1 else np.array([(low + high) / 2])
        for low, high, count in zip(bounds[0] - margins, bounds[1] + margins, counts, strict=True)
    ]


def _stepped(bounds: Floats, steps: Floats, outwards: bool) -> list[Floats]:
    """From a region's lower ends up to its upper ones, or on the multiples of the steps around the data."""
    if outwards:
        first, last = np.floor(bounds[0] / steps + _SLACK), np.ceil(bounds[1] / steps - _SLACK)
        origins = 0 * steps
    else:
        first, last, origins = 0 * steps, np.floor((bounds[1] - bounds[0]) / steps + _SLACK), bounds[0]
    _check_size(last - first + 1)
    # Rounding far below the step lets a user select the node at 0.3 by that number.
    return [
        np.array(origin + step * np.arange(a, b + 1)).round(_decimals(origin + step * np.array([a, b])))
        for origin, step, a, b in zip(origins, steps, first, last, strict=True)
    ]


def _decimals(ends: Floats) -> int:
    return 14 - int(np.floor(np.log10(np.abs(ends).max() or 1)))
