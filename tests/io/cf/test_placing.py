"""Each source holds its own true longitude, so a result in the right place equals its nodes' longitudes."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import pvrbf
from pvrbf.io.cf.units import metres_in
from pvrbf.io.sources import samples
from pvrbf.io.writers import write

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
ROTATED = pyproj.CRS.from_cf(POLE)
HEIGHT = 35786023.0
GOES = pyproj.CRS(f"+proj=geos +h={HEIGHT} +lon_0=-75 +sweep=x +datum=WGS84")
US_FOOT = 1200 / 3937
# rasterio still multiplies affine transforms in the way that affine has begun to frown on.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")


def degrees(crs, x, y):
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))


def mapping(crs, wkt=True):
    return (), 0, {key: value for key, value in pyproj.CRS(crs).to_cf().items() if wkt or key != "crs_wkt"}


def mapped(crs, x, y, wkt=True, names="xy"):
    variables = {
        "v": (tuple(names[::-1]), degrees(crs, x, y)[0], {"grid_mapping": "crs"}),
        "crs": mapping(crs, wkt),
    }
    return xr.Dataset(variables, dict(zip(names, (x, y), strict=True)))


def with_true_degrees(source, crs):
    lon, lat = degrees(crs, *(source[dim] for dim in source.v.dims[::-1]))
    return source.assign_coords(
        lon=(source.v.dims, lon, {"units": "degrees_east"}),
        lat=(source.v.dims, lat, {"units": "degrees_north"}),
    )


def assert_in_place(source, scalars="v", atol=1e-3):
    result = pvrbf.grid(source, scalars, crs=4326, shape=3, kernel=None)
    assert result.lon.units == "degrees_east"
    assert_allclose(result[scalars][1, 1], (result.lon[1] + 180) % 360 - 180, atol=atol)


def utm(zone=33):
    return mapped(32600 + zone, np.linspace(4e5, 4.2e5, 5), np.linspace(56e5, 56.2e5, 4))


def rotated(wkt=True):
    return mapped(ROTATED, np.linspace(-1, 1, 7), np.linspace(-1, 1, 6), wkt, ("rlon", "rlat"))


@pytest.fixture
def stations(rng):
    lon, lat = rng.uniform([16, 49], [20, 53], (80, 2)).T
    return pd.DataFrame({"lon": lon, "lat": lat, "v": lon})


@pytest.mark.parametrize("link", ["crs", "crs: x y", "wgs: lat lon crs: x y", "other: a b crs: y x"])
def test_a_variable_is_placed_by_the_mapping_that_it_names(tmp_path, link):
    source = xr.Dataset({"other": mapping(32632), "wgs": mapping(4326)}).merge(utm())
    source.v.attrs["grid_mapping"] = link
    source.to_netcdf(tmp_path / "a.nc")
    assert_in_place(tmp_path / "a.nc")
    if link == "crs":
        assert_in_place(xr.load_dataset(tmp_path / "a.nc", decode_coords="all").v)


def test_each_pair_of_coordinates_has_its_own_mapping():
    source = with_true_degrees(utm(), 32633).assign(old=mapping(4230))
    source.v.attrs["grid_mapping"] = "crs: x y old: lat lon"
    for coords, code in ((None, 32633), (("lon", "lat"), 4230)):
        assert pyproj.CRS(samples(source, coords=coords)[0].crs).to_epsg() == code


@pytest.mark.parametrize("names", [{}, {"x": "x_coord", "y": "y_coord"}])
def test_variables_on_different_maps_are_taken_one_at_a_time(tmp_path, names):
    other = utm(32).rename(v="w", crs="zone32", **names)
    other.w.attrs["grid_mapping"] = "zone32"
    utm().merge(other).to_netcdf(tmp_path / "a.nc")
    assert_in_place(tmp_path / "a.nc", "v")
    assert_in_place(tmp_path / "a.nc", "w")
    if not names:
        with pytest.raises(ValueError, match=r"'crs' of v; 'zone32' of w.*scalars="):
            pvrbf.grid(tmp_path / "a.nc")


@pytest.mark.parametrize("wkt", [True, False])
@pytest.mark.parametrize("true_degrees", [True, False])
def test_a_rotated_pole_as_source_and_as_template(stations, wkt, true_degrees):
    source = with_true_degrees(rotated(wkt), ROTATED) if true_degrees else rotated(wkt)
    assert_in_place(source)
    assert_allclose(pvrbf.grid(stations, like=source, kernel=None).v, source.v, atol=2e-3)
    sites = pd.DataFrame({"lon": [17.5, 18.5], "lat": [50.5, 51.0]})
    assert_allclose(pvrbf.grid(source, like=sites, kernel=None).v, sites.lon, atol=1e-3)
    assert_allclose(
        source.where((source.rlon != 0) | (abs(source.rlat) > 0.5)).rbf.fill_gaps(scalars="v", kernel=None).v,
        source.v,
        atol=1e-3,
    )


def test_rotated_degrees_without_their_pole_are_not_taken_for_true_ones():
    source = rotated()
    source.rlon.attrs["standard_name"] = "grid_longitude"
    with pytest.raises(ValueError, match="rotated pole"):
        pvrbf.grid(source.v, crs=4326)
    with pytest.raises(ValueError, match=r"true longitudes.*coords="):
        pvrbf.grid(with_true_degrees(source, ROTATED), source_crs=ROTATED)


def test_a_mapping_that_cannot_be_read_is_not_passed_over():
    with pytest.warns(pvrbf.DataWarning, match="cannot read the grid mapping 'crs'"):
        assert samples(utm().assign(crs=((), 0, {"grid_mapping_name": "homemade"})))[0].crs is None


def test_the_errors_of_filled_gaps_lie_where_the_values_do():
    source = utm().assign(spatial_ref=mapping(32632))
    assert source.rbf.fill_gaps(kernel=None, error=True).v_std.grid_mapping == "crs"


def test_true_longitudes_beside_a_projection_are_not_its_metres():
    assert_in_place(with_true_degrees(utm(), 32633).drop_vars(["x", "y"]))


@pytest.mark.parametrize(
    ("crs", "names", "standard", "units"),
    [
        (ROTATED, ("rlon", "rlat"), "grid_latitude", "degrees"),
        (
            "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +R=6371229",
            ("rlon", "rlat"),
            "grid_latitude",
            "degrees",
        ),
        (4807, ("lon", "lat"), "latitude", "grade"),
        (4805, ("lon", "lat"), "latitude", "degrees_north"),  # from Ferro
    ],
)
def test_longitudes_go_to_other_angles_and_come_back(tmp_path, stations, crs, names, standard, units):
    result = pvrbf.grid(stations, crs=crs, shape=5, kernel=None)
    x, y = (result[name] for name in names)
    assert (y.standard_name, y.units) == (standard, units)
    assert_allclose(result.v[1:-1, 1:-1], degrees(crs, x, y)[0][1:-1, 1:-1], atol=2e-3)
    for name in ("a.nc", "a.tif"):
        write(result.isel({name: slice(1, -1) for name in names}), tmp_path / name)
        assert_in_place(tmp_path / name, atol=0.02)


def test_a_mapping_gives_its_angles_in_degrees_and_its_origin_in_the_axes_unit(stations):
    paris = pvrbf.grid(stations, crs=4807, shape=2, kernel=None).spatial_ref
    assert_allclose(paris.longitude_of_prime_meridian, 2.33722917)
    assert_allclose(
        pvrbf.grid(stations, crs=2227, shape=2, kernel=None).spatial_ref.false_easting, 6561666.667
    )


@pytest.mark.parametrize("wkt", [True, False])
@pytest.mark.parametrize(
    ("crs", "middle", "units", "size"),
    [
        (2227, (6e6, 2e6), "US_survey_foot", 1),
        (2227, (6e6, 2e6), "m", 1 / US_FOOT),
        (32633, (4e5, 56e5), "ft", 0.3048),
        (32633, (4e5, 56e5), "100 km", 1e5),
        (GOES, (1e6, 3e6), "rad", HEIGHT),
        (GOES, (1e6, 3e6), "microradians", HEIGHT / 1e6),
    ],
)
def test_axes_in_any_unit(tmp_path, crs, middle, units, size, wkt):
    source = mapped(crs, *(np.linspace(-1e4, 1e4, 5) + each for each in middle), wkt)
    source = source.assign_coords({n: (n, source[n].values / size, {"units": units}) for n in "xy"})
    for key in ("false_easting", "false_northing"):
        source.crs.attrs[key] /= size
    assert_in_place(source, atol=1e-5)
    result = pvrbf.grid(source, shape=5, kernel=None)
    assert_allclose(result.x, source.x)
    del result.spatial_ref.attrs["crs_wkt"], result.spatial_ref.attrs["spatial_ref"]
    assert_in_place(result, atol=1e-5)


@pytest.mark.parametrize("suffix", ["nc", "tif"])
def test_gdal_places_a_result_in_scan_angles(tmp_path, suffix):
    source = mapped(GOES, np.linspace(1e6, 1.1e6, 5), np.linspace(3e6, 3.1e6, 5))
    source = source.assign_coords({n: (n, source[n].values / HEIGHT, {"units": "rad"}) for n in "xy"})
    result = pvrbf.grid(source, shape=5, kernel=None)
    assert result.x.units == "rad"
    write(result, tmp_path / f"a.{suffix}")
    with rasterio.open(tmp_path / f"a.{suffix}") as image:
        east, north = image.xy(1, 2)
        assert_allclose(degrees(image.crs.to_wkt(), [east] * 2, north)[0], image.read(1)[1, 2], atol=1e-5)


def test_feet_beside_a_wkt_in_survey_feet_are_those():
    source = mapped(2227, np.linspace(6e6, 6.01e6, 4), np.linspace(2e6, 2.01e6, 4))
    source.x.attrs["units"] = "feet"
    assert pyproj.CRS(samples(source)[0].crs).to_epsg() == 2227
    source.x.attrs["units"] = "paces"
    with pytest.warns(pvrbf.DataWarning, match="'paces' is no known length"):
        samples(source)


def test_spellings_of_lengths():
    spellings = {
        1: "m meter Metres meters",
        1000: "km kilometers 1e3m",
        0.01: "cm centimetre",
        0.0254: "in inches",
        0.3048: "ft feet international_foot",
        US_FOOT: "US_survey_feet us-ft Foot_US ftUS",
        0.9144: "yd yards",
        1609.344: "mi miles",
        1852: "nautical_miles nmile",
    }
    for size, names in spellings.items():
        assert_allclose([metres_in(name) for name in names.split()], size)
    assert [metres_in(name) for name in ("degrees", "rad", "1", "", None)] == [None] * 5


def test_longitudes_in_radians(stations):
    attrs = {"clon": {"standard_name": "longitude"}, "clat": {"standard_name": "latitude"}}
    coords = {n: ("cell", np.radians(stations[n[1:]]), {"units": "radian", **attrs[n]}) for n in attrs}
    icon = xr.Dataset({"v": ("cell", stations.v)}, coords)
    assert_allclose(samples(icon)[0].points, stations[["lon", "lat"]])
    assert_allclose(pvrbf.grid(stations, like=icon, kernel=None).v, stations.v, atol=1e-5)


def curvilinear(east, north, shift=0.0):
    j, i = np.mgrid[:4, :5]
    return xr.Dataset(
        {east: (("y", "x"), 17 + 0.4 * i + 0.1 * j + shift), north: (("y", "x"), 50 + 0.5 * j - 0.1 * i)}
    )


@pytest.mark.parametrize(
    "names", ["TLONG TLAT", "geolon_t geolat_t", "glamt gphit", "LONGXY LATIXY", "lons lats"]
)
@pytest.mark.parametrize("form", ["variables", "coordinates", "beside indices"])
def test_a_model_grid_is_known_by_its_names(stations, names, form):
    east, north = names.split()
    like = curvilinear(east, north)
    like = like if form == "variables" else like.set_coords([east, north])
    like = like.assign_coords(x=np.arange(5), y=np.arange(4)) if form == "beside indices" else like
    result = pvrbf.grid(stations, like=like, kernel=None)
    assert_allclose(result.v, like[east], atol=2e-3)
    (found,) = samples(like.assign(v=like[east].variable))
    assert (found.axes, found.geographic, list(found.fields)) == ((east, north), True, ["v"])
    if form != "beside indices":
        plain = stations.rename(columns={"lon": "x", "lat": "y"})
        assert_allclose(pvrbf.grid(plain, like=like, kernel=None).v, like[east], atol=2e-3)


def test_of_staggered_grids_a_variable_takes_the_one_that_it_names(stations):
    both = curvilinear("TLONG", "TLAT").merge(curvilinear("ULONG", "ULAT", 0.2))
    with pytest.raises(ValueError, match="call them lon, lat"):
        pvrbf.grid(stations, like=both)
    with pytest.raises(ValueError, match=r"TLONG, TLAT; ULONG, ULAT.*coords="):
        samples(both.assign(u=both.ULONG.variable), "u")
    both["u"] = both.ULONG.assign_attrs(coordinates="ULONG ULAT")
    assert samples(both, "u")[0].axes == ("ULONG", "ULAT")
    assert_allclose(pvrbf.grid(stations, like=both, kernel=None).v, both.ULONG, atol=2e-3)


def test_indices_are_no_places_for_data_on_the_globe(stations):
    with pytest.raises(ValueError, match="indices are no places"):
        pvrbf.grid(stations, like=curvilinear("a", "b"))
