"""`grid` by tiles: survey the table, choose one model on a coarse fit, and lay out the work."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.callbacks import Callback

from pvrbf.geometry.shell import Shell
from pvrbf.gridding import assembly
from pvrbf.gridding.batches import Batch, Cover
from pvrbf.gridding.dataset import POWER, power_layer, report_attrs, to_dataset, value_layers
from pvrbf.gridding.masks import Mask
from pvrbf.gridding.pairs import Pair
from pvrbf.gridding.selection import batched, for_arrays, named_columns, selected
from pvrbf.gridding.setting import Request, Setting
from pvrbf.gridding.tiles.graph import surfaces
from pvrbf.gridding.tiles.layout import Cell, Ruler
from pvrbf.gridding.tiles.survey import LOT, Census, CoarseSet, Columns, folded, joined
from pvrbf.gridding.tiles.tasks import Plan, fit_rows
from pvrbf.io.barriers import with_barriers_in
from pvrbf.io.records import Samples
from pvrbf.io.sources import samples
from pvrbf.io.stacks import Over
from pvrbf.model.fields.named import Group
from pvrbf.model.fits.report import Report
from pvrbf.model.options import Options
from pvrbf.runtime.errors import expected, expecting, warn
from pvrbf.runtime.progress import progress


def grid_by_tiles(
    table: Any,
    size: int,
    scalars: Any,
    request: Request,
    options: Options,
    error: bool,
    pairs: Sequence[Pair],
    chunks: Any,
    over: Any,
    categorical: Any,
) -> tuple[xr.Dataset, dict[str, Group | None]]:
    """The grid from a Dask DataFrame, in tiles of `size` points; and each field's coarse fit."""
    table = _with_plain_columns(table)
    head = _head(table)
    with expecting(""):  # the whole table is judged below
        (found,) = selected(head, scalars, request.coords, categorical, pairs, options, error)
    if scalars is None and found.fields:  # ids are not asked for
        found = replace(found, labels={})
    named, options = _checked(found, options), for_arrays(options, [found], pairs)
    if slicing := Over.of(over, options):
        slicing.check_pooling(found)
    members = {key: names for batch in batched(found, pairs, options) for key, names in batch.items()}
    columns = {key: Columns(found.axes, (*names, *named), found.geographic) for key, names in members.items()}
    partitions = table[list(dict.fromkeys((*found.axes, *found.fields, *named)))].to_delayed()
    censuses = _count(partitions, columns)

    def setting_of(tables: Sequence[pd.DataFrame]) -> Setting:
        points = joined([rows[list(found.axes)] for rows in tables])
        points.attrs = head.attrs
        return Setting.of(samples(points, [], coords=found.axes)[0], request, options)

    with expecting(""):
        setting = setting_of(drawn := [census.sample for census in censuses.values()])
    if isinstance(setting.placement.domain, Shell):
        raise ValueError("tiles take no depths beside longitudes and latitudes: name a projected crs=.")
    with_ends = bool(options.meanings or options.transform)
    coarse = _coarse_rows(
        partitions, {k: CoarseSet.after(c, columns[k], setting, with_ends) for k, c in censuses.items()}
    )
    setting = setting_of([*drawn, *coarse.values()])
    grid, placement = setting.grid, setting.placement
    if chunks is None:
        assembly.check_fits(grid, 2 * (1 + 2 * error) * len(found.fields))
    cuts = assembly.cuts("auto" if chunks is None else chunks, grid)
    assembly.check_chunks("auto" if chunks is None else chunks, grid)
    options = with_barriers_in(placement.model, placement.applied_to(options), placement.grid)
    alike = not options.depends_on_values and len({census.usable for census in censuses.values()}) == 1
    layers: dict[str, assembly.Layer] = {}
    arrays: dict[str, Any] = {}
    models: dict[str, Group | None] = dict.fromkeys(found.fields)
    for key, names in members.items():
        attrs, surface_of = {}, lambda *_: assembly.shared(_nothing)
        if census := censuses.get(key):
            batch = Batch(
                np.empty((0, 0)),
                {key: names},
                placement,
                setting.mask,
                options.of_array(key),
                error,
                grid.size,
            )
            plan, space, model = _plan(batch, columns[key], coarse[key], census, size)
            attrs = _attrs(model.report(key), options, census.usable, len(space.descendants()))
            surface_of = surfaces(plan, space, partitions, grid)
            models |= dict.fromkeys(names, model)
        own: dict[str, assembly.Layer] = {}
        for name in names:
            own |= value_layers(name, found.fields[name], attrs, error)
            own |= {f"{name}_power": power_layer(name)} if error and len(members) > 1 and not alike else {}
        own |= {POWER: power_layer(names[0])} if error and not layers else {}
        arrays |= assembly.lazy(grid, own, cuts, surface_of)
        layers |= own
    if chunks is None:
        arrays = _computed("Fitting tiles", arrays)
    layers = {name: layers[name] for name in (*found.fields, *layers)}
    return to_dataset(grid, layers, arrays, setting.template), models


def _nothing(_: object) -> dict[str, Any]:
    return {}


