"""Faults and coastlines: the error as a share of the same fit's without barriers, and the cost at scale."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import pvrbf
from benchmarks.harness import header, measure, row, timed

Field = Callable[[np.ndarray], np.ndarray]
KERNELS = {"default": None, "auto": "auto"}


def folds(points: np.ndarray) -> np.ndarray:
    x, y = points[:, :2].T
    return 0.3 * np.sin(5 * x + 1) * np.cos(4 * y) + 0.3 * x


def faulted(
    count: int, seed: int, half_lengths: tuple[float, float] = (0.12, 0.3)
) -> tuple[np.ndarray, Field]:
    """Straight faults (count, 2, 2) in the unit square, and a folded horizon whose throws die out."""
    rng = np.random.default_rng(seed)
    middles = rng.uniform(0.1, 0.9, (count, 2)) @ [1, 1j]
    halves = rng.uniform(*half_lengths, count) * np.exp(1j * rng.uniform(0, np.pi, count))
    throws, tapers = rng.choice([-1, 1], count) * rng.uniform(0.15, 0.4, count), rng.uniform(0.75, 2, count)

    def horizon(points: np.ndarray) -> np.ndarray:
        heights = folds(points)
        for middle, half, throw, taper in zip(middles, halves, throws, tapers, strict=True):
            own = (points[:, :2] @ [1, 1j] - middle) / half
            along = np.clip(1 - own.real**2, 0, 1) ** taper
            heights += throw / 2 * np.sign(own.imag) * along * np.exp(-1.5 * np.abs(own.imag))
        return heights

    ends = np.column_stack([middles - halves, middles + halves])
    return np.stack([ends.real, ends.imag], axis=-1), horizon


def horseshoe() -> np.ndarray:
    """The outline of Ramsay's horseshoe, from *Spline Smoothing over Difficult Regions*."""
    turn = np.exp(1j * np.linspace(np.pi / 2, 3 * np.pi / 2, 40))
    cap = -0.4 * turn
    ring = np.r_[0.9 * turn, 3 - 0.5j + cap, 0.1 * turn[::-1], 3 + 0.5j + cap]
    return np.column_stack([ring.real, ring.imag])


def on_horseshoe(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance along the horseshoe's middle, and from it."""
    x, y = points.T
    along = np.where(x >= 0, np.sign(y) * (np.pi / 4 + x), np.arctan2(y, -x) / 2)
    return along, np.where(x >= 0, np.abs(y), np.hypot(x, y)) - 0.5


def ramsay(points: np.ndarray) -> np.ndarray:
    along, across = on_horseshoe(points)
    return along + across**2


def in_horseshoe(rng: np.random.Generator, count: int) -> np.ndarray:
    points = rng.uniform([-1, -1], [3.5, 1], (3 * count, 2))
    return points[np.hypot(on_horseshoe(points)[1], np.maximum(points[:, 0] - 3, 0)) < 0.398][:count]


def compared(
    points: np.ndarray,
    targets: np.ndarray,
    truth: Field,
    scatter: float,
    barriers: dict[str, Any],
    **options: Any,
) -> tuple[float, float]:
    """The ratio of the RMS errors with and without barriers, and the share of new values within 1.96 std."""
    rng = np.random.default_rng(0)
    values = truth(points) + scatter * rng.normal(size=len(points))
    with warnings.catch_warnings(action="ignore"):  # the fit without barriers may overshoot
        model, plain = (pvrbf.fit(points, values, **options, **more) for more in (barriers, {}))
        # Crossing faults may close off a corner without data.
        targets = targets[np.isfinite(model(targets))]
        errors, others = (each(targets) - truth(targets) for each in (model, plain))
        covered = np.abs(errors + scatter * rng.normal(size=len(errors))) <= 1.96 * model.std(targets)
    return float(np.linalg.norm(errors) / np.linalg.norm(others)), float(covered.mean())


def on_faults(count: int, size: int, seed: int, kernel: Any, noise: float = 0, smooth: bool = False) -> Any:
    (faults, horizon), rng = faulted(count, seed), np.random.default_rng(seed)
    points, targets = rng.random((size, 2)), rng.random((3000, 2))
    told = {"noise": noise} if noise and kernel is None else {}
    return compared(
        points, targets, folds if smooth else horizon, noise, {"barriers": faults}, kernel=kernel, **told
    )


def on_coast(seed: int, kernel: Any, smooth: bool = False) -> tuple[float, float]:
    rng, told = np.random.default_rng(seed), {"noise": 0.1} if kernel is None else {}
    points, targets = in_horseshoe(rng, 100), in_horseshoe(rng, 2000)
    truth = (lambda at: 3 * folds(at / 3)) if smooth else ramsay
    return compared(points, targets, truth, 0.1, {"within": horseshoe()}, kernel=kernel, **told)


def accuracy() -> None:
    cases: dict[str, Callable[[int, Any], tuple[float, float]]] = {
        f"{count} fault{'s' * (count > 1)}, {size:,} points": (
            lambda seed, kernel, count=count, size=size: on_faults(count, size, seed, kernel)
        )
        for count, size in ((1, 300), (4, 600), (8, 300), (8, 2000))
    }
    cases |= {
        "4 faults, 300 points, noise of 0.02": lambda seed, kernel: on_faults(4, 300, seed, kernel, 0.02),
        "Ramsay's horseshoe, 100 points, noise of 0.1": on_coast,
        "a smooth field across 4 faults": lambda seed, kernel: on_faults(4, 300, seed, kernel, smooth=True),
        "a smooth field on the horseshoe": lambda seed, kernel: on_coast(seed, kernel, smooth=True),
    }
    columns = [f"{name}: {what}" for name in KERNELS for what in ("mean", "worst", "coverage")]
    header("RMS error as a share of the fit's without barriers, over 3 draws", ["case", *columns])
    for name, case in cases.items():
        scores = [np.array([case(seed, kernel) for seed in range(3)]).T for kernel in KERNELS.values()]
        row(
            name,
            *(cell for s, c in scores for cell in (f"{s.mean():.2f}", f"{s.max():.2f}", f"{c.mean():.0%}")),
        )


def large(size: int, side: int, kernel: Any, barriers: bool) -> float:
    faults, horizon = faulted(50, 0, (0.03, 0.1))
    points = np.random.default_rng(0).random((size, 2))
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "top": horizon(points)})
    options = {"region": (0, 1, 0, 1), "kernel": kernel, "barriers": faults if barriers else None}
    with warnings.catch_warnings(action="ignore"):
        pvrbf.grid(table[: size // 5], "top", shape=(side // 4,) * 2, **options)  # loads the compiled loops
        with timed():
            top = pvrbf.grid(table, "top", shape=(side, side), **options).top[::7, ::7]
    truth = horizon(np.stack(np.meshgrid(top.x, top.y), axis=-1).reshape(-1, 2))
    return float(np.sqrt(np.nanmean((top.values.ravel() - truth) ** 2)))


def scale(size: int = 100_000, side: int = 1000) -> None:
    columns = ["kernel", "seconds without", "seconds with", "ratio", "GB", "share of the error"]
    header(f"{size:,} points, 50 faults, {side**2:,} nodes", columns)
    for name, kernel in KERNELS.items():
        plain, barred = (measure(large, size, side, kernel, barriers) for barriers in (False, True))
        ratio = barred.seconds / plain.seconds
        row(name, plain.seconds, barred.seconds, ratio, barred.gigabytes, barred.result / plain.result)


def main() -> None:
    accuracy()
    scale()
