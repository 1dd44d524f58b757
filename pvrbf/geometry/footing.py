"""Nearly flat points, and the targets that lie off them.

On a shallow dome, height is a quadratic function of position. A fit takes part of a field's curvature for a
steep slope across the dome, and carries that slope out to the targets. How badly the slope along a direction
is determined follows from the geometry alone. Its variance, the size of its cardinal weights in the linear
kernel's norm, is the inverse of the energy that interpolating that coordinate takes.

Where that is large, a target beyond the thickness of the points around it is given a *foot* among them, and
takes the value there. Every step is continuous, and looks at one target only.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pvrbf.geometry.frame import Frame
from pvrbf.runtime.arrays import Floats, Ints, finite_rows
from pvrbf.runtime.threads import parallel, spans

# A slope is trusted up to an error of so many times the field's own, and not at all from twice that.
_TRUSTED = 3.0
_SAMPLE, _NEIGHBOURS, _STEPS = 800, 16, 3


@dataclass(frozen=True, eq=False)
class Footing:
    frame: Frame
    #: Of the distinct points, in working coordinates; and the rows of an even sample of the given ones.
    tree: KDTree
    sample: Ints
    #: (d, d): the part of an offset that lies along the doubtful directions.
    across: Floats
    #: (d, d): those directions as columns, each times its error; and the points' bounds (2, d) along them.
    magnified: Floats
    bounds: Floats
    size: float

    @classmethod
    def of(cls, points: Floats, frame: Frame) -> "Footing | None":
        """For finite points in flat space. None if they determine every slope."""
        places = frame(points)
        places = places - places.mean(axis=0)
        spreads, axes = np.linalg.eigh(places.T @ places / len(places))
        # Points in general position have at least the energy of a line along the direction.
        if len(spreads) < 2 or spreads[0] * _TRUSTED**2 >= spreads[-1] or not spreads[-1]:
            return None
        size = float(np.sqrt(12 * spreads[-1]))
        # Ranks by a quantity that neither turning nor reordering changes.
        ranked = np.argsort((places @ axes) ** 2 @ np.sqrt(2 + np.arange(len(axes))), kind="stable")
        picks = np.arange(min(_SAMPLE, len(ranked))) * len(ranked) // min(_SAMPLE, len(ranked))
        sample = ranked[picks]
        energies, directions = np.linalg.eigh(_energy(places[sample] / size))
        errors = np.maximum(energies, 1e-16) ** -0.5
        if not (doubts := _ramp(errors / _TRUSTED)).any():
            return None
        if (tree := KDTree(np.unique(frame(points), axis=0), balanced_tree=False)).n < 3:
            return None
        magnified = directions * doubts * errors
        bounds = np.array([end(tree.data @ magnified, axis=0) for end in (np.min, np.max)])
        return cls(frame, tree, sample, (directions * doubts) @ directions.T, magnified, bounds, size)

    def __call__(self, targets: Floats) -> tuple[Floats, Floats]:
        """The targets' feet (m, d), and how far from them those are in working coordinates (m,)."""
        rows, moves = np.flatnonzero(finite_rows(targets)), np.zeros((len(targets), len(self.across)))

        def move(span: slice) -> None:
            places = self.frame(targets[rows[span]])
            offsets, shares = self._offsets(places)
            off = np.flatnonzero(shares)
            total = offsets[off] @ self.across
            for _ in range(_STEPS if len(off) else 0):
                total += self._offsets(places[off] - total)[0] @ self.across @ self.across
            moves[rows[span][off]] = shares[off, None] * total

        parallel(move, spans(len(rows), 20_000))
        return targets - moves @ np.linalg.pinv(self.frame.transform), np.linalg.norm(moves, axis=1)

    def _offsets(self, places: Floats) -> tuple[Floats, Floats]:
        """From the line or plane through each place's neighbours, and the share of that to be taken back."""
        count = min(_NEIGHBOURS, self.tree.n)
        distances, nearest = self.tree.query(places, count + 1)  # the last is infinite, if there are no more
        around = self.tree.data[nearest[:, :-1]] - places[:, None]
        # Weights fade out before the next neighbour, and `close` ones make the plane touch the points.
        gaps, radius = distances[:, :-1] - distances[:, :1], distances[:, -1:] - distances[:, :1]
        weights = _normalised(1 + 1e-9 - (gaps / (radius + 1e-12 * self.size)) ** 2)
        close = _normalised(weights / (distances[:, :-1] / self.size + 1e-12) ** 4)
        middle, start = (np.einsum("mk,mkd->md", each, around) for each in (weights, close))
        centred = around - middle[:, None]
        scatter = (weights[:, :, None] * centred).mT @ centred
        scatter /= np.trace(scatter, axis1=1, axis2=2)[:, None, None] + 1e-300
        normal = np.linalg.inv(np.eye(len(self.across)) + scatter @ scatter / 0.02**2)
        offsets = -np.einsum("mij,mj->mi", normal, start)
        # Errors, as lengths along which the field changes as much: what the offset would cause, and what
        # cannot be avoided within the neighbours' thickness or between them.
        ways = offsets, np.einsum("mij,mj->mi", normal, middle), start
        harm = np.min([np.linalg.norm(way @ self.magnified, axis=1) for way in ways], axis=0)
        thickness = np.sqrt(np.einsum("mk,mkd->m", weights, (centred @ normal @ self.magnified) ** 2))
        between = 2 * np.linalg.norm(offsets - offsets @ self.across, axis=1) + distances[:, 2] / 4
        between /= 1 + 5 * between / self.size
        heights = places @ self.magnified
        beyond = np.minimum(harm, np.linalg.norm(heights - heights.clip(*self.bounds), axis=1))
        return offsets, _ramp(np.maximum(harm / (4 * thickness + between), beyond / between))

    def slopes(self, points: Floats, values: Floats) -> Floats:
        """The typical slope (c,) of values (n, c) at the points that this was made from."""
        places, values = self.frame(points[self.sample]), values[self.sample]
        distances = cdist(places, places)
        distances[distances <= 1e-6 * self.size] = np.inf
        changes = np.abs(values - values[nearest := distances.argmin(axis=1)]) ** 2
        lengths = np.isfinite(changes).T @ distances[np.arange(len(places)), nearest] ** 2
        return np.sqrt(np.where(np.isfinite(changes), changes, 0).sum(axis=0) / np.maximum(lengths, 1e-300))


def _energy(places: Floats) -> Floats:
    """The coordinates' inner products (d, d) in the linear kernel's norm: 1 along a line of unit length."""
    distances, steps = cdist(places, places), places[1:] - places[0]
    reduced = (distances[1:, :1] + distances[:1, 1:] - distances[1:, 1:]) / 2
    return steps.T @ np.linalg.solve(reduced + 1e-9 * np.eye(len(steps)), steps)


def _ramp(ratio: Floats) -> Floats:
    """Smoothly from 0 at a ratio of 1 to 1 at a ratio of 2."""
    share = np.clip(ratio - 1, 0, 1)
    return share**2 * (3 - 2 * share)


def _normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=1, keepdims=True)
