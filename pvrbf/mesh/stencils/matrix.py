"""The sparse matrix from the points that have values to the targets, with its errors and its votes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pvrbf.geometry.domains import Sphere
from pvrbf.mesh.stencils.ends import End
from pvrbf.mesh.stencils.forms import form_of
from pvrbf.mesh.stencils.gathering import Gathering
from pvrbf.mesh.stencils.rows import Rows
from pvrbf.mesh.stencils.weights import Form
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class StencilMatrix:
    """From values at the source's points `used`, to the targets `served`. `cracks` are its open seams."""

    source: End
    target: End
    used: Ints
    served: Ints
    cracks: Bools
    options: Options

    @cached_property
    def _gathered(self) -> tuple[Gathering, Ints]:
        cells, places, sites = self.source.joined(self.cracks)
        usable = np.zeros(len(places), bool)
        usable[sites[self.used]] = True
        return Gathering(
            places, usable, cells, self.source.by_cell, isinstance(self.source.domain, Sphere)
        ), sites[self.used]

    @property
    def gathering(self) -> Gathering:
        return self._gathered[0]

    @property
    def sites(self) -> Ints:
        """The site of each point that is used. Repeats share one."""
        return self._gathered[1]

    @cached_property
    def form(self) -> Form:
        return form_of(
            self.options, self.source.domain, self.gathering.dimension, self.gathering.usable.sum()
        )

    @cached_property
    def rows(self) -> Rows:
        return Rows.at(self.target, self.served, self.gathering, self.form, self.source.rounding)

    @cached_property
    def merging(self) -> csr_array | None:
        """(sites, used) the mean of each site's points; None if they are the same."""
        count = len(self.gathering.points)
        if np.array_equal(self.sites, np.arange(count)):
            return None
        entries = 1 / np.bincount(self.sites)[self.sites], (self.sites, np.arange(len(self.sites)))
        return csr_array(entries, (count, len(self.sites)))

    def at_sites(self, values: Floats) -> Floats:
        return values if self.merging is None else self.merging @ values

    def product(self, values: Floats) -> Floats:
        rows, merged = self.rows, self.at_sites(values)
        return rows.by_place(rows.near @ merged + rows.far @ merged if rows.far.nnz else rows.near @ merged)

    def transposed(self, loads: Floats) -> Floats:
        rows, ordered = self.rows, loads[self.rows.order]
        merged = rows.near.T @ ordered + rows.far.T @ ordered
        return merged if self.merging is None else self.merging.T @ merged

    def sparse(self) -> csr_array:
        whole = self.rows.by_place(self.rows.near + self.rows.far)
        return whole if self.merging is None else whole @ self.merging

    @cached_property
    def power(self) -> Floats:
        """The stencils' own, and beyond their hold that of a slope that they do not know."""
        rows, exponent = self.rows, self.form.exponent
        reach = np.hypot(rows.radii, rows.beyond)
        unknown = (rows.beyond / np.where(reach > 0, reach, 1)) ** 2 * reach**exponent
        return rows.by_place(np.sqrt(rows.variances + unknown))

    @cached_property
    def _trials(self) -> tuple[Ints, Rows]:
        """The sites that stencils use, and each of them from its neighbours."""
        sites = np.flatnonzero(np.bincount(self.rows.near.indices))
        trials = Rows.leaving_out(self.gathering, sites, self.form, self.source.rounding)
        return sites[trials.order], trials

    def std(self, values: Floats) -> Floats:
        """The power function times the amplitude that leaving out the sites nearby shows.

        Beyond a stencil's hold, the field is taken to change as fast as it does between those sites.
        """
        if not len(self.served):
            return np.zeros((0, values.shape[1]))
        (sites, trials), merged, points = self._trials, self.at_sites(values), self.gathering.points
        gaps = np.linalg.norm(points[sites] - points[trials.first], axis=1)
        # A site that the others do not hold is guessed at another place, which tells little of the amplitude.
        held = (trials.variances > 0) & (trials.beyond < 0.1 * gaps)
        misses = (merged[sites] - trials.near @ merged) ** 2 / np.where(held, trials.variances, np.inf)[
            :, None
        ]
        slopes = ((merged[sites] - merged[trials.first]) / np.where(gaps > 0, gaps, np.inf)[:, None]) ** 2
        sums = np.zeros((len(points), 2 * merged.shape[1] + 2))
        sums[sites] = np.column_stack([misses, held, slopes, gaps > 0])
        sums[sites] += _with(trials.near, np.ones(trials.near.nnz)) @ sums
        halves = np.hsplit(_with(self.rows.near, np.abs(self.rows.near.data)) @ sums, 2)
        amplitudes, slopes = (
            half[:, :-1] / np.where(half[:, -1:] > 0, half[:, -1:], np.inf) for half in halves
        )
        # Where sites are too few for any trial, the change over a stencil is all that is known.
        untried = (halves[0][:, -1] == 0) & (self.rows.radii > 0)
        amplitudes[untried] = slopes[untried] * self.rows.radii[untried, None] ** (2.0 - self.form.exponent)
        variances = amplitudes * self.rows.variances[:, None] + slopes * self.rows.beyond[:, None] ** 2
        return self.rows.by_place(np.sqrt(variances))

    def winners(self, codes: Ints) -> Ints:
        """For each target the code whose indicator function is largest there; for cell data, its host's."""
        count, near = len(self.gathering.points), self.rows.near
        own = np.zeros(count, int)
        own[self.sites] = codes
        if not len(self.served) or (self.gathering.by_cell and self.gathering.walk):
            return self.rows.by_place(own[self.rows.first])
        votes = near @ csr_array((np.ones(count), own, np.arange(count + 1)), (count, codes.max() + 1))
        votes.sort_indices()
        sizes = np.repeat(np.maximum.reduceat(votes.data, votes.indptr[:-1]), np.diff(votes.indptr))
        best = np.flatnonzero(votes.data >= sizes - 1e-9)
        return self.rows.by_place(votes.indices[best[np.searchsorted(best, votes.indptr[:-1])]])


def _with(pattern: csr_array, entries: Floats) -> csr_array:
    """SciPy's own operations on entries would sort them in place, under other threads' feet."""
    return csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)
