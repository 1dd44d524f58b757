"""Rain at gauges, most of them dry: fitted as plain numbers, and as `grid` fits it by default.

Give a table of coordinates and rain; otherwise some showers are made.
"""

import argparse
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pvrbf


def made_gauges() -> pd.DataFrame:
    x, y = np.random.default_rng(3).uniform(0, 100, (2, 80))
    cells = ((30, 65, 14, 42), (72, 35, 11, 30), (80, 85, 9, 18))
    rain = sum(peak * np.exp(-((x - a) ** 2 + (y - b) ** 2) / size**2 / 2) for a, b, size, peak in cells)
    return pd.DataFrame({"x": x, "y": y, "rain": np.maximum(rain - 9, 0).round(1)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="a table of coordinates and rain")
    parser.add_argument("--scalars", default="rain", help="the name of the column of rain")
    parser.add_argument("--credit", help="the data's source, to print on the picture")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    source, name = arguments.file or made_gauges(), arguments.scalars
    plain = pvrbf.grid(source, name, transform=None, bounds=(None, None))[name]
    default = pvrbf.grid(source, name)[name]
    print(default.rbf_report)

    gauges = pvrbf.read(source) if arguments.file else None
    x, y, rain = source.to_numpy().T if gauges is None else (*gauges.points.T[:2], gauges[name])
    figure = Figure(figsize=(11, 5), layout="constrained")
    colours = matplotlib.colormaps["Blues"].with_extremes(under="lightsalmon")
    panels = figure.subplots(1, 2)
    for axes, field, title in zip(panels, (plain, default), ("Plain numbers", "By default"), strict=True):
        ticks = (field[dim] for dim in field.dims[::-1])
        shown = axes.pcolormesh(*ticks, field, cmap=colours, vmin=0, vmax=rain.max())
        axes.scatter(x, y, s=12, facecolors=np.where(rain > 0, "black", "white"), edgecolors="black")
        axes.set(aspect="equal", xticks=[], yticks=[])
        axes.set_title(f"{title}: {float((field < 0).mean()):.0%} of the map is negative")
    figure.colorbar(shown, ax=panels, extend="min", label="rain; white gauges are dry")
    if arguments.file:
        figure.supxlabel(f"Data: {arguments.credit or arguments.file.name}", fontsize=9)
    figure.savefig(arguments.output / "rain.png", dpi=80)


if __name__ == "__main__":
    main()
