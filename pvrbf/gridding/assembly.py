"""From surfaces to arrays: at once, or block by block in a Dask graph."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from operator import getitem
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from pvrbf.gridding.nodes import Grid, Window
from pvrbf.runtime.errors import require, suggest
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import running, spans

#: Named arrays (nodes, ...) at the nodes of a grid or of a window of it. What it leaves out is blank.
Surface = Callable[[Grid], Mapping[str, NDArray[Any]]]
_BLOCK_NODES, _BLOCK_VALUES, _MOST_BLOCKS = 2**20, 2**22, 1_000_000


@dataclass(frozen=True, eq=False)
class Layer:
    """A variable of the result. `sizes` are its dimensions before the grid's, and `coords` lie along them."""

    sizes: Mapping[str, int] = field(default_factory=dict)
    dtype: np.dtype[Any] = field(default_factory=lambda: np.dtype(float))
    attrs: Mapping[str, Any] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)

    def blank(self, shape: tuple[int, ...]) -> NDArray[Any]:
        return np.full(shape, "" if self.dtype.kind == "U" else np.nan, self.dtype)


def check_fits(grid: Grid, values_per_node: int) -> None:
    check_memory(
        8.0 * grid.size * values_per_node,
        f"a grid of {' × '.join(f'{size:,}' for size in grid.shape)} nodes",
        "Is spacing in the coordinates' units? If so, chunks='auto' computes it piece by piece.",
    )


