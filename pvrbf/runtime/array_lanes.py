"""The operations of `lanes` in NumPy, where a whole array is one register.

Code that is written in them runs at once, and `lanes.in_registers` compiles it.
"""

import sys
from typing import Any

import numpy as np

from pvrbf.runtime.arrays import Floats

WIDTH = sys.maxsize
splat, sqrt, clip = np.float64, np.sqrt, np.clip


def load(array: Floats, offset: int) -> Any:
    return array[offset:]


def store(array: Floats, offset: int, value: Any) -> None:
    array[offset:] = value


def repeat(array: Floats, offset: int) -> Any:
    return array[offset]


def singly(count: int) -> Any:
    """The indices of a loop that registers cannot do. NumPy takes them all in one turn."""
    return [0 if count == 1 else slice(count)]  # older NumPy warns of float64() on an array of one number


def where_positive(test: Any, value: Any) -> Any:
    return np.where(test <= 0, 0.0, value)


def log(x: Any) -> Any:
    """It is finite at zero."""
    return np.log(np.maximum(x, 2.0**-1023))


def exp(x: Any) -> Any:
    """It gives 0 below 1e-100, since products of such numbers would be slow denormals."""
    return np.exp(x) if x.min() > -230 else np.exp(np.maximum(x, -230.0)) * (x > -230)
