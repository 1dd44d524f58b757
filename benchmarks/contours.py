"""The automatic model on digitised contour lines, with whole levels held out."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from contourpy import contour_generator
from scipy.ndimage import gaussian_filter

import pvrbf
from benchmarks.accuracy import Split
from benchmarks.harness import DATA, header, row
from pvrbf.runtime.arrays import Floats


def contoured(heights: Floats, levels: int, count: int) -> Floats:
    """About so many rows of x, y and level, evenly spaced along the contour lines of a grid."""
    lines, ticks = contour_generator(z=heights), np.linspace(*np.quantile(heights, [0.02, 0.98]), levels)
    found = [(level, np.asarray(line)) for level in ticks for line in lines.lines(level)]
    lengths = [np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()] for _, line in found]
    step, rows = sum(along[-1] for along in lengths) / count, []
    for (level, line), along in zip(found, lengths, strict=True):
        at = np.arange(step / 2, along[-1], step)
        rows.append(np.c_[np.interp(at, along, line[:, 0]), np.interp(at, along, line[:, 1]), 0 * at + level])
    return np.vstack(rows)


def _grid(name: str, blur: float, window: tuple[slice, slice]) -> Floats:
    if name == "swiss":
        heights = np.loadtxt(DATA / "survey/sic97/surfdem.grd", skiprows=6)
    else:
        table = pd.read_csv(DATA / "survey/walker/Exhaustive_set.csv")
        heights = table.pivot_table("V", "Y", "X").to_numpy()
    return gaussian_filter(heights.astype(float), blur)[window]


def _survey_map() -> Floats:
    lines = pvrbf.read(DATA / "volume/contours/topo11.shp")
    return np.c_[lines.points[:, :2], lines["Z"]]


MAPS: dict[str, Callable[[], Floats]] = {
    "Swiss valley, smoothed": lambda: contoured(_grid("swiss", 1, np.s_[150:175, 200:225]), 15, 2500),
    "Swiss hill": lambda: contoured(_grid("swiss", 0, np.s_[100:112, 250:262]), 15, 2500),
    "Swiss ridge": lambda: contoured(_grid("swiss", 0, np.s_[190:200, 150:160]), 15, 2500),
    "Swiss plateau": lambda: contoured(_grid("swiss", 0, np.s_[60:80, 120:140]), 13, 3000),
    "Swiss Jura": lambda: contoured(_grid("swiss", 0, np.s_[40:55, 70:85]), 21, 6000),
    "Walker Lake": lambda: contoured(_grid("walker", 2, np.s_[100:150, 30:80]), 13, 3000),
    "Walker Lake, smoothed": lambda: contoured(_grid("walker", 6, np.s_[50:200, 20:170]), 15, 3000),
    "survey map": _survey_map,
}


def splits(rows: Floats) -> list[Split]:
    """Every other level held out, and then every fifth."""
    rank = np.unique(rows[:, 2], return_inverse=True)[1]
    inner = rank < rank.max()
    return [Split.of(rows[~held], rows[held]) for held in (inner & (rank % 2 == 1), inner & (rank % 5 == 2))]


def main() -> None:
    header("RMSE on held-out levels", ["map", "points", "pvrbf", "over the exponential", "within 1.96 std"])
    for name, load in MAPS.items():
        try:
            rows = load()
        except FileNotFoundError:
            continue
        for split in splits(rows):
            model = pvrbf.fit(split.points, split.values, kernel="auto", outliers="keep")
            scale = np.ptp(split.points, axis=0).max()
            rival = pvrbf.fit(split.points, split.values, kernel="matern12", scale=scale)(split.targets)
            predicted = model(split.targets)
            covered = float(np.mean(np.abs(predicted - split.truth) <= 1.96 * model.std(split.targets)))
            row(
                name,
                len(split.values),
                split.rmse(predicted),
                split.rmse(predicted) / split.rmse(rival),
                covered,
            )
