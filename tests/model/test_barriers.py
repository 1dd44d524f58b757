"""Fits with faults and coasts."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from benchmarks import barriers as problems
from pvrbf import kernels
from pvrbf.model.observed.barriers import with_lift

shapely = pytest.importorskip("shapely")
RANDOM = np.random.default_rng(1)
POINTS, TARGETS = RANDOM.random((160, 2)), RANDOM.uniform(0.05, 0.95, (400, 2))
FAULT, CUT = [[0.2, 0.5], [0.8, 0.5]], [[0.5, 0], [0.5, 1]]
SPIT = shapely.box(0.48, -1, 0.52, 0.75)


def horizon(points):
    x, y = points[..., 0], points[..., 1]
    return x * y + np.sign(y - 0.5) * np.clip(1 - ((x - 0.5) / 0.3) ** 2, 0, 1) ** 2 * np.exp(
        -4 * np.abs(y - 0.5)
    )


def blocks(points):
    return points[..., 1] + 3.0 * (points[..., 0] > 0.5)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def wet(points):
    return points[~shapely.intersects_xy(SPIT, *points.T)]


@pytest.fixture(scope="module")
def model():
    return pvrbf.fit(POINTS, horizon(POINTS), barriers=FAULT)


@pytest.mark.parametrize("kernel", [None, "auto"])
def test_the_figures(kernel):
    assert problems.on_faults(8, 300, 0, kernel)[0] < 0.25
    assert problems.on_faults(3, 200, 1, kernel, smooth=True)[0] < 2
    ratio, coverage = problems.on_coast(1, kernel)
    assert ratio < 0.75
    assert 0.9 < coverage < 0.98


def test_the_faulted_case():
    if not (folder := Path(__file__).parents[3] / "shared" / "cases").is_dir():
        pytest.skip("the cases are not in ../shared")
    given, truth = (
        np.loadtxt(folder / f"faulted{name}.csv", delimiter=",", skiprows=1) for name in ("", "-truth")
    )
    traces = json.loads((folder / "faulted-traces.geojson").read_text())
    barred, plain = (
        pvrbf.fit(given[:, :2], given[:, 2], barriers=each)(truth[:, :2]) for each in (traces, None)
    )
    assert rms(barred - truth[:, 2]) < 0.25 * rms(plain - truth[:, 2])


def test_it_is_exact_jumps_at_the_fault_and_is_continuous_around_the_tips(model):
    assert_allclose(model(POINTS), horizon(POINTS), atol=1e-6)
    assert model.power(POINTS).max() < 1e-5
    line = np.column_stack([[0.1, 0.199, 0.4, 0.5, 0.801, 0.9], np.full(6, 0.5)])
    step = np.array([0, 1e-9])
    jumps, expected = (f(line + step) - f(line - step) for f in (model, horizon))
    assert_allclose(jumps, expected, rtol=0.2, atol=1e-6)
    assert np.abs(jumps[[0, 1, 4, 5]]).max() < 1e-6


def test_the_kernel_stays_positive_definite(model):
    places = wet(TARGETS)[:150]
    coastal = pvrbf.fit(wet(POINTS), horizon(wet(POINTS)), barriers=SPIT, kernel="gaussian", scale=0.1)
    for each in (model, coastal):
        eigenvalues = np.linalg.eigvalsh(each.power_kernel()(places, places))
        assert eigenvalues[0] > -1e-9 * eigenvalues[-1]


@pytest.mark.parametrize("kernel", [None, "auto"])
@pytest.mark.parametrize("barrier", [[[0.5, -0.2], [0.5, 0.75]], SPIT], ids=["fault", "land"])
def test_errors_grow_behind_a_barrier_and_values_stay_sane(barrier, kernel):
    points = POINTS[(POINTS[:, 0] < 0.48) | (POINTS[:, 1] > 0.8)]
    values = np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1])
    barred, plain = (pvrbf.fit(points, values, kernel=kernel, barriers=each) for each in (barrier, None))
    assert barred.std([0.53, 0.3]) > 2 * max(plain.std([0.53, 0.3]), barred.std([0.47, 0.3]))
    assert abs(barred([0.53, 0.3])) < 2


@pytest.mark.parametrize("kernel", [None, "cubic"])
@pytest.mark.parametrize("length", [0.005, 0.05, 0.2])
def test_a_sliver_that_the_data_hardly_see_gets_no_wild_values(length, kernel):
    values = POINTS[:, 0] + np.random.default_rng(0).normal(0, 0.02, len(POINTS))
    faults = [[[x, 0.5 - length], [x, 0.5 + length]] for x in (0.5, 0.502)]
    model = pvrbf.fit(POINTS, values, barriers=faults, kernel=kernel)
    places = [[0.499, 0.5], [0.501, 0.5], [0.503, 0.5]]
    assert_allclose(model(places), pvrbf.fit(POINTS, values, kernel=kernel)(places), atol=0.15)


@pytest.mark.parametrize("kernel", ["thin_plate_spline", "cubic", "quintic"])
def test_smoothing_keeps_its_meaning_where_a_spline_has_a_stand_in(kernel):
    points, values, options = (
        50 * POINTS,
        np.sin(40 * POINTS.sum(axis=1)),
        {"kernel": kernel, "smoothing": 30},
    )
    barred = pvrbf.fit(points, values, barriers=[[55, 25], [55, 25.2]], **options)
    assert barred.report.options["barriers"].faint
    same, other = (
        pvrbf.fit(points, values, kernel=kernel, smoothing=each)(50 * TARGETS) for each in (30, 45)
    )
    assert rms(barred(50 * TARGETS) - same) < 0.5 * rms(other - same)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "cubic", "anisotropy": pvrbf.Anisotropy(azimuth=30, ratio=0.7)},
        {"kernel": "matern52", "degree": 2, "drift": lambda points: np.sin(points[:, 0])},
        {"noise": 0.01, "bounds": (-5, 5)},
        {"solver": "iterative"},
        {"solver": "multilevel"},
        {"centres": 100},
        {"domain": "sphere"},
    ],
    ids=lambda options: "-".join(options),
)
def test_other_options_predict_differentiate_repeat_and_travel(options, tmp_path):
    model = pvrbf.fit(POINTS, horizon(POINTS), barriers=FAULT, **options)
    values, plain = model(TARGETS), pvrbf.fit(POINTS, horizon(POINTS), **options)(TARGETS)
    assert rms(values - horizon(TARGETS)) < 0.4 * rms(plain - horizon(TARGETS))
    places = TARGETS[np.abs(TARGETS[:, 1] - 0.5) > 0.01][:30]
    slopes = np.stack([model(places + h) - model(places - h) for h in 1e-5 * np.eye(2)], axis=-1) / 2e-5
    assert_allclose(model.gradient(places), slopes, atol=1e-3)
    model.save(tmp_path / "model")
    copies = [pvrbf.load(tmp_path / "model", options.get("drift", ()))]
    copies += [] if "drift" in options else [pickle.loads(pickle.dumps(model))]
    for copy in (*copies, pvrbf.fit(POINTS, horizon(POINTS), **copies[0].report.options)):
        assert_allclose(copy(TARGETS), values, atol=1e-4)


def test_gradients_serve_as_observations_and_points_can_be_added(model):
    slopes = (
        np.stack([horizon(TARGETS + h) - horizon(TARGETS - h) for h in 1e-6 * np.eye(2)], axis=-1)[:20] / 2e-6
    )
    both = pvrbf.recover(
        [pvrbf.Values(POINTS, horizon(POINTS)), pvrbf.Gradients(TARGETS[:20], slopes)], barriers=FAULT
    )
    assert_allclose(both.gradient(TARGETS[:20]), slopes, atol=1e-4)
    grown, every = model.add(TARGETS[:50], horizon(TARGETS[:50])), np.vstack([POINTS, TARGETS[:50]])
    assert_allclose(
        grown(TARGETS), pvrbf.fit(every, horizon(every), **model.report.options)(TARGETS), atol=1e-4
    )


@pytest.mark.parametrize("coast", [False, True])
def test_turning_shifting_scaling_and_reordering_change_nothing(coast):
    turn, points = 2e3 * np.array([[0.6, 0.8], [-0.8, 0.6]]), wet(POINTS)
    shapes = [np.array(SPIT.exterior.coords)] if coast else [np.array(FAULT), np.array([[0.3, -1], [0.1, 2]])]

    def moved(places):
        return places @ turn + [5e5, 7e6]

    there = pvrbf.fit(moved(points[::-1]), horizon(points[::-1]), barriers=list(map(moved, shapes)))
    assert_allclose(
        there(moved(TARGETS)), pvrbf.fit(points, horizon(points), barriers=shapes)(TARGETS), atol=1e-5
    )


def test_a_fault_through_the_map_gives_blocks_of_their_own():
    assert_allclose(pvrbf.fit(POINTS, blocks(POINTS), barriers=CUT)(TARGETS), blocks(TARGETS), atol=1e-6)
    assert pvrbf.cross_validate(POINTS, blocks(POINTS), barriers=CUT).rmse < 1e-6


def test_land_is_nan_its_shore_is_not_and_lakes_stand_alone():
    island = shapely.box(0.2, 0.2, 0.8, 0.8).difference(shapely.box(0.3, 0.3, 0.7, 0.7))
    points = POINTS[~shapely.contains_xy(island, *POINTS.T)]
    values = 35.0 * (np.abs(points - 0.5).max(axis=1) > 0.25)
    places = [[0.25, 0.5], [0.2, 0.5], [0.3, 0.3], [0.5, 0.5], [0.8, 0.8]]
    for given in {"barriers": island}, {"within": shapely.box(0, 0, 1, 1).difference(island)}:
        model = pvrbf.fit(points, values, **given)
        assert_allclose(model(places), [np.nan, 35, 0, 0, 35], atol=0.1)
        assert_array_equal(np.isnan(model.std(places)), [True, False, False, False, False])
        assert np.isnan(model.gradient(places[0])).all()


def test_surfaces_are_faults_in_space_and_lines_stand_upright(rng):
    points, targets = rng.random((400, 3)), rng.uniform(0.05, 0.95, (500, 3))
    disc = pv.Disc(center=(0.5, 0.5, 0.5), inner=0, outer=0.35, r_res=3, c_res=24)

    def lens(at):
        taper = np.clip(1 - ((at[:, :2] - 0.5) ** 2).sum(axis=1) / 0.35**2, 0, 1)
        return at[:, 0] + np.sign(at[:, 2] - 0.5) * taper * np.exp(-4 * np.abs(at[:, 2] - 0.5))

    wall = pv.Plane(center=(0.5, 0.5, 0.5), direction=(1, 0, 0))
    for field, barrier in (lens, disc), (horizon, FAULT), (blocks, wall):
        barred, plain = (
            pvrbf.fit(points, field(points), kernel="cubic", barriers=each) for each in (barrier, None)
        )
        assert rms(barred(targets) - field(targets)) < 0.25 * rms(plain(targets) - field(targets))


def test_flat_data_take_barriers_in_their_plane_or_through_it(model):
    def section(points):
        return np.insert(points, 1, 7.0, axis=1)

    ribbon = pv.Plane(center=(0.5, 7, 0.5), i_size=0.6, j_size=0.6, i_resolution=1, j_resolution=1)
    for barrier in pv.lines_from_points(section(np.array(FAULT))), ribbon:
        upright = pvrbf.fit(section(POINTS), horizon(POINTS), barriers=barrier)
        assert_allclose(upright(section(TARGETS)), model(TARGETS), atol=1e-3)


def test_longitudes_and_latitudes_work_across_the_date_line():
    def lonlat(points):
        return np.column_stack(
            [(np.array(points)[:, 0] * 4 + 358) % 360 - 180, 59 + 2 * np.array(points)[:, 1]]
        )

    points, spit = wet(POINTS), lonlat(SPIT.exterior.coords)
    model = pvrbf.fit(lonlat(points), horizon(points), domain="sphere", barriers=[lonlat(FAULT), spit])
    values = model(lonlat(TARGETS) % [360, 360])
    assert_array_equal(np.isnan(values), shapely.contains_xy(SPIT, *TARGETS.T))
    assert np.nanmean((values - horizon(TARGETS)) ** 2) < 0.03**2


def test_a_point_on_a_fault_is_left_out(model):
    with pytest.warns(pvrbf.DataWarning, match=r"1 of 161 points lie on a fault \(the first is row 160"):
        found = pvrbf.fit([*POINTS, [0.5, 0.5]], [*horizon(POINTS), 1], barriers=FAULT)
    assert found.report.dropped == 1
    assert_allclose(found(TARGETS), model(TARGETS), atol=1e-6)


def test_a_point_on_land_counts_for_the_nearest_water():
    points = np.vstack([wet(POINTS), [[0.515, 0.2]]])
    values = np.sign(points[:, 0] - 0.5) * np.clip(0.75 - points[:, 1], 0, 1)
    with pytest.warns(pvrbf.DataWarning, match="1 of .* points are on land, by up to 0.005"):
        model = pvrbf.fit(points, values, barriers=SPIT)
    assert_allclose(model([[0.52, 0.2], [0.48, 0.2]]), [0.55, -0.55], atol=0.02)


@pytest.mark.parametrize("fault", [[[0.8, -1], [0.8, 2]], shapely.Point(0.9, 0.5).buffer(0.1).exterior])
def test_a_compartment_without_data_is_nan_until_it_gets_some(fault):
    points = POINTS[POINTS[:, 0] < 0.75]
    model = pvrbf.fit(points, points[:, 1], barriers=fault)
    assert_allclose(model([0.78, 0.5]), 0.5)
    with pytest.warns(pvrbf.DataWarning, match="compartment without data"):
        assert np.isnan(model([0.9, 0.5]))
    assert_allclose(model.add([0.85, 0.5], 9)([[0.78, 0.5], [0.9, 0.5]]), [0.5, 9], atol=0.3)


def test_a_self_crossing_outline_holds_what_it_goes_round_once():
    bow = [[0.1, 0.2], [0.9, 0.8], [0.9, 0.2], [0.1, 0.8], [0.1, 0.2]]
    points = POINTS[np.abs(POINTS[:, 1] - 0.5) > 0.75 * np.abs(POINTS[:, 0] - 0.5)]
    values = pvrbf.fit(points, points[:, 0], barriers=bow)([[0.2, 0.5], [0.8, 0.5], [0.5, 0.4], [0.5, 0.6]])
    assert_allclose(values, [np.nan, np.nan, 0.5, 0.5])


def test_a_coast_of_a_hundred_thousand_vertices(rng):
    ring = np.array(shapely.Polygon(problems.horseshoe()).segmentize(1.7e-4).exterior.coords)
    ring[:-1] += 3e-4 * rng.normal(size=(len(ring) - 1, 2)) * (np.arange(len(ring) - 1) % 50 == 1)[:, None]
    assert len(ring) > 100_000
    points, targets = problems.in_horseshoe(rng, 100), problems.in_horseshoe(rng, 300)
    assert (
        rms(pvrbf.fit(points, problems.ramsay(points), within=ring)(targets) - problems.ramsay(targets))
        < 0.05
    )


def test_barriers_nowhere_near_the_data_warn_and_change_nothing():
    with pytest.warns(pvrbf.DataWarning, match=r"nowhere near.*\(500000, 500001"):
        model = pvrbf.fit(POINTS, horizon(POINTS), barriers=[[5e5, 7e6], [5e5 + 1, 7e6]])
    assert_allclose(model(TARGETS), pvrbf.fit(POINTS, horizon(POINTS))(TARGETS))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"barriers": shapely.box(-1, -1, 2, 2)}, "outline of the water as within="),
        ({"within": shapely.box(5, 5, 6, 6)}, "same units and CRS"),
        ({"within": shapely.LineString(FAULT)}, "holds no polygon"),
        ({"barriers": [[0, 0], [1, np.nan]]}, "with gaps"),
        ({"barriers": "nowhere.shp"}, "no file"),
        ({"barriers": pv.Sphere()}, "give its trace"),
        ({"barriers": FAULT, "domain": pvrbf.Periodic(1)}, "periodic"),
        ({"barriers": FAULT, "kernel": kernels.Product([kernels.Matern(0.3)] * 2)}, "radial kernel"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pvrbf.fit(POINTS, horizon(POINTS), **options)


@pytest.mark.parametrize("count", [1, 2, 3, 6])
@pytest.mark.parametrize("kernel", [None, "auto"])
def test_very_few_points(count, kernel):
    model = pvrbf.fit(POINTS[:count], POINTS[:count, 0], barriers=[[0.6, 0.5], [0.7, 0.55]], kernel=kernel)
    assert_allclose(model(POINTS[:count]), POINTS[:count, 0], atol=1e-6)


@pytest.mark.parametrize(("count", "dimension"), [(19, 1), (60, 3), (5999, 4), (6000, 1)])
def test_large_fits_in_the_plane_keep_three_coordinates(count, dimension, rng):
    faults = problems.faulted(4, 1, (0.05, 0.1))[0]
    assert with_lift(pvrbf.Options(barriers=faults), rng.random((count, 2))).barriers.dimension == dimension


def test_a_large_fit(rng):
    (faults, truth), points = problems.faulted(12, 0, (0.05, 0.1)), rng.random((6000, 2))
    barred, plain = (pvrbf.fit(points, truth(points), barriers=each) for each in (faults, None))
    assert barred.report.solver == "iterative"
    assert rms(barred(TARGETS) - truth(TARGETS)) < 0.25 * rms(plain(TARGETS) - truth(TARGETS))
