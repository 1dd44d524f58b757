"""Vectors of three numbers as tuples, which compiled loops keep in registers."""

import numpy as np

from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.compiler import inline

Vector = tuple[float, float, float]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def row_of(table: Floats, row: int) -> Vector:
    i = np.uint64(row)
    return table[i, 0], table[i, 1], table[i, 2]
