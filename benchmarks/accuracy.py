"""Held-out errors of kernel="auto" on public surveys, beside the peers', and how its error bars hold."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import RBFInterpolator, griddata

import pvrbf
from benchmarks.harness import DATA, header, row
from pvrbf.runtime.arrays import Floats

FOLDER = DATA / "survey"


@dataclass(frozen=True)
class Split:
    points: Floats
    values: Floats
    targets: Floats
    truth: Floats

    @classmethod
    def of(cls, known: Floats, held: Floats) -> "Split":
        """From rows of x, y and value."""
        return cls(known[:, :2], known[:, 2], held[:, :2], held[:, 2])

    def rmse(self, predicted: Floats) -> float:
        return float(np.sqrt(np.mean((predicted - self.truth) ** 2)))

    def standardised(self) -> tuple[Floats, Floats]:
        """The points and targets at about unit size, as the peers' defaults expect."""
        centre, size = self.points.mean(axis=0), self.points.std(axis=0).max()
        return (self.points - centre) / size, (self.targets - centre) / size


def table(name: str, *columns: str) -> Floats:
    return pd.read_csv(FOLDER / name)[list(columns)].to_numpy(float)


def sic97() -> Split:
    known = np.loadtxt(FOLDER / "sic97/sic_obs.dat", delimiter=",")
    every = np.loadtxt(FOLDER / "sic97/sic_full.dat", delimiter=",", skiprows=6)
    return Split.of(known[:, 1:], every[~np.isin(every[:, 0], known[:, 0]), 1:])


def sic2004() -> Split:
    return Split.of(*(table(f"sic2004/{part}.csv", "x", "y", "dayx") for part in ("val", "test")))


def walker() -> Split:
    known = np.loadtxt(FOLDER / "walker/walker.dat", skiprows=8)
    return Split.of(known[:, 1:4], table("walker/Exhaustive_set.csv", "X", "Y", "V"))


def drawn(name: str, columns: tuple[str, str, str], count: int) -> Split:
    """So many distinct places of a survey at random, and the rest held out."""
    rows = table(name, *columns)
    rows = np.random.default_rng(0).permutation(
        rows[np.unique(rows[:, :2].round(3), axis=0, return_index=True)[1]]
    )
    return Split.of(rows[:count], rows[count:])


def blocked(name: str, column: str, kilometres: float) -> Split:
    """A fifth of the blocks held out, with longitude and latitude turned into kilometres."""
    rows = table(name, "longitude", "latitude", column)
    rows[:, :2] *= 111.2 * np.array([np.cos(np.radians(rows[:, 1].mean())), 1])
    block = np.unique(rows[:, :2] // kilometres, axis=0, return_inverse=True)[1].ravel()
    held = (np.random.default_rng(0).random(block.max() + 1) < 0.2)[block]
    return Split.of(rows[~held], rows[held])


SMALL: dict[str, Callable[[], Split]] = {
    "sic97": sic97,
    "sic2004": sic2004,
    "walker": walker,
    "meuse zinc": partial(drawn, "meuse.txt", ("x", "y", "zinc"), 100),
    "texas temperature": partial(
        drawn, "texas-wind.csv", ("longitude", "latitude", "air_temperature_c"), 120
    ),
    "california east": partial(
        drawn, "california-gps.csv.xz", ("longitude", "latitude", "velocity_east"), 400
    ),
}
LARGE: dict[str, Callable[[], Split]] = {
    "rio-magnetic": partial(blocked, "rio-magnetic.csv.xz", "total_field_anomaly_nt", 4),
    "baja-bathymetry": partial(blocked, "baja-bathymetry.csv.xz", "bathymetry_m", 55),
}
SURVEYS = SMALL | LARGE


def thin_plate(split: Split) -> float:
    points, targets = split.standardised()
    return split.rmse(RBFInterpolator(points, split.values)(targets))


def kriging(split: Split) -> float:
    from pykrige.ok import OrdinaryKriging

    points, targets = split.standardised()
    variograms = ("linear", "power", "spherical", "exponential", "gaussian")
    models = (OrdinaryKriging(*points.T, split.values, variogram_model=name) for name in variograms)
    return min(split.rmse(model.execute("points", *targets.T)[0]) for model in models)


def spline(split: Split) -> float:
    from verde import SplineCV

    points, targets = split.standardised()
    model = SplineCV(dampings=np.logspace(-8, 0, 9)).fit(tuple(points.T), split.values)
    return split.rmse(model.predict(tuple(targets.T)))


def process(split: Split) -> float:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    points, targets = split.standardised()
    covariances = (1.0 * kernels.Matern(0.5, nu=nu) + kernels.WhiteKernel(0.1) for nu in (0.5, 1.5))
    models = (GaussianProcessRegressor(k, normalize_y=True).fit(points, split.values) for k in covariances)
    return min(split.rmse(model.predict(targets)) for model in models)


def local_fits(split: Split) -> float:
    points, first = np.unique(split.points, axis=0, return_index=True)
    fit = partial(RBFInterpolator, points, split.values[first], neighbors=50, smoothing=1e-6)
    return min(split.rmse(fit(kernel=kernel)(split.targets)) for kernel in ("linear", "thin_plate_spline"))


def delaunay(split: Split) -> float:
    inside, nearest = (
        griddata(split.points, split.values, split.targets, how) for how in ("linear", "nearest")
    )
    return split.rmse(np.where(np.isnan(inside), nearest, inside))


def compare(
    title: str, surveys: dict[str, Callable[[], Split]], peers: dict[str, Callable[[Split], float]]
) -> None:
    header(title, ["data", "points", *peers, "pvrbf", "over the best peer", "within 1.96 std", "fit (s)"])
    for name, load in surveys.items():
        try:
            split = load()
        except FileNotFoundError:
            continue
        start = time.perf_counter()
        model = pvrbf.fit(split.points, split.values, kernel="auto")
        seconds, predicted = time.perf_counter() - start, model(split.targets)
        covered = float(np.mean(np.abs(predicted - split.truth) <= 1.96 * model.std(split.targets)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the peers warn of their bounds and their conditioning
            errors = [*(peer(split) for peer in peers.values()), split.rmse(predicted)]
        cells = [f"{error:.4g}" for error in errors]
        row(name, len(split.values), *cells, errors[-1] / min(errors[:-1]), covered, seconds)


def main() -> None:
    pvrbf.fit(np.arange(20), np.arange(20) % 3, kernel="auto")  # loads the compiled loops
    peers: dict[str, Callable[[Split], float]] = {
        "SciPy thin plate": thin_plate,
        "PyKrige": kriging,
        "Verde SplineCV": spline,
        "scikit-learn": process,
    }
    compare("Held-out RMSE; PyKrige and scikit-learn with the best of their kernels", SMALL, peers)
    compare("RMSE in held-out blocks", LARGE, {"SciPy, 50 neighbours": local_fits, "Delaunay": delaunay})
