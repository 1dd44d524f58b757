"""What the commands say when they end."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pvrbf.io.axes import parsed_crs
from pvrbf.io.readers.records import Loaded
from pvrbf.io.records import Field
from pvrbf.io.sources import located
from pvrbf.model.outcomes.request import DIMENSIONS


def of_file(path: str, loaded: Loaded) -> list[str]:
    groups = located(loaded)
    first = groups[0]
    placed = np.isfinite(first.points).all(axis=1)
    counts = [f"{len(placed):,}"]
    if len(first.layout) > 1:
        counts.append(f"a grid of {' × '.join(map(str, first.layout.values()))}")
    if first.dataset is not None and first.dataset.n_cells != len(placed):
        counts.append(f"{first.dataset.n_cells:,} cells")
    if not placed.all():
        counts.append(f"{np.sum(~placed):,} without a position")
    if repeats := _repeats(first.points[placed]):
        counts.append(f"{repeats:,} repeat a position")
    lines = [
        ("file", path),
        ("read as", ", ".join(loaded.notes)),
        ("points", ", ".join(counts)),
        ("coordinates", ", ".join(first.axes) + " (longitude and latitude)" * first.geographic),
        *((f"  {name}", _span(axis)) for name, axis in zip(first.axes, first.points.T, strict=True)),
        ("CRS", _crs_name(first.crs)),
    ]
    for group in groups:
        names = [name for name in group.columns if name not in group.auxiliary]
        lines.append((f"{group.association} data", "" if names else "none"))
        lines += [(f"  {name}", _described(group.column(name))) for name in names]
    width = min(30, max(len(label) for label, _ in lines))
    return [f"{label:<{width}}  {text}".rstrip() for label, text in lines]


def _repeats(points: Any) -> int:
    ordered = points[np.lexsort(points.T)]
    return int(np.all(ordered[1:] == ordered[:-1], axis=1).sum())


def _crs_name(text: str | None) -> str:
    if text is None:
        return "none given"
    crs = parsed_crs(text)
    return f"{crs.name} ({':'.join(code)})" if (code := crs.to_authority()) else str(crs.name)


def _span(values: Any) -> str:
    finite = values[np.isfinite(values)]
    finite = np.abs(finite) if finite.dtype.kind == "c" else finite
    digits = 7 if finite.dtype == np.float32 else 10
    return f"{finite.min():.{digits}g} to {finite.max():.{digits}g}" if finite.size else "no values"


def _described(field: Field) -> str:
    values = np.asarray(field.values)
    if field.numeric:
        text, missing = (
            f"{_span(values)} {field.attrs.get('units', '')}".rstrip(),
            np.sum(~np.isfinite(values)),
        )
    else:
        labels = [label for label in dict.fromkeys(values.ravel().tolist()) if label != ""]
        text = f"{len(labels):,} labels: {', '.join(map(str, labels[:3]))[:60]}{', ...' * (len(labels) > 3)}"
        missing = np.sum(values == "") if values.dtype.kind == "U" else 0
    if field.censored is not None:
        text += f", {np.count_nonzero(field.censored):,} detection limits"
    axes = [
        f"{dim}: {size}" for size, dim in zip(values.shape[1:], field.dims or ["components"], strict=False)
    ]
    return ", ".join([text, *axes, *([f"{missing:,} missing"] if missing else [])])


def of_models(models: Mapping[str, Any]) -> list[str]:
    """Each model's report, under the names of the fields that it holds."""
    lines = []
    for model in {id(model): model for model in models.values() if model is not None}.values():
        names = [name for name in models if models[name] is model]
        report = re.sub(
            r"\d+\.\d{7,}", lambda n: f"{float(n[0]):.5g}", repr(model.report(next(iter(model.codings))))
        ).splitlines()
        indent = len(report[0]) - len(report[0].split(maxsplit=1)[1]) - 2
        report.append(f"{'rmse':<{indent}}  {_held_out(model)}")
        lines += [", ".join(names), *(f"  {line}" for line in report)]
    return lines


def _held_out(model: Any) -> str:
    try:
        parts = {name * (len(model.codings) > 1): np.abs(table) for name, table in model.held_out().items()}
    except ValueError:
        return "no leave-one-out cross-validation for this kind of fit"
    scores = [
        f"{name} {np.sqrt(np.mean(known**2)):.4g}".strip()
        for name, part in parts.items()
        if (known := part[np.isfinite(part)]).size
    ]
    return (
        f"{', '.join(scores)} (leave-one-out cross-validation)"
        if scores
        else "too few points to cross-validate"
    )


def of_surface(mesh: Any, options: Mapping[str, Any]) -> list[str]:
    noise, outliers, fitted, spacing = (
        mesh.field_data[f"rbf_{name}"][0] for name in ("noise", "outliers", "fitted_points", "spacing")
    )
    shape = f"closed, volume {mesh.volume:.4g}" if mesh.n_open_edges == 0 else "open"
    return [
        f"points   {fitted:,} fitted, {outliers:,} outliers set aside",
        f"kernel   {options.get('kernel', 'cubic')}",
        f"noise    {noise:.3g}",
        f"surface  {shape}, area {mesh.area:.4g}, spacing {spacing:.3g}",
    ]


def of_nodes(grid: Any, nodes: Mapping[str, int]) -> str:
    sizes = " × ".join(f"{size:,}" for size in nodes.values())
    own = {*nodes, *(dim for end, dim in DIMENSIONS.items() if any(name.endswith(end) for name in grid))}
    steps = [f"{size:,} steps of {dim}" for dim, size in grid.sizes.items() if dim not in own]
    stacked = f", stacked over {' and '.join(steps)}" if steps else ""
    return f"{', '.join(map(str, grid.data_vars))} on {sizes} nodes ({', '.join(nodes)}){stacked}"


def of_mesh(mesh: Any) -> str:
    from pvrbf.io.meshes import blocks_of

    blocks = blocks_of(mesh)
    points, cells = sum(block.n_points for block in blocks), sum(block.n_cells for block in blocks)
    return f"{points:,} points, {cells:,} cells"
