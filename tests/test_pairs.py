"""Features in pairs: each pair works, or is refused with a reason."""

import pickle
from itertools import combinations

import numpy as np
import pytest
import pyvista as pv
import xarray as xr

import pvrbf
from pvrbf.io.writers import write

RANDOM = np.random.default_rng(0)
POINTS, PROBES, MORE = RANDOM.random((80, 2)), RANDOM.uniform(0.2, 0.8, (30, 2)), RANDOM.random((5, 2))
FEATURES = {
    "plain": {},
    "anisotropy": {"anisotropy": pvrbf.Anisotropy(azimuth=90, ratio=0.7)},
    "periodic": {"domain": pvrbf.Periodic([1, 1])},
    "sphere": {"domain": "sphere"},
    "multilevel": {"solver": "multilevel"},
    "centres": {"centres": 50},
    "iterative": {"solver": "iterative"},
    "smoothing": {"smoothing": np.full(80, 1e-9)},
    "local": {"error_form": "local"},
}
REFUSED = {
    ("multilevel", "centres"): "takes no centres",
    ("multilevel", "smoothing"): "takes no smoothing",
    ("centres", "iterative"): "solver of its own",
}
PAIRS = [(a, b) for a, b in combinations(FEATURES, 2) if not FEATURES[a].keys() & FEATURES[b].keys()]


def wave(points):
    return np.sin(2 * np.pi * points[..., 0]) * np.cos(2 * np.pi * points[..., 1])


def slopes(function, points):
    return np.stack([function(points + h) - function(points - h) for h in 1e-5 * np.eye(2)], -1) / 2e-5


def plate(cells):
    return pv.ImageData(dimensions=(cells + 1, cells + 1, 1), spacing=(1 / cells, 1 / cells, 1))


def cloud(points, **arrays):
    mesh = pv.PolyData(np.pad(points, [(0, 0), (0, 1)]))
    mesh.point_data.update(arrays)
    return mesh


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_pairs_of_options_predict_differentiate_and_travel(pair, tmp_path):
    options = FEATURES[pair[0]] | FEATURES[pair[1]]
    if pair in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[pair]):
            pvrbf.fit(POINTS, wave(POINTS), **options)
        return
    model = pvrbf.fit(POINTS, wave(POINTS), **options)
    error, std = np.std(model(PROBES) - wave(PROBES)), model.std(PROBES)
    assert error < 0.05
    assert 0.3 * error < np.median(std) < 10 * error
    np.testing.assert_allclose(model.gradient(PROBES), slopes(model, PROBES), atol=1e-4)
    model.save(tmp_path / "model")
    for copy in pvrbf.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_allclose([copy(PROBES), copy.std(PROBES)], [model(PROBES), std], atol=1e-8)


@pytest.mark.parametrize("name", ["anisotropy", "periodic", "sphere", "iterative", "local"])
def test_gradients_hold_with_each_option_and_after_add(name):
    given = [pvrbf.Values(POINTS, wave(POINTS)), pvrbf.Gradients(PROBES, slopes(wave, PROBES))]
    model = pvrbf.recover(given, **FEATURES[name]).add(MORE, wave(MORE))
    np.testing.assert_allclose(slopes(model, PROBES), slopes(wave, PROBES), atol=1e-3)
    np.testing.assert_allclose(model(MORE), wave(MORE), atol=1e-5)


@pytest.mark.parametrize("smoothing", [0, 0.01])
@pytest.mark.parametrize("count", [10, 80, 220])
def test_local_errors_leave_one_out_at_any_size(count, smoothing):
    points = np.random.default_rng(count).random((count, 2))
    model = pvrbf.fit(points, wave(points), smoothing=smoothing, error_form="local")
    refits = [pvrbf.fit(rest, wave(rest), smoothing=smoothing) for rest in (points[1:], points[:-1])]
    expected = wave(points[[0, -1]]) - [refits[0](points[0]), refits[1](points[-1])]
    np.testing.assert_allclose(model.loo_residuals()[[0, -1]], expected, rtol=0.05)


def test_a_drift_array_is_shaped_like_its_points():
    model = pvrbf.fit(POINTS, POINTS[:, 1] + 2 * wave(POINTS), drift=list(wave(POINTS)))
    for points in PROBES[0], PROBES, PROBES.reshape(5, 6, 2):
        expected = points[..., 1] + 2 * wave(points)
        np.testing.assert_allclose(model(points, drift=wave(points)), expected, atol=1e-9)
    assert model([[0, 0], [0, 1]], drift=[1, 2]) == pytest.approx([2, 5])
    assert model.add([0.5, 0.5], 7, drift=1)([0.5, 0.5], drift=1) == pytest.approx(7)
    with pytest.raises(ValueError, match="no derivatives; give it as a function"):
        model.gradient(PROBES)


def test_a_complex_model_takes_real_values_but_not_the_reverse():
    model = pvrbf.fit(POINTS, 1j * wave(POINTS)).add(MORE, np.ones(5))
    np.testing.assert_allclose(model(MORE), 1, atol=1e-9)
    with pytest.raises(ValueError, match="the new ones have complex scalars"):
        pvrbf.fit(POINTS, wave(POINTS)).add(MORE, np.full(5, 1j))


def test_a_mesh_in_place_of_points_names_the_way_out():
    with pytest.raises(TypeError, match=r"mesh\.points"):
        pvrbf.fit(POINTS, wave(POINTS))(plate(2))


