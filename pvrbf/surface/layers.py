"""Normals where a neighbourhood holds both faces of a thin part, from a fit of two layers."""

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.threads import parallel, spans
from pvrbf.surface.patches import Patches, dot, principal_frames, quadratic_terms, regions, search_tree, unit

_SIZE = 36


def layered(points: Floats, normals: Floats, patches: Patches, trust: Floats, noise: float) -> Floats:
    """The normals, with those replaced whose points lie on one of two close layers, unless `trust` is full.

    The layers bound a plate, or else a gap, as where a ball rests on a floor: the trusted normals tell
    which, where the layers part.
    """
    at = np.flatnonzero((trust < 1) & (patches.misfit > 0.015 * patches.radius + 1.5 * noise))
    if len(at) < _SIZE:
        return normals
    tree = search_tree(points)
    fits = parallel(lambda span: _two_layers(tree, at[span]), spans(len(at), 1024))
    away, belief = np.zeros_like(points), np.zeros(len(points))
    away[at], belief[at] = map(np.concatenate, zip(*fits, strict=True))
    around = belief[patches.neighbours].mean(axis=1)
    paired = (around > 0.4) & (belief > 0.1)
    if not paired.any():
        return normals
    plate = regions(patches.neighbours, paired[:, None] & paired[patches.neighbours])[paired]
    witnesses, away = np.flatnonzero((trust > 0.3) & (around < 0.1)), away[paired]
    leaning = np.full(len(away), 0.15)
    if len(witnesses) >= 8:
        near = witnesses[search_tree(points[witnesses]).query(points[paired], 8)[1]]
        rises = abs(dot(unit(points[near] - points[paired, None]), away[:, None]))
        leaning += dot(normals[near[np.arange(len(near)), rises.argmin(axis=1)]], away)
    normals = normals.copy()
    normals[paired] = away * np.copysign(1, np.bincount(plate, leaning))[plate, None]
    return normals


def _two_layers(tree: KDTree, at: Ints) -> tuple[Floats, Floats]:
    """The normal of each point's layer that faces away from the other layer, and a belief from 0 to 1.

    Heights are a quadric plus or minus a linear half-thickness. Signs and coefficients are found in turn.
    """
    distances, members = tree.query(tree.data[at], _SIZE)
    offsets = (tree.data[members] - tree.data[at, None]) / distances[:, -1:, None]
    frames = principal_frames(offsets)[1]
    w, u, v = np.moveaxis(offsets @ frames, -1, 0)
    terms = quadratic_terms(u, v)

    def fit(terms: Floats, values: Floats) -> tuple[Floats, Floats]:
        gram = terms.mT @ terms + 1e-6 * np.eye(terms.shape[2])
        coefficients = np.linalg.solve(gram, terms.mT @ values[..., None])
        return coefficients[..., 0], values - (terms @ coefficients)[..., 0]

    single = heights = fit(terms, w)[1]
    for _ in range(6):
        sides = np.sign(heights)
        both, residuals = fit(np.concatenate([terms, sides[..., None] * terms[..., :3]], axis=2), w)
        heights = w - dot(terms, both[:, None, :6])
    slopes = both[:, 1:3] + sides[:, :1] * both[:, 7:]
    normals = unit(frames[..., 0] - dot(frames[..., 1:], slopes[:, None])) * sides[:, :1]
    # Splitting mere noise in two leaves a quarter of its energy. A step has two levels too, but side by side.
    left = dot(residuals, residuals) / (dot(single, single) + 1e-30)
    mingled = np.mean(fit(terms, sides)[1] ** 2, axis=1)
    return normals, np.exp(-((left / 0.1) ** 2)) * np.clip(5 * mingled - 1.5, 0, 1)


def thickness(points: Floats, normals: Floats, neighbours: Ints, spacing: Floats) -> Floats:
    """How far behind each point the opposite face lies; infinite where the neighbours show none."""

    def sums(span: slice) -> Floats:
        theirs = normals.take(neighbours[span], axis=0)
        rows, places = np.nonzero(dot(normals[span, None], theirs) < -0.8)
        chords = points[span][rows] - points[neighbours[span][rows, places]]
        depths = dot(chords, unit(normals[span][rows] - theirs[rows, places]))
        weights = 1 / (0.25 + (dot(chords, chords) - depths**2) / spacing[span][rows] ** 2)
        return np.array([np.bincount(rows, each, len(theirs)) for each in (weights * depths, weights)], float)

    total, weight = np.hstack(parallel(sums, spans(len(points), 8192)))
    return np.divide(total, weight, out=np.full(len(points), np.inf), where=total > 0)
