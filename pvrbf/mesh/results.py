"""Carry a source's arrays along their routes, and attach them to a copy of the target."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from pvrbf.io.cells import GHOSTS
from pvrbf.io.meshes import blocks_of
from pvrbf.io.named import named_arrays
from pvrbf.io.records import Samples
from pvrbf.io.sources import Names, samples
from pvrbf.io.stacks import Over, step_names
from pvrbf.mesh.routes.route import Request, Route
from pvrbf.mesh.sites import Association, Mesh, Sites, store
from pvrbf.model.fields.columns import Estimate
from pvrbf.model.outcomes.request import DIMENSIONS, Outcomes
from pvrbf.runtime.errors import warn

_POWER, _VALID = "rbf_power", "vtkValidPointMask"
_SUFFIXES = ("_std", "_power")


def selected(
    source: Any, scalars: Names, categorical: Names, request: Request, coords: Any, over: Any = False
) -> list[Samples]:
    """The arrays to carry. Unless named, those that serve as options or are earlier errors stay behind."""
    slicing = Over.of(over, request.options)
    groups = list(samples(source, scalars, categorical=categorical, coords=coords, over=slicing))
    if scalars is None:
        for index, found in enumerate(groups):
            skipped = named_arrays(request.options)
            skipped |= {f"{name}_{ending}" for name in found.fields for ending in request.outcomes.ticks}
            if _POWER in found.columns:
                skipped |= {name + suffix for name in found.fields for suffix in _SUFFIXES}
            groups[index] = replace(found, fields={n: f for n, f in found.fields.items() if n not in skipped})
    for index, found in enumerate(groups):
        if request.by and request.by in found.fields:
            fields = dict(found.fields)
            groups[index] = replace(
                found, labels={**found.labels, request.by: fields.pop(request.by)}, fields=fields
            )
    if not (groups := [found for found in groups if found.fields or found.labels]):
        raise ValueError("there is no array to interpolate: name one with scalars=.")
    request.options.check_arrays([name for found in groups for name in found.fields])
    return groups


def deliver(
    target: Mesh, legs: Sequence[tuple[Samples, Route]], pass_point_data: bool, pass_cell_data: bool
) -> Mesh:
    """A copy of the target with the arrays of each `Samples`. Point data come first, and win a name."""
    out = target.copy()
    for block in blocks_of(out):
        for table, passed in ((block.point_data, pass_point_data), (block.cell_data, pass_cell_data)):
            for name in set() if passed else set(table) - {GHOSTS}:  # blanking is a part of the shape
                table.remove(name)
    # On a bare cloud, point data and cell data meet in one table, with two power functions.
    meeting = len(legs) > 1 and any(home == "point" for _, home in Sites(out, "cell").homes())
    carried = [_carry(found, route, meeting) for found, route in legs]
    for (found, _), arrays in reversed(list(zip(legs, carried, strict=True))):
        sites = Sites(out, found.association)
        for (table, _), part in zip(sites.tables(), sites.split(arrays), strict=True):
            _attach(table, part, found, legs[0][1].request.outcomes)
    if len(legs) > 1 and legs[0][0].active is None and (active := legs[1][0].active) is not None:
        for block, home in Sites(out, "cell").homes():
            if block.n_points:
                block.set_active_scalars(active, home)
    return out


def _carry(found: Samples, route: Route, own_powers: bool) -> dict[str, NDArray[Any]]:
    fields = {name: field.array for name, field in found.fields.items()}
    estimates = route.carry(fields, route.request.error) if fields else {}
    arrays = {name: estimate.values for name, estimate in estimates.items()}
    known = [np.isfinite(values).any(axis=tuple(range(1, values.ndim))) for values in arrays.values()]
    arrays = {name: estimates[name].meaning.stored(values) for name, values in arrays.items()}
    arrays |= {name: route.choose(np.asarray(field.values)) for name, field in found.labels.items()}
    errors = _errors(estimates, own_powers)
    for name, outcomes in route.outcomes(fields).items() if fields and route.request.outcomes else ():
        unreached = np.isnan(estimates[name].values)[:, None]
        for ending, values in outcomes.items():
            np.copyto(values, np.nan, where=unreached)
            errors[f"{name}_{ending}"] = values[:, 0] if values.shape[1] == 1 else values
    if taken := sorted(errors.keys() & arrays.keys()):
        warn(f"the error fields replace the source's own {', '.join(taken)}; rename them to keep both.")
    return arrays | errors | {_VALID: np.any(known or [route.reached], axis=0).astype(np.uint8)}


def _errors(estimates: dict[str, Estimate], own_powers: bool) -> dict[str, Any]:
    powers = {f"{name}_power": each.power for name, each in estimates.items() if each.power is not None}
    if not powers:
        return {}
    shared = len(set(map(id, powers.values()))) == 1 and not own_powers
    deviations = {f"{name}_std": each.std for name, each in estimates.items()}
    return deviations | {_POWER: next(iter(powers.values()))} | ({} if shared else powers)


def _attach(
    table: pv.DataSetAttributes, arrays: dict[str, NDArray[Any]], found: Samples, outcomes: Outcomes
) -> None:
    names = [*found.fields, *found.labels]
    if _POWER in table:  # the errors of values that are being replaced would be wrong
        for stale in {name + suffix for name in names for suffix in _SUFFIXES} & set(table):
            table.remove(stale)
    for ending in (ending for ending, dim in DIMENSIONS.items() if dim in table.dataset.field_data):
        for stale in {f"{name}_{ending}" for name in names} & set(table):
            table.remove(stale)
    for name, values in arrays.items():
        store(table, name, values)
    for ending, ticks in outcomes.ticks.items():
        store(table.dataset.field_data, DIMENSIONS[ending], ticks)
    for field in found.fields.values() if found.stacked else ():  # which component is which step
        for dim in field.coords:
            store(table.dataset.field_data, dim, step_names(field, dim))
    numbers = [name for name in names if arrays[name].dtype.kind in "biufc" and len(arrays[name])]
    if numbers:
        home: Association = "cell" if table.association == pv.FieldAssociation.CELL else "point"
        table.dataset.set_active_scalars(found.active if found.active in numbers else numbers[0], home)
    if found.dataset is not None:
        given = found.dataset.cell_data if found.association == "cell" else found.dataset.point_data
        if given.active_normals_name in numbers:
            table.active_normals_name = given.active_normals_name
        if given.active_vectors_name in numbers:
            table.active_vectors_name = given.active_vectors_name
