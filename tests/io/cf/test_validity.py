import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from pvrbf.io.sources import samples

STORED = np.array([[1, 5, 20, 100], [-100, -6, -2, 127], [0, 3, -128, 50]])
PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(273.15)}
#: The type, the attributes, and the valid range in the values' own unit.
CASES = {
    "never written": ("i2", {}, {}),
    "never written, wide": ("i4", {}, {}),
    "never written, unsigned": ("u2", {}, {}),
    "never written, packed": ("i2", PACKED, {}),
    "never written, beside a missing value": ("i2", {"missing_value": np.int16(5)}, {}),
    "never written, _Unsigned": ("i2", {"_Unsigned": "true", "scale_factor": 2.0}, {}),
    "packed range": ("i2", {**PACKED, "valid_range": np.int16([-6, 50])}, {"valid_range": [272.55, 278.15]}),
    "falling scale": ("i2", {"scale_factor": -2.0, "valid_min": np.int16(0)}, {"valid_max": 0}),
    "bytes": ("i1", {"_Unsigned": "true", "valid_range": np.int8([1, -6])}, {"valid_range": [1, 250]}),
    "packed shorts": (
        "i2",
        {"_Unsigned": "true", "scale_factor": 0.5, "valid_range": np.int16([0, -6])},
        {"valid_range": [0, 32765]},
    ),
    "floats": ("f4", {"valid_max": np.float32(20)}, {"valid_max": 20}),
}


def save(path, kind, attrs):
    with netCDF4.Dataset(path, "w") as file:
        for axis in "xy":
            file.createDimension(axis, 4)
            file.createVariable(axis, "f8", (axis,))[:] = range(4)
        variable = file.createVariable("v", kind, ("y", "x"), fill_value=0 if kind == "i1" else None)
        variable[:3] = STORED.astype(kind)
        variable.setncatts(attrs)
        return file["v"][:].astype(float).filled(np.nan).ravel()


@pytest.mark.parametrize("opening", [None, {}, {"mask_and_scale": False}, {"chunks": 2}])
@pytest.mark.parametrize("case", CASES)
def test_values_and_their_range_are_those_of_the_netcdf_library(tmp_path, case, opening):
    kind, attrs, limits = CASES[case]
    expected = save(path := tmp_path / "a.nc", kind, attrs)
    if "_Unsigned" in attrs and netCDF4.__version__ == "1.7.2" and not np.isnan(expected[-4:]).all():
        pytest.skip("this netCDF4 is no reference: it overlooks the default fill value under _Unsigned")
    assert np.isnan(expected[-4:]).all()
    with xr.open_dataset(path, **opening or {}) as opened:
        field = samples(path if opening is None else opened)[0].fields["v"]
        assert_allclose(np.asarray(field.values), expected, rtol=1e-6)
    assert field.attrs.keys() == limits.keys()
    for key, limit in limits.items():
        assert_allclose(field.attrs[key], limit, rtol=1e-6)
    if "valid_range" in limits:
        assert field.attrs["valid_range"][1] >= np.nanmax(np.asarray(field.values))


def test_packing_may_round_a_valid_value_past_a_range_in_floats(tmp_path):
    rain = xr.DataArray([[0.0, 1], [2, 9]], {"y": [0, 1], "x": [0, 1]}, name="v", attrs={"valid_min": 0.0})
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 4.996, "_FillValue": -32768}
    rain.to_netcdf(tmp_path / "a.nc", encoding={"v": packing})
    assert xr.load_dataset(tmp_path / "a.nc").v[0, 0] < 0
    assert pvrbf.read(tmp_path / "a.nc")["v"][0] == 0


def test_a_range_that_arithmetic_has_outdated_hides_nothing():
    kelvin = xr.DataArray([[280.0, 290], [300, 310]], {"y": [0, 1], "x": [0, 1]}, attrs={"valid_min": 200})
    assert samples(kelvin)[0].fields["values"].attrs == {"valid_min": 200}
    with pytest.warns(pvrbf.DataWarning, match="4 values .* outside its valid range"):
        field = samples(kelvin.copy(data=kelvin.values - 273))[0].fields["values"]
    assert (field.values.tolist(), field.attrs) == ([7, 17, 27, 37], {})


@pytest.mark.parametrize("opening", [{}, {"mask_and_scale": False}])
def test_results_are_saved_unharmed_by_the_sources_packing(tmp_path, opening):
    ramp = xr.DataArray(
        np.add.outer(np.zeros(4), 20.0 * np.arange(6)), {"y": range(4), "x": range(6)}, name="v"
    )
    packing = {"dtype": "i2", "scale_factor": 80 / 32767, "_FillValue": -32768}
    ramp.where(ramp < 90).to_netcdf(tmp_path / "a.nc", encoding={"v": packing})
    source = xr.load_dataset(tmp_path / "a.nc", **opening)
    with pytest.warns(pvrbf.DataWarning, match="4 of 24 points"):
        regridded = source.rbf.regrid(ramp, kernel=None)
    for result in (source.rbf.fill_gaps(kernel=None), regridded):
        result.to_netcdf(tmp_path / "b.nc")
        with netCDF4.Dataset(tmp_path / "b.nc") as file:
            assert_allclose(file["v"][:].filled(np.nan), ramp, atol=0.01)


def test_what_the_file_counts_as_missing_is_a_gap_to_fill(tmp_path):
    expected = save(tmp_path / "a.nc", "i2", {"valid_min": np.int16(-50)})
    filled = xr.load_dataset(tmp_path / "a.nc").rbf.fill_gaps(kernel=None).v.values.ravel()
    assert_array_equal(filled[~np.isnan(expected)], expected[~np.isnan(expected)])
    assert np.abs(filled).max() < 1000
