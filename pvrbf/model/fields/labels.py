"""Labels are chosen, never blended.

Each label's indicator function is interpolated with the linear kernel, and the largest wins. That makes
boundaries smooth where those of the nearest point are jagged. Cardinal functions decay quickly, so only
neighbours vote, and only near a boundary: the cost does not depend on the number of labels.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Domain
from pvrbf.model.observed.barriers import Waters
from pvrbf.runtime.arrays import Bools, Floats, Ints, finite_rows
from pvrbf.runtime.threads import parallel, spans, worker_count

_VOTERS = 24


class Ballot:
    """The points (n, d) that vote at each of the targets (m, d). Both are finite, in flat space."""

    def __init__(self, points: Floats, targets: Floats) -> None:
        self.points, self.targets = points, targets
        tree, ranks = KDTree(points, balanced_tree=False), np.arange(min(_VOTERS, len(points))) + 1
        self.voters = np.empty((len(targets), len(ranks)), np.int32)
        for span in spans(len(targets), 100_000):
            self.voters[span] = tree.query(targets[span], ranks, workers=worker_count())[1]

    def winners(self, labels: NDArray[Any]) -> Ints:
        """For each target, a point whose label it takes."""
        comparable = labels.astype(str) if labels.dtype.kind == "O" else labels
        codes = np.unique(comparable, axis=0 if labels.ndim > 1 else None, return_inverse=True)[1].ravel()
        winners = self.voters[:, 0].copy()

        def decide(span: slice) -> None:
            votes = codes[self.voters[span]]
            contested = np.flatnonzero((votes != votes[:, :1]).any(axis=1))
            votes, rows = votes[contested], span.start + contested
            indicators = np.einsum("tij,tj->ti", votes[:, :, None] == votes[:, None], self._weights(rows))
            winners[rows] = self.voters[rows, indicators.argmax(axis=1)]

        parallel(decide, spans(len(winners), 2000), "Labels")
        return winners

    def _weights(self, rows: Ints) -> Floats:
        """The voters' cardinal functions (t, k) at these targets."""
        offsets = self.points[self.voters[rows]] - self.targets[rows, None]
        count, distances = offsets.shape[1], np.linalg.norm(offsets, axis=2)
        among = np.sqrt(sum((x[:, :, None] - x[:, None]) ** 2 for x in offsets.transpose(2, 0, 1)))
        unit = among.max(axis=(1, 2), initial=0)[:, None]
        unit[unit == 0] = 1
        matrices, sides = np.ones((len(rows), count + 1, count + 1)), np.ones((len(rows), count + 1, 1))
        # The shift lets repeated points share their vote.
        matrices[:, :-1, :-1], matrices[:, -1, -1] = among / unit[:, None] - 1e-9 * np.eye(count), 0
        sides[:, :-1, 0] = distances / unit
        return np.linalg.solve(matrices, sides)[:, :-1, 0]


class Vote:
    """Labels from points (n, d) to targets (m, d). The ballot is kept while the same points have labels."""

    def __init__(self, domain: Domain, points: Floats, targets: Floats, waters: Waters | None = None) -> None:
        self.domain, self.points, self.targets, self.waters = domain, points.astype(float), targets, waters
        self._last: tuple[Bools, Ballot] | None = None

    def _embed(self, points: Floats) -> Floats:
        """Points that barriers part are far from each other."""
        embedded = self.domain.embed(points)
        return np.hstack([embedded, self.waters.lift.coordinates(points)]) if self.waters else embedded

    def __call__(self, labels: NDArray[Any]) -> NDArray[Any]:
        """One of the labels (n, ...) for each target, also for those that are not finite."""
        given = is_label(labels.ravel()).reshape(len(labels), -1) if labels.ndim > 1 and len(labels) else None
        if given is not None and (given != given[:, :1]).any():  # slices of a stack, each with its own points
            slices = [self(each) for each in labels.reshape(len(labels), -1).T]
            return np.stack(slices, axis=1).reshape(-1, *labels.shape[1:])
        rows, placed = is_label(labels) & finite_rows(self.points), finite_rows(self.targets)
        winners = np.zeros(len(placed), int)
        if rows.any():
            if self._last is None or not np.array_equal(rows, self._last[0]):
                self._last = rows, Ballot(*map(self._embed, (self.points[rows], self.targets[placed])))
            winners[placed], labels = self._last[1].winners(labels[rows]), labels[rows]
        return labels[winners]


def is_label(values: NDArray[Any]) -> Bools:
    """False where a row is missing: NaN, NaT, None or empty text."""
    if values.dtype.kind == "O":  # pandas' own missing value cannot be compared
        missing = np.frompyfunc(lambda v: v is None or str(v == v) != "True", 1, 1)(values).astype(bool)
    else:
        missing = np.char.str_len(values) == 0 if values.dtype.kind in "SU" else values != values
    return ~missing.any(axis=tuple(range(1, values.ndim)))
