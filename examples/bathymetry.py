"""Soundings along ship tracks onto a longitude and latitude grid, with the error of each node.

Without a file, a made-up cruise sounds the sea floor off Vancouver Island, which matplotlib ships.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import cbook
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.interpolate import RegularGridInterpolator

import pvrbf


def cruise() -> pd.DataFrame:
    """Noisy soundings on straight legs between random waypoints, where those are at sea."""
    with cbook.get_sample_data("topobathy.npz") as relief:
        lon, lat, heights = relief["longitude"], relief["latitude"], relief["topo"].astype(float)
    rng = np.random.default_rng(0)
    waypoints = rng.uniform((lat[0], lon[0]), (lat[45], lon[50]), (50, 2))
    track = np.linspace(waypoints[:-1], waypoints[1:], 50, endpoint=False).reshape(-1, 2)
    depths = RegularGridInterpolator((lat, lon), heights)(track) + rng.normal(0, 3, len(track))
    return pd.DataFrame({"longitude": track[:, 1], "latitude": track[:, 0], "depth": depths}).query(
        "depth < 0"
    )


def draw(grid: xr.Dataset, title: str, credit: str, path: Path) -> None:
    name = next(iter(grid))
    depth, std = grid[name], grid[f"{name}_std"]
    lat, lon = (grid[dim].values for dim in depth.dims)
    figure = Figure(figsize=(11, 5.6), layout="compressed")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    place = {"origin": "lower", "extent": (lon[0], lon[-1], lat[0], lat[-1])}
    slope = np.add(*np.gradient(depth.values))
    shadow = np.nan_to_num(0.2 + 0.2 * np.tanh(slope / np.nanquantile(abs(slope), 0.9)))
    low, high = np.nanquantile(depth, [0.002, 0.97])
    figure.colorbar(left.imshow(depth, cmap="YlGnBu_r", vmin=low, vmax=high, **place), label=name, shrink=0.8)
    left.imshow(0 * shadow, cmap="gray", alpha=shadow, **place)
    spread = LogNorm(*np.nanquantile(std.where(std > 0), [0.01, 0.999]))
    image, ticks = right.imshow(std, cmap="magma", norm=spread, **place), LogLocator(subs=(1, 2, 5))
    figure.colorbar(image, label=f"{name}_std", shrink=0.8, ticks=ticks, format="%g").minorticks_off()
    for axes, heading in ((left, title), (right, "Standard error")):
        axes.set(title=heading, xlabel="longitude (°)", aspect=1 / np.cos(np.radians(lat.mean())))
    left.locator_params(nbins=6)
    left.set_ylabel("latitude (°)")
    figure.supxlabel(credit, fontsize=8, color="dimgrey")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("soundings", nargs="?", type=Path, help="a table of longitude, latitude and depth")
    parser.add_argument("--max-distance", type=float, help="blank nodes this many degrees from any sounding")
    parser.add_argument("--credit", help="the data's source, for the picture")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    reach = arguments.max_distance or (0.3 if arguments.soundings else 0.06)
    grid = pvrbf.grid(arguments.soundings or cruise(), error=True, max_distance=reach)
    depth = next(iter(grid.values()))
    print(f"{depth.name} on {depth.shape[0]} × {depth.shape[1]} nodes\n{depth.rbf_report}")
    grid.to_netcdf(arguments.output / "bathymetry.nc")

    source = arguments.soundings.name if arguments.soundings else "simulated on matplotlib's topobathy sample"
    title = f"Sea floor from {depth.rbf_points:,} soundings"
    draw(grid, title, f"Data: {arguments.credit or source}", arguments.output / "bathymetry.png")


if __name__ == "__main__":
    main()
