"""Normals of a closed scan from its winding number, for parts too thin for their neighbours to tell.

Dipoles on a closed surface, each its area times its normal, make a potential that is 1 inside, 0 outside
and 1/2 on the surface, and that falls along the normals. Asking for both finds the dipoles (Lin, Shi and
Liu, "Fast and globally consistent normal orientation based on the winding number normal consistency").
A few per cent of accuracy suffice, so the sums use one term for each far node of a k-d tree.
"""

import numpy as np

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.compiler import jit
from pvrbf.runtime.threads import parallel, spans
from pvrbf.surface.patches import unit

# Solving takes 56 sums, and in scans of more points few limbs are thinner than a neighbourhood.
_MOST_SOLVED = 50_000


def winding_normals(points: Floats, guess: Floats, spacing: Floats, noise: float) -> Floats:
    """Outward unit normals, roughly; zero if there are too many points to improve on a poor `guess`."""
    scale = np.median(spacing)
    points = (points - points[0]) / scale
    order, nodes, centres, squares = _tree(points)
    points, spacing, reach = points[order], spacing[order] / scale, 4 * squares

    def field(dipoles: Floats, charges: Floats, widths: Floats) -> Floats:
        sources = _node_sums(np.column_stack([dipoles, charges]), nodes)
        tasks = spans(len(points), 2048)
        return np.vstack(
            parallel(lambda s: _sum(points[s], widths[s], nodes, centres, reach, sources), tasks)
        )

    dipoles, none = np.zeros_like(points), np.zeros(len(points))
    # A guess that already winds once around the inside needs only its own field.
    given = field(guess[order] * spacing[:, None] ** 2, none, np.maximum(spacing, 2 * noise / scale))
    sense = np.copysign(1, given[:, 3].sum())
    if np.mean(abs(sense * given[:, 3] - 0.5) > 0.45) < 1e-3:
        return sense * unit(given[:, :3])[np.argsort(order)]
    if len(points) > _MOST_SOLVED:
        return dipoles
    for width in np.linspace(1.5, 0.4, 14):
        widths = np.maximum(width * spacing, 2 * noise / scale)
        descent = field(0 * dipoles, 0.5 - field(dipoles, none, widths)[:, 3], widths)[:, :3]
        dipoles += descent * np.sum(descent**2) / np.sum(field(descent, none, widths)[:, 3] ** 2)
        dipoles = unit(field(dipoles, none, widths)[:, :3]) * np.linalg.norm(dipoles, axis=1, keepdims=True)
    return unit(dipoles)[np.argsort(order)]


def _node_sums(values: Floats, nodes: Ints) -> Floats:
    running = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
    return running[nodes[:, 1]] - running[nodes[:, 0]]


def _tree(points: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Halve points (n, 3) down to single ones, a whole level at a time.

    Returns their new order and, depth first, the nodes' ranges in it (2n - 1, 2), centres and squared radii.
    """
    count = len(points)
    order, nodes = np.arange(count), np.empty((2 * count - 1, 2), np.int64)
    centres, squares = np.empty((len(nodes), 3)), np.empty(len(nodes))
    level, sizes = np.zeros(1, np.int64), np.array([count])
    while True:
        starts, owner = np.cumsum(sizes) - sizes, np.arange(len(sizes)).repeat(sizes)
        members = points[order]
        nodes[level] = np.column_stack([starts, starts + sizes])
        centres[level] = np.add.reduceat(members, starts) / sizes[:, None]
        offsets = (members - centres[level][owner]) ** 2
        squares[level] = np.maximum.reduceat(offsets.sum(axis=1), starts)
        if len(sizes) == count:
            return order, nodes, centres, squares
        longest = np.add.reduceat(offsets, starts).argmax(axis=1)
        order = order[np.lexsort((members[np.arange(count), longest[owner]], owner))]
        # A single point has an empty first half, and stays the node that it is.
        half = sizes // 2
        level, sizes = np.c_[level + 1, level + 2 * half].ravel(), np.c_[half, sizes - half].ravel()
        level, sizes = level[sizes > 0], sizes[sizes > 0]


@jit
def _sum(
    targets: Floats, widths: Floats, nodes: Ints, centres: Floats, reach: Floats, sources: Floats
) -> Floats:
    """Field (m, :3) and dipole potential (m, 3) of the nodes' dipoles (:, :3) and charges (:, 3).

    Sources nearer than a target's width are left out.
    """
    sums = np.zeros((len(targets), 4))
    for target in range(len(targets)):
        node, fx, fy, fz, potential = 0, 0.0, 0.0, 0.0, 0.0
        while node < len(nodes):
            x = targets[target, 0] - centres[node, 0]
            y = targets[target, 1] - centres[node, 1]
            z = targets[target, 2] - centres[node, 2]
            square = x * x + y * y + z * z
            if square < reach[node]:
                node += 1
                continue
            if square > widths[target] ** 2:
                inverse = 1 / square
                weight = inverse * np.sqrt(inverse) / (4 * np.pi)
                along = x * sources[node, 0] + y * sources[node, 1] + z * sources[node, 2]
                radial = sources[node, 3] - 3 * along * inverse
                fx += weight * (sources[node, 0] + radial * x)
                fy += weight * (sources[node, 1] + radial * y)
                fz += weight * (sources[node, 2] + radial * z)
                potential -= weight * along
            node += 2 * (nodes[node, 1] - nodes[node, 0]) - 1
        sums[target, 0], sums[target, 1], sums[target, 2], sums[target, 3] = fx, fy, fz, potential
    return sums
