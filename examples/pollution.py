"""Where lead in the soil passes a limit, with what chance, and how large the polluted area may be.

Give a table with x, y (m) and lead (mg/kg), such as the Meuse survey; otherwise a flood plain is made.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import pvrbf

SPACING = 30.0


def made_survey() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    y, inland = 3600 * rng.random(150), 900 * rng.random(150)
    x = inland + 0.4 * y + 200 * np.sin(y / 500)
    level = 4.2 + 1.7 * np.exp(-inland / 300) + 0.4 * np.sin(x / 170) * np.cos(y / 230)
    return pd.DataFrame({"x": x, "y": y, "lead": np.exp(level + 0.2 * rng.normal(size=150))})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="a table with x, y and lead")
    parser.add_argument("--limit", type=float, default=200.0, help="in mg/kg")
    parser.add_argument("--credit", help="the data's source, to print on the picture")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    survey, limit = pd.read_csv(arguments.file) if arguments.file else made_survey(), arguments.limit
    result = pvrbf.grid(survey, "lead", spacing=SPACING, max_distance=240, exceed=limit, realizations=300)
    hectares = SPACING**2 / 1e4
    areas = (result.lead_realization > limit).sum(["x", "y"]) * hectares
    (low, high), smooth = np.quantile(areas, [0.05, 0.95]), float((result.lead > limit).sum()) * hectares
    print(result.lead.rbf_report)
    print(f"Over {limit:g} mg/kg: {low:.0f} to {high:.0f} ha (90%); the expected map shows {smooth:.0f} ha.")

    figure = Figure(figsize=(14, 4.2), layout="constrained")
    *maps, histogram = figure.subplots(1, 4)
    amounts = {"cmap": "viridis", "norm": LogNorm(survey.lead.min(), survey.lead.max())}
    for axes, title, values, colours in zip(
        maps,
        ("Expected lead (mg/kg)", "One realisation (mg/kg)", f"Chance of a sample over {limit:g} mg/kg"),
        (result.lead, result.lead_realization[0], result.lead_exceedance[0]),
        (amounts, amounts, {"cmap": "YlOrRd", "vmin": 0, "vmax": 1}),
        strict=True,
    ):
        bar = {"ticks": 50 * 2 ** np.arange(-5.0, 9), "format": "%g"} if colours is amounts else {}
        figure.colorbar(
            axes.pcolormesh(result.x, result.y, values, **colours), shrink=0.8, **bar
        ).minorticks_off()
        axes.set(title=title, aspect="equal", xticks=[], yticks=[])
        if colours is amounts:
            axes.contour(result.x, result.y, values, [limit], colors="white", linewidths=0.7)
    maps[2].scatter(survey.x, survey.y, s=5, c="black")
    histogram.hist(areas, 20, color="0.7")
    histogram.axvspan(low, high, color="tab:blue", alpha=0.15, label=f"90%: {low:.0f} to {high:.0f} ha")
    histogram.axvline(smooth, color="tab:red", label=f"the expected map: {smooth:.0f} ha")
    histogram.set(title=f"Area over {limit:g} mg/kg", xlabel="hectares", ylabel="realisations", ymargin=0.25)
    histogram.legend(loc="upper left", framealpha=1)
    if arguments.file:
        figure.supxlabel(f"Data: {arguments.credit or arguments.file.name}", fontsize=9)
    figure.savefig(arguments.output / "pollution.png", dpi=80)


if __name__ == "__main__":
    main()
