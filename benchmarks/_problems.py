"""The problems that the speed suites share."""

import numpy as np

from benchmarks.harness import DATA

ALBATITE = DATA / "volume" / "albatite_SD_points.csv"


def truth(points: np.ndarray) -> np.ndarray:
    return np.sin(5 * points[:, 0]) * np.cos(3 * points[:, 1]) + np.exp(
        -20 * np.sum((points - 0.4) ** 2, axis=1)
    )


def scatter(layout: str, count: int, dimension: int, seed: int) -> np.ndarray:
    """Uniform in the unit cube; or "clustered", with four fifths in 20 blobs 0.003 to 0.05 wide."""
    rng = np.random.default_rng(seed)
    points = rng.random((count, dimension))
    if layout == "clustered":
        centres, blob = (
            np.random.default_rng(7).uniform(0.15, 0.85, (20, dimension)),
            rng.integers(20, size=count),
        )
        near = centres[blob] + rng.normal(size=points.shape) * np.geomspace(0.003, 0.05, 20)[blob, None]
        points = np.where(rng.random((count, 1)) < 0.8, near, points)
    return points


def problem(layout: str, count: int, dimension: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points, values, as many targets, and the truth there. Real data are checked at their own points."""
    if layout == "albatite":
        table = np.loadtxt(ALBATITE, delimiter=",", skiprows=1)
        points, values = table[:, :3].copy(), table[:, 3].copy()
        return points, values, points.copy(), values
    points, targets = scatter(layout, count, dimension, 0), scatter(layout, count, dimension, 1)
    return points, truth(points), targets, truth(targets)


def warm_up() -> None:
    """Load the compiled loops, whose cost the start-up rows give, on a problem that shares no operator."""
    import pvrbf

    points = scatter("uniform", 9000, 2, 5)
    pvrbf.fit(points, truth(points), kernel="matern12", scale=0.1).errors(points[:10])
    pvrbf.fit(points[:1200], truth(points[:1200]), kernel="cubic", solver="iterative")
