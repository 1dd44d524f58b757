"""The one place where a source of any kind becomes arrays."""

import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from pvrbf.io.axes import Coords
from pvrbf.io.frames import table_samples
from pvrbf.io.limits import with_limits_folded
from pvrbf.io.readers import load
from pvrbf.io.readers.records import Loaded, ReadOptions
from pvrbf.io.records import Field, Samples
from pvrbf.io.stacks import COLUMNS, Over
from pvrbf.io.xarrays import xarray_samples
from pvrbf.model.meaning.kinds import Label
from pvrbf.model.meaning.recognition import kind_of
from pvrbf.model.meaning.signs import are_normals, are_texture_coordinates
from pvrbf.runtime.errors import suggest, warn

__all__ = ["Field", "Samples", "as_dataset", "samples"]

Names = str | Iterable[str] | None


def samples(
    source: Any,
    scalars: Names = None,
    *,
    coords: Coords = None,
    categorical: Names | Literal[False] = None,
    heights: bool = False,
    over: Over | None = None,
) -> tuple[Samples, ...]:
    """The arrays `scalars` of a source: one `Samples` for point data, then one for cell data, if any.

    None asks for every array, and an empty list for the points alone. Asking for the third coordinate
    by name makes it a value over the other two; with `heights`, so does a lidar file, or a source that
    has no numbers besides its coordinates. With `over`, a table's rows may become a stack.
    """
    wanted = _names(scalars, "scalars")
    labelled = None if categorical is False else _names(categorical, "categorical") or []
    needed = None if over and COLUMNS in over.names else wanted
    loaded = _opened(source, coords, needed)
    groups = located(loaded, needed)
    if over:
        groups[0], wanted = over.prepared(groups[0], wanted)
    if wanted is None and heights and loaded.scan and len(groups[0].axes) == 3:
        wanted = [groups[0].axes[2]]
    if wanted == []:
        return (groups[0],)
    if not any(len(group.points) for group in groups):
        raise ValueError("the source has no points.")
    known = [name for group in groups for name in group.columns]
    for name in (*(wanted or ()), *(labelled or ())):
        if name not in known:
            hint = suggest(name, dict.fromkeys(known)) if any(map(_arrays, groups)) else _direction(groups[0])
            raise ValueError(f"the source has no array {name!r}. {hint}")
    if wanted is None:
        chosen = [_select(group, _carried(group), labelled) for group in groups]
        if heights and len(groups[0].axes) == 3 and not any(group.fields for group in chosen):
            chosen[0] = _select(groups[0], [groups[0].axes[2], *_carried(groups[0])], labelled)
    else:
        # A name that is both point and cell data means the point data, as in PyVista.
        homes = {name: next(group for group in groups if name in group.columns) for name in wanted}
        chosen = [_select(group, [n for n in homes if homes[n] is group], labelled) for group in groups]
    if not (chosen := [group for group in chosen if group.fields or group.labels]):
        raise ValueError(f"the source has no arrays to interpolate. {_direction(groups[0])}")
    return tuple(over.stacked(group, wanted) if over else group for group in chosen)


def as_dataset(source: Any, *, coords: Coords = None) -> Any:
    """A source or a target of any kind as a PyVista dataset; one that already is stays as it is."""
    from pvrbf.io.datasets import to_dataset

    loaded = _opened(source, coords, None)
    if is_a(loaded.content, "pyvista", "DataSet", "MultiBlock") and loaded.coords is None:
        return loaded.content
    group = located(loaded)[0]
    return to_dataset(_select(group, _arrays(group), None))


def is_a(source: Any, library: str, *classes: str) -> bool:
    """isinstance, without importing a library that the caller has not."""
    module = sys.modules.get(library)
    return module is not None and isinstance(source, tuple(getattr(module, name) for name in classes))


def _opened(source: Any, coords: Coords, wanted: list[str] | None) -> Loaded:
    if isinstance(source, str | os.PathLike):
        return load(source, ReadOptions(coords), wanted)
    if is_a(source, "pyvista", "PartitionedDataSet"):
        from pvrbf.io.cells import as_blocks

        source = as_blocks(source)
    return source if isinstance(source, Loaded) else Loaded(source, coords)


