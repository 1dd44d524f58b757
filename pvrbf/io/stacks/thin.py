"""Slices with too few stations to make a map."""

from dataclasses import replace
from typing import Any

import numpy as np

from pvrbf.io.dates import as_text
from pvrbf.io.records import Field, Samples
from pvrbf.runtime.arrays import Ints, finite_rows
from pvrbf.runtime.errors import warn


def without_thin_slices(found: Samples, places: Ints) -> Samples:
    """NaN in each slice whose stations cannot span a plane. `places` tell which points are one station."""
    if not any(field.dims for field in found.fields.values()):
        return found
    placed = finite_rows(found.points)
    stations = len(np.unique(places[placed]))
    least = min(3, 1 + found.points.shape[1], stations)
    fields, counts = dict(found.fields), []
    for name, field in found.fields.items():
        if not field.dims:
            continue
        if not isinstance(field.values, np.ndarray):  # what Dask has not yet read cannot be counted
            enough = np.isfinite(field.values[placed]).sum(axis=0) >= least
            fields[name] = replace(field, values=np.where(enough, field.values, np.nan))
            continue
        held = np.isfinite(field.values)[placed]
        if stations < placed.sum():
            order = np.argsort(places[placed], kind="stable")
            held = np.logical_or.reduceat(held[order], np.unique(places[placed][order], return_index=True)[1])
        if held.any() and (thin := held.sum(axis=0) < least).any():
            fields[name] = replace(field, values=np.where(thin, np.nan, field.values))
            counts.append(f"{thin.sum():,} of the {thin.size:,} slices of {name!r} ({_first(field, thin)})")
    if counts and not any(np.isfinite(field.values).any() for field in fields.values()):
        raise ValueError(
            f"no slice has values at {least} stations. If the steps differ from one station to the next, "
            "round them, or make them a third coordinate with coords=."
        )
    if counts:
        warn(f"{' and '.join(counts)} have values at fewer than {least} stations, and are NaN.")
    return replace(found, fields=fields)


def step_names(field: Field, dim: str) -> Any:
    """The steps of one of a field's dimensions, as text."""
    size = field.values.shape[1 + field.dims.index(dim)]
    steps: Any = np.asarray(field.coords[dim].values) if dim in field.coords else np.arange(size)
    return as_text(steps) if steps.dtype.kind == "M" else steps.astype(str)


def _first(field: Field, thin: Any) -> str:
    where = zip(field.dims, np.argwhere(thin)[0], strict=True)
    return "first at " + ", ".join(f"{dim} {step_names(field, dim)[at]}" for dim, at in where)
