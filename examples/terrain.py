"""Scattered heights of a real terrain onto a PyVista mesh and into an xarray grid, with error fields.

The heights are the Jacksboro fault elevation model (US Geological Survey), which matplotlib ships.
"""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv
import xarray as xr
from matplotlib import cbook, colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, ListedColormap, Normalize
from matplotlib.figure import Figure

import pvrbf

SAMPLES = 12_000
METRES_PER_DEGREE = 111_200


def true_terrain() -> xr.DataArray:
    """The elevation model, in metres east and north of its south-western corner."""
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as model:
        heights, step = model["elevation"][::-1].astype(float), float(model["dx"]) * METRES_PER_DEGREE
        shrink = np.cos(np.radians(float(model["ymin"] + model["ymax"]) / 2))
    y, x = step * np.arange(heights.shape[0]), step * shrink * np.arange(heights.shape[1])
    return xr.DataArray(heights, {"y": ("y", y, {"units": "m"}), "x": ("x", x, {"units": "m"})}, ("y", "x"))


def survey(terrain: xr.DataArray) -> tuple[pv.PolyData, np.ndarray]:
    """A cloud of heights that thins out in one area, as real surveys do; and the nodes that it leaves out."""
    x, y = (axis.ravel() for axis in np.meshgrid(terrain.x, terrain.y))
    density = 1 - 0.93 * np.exp(-((np.hypot(x - 0.33 * x.max(), y - 0.62 * y.max()) / 4500) ** 4))
    picks = np.random.default_rng(0).choice(len(x), SAMPLES, replace=False, p=density / density.sum())
    cloud = pv.PolyData(np.column_stack([x[picks], y[picks], np.zeros(SAMPLES)]))
    cloud["height"] = terrain.values.ravel()[picks]
    return cloud, ~np.isin(np.arange(len(x)), picks)


def score(label: str, errors: np.ndarray, std: np.ndarray) -> None:
    rmse, covered = np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= 1.96 * std)
    print(f"{label}: RMS error {rmse:.1f} m; {covered:.1%} of the true heights lie within ±1.96 height_std")


def draw(grid: xr.Dataset, terrain: xr.DataArray, path: Path) -> None:
    figure = Figure(figsize=(12, 4.7), layout="constrained")
    extent = (0, float(grid.x[-1]) / 1000, 0, float(grid.y[-1]) / 1000)
    land = ListedColormap(colormaps["gist_earth"](np.linspace(0.35, 0.97, 256)))
    relief = LightSource(315, 40).shade(
        grid.height.values[::-1],
        land,
        blend_mode="soft",
        vert_exag=3,
        dx=float(grid.x[1]),
        dy=float(grid.y[1]),
    )[::-1]
    heights = ScalarMappable(Normalize(float(grid.height.min()), float(grid.height.max())), land)
    errors = ScalarMappable(Normalize(0, 80), "magma")
    panels = {
        f"Interpolated from {SAMPLES:,} points": (relief, heights, "height (m)"),
        "Estimated error": (errors.to_rgba(grid.height_std.values), errors, "height_std (m)"),
        "True error": (
            errors.to_rgba(abs(grid.height - terrain).values),
            errors,
            "|height − true height| (m)",
        ),
    }
    for axes, (title, (colours, scale, label)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(colours, origin="lower", extent=extent)
        axes.set_title(title, fontsize=13)
        axes.set_axis_off()
        figure.colorbar(scale, ax=axes, location="bottom", label=label, shrink=0.85, aspect=30, pad=0.02)
    first = figure.axes[0]
    first.plot([1.5, 6.5], [1.5, 1.5], color="black", linewidth=2.5, solid_capstyle="butt")
    first.text(4, 2, "5 km", ha="center")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)

    terrain = true_terrain()
    cloud, unseen = survey(terrain)
    low, high = cloud.get_data_range("height")
    print(f"{SAMPLES:,} of {terrain.size:,} heights are known, from {low:.0f} to {high:.0f} m")

    mesh = pv.RectilinearGrid(terrain.x.values, terrain.y.values).cast_to_structured_grid()
    mesh = mesh.rbf_interpolate(cloud, "height", error=True)
    score(
        "mesh, thin plate spline",
        (mesh["height"] - terrain.values.ravel())[unseen],
        mesh["height_std"][unseen],
    )
    mesh.warp_by_scalar("height").save(output / "terrain.vts")

    grid = pvrbf.grid(cloud, "height", like=terrain, error=True)
    score(
        "grid, automatic model  ",
        (grid.height - terrain).values.ravel()[unseen],
        grid.height_std.values.ravel()[unseen],
    )
    print(grid.height.rbf_report)
    grid.height.attrs["units"] = grid.height_std.attrs["units"] = "m"
    grid.to_netcdf(output / "terrain.nc")

    draw(grid, terrain, output / "terrain.png")
    print(f"wrote terrain.vts, terrain.nc and terrain.png to {output}")


if __name__ == "__main__":
    main()
