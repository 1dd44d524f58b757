"""From a raw scan to points that lie on a surface, with outward normals and a known noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from pvrbf.runtime.arrays import Floats, Ints
from pvrbf.runtime.errors import warn
from pvrbf.surface import normals as senses
from pvrbf.surface.layers import thickness
from pvrbf.surface.noise import Texture, chord_rise, measure_texture, settle
from pvrbf.surface.orientation import believed, completed
from pvrbf.surface.outliers import without_outliers
from pvrbf.surface.patches import NEIGHBOURS, Patches, dot, fit_patches, one_per_cell, search_tree
from pvrbf.surface.sides import enclosure
from pvrbf.surface.winding import winding_normals

# A scan is noisy if its noise exceeds this share of its spacing.
_NOISY = 0.1
# In spacings. A thinner part would be frayed by the fit and by the cells of the contour, and is padded.
_THINNEST = 0.7
_UNTURNED = np.eye(3)


@dataclass(frozen=True)
class Cloud:
    """A cleaned scan.

    Attributes
    ----------
    points, normals : (n, 3); a normal that is in doubt is zero.
    spacing, noise, relief : (n,) the local distance between points, the scatter that is left in them,
        and about how far a fit would miss a point that it was not given.
    doubt : (n,) about the error of each normal, in radians.
    thickness : (n,) how far behind each point the opposite face lies, where that is near; else infinite.
    neighbours : (n, k) indices, nearest first.
    roughness : see `Texture`.
    measured : whether the normals know more about the surface than the points do.
    inliers : indices of the scan's points that are not outliers.
    scan_noise : the scatter of the scan as it came.
    """

    points: Floats
    normals: Floats
    spacing: Floats
    noise: Floats
    relief: Floats
    doubt: Floats
    thickness: Floats
    neighbours: Ints
    roughness: float
    measured: bool
    inliers: Ints
    scan_noise: float

    @cached_property
    def tree(self) -> KDTree:
        return search_tree(self.points)

    def spread(self, among: Ints, gaps: Floats) -> Ints:
        """Some of the points `among`, about their `gaps` apart on each face of a thin part."""
        typical, normals = np.median(self.spacing), self.normals[among]
        sizes = typical * 2 ** (np.round(2 * np.log2(gaps / typical)) / 2)
        axis = abs(normals).argmax(axis=1)
        facing = 2 * axis + (normals[np.arange(len(axis)), axis] > 0)
        return among[one_per_cell(self.points[among], sizes, facing)]


def clean(points: Floats, given: Floats, noise: float | None, frame: Floats = _UNTURNED) -> Cloud:
    """Clean distinct points, whose `given` normals are zero where they have none.

    The rows of `frame` are the user's axes, which say where up is.
    """
    stride, texture = _working_scale(points, given, noise)
    inliers, patches = without_outliers(points, texture.noise)
    if strays := len(points) - len(inliers):
        warn(
            f"{strays} of the scan's {len(points)} points lie off its surface, and are set aside as outliers."
        )
    points, given, scan_noise = points[inliers], given[inliers], texture.noise
    if stride > 1:
        chosen = _every(stride, len(points))
        points, given = _condensed(points, chosen, stride, texture), given[chosen]
        texture = replace(texture, noise=texture.noise / np.sqrt(stride))
    if stride > 1 or texture.noise > _NOISY * texture.spacing:
        patches = fit_patches(points, int(np.clip(100 * texture.noise / texture.spacing, 20, 40)))

    known, flipped = believed(points, given, patches, texture.noise)
    normals = given * ~flipped[:, None]
    if not (known | flipped).all():
        normals = completed(points, normals, known, patches, texture.noise, frame)
    flux, mean = enclosure(points, normals, patches.spacing**2)
    if known.any() and flux < -0.05 and np.linalg.norm(mean) < 0.15:
        normals, mean = -normals, -mean

    left, measured = texture.noise, False
    if known.mean() > 0.5:
        trusted, partners = normals * known[:, None], patches.neighbours[:, 0]
        rise = chord_rise(points, trusted, partners)
        if noise is None and stride == 1:
            # The nearest neighbour tends to be one with the same error, which lowers the rise by a third.
            left = scan_noise = min(left, 1.5 * rise)
        estimates = patches.axes * np.sign(dot(patches.axes, trusted))[:, None]
        measured = rise < chord_rise(points, estimates, partners)
        if left > 0.02 * texture.spacing:
            points, left = settle(points, trusted, patches.neighbours[:, :8], left)
    shapeless = _shapeless(normals, patches)
    scatter = np.maximum(left, shapeless * patches.misfit)
    # A bit of a tree that faces away from the scanner was turned by chance.
    normals = normals * (known | (shapeless * (normals @ mean) > -0.02))[:, None]
    doubt = senses.doubt(points, normals, patches.neighbours[:, :7], left)
    depth = thickness(points, normals, patches.neighbours, patches.spacing)
    lack = np.maximum(_THINNEST * patches.spacing - depth, 0)
    points, depth = points + normals * lack[:, None] / 2, depth + lack
    relief = patches.misfit + 0.015 * patches.thickness * patches.radius
    # Patches of 32 points can tell a noisy surface's roughness only within these bounds.
    roughness = float(np.clip(texture.roughness * texture.spacing, 5e-4, 3e-2)) / texture.spacing
    return Cloud(
        points, normals, patches.spacing, scatter, relief, doubt, depth, patches.neighbours,
        roughness, measured, inliers, scan_noise,
    )  # fmt: skip


def _shapeless(normals: Floats, patches: Patches) -> Floats:
    """Near 1 amid points without normals, as in vegetation, whose scatter is no detail; 0 along a crease."""
    share = (dot(normals, normals) == 0).astype(float)
    for _ in range(2 * share.any()):
        share = share[patches.neighbours].mean(axis=1)
    return np.clip(2.5 * share - 1, 0, 1)


def _every(stride: int, count: int) -> Ints:
    """One index in `stride`, at random, since scanners store their points in patterns."""
    return np.sort(np.random.default_rng(0).permutation(count)[: count // stride])


def _working_scale(points: Floats, given: Floats, noise: float | None) -> tuple[int, Texture]:
    """By what factor the scan must be thinned before a few neighbours look like a piece of surface.

    They do not where they drown in noise, or all lie on one scan line.
    """
    texture = measure_texture(points, noise)
    if (
        noise is None
        and texture.scatter > _NOISY * texture.spacing
        and _is_thin(points, given, texture.scatter)
    ):
        noise, texture = 0.0, measure_texture(points, 0.0)
    stride, whole = 1, texture
    while texture.noise > 0.45 * texture.spacing or texture.breadth < 0.3:
        stride *= 2
        if len(points) < 500 * stride:
            if len(points) >= 500 and whole.noise > 0.45 * whole.spacing:
                warn(
                    f"the scan's points scatter by {whole.noise:.2g}, at a spacing of {whole.spacing:.2g}: "
                    "they may fill a volume. For values in a volume, use pvrbf.fit and pvrbf.level_set."
                )
            return 1, whole
        texture = measure_texture(points[_every(stride, len(points))], noise)
    return stride, texture


def _is_thin(points: Floats, given: Floats, scatter: float) -> bool:
    """Whether what looks like noise is a shape that is thinner than a neighbourhood all over.

    Then the heights of the points have two values, or normals explain them.
    """
    some = _every(len(points) // 2000 + 1, len(points))
    patches = fit_patches(points, 32, at=some)
    heights = patches.height / (patches.misfit + 1e-3 * scatter)
    if np.mean(heights**4) < 1.85 * np.mean(heights**2) ** 2:
        return True
    patches = fit_patches(points, 8)
    normals = given if given.any() else winding_normals(points, given, patches.spacing, 0.0)
    rise = chord_rise(points, normals, patches.neighbours[:, 0])
    return rise < 0.15 * scatter and scatter < float(np.median(patches.spacing))


def _condensed(points: Floats, chosen: Ints, stride: int, texture: Texture) -> Floats:
    """The chosen points, moved onto quadrics through all those that they stand for if the scan is noisy."""
    if texture.noise < _NOISY * texture.spacing:
        return points[chosen]
    patches = fit_patches(points, NEIGHBOURS * stride, at=chosen)
    return points[chosen] + patches.height[:, None] * patches.axes
