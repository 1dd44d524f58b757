"""Matrices of radial formulas: in NumPy, which starts at once, or compiled, which is several times faster."""

import numpy as np
from scipy.spatial.distance import cdist

from pvrbf.kernels._formulas import HEADER, radial_factor
from pvrbf.runtime.arrays import Floats, for_loops

# Entries at a time: a formula's temporary arrays then stay in the second-level cache.
_BLOCK = 2**15


def radial_matrix(program: Floats, x: Floats, y: Floats, compiled: bool = False) -> Floats:
    """φ(x[i] - y[j]) for x (m, d) and y (n, d)."""
    out = np.empty((len(x), len(y)))
    if not out.size:
        return out
    symmetric = x is y and program[HEADER - 4] < 0
    x, y, step = for_loops(x), for_loops(y), max(1, _BLOCK // len(y))
    if compiled:
        from pvrbf.kernels._loops import fill_matrix

        fill_matrix(program, x, y, out)
        return out
    work = np.empty(min(step, len(x)) * len(y))
    with np.errstate(all="ignore"):
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            if symmetric and step < len(x):
                lower = np.empty(out[rows, : rows.stop].shape)
                _write(program, x[rows], y[: rows.stop], lower, work)
                out[rows, : rows.stop], out[:start, rows] = lower, lower[:, :start].T
            else:
                _write(program, x[rows], y, out[rows], work)
    return out


def _write(program: Floats, x: Floats, y: Floats, out: Floats, work: Floats) -> None:
    cdist(x, y, "sqeuclidean", out=out)
    squares = out.copy() if program[1] < len(program) else out
    at = _apply_term(program, 0, x, y, out, work)
    while at < len(program):
        term = squares.copy()
        at = _apply_term(program, at, x, y, term, work)
        out += term


def _apply_term(program: Floats, at: int, x: Floats, y: Floats, out: Floats, work: Floats) -> int:
    """Turn squared distances (m, n) into the term that starts at `at`. Returns where the next one starts."""
    radial_factor(program, at, out.reshape(-1), work[: out.size], out.size)
    for axis in program[at + HEADER - 4 : at + HEADER].tolist():
        if axis >= 0:
            out *= x[:, int(axis), None] - y[:, int(axis)]
    return at + int(program[at + 1])
