"""Quantiles, chances of exceedance and realisations as variables of a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.gridding.assembly import Layer
from pvrbf.io.records import Samples
from pvrbf.model.outcomes.request import DIMENSIONS, Outcomes

_COORDINATES = {
    "quantile": {"long_name": "probability of a value at or below the quantile", "units": "1"},
    "threshold": {"long_name": "threshold"},
    "realization": {"long_name": "realization", "standard_name": "realization", "units": "1"},
}


def check_names(asked: Outcomes, groups: Sequence[Samples]) -> None:
    """Refuse a source that uses a name which the result needs."""
    fields = {name: field for found in groups for name, field in {**found.fields, **found.labels}.items()}
    taken = {*fields, *groups[0].axes, *(dim for field in fields.values() for dim in field.dims)}
    made = {new for e in asked.ticks for new in (DIMENSIONS[e], *(f"{name}_{e}" for name in fields))}
    if clashes := sorted(made & taken):
        asked.refuse(f"a source that has its own {clashes[0]!r}: rename that, or leave it out with scalars=.")
    if not any(found.fields for found in groups):
        asked.refuse("labels alone, which have no distribution. To blend them, give categorical=False.")


def split_chunks(asked: Outcomes, chunks: Any) -> tuple[Any, dict[str, Any]]:
    """The chunks that are computed, and those along the outcomes' dimensions, which are cut afterwards."""
    if not isinstance(chunks, Mapping):
        return chunks, {}
    own = {dim: chunks[dim] for dim in map(DIMENSIONS.__getitem__, asked.ticks) if dim in chunks}
    return {dim: length for dim, length in chunks.items() if dim not in own}, own


def outcome_layers(asked: Outcomes, name: str, values: Layer) -> dict[str, Layer]:
    title = values.attrs["long_name"]
    alike = {key: values.attrs[key] for key in ("units", "standard_name") if key in values.attrs}
    attrs = {
        "quantile": {"long_name": f"quantile of {title}", **alike},
        "exceedance": {"long_name": f"probability of {title} above the threshold", "units": "1"},
        "realization": {"long_name": f"realization of {title}", **alike, "rbf_seed": str(asked.seed)},
    }
    return {
        f"{name}_{ending}": Layer(
            {DIMENSIONS[ending]: len(ticks), **values.sizes}, values.dtype, attrs[ending]
        )
        for ending, ticks in asked.ticks.items()
    }


def labelled(
    result: xr.Dataset, asked: Outcomes, names: Sequence[str], chunks: Mapping[str, Any]
) -> xr.Dataset:
    """With the outcomes' coordinates, and links to them from the fields of these names."""
    units = {result[name].attrs.get("units") for name in names}
    for ending, ticks in asked.ticks.items():
        dim = DIMENSIONS[ending]
        shared = {"units": next(iter(units))} if len(units) == 1 and None not in units else {}
        result.coords[dim] = xr.Variable(
            dim, np.array(ticks), shared | _COORDINATES[dim], {"_FillValue": None}
        )
    for name in names if asked else ():
        if " " not in name:  # CF lists them between blanks
            links = result[name].attrs.get("ancillary_variables", "").split()
            result[name].attrs["ancillary_variables"] = " ".join(links + [f"{name}_{e}" for e in asked.ticks])
    return result.chunk(chunks) if chunks else result