def _with_plain_columns(table: Any) -> Any:
    """As for a table in memory, a named index is a column, and all names are text."""
    if table.index.name is not None and table.index.name not in table.columns:
        table = table.reset_index()
    return table.rename(columns={name: str(name) for name in table.columns})


def _head(table: Any) -> pd.DataFrame:
    for partition in table.to_delayed():
        if len(head := partition.head(100_000).compute()):
            return head
    raise ValueError("the source has no points.")


def _checked(found: Samples, options: Options) -> tuple[str, ...]:
    """The columns that options name, once it is clear that tiles can do what is asked."""
    if found.labels:
        raise TypeError(f"tiles blend numbers, and {next(iter(found.labels))!r} holds labels: leave it out.")
    for name in (name for name, field in found.fields.items() if field.censored is not None):
        raise ValueError(f"tiles take plain numbers, and {name!r} holds detection limits: set tiles=False.")
    if options.centres is not None:
        raise ValueError("tiles fit all their points, so centres= does not go with them.")
    if np.ndim(options.noise) or np.ndim(options.smoothing):  # type: ignore[arg-type]
        raise TypeError("tiles take no array for each point: give one number, or the name of a column.")
    given = named_columns(options)
    names = [name for name in (*given.pop("drift", ()), *given.values()) if isinstance(name, str)]
    for name in names:
        found.column(name)
    return tuple(names)


def _computed(label: str, work: Any) -> Any:
    """Compute a collection of Dask's, with a bar that the local schedulers move."""
    with progress(label, 1) as advance:

        def step(_key: Any, _result: Any, graph: Any, *_: Any) -> None:
            advance(1 / len(graph))

        with Callback(posttask=step):
            return dask.compute(work)[0]


def _count(partitions: Sequence[Any], columns: dict[str, Columns]) -> dict[str, Census]:
    """The census of each field that has any value."""
    work = {
        key: folded(Census.merged, [dask.delayed(Census.of)(part, sent) for part in partitions])[0]
        for key, sent in zip(columns, map(assembly.shared, columns.values()), strict=True)
    }
    censuses = _computed("Sampling", work)
    if not any(census.usable for census in censuses.values()):
        raise ValueError(f"there is no finite value to fit in {', '.join(map(repr, columns))}.")
    if short := {key: census for key, census in censuses.items() if census.usable < census.total}:
        counts = ", ".join(f"{c.total - c.usable:,} of {c.total:,} in {key!r}" for key, c in short.items())
        warn(
            f"points with NaN or infinite coordinates or values are left out of those fields only: {counts}."
        )
    return {key: census for key, census in censuses.items() if census.usable}


def _coarse_rows(partitions: Sequence[Any], sets: dict[str, CoarseSet]) -> dict[str, pd.DataFrame]:
    work = {
        key: folded(joined, [dask.delayed(CoarseSet.rows)(sent, part) for part in partitions])[0]
        for key, sent in zip(sets, map(assembly.shared, sets.values()), strict=True)
    }
    return dict(_computed("Surveying", work))


def _plan(
    batch: Batch, columns: Columns, coarse: pd.DataFrame, census: Census, size: int
) -> tuple[Plan, Cell, Group]:
    """Fit the coarse rows, hold every tile to that model, and cut its space into tiles."""
    placement, mask = batch.placement, batch.mask
    # The coarse rows have numbers of their own, which no warning of outliers should name.
    silent = replace(batch.options, outliers=batch.options.outliers or "keep")
    fitted = fit_rows(replace(batch, mask=Mask(mask.domain), options=silent), columns, coarse)
    (key,), (group,) = batch.members, fitted.fields.groups
    model, given = group.parts, batch.options
    chosen: dict[str, Any] = dict.fromkeys(
        ("smoothing", "anisotropy", "scale", "transform", "within", "barriers")
    )
    chosen |= group.report(key).options
    chosen |= {"drift": given.drift, "progress_bar": False}
    per_variance = None
    if given.noise is not None:
        variance = np.max(np.square(model.first.data.noise))  # type: ignore[arg-type]
        per_variance = float(np.max(model.report.smoothing) / (variance or 1))
        chosen["smoothing"] = None
    elif "smoothing" in named_columns(given):
        chosen["smoothing"] = given.smoothing
    batch = replace(batch, options=replace(given, **chosen), mask=replace(mask, hull=False))
    frame = model.frame
    places = frame(placement.located(columns.points(census.sample), placement.model).astype(float))
    placed = np.isfinite(places).all(axis=1)
    ruler = Ruler.on(frame, places[placed], census.sample[LOT].to_numpy()[placed])
    space = Cell.around(places[placed], math.ceil(min(census.usable / size, census.positions / 100)))
    hull = replace(mask, max_distance=None).around(placement.located(columns.points(coarse), placement.grid))
    plan = Plan(columns, batch, per_variance, ruler, Cover(hull, {}), expected(), group.codings[key].meaning)
    return plan, space, group


def _attrs(coarse: Report, options: Options, points: int, tiles: int) -> dict[str, Any]:
    attrs = report_attrs(coarse, named_columns(options))
    report = f"{points:,} points in {tiles:,} tile{'s' * (tiles > 1)}, with the model of this coarse fit:\n"
    return attrs | {"rbf_report": report + attrs["rbf_report"], "rbf_points": points, "rbf_tiles": tiles}
