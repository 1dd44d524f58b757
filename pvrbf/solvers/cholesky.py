"""A Cholesky factor in row panels: threaded, interruptible, and extended without copying."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from pvrbf.runtime.arrays import Floats
from pvrbf.runtime.progress import progress
from pvrbf.runtime.threads import even_spans, parallel, spans

_PANEL = 160


@dataclass(frozen=True, eq=False)
class _Panel:
    """Rows of L: the part left of the diagonal, and the triangle on it."""

    rows: slice
    left: Floats
    triangle: Floats


@dataclass(frozen=True, eq=False)
class Cholesky:
    """L with L Lᵀ = A."""

    panels: tuple[_Panel, ...] = ()

    def __len__(self) -> int:
        return self.panels[-1].rows.stop if self.panels else 0

    def extended(self, block: Callable[[slice, slice], Floats], size: int) -> "Cholesky | None":
        """The factor of A grown to `size`, or None if that is not positive definite in floating point.

        block(rows, columns) gives a fresh C-ordered block of A, and is asked only for the lower triangle.
        """
        known = len(self)
        lower, panels = np.empty((size - known, size)), list(self.panels)

        def own(rows: slice) -> slice:
            return slice(rows.start - known, rows.stop - known)

        def after(start: int, pieces: list[slice]) -> list[slice]:
            return [slice(start + piece.start, start + piece.stop) for piece in pieces]

        def eliminate(panel: _Panel, rows: slice) -> None:
            part = block(rows, panel.rows) - lower[own(rows), : panel.rows.start] @ panel.left.T
            lower[own(rows), panel.rows] = dtrsm(1.0, panel.triangle, part.T, lower=1, overwrite_b=1).T

        if known:
            for rows in after(known, spans(size - known, 4 * _PANEL)):
                lower[own(rows), :known] = self.forward(
                    np.ascontiguousarray(block(rows, slice(0, known)).T)
                ).T
        with progress("Factorising", size - known) as advance:
            for rows in after(known, spans(size - known, _PANEL)):
                left = lower[own(rows), : rows.start]
                triangle, failed = dpotrf(block(rows, rows) - left @ left.T, lower=1)
                if failed or not np.isfinite(triangle).all():
                    return None
                panels.append(_Panel(rows, left, triangle))
                below = after(rows.stop, even_spans(np.ones(size - rows.stop), 4 * _PANEL))
                parallel(partial(eliminate, panels[-1]), below)
                advance(rows.stop - rows.start)
        return Cholesky(tuple(panels))

    def forward(self, x: Floats, start: int = 0) -> Floats:
        """Overwrite a C-ordered x (n, c), whose rows before `start` are zero, with L⁻¹ x."""
        for panel in self.panels:
            if panel.rows.stop > start:
                part = x[panel.rows] - panel.left[:, start:] @ x[start : panel.rows.start]
                x[panel.rows] = dtrsm(
                    1.0, panel.triangle, part.T, side=1, lower=1, trans_a=1, overwrite_b=1
                ).T
        return x

    def backward(self, x: Floats) -> Floats:
        """Overwrite a C-ordered x (n, c) with L⁻ᵀ x."""
        for panel in reversed(self.panels):
            x[panel.rows] = dtrsm(1.0, panel.triangle, x[panel.rows].T, side=1, lower=1).T
            x[: panel.rows.start] -= panel.left.T @ x[panel.rows]
        return x

    def diagonal(self) -> Floats:
        return np.concatenate([np.zeros(0), *(np.diag(panel.triangle) for panel in self.panels)])
