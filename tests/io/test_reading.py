"""The public data files, against the counts and quirks that their sources state."""

import numpy as np
import pytest

import pvrbf
from pvrbf.io.sources import samples

# file: points, coordinate names, one array
PLAIN = {
    "survey/baja-bathymetry.csv.xz": (82970, "longitude latitude", "bathymetry_m"),
    "survey/rio-magnetic.csv.xz": (37718, "longitude latitude", "line_type"),
    "survey/texas-wind.csv": (186, "longitude latitude", "air_temperature_c"),
    "survey/california-gps.csv.xz": (2458, "longitude latitude", "velocity_up"),
    "survey/sic97/sic_full.dat": (467, "X Y", "rainfall"),
    "survey/sic97/surfdem.grd": (376 * 253, "x y", "z"),
    "survey/sic2004/val.csv": (200, "x y", "dayx"),
    "survey/walker/Exhaustive_set.csv": (78000, "X Y", "V"),
    "survey/meuse.txt": (155, "x y", "zinc"),
    "survey/Table_5_11.txt": (52, "x y z", "z"),
    "sphere/mars370.txt": (370, "lon lat", "radius(m)"),
    "sphere/mag_obs_1990.txt": (25, "x y z", "z"),
    "sphere/osu91a1f_16.nc": (181 * 361, "lon lat", "z"),
    "sphere/uv300.nc": (64 * 128, "lon lat", "U"),
    "sphere/sst30e_netcdf.nc": (91 * 181, "lon lat", "sst"),
    "sphere/camse_unstructured_grid.nc": (48602, "lon lat", "T850"),
    "scans/kitten.xyz": (5210, "x y z", "Normals"),
    "scans/oni.pwn": (1435, "x y z", "Normals"),
    "scans/hippo1.ply": (6104, "x y z", "Normals"),
    "scans/fandisk.off": (6475, "x y z", "z"),
    "scans/urban.las": (13511, "x y z", "classification"),
    "scans/bunny.ply": (35947, "x y z", "confidence"),
    "scans/owl_decimated.vtp": (12442, "x y z", "z"),
    "scans/autzen_trim.laz": (110000, "x y z", "intensity"),
    "volume/albatite_SD_points.csv": (35801, "X Y Z", "SignedDistance"),
    "volume/claudius.csv": (21048, "X Y Z", "nx"),
    "volume/babbitt/collar_BABBITT.csv": (399, "XCOLLAR YCOLLAR ZCOLLAR", "BHID"),
    "volume/notch_disp.vtu": (12717, "x y z", "Nodal Displacement"),
    "volume/office.binary.vtk": (8400, "x y z", "vectors"),
    "files/Oise_Thickness.csv": (1025, "X Y", "Thickness"),
    "files/cluster.dat": (140, "Xlocation Ylocation", "Declustering Weight"),
    "files/tracks_09.txt": (9282, "x y z", "segment"),
    "files/tut_quakes.ngdc": (115, "Long+E Lat+N", "Mag"),
    "files/Top12Cities.txt": (12, "x y z", "column_4"),
    "files/pw.dat": (32, "LON LAT", "PW"),
    "files/temp_obs.txt": (493, "lon lat", "temp"),
    "files/EastVicTest.xyz": (6618, "LONG LAT", "FA100s_GEOID"),
    "files/autzen.pts": (10, "x y z", "intensity"),
    "files/cactus.3337.pts": (3337, "x y z", "z"),
    "files/footbones.ply": (2154, "x y z", "z"),
    "files/datasets.xlsx": (1000, "long lat", "mag"),
    "files/structures.geojson": (118, "x y", "dip"),
    "files/climdiv_prcp.nc": (344, "lon lat", "climdiv_prcp_inches"),
}
# file: points, options, the warning, an array and how many of its values are missing
QUIRKY = {
    "survey/walker/walker.dat": (470, {}, r"'U' is 1e\+31 in 195", "V", 0),
    "files/Scotland_Temperatures.csv": (236, {}, "plane coordinates", "January_temp", 85),
    "files/febr-observacao.txt": (15158, {}, "'unknown'", "coord_x", 3188),
    "files/stations.xlsx": (20, {}, "'=' on line 19", "Latitude", 1),
    "files/95031800_sao.cdf": (2084, {"nodata": [-9999, 9999, 999]}, "-790.2", "lon", 530),
    "volume/contours/topo11.shp": (959, {}, "CRS claims", "Z", 0),
}


@pytest.mark.parametrize("name", PLAIN)
def test_public_file(data, name):
    count, axes, array = PLAIN[name]
    (found,) = samples(pvrbf.read(data(name)), [])
    assert (len(found.column(array).values), found.axes) == (count, tuple(axes.split()))
    assert found.geographic == axes.lower().startswith("lon")


@pytest.mark.parametrize("name", QUIRKY)
def test_public_file_with_a_quirk(data, name):
    count, options, doubt, array, missing = QUIRKY[name]
    with pytest.warns(pvrbf.DataWarning, match=doubt):
        dataset = pvrbf.read(data(name), **options)
    values = samples(dataset, [])[0].column(array).values
    assert (len(values), np.isnan(values).sum()) == (count, missing)


@pytest.mark.parametrize(
    ("name", "coords", "count", "first"),
    [
        ("survey/sic97/sic_obs.dat", (1, 2), 100, [-140463, -30977, 0]),
        ("files/full_located.XYZ", (5, 6), 180, [-0.69, -1.4, 0]),
        ("volume/babbitt/assay_BABBITT.csv", ("FROM", "TO"), 35616, [0, 2515, 0]),
    ],
)
def test_ambiguous_public_file(data, name, coords, count, first):
    with pytest.raises(ValueError, match="coords="):
        pvrbf.read(data(name))
    dataset = pvrbf.read(data(name), coords)
    assert (dataset.n_points, dataset.points[0].tolist()) == (count, first)


def test_two_forms_of_one_scan_agree(data):
    text, binary = pvrbf.read(data("scans/oni.pwn")), pvrbf.read(data("files/oni.ply"))
    np.testing.assert_allclose(text.points, binary.points, atol=1e-12)
    np.testing.assert_allclose(text["Normals"], binary["Normals"], atol=1e-6)
