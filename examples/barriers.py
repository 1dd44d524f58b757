"""A faulted horizon and the salinity of an estuary, each gridded without its barriers and with them."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

import pvrbf

RANDOM = np.random.default_rng(3)


def horizon() -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Wells in a fold, and three bent faults whose throws die out."""

    def trace(x: np.ndarray, level: float, slope: float) -> np.ndarray:
        return level + slope * (x - 5) + 0.25 * np.sin(x + level)

    x, y = (RANDOM.random((300, 2)) * [10, 7]).T
    depth, faults = 2000 + 8 * (x - 5) ** 2 / 3 + 25 * np.sin(y / 1.5), []
    for west, east, level, slope, throw in (
        (0.7, 6.5, 4.9, 0.15, 60),
        (3.5, 9.5, 3.3, 0.3, -70),
        (1, 7, 1.4, -0.1, 50),
    ):
        along, across = (
            np.clip(4 * (x - west) * (east - x), 0, None) / (east - west) ** 2,
            y - trace(x, level, slope),
        )
        depth += throw / 2 * along**1.5 * np.sign(across) * np.exp(-np.abs(across) / 2)
        faults.append(np.column_stack([ends := np.linspace(west, east, 30), trace(ends, level, slope)]))
    return pd.DataFrame({"x": x, "y": y, "depth": depth}), faults


def estuary() -> tuple[pd.DataFrame, np.ndarray]:
    """Stations in the sea and in three inlets, of which the middle one has a river; and the shore."""
    shore = [[0.0, 0.0], [2.0, 0.0]]
    for middle, length in (1.6, 6.5), (3.5, 7.8), (5.4, 6):
        share = np.sin(np.linspace(0, np.pi / 2, 40))
        east, half = 2 + length * share, 0.8 * np.sqrt(1 - share**4)
        north = middle + 0.4 * np.sin(east - 2)
        shore += [*np.column_stack([east, north - half]), *np.column_stack([east, north + half])[::-1]]
    water = np.array([*shore, [2, 7], [0, 7], [0, 0]])
    points = RANDOM.random((200, 2)) * [10, 7]
    x, y = points[Outline(water).contains_points(points)].T
    inlet = np.digitize(y - 0.4 * np.sin(x - 2), [2.55, 4.45])
    fresh = np.array([0.25, 1, 0.05])[inlet] * np.tanh(np.clip(x - 2, 0, None) / 4) ** 2
    return pd.DataFrame({"x": x, "y": y, "salinity": 34 - 30 * fresh + RANDOM.normal(0, 0.2, len(x))}), water


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    (wells, faults), (stations, water) = horizon(), estuary()
    rows = [
        (wells, "depth", faults, "terrain_r", {"No barriers": {}, "barriers=faults": {"barriers": faults}}),
        (
            stations,
            "salinity",
            [water],
            "viridis",
            {"mask=water": {"mask": water}, "within=water": {"within": water}},
        ),
    ]
    figure = Figure(figsize=(11, 7.6), layout="constrained")
    for pair, (table, name, lines, colours, ways) in zip(figure.subplots(2, 2), rows, strict=True):
        levels = np.linspace(table[name].min(), table[name].max(), 24)
        for axes, (title, given) in zip(pair, ways.items(), strict=True):
            field = pvrbf.grid(
                table, name, region=(0, 10, 0, 7), spacing=0.025, kernel="cubic", smoothing="auto", **given
            )[name]
            shaded = axes.contourf(field.x, field.y, field, levels, cmap=colours, extend="both")
            for line in lines:
                axes.plot(*line.T, color="black", linewidth=1.2)
            axes.plot(table.x, table.y, ".", color="black", markersize=2)
            axes.set(title=title, aspect="equal", xticks=[], yticks=[], facecolor="#e6dfcf")
        figure.colorbar(shaded, ax=pair, label=name, format="%.0f", shrink=0.85)
    figure.savefig(arguments.output / "barriers.png", dpi=80)


if __name__ == "__main__":
    main()
