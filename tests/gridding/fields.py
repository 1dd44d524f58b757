"""Known fields at random points."""

import numpy as np
import pandas as pd
import xarray as xr


def wave(x, y):
    return np.sin(3 * x) * np.cos(2 * y)


def plane(x, y):
    return 2 + 3 * x - y


def table(count=150, field=wave, seed=0):
    x, y = np.random.default_rng(seed).random((2, count))
    return pd.DataFrame({"x": x, "y": y, "v": field(x, y)})


def up(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat) + 0 * lon


def swell(lon, lat):
    x, y, z = up(lon, lat)
    return x * y + np.sin(2 * z) + x


def globe(count=300, seed=0):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    return pd.DataFrame({"lon": lon, "lat": lat, "v": swell(lon, lat)})


def stations(steps=5, count=80):
    """A plane that changes with time."""
    x, y = np.random.default_rng(1).random((2, count))
    time = pd.date_range("2020-01-01", periods=steps)
    values = np.arange(1, steps + 1)[:, None] * plane(x, y)
    return xr.Dataset(
        {"v": (("time", "station"), values, {"units": "K", "standard_name": "air_temperature"})},
        {"x": ("station", x), "y": ("station", y), "time": time},
    )


def at_nodes(field, result, axes=("x", "y")):
    return field(*(result[axis] for axis in axes)).transpose(*result["v"].dims[-2:])


def nodes_of(result, axes=("x", "y")):
    return np.stack(np.meshgrid(*(result[axis] for axis in axes)), axis=-1)


# Even without a dashboard the scheduler serves HTTP, by default on a port that another cluster may hold.
NO_DASHBOARD = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
