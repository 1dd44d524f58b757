"""Franke's function by the multilevel method, and from noisy samples by least squares on few centres.

The first panel repeats an experiment of Schaback, *Reconstruction of Multivariate Functions from Scattered
Data*: with 21 points to a support, a single level stalls, and many levels converge.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pvrbf


def franke(points: np.ndarray) -> np.ndarray:
    x, y = 9 * points.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def lattice(side: int) -> np.ndarray:
    return np.indices((side, side)).reshape(2, -1).T / (side - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)

    figure = Figure(figsize=(10, 4), layout="constrained")
    levels, squares = figure.subplots(1, 2)
    targets, sides = lattice(300), np.array([5, 9, 17, 33, 65, 129])
    for solver, label in (("sparse", "one level"), ("multilevel", "multilevel")):
        errors = []
        for side in sides:
            points, radius = lattice(side), np.sqrt(8) / (side - 1)
            model = pvrbf.fit(
                points, franke(points), kernel="wendland", scale=radius, degree=-1, solver=solver
            )
            errors.append(np.abs(model(targets) - franke(targets)).max())
        print(f"{label:<11}", *(f"{error:.1e}" for error in errors))
        levels.loglog(sides**2, errors, "o-", label=label)
    levels.set(title="Supports that shrink with the spacing", xlabel="Points", ylabel="Largest error")

    random, counts, targets = np.random.default_rng(0), [10, 20, 40, 80, 160, 320, 640], lattice(65)
    points = random.random((4000, 2))
    noisy = franke(points) + random.normal(0, 0.05, len(points))
    for options, label in (({}, "least squares"), ({"smoothing": 0.1}, "with smoothing")):
        models = [pvrbf.fit(points, noisy, centres=count, **options) for count in counts]
        squares.loglog(
            counts, [np.std(model(targets) - franke(targets)) for model in models], "o-", label=label
        )
    squares.axhline(0.05, color="grey", linestyle=":", label="noise")
    squares.set(title="4,000 noisy values on fewer centres", xlabel="Centres", ylabel="RMS error")
    levels.legend()
    squares.legend()
    figure.savefig(output / "multilevel.png", dpi=90)


if __name__ == "__main__":
    main()
