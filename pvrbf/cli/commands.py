"""The commands: check, read, call the library, write. Each returns the lines of its summary."""

import math
import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from pvrbf.cli import summaries
from pvrbf.cli.process import is_parquet
from pvrbf.io.readers import load
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.sources import as_dataset
from pvrbf.io.writers import CONTOURS, check_form, check_output, write, writer_for
from pvrbf.io.writers.grids import grid_axes
from pvrbf.model.options import BY_NAME, Options
from pvrbf.model.outcomes.request import Outcomes


def info(arguments: Namespace) -> list[str]:
    return summaries.of_file(arguments.input, _read(arguments.input, arguments))


def compile(arguments: Namespace) -> list[str]:
    from pvrbf.cli.rehearsal import compile_all

    return compile_all()


def grid(arguments: Namespace) -> list[str]:
    inputs = [path for path in (arguments.input, arguments.like, arguments.mask) if path]
    options = _checked(arguments, "grid", inputs)
    form = _contouring(arguments)
    source, given = _grid_source(arguments)
    if arguments.like:
        check_form(load(arguments.like, ReadOptions(), ()).content, arguments.output)
    from pvrbf.gridding.api import grid_and_models
    from pvrbf.gridding.setting import Request

    result, models = grid_and_models(
        source,
        arguments.scalars,
        Request(**{field.name: given[field.name] for field in fields(Request)}),
        arguments.error or bool(arguments.plot),
        arguments.vectors,
        arguments.categorical,
        arguments.transfinite or False,
        arguments.chunks,
        arguments.tiles,
        arguments.over,
        _outcomes(arguments),
        **options,
    )
    kept = result if arguments.error else result.drop_vars(_error_arrays(models), errors="ignore")
    for array in kept.data_vars.values():
        if links := [name for name in array.attrs.pop("ancillary_variables", "").split() if name in kept]:
            array.attrs["ancillary_variables"] = " ".join(links)
    write(kept, arguments.output, inputs, **form)
    if arguments.plot:
        from pvrbf.cli.plots import draw_grid

        draw_grid(result, [name for name, model in models.items() if model is not None], arguments.plot)
    nodes = {str(dim): kept.sizes[dim] for axis in grid_axes(kept)[::-1] for dim in kept[axis].dims}
    return [*summaries.of_models(models), *_written(arguments, summaries.of_nodes(kept, nodes))]


def _outcomes(arguments: Namespace) -> Outcomes:
    return Outcomes.parse(arguments.quantiles, arguments.exceed, arguments.realizations, arguments.seed)


def _contouring(arguments: Namespace) -> dict[str, float]:
    if arguments.interval is None:
        return {}
    if Path(arguments.output).suffix.lower() not in CONTOURS:
        raise ValueError(f"interval= spaces contour lines: end the output's name in {' or '.join(CONTOURS)}.")
    if not 0 < arguments.interval < math.inf:
        raise ValueError(f"interval= takes a positive number, not {arguments.interval:g}.")
    return {"interval": arguments.interval}


