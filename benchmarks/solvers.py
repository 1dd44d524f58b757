"""The dense and sparse paths beside SciPy, PyKrige and a sparse factorisation."""

import numpy as np

from benchmarks._problems import scatter, truth, warm_up
from benchmarks.harness import Measurement, header, measure, row, timed


def thin_plate(who: str) -> np.ndarray:
    from scipy.interpolate import RBFInterpolator

    import pvrbf

    warm_up()
    points, targets = scatter("uniform", 5000, 2, 0), scatter("uniform", 100_000, 2, 1)
    with timed():
        fit = RBFInterpolator if who == "scipy" else lambda *data: pvrbf.fit(*data, solver=who)
        return fit(points, truth(points))(targets)


def variance(who: str) -> np.ndarray:
    points, targets = scatter("uniform", 2000, 2, 0), scatter("uniform", 40_000, 2, 1)
    if who == "pykrige":
        from pykrige import OrdinaryKriging

        with timed():
            kriging = OrdinaryKriging(*points.T, truth(points), "linear", {"slope": 1, "nugget": 0})
            return np.asarray(kriging.execute("points", *targets.T)[1])
    import pvrbf

    warm_up()
    with timed():
        model = pvrbf.fit(points, truth(points), kernel="linear")
        model(targets)
        return model.power(targets) ** 2


def support(count: int) -> float:
    """The radius that holds 45 of `count` points in the unit square."""
    return float(np.sqrt(45 / (np.pi * count)))


def wendland(count: int, evaluate: bool) -> float:
    import pvrbf

    warm_up()
    points = scatter("uniform", count, 2, 0)
    with timed():
        model = pvrbf.fit(points, truth(points), kernel="wendland", scale=support(count))
        if evaluate:
            model(scatter("uniform", count, 2, 1))
    return model.report.residual


def sparse_factorisation(count: int) -> None:
    from scipy.sparse.linalg import splu
    from scipy.spatial import KDTree

    points = scatter("uniform", count, 2, 0)
    with timed():
        tree = KDTree(points / support(count))
        matrix = tree.sparse_distance_matrix(tree, 1, output_type="coo_matrix")
        matrix.data = (1 - matrix.data) ** 4 * (4 * matrix.data + 1)
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        factor.solve(truth(points))


def grow(refit: bool) -> None:
    import pvrbf

    warm_up()
    points = scatter("uniform", 4010, 2, 0)
    model = pvrbf.fit(points[:4000], truth(points[:4000]))
    for _ in range(5):
        with timed():
            _ = pvrbf.fit(points, truth(points)) if refit else model.add(points[4000:], truth(points[4000:]))


def main() -> None:
    measure(warm_up)
    header("Solvers", ["work", "s", "GB", "peer", "peer s", "peer GB", "faster", "largest difference"])

    def compare(work: str, we: Measurement, name: str, they: Measurement, share: float | str = "") -> None:
        row(
            work,
            we.seconds,
            we.gigabytes,
            name,
            they.seconds,
            they.gigabytes,
            they.seconds / we.seconds,
            share,
        )

    scipy = measure(thin_plate, "scipy")
    for solver in ("auto", "dense"):
        we = measure(thin_plate, solver)
        difference = np.abs(we.result - scipy.result).max() / np.ptp(scipy.result)
        compare(f"thin plate, 5,000 → 100,000, solver={solver}", we, "SciPy", scipy, difference)
    we, they = measure(variance, "pvrbf"), measure(variance, "pykrige")
    compare(
        "exact P², 2,000 → 40,000",
        we,
        "PyKrige",
        they,
        np.abs(we.result - they.result).max() / they.result.max(),
    )
    for count in (10_000, 100_000):
        we, they = measure(wendland, count, False), measure(sparse_factorisation, count)
        compare(f"Wendland, 45 neighbours, fit {count:,}", we, "SuperLU", they)
    we = measure(wendland, 1_000_000, True)
    row("Wendland, 45 neighbours, 1,000,000 → 1,000,000", we.seconds, we.gigabytes, *[""] * 5)
    compare("add 10 points to 4,000, five times", measure(grow, False), "a new fit", measure(grow, True))
