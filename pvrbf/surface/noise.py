"""Telling a scan's noise from its shape, and taking it out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.surface.patches import dot, principal_frames, quadratic_terms, search_tree, unit

_PATCHES, _PATCH_SIZE = 300, 32


@dataclass(frozen=True)
class Texture:
    """A scan seen as a random surface with generalised covariance `roughness` · r³, plus white noise.

    `spacing` is the typical distance between points. `breadth` is near 1 where they spread evenly over
    the surface, and near 0 where they follow lines. `scatter` is what large patches alone take for noise.
    """

    noise: float
    roughness: float
    spacing: float
    breadth: float
    scatter: float


def measure_texture(points: Floats, noise: float | None = None) -> Texture:
    """The texture of a scan, whose `noise` may be known.

    Noise is everywhere and at every scale: three in four patches of half the size still show 0.7 of it.
    Shape that large patches cannot follow, as where they reach around a toe, vanishes from many small ones.
    """
    tree = search_tree(points)
    most = np.inf if noise is not None else 1.6 * _on_patches(tree, _PATCH_SIZE // 2, None, 0.25).noise
    texture = _on_patches(tree, _PATCH_SIZE, noise, 0.5)
    if texture.noise <= most:
        return texture
    return replace(_on_patches(tree, _PATCH_SIZE, most, 0.5), scatter=texture.scatter)


def _on_patches(tree: KDTree, size: int, noise: float | None, quantile: float) -> Texture:
    """Estimate noise and roughness by restricted maximum likelihood, on patches taken as height fields.

    Shape and noise differ in their spectra: in the eigenvectors of r³, with eigenvalues e, a patch's
    heights are independent, with variances roughness · e + noise². Each patch has its own roughness, and
    only the plainest patches have a say in the noise, which keeps edges and thin parts out of it.
    The noise is a `quantile` of theirs.
    """
    points, size = tree.data, min(size, tree.n)
    centres = points[np.random.default_rng(0).permutation(len(points))[:_PATCHES]]
    distances, members = tree.query(centres, size)
    radius = distances[:, -1]
    offsets = (points[members] - centres[:, None]) / radius[:, None, None]
    spreads = principal_frames(offsets[:, : size // 2])[0]
    breadth = float(np.quantile(spreads[:, 1] / spreads[:, 2], 0.25))
    w, u, v = np.moveaxis(offsets @ principal_frames(offsets)[1], -1, 0)
    contrasts = np.linalg.qr(quadratic_terms(u, v), mode="complete").Q[..., 6:]
    kernel = np.hypot(u[:, None] - u[..., None], v[:, None] - v[..., None]) ** 3
    spectrum, modes = np.linalg.eigh(contrasts.mT @ kernel @ contrasts)
    spectrum = np.maximum(spectrum, 1e-12) * radius[:, None] ** 3
    energy = ((w * radius[:, None])[:, None] @ contrasts @ modes)[:, 0] ** 2 + (1e-12 * radius[:, None]) ** 2

    typical = float(np.median(radius))
    if noise is None:
        ratios = np.r_[0, np.logspace(-5, 2, 29)][:, None] * radius**3
        shapes = spectrum + ratios[..., None]
        amplitudes = (energy / shapes).mean(axis=2)
        best = np.argmin(np.log(amplitudes) + np.log(shapes).mean(axis=2), axis=0)
        scatter = energy.mean(axis=1)
        plain = scatter <= 3 * np.quantile(scatter, 0.08)
        nuggets = (amplitudes * ratios)[best, np.arange(len(best))]
        noise = float(np.sqrt(np.quantile(nuggets[plain], quantile)))
    candidates = np.logspace(-5, 0, 26) / typical
    variances = candidates[:, None, None] * spectrum + noise**2
    costs = (energy / variances + np.log(variances)).sum(axis=2)
    # Patches that no height field explains would otherwise decide the sum alone.
    roughness = candidates[np.minimum(costs - costs.min(axis=0), 12).sum(axis=1).argmin()]
    return Texture(noise, float(roughness), typical * float(np.sqrt(np.pi / size)), breadth, noise)


def chord_rise(points: Floats, normals: Floats, partners: Ints) -> float:
    """How far chords typically rise above the mean tangent plane of their ends: not at all on a sphere.

    It is scaled so that, with true normals on a smooth surface, it estimates the noise of the points.
    """
    alike = dot(normals, theirs := normals.take(partners, axis=0)) > 0.1
    rises = dot(points.take(partners, axis=0) - points, unit(normals + theirs))[alike]
    return float(np.median(abs(rises)) / (0.6745 * np.sqrt(2))) if len(rises) else np.inf


def settle(points: Floats, normals: Floats, neighbours: Ints, noise: float) -> tuple[Floats, float]:
    """Move noisy points along measured normals until the chords between them agree with those normals.

    Normals fix the fine shape and positions the coarse one (after Nehab, Rusinkiewicz, Davis and
    Ramamoorthi, "Efficiently combining positions and normals for precise 3D geometry"). How far the
    normals are believed follows from how well the chords can be made to agree. Returns the points and
    the noise that is left in them.
    """
    count = len(points)
    first, second = np.repeat(np.arange(count), neighbours.shape[1]), neighbours.ravel()
    alike = dot(normals[first], normals[second]) > 0.5
    if not alike.any():
        return points, noise
    first, second = first[alike], second[alike]
    chords, across = points[second] - points[first], unit(normals[first] + normals[second])
    rises, cosines = dot(chords, across), dot(normals[first], across)
    lengths = np.sqrt(dot(chords, chords) + noise**2)
    rows = np.tile(np.arange(len(first)), 2)
    change = sparse.csr_array((np.r_[-cosines, cosines], (rows, np.r_[first, second])), (len(first), count))

    shifts = np.zeros(count)
    for _ in range(5):
        squares = ((rises + change @ shifts) / lengths) ** 2
        local = np.bincount(first, np.sqrt(squares), count) / np.maximum(np.bincount(first, None, count), 1)
        # Each normal enters many chords, whose errors are therefore far from independent.
        variances = 1.5 * (local[first] ** 2 + local[second] ** 2 + squares) + 1e-4
        weights = noise**2 / (variances * lengths**2)
        system = sparse.eye_array(count) + change.T @ (change * weights[:, None])
        jacobi = sparse.diags_array(1 / system.diagonal())
        shifts = cg(system, -change.T @ (weights * rises), shifts, rtol=1e-3, maxiter=200, M=jacobi)[0]
    # Heights that neighbours share are still off, however well the chords agree.
    left = noise / np.sqrt(min(np.median(system.diagonal()), 16))
    return points + shifts[:, None] * normals, float(left)
