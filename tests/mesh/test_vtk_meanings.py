"""Turned images, ghost flags and reference systems, as VTK and pyproj understand them."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

import pvrbf


def test_morphing_a_polyhedron_beside_a_voxel():
    cube = pv.Cube(center=(2, 0.5, 0.5))
    faces = [6, *cube.faces]
    voxel = pv.ImageData(dimensions=(2, 2, 2))
    cells = [len(faces), *faces, 8, *range(8, 16)]
    mesh = pv.UnstructuredGrid(
        cells, [pv.CellType.POLYHEDRON, pv.CellType.VOXEL], np.vstack([cube.points, voxel.points])
    )
    before = mesh.copy()
    turned = pv.PolyData(mesh.points).rotate_vector((1, 2, 3), 40).points
    result = mesh.rbf_morph(mesh.points, 2 * turned - mesh.points)
    assert_allclose(result.compute_cell_sizes()["Volume"], 8, rtol=1e-6)
    assert result.get_cell(0).n_faces == 6
    assert mesh == before


def box(nodes=4, density=None):
    grid = pv.ImageData(dimensions=[nodes] * 3, spacing=[1 / (nodes - 1)] * 3)
    if density is not None:
        grid.cell_data["density"] = np.full(grid.n_cells, density)
    return grid


def turned(mesh):
    return mesh.rotate_vector((1, 2, 3), 40)


def test_the_thin_cells_of_a_turned_image_are_followed(rng):
    layers = pv.ImageData(dimensions=(4, 4, 12), spacing=(1, 1, 0.002))
    layers["f"] = rng.random(layers.n_points)
    probes = pv.PolyData(rng.random((50, 3)) * [3, 3, 0.022])
    result = turned(probes).rbf_interpolate(turned(layers), follow_cells=True)
    assert_allclose(result["f"], probes.sample(layers)["f"], atol=1e-6)


@pytest.mark.parametrize(
    "form",
    [lambda grid: pv.MultiBlock([grid, grid.translate((5, 0, 0))]), pv.ImageData.cast_to_unstructured_grid],
    ids=["blocks", "voxels"],
)
def test_a_turned_image_keeps_its_density(form):
    source, target = form(turned(box(4, 1.0))), form(turned(box(3)))
    if not isinstance(target, pv.MultiBlock):
        target = turned(box(3))
    result = pv.MultiBlock([target.rbf_interpolate(source, conserve=True)]).combine()
    assert_allclose(result["density"], 1)


def test_only_copies_and_hidden_cells_are_ghosts():
    target = box(5)
    target.cell_data["vtkGhostType"] = np.resize(np.uint8([0, 2, 4, 16]), target.n_cells)
    assert_allclose(target.rbf_interpolate(box(4, 1.0), conserve=True)["density"], 1)


def test_cells_around_a_hidden_point_hold_none_of_the_integral():
    target = box(6).cast_to_structured_grid()
    target.hide_points([0, 1])
    shown = [bool(target.IsCellVisible(cell)) for cell in range(target.n_cells)]
    assert_allclose(target.rbf_interpolate(box(4, 1.0), conserve=True)["density"][shown].sum() / 125, 1)


def test_blanking_is_kept_when_the_arrays_are_not():
    target = box(4, 5.0).cast_to_structured_grid().hide_cells([13])
    target.hide_points([0])
    source = box(3)
    source["f"] = source.points[:, 0]
    result = target.rbf_interpolate(source, pass_cell_data=False, pass_point_data=False)
    assert [cell for cell in range(27) if not result.IsCellVisible(cell)] == [0, 13]
    assert "density" not in result.cell_data


def sheet(crs, middle, width, nodes):
    """A grid on a map, with its true latitude on points and cells."""
    step = width / (nodes - 1)
    grid = pv.ImageData(
        dimensions=(nodes, nodes, 1), spacing=(step, step, 1), origin=(*np.subtract(middle, width / 2), 0)
    )
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    grid.point_data["at points"] = to_degrees(*grid.points.T[:2])[1]
    grid.cell_data["at cells"] = to_degrees(*grid.cell_centers().points.T[:2])[1]
    grid.field_data["crs"] = [pyproj.CRS(crs).to_wkt("WKT1_GDAL")]
    return grid


@pytest.mark.parametrize(
    ("source", "target", "atol"),
    [
        (sheet(25832, (5e5, 56e5), 4000, 8), sheet(23032, (5e5, 56e5), 2000, 5), 2e-5),  # 200 m are 2e-3
        (sheet(25832, (5e5, 56e5), 4000, 8), sheet(4326, (9, 50.55), 0.01, 5), 2e-5),
        (sheet(4326, (180, 50), 4, 9), sheet(32660, (715e3, 5543e3), 1e5, 4), 1e-3),
    ],
    ids=["datum", "onto degrees", "date line"],
)
def test_meshes_in_different_reference_systems_meet(source, target, atol):
    for result in (target.rbf_interpolate(source), pvrbf.Transfer(source, target)(source)):
        assert_array_equal(result.points, target.points)
        assert result.field_data["crs"] == target.field_data["crs"]
        for name in ("at points", "at cells"):
            assert_allclose(result[name], target[name], rtol=0, atol=atol)


def test_stations_in_degrees_go_onto_cells_around_the_pole(rng):
    lon, lat = rng.uniform([-180, 70], [180, 90], (150, 2)).T
    stations = pd.DataFrame({"lon": lon, "lat": lat, "up": np.sin(np.radians(lat))})
    target = sheet(3413, (0, 0), 2e6, 4)
    assert_allclose(target.rbf_interpolate(stations)["up"], np.sin(np.radians(target["at points"])))
    source = sheet(4326, (0, 0), 180, 7).scale((2, 1, 1))
    source["at cells"] = np.sin(np.radians(source["at cells"]))
    expected = np.sin(np.radians(target["at cells"]))
    assert_allclose(target.rbf_interpolate(source, "at cells")["at cells"], expected)
    with pytest.raises(ValueError, match="one CRS"):
        target.rbf_interpolate(source, "at cells", conserve=True)


def test_an_integral_is_kept_across_units_and_blocks_share_one_reference():
    metres = sheet(32633, (5e5, 56e5), 3048, 5)
    feet = sheet("+proj=utm +zone=33 +datum=WGS84 +units=ft", np.divide((5e5, 56e5), 0.3048), 1e4, 4)
    metres.cell_data["density"] = np.ones(metres.n_cells)
    assert_allclose(feet.rbf_interpolate(metres, "density", conserve=True)["density"], 1)
    probes = sheet(32633, (5e5, 56e5), 2000, 3)
    result = probes.rbf_interpolate(pv.MultiBlock([metres.extract_points([0]), feet]), "at points")
    assert_allclose(result["at points"], probes["at points"], rtol=0, atol=1e-5)
