"""The example of Pazouki and Schaback, *Bases for Conditionally Positive Definite Kernels*.

On a disc without its third quadrant: 15 points chosen for the quartic polynomials, 15 chosen greedily for the
thin plate spline, and the last function of five bases on the greedy ones, with their power function.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pvrbf import bases


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)

    x, y = np.meshgrid(*[np.linspace(-1, 1, 161)] * 2)
    inside = (x**2 + y**2 <= 1) & ((x >= 0) | (y >= 0))
    grid = np.column_stack([x[inside], y[inside]])
    for_polynomials = grid[bases.unisolvent(grid, degree=4)]
    points = bases.greedy(grid, count=15).points
    families = {
        "Standard": bases.standard(points),
        "Projector": bases.projector(points, orthogonal=False),
        "Cholesky": bases.cholesky(points),
        "SVD": bases.svd(points),
        "Newton": bases.newton(points),
    }

    figure = Figure(figsize=(12, 6.2), layout="constrained")
    panels = iter(figure.subplots(2, 4).flat)

    def draw(
        title: str, values: np.ndarray, marks: np.ndarray, colours: str, low: float, high: float
    ) -> None:
        axes, image = next(panels), np.full(x.shape, np.nan)
        image[inside] = values
        filled = axes.contourf(x, y, image, np.linspace(low, high, 21), cmap=colours)
        axes.plot(*marks.T, "o", color="black", markeredgecolor="white", markersize=6, clip_on=False)
        axes.set(title=title, aspect="equal")
        axes.set_axis_off()
        if np.ptp(values):
            figure.colorbar(filled, shrink=0.7, ticks=np.linspace(low, high, 3), format="%.2g")

    draw("Unisolvent for degree 4", np.ones(len(grid)), for_polynomials, "Greys", 0, 5)
    draw("Greedy Newton points", np.ones(len(grid)), points, "Greys", 0, 5)
    for name, basis in families.items():
        print(f"{name:<10} condition number {basis.condition_number:8.1f}")
        last = basis(grid)[:, 14]
        draw(f"{name} function 15", last, points, "RdBu_r", -abs(last).max(), abs(last).max())
    power = families["Newton"].power(grid)
    draw("Power function of 15 points", power, points, "viridis", 0, power.max())
    figure.savefig(output / "bases.png", dpi=90)


if __name__ == "__main__":
    main()
