"""Transfinite interpolation. Misfits are measured by VTK's probe filter or a formula, never by our probes."""

import pickle

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from pyvista.examples import cells
from scipy.special import i0

import pvrbf
from pvrbf import AccuracyWarning, DataWarning, OnSet, Values, recover
from pvrbf.model.fields.named import Fields
from pvrbf.model.fits import transfinite

ALONG = np.linspace(0, 1, 1999)
ZIGZAG = np.array([[0, 0], [1, 0.2], [1.2, 1], [0.3, 1.4]])
HEIGHTS = np.array([0.0, 1, 0.2, 0.7])


def circle(t, radius=1.0):
    return radius * np.column_stack([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])


def along(table):
    return np.column_stack([np.interp(ALONG, np.linspace(0, 1, len(table)), x) for x in np.c_[table].T])


def probed(mesh, rng, count=3000):
    """Random points of a convex mesh with the values that VTK interpolates there."""
    cloud = pv.PolyData(rng.dirichlet(np.full(mesh.n_points, 0.3), count) @ mesh.points).sample(mesh)
    inside = cloud["vtkValidPointMask"] > 0
    assert inside.sum() > count / 10
    return cloud.points[inside], cloud["f"][inside]


def test_constant_on_a_circle_is_the_potential_of_a_ring():
    """With K = exp(-r²) the limit is exp(-ρ²) I₀(2ρ), and its squared norm is 1 / the ring's mean of K."""
    model = recover(OnSet(circle, 1.0, 1e-6), kernel="gaussian", scale=1, degree=-1)
    radii = np.linspace(0, 3, 31)
    truth = np.exp(1 - radii**2) * i0(2 * radii) / i0(2)
    np.testing.assert_allclose(model(np.c_[0.6 * radii, 0.8 * radii]), truth, atol=2e-6)
    assert model.native_norm**2 == pytest.approx(np.exp(2) / i0(2), rel=1e-5)


def test_thin_plate_on_a_ring_matches_the_biharmonic_solution():
    """0 on the unit circle and 1 at its centre: r² log r - (r² log r's mean over the ring), scaled."""
    model = recover([OnSet(circle, 0.0, 1e-5), Values([[0, 0]], [1])])
    r = np.linspace(0.01, 3, 50)
    ring = np.where(r < 1, r**2, (1 + r**2) * np.log(r) + 1)
    np.testing.assert_allclose(model(np.c_[r, 0 * r]), r**2 * np.log(r) - ring + 1, atol=2e-5)


def test_the_norm_is_least_among_functions_with_these_values(rng):
    kernel, centres, weights = pvrbf.kernels.Matern(scale=0.8), rng.normal(size=(8, 2)), rng.normal(size=8)

    def f(points):
        return kernel(points, centres) @ weights

    options = {"kernel": kernel, "degree": -1}
    coarse, fine = (recover(OnSet(circle, f, tolerance), **options) for tolerance in (1e-2, 1e-5))
    assert coarse.native_norm < fine.native_norm < np.sqrt(weights @ kernel(centres, centres) @ weights)
    # Asking for another value off the set raises the squared norm by exactly (change / P)².
    off = np.array([[0.2, 0.1]])
    other = recover([OnSet(circle, f, 1e-5), Values(off, fine(off) + 1)], **options)
    assert other.native_norm**2 - fine.native_norm**2 == pytest.approx(fine.power(off)[0] ** -2, rel=1e-3)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
def test_it_holds_between_the_vertices(tolerance):
    model = recover(OnSet(ZIGZAG, HEIGHTS, tolerance))
    misfit = np.abs(model(along(ZIGZAG)) - along(HEIGHTS)[:, 0]).max()
    assert misfit < tolerance < np.abs(pvrbf.fit(ZIGZAG, HEIGHTS)(along(ZIGZAG)) - along(HEIGHTS)[:, 0]).max()
    assert model.report.details["set_misfit"] == pytest.approx(misfit, rel=0.25)


@given(st.integers(0, 1000))
def test_any_graph_of_a_polyline_holds(seed):
    rng = np.random.default_rng(seed)
    line, values = np.c_[np.cumsum(rng.uniform(0.1, 1, 5)), rng.random(5)], rng.normal(size=5)
    model = recover(OnSet(line, values, 1e-2))
    assert np.abs(model(along(line)) - along(values)[:, 0]).max() < 1e-2 * np.ptp(values)


@pytest.mark.parametrize("values", [HEIGHTS, 3.0])
def test_the_power_function_falls_along_the_set(values):
    powers = [recover(OnSet(ZIGZAG, values, t)).power(along(ZIGZAG)).max() for t in (1e-2, 1e-3, 1e-4)]
    assert powers[0] > 2 * powers[1] > 4 * powers[2]
    assert powers[1] < 0.03 * pvrbf.fit(ZIGZAG, HEIGHTS).power(along(ZIGZAG)).max()


