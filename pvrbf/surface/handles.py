"""Removing the handles of a mesh that its scan does not show.

Where two faces come closer than a cell, as along a sharp wedge, the contour gets pinholes and bridges. Each
is a short loop that does not split the mesh, on a wall that faces unlike the scan's points beside it. Such
loops are found by a tree and a cotree (Eppstein, "Dynamic generators of topologically embedded graphs").
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.surface.patches import dot, graph_of, one_per_cell, search_tree, unit
from pvrbf.surface.triangles import adjacency, on_border, sides, vector_areas

#: For points and their normals: the cosine with the scan's nearest normal, and the scan's spacing there.
Witness = Callable[[Floats, Floats], tuple[Floats, Floats]]

# A real wire or bore has a mean cosine of about 0.9 around it, and a pinhole of about 0.2.
_SHOWN = 0.6
# How far a loop may stray, in spacings: it can then go around the widest gap that sampling leaves.
_REACH = 6
_MOST_STARTS = 300


def without_false_handles(vertices: Floats, faces: Ints, witness: Witness) -> tuple[Floats, Ints]:
    """Cut each false handle along its loop, and cap both sides of the cut."""
    for _ in range(8):
        links = adjacency(faces, len(vertices))
        if not _may_have_handles(links, len(faces)):
            break
        if not (loops := _false_loops(vertices, faces, links, witness)):
            break
        vertices, faces = _cut(vertices, faces, loops)
    return vertices, faces


def _components(graph: sparse.csr_array) -> tuple[int, Ints]:
    """Of a symmetric graph. Taking it as directed spares SciPy a transposed copy."""
    return connected_components(graph, connection="strong")


def _may_have_handles(links: sparse.csr_array, faces: int) -> bool:
    """Euler's characteristic is 2 for each part that is a sphere, and 1 for each that is a disc."""
    parts, part = _components(links)
    return bool(len(part) - links.nnz // 2 + faces < 2 * parts - len(np.unique(part[on_border(links)])))


def _parents(graph: sparse.csr_array) -> Ints:
    """A spanning forest of a symmetric graph, found breadth first. Roots are their own parents."""
    parts, part = _components(graph)
    count, roots = len(part), np.empty(parts, np.int32)
    roots[part] = np.arange(count)
    # One more node leads to all the roots.
    ends, starts = np.r_[graph.indices, roots], np.r_[graph.indptr, graph.nnz + parts]
    joined = sparse.csr_array((np.ones(len(ends)), ends, starts), (count + 1, count + 1))
    parents = breadth_first_order(joined, count)[1][:count]
    parents[roots] = roots
    return parents


def _marks(faces: Ints, links: sparse.csr_array) -> sparse.csr_array:
    """Random bits on a few edges. Their exclusive or around a loop is zero unless it runs round a handle."""
    (starts, ends), above = sides(faces), _parents(links)
    twins = sparse.csr_array((np.arange(faces.size) + 1, (starts, ends)), links.shape)[ends, starts] - 1
    crossable = (twins >= 0) & (above[starts] != ends) & (above[ends] != starts)
    free = np.flatnonzero(crossable & (twins > np.arange(faces.size)))
    left, right = free // 3, twins[free] // 3
    above = _parents(graph_of(twins.reshape(-1, 3) // 3, crossable.reshape(-1, 3)))
    child = np.where(above[left] == right, left, np.where(above[right] == left, right, -1))

    # Each edge in neither tree closes a loop of faces, all of whose edges get its bits.
    bits, passed = np.zeros(len(free), np.int64), np.zeros(len(faces), np.int64)
    bits[child < 0] = np.random.default_rng(0).integers(1, 2**63, np.count_nonzero(child < 0))
    at, carried = np.r_[left[child < 0], right[child < 0]], np.tile(bits[child < 0], 2)
    while len(at):
        np.bitwise_xor.at(passed, at, carried)
        at, carried = above[at][above[at] != at], carried[above[at] != at]
    bits[child >= 0] = passed[child[child >= 0]]
    marked = free[bits != 0]
    half = sparse.csr_array((bits[bits != 0], (starts[marked], ends[marked])), links.shape)
    return half + half.T


def _false_loops(vertices: Floats, faces: Ints, links: sparse.csr_array, witness: Witness) -> list[Ints]:
    """Loops that share no vertex, and that together do not split the mesh; the shortest come first."""
    marks, inner, vectors = _marks(faces, links), ~on_border(links), vector_areas(vertices, faces)
    # A loop around a handle must pass a marked edge.
    marked = np.flatnonzero(inner & (np.diff(marks.indptr) > 0))
    shown, spacings = witness(vertices[marked], unit(vectors[marked]))
    starts = np.argsort(shown)[: np.count_nonzero(shown < _SHOWN)]
    if not len(starts):
        return []
    starts = starts[one_per_cell(vertices[marked[starts]], float(np.median(spacings)))][:_MOST_STARTS]
    tree, areas, found = search_tree(vertices), np.sqrt(dot(vectors, vectors)), []
    for start, spacing in zip(marked[starts], spacings[starts], strict=True):
        near = np.array(tree.query_ball_point(vertices[start], _REACH * spacing, return_sorted=True))
        # Around a wire, however poorly scanned, there is less surface than even one face of a plate has.
        if areas[near].sum() < 0.8 * np.pi * (_REACH * spacing) ** 2:
            continue
        near = near[inner[near]]
        shown = witness(vertices[near], unit(vectors[near]))[0]
        costs, tolls = links[near][:, near].tocoo(), 0.2 + np.maximum(shown, 0) ** 2
        lengths = np.linalg.norm(vertices[near[costs.row]] - vertices[near[costs.col]], axis=1)
        costs.data = (lengths + 1e-6 * spacing) * (tolls[costs.row] + tolls[costs.col])
        cost, bits, loop = _cheapest_loop(costs, marks[near][:, near], int(np.searchsorted(near, start)))
        if bits and shown[loop].mean() < _SHOWN:
            found.append((cost, bits, near[loop]))

    loops: list[Ints] = []
    basis: list[int] = []
    taken = np.zeros(len(vertices), bool)
    for _, bits, loop in sorted(found, key=lambda each: each[0]):
        for other in basis:
            bits = min(bits, bits ^ other)
        if bits and not taken[loop].any():
            taken[loop] = True
            basis.append(bits)
            loops.append(loop)
    return loops


def _cheapest_loop(costs: sparse.coo_array, marks: sparse.csr_array, start: int) -> tuple[float, int, Ints]:
    """The cost, bits and vertices of the cheapest marked loop from `start`; no bits if there is none."""
    distances, before = dijkstra(costs, indices=start, return_predecessors=True)
    own = np.arange(len(before))
    above = before = np.where(before < 0, own, before)
    bits = marks[own, above]
    while (above != above[above]).any():
        bits, above = bits ^ bits[above], above[above]
    around = bits[costs.row] ^ bits[costs.col] ^ marks[costs.row, costs.col]
    totals = np.where(around, distances[costs.row] + distances[costs.col] + costs.data, np.inf)
    if not np.isfinite(totals).any():
        return np.inf, 0, own[:0]
    best = totals.argmin()
    out, back = [costs.row[best]], [costs.col[best]]
    while out[-1] != back[-1]:
        farther = out if distances[out[-1]] > distances[back[-1]] else back
        farther.append(before[farther[-1]])
    return float(totals[best]), int(around[best]), np.array(out + back[-2::-1])


def _cut(vertices: Floats, faces: Ints, loops: list[Ints]) -> tuple[Floats, Ints]:
    """The faces to the left of each loop get a copy of it. Both copies draw back, and are capped by a fan."""
    rows, places = np.nonzero(np.isin(faces, np.concatenate(loops)))
    corners = {
        (faces[row, place], faces[row, (place + 1) % 3]): (row, place)
        for row, place in zip(rows, places, strict=True)
    }
    rims, count, parted = list(loops), len(vertices), faces.copy()
    for loop in loops:
        rims.append(count + np.arange(len(loop))[::-1])
        for previous, vertex, ahead in zip(np.roll(loop, 1), loop, np.roll(loop, -1), strict=True):
            while ahead != previous:
                row, place = corners[vertex, ahead]
                parted[row, place], ahead = count, faces[row, place - 1]
            count += 1
    vertices, moved = np.vstack([vertices, vertices[np.concatenate(loops)]]), np.concatenate(rims)
    links = adjacency(parted[np.unique(rows)], count)[moved]
    vertices[moved] = (vertices[moved] + links @ vertices / links.sum(axis=1)[:, None]) / 2
    caps = [np.c_[rim, np.roll(rim, -1), np.full(len(rim), hub)] for hub, rim in enumerate(rims, count)]
    return np.vstack([vertices, *(vertices[rim].mean(axis=0) for rim in rims)]), np.vstack([parted, *caps])
