"""What is gridded: the source's arrays, and the options that name its columns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.gridding.dataset import POWER
from pvrbf.gridding.like import as_template
from pvrbf.gridding.pairs import Pair
from pvrbf.io.named import PER_POINT, named_arrays
from pvrbf.io.records import Samples
from pvrbf.io.sources import samples
from pvrbf.io.stacks import Over
from pvrbf.io.xarrays import xarray_axes
from pvrbf.model.options import Options
from pvrbf.runtime.errors import require

Members = dict[str, tuple[str] | Pair]


def named_columns(options: Options) -> dict[str, Any]:
    """The drift, and the options that name a column, as they were given."""
    given = {name: getattr(options, name) for name in PER_POINT if not options.is_auto(name)}
    named = {name: column for name, column in given.items() if isinstance(column, str)}
    return named | ({"drift": options.drift} if options.drift else {})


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
    over: Any = False,
) -> list[Samples]:
    """Without `scalars`: every numeric array that serves no option and is no earlier error field."""
    paired = [name for pair in pairs for name in pair]
    if isinstance(scalars, str | list | tuple):
        scalars = list(dict.fromkeys([*([scalars] if isinstance(scalars, str) else scalars), *paired]))
        if not scalars:
            raise ValueError("scalars= is empty: name an array, or leave it out for all numeric ones.")
    groups = samples(
        source, scalars, coords=coords, categorical=categorical, heights=True, over=Over.of(over, options)
    )
    names = [name for found in groups for name in (*found.fields, *found.labels)]
    made = {POWER, *(f"{name}_{kind}" for name in names for kind in ("std", "power"))} if error else set()
    if scalars is None:
        unwanted = made | named_arrays(options)
        asked = [categorical] if isinstance(categorical, str) else list(categorical or ())
        groups = tuple(
            replace(
                found,
                fields={name: field for name, field in found.fields.items() if name not in unwanted},
                labels={
                    name: field
                    for name, field in found.labels.items()
                    if name in asked or (field.numeric and name not in unwanted)
                },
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
    for name in {name for found in chosen for name in found.fields} & set(chosen[0].axes):
        raise ValueError(f"{name!r} is one of the coordinates: grid another array, or change coords=.")
    for pair in pairs:
        _check_pair(pair, next((found for found in chosen if pair[0] in found.fields), chosen[0]))
    return chosen


def _check_pair(pair: Pair, found: Samples) -> None:
    parts = [found.column(name) for name in pair]
    real = all(name in found.fields and not np.iscomplexobj(found.fields[name].values) for name in pair)
    if not real or len({(part.dims, part.values.shape) for part in parts}) > 1:
        raise ValueError(
            f"the components {pair[0]!r} and {pair[1]!r} must be real, with the same dimensions."
        )


def batched(found: Samples, pairs: Sequence[Pair], options: Options) -> Iterator[Members]:
    """The fields that are fitted together: those with the same dimensions, if one model serves them."""
    pair_of: Mapping[str, Pair] = {name: pair for pair in pairs for name in pair}
    batches: dict[object, Members] = {}
    for name, field in found.fields.items():
        names = pair_of.get(name, (name,))
        apart = names if field.dims and options.depends_on_values else None
        batches.setdefault((field.dims, apart), {})[" and ".join(names)] = names
    yield from batches.values()


def for_arrays(options: Options, groups: Sequence[Samples], pairs: Sequence[Pair]) -> Options:
    """With an automatic model, the arrays that a dictionary of transforms leaves out choose their own."""
    names = [key for found in groups for members in batched(found, pairs, options) for key in members]
    options.check_arrays(names)
    if options.is_auto("kernel") and isinstance(options.transform, Mapping):
        return replace(options, transform=dict.fromkeys(names, "auto") | dict(options.transform))
    return options
