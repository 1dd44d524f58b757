"""Matrices of radial formulas, in NumPy. Whoever needs a matrix spends more on its algebra than on this."""

import numpy as np
from scipy.spatial.distance import cdist

from pvrbf.kernels._formulas import HEADER, radial_factor
from pvrbf.runtime.arrays import Floats

# Entries at a time: a formula's temporary arrays then stay in the second-level cache.
_BLOCK = 2**15


def radial_matrix(program: Floats, x: Floats, y: Floats) -> Floats:
    """φ(x[i] - y[j]) for x (m, d) and y (n, d)."""
    out = np.empty((len(x), len(y)))
    if not out.size:
        return out
    x, y, step = np.asarray(x, float), np.ascontiguousarray(y, float), max(1, _BLOCK // len(y))
    work = np.empty(min(step, len(x)) * len(y))
    with np.errstate(all="ignore"):
        for start in range(0, len(x), step):
            rows, block = x[start : start + step], out[start : start + step]
            at = _write_term(program, 0, rows, y, block, work)
            while at < len(program):
                term = np.empty_like(block)
                at = _write_term(program, at, rows, y, term, work)
                block += term
    return out


def _write_term(program: Floats, at: int, x: Floats, y: Floats, out: Floats, work: Floats) -> int:
    """Fill out (m, n) with the term that starts at `at`, and return where the next one starts."""
    cdist(x, y, "sqeuclidean", out=out)
    radial_factor(program, at, out.reshape(-1), work[: out.size], out.size)
    for axis in program[at + HEADER - 4 : at + HEADER].tolist():
        if axis >= 0:
            out *= x[:, int(axis), None] - y[:, int(axis)]
    return at + int(program[at + 1])
