"""Quantiles on public surveys, realisations against Walker Lake's truth, and their cost beside GSTools'."""

import argparse
import warnings

import numpy as np

import pvrbf
from benchmarks.accuracy import SURVEYS, walker
from benchmarks.harness import DATA, header, measure, row, timed
from pvrbf.runtime.arrays import Floats

#: Surveys of amounts, which cannot be negative.
AMOUNTS = ("sic97", "sic2004", "walker", "meuse zinc")
LAGS, CUT_OFFS = (1, 2, 5, 10, 20, 40, 80), (100, 300, 500, 800)
SCALE = 0.2


def intervals() -> None:
    columns = ["data", "transform", "within 5 to 95%", "below", "above", "least 5% quantile"]
    header("Held-out values against the quantiles", [*columns, "value - 1.96 std < 0"])
    for name, load in SURVEYS.items():
        split, bounds = load(), (0, None) if name in AMOUNTS else None
        model = pvrbf.fit(split.points, split.values, kernel="auto", transform="auto", bounds=bounds)
        low, high = model.quantile(split.targets, [0.05, 0.95])
        below, above = np.mean(split.truth < low), np.mean(split.truth > high)
        negative = np.mean(model(split.targets) < 1.96 * model.std(split.targets)) if bounds else 0
        shares = (f"{share:.1%}" for share in (1 - below - above, below, above))
        floor = (float(low.min()), f"{negative:.0%}") if bounds else ("", "")
        row(name, model.report.options.get("transform", "none"), *shares, *floor)


def variogram(maps: Floats, lag: int) -> Floats:
    """Of maps (..., y, x), over both axes."""
    steps = maps[..., lag:, :] - maps[..., :-lag, :], maps[..., lag:] - maps[..., :-lag]
    return sum(np.mean(step**2, axis=(-2, -1)) for step in steps) / 4


def walker_lake(count: int = 100) -> None:
    split = walker()
    order = np.lexsort(split.targets.T)
    nodes, truth = split.targets[order].reshape(300, 260, 2), split.truth[order].reshape(300, 260)
    model = pvrbf.fit(split.points, split.values, kernel="auto", transform="auto", bounds=(0, None))
    fields, value = model.simulate(nodes, count), model(nodes)
    noise = np.mean(model.std(nodes) ** 2 - model.std(nodes, noise=False) ** 2)
    title = f"Walker Lake, {count} realisations, transform {model.report.options.get('transform')}"
    columns = ["truth", "interpolant", "realisations", "their 5 to 95%"]
    header(f"{title}: semivariance in 1,000 ppm²", ["lag (m)", *columns, "with the noise"])
    for lag in LAGS:
        true, smooth, each = (variogram(maps, lag) / 1e3 for maps in (truth, value, fields))
        span = "{:.3g} to {:.3g}".format(*np.quantile(each, [0.05, 0.95]))
        row(lag, true, smooth, each.mean(), span, each.mean() + noise / 1e3)
    header(f"{title}: percent of the area above a cut-off", ["ppm", *columns, "mean exceedance"])
    for limit, chance in zip(CUT_OFFS, model.exceedance(nodes, CUT_OFFS), strict=True):
        true, smooth, each = (100 * np.mean(maps > limit, axis=(-2, -1)) for maps in (truth, value, fields))
        span = "{:.3g} to {:.3g}".format(*np.quantile(each, [0.05, 0.95]))
        row(limit, true, smooth, each.mean(), span, 100 * chance.mean())


def problem(count: int, nodes: int) -> tuple[Floats, Floats, Floats]:
    """Points, their values, and about so many nodes of a grid."""
    points, ticks = np.random.default_rng(0).random((count, 2)), np.linspace(0, 1, round(nodes**0.5))
    values = np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1]) + 0.1 * np.sin(90 * points.prod(axis=1))
    return points, values, np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)


def ours(count: int, nodes: int, realisations: int, options: dict[str, object]) -> None:
    """Without realisations: one plain fit and evaluation."""
    points, values, targets = problem(count, nodes)
    warm = pvrbf.fit(points[:5000], values[:5000], **options)
    warm(targets[:50_000]), warm.simulate(targets[:5000], 2)
    with timed():
        model = pvrbf.fit(points, values, **options)
        model.simulate(targets, realisations) if realisations else model(targets)


def peer(count: int, nodes: int, realisations: int) -> None:
    """The kriging is done once and reused, as GSTools' manual does it."""
    import gstools

    points, values, targets = problem(count, nodes)
    with timed():
        fields = gstools.CondSRF(
            gstools.krige.Ordinary(gstools.Exponential(2, len_scale=SCALE), points.T, values)
        )
        fields.set_pos(targets.T)
        np.stack([fields(seed=seed, store=[False, False, True]) for seed in range(realisations)])


def costs(size: float = 1.0, peer_share: float = 0.1) -> None:
    """GSTools' time goes with the nodes, so it gets a share of them, and its memory is a lower bound."""
    count, nodes = int(2000 * size), int(100_000 * size)
    columns = ["pvrbf (s)", "GB", "GSTools' nodes", "s", "GB", "s for all nodes", "faster"]
    header(f"50 realisations from {count:,} points onto {nodes:,} nodes, exponential kernel", columns)
    own = measure(ours, count, nodes, 50, {"kernel": "matern12", "scale": SCALE})
    other = measure(peer, count, int(nodes * peer_share), 50)
    whole = other.seconds / peer_share
    row(
        own.seconds,
        own.gigabytes,
        f"{nodes * peer_share:,.0f}",
        other.seconds,
        other.gigabytes,
        whole,
        whole / own.seconds,
    )

    count, nodes = int(100_000 * size), int(1_000_000 * size)
    columns = ["s", "GB", "one fit and evaluation (s)", "ratio"]
    header(f"20 realisations from {count:,} points onto {nodes:,} nodes, thin plate", columns)
    drawn, plain = (measure(ours, count, nodes, realisations, {}) for realisations in (20, 0))
    row(drawn.seconds, drawn.gigabytes, plain.seconds, drawn.seconds / plain.seconds)


def accuracy() -> None:
    if (DATA / "survey").exists():
        with warnings.catch_warnings(action="ignore", category=pvrbf.DataWarning):
            intervals()
            walker_lake()


def main() -> None:
    accuracy()
    costs()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "costs"])
    parser.add_argument("--size", type=float, default=1.0, help="a factor on the points and the nodes")
    parser.add_argument(
        "--peer-share", type=float, default=0.1, help="of the nodes, for GSTools; 1 takes minutes"
    )
    arguments = parser.parse_args()
    accuracy() if arguments.part == "accuracy" else costs(arguments.size, arguments.peer_share)