def eager(grid: Grid, layers: Mapping[str, Layer], surface: Surface) -> dict[str, NDArray[Any]]:
    """The layers' arrays, filled in strips so that little memory is needed beside them."""
    arrays = {name: layer.blank((*layer.sizes.values(), *grid.shape)) for name, layer in layers.items()}
    if not grid.size:
        return arrays
    rest = (slice(None),) * (len(grid.shape) - 1)
    strips = spans(grid.shape[0], 2 * _BLOCK_NODES * grid.shape[0] // grid.size) if grid.shape else []
    windows = [(strip, *rest) for strip in strips] or [()]
    with progress("Gridding" if windows[1:] else None, len(windows)) as advance:
        for window in windows:
            for name, values in surface(part := grid[window]).items():
                if name in arrays:
                    where: Any = (..., *window)
                    arrays[name][where] = _on_grid(values, part)
            advance(1)
    return arrays


def _on_grid(values: NDArray[Any], grid: Grid) -> NDArray[Any]:
    return np.moveaxis(values, 0, -1).reshape(values.shape[1:] + grid.shape)


def check_chunks(chunks: Any, grid: Grid, stacks: Iterable[Mapping[str, int]] = ()) -> None:
    """Refuse what `cuts` would, before the long work."""
    require("dask.array", "dask", "chunks=")
    cuts(chunks, grid)
    dims = list(dict.fromkeys(dim for sizes in (*stacks, grid.sizes) for dim in sizes))
    for dim in chunks.keys() - dims if isinstance(chunks, Mapping) else ():
        raise ValueError(f"chunks= names {dim!r}, which is no dimension of the result. {suggest(dim, dims)}")


def cuts(
    chunks: Any, grid: Grid, stack: Mapping[str, int] | None = None, points: int = 1, depth: int = 1
) -> dict[str, list[slice]]:
    """How `chunks` cuts the grid's dimensions, and before them those of a stack with so many points.

    A value comes with others, such as its realisations: `depth` in all.
    """
    stack = stack or {}
    if isinstance(chunks, list | tuple):
        if len(chunks) < len(grid.sizes):
            raise ValueError(f"chunks={chunks!r} needs a size for each of {', '.join(grid.sizes)}.")
        chunks = dict(zip(reversed([*stack, *grid.sizes]), reversed(chunks), strict=False))
    elif not isinstance(chunks, Mapping):
        chunks = dict.fromkeys(grid.sizes, "auto" if chunks is True else chunks)
    lengths = _lengths(chunks, grid.sizes, min(_BLOCK_NODES, 2 * _BLOCK_VALUES / depth))
    lengths = (
        _lengths(chunks, stack, _BLOCK_VALUES / depth / max(points, math.prod(lengths.values()))) | lengths
    )
    sizes = {**stack, **grid.sizes}
    if (count := math.prod(-(-sizes[dim] // length) for dim, length in lengths.items())) > _MOST_BLOCKS:
        raise ValueError(
            f"a grid of {' × '.join(f'{size:,}' for size in sizes.values())} nodes has {count:,} chunks, too "
            "many for Dask. Is spacing in the coordinates' units? If so, use larger chunks."
        )
    return {dim: spans(sizes[dim], length) or [slice(0, 0)] for dim, length in lengths.items()}


def _lengths(chunks: Mapping[str, Any], sizes: Mapping[str, int], budget: float) -> dict[str, int]:
    """Lengths that are not given share what the others leave of the budget, the shortest first."""
    lengths = {}
    for dim, size in sizes.items():
        if isinstance(length := chunks.get(dim, "auto"), int | np.integer) and (length > 0 or length == -1):
            lengths[dim] = max(1, size if length == -1 else min(size, int(length)))
        elif not (isinstance(length, str) and length == "auto"):
            raise ValueError(f"a chunk's length is a positive whole number, -1 or 'auto', not {length!r}.")
    for dim in sorted(sizes.keys() - lengths.keys(), key=lambda dim: (sizes[dim], dim)):
        share = (budget / math.prod(lengths.values())) ** (1 / (len(sizes) - len(lengths)))
        lengths[dim] = max(1, min(sizes[dim], round(share)))
    return {dim: lengths[dim] for dim in sizes}


def shared(thing: Any) -> Any:
    """A Delayed with a key of its own, so that it travels to each worker once, however many tasks use it."""
    import dask

    return dask.delayed(thing, name=f"pvrbf-model-{uuid4().hex}", traverse=False)


def lazy(
    grid: Grid,
    layers: Mapping[str, Layer],
    slices: Mapping[str, list[slice]],
    surface_of: Callable[[Window, Window], Any],
    workers: int | None = None,
) -> dict[str, Any]:
    """The layers as Dask arrays, cut by `slices`.

    `surface_of(slab, window)` gives the Delayed `Surface` for a slab of the stack (the dimensions in `slices`
    that are not the grid's; there may be none) and a window of the grid.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    token, depth = uuid4().hex, len(slices) - len(grid.sizes)
    tasks: dict[Any, Any] = {}
    surfaces, places = {}, {}
    for numbered in product(*map(enumerate, slices.values())):
        index, where = tuple(i for i, _ in numbered), tuple(cut for _, cut in numbered)
        surface = surface_of(where[:depth], where[depth:])
        surfaces[surface.key], places[index] = surface, dict(zip(slices, where, strict=True))
        block = _Block(grid[where[depth:]], layers, places[index], workers)
        tasks[(f"pvrbf-block-{token}", *index)] = (block, surface.key)
    blocks = HighLevelGraph.from_collections(f"pvrbf-block-{token}", tasks, list(surfaces.values()))
    arrays = {}
    for position, (name, layer) in enumerate(layers.items()):
        key, sizes = f"pvrbf-layer{position}-{token}", {**layer.sizes, **grid.sizes}
        picks: dict[Any, Any] = {}
        for index in places:
            at = dict(zip(slices, index, strict=True))
            if not any(at[dim] for dim in slices if dim not in sizes):
                block_key = (f"pvrbf-block-{token}", *index)
                picks[(key, *(at.get(dim, 0) for dim in sizes))] = (getitem, block_key, position)
        graph = HighLevelGraph(
            {**blocks.layers, key: picks}, {**blocks.dependencies, key: {f"pvrbf-block-{token}"}}
        )
        lengths = [
            tuple(cut.stop - cut.start for cut in slices.get(d, [slice(0, n)])) for d, n in sizes.items()
        ]
        arrays[name] = da.Array(graph, key, lengths, meta=layer.blank((0,) * len(sizes)))
    return arrays


@dataclass(frozen=True, eq=False)
class _Block:
    """The task of one chunk, for all layers."""

    grid: Grid
    layers: Mapping[str, Layer]
    place: Mapping[str, slice]
    workers: int | None

    def __call__(self, surface: Surface) -> list[NDArray[Any]]:
        # Dask already runs a task on each core.
        with running(self.workers or 1):
            found = surface(self.grid) if self.grid.size else {}
        return [
            np.asarray(_on_grid(found[name], self.grid), order="C")
            if name in found
            else layer.blank(
                (
                    *(len(range(n)[self.place.get(d, slice(n))]) for d, n in layer.sizes.items()),
                    *self.grid.shape,
                )
            )
            for name, layer in self.layers.items()
        ]
