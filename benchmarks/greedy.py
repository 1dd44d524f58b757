"""Greedy selection against the Newton basis as the paper gives it, one column at a time, and thinning."""

import argparse

import numpy as np
from matplotlib import cbook

from benchmarks.harness import header, measure, row, timed


def candidates(size: int) -> tuple[np.ndarray, np.ndarray]:
    points = np.random.default_rng(0).random((size, 2))
    return points, np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1] ** 2)


OPTIONS = {"kernel": "matern32", "scale": 0.3, "degree": -1}


def column_by_column(size: int, count: int) -> np.ndarray:
    """The largest power function each time, in NumPy."""
    points, chosen = candidates(size)[0], []
    with timed():
        basis, variance = np.empty((count, size)), np.ones(size)
        for j in range(count):
            chosen.append(best := int(variance.argmax()))
            z = np.sqrt(3 * ((points - points[best]) ** 2).sum(axis=1)) / 0.3
            basis[j] = ((1 + z) * np.exp(-z) - basis[:j, best] @ basis[:j]) / np.sqrt(variance[best])
            variance -= basis[j] ** 2
    return np.array(chosen)


def ours(size: int, count: int, by: str) -> np.ndarray:
    from pvrbf import bases

    points, values = candidates(size)
    bases.greedy(points[:200], values[:200], count=10, by=by, **OPTIONS)
    with timed():
        return bases.greedy(points, values, count=count, by=by, **OPTIONS).indices


def quality(size: int, chosen: np.ndarray) -> tuple[float, float, float]:
    """The largest and the root mean square power function, and the largest error."""
    import pvrbf

    points, values = candidates(size)
    model = pvrbf.fit(points[chosen], values[chosen], **OPTIONS)
    power = model.power(points[:20_000])
    return power.max(), np.sqrt(np.mean(power**2)), np.abs(model(points) - values).max()


def thinned(size: int, tolerance: float) -> tuple[int, int, float, float]:
    """The points and those kept, their largest error, and that of as many taken at random."""
    import pvrbf

    with cbook.get_sample_data("jacksboro_fault_dem.npz") as relief:
        points = np.indices(relief["elevation"].shape).reshape(2, -1).T[:size]
        heights = relief["elevation"].ravel()[:size]
    pvrbf.bases.thin(points[:500], heights[:500], tolerance)
    with timed():
        kept = pvrbf.bases.thin(points, heights, tolerance)
    drawn = np.random.default_rng(0).permutation(len(points))[: len(kept)]
    by_chance = np.abs(pvrbf.fit(points[drawn], heights[drawn])(points) - heights).max()
    return len(points), len(kept), kept.error, by_chance


def main(size: int = 100_000) -> None:
    count = size // 100
    columns = ["rule", "seconds", "speed-up", "GB", "largest P", "rms P", "largest error"]
    header(f"{count:,} of {size:,} candidates, Matérn 3/2", columns)
    peer = measure(column_by_column, size, count)
    runs = {"power, column by column in NumPy": peer}
    runs |= {by: measure(ours, size, count, by) for by in ("power", "residual", "integrated")}
    for name, run in runs.items():
        row(name, run.seconds, peer.seconds / run.seconds, run.gigabytes, *quality(size, run.result))
    columns = ["tolerance (m)", "seconds", "GB", "points", "kept", "largest error", "of as many at random"]
    header("Thinning the Jacksboro terrain model", columns)
    for tolerance in (50, 20):
        run = measure(thinned, size, tolerance)
        row(tolerance, run.seconds, run.gigabytes, *run.result)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="the number of candidates")
    main(parser.parse_args().size)
