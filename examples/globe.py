"""Gridding on the sphere: a planet's radius from scattered points, and winds across the pole.

Without files, both are made up.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pvrbf

ARCTIC = "+proj=laea +lat_0=90 +lon_0=0 +datum=WGS84"
STATIONS = 1500


def scattered(count: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(count)
    return rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))


def made_up_planet() -> pd.DataFrame:
    """A flattened ball with one mountain on the date line."""
    lon, lat = scattered(370)
    towards = np.cos(np.radians(lat)) * np.cos(np.radians(lon - 180))
    radius = 3.39e6 - 2e4 * np.sin(np.radians(lat)) ** 2 + 1.5e4 * np.exp(12 * (towards - 1))
    return pd.DataFrame({"lon": lon, "lat": lat, "radius": radius})


def made_up_winds() -> pd.DataFrame:
    """A jet stream, and a flow straight over the pole."""
    lon, lat = scattered(STATIONS)
    east, north = np.radians([lon, lat])
    jet = 30 * np.exp(-(((lat - 45 - 8 * np.sin(3 * east)) / 12) ** 2))
    return pd.DataFrame(
        {"lon": lon, "lat": lat, "U": jet + 8 * np.sin(north) * np.cos(east), "V": -8 * np.sin(east)}
    )


def stations_from(path: Path) -> pd.DataFrame:
    """Some nodes of the first time step, so that there is something to interpolate."""
    with xr.open_dataset(path, decode_times=False) as winds:
        nodes = winds[["U", "V"]].isel(time=0, missing_dims="ignore").to_dataframe().reset_index()
    return nodes.sample(
        min(STATIONS, len(nodes)), weights=np.cos(np.radians(nodes.lat)), replace=True, random_state=0
    )


def draw_planet(axes: Axes, field: xr.DataArray, cmap: str, title: str, label: str) -> None:
    lat, lon = (np.radians(field[dim]) for dim in field.dims)
    image = axes.pcolormesh(lon, lat, field / 1000, cmap=cmap, shading="gouraud")
    axes.set(title=title, xticks=[], yticks=[])
    axes.figure.colorbar(image, label=label, shrink=0.75, pad=0.02)


def draw_winds(axes: Axes, winds: xr.Dataset) -> None:
    """On this map north points to the middle, and east around it."""
    x, y = np.meshgrid(winds.x, winds.y)
    lon, east, north = np.arctan2(x, -y), winds.U.values, winds.V.values
    image = axes.pcolormesh(x, y, np.hypot(east, north), cmap="YlGnBu", shading="gouraud")
    along_x, along_y = east * np.cos(lon) - north * np.sin(lon), east * np.sin(lon) + north * np.cos(lon)
    axes.streamplot(x, y, along_x, along_y, color="black", linewidth=0.5, arrowsize=0.6, density=1.2)
    axes.plot(0, 0, "r+", markersize=10)
    axes.set(title="Wind around the North Pole (+)", aspect="equal")
    axes.set_axis_off()
    axes.figure.colorbar(image, label="speed (m/s)", shrink=0.75, pad=0.02)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--radii", type=Path, help="a table of longitude, latitude and radius in metres")
    parser.add_argument("--winds", type=Path, help="a netCDF grid of U and V over lat and lon")
    parser.add_argument("--credit", help="the data's sources, for the picture")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    radii = pvrbf.read(arguments.radii) if arguments.radii else made_up_planet()
    planet = pvrbf.grid(radii, domain="sphere", region=(-180, 180, -90, 90), spacing=2, error=True)
    radius = next(iter(planet.values()))
    print(radius.rbf_report)

    stations = stations_from(arguments.winds) if arguments.winds else made_up_winds()
    reach = 7e6
    turn = np.linspace(0, 2 * np.pi, 180)
    winds = pvrbf.grid(
        stations,
        ["U", "V"],
        vectors=("U", "V"),
        crs=ARCTIC,
        region=(-reach, reach, -reach, reach),
        shape=150,
        mask=reach * np.column_stack([np.cos(turn), np.sin(turn)]),
    )

    figure = Figure(figsize=(12, 5.6), layout="constrained")
    cells = figure.add_gridspec(2, 2)
    top, bottom = (figure.add_subplot(cells[row, 0], projection="mollweide") for row in (0, 1))
    draw_planet(top, radius, "Spectral_r", f"Radius from {radius.rbf_points} points", "km")
    draw_planet(bottom, planet[f"{radius.name}_std"], "magma", "Its standard error", "km")
    draw_winds(figure.add_subplot(cells[:, 1]), winds)
    files = " and ".join(path.name for path in (arguments.radii, arguments.winds) if path)
    figure.supxlabel(f"Data: {arguments.credit or files or 'made up'}", fontsize=8, color="dimgrey")
    figure.savefig(arguments.output / "globe.png", dpi=100)


if __name__ == "__main__":
    main()
