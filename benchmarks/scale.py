"""Fit n points and evaluate n, beside ferreus_rbf. Both run with their default settings."""

from pathlib import Path

import numpy as np

from benchmarks._problems import ALBATITE, problem, warm_up
from benchmarks.harness import Measurement, header, measure, row, timed

PEER_KERNELS = {"thin_plate_spline": "ThinPlateSpline", "linear": "Linear", "cubic": "Cubic"}
MAIN = (("thin_plate_spline", 2), ("linear", 3))
CASES = [
    *[(kernel, d, n, "uniform") for kernel, d in MAIN for n in (10_000, 100_000, 1_000_000)],
    *[(kernel, d, n, "clustered") for kernel, d in MAIN for n in (100_000, 1_000_000)],
    *[("cubic", 3, 100_000, layout) for layout in ("uniform", "clustered")],
    *[("linear", 3, 35_801, "albatite")] * ALBATITE.exists(),
]
PLOT = Path(__file__).parents[1] / "docs" / "images" / "scaling.png"


def error(values: np.ndarray, expected: np.ndarray) -> float:
    return float(np.sqrt(np.mean((values.ravel() - expected) ** 2)) / np.ptp(expected))


def ours(kernel: str, dimension: int, count: int, layout: str) -> float:
    import pvrbf

    warm_up()
    points, values, targets, expected = problem(layout, count, dimension)
    with timed():
        result = pvrbf.fit(points, values, kernel=kernel)(targets)
    return error(result, expected)


def peer(kernel: str, dimension: int, count: int, layout: str) -> float:
    from ferreus_rbf import RBFInterpolator
    from ferreus_rbf.interpolant_config import InterpolantSettings, RBFKernelType

    points, values, targets, expected = problem(layout, count, dimension)
    settings = InterpolantSettings(getattr(RBFKernelType, PEER_KERNELS[kernel]))
    with timed():
        result = RBFInterpolator(points, values[:, None], settings).evaluate(targets)
    return error(result, expected)


def error_field(dimension: int) -> None:
    import pvrbf

    warm_up()
    points, values, targets, _ = problem("uniform", 1_000_000, dimension)
    model = pvrbf.fit(points, values, tol=1e-3)
    with timed():
        model.errors(targets)


def plot(results: dict[tuple[str, int, int, str], tuple[Measurement, Measurement]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, (kernel, dimension) in zip(figure.subplots(1, 2, sharey=True), MAIN, strict=True):
        cases = [case for case in results if (case[0], case[3]) == (kernel, "uniform")]
        for side, name in enumerate(("pvrbf", "ferreus_rbf")):
            axes.loglog(
                [case[2] for case in cases], [results[case][side].seconds for case in cases], "o-", label=name
            )
        axes.set(title=f"{kernel.replace('_', ' ')}, {dimension}-D", xlabel="points fitted, and evaluated")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("seconds")
    figure.axes[0].legend()
    figure.savefig(PLOT, dpi=110)


def main() -> None:
    measure(warm_up)
    header(
        "Beside ferreus_rbf",
        ["kernel", "points", "layout", "s", "peer s", "faster", "GB", "peer GB", "RMS error", "peer error"],
    )
    results = {}
    for case in CASES:
        we, they = results[case] = measure(ours, *case), measure(peer, *case)
        kernel, dimension, count, layout = case
        times = we.seconds, they.seconds, they.seconds / we.seconds
        row(
            f"{kernel}, {dimension}-D",
            f"{count:,}",
            layout,
            *times,
            we.gigabytes,
            they.gigabytes,
            we.result,
            they.result,
        )
    plot(results)
    header("Power function and standard error: 1,000,000 points, 1,000,000 targets", ["dimension", "s"])
    for dimension in (2, 3):
        row(dimension, measure(error_field, dimension).seconds)
