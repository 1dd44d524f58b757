"""Compiled evaluation of radial formulas.

A formula arrives as a program (see `_formulas`). That keeps the compiled code the same for every kernel,
so it is compiled once and cached. Each pass is a short loop over a tile that fits the first-level cache.
"""

import numpy as np

from pvrbf.kernels import _formulas
from pvrbf.kernels._formulas import HEADER
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit, leaf
from pvrbf.runtime.lanes import WIDTH, in_registers, load, padded, repeat, scratch, splat, store

TILE = 1024

_radial_factor = in_registers(_formulas.radial_factor)


@leaf
def fill(
    program: Floats, targets: Floats, first: int, rows: int, sources: Floats, start: int, count: int,
    tile: Floats, work: Floats,
) -> None:  # fmt: skip
    """tile[i count + j] = φ(targets[first + i] - sources[:, start + j]).

    targets: (m, d). sources: (d, stride), flat. count is a multiple of WIDTH, and rows count ≤ TILE.
    """
    dimension = targets.shape[1]
    stride, at = len(sources) // dimension, np.int64(0)
    while at < len(program):
        for i in range(0, rows * count if at else 0, WIDTH):
            store(work, TILE + i, load(tile, i))
        for i in range(rows):
            point, row = (first + i) * dimension, i * count - start
            if dimension == 2:
                x, y = repeat(targets, point), repeat(targets, point + 1)
                for j in range(start, start + count, WIDTH):
                    u, v = x - load(sources, j), y - load(sources, stride + j)
                    store(tile, row + j, u * u + v * v)
            elif dimension == 3:
                x, y, z = repeat(targets, point), repeat(targets, point + 1), repeat(targets, point + 2)
                for j in range(start, start + count, WIDTH):
                    u, v, w = (
                        x - load(sources, j),
                        y - load(sources, stride + j),
                        z - load(sources, 2 * stride + j),
                    )
                    store(tile, row + j, u * u + v * v + w * w)
            else:
                for j in range(start, start + count, WIDTH):
                    square = splat(0.0)
                    for axis in range(dimension):
                        u = repeat(targets, point + axis) - load(sources, axis * stride + j)
                        square += u * u
                    store(tile, row + j, square)
        _radial_factor(program, at, tile, work, rows * count)
        for slot in range(at + HEADER - 4, at + HEADER):
            axis = int(program[slot])
            for i in range(rows if axis >= 0 else 0):
                x = repeat(targets, (first + i) * dimension + axis)
                for j in range(count * i, count * (i + 1), WIDTH):
                    store(tile, j, load(tile, j) * (x - load(sources, axis * stride + start + j - count * i)))
        for i in range(0, rows * count if at else 0, WIDTH):
            store(tile, i, load(tile, i) + load(work, TILE + i))
        at += int(program[at + 1])


@jit
def fill_matrix(program: Floats, targets: Floats, sources: Floats, out: Floats) -> None:
    """out[i, j] = φ(targets[i] - sources[j]) for targets (m, d) and sources (n, d)."""
    dimension, block = targets.shape[1], 256
    columns, tile, work = scratch(dimension * block), scratch(np.int64(TILE)), scratch(np.int64(2 * TILE))
    for start in range(0, len(sources), block):
        count = min(block, len(sources) - start)
        for j in range(count):
            for axis in range(dimension):
                columns[axis * block + j] = sources[start + j, axis]
        width = padded(count)
        for first in range(0, len(targets), TILE // width):
            rows = min(TILE // width, len(targets) - first)
            fill(program, targets, first, rows, columns, np.int64(0), width, tile, work)
            for i in range(rows):
                for j in range(0, count - WIDTH + 1, WIDTH):
                    store(out, (first + i) * len(sources) + start + j, load(tile, i * width + j))
                for j in range(count // WIDTH * WIDTH, count):
                    out[first + i, start + j] = tile[i * width + j]


@jit
def fill_patches(program: Floats, points: Floats, index: Ints, sizes: Ints, out: Floats) -> None:
    """The upper triangles of the kernel matrices of points[index[p, : sizes[p]]].

    index: (patches, stride). out: (patches, stride²), where patch p has rows of padded(sizes[p]).
    """
    dimension, stride = points.shape[1], index.shape[1]
    local, columns = np.zeros((stride, dimension)), scratch(dimension * stride)
    tile, work = scratch(np.int64(TILE)), scratch(np.int64(2 * TILE))
    for patch in range(len(sizes)):
        size = sizes[patch]
        width = padded(size)
        for j in range(size):
            for axis in range(dimension):
                local[j, axis] = columns[axis * stride + j] = points[index[patch, j], axis]
        for start in range(0, width, 16):
            for left in range(start, width, TILE // 16):
                count, rows = min(TILE // 16, width - left), min(16, size - start)
                fill(program, local, start, rows, columns, left, count, tile, work)
                for i in range(rows):
                    at = patch * stride * stride + (start + i) * width + left
                    for j in range(0, count, WIDTH):
                        store(out, at + j, load(tile, i * count + j))
