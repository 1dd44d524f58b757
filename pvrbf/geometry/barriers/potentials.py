"""Double-layer potentials: functions that jump across walls by given amounts, and are smooth elsewhere.

With a jump μ that is linear on each element, u(x) = ∫ μ dΩ, where dΩ is the share of the full angle that a
piece of wall subtends at x, with the sign of its side. Near elements are integrated in closed form. Far ones
are summed in groups: in the plane by series that are good to rounding, and in space by two moments that are
faded in, so that their small error is smooth.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvrbf.geometry.barriers.walls import TASK, Walls
from pvrbf.runtime.arrays import Floats, Ints, for_loops
from pvrbf.runtime.threads import parallel, spans

# The places in a cell that shares one series, and the groups near it that are listed one by one.
_CELL, _MOST_NEAR = 200, 64


@dataclass(frozen=True, eq=False)
class Potential:
    walls: Walls
    #: (e, d, k): the jumps of k functions at each corner, towards the left or along the normal.
    jumps: Floats

    def __call__(self, places: Floats) -> Floats:
        """(m, k), at places (m, d) that are off the walls."""
        from pvrbf.geometry.barriers.potential_loops import add_in_plane, add_in_space

        out = np.zeros((len(places), self.jumps.shape[2]))
        if not len(self.walls) or not out.size:
            return out
        groups, places = self._groups, for_loops(places)
        if places.shape[1] == 3:
            parallel(lambda span: add_in_space(*groups, places[span], out[span]), spans(len(out), TASK))
        else:
            (cells, described), z = self._cells(places), places.view(complex)[:, 0]
            parallel(
                lambda s: add_in_plane(*groups, *described, z[s], cells[s], out[s]), spans(len(out), TASK)
            )
        return out

    def _cells(self, places: Floats) -> tuple[Ints, tuple[np.ndarray, ...]]:
        """The cell of each place; and each cell's middle, radius, series of far groups, and near groups.

        Cell 0 is for places that have too few around them. It has no far groups.
        """
        from pvrbf.geometry.barriers.potential_loops import TERMS, sample_far_groups

        low, count = places.min(axis=0), math.isqrt(len(places) // _CELL) + 1
        side = 1.0001 * max(float((places.max(axis=0) - low).max()), 1e-3) / count
        codes = ((places - low) / side).astype(np.int64) @ [count, 1]
        full = np.flatnonzero(np.bincount(codes) >= 2 * TERMS)
        numbers = np.zeros(count**2, np.int64)
        numbers[full] = np.arange(len(full)) + 1
        middles = np.r_[0, (low + side * (np.column_stack(np.divmod(full, count)) + 0.5)) @ [1, 1j]]
        reaches, circle = (
            np.full(len(middles), side / math.sqrt(2)),
            np.exp(2j * np.pi * np.arange(TERMS) / TERMS),
        )
        samples = np.zeros((len(middles), TERMS, self.jumps.shape[2]), complex)
        near = np.zeros((len(middles), _MOST_NEAR), np.int64)
        near[0, 0], tree = 1, self._groups[2:]
        parallel(
            lambda s: sample_far_groups(*tree, middles[s], reaches[s], circle, samples[s], near[s]),
            [slice(start, start + 500) for start in range(1, len(middles), 500)],
        )
        return numbers[codes], (
            middles,
            reaches,
            np.ascontiguousarray(np.fft.fft(samples, axis=1)) / TERMS,
            near,
        )

    @cached_property
    def _groups(self) -> tuple[np.ndarray, ...]:
        from pvrbf.geometry.barriers.potential_loops import TERMS, fill_series

        (corners, ranges, boxes), jumps = self.walls.tree, for_loops(self.jumps[self.walls.order])
        centres, radii = boxes.mean(axis=1), np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1) / 2
        if corners.shape[1] == 3:
            return corners, jumps, ranges, centres, radii, _moments(corners, jumps, ranges, centres)
        ends, middles = corners @ [1, 1j], centres @ [1, 1j]
        series = np.zeros((len(ranges), TERMS, jumps.shape[2]), complex)
        fill_series(ends, jumps, ranges, middles, radii, series)
        return ends, jumps, ranges, middles, radii, series


def _moments(corners: Floats, jumps: Floats, ranges: Ints, centres: Floats) -> Floats:
    """(nodes, k, 3, 4): ∫ μ n ⊗ (y - centre, 1) dA / 4π over each node's triangles."""
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / (8 * math.pi)
    padded = np.pad(corners, [(0, 0), (0, 0), (0, 1)], constant_values=1)
    each = np.einsum("ei,eak,ab,ebj->ekij", areas, jumps, (1 + np.eye(3)) / 12, padded, optimize=True)
    running = np.concatenate([0 * each[:1], each.cumsum(axis=0)])
    moments = running[ranges[:, 1]] - running[ranges[:, 0]]
    moments[..., :3] -= moments[..., 3:] * centres[:, None, None]
    return for_loops(moments)
