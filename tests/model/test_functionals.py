"""Values, derivatives and averages, mixed, through the dense and the iterative solver."""

from math import factorial

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from pyvista.examples import cells
from scipy.interpolate import BPoly, CubicHermiteSpline, CubicSpline

import pvrbf
from pvrbf import Averages, DataWarning, Derivatives, Gradients, Normals, Values, recover
from pvrbf.model.observed.sets.elements import gauss_rule

solvers = pytest.mark.parametrize("solver", ["dense", "iterative"])
KNOTS = np.array([0, 0.7, 1.5, 3, 3.4])
BETWEEN = np.linspace(0, 3.4, 41)


def f(points):
    return np.sin(3 * points[:, 0]) * np.cos(2 * points[:, 1])


def gradient(points):
    x, y = points.T
    return np.c_[3 * np.cos(3 * x) * np.cos(2 * y), -2 * np.sin(3 * x) * np.sin(2 * y)]


def squares(count):
    """A grid of pixels on the unit square, and the exact means of f."""
    edges = np.linspace(0, 1, count + 1)
    means = np.outer(np.diff(np.sin(2 * edges)) / 2, -np.diff(np.cos(3 * edges)) / 3) * count**2
    return pv.RectilinearGrid(edges, edges), means.ravel()


@solvers
def test_values_and_slopes_give_the_cubic_hermite_spline(solver, rng):
    values, slopes = rng.normal(size=(2, 5))
    model = recover([Values(KNOTS, values), Gradients(KNOTS, slopes)], solver=solver)
    spline = CubicHermiteSpline(KNOTS, values, slopes)
    np.testing.assert_allclose(model(BETWEEN), spline(BETWEEN), atol=1e-5)
    np.testing.assert_allclose(model.gradient(BETWEEN)[:, 0], spline(BETWEEN, 1), atol=1e-4)


@solvers
def test_second_derivatives_give_the_quintic_hermite_spline(solver, rng):
    jets = rng.normal(size=(5, 3))
    second = Derivatives(KNOTS, jets[:, 2], direction=1, second=1)
    model = recover([Values(KNOTS, jets[:, 0]), Gradients(KNOTS, jets[:, 1]), second], solver=solver)
    np.testing.assert_allclose(model(BETWEEN), BPoly.from_derivatives(KNOTS, jets)(BETWEEN), atol=1e-4)


def test_slopes_at_the_ends_alone_give_the_clamped_spline(rng):
    values = rng.normal(size=5)
    model = recover([Values(KNOTS, values), Derivatives(KNOTS[[0, -1]], [2, -6], direction=[[1], [2]])])
    spline = CubicSpline(KNOTS, values, bc_type=((1, 2), (1, -3)))
    np.testing.assert_allclose(model(BETWEEN), spline(BETWEEN), atol=1e-9)


def test_averages_on_a_line_give_the_histospline(rng):
    """The derivative of the natural cubic spline through the running integral."""
    means = rng.normal(size=4)
    spline = CubicSpline(KNOTS, np.r_[0, np.cumsum(means * np.diff(KNOTS))], bc_type="natural")
    model = recover(Averages(KNOTS, means, order=40), kernel="linear")
    np.testing.assert_allclose(model(BETWEEN), spline(BETWEEN, 1), atol=5e-3)


def test_the_solvers_agree_on_a_mixture(rng):
    points, others, (grid, means) = rng.random((500, 2)), rng.random((150, 2)), squares(6)
    direction = rng.normal(size=(50, 2))
    observations = [
        Values(points, f(points)),
        Gradients(others[:100], gradient(others[:100])),
        Derivatives(others[100:], (gradient(others[100:]) * direction).sum(axis=1), direction=direction),
        Averages(grid, means),
    ]
    dense, iterative = (recover(observations, solver=solver) for solver in ("dense", "iterative"))
    targets = rng.uniform(0.1, 0.9, (200, 2))
    assert iterative.report.iterations > 1
    np.testing.assert_allclose(iterative(targets), dense(targets), atol=2e-5)
    np.testing.assert_allclose(iterative(targets), f(targets), atol=1e-3)
    np.testing.assert_allclose(iterative(Averages(grid)), means, atol=3e-6)
    np.testing.assert_allclose(iterative.gradient(others[:100]), gradient(others[:100]), atol=1e-4)


