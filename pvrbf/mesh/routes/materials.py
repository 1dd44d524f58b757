"""Which sites of two meshes belong to which label, for `by=`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pvrbf.io.meshes import blocks_of, mesh_samples
from pvrbf.io.records import Field, Samples
from pvrbf.mesh.routes.route import Route
from pvrbf.mesh.sites import Sites, incidence, scattered
from pvrbf.model.fields.labels import is_label
from pvrbf.model.options import Options
from pvrbf.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Materials:
    #: The source's labels.
    names: NDArray[Any]
    #: (labels, n) how often each of the source's sites has each: a node has those of the cells around it.
    held: csr_array
    #: (m,) the number of each target's label; -1 if the source lacks it.
    wanted: Ints

    @classmethod
    def of(cls, name: str, found: Samples, route: Route, vote: Callable[[Floats], Floats]) -> "Materials":
        """`route` leads from all of the source to the target. `vote` gives it the labels that it lacks."""
        others = [] if found.dataset is None or name in found.columns else mesh_samples(found.dataset, None)
        home = next((each for each in others if name in each.columns), found)
        labels = _comparable(np.asarray(home.column(name).values))
        if labels.ndim > 1:
            raise ValueError(f"by= takes an array with one label in each row, and {name!r} has several.")
        if not len(names := np.unique(labels[is_label(labels)])):
            raise ValueError(f"by={name!r} has no label that is not missing.")
        codes = _codes(labels, names)
        held = _indicators(codes, len(names))
        if home is not found:
            assert found.dataset is not None
            links = incidence(found.dataset).T if home.association == "point" else incidence(found.dataset)
            held = (held @ links.tocsr()[_all(home.rows)]).tocsc()[:, _all(found.rows)].tocsr()
        wanted = _given(name, names, route.sites)
        if any(part is None for part in wanted):
            if home.association == "cell":
                guessed = _of_hosts(codes, home, route)
            else:
                own = _commonest(held)
                guessed = np.nan_to_num(vote(np.where(own < 0, np.nan, own)), nan=-1).astype(int)
            parts = route.sites.split({name: guessed})
            wanted = [part[name] if own is None else own for own, part in zip(wanted, parts, strict=True)]
        return cls(names, held, np.concatenate([np.zeros(0, int), *wanted]))

    def members(self, label: int, alone: bool) -> Ints:
        """The source's sites with this label. If `alone`, a site only counts for its most frequent one."""
        return np.flatnonzero(_commonest(self.held) == label if alone else self.held[[label]].toarray()[0])


def part_of(found: Samples, rows: Ints) -> Samples:
    """Some of the points, with their columns, as if the others were blanked."""

    def cut(name: str) -> Field:
        return replace(whole := found.column(name), values=np.asarray(whole.values)[rows], censored=None)

    columns = {name: partial(cut, name) for name in found.columns}
    chosen = rows if found.rows is None else found.rows[rows]
    return replace(found, points=found.points[rows], columns=columns, fields={}, labels={}, rows=chosen)


def _all(rows: Ints | None) -> Ints | slice:
    return slice(None) if rows is None else rows


def _comparable(labels: NDArray[Any]) -> NDArray[Any]:
    if labels.dtype.kind == "O":
        return np.where(is_label(labels), labels, "").astype(str)
    return np.char.decode(labels) if labels.dtype.kind == "S" else labels


def _codes(labels: NDArray[Any], names: NDArray[Any]) -> Ints:
    if (labels.dtype.kind == "U") != (names.dtype.kind == "U") or labels.ndim > 1:
        raise ValueError("by= needs labels of one kind on both meshes: one text or one number in each row.")
    codes = np.minimum(np.searchsorted(names, labels), len(names) - 1)
    return np.where(names[codes] == labels, codes, -1)


def _indicators(codes: Ints, count: int) -> csr_array:
    known = np.flatnonzero(codes >= 0)
    return csr_array((np.ones(len(known)), (codes[known], known)), (count, len(codes)))


def _commonest(held: csr_array) -> Ints:
    """For each column its largest row, the first among equals; -1 for none."""
    entries, best = held.tocoo(), np.full(held.shape[1], -1)
    order = np.lexsort((-entries.row, entries.data))
    best[entries.col[order]] = entries.row[order]
    return best


def _given(name: str, names: NDArray[Any], sites: Sites) -> list[Any]:
    """Each block's own labels, from its points or its cells; None if it has none."""
    parts: list[Any] = []
    for block, (table, count) in zip(blocks_of(sites.mesh), sites.tables(), strict=True):
        of_points = table.association == block.point_data.association
        other = block.cell_data if of_points else block.point_data
        if name in table or not count:
            parts.append(_codes(_comparable(np.asarray(table[name])), names) if count else np.zeros(0, int))
        elif name in other:
            held = _indicators(_codes(_comparable(np.asarray(other[name])), names), len(names))
            parts.append(_commonest(held @ (incidence(block) if of_points else incidence(block).T)))
        else:
            parts.append(None)
    return parts


def _of_hosts(codes: Ints, home: Samples, route: Route) -> Ints:
    """The label of the cell that holds each target, or is nearest to it."""
    from pvrbf.mesh.stencils.ends import End
    from pvrbf.mesh.stencils.matrix import StencilMatrix

    source, served = (
        End.of(home, home.points[:, : route.points.shape[1]], route.domain),
        np.flatnonzero(route.reached),
    )
    target = End(route.targets, route.domain, route.sites.mesh, route.sites.association)
    used = np.flatnonzero(codes >= 0)
    matrix = StencilMatrix(source, target, used, served, source.cracks(True), Options())
    return scattered(matrix.winners(codes[used]), served, len(route.targets), -1)
