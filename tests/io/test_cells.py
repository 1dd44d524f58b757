"""Against VTK's own visibility and volumes."""

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules import vtkIOHDF, vtkIOXML
from vtkmodules.vtkCommonDataModel import vtkAMRBox, vtkOverlappingAMR, vtkPartitionedDataSetCollection
from vtkmodules.vtkIOParallelXML import vtkXMLPartitionedDataSetCollectionWriter

import pvrbf
from pvrbf.io.cells import unstructured
from pvrbf.io.sources import samples
from pvrbf.io.writers import write


def image(dimensions=(4, 3, 3)):
    grid = pv.ImageData(dimensions=dimensions, spacing=(1, 2, 3))
    grid.cell_data["number"] = np.arange(grid.n_cells, dtype=float)
    return grid


def sizes(mesh):
    measured = mesh.compute_cell_sizes()
    return measured["Volume"] + measured["Area"]


@pytest.mark.parametrize("cast", ["copy", "cast_to_rectilinear_grid", "cast_to_structured_grid"])
@pytest.mark.parametrize("dimensions", [(5, 4, 3), (6, 1, 5), (1, 30, 1)])
def test_the_cells_that_are_data_are_those_that_vtk_shows(rng, cast, dimensions):
    grid = getattr(image(dimensions), cast)()
    grid.point_data["vtkGhostType"] = rng.choice(np.uint8([0, 1, 2]), grid.n_points, p=[0.8, 0.1, 0.1])
    grid.cell_data["vtkGhostType"] = rng.choice(np.uint8([0, 2, 4, 16, 8, 32]), grid.n_cells)
    shown = [cell for cell in range(grid.n_cells) if grid.IsCellVisible(cell)]
    before = grid.copy()
    assert_array_equal(samples(grid, "number")[0].fields["number"].values, shown)
    assert_array_equal(samples(pv.MultiBlock([grid, grid]), "number")[0].fields["number"].values, shown * 2)
    assert grid == before


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "vts"])
@pytest.mark.parametrize("dimensions", [(4, 3, 3), (4, 3, 1)])
def test_a_turned_image_is_written_with_its_volume(tmp_path, suffix, dimensions):
    turned = image(dimensions).rotate_vector((1, 2, 3), 40)
    write(turned, tmp_path / f"a.{suffix}")
    stored = pv.read(tmp_path / f"a.{suffix}")
    assert_allclose(sizes(stored), sizes(image(dimensions)))
    assert_allclose(stored.cell_centers().points, turned.cell_centers().points, atol=1e-12)


@pytest.mark.parametrize("direction", [np.diag([1, -1, 1]), np.eye(3)[[1, 2, 0]], np.eye(3)[[1, 0, 2]]])
def test_a_mirrored_image_has_cells_that_are_not_inside_out(direction):
    grid = image()
    grid.direction_matrix = direction
    cells = unstructured(grid)
    assert_allclose(sizes(cells), 6)
    assert_array_equal(cells.find_containing_cell(grid.cell_centers().points), range(grid.n_cells))


def test_upright_voxels_stay():
    assert set(unstructured(image()).celltypes) == {pv.CellType.VOXEL}


@pytest.mark.parametrize("suffix", ["vtpd", "vtpc", "vtkhdf"])
def test_partitioned_data(tmp_path, suffix):
    parts = [image().translate((3 * i, 0, 0)).cast_to_unstructured_grid() for i in range(2)]
    whole = data = pv.PartitionedDataSet(parts)
    if suffix == "vtpd":
        data.save(tmp_path / "a.vtpd")
    else:
        whole = vtkPartitionedDataSetCollection()
        whole.SetPartitionedDataSet(0, data)
        writer = vtkIOHDF.vtkHDFWriter() if suffix == "vtkhdf" else vtkXMLPartitionedDataSetCollectionWriter()
        writer.SetFileName(str(tmp_path / f"a.{suffix}"))
        writer.SetInputData(data if suffix == "vtkhdf" else whole)
        writer.Write()
    assert isinstance(pvrbf.read(tmp_path / f"a.{suffix}"), pv.MultiBlock)
    for source in (tmp_path / f"a.{suffix}", data):
        assert_array_equal(
            samples(source)[0].points, np.vstack([part.cell_centers().points for part in parts])
        )


def test_of_adaptive_levels_only_the_finest_cells_are_data(tmp_path):
    levels = vtkOverlappingAMR()
    levels.Initialize([1, 1])
    levels.SetOrigin([0, 0, 0])
    levels.SetGridDescription(pv.ImageData(dimensions=(3, 3, 3)).GetDataDescription())
    for level, step in enumerate((1, 0.5)):
        grid = pv.ImageData(dimensions=(3, 3, 3), spacing=[step] * 3)
        grid.cell_data["volume"] = np.full(8, step**3)
        levels.SetSpacing(level, [step] * 3)
        levels.SetAMRBox(level, 0, vtkAMRBox([0, 0, 0], [1, 1, 1]))
        levels.SetDataSet(level, 0, grid)
        levels.SetRefinementRatio(level, 2)
    writer = vtkIOXML.vtkXMLUniformGridAMRWriter()
    writer.SetFileName(str(tmp_path / "a.vthb"))
    writer.SetInputData(levels)
    writer.Write()
    assert samples(tmp_path / "a.vthb")[0].fields["volume"].values.sum() == 8
