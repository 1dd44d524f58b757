import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf
from tests.gridding.fields import nodes_of, table


def contours():
    """Two squares, known by their corners alone: height 0 outside and 10 inside."""
    corners = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)], float)
    lines = pv.PolyData(np.vstack([2 * corners, corners]), lines=[5, 0, 1, 2, 3, 0, 5, 4, 5, 6, 7, 4])
    lines["v"] = np.repeat([0.0, 10], 4)
    return lines


@pytest.mark.parametrize("kernel", ["auto", None])
@pytest.mark.parametrize("as_cell_data", [False, True])
def test_contours_hold_between_their_vertices(kernel, as_cell_data):
    lines = contours()
    if as_cell_data:
        lines.clear_data()
        lines.cell_data["v"] = [0.0, 10]
    result = lines.rbf_grid(spacing=0.125, transfinite=True, kernel=kernel)
    ring = np.abs(nodes_of(result)).max(axis=-1)
    assert_allclose(result.v.values[ring == 2], 0, atol=0.01)
    assert_allclose(result.v.values[ring == 1], 10, atol=0.01)


def test_the_vertices_alone_do_not_give_that():
    assert abs(contours().rbf_grid(spacing=1, kernel=None).v.sel(x=0, y=2)) > 1


def test_distances_are_those_to_the_lines():
    result = contours().rbf_grid(spacing=0.125, transfinite=0.01, max_distance=0.2, kernel=None, chunks=20)
    ring = np.abs(nodes_of(result)).max(axis=-1)
    assert_array_equal(result.v.notnull(), (abs(ring - 1) < 0.2) | (abs(ring - 2) < 0.2))


def test_points_alone_are_refused():
    for source in (table(), pv.PolyData(table().to_numpy())):
        with pytest.raises(ValueError, match="transfinite needs a source with lines"):
            pvrbf.grid(source, transfinite=True)