@pytest.mark.parametrize(
    "mesh",
    [
        pv.Plane(i_resolution=2, j_resolution=2),
        pv.Plane(i_resolution=2, j_resolution=2).triangulate(),
        pv.Plane(i_resolution=2, j_resolution=2).triangulate().strip(),
        pv.ImageData(dimensions=(3, 2, 2)),
        cells.Wedge(),
    ],
)
def test_faces_and_volumes_hold_with_the_values_that_vtk_interpolates(mesh, rng):
    mesh = mesh.copy()
    mesh["f"] = rng.random(mesh.n_points)
    points, values = probed(mesh, rng)
    assert np.abs(recover(OnSet(mesh, "f", 0.02))(points) - values).max() < 0.02 * np.ptp(mesh["f"])


def test_triangles_as_arrays_with_a_complex_function(rng):
    def f(points):
        return np.exp(2j * points[:, 0] + points[:, 1])

    square = (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), [[0, 1, 2], [0, 2, 3]])
    points = rng.random((2000, 2))
    assert np.abs(recover(OnSet(square, f))(points) - f(points)).max() < 4e-3


def test_an_array_is_spread_over_a_curve():
    values = np.array([0, 1, 0.5, 0])
    assert np.abs(recover(OnSet(circle, values))(circle(ALONG)) - along(values)[:, 0]).max() < 1e-3


def test_contours_with_a_value_for_each_line_beside_flat_points():
    rings = pv.merge(
        [pv.lines_from_points(np.c_[circle(np.linspace(0, 1, 9), r), np.zeros(9)]) for r in (1, 2)]
    )
    rings.cell_data["height"] = np.where(np.linalg.norm(rings.cell_centers().points, axis=1) < 1.5, 10.0, 0)
    model = recover([OnSet(rings, "height"), Values([[0, 0]], [15]), pvrbf.Gradients([[0, 0]], [[1, 0]])])
    np.testing.assert_allclose(model(along(circle(np.linspace(0, 1, 9)))), 10, atol=0.015)
    np.testing.assert_allclose(model.gradient([0, 0]), [1, 0], atol=1e-4)


def test_noise_concerns_only_the_other_observations(rng):
    points = rng.uniform(-0.6, 0.6, (60, 2))
    values = 1 - (points**2).sum(axis=1) + rng.normal(0, 0.1, 60)
    model = recover([OnSet(circle, 0.0), Values(points, values, noise=0.1)])
    assert np.abs(model(circle(ALONG))).max() < 1.2e-3
    assert 0.05 < np.std(model(points) - values) < 0.15


def test_a_line_takes_the_short_way_across_the_date_line():
    model = recover(
        [OnSet([[170, 10], [-170, 10]], [0, 1]), Values([[0, 10], [180, 40]], [1, 0])], domain="sphere"
    )
    np.testing.assert_allclose(model([[175, 10], [180, 10], [0, 10]]), [0.25, 0.5, 1], atol=1e-3)


@pytest.mark.parametrize(("origin", "size"), [((5e5, 7e6), 100), (0, 1e-6), (0, 1e9)])
def test_units_and_origin_do_not_matter(origin, size):
    model = recover(OnSet(ZIGZAG * size + origin, HEIGHTS + 1e4))
    targets = np.array([[0.5, 0.5], [0.8, 0.8]])
    expected = recover(OnSet(ZIGZAG, HEIGHTS))(targets) + 1e4
    np.testing.assert_allclose(model(targets * size + origin), expected, rtol=0, atol=1e-3)


def test_a_gap_takes_its_cells_out_of_that_field_only():
    line = pv.lines_from_points(np.c_[ZIGZAG, np.zeros(4)])
    gappy = np.where([0, 0, 0, 1], np.nan, HEIGHTS)
    with pytest.warns(DataWarning, match="1 of .* in 'gappy'"):
        fields = Fields.fit_on(
            line, ZIGZAG, {"whole": HEIGHTS, "gappy": gappy}, pvrbf.Options(), points=ZIGZAG
        )
    estimates, truth = fields(along(ZIGZAG)), along(HEIGHTS)[:, 0]
    assert np.abs(estimates["whole"].values - truth).max() < 1e-3
    assert np.abs(estimates["gappy"].values - truth)[ALONG < 2 / 3].max() < 1e-3
    assert abs(estimates["gappy"].values[-1] - truth[-1]) > 0.1