@solvers
def test_averages_alone_recover_the_field(solver, rng):
    (grid, means), targets = squares(24), rng.uniform(0.1, 0.9, (200, 2))
    grid.cell_data["mean"] = means
    model, padded = recover(Averages(grid, "mean"), solver=solver), np.pad(targets, [(0, 0), (0, 1)])
    # Values at the centres would be off by h² Δf / 24, which is -13 f / 24³ here.
    bias = np.polyfit(f(targets), model(padded) - f(targets), 1)[0]
    assert abs(bias) < 0.1 * 13 / 24**3
    np.testing.assert_allclose(model(Averages(grid)), means, atol=3e-6)


@pytest.mark.parametrize("error_form", ["exact", "local"])
def test_power_functions_bound_gradients_and_averages(error_form, rng):
    kernel, centres, weights = pvrbf.kernels.Matern(scale=0.4), rng.random((9, 2)), rng.normal(size=9)
    norm = np.sqrt(weights @ kernel(centres, centres) @ weights)
    truth = pvrbf.fit(centres, kernel(centres, centres) @ weights, kernel=kernel, degree=-1)
    points = rng.random((80, 2))
    observations = [
        Values(points[:60], truth(points[:60])),
        Gradients(points[60:], truth.gradient(points[60:])),
    ]
    model = recover(observations, kernel=kernel, degree=-1, error_form=error_form)
    for asked in (Gradients(rng.random((100, 2))), Averages(squares(5)[0])):
        shares = np.abs(model(asked) - truth(asked)) / (model.power(asked) * norm)
        assert 0.02 < shares.max() <= 1
    assert model.power(Gradients(points[60:])).max() < 1e-4


def test_the_power_of_an_average_is_that_of_a_brownian_bridge():
    """-|x - y| is Brownian motion of variance 2 t; a bridge's mean over [0, L] has variance 2 L / 12."""
    model = pvrbf.fit([0, 3], [1, 2], kernel="linear")
    assert model(Averages([0, 3]))[0] == pytest.approx(1.5)
    assert model.power(Averages([0, 3], order=60))[0] ** 2 == pytest.approx(0.5, rel=2e-3)


@given(st.lists(st.integers(0, 2), min_size=1, max_size=3))
def test_gauss_rules_integrate_monomials_on_simplices(powers):
    points, weights = gauss_rule((len(powers),), sum(powers) // 2 + 1)
    exact = np.prod([factorial(power) for power in powers]) / factorial(sum(powers) + len(powers))
    assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact)


@pytest.mark.parametrize(
    "name",
    [
        *("Vertex", "Line", "PolyLine", "Triangle", "TriangleStrip", "Polygon", "Pixel", "Quadrilateral"),
        *("Tetrahedron", "Voxel", "Hexahedron", "Wedge", "Pyramid", "PentagonalPrism", "Polyhedron"),
        *(f"Quadratic{shape}" for shape in ("Edge", "Triangle", "Quadrilateral", "Tetrahedron", "Wedge")),
        *("QuadraticHexahedron", "TriQuadraticHexahedron"),
    ],
)
def test_the_mean_position_in_any_cell_is_its_centroid(name):
    cell = getattr(cells, name)()
    simplices = cell.triangulate().compute_cell_sizes()
    sizes = sum(np.abs(simplices[size]) for size in ("Length", "Area", "Volume")) + 1e-30
    centroid = sizes @ simplices.cell_centers().points / sizes.sum()
    corners = np.eye(4, 3)
    identity = pvrbf.fit(corners, corners, degree=1)
    np.testing.assert_allclose(identity(Averages(cell))[0], centroid, atol=1e-6)


def test_averages_on_the_sphere_weigh_by_area(rng):
    places = np.c_[rng.uniform(-180, 180, 30), rng.uniform(-80, 80, 30)]
    sine = pvrbf.fit(places, np.sin(np.radians(places[:, 1])), domain="sphere", degree=1)
    assert sine(Averages(pv.RectilinearGrid([0, 40], [0, 90]), order=6))[0] == pytest.approx(0.5)


def test_a_level_mesh_on_the_sphere_holds_longitudes_and_latitudes(rng):
    globe, means = pv.RectilinearGrid(np.linspace(0, 360, 7), np.linspace(-90, 90, 4)), rng.random(18)
    model = recover(Averages(globe, means), domain="sphere")
    np.testing.assert_allclose(model(Averages(globe)), means)
    assert model([-30, 10]) == pytest.approx(model([330, 10]))


def test_blanked_cells_have_no_average_and_are_no_data():
    grid = squares(3)[0].cast_to_structured_grid().hide_cells([4])
    with pytest.warns(DataWarning, match="1 of 9"):
        model = recover(Averages(grid, np.where(np.arange(9) == 4, 1e6, 2.0)))
    np.testing.assert_allclose(model(Averages(grid)), np.where(np.arange(9) == 4, np.nan, 2))


