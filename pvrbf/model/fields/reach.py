"""Which targets the data reach, for meshes and grids alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from pvrbf.geometry.domains import Domain
from pvrbf.model.equations.space import Space
from pvrbf.runtime.arrays import Bools, Floats, finite_rows
from pvrbf.runtime.errors import warn
from pvrbf.runtime.threads import worker_count


@dataclass(frozen=True, eq=False)
class Reach:
    """Tells which targets are finite, and nearer than `distance` to some point, once all are embedded."""

    embed: Callable[[Floats], Floats]
    tree: KDTree
    distance: float

    @classmethod
    def within(cls, domain: Domain, points: Floats, distance: float) -> "Reach":
        """Up to and including a distance in the user's units, from finite points."""
        tree = KDTree(domain.embed(points.astype(float)), balanced_tree=False)
        return cls(domain.embed, tree, domain.chord(distance) * (1 + 1e-9) + 1e-150)

    @classmethod
    def of_support(cls, space: Space, points: Floats) -> "Reach | None":
        """Where the kernel of some finite point has not yet vanished; beyond, a model is only its drift."""
        kernel = space.working_kernel
        if not (kernel.is_radial and np.isfinite(kernel.support)):
            return None
        return cls(space.frame, KDTree(space.frame(points), balanced_tree=False), kernel.support * (1 - 1e-9))

    def __call__(self, targets: Floats) -> Bools:
        found = finite_rows(targets)
        distances, _ = self.tree.query(
            self.embed(targets[found]), distance_upper_bound=self.distance, workers=worker_count()
        )
        found[found] = np.isfinite(distances)
        return found


def warn_if_apart(points: Floats, targets: Floats, names: tuple[str, str] = ("source's", "target's")) -> None:
    """For finite points in flat space. The corners of the targets' box will do for the targets."""
    if len(points) < 3 or not len(targets):
        return
    own, other = (np.array([x.min(axis=0), x.max(axis=0)], float) for x in (points, targets))
    if not (size := np.linalg.norm(own[1] - own[0])):
        return
    gap = np.linalg.norm(np.maximum(0, np.maximum(own[0] - other[1], other[0] - own[1])))
    ratio = np.linalg.norm(other[1] - other[0]) / size
    # In other units one box is a scaled copy of the other, and they may well overlap at the origin.
    scaled = not 1 / 500 < ratio < 20 and np.abs(other - ratio * own).max() < 0.2 * ratio * size
    if gap > 2 * size or scaled:
        bounds = [", ".join(f"{x:.6g}" for x in box.T.ravel()) for box in (own, other)]
        warn(
            f"the {names[0]} bounds are ({bounds[0]}) and the {names[1]} ({bounds[1]}). "
            "Are they in the same units and coordinate system?"
        )
