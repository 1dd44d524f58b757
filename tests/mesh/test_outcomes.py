import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf

ASKED = {"quantiles": [0.05, 0.95], "exceed": 0.3, "realizations": 3, "seed": 2}
NAMES = ["f_quantile", "f_exceedance", "f_realization"]


@pytest.fixture
def source(rng):
    cloud = pv.PolyData(rng.random((60, 3)))
    cloud["f"] = np.sin(4 * cloud.points[:, 0]) * cloud.points[:, 1]
    return cloud


@pytest.fixture
def target():
    return pv.ImageData(dimensions=(4, 4, 3), spacing=(0.4, 0.3, 0.5))


def test_the_filter_holds_what_the_model_gives(source, target):
    source["v"] = np.cos(3 * source.points)
    result = target.rbf_interpolate(source, max_distance=0.25, **ASKED)
    reached = result["vtkValidPointMask"] == 1
    model, points = pvrbf.fit(source.points, source["f"], degree=1), target.points[reached]
    assert_allclose(result["f_quantile"][reached].T, model.quantile(points, result.field_data["quantile"]))
    assert_allclose(result["f_exceedance"][reached], model.exceedance(points, 0.3))
    assert_allclose(result["f_realization"][reached].T, model.simulate(points, 3, seed=2))
    assert (~reached).any()
    assert all(np.isnan(result[name][~reached]).all() for name in NAMES)
    assert_allclose(result["v_quantile"].reshape(-1, 2, 3).mean(axis=1), result["v"], atol=1e-12)
    assert result.active_scalars_name == "f"
    assert not set(NAMES) & set(result.rbf_interpolate(source, "f").point_data)


def test_a_transfer_gives_the_same_also_from_its_file(source, target, tmp_path):
    expected, transfer = target.rbf_interpolate(source, **ASKED), pvrbf.Transfer(source, target, **ASKED)
    transfer.save(tmp_path / "map.rbf")
    for result in (transfer(source), pvrbf.Transfer.load(tmp_path / "map.rbf")(source)):
        for name in NAMES:
            assert_allclose(result[name], expected[name], atol=1e-9)


def test_off_a_flat_source_the_error_across_it_counts(source):
    source.points[:, 2] *= 1e-4
    above = pv.PolyData([[0.5, 0.5, 0.0], [0.5, 0.5, 0.3]])
    result = above.rbf_interpolate(source, error=True, quantiles=0.8413447, realizations=800)
    assert result["f_std"][1] > 3 * result["f_std"][0]
    assert_allclose(result["f_quantile"] - result["f"], result["f_std"], rtol=1e-5)
    assert_allclose(result["f_realization"].std(axis=1), result["f_std"], rtol=0.1)


def test_each_material_is_drawn_from_its_own_data(source):
    source["rock"] = (source.points[:, 2] > 0.5).astype(int)
    source["f"] += 100 * source["rock"]
    target = pv.PolyData(source.points + 0.01)
    target["rock"] = source["rock"]
    result = target.rbf_interpolate(source, "f", by="rock", exceed=50, realizations=2)
    assert_array_equal(result["f_exceedance"], source["rock"])
    assert_allclose(result["f_realization"].T, [source["f"]] * 2, atol=1)


@pytest.mark.parametrize("option", ["conserve", "local", "follow_cells"])
def test_routes_without_one_model_refuse_by_name(source, target, option):
    with pytest.raises(ValueError, match=f"quantiles= cannot go with {option}=True"):
        target.rbf_interpolate(source, quantiles=0.5, **{option: True})


def test_an_empty_target_and_an_empty_field(source, target):
    assert pv.PolyData().rbf_interpolate(source, **ASKED).n_points == 0
    source["none"] = np.full(60, np.nan)
    with pytest.warns(pvrbf.DataWarning, match="no finite value"):
        assert np.isnan(target.rbf_interpolate(source, **ASKED)["none_realization"]).all()
