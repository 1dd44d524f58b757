"""Our short cuts through numba keep Python's meaning, and leave other users of numba alone."""

import sys

import numpy as np
import pytest
from numba.core import types

from pvrbf.runtime import code_cache, front_end
from pvrbf.runtime.compiler import jit


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(code_cache, "CACHES", [])


def extremes(a, b, c):
    return min(a, b), max(a, b, c), min(c, 2), max((a, a))


def shadowing(a, b):
    max = min
    return max(a, b)


def views(table, other):
    pair = table[1:], np.zeros(3)
    for _ in range(3):
        pair = other[:2], pair[0]
    return pair[1].sum()


@pytest.mark.parametrize(
    "numbers", [(1.5, np.nan, 2.5), (np.nan, 1.0, 2.0), (-3, 2, 7), (np.int32(5), np.uint8(200), -0.5)]
)
def test_min_and_max_are_pythons(numbers):
    np.testing.assert_array_equal(jit(extremes)(*numbers), extremes(*numbers))


def test_a_local_name_is_not_taken_for_the_builtin():
    assert jit(shadowing)(1, 2) == 1


def test_arrays_are_still_counted_and_numba_is_left_as_it_was():
    table, other, loop = np.ones(4), np.arange(4.0), jit(views)
    loop(table, other)
    before = sys.getrefcount(table), sys.getrefcount(other)
    assert loop(table, other) == 1
    assert (sys.getrefcount(table), sys.getrefcount(other)) == before
    assert types.Function.get_call_type is not front_end.remembered_call_type
