"""Possible values: what transforms gain on surveys, what dropping outliers saves, and what all cost."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import pvrbf
from benchmarks import accuracy
from benchmarks.accuracy import FOLDER, Split, table
from benchmarks.harness import DATA, header, measure, row, timed
from pvrbf.runtime.arrays import Floats

LEVELS = (np.arange(49) + 0.5) / 49


def folds(rows: Floats, count: int = 4) -> list[Split]:
    fold = np.random.default_rng(0).permutation(len(rows)) % count
    return [Split.of(rows[fold != each], rows[fold == each]) for each in range(count)]


def walker_u() -> list[Split]:
    known = np.loadtxt(FOLDER / "walker/walker.dat", skiprows=8)
    return [
        Split.of(
            known[known[:, 4] < 1e30][:, [1, 2, 4]], table("walker/Exhaustive_set.csv", "X", "Y", "U")[::7]
        )
    ]


def surveys() -> Iterator[tuple[str, Callable[[], list[Split]]]]:
    for metal in ("zinc", "lead", "copper", "cadmium"):
        yield f"Meuse {metal}", lambda metal=metal: folds(table("meuse.txt", "x", "y", metal))  # type: ignore[misc]
    yield "Walker Lake U", walker_u
    yield (
        "SIC2004 joker",
        lambda: [Split.of(*(table(f"sic2004/{p}.csv", "x", "y", "joker") for p in ("val", "test")))],
    )
    yield "SIC97 rain", lambda: [accuracy.sic97()]
    yield (
        "cluster.dat",
        lambda: folds(
            pd.read_csv(DATA / "files/cluster.dat", sep=r"\s+", skiprows=7, header=None).to_numpy()[:, :3]
        ),
    )
    yield (
        "Walker Lake V",
        lambda: [replace(split := accuracy.walker(), targets=split.targets[::7], truth=split.truth[::7])],
    )
    yield "SIC2004 dose", lambda: [accuracy.sic2004()]


def scores(splits: list[Split], transform: Any) -> tuple[float, float, str]:
    """The CRPS, as twice the mean pinball loss of the quantiles; the RMSE; and what was chosen."""
    losses, squares, chosen = [], [], []
    for split in splits:
        options: dict[str, Any] = {
            "transform": transform,
            "outliers": "keep",
            "bounds": None if transform else (None, None),
        }
        model = pvrbf.fit(split.points, split.values, kernel="auto", **options)
        misses = split.truth - model.quantile(split.targets, LEVELS)
        losses.append(2 * np.mean(misses * (LEVELS[:, None] - (misses < 0))))
        squares.append(split.rmse(model(split.targets)) ** 2)
        chosen.append(np.ravel(model.report.options.get("transform", "none"))[0])
    return float(np.mean(losses)), float(np.sqrt(np.mean(squares))), ", ".join(sorted(set(chosen)))


def transforms() -> None:
    header('transform="auto" as a share of the same without', ["data", "chosen", "CRPS", "RMSE"])
    for name, load in surveys():
        try:
            splits = load()
        except FileNotFoundError:
            continue
        plain, auto = scores(splits, None), scores(splits, "auto")
        row(name, auto[2], auto[0] / plain[0], auto[1] / plain[1])


def typos() -> None:
    header(
        "3 of 300 values ten times too large: RMS error over the clean data's", ["seed", "kept", "dropped"]
    )
    for seed in range(3):
        rng = np.random.default_rng(seed)
        points, probes = rng.random((300, 2)), rng.random((2000, 2))
        clean = 10 + _wave(points) + rng.normal(0, 0.05, 300)
        spoilt = clean * np.where(np.arange(300) < 3, 10, 1)
        errors = [
            np.sqrt(
                np.mean(
                    (pvrbf.fit(points, values, kernel="auto", outliers=what)(probes) - 10 - _wave(probes))
                    ** 2
                )
            )
            for values, what in ((clean, "keep"), (spoilt, "keep"), (spoilt, "drop"))
        ]
        row(seed, errors[1] / errors[0], errors[2] / errors[0])


def _wave(points: Floats) -> Floats:
    return np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1])


def _cost(count: int, options: dict[str, Any]) -> float:
    """Seconds to fit so many points and evaluate as many; of small jobs, the best of several."""
    rng, best = np.random.default_rng(0), np.inf
    for size in [min(count, 20_000)] + [count] * (5 if count < 10_000 else 1):
        points, probes = rng.random((2, size, 2))
        start = time.perf_counter()
        pvrbf.fit(points, 30 * np.exp(_wave(points)), **options)(probes)
        best = min(best, time.perf_counter() - start) if size == count else best
    return best


def costs(counts: tuple[int, ...] = (1000, 1_000_000)) -> None:
    cases = {"bounds": {"bounds": "data"}, "angle": {"circular": 360}, "log": {"transform": "log"}}
    header("Time as a multiple of the plain fit's", ["points", "plain, s", *cases])
    for count in counts:
        plain = measure(_cost, count, {}).result
        row(count, plain, *(measure(_cost, count, options).result / plain for options in cases.values()))


def _body(count: int) -> tuple[int, float]:
    points = np.random.default_rng(0).uniform(-1, 1, (count, 3))
    inside = np.linalg.norm(points * [1, 1.3, 1.6], axis=1) < 0.8 + 0.1 * np.sin(5 * points[:, 0])
    with timed():
        model = pvrbf.recover(
            [pvrbf.Between(points[inside], 1, None), pvrbf.Between(points[~inside], None, -1)]
        )
    return model.report.details["touched"], float(1 - (np.where(inside, 1, -1) * model(points)).min())


def inequalities() -> None:
    header("Inside or outside a body, in 3-D", ["inequalities", "s", "GB", "touched", "worst miss"])
    found = measure(_body, 50_000)
    row(50_000, found.seconds, found.gigabytes, *found.result)


def main() -> None:
    transforms()
    typos()
    inequalities()
    costs()