def test_points_that_are_not_data_take_their_cells_with_them():
    line = pv.lines_from_points(np.c_[ZIGZAG, np.zeros(4)])
    fields = Fields.fit_on(
        line, ZIGZAG[:3], {"f": HEIGHTS[:3]}, pvrbf.Options(), points=ZIGZAG, rows=np.arange(3)
    )
    expected = recover(OnSet(ZIGZAG[:3], HEIGHTS[:3]))(ZIGZAG)
    np.testing.assert_allclose(fields(ZIGZAG)["f"].values, expected, atol=1e-6)


def test_a_nan_vertex_breaks_the_line():
    with pytest.warns(DataWarning, match="NaN or infinite coordinates"):
        model = recover(OnSet(np.insert(ZIGZAG, 2, np.nan, axis=0), np.insert(HEIGHTS, 2, 0)))
    assert np.abs(model(along(ZIGZAG[:2])) - ALONG).max() < 1e-3


def test_contours_that_cross_warn_with_what_was_reached():
    with pytest.warns(AccuracyWarning) as caught:
        model = recover([OnSet([[0, 0], [1, 0.9]], 0.0, 0.01), OnSet([[0, 1], [0.93, 0]], 1.0, 0.01)])
    assert any("sets that meet disagree" in str(each.message) for each in caught)
    assert model.report.details["set_misfit"] > 0.1
    assert model.report.points < 5000


def test_refinement_ends_at_its_budget(monkeypatch):
    monkeypatch.setattr(transfinite, "_MOST_PROBES", 1000)
    with pytest.warns(AccuracyWarning, match="sites do not resolve it"):
        recover(OnSet(ZIGZAG, HEIGHTS, 1e-6))


def test_the_model_pickles_without_its_functions_and_inputs_stay():
    line = ZIGZAG.copy()
    model = recover(OnSet(line, lambda points: np.sin(3 * points[:, 0])))
    assert np.array_equal(pickle.loads(pickle.dumps(model))(ZIGZAG), model(ZIGZAG))
    assert np.array_equal(line, ZIGZAG)


@pytest.mark.parametrize(
    ("observation", "options", "message"),
    [
        (OnSet(ZIGZAG, [1, 2]), {}, "4 points and 3 cells"),
        (OnSet(ZIGZAG, [1, 2, 3]), {}, "jump"),
        (OnSet(ZIGZAG, 1, 0), {}, "between 0 and 1"),
        (OnSet(ZIGZAG[:1], 1), {}, "no cells"),
        (OnSet((ZIGZAG, [[0, 1, 4]]), 1), {}, "from 0 to 3"),
        (OnSet((ZIGZAG, [[0, 1, 2, 3]]), 1), {}, "PyVista mesh"),
        (OnSet(lambda t: np.array([t, t]), 1), {}, "a curve must map"),
        (OnSet(ZIGZAG, lambda points: points.T), {}, "what the function returns"),
        (OnSet(pv.Sphere(), "normal"), {}, "Did you mean 'Normals'"),
        (OnSet(ZIGZAG, HEIGHTS), {"smoothing": 1}, "no smoothing or noise"),
        (OnSet(ZIGZAG, HEIGHTS), {"drift": HEIGHTS}, "must be a function"),
        (OnSet(ZIGZAG, HEIGHTS), {"solver": "multilevel"}, "cannot refine"),
    ],
)
def test_wrong_input_names_the_cause(observation, options, message):
    with pytest.raises(ValueError, match=message):
        recover(observation, **options)


def test_what_does_not_apply_is_refused():
    model = recover(OnSet(ZIGZAG, HEIGHTS, 0.1))
    for call in (model.loo_residuals, lambda: model.add([[2, 2]], [1])):
        with pytest.raises(ValueError, match="selected its own sites"):
            call()
    with pytest.raises(TypeError, match=r"pvrbf\.recover"):
        model(OnSet(ZIGZAG, 0))
    with pytest.raises(ValueError, match="only points"):
        Fields.fit_on(pv.PolyData(np.eye(3)), np.eye(3), {"f": np.ones(3)}, pvrbf.Options())


def test_terrain_holds_along_real_contours(data, rng):
    with pytest.warns(DataWarning, match="not the degrees"):
        contours = pvrbf.read(data("volume/contours/topo11.shp"))
    ends = contours.triangulate(pass_lines=True).lines.reshape(-1, 3)[:, 1:]
    share = rng.random((len(ends), 8, 1))
    points = share * contours.points[ends[:, :1]] + (1 - share) * contours.points[ends[:, 1:]]
    heights = contours["Z"][ends[:, :1]]
    assert np.abs(recover(OnSet(contours, "Z"))(points) - heights).max() < 0.7
    assert np.abs(pvrbf.fit(contours.points, contours["Z"])(points) - heights).max() > 0.7
