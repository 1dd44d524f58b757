import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf

ASKED = {"quantiles": [0.95, 0.05], "exceed": 1.5, "realizations": 3, "seed": 4}
ENDINGS = ("quantile", "exceedance", "realization")
MODEL = {"kernel": "matern32", "scale": 0.5, "smoothing": 0.01}


@pytest.fixture
def table(rng):
    x, y = rng.random((2, 60))
    return pd.DataFrame({"x": x, "y": y, "lead": np.exp(np.sin(4 * x) * y), "zinc": x - y * y})


@pytest.fixture
def stack(table):
    values = table.lead.to_numpy() * np.arange(1.0, 5)[:, None]
    values[2, table.x > 0.5] = np.nan
    coords = {"x": ("station", table.x), "y": ("station", table.y), "time": np.arange(4)}
    return xr.Dataset({"lead": (("time", "station"), values, {"units": "mg/kg"})}, coords)


def nodes_of(result):
    return np.stack(np.meshgrid(*(result[dim] for dim in "xy")), axis=-1)


@pytest.mark.parametrize("options", [MODEL, MODEL | {"transform": "log"}])
def test_the_grid_holds_what_the_model_gives(table, options):
    result = pvrbf.grid(table, "lead", shape=(6, 7), **ASKED, **options)
    model, nodes = pvrbf.fit(table[["x", "y"]], table.lead, **options), nodes_of(result)
    assert list(result) == ["lead", *(f"lead_{ending}" for ending in ENDINGS)]
    assert [array.dims[0] for array in result.values()] == ["y", "quantile", "threshold", "realization"]
    assert_allclose(result.lead_quantile, model.quantile(nodes, result["quantile"]))
    assert_allclose(result.lead_exceedance.sel(threshold=1.5), model.exceedance(nodes, 1.5))
    assert_allclose(result.lead_realization, model.simulate(nodes, 3, seed=4))


def test_chunks_and_other_fields_change_nothing(table):
    eager = pvrbf.grid(table, "zinc", shape=9, mask="hull", **ASKED, **MODEL)
    lazy = pvrbf.grid(table, shape=9, mask="hull", chunks={"x": 4, "realization": 2}, **ASKED, **MODEL)
    assert lazy.zinc_realization.chunks == ((2, 1), (9,), (4, 4, 1))
    xr.testing.assert_allclose(lazy[list(eager)].compute(), eager)
    for ending in ENDINGS:
        assert (eager[f"zinc_{ending}"].isnull() == eager.zinc.isnull()).all()


def test_automatic_chunks_leave_room_for_the_realisations(table):
    lazy = pvrbf.grid(table, "zinc", shape=3000, chunks="auto", realizations=64, **MODEL)
    assert 8 * np.prod(lazy.zinc_realization.data.chunksize) < 1e8


def test_each_slice_of_a_stack_has_its_own_draws_and_reach(stack):
    options = {"shape": 6, "max_distance": 0.2, **ASKED, **MODEL}
    with pytest.warns(pvrbf.DataWarning, match="NaN"):
        eager, lazy = (
            pvrbf.grid(stack, chunks=chunks, **options).compute() for chunks in (None, {"time": 1})
        )
    xr.testing.assert_allclose(lazy, eager)
    assert eager.lead_realization.dims == ("realization", "time", "y", "x")
    assert (eager.lead_realization.isnull() == eager.lead.isnull()).all()
    assert eager.lead[2].isnull().sum() > eager.lead[1].isnull().sum()
    errors = (eager.lead_realization - eager.lead).fillna(0).values
    assert abs(np.corrcoef(errors[:, 0].ravel(), errors[:, 1].ravel())[0, 1]) < 0.5


def test_slices_that_share_a_factorisation_are_drawn_as_if_alone(table, rng):
    values = table.zinc.to_numpy() * np.arange(1.0, 13)[:, None]
    values[np.arange(12), np.arange(12)] = np.nan
    source = xr.Dataset({"zinc": (("time", "site"), values)}, {axis: ("site", table[axis]) for axis in "xy"})
    options = {"shape": 5, "region": (0, 1, 0, 1), "kernel": None, **ASKED}
    with pytest.warns(pvrbf.DataWarning, match="NaN"):
        whole, alone = (pvrbf.grid(each, **options) for each in (source, source.isel(time=5)))
    assert_allclose(whole.zinc_quantile[:, 5], alone.zinc_quantile, atol=1e-5)
    assert_allclose(whole.zinc_realization[:, 5], alone.zinc_realization, atol=1e-5)


def test_the_result_follows_cf_through_a_file(stack, tmp_path):
    pvrbf.grid(stack.isel(time=0), shape=4, error=True, **ASKED, **MODEL).to_netcdf(tmp_path / "lead.nc")
    result = xr.load_dataset(tmp_path / "lead.nc")
    assert set(result.lead.ancillary_variables.split()) == set(result) - {"lead"}
    assert [result[f"lead_{ending}"].units for ending in ENDINGS] == ["mg/kg", "1", "mg/kg"]
    assert (result.threshold.units, result.realization.standard_name) == ("mg/kg", "realization")
    assert_array_equal(result["quantile"], [0.05, 0.95])
    assert "_FillValue" not in result.threshold.encoding


def test_east_and_north_are_normal_all_over_the_globe(rng):
    lon, lat = rng.uniform(-180, 180, 50), np.degrees(np.arcsin(rng.uniform(-1, 1, 50)))
    winds = pd.DataFrame({"lon": lon, "lat": lat, "u": rng.normal(size=50), "v": rng.normal(size=50)})
    asked = {"quantiles": 0.8413447, "exceed": 0, "realizations": 600, "error": True}
    result = pvrbf.grid(winds, shape=(3, 4), vectors=("u", "v"), kernel="linear", **asked)
    for name in "uv":
        assert_allclose(result[f"{name}_quantile"][0], result[name] + result[f"{name}_std"], atol=1e-5)
        assert_array_equal(result[f"{name}_exceedance"][0] > 0.5, result[name] > 0)
        assert_allclose(result[f"{name}_realization"].std("realization"), result[f"{name}_std"], rtol=0.12)


def test_filled_gaps_have_realisations_that_keep_the_known_nodes(table):
    whole = pvrbf.grid(table, "zinc", shape=8, **MODEL)
    holed = whole.where(abs(whole.x - 0.5) + abs(whole.y - 0.5) > 0.3)
    result = holed.zinc.rbf.fill_gaps(realizations=4, kernel="linear")
    assert_array_equal(result.zinc_realization.std("realization") > 1e-5, holed.zinc.isnull())
    assert result.realization.standard_name == "realization"


def test_what_a_grid_cannot_give_is_refused_by_name(table, stack):
    own = pvrbf.kernels.Radial(lambda r: np.exp(-r), scale=0.4)
    for source, options, message in [
        (table, {"exceed": 1, "tiles": True}, "exceed= cannot go with tiles"),
        (table, {"quantiles": 95}, "between 0 and 1"),
        (table, {"realizations": 0}, "whole number"),
        (table, {"quantiles": 0.5, "circular": {"zinc": 1}}, "'zinc' are circular angles"),
        (table, {"realizations": 2, "kernel": own, "chunks": 2}, "no chunks="),
        (table.rename(columns={"zinc": "threshold"}), {"exceed": 1}, "its own 'threshold'"),
        (
            stack.rename(time="realization")[{"realization": [0, 1]}],
            {"realizations": 2},
            "its own 'realization'",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            pvrbf.grid(source, shape=4, **{"kernel": "linear"} | options)
