"""Fit n points and evaluate n, beside ferreus_rbf. Both run with their default settings.

`python -m benchmarks.scale` takes words that choose rows: sizes, kernels, layouts, "fields" and "errors".
So `python -m benchmarks.scale 100000 linear thin_plate_spline` runs four rows, in about two minutes.
"""

import sys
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
Case = tuple[str, int, int, str]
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


def fields(kind: str, columns: int, count: int = 50_000) -> float:
    """Fit and evaluate unrelated fields in 3-D. Returns the largest misfit, as a share of the range."""
    import pvrbf

    warm_up()
    rng = np.random.default_rng(0)
    few = rng.random((1200, 2))
    pvrbf.fit(few, np.sin(few @ rng.normal(0, 9, (2, 32))), solver="iterative")
    points, _, targets, _ = problem("uniform", count, 3)
    values = rng.normal(size=(count, columns))
    if kind == "waves":
        values = np.sin(points @ rng.normal(0, 2.5, (3, columns)) + rng.uniform(0, 2 * np.pi, columns))
    with timed():
        model = pvrbf.fit(points, values, kernel="linear")
        model(targets)
    return model.report.residual


def plot(results: dict[Case, tuple[Measurement, Measurement]]) -> None:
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


def chosen(words: tuple[str, ...]) -> list[Case]:
    """The cases that match one of the words for each of kernel, size and layout that any word names."""
    cases, unknown = CASES, set(words) - {"fields", "errors"}
    if words and not unknown:
        return []
    for position in (0, 2, 3):
        if named := unknown & {str(case[position]) for case in CASES}:
            cases, unknown = [case for case in cases if str(case[position]) in named], unknown - named
    if unknown:
        sys.exit(f"no row has {', '.join(sorted(unknown))}")
    return cases


def beside_the_peer(cases: list[Case]) -> dict[Case, tuple[Measurement, Measurement]]:
    header(
        "Beside ferreus_rbf",
        ["kernel", "points", "layout", "s", "peer s", "faster", "GB", "peer GB", "RMS error", "peer error"],
    )
    results = {}
    for case in cases:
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
    return results


def main(*words: str) -> None:
    cases = chosen(words)
    measure(warm_up)
    if cases:
        results = beside_the_peer(cases)
        if not words:
            plot(results)
    if not words or "fields" in words:
        header(
            "Unrelated fields: 50,000 points in 3-D", ["fields", "one, s", "100, s", "ratio", "GB", "misfit"]
        )
        for kind in ("waves", "noise"):
            one, many = measure(fields, kind, 1), measure(fields, kind, 100)
            row(kind, one.seconds, many.seconds, many.seconds / one.seconds, many.gigabytes, many.result)
    if not words or "errors" in words:
        header("Power function and standard error: 1,000,000 points, 1,000,000 targets", ["dimension", "s"])
        for dimension in (2, 3):
            row(dimension, measure(error_field, dimension).seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
