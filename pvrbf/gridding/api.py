"""`grid`: select, place, fit, evaluate, label."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pvrbf.gridding import assembly, jobs
from pvrbf.gridding.batches import Batch
from pvrbf.gridding.dataset import stack_sizes, to_dataset
from pvrbf.gridding.labels import Labels
from pvrbf.gridding.nodes import Grid
from pvrbf.gridding.outcomes import check_names, labelled, split_chunks
from pvrbf.gridding.pairs import as_pairs
from pvrbf.gridding.selection import batched, for_arrays, named_columns, selected, unread
from pvrbf.gridding.sets import Sets
from pvrbf.gridding.setting import Request, Setting
from pvrbf.gridding.tiles import tiled_source
from pvrbf.io.barriers import with_barriers_in
from pvrbf.io.named import with_arrays
from pvrbf.io.records import Samples
from pvrbf.io.stacks import gaps_expected
from pvrbf.model.fields.named import Group
from pvrbf.model.options import Options
from pvrbf.model.outcomes.request import NO_OUTCOMES, Outcomes
from pvrbf.runtime.threads import running


def grid(
    source: Any,
    scalars: Any = None,
    *,
    coords: Any = None,
    over: Any = None,
    spacing: Any = None,
    shape: Any = None,
    region: Any = None,
    like: Any = None,
    crs: Any = None,
    source_crs: Any = None,
    error: bool = False,
    quantiles: Any = None,
    exceed: Any = None,
    realizations: int | None = None,
    seed: Any = 0,
    max_distance: float | None = None,
    mask: Any = None,
    vectors: Any = None,
    categorical: Any = None,
    transfinite: bool | float = False,
    chunks: Any = None,
    tiles: bool | int | None = None,
    **model_options: Any,
) -> xr.Dataset:
    """Interpolate scattered or gridded data onto a grid, with a model chosen from the data.

    Longitudes and latitudes are interpolated on the sphere. The grid is two-dimensional, unless an argument
    has three axes or the points fill a volume.

    Parameters
    ----------
    source
        A PyVista dataset, a pandas DataFrame, an xarray object or a path. An xarray variable's other
        dimensions, such as time, are carried through.
    scalars
        A name or a list of names; by default every numeric array.
    coords
        The coordinate columns, x first, where their names do not tell.
    over
        The columns of a table that become dimensions, such as a date or a level; or "columns", if it has
        a column for each step. By default that is a time at which the stations were read together. False
        pools all rows.
    spacing
        The step: one number, or (dx, dy[, dz]). It is kept exactly: nodes start at the region's lower ends
        or, without a region, lie on the step's multiples around the data.
    shape
        The numbers of nodes as the result has them: ([nz,] ny, nx). They span the region.
    region
        (xmin, xmax, ymin, ymax[, zmin, zmax]); by default the data's bounds. (170, -170, ...) crosses the
        date line.
    like
        A dataset or a file whose nodes to use, curvilinear or not, in place of the three above.
    crs
        The grid's coordinate reference system, in any form that pyproj takes.
    source_crs
        The data's, unless they carry one, are longitudes and latitudes, or are in the grid's.
    error
        Add `<name>_std`, the standard error, and the power function `rbf_power`. Where the fields' models
        differ, each also gets `<name>_power`.
    quantiles
        Levels between 0 and 1. Add `<name>_quantile`, along the dimension `quantile`.
    exceed
        Thresholds. Add `<name>_exceedance`, the chance that a new observation is above each, along the
        dimension `threshold`.
    realizations, seed
        Add `<name>_realization`: so many surfaces that the data allow, along the dimension `realization`.
        See `Interpolant.simulate`.
    max_distance
        Nodes further than this from a field's data get NaN; in the grid's units, or degrees of arc.
    mask
        Where values are wanted: "hull" for the data's convex hull; a polygon, as vertices (k, 2), a shapely
        or GeoJSON geometry or a map layer's path; or booleans shaped like the grid.
    vectors
        The names of an east and a north component, or a list of such pairs. Each is one tangent vector.
    categorical
        Arrays that are not to be blended: a node takes one of their values, as it does for text.
        Whole numbers that are plainly labels are not blended either, unless this is False.
    transfinite
        True, or a tolerance, to honour the source's lines and faces all along them.
    chunks
        Return Dask arrays, computed on demand: "auto", a length, or a length for each dimension by name.
    tiles
        Fit overlapping tiles with Dask and blend them: True, or the points in a tile. That is the default
        for a Dask DataFrame, a folder of Parquet files, or one of more than five million rows.
    **model_options
        See `pvrbf.Options`. `kernel` is "auto" here, and with it `transform`; None gives the plain spline.
        `noise`, `weights` and `drift` may name columns, and `like` then holds the drift at the nodes.

    Returns
    -------
    xarray.Dataset
        With the dimensions (..., z, y, x), ready for `to_netcdf`. Each variable's attribute `rbf_report`
        describes its model, and `rbf_options` lists the arguments that repeat it.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pvrbf
    >>> x, y = np.random.default_rng(0).random((2, 60))
    >>> table = pd.DataFrame({"x": x, "y": y, "depth": np.sin(3 * x) + y})
    >>> result = pvrbf.grid(table, "depth", spacing=0.1, error=True)
    >>> list(result), result.depth.shape
    (['depth', 'depth_std', 'rbf_power'], (11, 11))
    >>> round(float(result.depth.sel(x=0.5, y=0.5)), 1)
    1.5
    """
    request = Request(coords, spacing, shape, region, like, crs, source_crs, max_distance, mask)
    return grid_and_models(
        source,
        scalars,
        request,
        error,
        vectors,
        categorical,
        transfinite,
        chunks,
        tiles,
        over,
        Outcomes.parse(quantiles, exceed, realizations, seed),
        **model_options,
    )[0]


def grid_and_models(
    source: Any,
    scalars: Any,
    request: Request,
    error: bool = False,
    vectors: Any = None,
    categorical: Any = None,
    transfinite: bool | float = False,
    chunks: Any = None,
    tiles: bool | int | None = None,
    over: Any = None,
    outcomes: Outcomes = NO_OUTCOMES,
    **model_options: Any,
) -> tuple[xr.Dataset, dict[str, Group | None]]:
    """The grid, and for each field the model whose columns hold it; None if it has no values."""
    options = Options.parse({"kernel": "auto", **model_options}, list(grid.__kwdefaults__ or ()))
    if options.is_auto("kernel") and "transform" not in model_options:
        options = replace(options, transform="auto")
    pairs, outcomes = as_pairs(vectors), replace(outcomes, in_pieces=chunks is not None)
    chunks, outcome_chunks = split_chunks(outcomes, chunks)
    with running(options.workers, options.progress_bar), ExitStack() as scope:
        if tiled := tiled_source(source, tiles):
            from pvrbf.gridding.tiles.api import grid_by_tiles

            if categorical or transfinite:
                raise ValueError(
                    "tiles blend numbers at points, so they take no categorical= or transfinite=."
                )
            outcomes.refuse("tiles, whose separate fits have no joint distribution. Give tiles=False.")
            return grid_by_tiles(*tiled, scalars, request, options, error, pairs, chunks, over, categorical)
        source = source if chunks is None else unread(source, request.coords, chunks)
        groups = selected(source, scalars, request.coords, categorical, pairs, options, error, over)
        scope.enter_context(gaps_expected(groups))
        setting = Setting.of(
            replace(groups[0], points=np.vstack([g.points for g in groups])), request, options
        )
        if setting.placement.dimension < len(groups[0].axes) and groups[0].layout:
            # An xarray source's z is one more dimension to carry through, if the grid has none.
            groups = selected(source, scalars, groups[0].axes[:2], categorical, pairs, options, error, over)
        options = for_arrays(options, groups, pairs)
        check_names(outcomes, groups)
        _check_size(setting.grid, groups, 1 + 2 * error + len(outcomes), chunks)
        nodes, placement = setting.grid, setting.placement
        options = with_barriers_in(placement.model, placement.applied_to(options), placement.grid)
        work = []
        for found in groups:
            own = with_arrays(options, found) if found.fields else options
            sets = Sets.of(found, transfinite) if transfinite else None
            for members in batched(found, pairs, options):
                batch = Batch(found.points, members, placement, setting.mask, own, error, nodes.size, sets)
                work.append(
                    jobs.Job.of(replace(batch, outcomes=outcomes), found.fields, lazily=chunks is not None)
                )
        masked = request.mask is not None or request.max_distance is not None
        layers, arrays = jobs.run(work, nodes, named_columns(options), chunks, masked)
        for found in groups:
            for name, field in found.labels.items():
                labels = Labels.of(name, field, found.points, setting, options)
                layers[name] = labels.layer
                arrays |= jobs.evaluated(
                    nodes, {name: labels.layer}, labels, chunks, options.workers, outcomes
                )
    # The values come first: GMT and GDAL read the first variable unless told otherwise.
    order = [name for found in groups for name in (*found.fields, *found.labels)]
    layers = {
        name: layers[name] for name in (*order, *sorted(layers, key=lambda name: name.endswith("_power")))
    }
    models = {name: model for job in work for name, model in job.models.items()}
    result = labelled(
        to_dataset(nodes, layers, arrays, setting.template), outcomes, list(models), outcome_chunks
    )
    return _noted(result, groups[0].stacked), models


def _noted(result: xr.Dataset, stacked: str) -> xr.Dataset:
    """With a line in each report on how the table became a stack."""
    for array in result.data_vars.values() if stacked else ():
        if report := array.attrs.get("rbf_report"):
            indent = len(report) - len(report.split(maxsplit=1)[1])
            array.attrs["rbf_report"] = f"{report}\n{'stacked':<{indent}}{stacked}"
    return result


def _check_size(nodes: Grid, groups: list[Samples], depth: int, chunks: Any) -> None:
    stacks = [stack_sizes(*item) for found in groups for item in {**found.fields, **found.labels}.items()]
    if chunks is None:
        assembly.check_fits(nodes, depth * sum(math.prod(each.values()) for each in stacks))
    else:
        assembly.check_chunks(chunks, nodes, stacks)
