"""The coordinates in which a source and a target mesh meet, and which targets the data reach."""

from pvrbf.geometry.domains import Domain, Euclidean, Sphere
from pvrbf.geometry.globes import are_directions, is_shell
from pvrbf.model.fields.reach import Reach, warn_if_apart
from pvrbf.runtime.arrays import Bools, Floats, finite_rows


def common_coordinates(points: Floats, targets: Floats, domain: Domain) -> tuple[Floats, Floats]:
    """The columns of a source's points (n, d) and of a mesh's (m, 3) that a model takes."""
    if not isinstance(domain, Sphere):
        targets = targets[:, : points.shape[1]]
        if type(domain) is Euclidean:
            warn_if_apart(points[finite_rows(points)], targets[finite_rows(targets)])
        return points, targets
    given = points[finite_rows(points)].astype(float)
    # Points with heights that are no shell go on to the sphere's own check, which says what is wrong.
    readable = points.shape[1] == 3 and (is_shell(given) or not given[:, 2].any())
    if readable and not are_directions(given, "the source's points"):
        points = points[:, :2]
    globe = given if points.shape[1] == 3 else None
    projected = globe is not None and targets[finite_rows(targets), 2].any()
    return points, targets if projected or are_directions(targets, "the targets", globe) else targets[:, :2]


def near(points: Floats, targets: Floats, domain: Domain, distance: float | None) -> Bools:
    """The finite targets that are within `distance` of a point."""
    found = finite_rows(targets)
    domain.check_targets(targets[found])
    return found if distance is None else Reach.within(domain, points[finite_rows(points)], distance)(targets)
