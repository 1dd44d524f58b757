"""Scattered heights of a real terrain onto a PyVista mesh and into an xarray grid, with error fields.

The heights are the Jacksboro fault elevation model, which matplotlib ships.
"""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv
import xarray as xr
from matplotlib import cbook
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure

import pvrbf

SAMPLES = 12_000
METRES_PER_DEGREE = 111_200
LAND = LinearSegmentedColormap.from_list("land", ["#3f7d5a", "#8fb36b", "#dcc68a", "#b9835a", "#f7f3ee"])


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
    density = 1 - 0.88 * np.exp(-((np.hypot(x - 0.33 * x.max(), y - 0.62 * y.max()) / 4500) ** 4))
    picks = np.random.default_rng(0).choice(len(x), SAMPLES, replace=False, p=density / density.sum())
    cloud = pv.PolyData(np.column_stack([x[picks], y[picks], np.zeros(SAMPLES)]))
    cloud["height"] = terrain.values.ravel()[picks]
    return cloud, ~np.isin(np.arange(len(x)), picks)


def score(label: str, errors: np.ndarray, std: np.ndarray) -> None:
    rmse, covered = np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) <= 1.96 * std)
    print(f"{label}: RMS error {rmse:.1f} m; {covered:.1%} of the true heights lie within ±1.96 height_std")


def draw(cloud: pv.PolyData, grid: xr.Dataset, terrain: xr.DataArray, path: Path) -> None:
    heights = ScalarMappable(Normalize(*cloud.get_data_range("height")), LAND)
    errors = ScalarMappable(PowerNorm(0.8, 0, 100), "magma")
    # A light source takes the first row for the north.
    relief = LightSource(315, 35).shade_rgb(
        heights.to_rgba(grid.height.values[::-1])[..., :3],
        grid.height.values[::-1],
        blend_mode="soft",
        vert_exag=3,
        dx=float(grid.x[1]),
        dy=float(grid.y[1]),
    )[::-1]
    pictures = {
        "Interpolated height": relief,
        "Estimated error": errors.to_rgba(grid.height_std.values),
        "True error": errors.to_rgba(abs(grid.height - terrain).values),
    }
    figure = Figure(figsize=(13, 4.45), layout="constrained")
    panels = figure.subplots(1, 4, sharex=True, sharey=True)
    panels[0].scatter(*cloud.points[:, :2].T, c=heights.to_rgba(cloud["height"]), s=3.5, linewidths=0)
    for axes, colours in zip(panels[1:], pictures.values(), strict=True):
        axes.imshow(colours, origin="lower", extent=(0, float(grid.x[-1]), 0, float(grid.y[-1])))
    for axes, title in zip(panels, [f"{SAMPLES:,} scattered samples", *pictures], strict=True):
        axes.set(aspect="equal", xticks=[], yticks=[], facecolor="0.12")
        axes.set_title(title, fontsize=14)
    bar = {"location": "bottom", "shrink": 0.6, "aspect": 35, "pad": 0.03}
    figure.colorbar(heights, ax=panels[:2], label="height (m) · Jacksboro fault, 30 km across", **bar)
    figure.colorbar(errors, ax=panels[2:], label="standard error and absolute error (m)", extend="max", **bar)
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

    draw(cloud, grid, terrain, output / "terrain.png")
    print(f"wrote terrain.vts, terrain.nc and terrain.png to {output}")


if __name__ == "__main__":
    main()
