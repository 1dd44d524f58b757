"""A year of daily maps from stations that each miss some days."""

import warnings

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator

import pvrbf
from benchmarks.harness import header, measure, row, timed

STATIONS, DAYS, SIDE = 200, 365, 100


def stations(missing: float, rain: bool) -> xr.DataArray:
    rng = np.random.default_rng(0)
    places, waves = 100 * rng.random((STATIONS, 2)), rng.normal(size=(2, 12)) / 15
    values = np.cos(places @ waves + 6 * rng.random(12)) @ rng.normal(size=(12, DAYS))
    values += 0.2 * rng.normal(size=values.shape)
    values = np.maximum(values, 0) ** 2 if rain else values
    values[rng.random(values.shape) < missing] = np.nan
    coords = {"x": ("station", places[:, 0]), "y": ("station", places[:, 1])}
    return xr.DataArray(values, coords, ("station", "day"), name="rain" if rain else "anomaly")


def ours(missing: float, rain: bool, options: dict[str, str]) -> None:
    warnings.simplefilter("ignore", pvrbf.DataWarning)
    source, grid = stations(missing, rain), pvrbf.grid
    with timed():
        grid(source, shape=(SIDE, SIDE), error=True, **options)


def scipy_loop(missing: float) -> None:
    source = stations(missing, False)
    places = np.column_stack([source.x, source.y])
    nodes = np.stack(np.meshgrid(*[np.linspace(0, 100, SIDE)] * 2), axis=-1).reshape(-1, 2)
    with timed():
        for day in source.values.T:
            RBFInterpolator(places[np.isfinite(day)], day[np.isfinite(day)])(nodes)


def main() -> None:
    title = f"{DAYS} days at {STATIONS} stations onto {SIDE} × {SIDE}, with errors"
    header(title, ["work", "s", "GB", "a loop over SciPy, without errors, s", "speed-up"])
    peer = measure(scipy_loop, 0.05).seconds
    for name, *arguments in (
        ("5% missing, no option set", 0.05, False, {}),
        ("5% missing, thin plate", 0.05, False, {"kernel": "thin_plate_spline"}),
        ("5% missing, rain with dry days", 0.05, True, {}),
        ("none missing", 0.0, False, {}),
    ):
        own = measure(ours, *arguments)
        row(name, own.seconds, own.gigabytes, peer, f"{peer / own.seconds:.2g} ×")