def _grid_source(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    """The source, and the arguments as they apply to it. Parquet may exceed memory, so it stays on disk."""
    path, given = Path(arguments.input), vars(arguments)
    if is_parquet(arguments) and not arguments.nodata:
        return path, given
    loaded = _read(arguments.input, arguments, arguments.scalars)
    if arguments.tiles:
        return loaded.content, {**given, "coords": arguments.coords and loaded.coords}
    return loaded, {**given, "source_crs": None}  # that went to the reader


def interpolate(arguments: Namespace) -> list[str]:
    inputs = [arguments.source, arguments.target]
    options = _checked(arguments, "mesh", inputs)
    loaded = _read(arguments.source, arguments, arguments.scalars)
    target = as_dataset(load(arguments.target, ReadOptions(arguments.target_coords), ()))
    check_form(target, arguments.output)
    from pvrbf.mesh.interpolation import interpolate_and_fits
    from pvrbf.mesh.routes.route import Request

    error = arguments.error or (bool(arguments.plot) and not arguments.conserve)
    request = Request(
        Options.parse(options),
        error,
        arguments.max_distance,
        arguments.conserve,
        arguments.transfinite or False,
        arguments.follow_cells,
        local=arguments.local,
        by=arguments.by,
        outcomes=_outcomes(arguments),
    )
    result, fits = interpolate_and_fits(
        target, loaded, arguments.scalars, request, arguments.categorical, None, over=arguments.over
    )
    models = {name: fit.group(name) for fit in fits for name in fit.layouts}
    _deliver(result, list(models) or arguments.scalars or [], _error_arrays(models), arguments, inputs)
    return [*summaries.of_models(models), *_written(arguments, summaries.of_mesh(result))]


def surface(arguments: Namespace) -> list[str]:
    options = _checked(arguments, "surface", [arguments.scan])
    scan = as_dataset(_read(arguments.scan, arguments))
    from pvrbf.surface import reconstruct_surface

    result = reconstruct_surface(
        scan,
        normals=False if arguments.normals == "estimate" else arguments.normals,
        spacing=arguments.spacing,
        closed=arguments.closed,
        error=arguments.error or bool(arguments.plot),
        tolerance=arguments.tolerance,
        **options,
    )
    _deliver(result, ["position"], _error_arrays(["position"]), arguments, [arguments.scan])
    return [*summaries.of_surface(result, options), *_written(arguments, summaries.of_mesh(result))]


def _checked(arguments: Namespace, kind: str, inputs: list[str]) -> dict[str, Any]:
    """The model options, once they and the output files' names are known to be sound."""
    inputs = inputs + [path for path in (arguments.barriers, arguments.within) if isinstance(path, str)]
    check_output(arguments.output, inputs)
    writer_for(arguments.output, kind)
    if arguments.plot:
        check_output(arguments.plot, inputs)
        if Path(arguments.plot).suffix.lower() != ".png":
            raise ValueError(f"the picture is a PNG file: end the name {arguments.plot} in .png.")
    given = {field.name: getattr(arguments, field.name) for field in fields(Options)}
    options: dict[str, Any] = {"progress_bar": sys.stderr.isatty()} | {
        k: v for k, v in given.items() if v is not None
    }
    for name in BY_NAME:  # a flag that is given several times names its arrays
        if entries := dict(options.pop(name, ())):
            if "" in entries and len(entries) > 1:
                raise ValueError(
                    f"give --{name} once for all arrays, or each time with a name, as in rain=..."
                )
            options[name] = entries.get("", entries)
    Options.parse(options)
    if arguments.kernel not in (None, "auto"):
        from pvrbf.kernels import by_name

        by_name(str(arguments.kernel))
    return options


def _read(path: str, arguments: Namespace, wanted: list[str] | None = None) -> Loaded:
    given = {**vars(arguments), "crs": arguments.source_crs}
    return load(path, ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)}), wanted)


def _error_arrays(names: Any) -> list[str]:
    return ["rbf_power", *(f"{name}_{kind}" for name in names for kind in ("std", "power"))]


def _deliver(mesh: Any, names: list[str], errors: list[str], arguments: Namespace, inputs: list[str]) -> None:
    """Write and draw a mesh. Error fields that only the picture needs stay out of the file."""
    from pvrbf.io.meshes import blocks_of

    kept = mesh
    if arguments.plot and not arguments.error:
        kept = mesh.copy()
        for block in blocks_of(kept):
            for arrays in (block.point_data, block.cell_data):
                for name in set(errors).intersection(arrays.keys()):
                    arrays.remove(name)
    write(kept, arguments.output, inputs)
    if arguments.plot:
        from pvrbf.cli.plots import draw_mesh

        draw_mesh(mesh, names, arguments.plot)


def _written(arguments: Namespace, content: str) -> list[str]:
    return [f"wrote {arguments.output}: {content}", *([f"drew {arguments.plot}"] if arguments.plot else [])]
