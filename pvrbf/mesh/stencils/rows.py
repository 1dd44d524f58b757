"""The rows of a local transfer: stencils, their weights, and what wider slopes add."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pvrbf.geometry.ranked import spatial_order
from pvrbf.mesh.stencils.ends import End
from pvrbf.mesh.stencils.gathering import Gather, Gathering
from pvrbf.mesh.stencils.slopes import Stretches, by_bodies, by_wider_stencils
from pvrbf.mesh.stencils.weights import Form, Stencils, weigh
from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.memory import check_memory
from pvrbf.runtime.threads import parallel, spans

_CHUNK = 5000


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i of `near` + `far` (m, n) interpolates at place order[i].

    Rows that follow each other lie close together, so searches and products find their points in the cache.
    """

    order: Ints
    #: The stencils' own weights; and, for the few places that those do not hold, the rest.
    near: csr_array
    far: csr_array
    #: (m,) the nearest member of each stencil, or for cell data its host.
    first: Ints
    #: (m,) the stencils' squared power functions and radii, and how far each place is beyond their hold.
    variances: Floats
    radii: Floats
    beyond: Floats
    #: The largest distance that is not made up, and over which linear fields are therefore not exact.
    lever: float = 0.0

    @classmethod
    def at(cls, target: End, served: Ints, source: Gathering, form: Form, rounding: float) -> "Rows":
        order = _nearby_order(target.places[served])
        places, gather = target.places[served[order]], source.at_targets(target, served[order])
        rows, rest = _weighed(source, gather, places, order, form, rounding)
        way = Stretches(
            places, rest, rows.radii.copy(), 1e-15 * np.abs(places).max(axis=1) + 1e-12 * rows.radii
        )
        far = rows.far
        if len(way.open()):
            if source.walk is None:  # polynomial terms would only magnify noise here
                far = by_wider_stencils(way, source.neighbours, Form(form.exponent), rounding)
            labels = np.where(source.usable, source.bodies, -1)
            far = far + by_bodies(way, source.points, labels, labels[rows.first], rounding)
        return replace(rows, far=far, lever=float(np.linalg.norm(way.rest, axis=1).max(initial=0)))

    @classmethod
    def leaving_out(cls, source: Gathering, sites: Ints, form: Form, rounding: float) -> "Rows":
        """Each of these sites from the others around it. One that has none keeps itself."""
        order = _nearby_order(source.points[sites])
        with_itself = source.at_sites(sites[order])

        def gather(span: slice) -> Stencils:
            whole = with_itself(span)
            others = whole.members[:, 1:].copy()
            others[:, 0] = np.where(others[:, 0] < 0, whole.members[:, 0], others[:, 0])
            return Stencils(others, whole.centres, whole.metrics, np.ones(others.shape))

        return _weighed(source, gather, source.points[sites[order]], order, form, rounding)[0]

    def by_place(self, by_row: Any) -> Any:
        """An array or a sparse matrix with its rows in the places' own order."""
        return by_row[self._ranks]

    @cached_property
    def _ranks(self) -> Ints:
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        return ranks

    def check_shape(self, targets: int, sites: int) -> None:
        """For rows from a file: sparse products trust their indices."""
        for matrix in (self.near, self.far):
            matrix.check_format()
        lengths = {len(each) for each in (self.order, self.first, self.variances, self.radii, self.beyond)}
        if {self.near.shape, self.far.shape} != {(targets, sites)} or lengths != {targets}:
            raise ValueError("the matrix does not fit the meshes")


def _nearby_order(places: Floats) -> Ints:
    return spatial_order(places) if len(places) else np.zeros(0, int)


def _weighed(
    source: Gathering, gather: Gather, places: Floats, order: Ints, form: Form, rounding: float
) -> tuple[Rows, Floats]:
    """The stencils' own rows, and the ways (m, 3) that they leave to go."""
    count, size = len(places), source.size
    check_memory(
        12.0 * count * size, f"a sparse matrix for {count:,} targets", "Transfer the target in parts."
    )
    members, weights = np.empty((count, size), np.int32), np.empty((count, size))
    variances, radii, rest = np.empty(count), np.empty(count), np.empty((count, 3))

    def fill(span: slice) -> None:
        stencils = gather(span)
        solved = weigh(source.points, stencils, places[span], form, rounding)
        members[span], weights[span] = np.maximum(stencils.members[:, :-1], 0), solved.values
        variances[span], radii[span], rest[span] = (
            solved.variances,
            solved.radii,
            places[span] - solved.places,
        )

    parallel(fill, spans(count, _CHUNK), "Stencils")
    first, starts = (
        members[:, 0].copy(),
        size * np.arange(count + 1, dtype=np.int32 if count * size < 2**31 else int),
    )
    near = csr_array((weights.ravel(), members.ravel(), starts), (count, len(source.points)))
    near.eliminate_zeros()
    return Rows(
        order, near, csr_array(near.shape), first, variances, radii, np.linalg.norm(rest, axis=1)
    ), rest