def test_averages_can_be_added(rng):
    points, (grid, means) = rng.random((20, 2)), squares(2)
    model = pvrbf.fit(points, f(points)).add(Averages(grid, means + 1))
    np.testing.assert_allclose(model(Averages(grid)), means + 1)


@solvers
def test_each_observation_has_its_own_noise(solver, rng):
    points, (grid, means) = rng.random((150, 2)), squares(5)
    slopes, blurred = gradient(points) + rng.normal(0, 0.3, (150, 2)), means + rng.normal(0, 0.02, 25)
    observations = [
        Values(points[:20], f(points[:20])),
        Gradients(points, slopes, noise=0.3),
        Averages(grid, blurred, noise=0.02),
    ]
    model = recover(observations, solver=solver)
    np.testing.assert_allclose(model(points[:20]), f(points[:20]), atol=1e-4)
    assert 0.2 < np.std(model.gradient(points) - slopes) < 0.35
    assert np.std(model(Averages(grid)) - means) < 0.6 * np.std(blurred - means)


@solvers
def test_normals_fix_a_direction_but_no_slope(solver, rng):
    points, places, normals = rng.random((450, 3)), rng.random((10, 3)), rng.normal([0, 0, 1], 0.1, (10, 3))
    model = recover([Values(points, points[:, 2]), Normals(places, -7 * normals)], solver=solver)
    assert np.abs(np.cross(model.gradient(places), normals)).max() < 1e-4


def test_gradients_keep_their_meaning_under_anisotropy_and_far_from_the_origin(rng):
    points = rng.random((30, 2))
    placed = 1000 * points + [5e5, 7e6]
    model = recover(
        [Values(placed, f(points)), Gradients(placed, gradient(points) / 1000)], anisotropy=[[1, 1], [0, 3]]
    )
    differences = [(model(placed + step) - model(placed - step)) / 2e-5 for step in 0.01 * np.eye(2)]
    np.testing.assert_allclose(np.transpose(differences), gradient(points), atol=2e-3)


def test_vector_gradients_with_a_gap_and_a_repeat(rng):
    points = rng.random((20, 2))[[*range(20), 0]]
    values, slopes = np.c_[f(points), points[:, 0]], np.stack([gradient(points), [[1, 0]] * 21], axis=1)
    slopes[3, 0, 1] = np.nan
    with pytest.warns(DataWarning, match="1 of 63"):
        model = recover([Values(points, values), Gradients(points, slopes)])
    known = np.isfinite(slopes)
    np.testing.assert_allclose(model.gradient(points)[known], slopes[known], atol=1e-6)
    assert model.report.merged == 3


@pytest.mark.parametrize(
    ("kernel", "second", "cure"),
    [("linear", None, "cubic"), ("thin_plate_spline", None, "wendland"), ("matern32", [0, 1], "matern52")],
)
def test_a_kernel_too_rough_is_refused_with_one_that_works(kernel, second, cure, rng):
    points = rng.random((12, 2))
    observations = [
        Values(points, f(points)),
        Derivatives(points, np.ones(12), direction=[1, 0], second=second),
    ]
    with pytest.raises(ValueError, match=f"too rough.*'{cure}'"):
        recover(observations, kernel=kernel)
    np.testing.assert_allclose(recover(observations, kernel=cure)(observations[1]), 1, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gradients(np.eye(2), [1, 2]), "gradients must have the shape"),
        (lambda: Derivatives(np.eye(2), [1, 2], direction=[1, 0, 0]), "direction must have the shape"),
        (lambda: Averages([0, 1, 2], [1, 2, 3]), "one for each"),
        (lambda: Averages([0, 1, 2]), "needs values"),
        (lambda: Averages([0, 1], [1], order=0), "positive whole number"),
        (lambda: Averages(pv.Sphere(), "Normals"), "no array 'Normals' in cell_data"),
    ],
)
def test_wrong_input_names_the_cause(make, message):
    with pytest.raises(ValueError, match=message):
        recover(make())


def test_seismic_horizons_with_normals(data):
    table = pd.read_csv(data("volume/claudius.csv"))
    points, values, normals = (
        table[["X", "Y", "Z"]].values,
        table["val"].values,
        table[["nx", "ny", "nz"]].values,
    )
    given = np.isfinite(values)
    model = recover([Values(points[given], values[given]), Normals(points[~given], normals[~given])])
    slopes = model.gradient(points[~given])
    assert model.report.solver == "iterative"
    assert np.abs(model(points[given][::20]) - values[given][::20]).max() < 330e-6
    assert np.abs(np.cross(slopes, normals[~given])).max() < 1e-4 * np.linalg.norm(slopes, axis=1).min()
