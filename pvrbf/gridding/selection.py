"""What is gridded: the source's arrays, and the options that name its columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.gridding.dataset import POWER
from pvrbf.gridding.like import as_template
from pvrbf.gridding.vectors import Pair
from pvrbf.io.frames import xarray_axes
from pvrbf.io.records import Samples
from pvrbf.io.sources import samples
from pvrbf.model.options import Options
from pvrbf.runtime.errors import require

Members = dict[str, tuple[str] | Pair]


def named_columns(options: Options) -> dict[str, Any]:
    """The options that are given as the names of columns."""
    named = {name: getattr(options, name) for name in ("noise", "smoothing", "weights")}
    named = {
        name: column
        for name, column in named.items()
        if isinstance(column, str) and not options.is_auto(name)
    }
    if any(not (callable(entry) or isinstance(entry, str)) for entry in options.drift):
        raise TypeError(
            "on a grid, a drift is a function of the points, or the name of an array that the source and "
            "like= both hold."
        )
    return named | ({"drift": options.drift} if options.drift else {})


def with_columns(options: Options, found: Samples) -> Options:
    """The options with the columns' values in place of their names."""

    def column(name: Any) -> Any:
        return np.asarray(found.column(name).values) if isinstance(name, str) else name

    given = named_columns(options)
    drift = tuple(map(column, dict.fromkeys(given.pop("drift", ()))))
    return replace(options, drift=drift, **{option: column(name) for option, name in given.items()})


def unread(source: Any, coords: Any, chunks: Any) -> Any:
    """An xarray source with its stacks as Dask arrays, so that a file is read slab by slab."""
    if not isinstance(source, xr.Dataset | xr.DataArray):
        return source
    require("dask.array", "dask", "chunks=")
    dataset, given = as_template(source, ()), chunks if isinstance(chunks, Mapping) else {}
    spatial = {dim for name in xarray_axes(dataset, coords) for dim in dataset[name].dims}
    return dataset.assign(
        {
            name: array.variable.chunk({d: -1 if d in spatial else given.get(d, "auto") for d in array.dims})
            for name, array in dataset.items()
            if spatial < set(array.dims)
            and array.dtype.kind in "iufc"
            and "source" in array.encoding
            and not array.chunks
        }
    )


def selected(
    source: Any,
    scalars: Any,
    coords: Any,
    categorical: Any,
    pairs: Sequence[Pair],
    options: Options,
    error: bool,
) -> list[Samples]:
    """Without `scalars`: every numeric array that serves no option and is no earlier error field."""
    paired = [name for pair in pairs for name in pair]
    if isinstance(scalars, str | list | tuple):
        scalars = list(dict.fromkeys([*([scalars] if isinstance(scalars, str) else scalars), *paired]))
        if not scalars:
            raise ValueError("scalars= is empty: name an array, or leave it out for all numeric ones.")
    groups = samples(source, scalars, coords=coords, categorical=categorical, heights=True)
    names = [name for found in groups for name in (*found.fields, *found.labels)]
    made = {POWER, *(f"{name}_{kind}" for name in names for kind in ("std", "power"))} if error else set()
    if scalars is None:
        given = named_columns(options)
        unwanted = made.union(given.pop("drift", ()), given.values())
        asked = [categorical] if isinstance(categorical, str) else list(categorical or ())
        groups = tuple(
            replace(
                found,
                fields={name: field for name, field in found.fields.items() if name not in unwanted},
                labels={name: field for name, field in found.labels.items() if name in asked},
            )
            for found in groups
        )
    elif clashes := sorted(made.intersection(names)):
        raise ValueError(
            f"error=True makes an array called {clashes[0]!r}: rename the source's, or leave it out."
        )
    if not (chosen := [found for found in groups if found.fields or found.labels]):
        raise ValueError(
            f"the source has no numeric array to grid: name one of {', '.join(names)} with scalars=."
        )
    for east, north in pairs:
        home = next((found for found in chosen if east in found.fields), chosen[0])
        first, second = home.column(east), home.column(north)
        alike = (first.dims, first.values.shape) == (second.dims, second.values.shape)
        if not (alike and {east, north} <= home.fields.keys()) or "c" in (
            first.values.dtype.kind,
            second.values.dtype.kind,
        ):
            raise ValueError(
                f"the components {east!r} and {north!r} must be real numbers with the same dimensions."
            )
    return chosen


def batched(found: Samples, pairs: Sequence[Pair], options: Options) -> Iterator[Members]:
    """The fields that are fitted together: those with the same dimensions, if one model serves them."""
    pair_of: Mapping[str, Pair] = {name: pair for pair in pairs for name in pair}
    batches: dict[object, Members] = {}
    for name, field in found.fields.items():
        names = pair_of.get(name, (name,))
        apart = names if field.dims and options.depends_on_values else None
        batches.setdefault((field.dims, apart), {})[" and ".join(names)] = names
    yield from batches.values()
