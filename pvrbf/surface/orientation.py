"""Outward normals for a scan: those given that can be believed, and estimates for the rest."""

import numpy as np

from pvrbf.runtime.arrays import Bools, Floats, Ints
from pvrbf.runtime.errors import warn
from pvrbf.surface import normals as senses
from pvrbf.surface.layers import layered
from pvrbf.surface.patches import Patches, dot
from pvrbf.surface.sides import Ballot, outward
from pvrbf.surface.winding import winding_normals


def _trust(patches: Patches, noise: float) -> Floats:
    """Near 1 where the neighbours lie on one smooth sheet, so that its axis is a normal; else near 0."""
    unexplained = np.maximum(patches.misfit - 1.3 * noise, 0) / patches.radius
    return np.exp(-((unexplained / 0.08) ** 2) - (patches.thickness / 0.6) ** 4) + 1e-6


def believed(points: Floats, given: Floats, patches: Patches, noise: float) -> tuple[Bools, Bools]:
    """Which given normals stand, and which are outvoted; neither, if they have no sense in common."""
    present = dot(given, given) > 0
    if not present.any():
        return present, present
    # A missing normal is zero, and so are its votes.
    votes = senses.agreement(points, given, patches.neighbours, noise)
    if senses.is_unoriented(points, given, votes, patches.neighbours):
        warn("the scan's normals point in and out at random, and are turned outward.")
        return np.zeros_like(present), np.zeros_like(present)
    # Flipped normals that lie together shield each other until some of them are turned.
    signs = np.ones(len(points), np.int8)
    for _ in range(4):
        outvoted = senses.contradicted(votes, patches.neighbours, signs)
        if not outvoted.any():
            break
        signs[outvoted] *= -1
    # Every real scan has a few such normals, in its creases.
    if (flipped := np.count_nonzero(signs < 0)) > 0.002 * len(points):
        warn(f"{flipped} of the scan's normals point against their neighbours, and are not used.")
    return present & (signs > 0), signs < 0


def completed(
    points: Floats, given: Floats, known: Bools, patches: Patches, noise: float, frame: Floats
) -> Floats:
    """Normals for all the points; zero where they are in doubt. `frame` holds the user's axes as rows."""
    present, neighbours = dot(given, given) > 0, patches.neighbours
    axes = np.where(present[:, None], given, patches.axes)
    trust = np.where(present, 1.0, _trust(patches, noise))
    votes = senses.agreement(points, axes, neighbours, noise) * trust[:, None] * trust[neighbours]
    signs, shells = senses.consistent_signs(votes, neighbours, known)
    sure = trust > 0.3

    def ballot(normals: Floats) -> Ballot:
        signs = np.sign(dot(normals, axes))
        return Ballot(votes * signs[:, None] * signs[neighbours], trust, shells)

    normals = axes * signs[:, None]
    normals = outward(points, normals, ballot(normals), patches, known, frame)
    if (doubtful := _means(shells, sure) < 0.995).any():
        wound = np.zeros_like(points)
        wound[doubtful] = winding_normals(
            points[doubtful], normals[doubtful], patches.spacing[doubtful], noise
        )
        normals, helped = _corrected(normals, wound, sure, present, known, shells, patches.spacing**2)
        if helped.any():
            outvoted = senses.contradicted(senses.agreement(points, normals, neighbours, noise), neighbours)
            sure = np.where(helped, ~outvoted, sure)
            normals = outward(points, normals, ballot(normals), patches, known, frame)
    return layered(points, normals * (sure | known)[:, None], patches, trust, noise)


def _corrected(
    normals: Floats, wound: Floats, sure: Bools, present: Bools, known: Bools, shells: Ints, areas: Floats
) -> tuple[Floats, Bools]:
    """The normals, corrected by those of the winding number on the shells where they can be believed.

    They fill the gaps if they agree with the `sure` ones. On a shell that they close, they may also overrule
    a few, as on the rim of a thin plate. Vegetation can be closed too, but only by turning half the ground.
    """
    accord = _means(shells, np.sign(dot(normals, wound)), sure + 1e-9)
    wound = wound * np.sign(accord)[:, None]
    alignment = dot(normals, wound)
    opening = np.linalg.norm([_means(shells, axis, areas) for axis in wound.T], axis=0)
    closed = (opening < 0.2) & (_means(shells, sure & (alignment <= 0)) < 0.1) & (accord != 0)
    normals = np.where((closed & ~known & (alignment < 0))[:, None], -normals, normals)
    helped = closed | (abs(accord) > 0.9)
    return np.where((helped & ~present & ~(sure & (abs(alignment) > 0.5)))[:, None], wound, normals), helped


def _means(shells: Ints, values: Floats | Bools, weights: Floats | float = 1.0) -> Floats:
    """For each point, the weighted mean over its shell."""
    weights = np.broadcast_to(weights, len(shells))
    return np.bincount(shells, weights * values)[shells] / np.bincount(shells, weights)[shells]