def test_smoothing_by_name_and_gaps():
    values, smoothing = np.r_[np.nan, wave(POINTS[1:])], POINTS[:, 0] / 10
    source, target = cloud(POINTS, f=values, slack=smoothing), plate(3)
    expected = pvrbf.fit(POINTS[1:], values[1:], smoothing=smoothing[1:])(target.points[:, :2])
    for carry in (
        lambda: target.rbf_interpolate(source, smoothing="slack"),
        lambda: pvrbf.Transfer(source, target, smoothing="slack")(source),
        lambda: source.rbf_grid(like=target, kernel=None, smoothing="slack"),
    ):
        with pytest.warns(pvrbf.DataWarning, match="1 of 80"):
            np.testing.assert_allclose(np.ravel(carry()["f"]), expected, atol=1e-6)
    with pytest.raises(ValueError, match="Names of arrays are for grid"):
        pvrbf.fit(POINTS, wave(POINTS), smoothing="slack")


@pytest.mark.parametrize("options", [{}, {"kernel": "auto"}, {"centres": 9}, {"transfinite": True}], ids=str)
def test_complex_and_tensor_fields_with_errors(options):
    def fields(mesh):
        x, y, _ = mesh.points.T
        return {"phase": x + 2j * y, "stress": np.outer(x, np.arange(9)) + y[:, None]}

    source, target = plate(4), plate(3)
    source.point_data.update(fields(source))
    for result in (
        target.rbf_interpolate(source, error=True, **options),
        source.rbf_grid(like=target, error=True, **{"kernel": None} | options),
    ):
        for name, expected in fields(target).items():
            found = result[name].transpose("y", "x", ...) if isinstance(result, xr.Dataset) else result[name]
            np.testing.assert_allclose(np.ravel(found), expected.ravel(), atol=1e-8)
            assert result[f"{name}_std"].max() < 1e-6


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_complex_grids_keep_both_parts_in_files(suffix, tmp_path):
    result = cloud(POINTS, phase=POINTS @ [1, 2j]).rbf_grid(like=plate(3), kernel=None)
    path = tmp_path / f"grid{suffix}"
    if suffix == ".tif":
        pytest.importorskip("rasterio")
    write(result, path)
    back = pvrbf.read(path)
    np.testing.assert_allclose(back["phase_real"], back.points[:, 0], atol=1e-8)
    np.testing.assert_allclose(back["phase_imag"], 2 * back.points[:, 1], atol=1e-8)


@pytest.mark.parametrize(
    "points", [POINTS[:1], POINTS[:2], POINTS[[0] * 4], POINTS.astype(np.float32)], ids=len
)
def test_constants_on_few_or_repeated_points_at_every_entry_point(points):
    source, target = cloud(points, f=np.full(len(points), 3.0)), cloud(PROBES)
    for result in (
        target.rbf_interpolate(source, error=True),
        pvrbf.Transfer(source, target, error=True)(source),
        source.rbf_grid(like=plate(3), error=True),
    ):
        assert np.allclose(result["f"], 3)
        assert np.allclose(result["f_std"], 0)
    assert target.rbf_interpolate(source, conserve=True)["f"].sum() == pytest.approx(3 * len(points))


def test_thinning_says_why_a_gap_costs_all_components():
    values = np.column_stack([np.r_[np.nan, wave(POINTS[1:])], POINTS[:, 0]])
    with pytest.warns(pvrbf.DataWarning, match="One set of points serves all components"):
        assert 0 not in pvrbf.bases.thin(POINTS, values, 0.01).indices


@pytest.mark.parametrize("options", [{}, {"centres": 30}], ids=str)
def test_added_noise_is_weighed_or_refused(options):
    noisy, exact = (pvrbf.fit(POINTS, wave(POINTS), noise=noise, **options) for noise in (0.01, 0))
    assert noisy.add([0.5, 0.5], 9, noise=100)([0.5, 0.5]) == pytest.approx(noisy([0.5, 0.5]), abs=1e-3)
    assert np.isfinite(exact.add([0.5, 0.5], 0)([0.5, 0.5]))
    with pytest.raises(ValueError, match="no amplitude"):
        exact.add([0.5, 0.5], 9, noise=100)


def test_options_in_the_wrong_place_name_the_right_one():
    with pytest.raises(ValueError, match="smoothing='auto'"):
        cloud(POINTS, f=wave(POINTS)).rbf_grid(noise="auto")
    with pytest.raises(TypeError, match=r"model\.std"):
        pvrbf.fit(POINTS, wave(POINTS), error=True)
    with pytest.raises(TypeError, match="when called"):
        pvrbf.Transfer(POINTS, PROBES, scalars="f")
    with pytest.raises(TypeError, match="picks its points by the values"):
        pvrbf.Transfer(POINTS, PROBES, transfinite=True)
    with pytest.raises(ValueError, match="with 2 coordinates"):
        pvrbf.fit(POINTS, wave(POINTS), domain="sphere").add([0, 0, 1], 5)


def test_averages_on_the_sphere_are_by_area():
    cells = pv.ImageData(dimensions=(7, 5, 1), spacing=(60, 45, 1), origin=(-180, -90, 0))
    middles, half = np.radians(cells.cell_centers().points[:, 1]), np.radians(22.5)
    means = (np.sin(middles + half) + np.sin(middles - half)) / 2  # of sin(latitude), by Archimedes
    model = pvrbf.recover([pvrbf.Averages(cells, means)], domain="sphere", degree=1)
    assert model([[0, 90], [10, 30]]) == pytest.approx([1, 0.5], abs=1e-3)


def test_two_points_on_a_torus_have_errors_of_their_own_size():
    model = pvrbf.fit([[0, 0], [1, 1]], [3, 5], domain=pvrbf.Periodic([2, 2]))
    assert 0.1 < model.std([0.7, 0.5]) < 20
