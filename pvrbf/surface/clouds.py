"""From a raw scan to points that lie on a surface, with outward normals and a known noise."""

from dataclasses import dataclass, replace

import numpy as np

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.errors import warn
from pvrbf.surface import normals as senses
from pvrbf.surface.noise import Texture, chord_rise, measure_texture, settle
from pvrbf.surface.outliers import without_outliers
from pvrbf.surface.patches import NEIGHBOURS, Patches, dot, fit_patches, one_per_cell
from pvrbf.surface.winding import winding_normals

# A scan is noisy if its noise exceeds this share of its spacing.
_NOISY = 0.1
# The winding number is slow, and in scans of more points few parts are thinner than a neighbourhood.
_MOST_WOUND = 50_000


@dataclass(frozen=True)
class Cloud:
    """A cleaned scan.

    Attributes
    ----------
    points, normals : (n, 3); a normal that is in doubt is zero.
    spacing, noise, relief : (n,) the local distance between points, the scatter that is left in them,
        and about how far a fit would miss a point that it was not given.
    doubt : (n,) about the error of each normal, in radians.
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
    roughness: float
    measured: bool
    inliers: Ints
    scan_noise: float

    def spread(self, among: Ints, gaps: Floats) -> Ints:
        """Some of the points `among`, about their `gaps` apart on each face of a thin part."""
        typical, normals = np.median(self.spacing), self.normals[among]
        sizes = typical * 2 ** (np.round(2 * np.log2(gaps / typical)) / 2)
        axis = abs(normals).argmax(axis=1)
        facing = 2 * axis + (normals[np.arange(len(axis)), axis] > 0)
        return among[one_per_cell(self.points[among], sizes, facing)]


def clean(points: Floats, given: Floats, noise: float | None) -> Cloud:
    """Clean distinct points, whose `given` normals are zero where they have none."""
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

    known, flipped = _believed(points, given, patches, texture.noise)
    given = given * ~flipped[:, None]
    normals, terrain = given, False
    trust = _trust(patches, texture.noise)
    if not (known | flipped).all():
        normals, terrain = _completed(points, given, known, trust, patches, texture.noise)
    flux, mean = senses.enclosure(points, normals, patches.spacing**2)
    if known.any() and flux < -0.05 and np.linalg.norm(mean) < 0.15:
        normals = -normals

    left, measured = texture.noise, False
    if known.mean() > 0.5:
        believed, partners = normals * known[:, None], patches.neighbours[:, 0]
        rise = chord_rise(points, believed, partners)
        if noise is None and stride == 1:
            # The nearest neighbour tends to be one with the same error, which lowers the rise by a third.
            left = scan_noise = min(left, 1.5 * rise)
        estimates = patches.axes * np.sign(dot(patches.axes, believed))[:, None]
        measured = rise < chord_rise(points, estimates, partners)
        if left > 0.02 * texture.spacing:
            points, left = settle(points, believed, patches.neighbours[:, :8], left)
    scatter = np.full(len(points), left)
    if terrain:  # where the ground is no surface it is vegetation, not detail
        scatter = np.maximum(scatter, patches.misfit)
    doubt = senses.doubt(points, normals, patches.neighbours[:, :7], left)
    relief = patches.misfit + 0.015 * patches.thickness * patches.radius
    # Patches of 32 points can tell a noisy surface's roughness only within these bounds.
    roughness = float(np.clip(texture.roughness * texture.spacing, 5e-4, 3e-2)) / texture.spacing
    return Cloud(
        points, normals, patches.spacing, scatter, relief, doubt, roughness, measured, inliers, scan_noise
    )


def _every(stride: int, count: int) -> Ints:
    """One index in `stride`, at random, since scanners store their points in patterns."""
    return np.sort(np.random.default_rng(0).permutation(count)[: count // stride])


def _working_scale(points: Floats, given: Floats, noise: float | None) -> tuple[int, Texture]:
    """By what factor the scan must be thinned before a few neighbours look like a piece of surface.

    They do not where they drown in noise, or all lie on one scan line.
    """
    texture = measure_texture(points, noise)
    if noise is None and texture.noise > _NOISY * texture.spacing and _is_thin(points, given, texture.noise):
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
    if len(points) > _MOST_WOUND // 2 and not given.any():
        return False
    patches = fit_patches(points, 8)
    normals = given if given.any() else winding_normals(points, patches.spacing, 0.0)
    rise = chord_rise(points, normals, patches.neighbours[:, 0])
    return rise < 0.15 * scatter and scatter < float(np.median(patches.spacing))


def _condensed(points: Floats, chosen: Ints, stride: int, texture: Texture) -> Floats:
    """The chosen points, moved onto quadrics through all those that they stand for if the scan is noisy."""
    if texture.noise < _NOISY * texture.spacing:
        return points[chosen]
    patches = fit_patches(points, NEIGHBOURS * stride, at=chosen)
    return points[chosen] + patches.height[:, None] * patches.axes


def _trust(patches: Patches, noise: float) -> Floats:
    """Near 1 where the neighbours lie on one smooth sheet, so that its axis is a normal; else near 0."""
    unexplained = np.maximum(patches.misfit - 1.3 * noise, 0) / patches.radius
    return np.exp(-((unexplained / 0.08) ** 2) - (patches.thickness / 0.6) ** 4) + 1e-6


def _believed(points: Floats, given: Floats, patches: Patches, noise: float) -> tuple[Bools, Bools]:
    """Which given normals stand, and which are outvoted; neither, if they have no sense in common."""
    present = dot(given, given) > 0
    if not present.any():
        return present, present
    votes = senses.agreement(points, given, patches.neighbours, noise) * present[:, None]
    votes *= present[patches.neighbours]
    if senses.is_unoriented(points, given, votes, patches.neighbours):
        warn("the scan's normals point in and out at random, and are turned outward.")
        return np.zeros_like(present), np.zeros_like(present)
    # Flipped normals that lie together shield each other until some of them are turned.
    signs = np.ones(len(points), np.int8)
    for _ in range(4):
        outvoted = senses.contradicted(
            votes * (signs[:, None] * signs[patches.neighbours]), patches.neighbours
        )
        if not outvoted.any():
            break
        signs[outvoted] *= -1
    # Every real scan has a few such normals, in its creases.
    if (flipped := np.count_nonzero(signs < 0)) > 0.002 * len(points):
        warn(f"{flipped} of the scan's normals point against their neighbours, and are not used.")
    return present & (signs > 0), signs < 0


def _completed(
    points: Floats, given: Floats, known: Bools, trust: Floats, patches: Patches, noise: float
) -> tuple[Floats, bool]:
    """Normals for all the points, and whether these are terrain."""
    present = dot(given, given) > 0
    axes = np.where(present[:, None], given, patches.axes)
    level = (trust > 0.5) & (abs(axes[:, 2]) > 0.7)
    terrain = not known.any() and senses.is_terrain(points, axes, level, noise)
    if terrain:
        axes = axes * np.copysign(1, axes[:, 2:])
    trust = np.where(present, 1.0, trust)
    votes: Floats = (
        senses.agreement(points, axes, patches.neighbours, noise) * trust[:, None] * trust[patches.neighbours]
    )
    normals = senses.oriented(points, axes, votes, patches, known, level & terrain)
    sure = trust > 0.3
    if terrain:  # it was seen from one side, so what faces away is a tree that the votes got wrong
        sure &= normals[:, 2] * np.sign(normals[level, 2].sum()) > -0.1
    if not terrain and sure.mean() < 0.995 and len(points) <= _MOST_WOUND:
        wound = winding_normals(points, patches.spacing, noise)
        alignment = dot(axes, wound)
        if known.any():
            wound *= np.copysign(1, alignment[known].sum())
        rival = np.where(known[:, None], given, axes * np.sign(dot(axes, wound))[:, None])
        # On an open scan the winding number has no reason to be right, and the neighbours' votes show it.
        excess = _dissent(votes, dot(rival, axes), patches) - _dissent(votes, dot(normals, axes), patches)
        if excess <= 0.005:
            normals = rival
        if excess <= 0.005 or np.sum(dot(normals, wound)[sure] > 0) > 0.95 * sure.sum():
            normals = np.where((present | sure & (abs(alignment) > 0.5))[:, None], normals, wound)
            votes = senses.agreement(points, normals, patches.neighbours, noise)
            sure = ~senses.contradicted(votes, patches.neighbours)
    return normals * (sure | known)[:, None], terrain


def _dissent(votes: Floats, signs: Floats, patches: Patches) -> float:
    """The mean weight of the votes that a choice of signs overrules."""
    return float(np.maximum(-votes * signs[:, None] * signs[patches.neighbours], 0).mean())
