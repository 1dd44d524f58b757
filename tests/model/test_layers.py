"""Layered ground, sampled down holes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import pvrbf
from pvrbf.model.choice.layers import layering
from pvrbf.model.equations.blocks import Blocks


def holes(rng, count=25, width=2000, step=0.5, depth=60):
    depths = np.arange(0, depth + step / 2, step)
    collars = width * rng.random((count, 2))
    return np.c_[np.repeat(collars, len(depths), axis=0), -np.tile(depths, count)]


def seam(heights):
    return np.exp(-(((heights + 20) / 1.2) ** 2))


@pytest.mark.parametrize(
    ("slopes", "follow"), [((0, 0), False), ((-0.008, -0.005), False), ((0.3, -0.1), True)]
)
def test_a_thin_seam_is_carried_from_hole_to_hole(slopes, follow, rng):
    points, across = holes(rng, step=1), np.array([-slopes[0], -slopes[1], 1])
    points[:, 2] += follow * points[:, :2] @ slopes
    model = pvrbf.fit(points, seam(points @ across), kernel="auto")
    probes = np.c_[rng.uniform(300, 1700, (200, 2)), rng.uniform(-25, -15, 200)]
    probes[:, 2] += probes[:, :2] @ slopes
    errors = np.abs(model(probes) - seam(probes @ across))
    assert errors.max() < 0.05
    assert np.mean(errors < 2 * model.std(probes) + 1e-3) > 0.85
    assert model.report.anisotropy.vertical_ratio < 1e-3


def test_noisy_layers_that_undulate(rng):
    def field(points):
        height = points[:, 2] + 0.8 * np.sin(points[:, 0] / 600) * np.cos(points[:, 1] / 800)
        return np.sin(height / 2) + 0.5 * np.sin(height / 0.9)

    points, probes = holes(rng, step=1, depth=40), rng.uniform([300, 300, -38], [1700, 1700, -2], (300, 3))
    model = pvrbf.fit(points, field(points) + rng.normal(0, 0.05, len(points)), kernel="auto")
    assert np.std(errors := model(probes) - field(probes)) < 0.08
    assert np.mean(np.abs(errors) < 1.96 * model.std(probes)) > 0.9


def test_the_layers_turn_with_the_data(rng):
    points, turn = holes(rng, step=1), Rotation.random(random_state=1).as_matrix()
    values = seam(points[:, 2])[:, None]
    stretch = layering(points @ turn, values, Blocks(points @ turn, values))
    assert_allclose(np.abs(np.linalg.eigh(stretch)[1][:, -1] @ turn.T), [0, 0, 1], atol=1e-4)


@pytest.mark.parametrize("field", ["noise", "blobs"])
def test_no_layers_are_found_where_there_are_none(field, rng):
    points = holes(rng, width=200, step=1)
    blobs = np.sin(points[:, 0] / 30) * np.cos(points[:, 1] / 25) + np.sin(
        points[:, 2] / 20 + points[:, 0] / 50
    )
    values = (rng.normal(size=len(points)) if field == "noise" else blobs)[:, None]
    assert layering(points, values, Blocks(points, values)) is None


@pytest.mark.parametrize(
    "case", ["four holes", "one section", "deep holes", "slanted holes", "noise", "a trend", "a wild value"]
)
def test_a_seam_is_found_in_less_tidy_ground(case, rng):
    points = holes(rng, count=4 if case == "four holes" else 12, depth=400 if case == "deep holes" else 60)
    points[:, 1] *= case != "one section"
    points[:, 0] += 0.5 * points[:, 2] * (case == "slanted holes")
    across = np.array([0.003, 0, 1])
    values = seam(points @ across) + {
        "noise": rng.normal(0, 0.15, len(points)),
        "a trend": points[:, 0] / 2000,
        "a wild value": 20.0 * (np.arange(len(points)) == 77),
    }.get(case, 0)
    ratios, axes = np.linalg.eigh(layering(points, values[:, None], Blocks(points, values[:, None])))
    assert ratios[-1] > 299
    assert np.ptp(points @ (axes[:, -1] / axes[2, -1] - across)) < 0.6  # half the seam, over all holes


def test_holes_on_one_section_carry_a_seam(rng):
    points, turn = (
        holes(rng, count=8, step=1, depth=40) * [1, 0, 1],
        Rotation.from_euler("z", 0.4).as_matrix(),
    )
    probes = rng.uniform([points[:, 0].min(), 0, -25], [points[:, 0].max(), 0, -15], (100, 3))
    model = pvrbf.fit(points @ turn, seam(points[:, 2]), kernel="auto")
    assert_allclose(model(probes @ turn), seam(probes[:, 2]), atol=0.05)


@pytest.mark.parametrize("count", [100, 2000])
def test_a_shallow_dome_has_no_layers(count, rng):
    x, y = rng.random((2, count))
    points = np.c_[x, y, 0.02 * (x - 0.5) ** 2]
    for values in (np.sin(3 * x) * np.cos(2 * y), np.cos(6 * x - 3)):
        assert layering(points, values[:, None], Blocks(points, values[:, None])) is None
