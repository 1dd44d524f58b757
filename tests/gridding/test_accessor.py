import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from tests.gridding.fields import plane

AFTER = """
import importlib.util, sys, pvrbf
assert importlib.util.find_spec("xarray") and not {"xarray", "numpy"} & set(sys.modules)
import xarray
assert "pvrbf._xarray" not in repr([xarray.__loader__, xarray.__spec__.loader, sys.meta_path])
"""


@pytest.mark.parametrize("imports", ["import xarray, pvrbf", AFTER], ids=["before", "after"])
def test_the_accessor_is_there_in_either_order_of_imports(imports):
    script = f"{imports}\nxarray.DataArray([1]).rbf.regrid, xarray.Dataset().rbf.fill_gaps"
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)


@pytest.fixture
def ramp():
    axes = xr.Dataset(coords={"x": np.linspace(0, 1, 9), "time": [1, 2], "y": np.linspace(1, 0, 6)})
    return (plane(axes.x, axes.y) * axes.time).transpose("x", "time", "y").assign_attrs(units="m")


def test_regridding_returns_what_it_was_given(ramp):
    fine = ramp.rbf.regrid(spacing=0.1, kernel=None)
    assert (fine.name, fine.units, fine.dims) == (None, "m", ("time", "y", "x"))
    assert_allclose(fine, (fine.time * plane(fine.x, fine.y)).transpose(*fine.dims), atol=1e-8)
    back = fine.rename("h").rbf.regrid(ramp, kernel=None)
    assert_allclose(back.transpose(*ramp.dims), ramp, atol=1e-8)
    assert back.name == "h"
    assert list(back.rbf.regrid(shape=3, error=True, kernel=None)) == ["h", "h_std", "rbf_power"]
    xr.testing.assert_identical(back.rbf.grid(shape=3, kernel=None), pvrbf.grid(back, shape=3, kernel=None))


@pytest.mark.parametrize("chunks", [None, {"time": 1}])
def test_gaps_are_filled_and_all_else_stays(ramp, chunks):
    holed = ramp.astype("f4")
    holed[2:5, 0, 1:3] = holed[7, 1] = np.nan
    before = holed.copy()
    filled = holed.rbf.fill_gaps(kernel=None, smoothing=1, chunks=chunks).compute()
    xr.testing.assert_identical(holed, before)
    xr.testing.assert_allclose(filled, ramp, atol=1e-5)
    xr.testing.assert_equal(filled.where(holed.notnull()), holed)
    assert (filled.dtype, filled.units) == (np.float32, "m")


def test_filling_a_dataset_within_a_distance_with_errors(ramp):
    source = xr.Dataset({"h": ramp.where(ramp.x < 0.55), "whole": ramp, "note": ("time", ["a", "b"])})
    filled = source.rbf.fill_gaps(max_distance=0.3, error=True, kernel=None)
    xr.testing.assert_allclose(filled.h, ramp.where(ramp.x < 0.8))
    assert_array_equal(filled.note, source.note)
    assert (filled.h_power.sel(x=0.75) > filled.h_power.sel(x=0.625)).all()
    xr.testing.assert_equal(ramp.rbf.fill_gaps(kernel=None), ramp)
    with pytest.raises(TypeError, match="use regrid"):
        source.rbf.fill_gaps(spacing=1)