def located(loaded: Loaded, wanted: list[str] | None = None) -> list[Samples]:
    """A source's points and, if it has cell data, its cell centres, with no array chosen yet."""
    source, coords = loaded.content, loaded.coords
    if is_a(source, "pyvista", "DataSet", "MultiBlock"):
        from pvrbf.io.meshes import mesh_samples

        groups = mesh_samples(source, coords)
    elif is_a(source, "pandas", "DataFrame"):
        groups = [table_samples(source, coords)]
    elif is_a(source, "xarray", "Dataset", "DataArray"):
        groups = [xarray_samples(source, coords, wanted)]
    else:
        raise TypeError(
            "a source is a PyVista dataset, a pandas DataFrame, an xarray object or a path, not "
            f"{type(source).__name__}. For plain arrays use pvrbf.fit(points, values)."
        )
    return [_without_wild_longitudes(with_limits_folded(group)) for group in groups]


def _without_wild_longitudes(group: Samples) -> Samples:
    longitudes = group.points[:, 0]
    if not group.geographic or not (wild := np.isfinite(longitudes) & (np.abs(longitudes) > 720)).any():
        return group
    warn(
        f"{wild.sum()} of the longitudes, such as {group.points[wild, 0][0]:g}, lie more than two turns "
        "from zero, and are taken as missing."
    )
    return replace(group, points=np.where(wild[:, None], np.nan, group.points))


def _names(names: Names, option: str) -> list[str] | None:
    if names is None:
        return None
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(
            f"{option}= takes the name of an array, or a list of names: attach values to the source."
        )
    return listed


def _arrays(group: Samples) -> list[str]:
    return [name for name in group.columns if name not in group.auxiliary]


def _carried(group: Samples) -> list[str]:
    """The arrays that go along unasked. Normals and texture coordinates belong to the source's own shape."""
    held = None if group.dataset is None else getattr(group.dataset, f"{group.association}_data")
    own = () if held is None else (held.active_normals_name, held.active_texture_coordinates_name)
    return [
        name
        for name in _arrays(group)
        if not (name in own or are_normals(name) or are_texture_coordinates(name))
    ]


def _direction(group: Samples) -> str:
    heights = f" To interpolate its heights, pass scalars={group.axes[2]!r}." if len(group.axes) == 3 else ""
    if group.dataset is None:
        return f"It holds only the coordinates {', '.join(group.axes)}.{heights}"
    return (
        "Are source and target swapped? The mesh that rbf_interpolate is called on receives the values, "
        f"and its argument holds them.{heights}"
    )


def _select(group: Samples, names: list[str], labelled: list[str] | None) -> Samples:
    """`labelled` are labels besides those that plainly are. With None, every number is blended."""

    def blends(name: str, field: Field) -> bool:
        if not field.numeric or name in (labelled or ()):
            return False
        plain = labelled is None or name in group.axes or field.dims or field.values.ndim > 1
        if plain or field.censored is not None:
            return True
        values = np.asarray(field.values)
        # A table's cells have no type, so its whole numbers count as integers.
        if group.dataset is None and not group.layout and values.dtype.kind == "f":
            whole = np.nan_to_num(values).clip(-1e15, 1e15).astype(np.int64)
            values = whole if np.array_equal(whole, values) else values
        return not isinstance(kind_of(name, replace(field.array, values=values), group.points), Label)

    arrays = {name: group.column(name) for name in names}
    fields = {name: field for name, field in arrays.items() if blends(name, field)}
    labels = {name: array for name, array in arrays.items() if name not in fields}
    if len(group.axes) == 3 and group.axes[2] in fields and group.axes[2] in group.auxiliary:
        group = replace(group, points=group.points[:, :2], axes=group.axes[:2])
    return replace(
        group, fields=fields, labels=labels, active=group.active if group.active in arrays else None
    )
