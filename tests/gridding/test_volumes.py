"""A map or a volume: right throughout the plausible inputs, and never a silent change between the two."""

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from matplotlib import cbook

import pvrbf
from pvrbf.gridding.volumes import volume_grade


def holes(rng, count, samples, dip, length=100, width=1000, bend=0):
    collars, along = rng.random((count, 3)) * [width, width, 30], np.linspace(0, 1, samples)
    turn = rng.uniform(0, 7, (count, 1)) + bend * along
    dips = np.radians(dip) - 0.3 * bend * along + 0 * turn
    steps = np.stack([np.cos(dips) * np.cos(turn), np.cos(dips) * np.sin(turn), -np.sin(dips)], axis=-1)
    return (collars[:, None] + steps.cumsum(axis=1) * length / samples).reshape(-1, 3)


def hills(rng, count, above=0.0):
    x, y = 1000 * rng.random((2, count))
    return np.c_[x, y, 60 * np.sin(x / 200) * np.cos(y / 300) + 0.2 * x + above]


@pytest.mark.parametrize("count", [1, 2, 20])
@pytest.mark.parametrize("samples", [4, 50])
def test_holes_of_any_dip_are_a_volume(count, samples, rng):
    for dip in range(30, 91, 10):
        assert volume_grade(holes(rng, count, samples, dip)) == 1


def test_volumes(rng):
    partly = hills(rng, 2000)
    partly[::2, 2] += 40 * (partly[::2, 0] < 500)
    volumes = {
        "cube": rng.random((100, 3)),
        "thin slab": rng.random((500, 3)) * [1000, 1000, 5],
        "folded slab": hills(rng, 2000, rng.uniform(0, 40, 2000)),
        "two levels": pv.ImageData(dimensions=(9, 9, 2), spacing=(1, 1, 0.1)).points,
        "two horizons": hills(rng, 2000, 30 * (rng.random(2000) < 0.2)),
        "five horizons": hills(rng, 3000, 20 * rng.integers(0, 5, 3000)),
        "horizons that overlap in part": partly,
        "closed surface": pv.Sphere().points,
        "deviated holes": holes(rng, 20, 50, 60, bend=1),
        "holes that cross": holes(rng, 60, 50, 50, length=500, width=300),
        "holes to the metre": holes(rng, 20, 100, 60).round(),
        "holes in single precision": np.float32(holes(rng, 20, 100, 70) + np.array([5e5, 7e6, 0])),
        "holes among more surface samples": np.r_[holes(rng, 10, 50, 90), hills(rng, 1000)],
        "cores of two samples": holes(rng, 40, 2, 90, length=1),
        "cores of three samples": holes(rng, 40, 3, 60, length=10),
    }
    assert [name for name, points in volumes.items() if volume_grade(points) < 1] == []


def test_surfaces(rng):
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as model:
        heights = model["elevation"]
    (i, j), (x, y) = rng.integers(0, 340, (2, 400)), 300 * rng.random((2, 4000))
    along, line = (axis.ravel() for axis in np.meshgrid(np.arange(300.0), np.arange(0, 300.0, 30)))
    terrain, noise = np.c_[90 * i, 75 * j, heights[i, j]], rng.normal(size=4000)
    surfaces = {
        "flat": rng.random((100, 3)) * [1, 1, 0],
        "terrain": terrain,
        "a few stations": terrain[:25],
        "stations surveyed again": np.repeat(terrain[:100], 4, axis=0) + rng.normal(size=(400, 3)),
        "terrain in other units": np.c_[i / 340, j / 340, heights[i, j]],
        "flight lines": np.c_[along, line, 20 * np.sin(along / 90 + line)],
        "noisy floor": np.c_[x, y, 0.05 * noise],
        "shrubs": np.c_[x, y, rng.exponential(size=4000)],
        "forest": np.c_[x, y, (rng.random(4000) < 0.5) * (18 + 4 * noise)],
        "cliff": np.c_[x, y, 200 * (x + 0.3 * y > 200)],
        "steep cone": np.c_[x, y, 1.5 * np.hypot(x - 150, y - 150)],
    }
    assert [name for name, points in surfaces.items() if volume_grade(points) > 0] == []


@pytest.mark.parametrize(
    "family",
    [
        lambda rng, share: holes(rng, 10, 30, 10 + 30 * share),
        lambda rng, share: np.r_[hills(rng, 300), holes(rng, 40, 5, 90)[: 5 * int(40 * share)]],
        lambda rng, share: rng.normal(size=(200, 3)) * [1, 1, 0.02 + 0.3 * share],
    ],
    ids=["dip", "share of holes", "thickness"],
)
def test_a_band_of_doubt_lies_between_a_map_and_a_volume(family):
    grades = [volume_grade(family(np.random.default_rng(0), share)) for share in np.linspace(0, 1, 41)]
    assert (grades[0], grades[-1]) == (0, 1)
    assert np.abs(np.diff(grades)).max() < 0.5


@pytest.mark.parametrize(("dip", "said", "axes"), [(24.5, "the grid is a map", 2), (25.2, "a third axis", 3)])
def test_a_doubt_says_what_was_chosen_and_coords_settle_it(dip, said, axes, rng):
    table = pd.DataFrame(holes(rng, 5, 10, dip), columns=[*"xyz"]).assign(v=lambda rows: rows.x)
    with pytest.warns(pvrbf.DataWarning, match=f"{said}.*coords="):
        assert pvrbf.grid(table, "v", spacing=100, kernel=None).v.ndim == axes
    for coords in (("x", "y"), ("x", "y", "z")):
        assert pvrbf.grid(table, "v", coords=coords, spacing=100, kernel=None).v.ndim == len(coords)


def test_real_holes_and_their_collars(data):
    assert volume_grade(pd.read_csv(data("volume/albatite_SD_points.csv"))[[*"XYZ"]].to_numpy()) == 1
    assert volume_grade(pd.read_csv(data("volume/babbitt/collar_BABBITT.csv")).iloc[:, 1:].to_numpy()) == 0
