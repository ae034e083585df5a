import numpy as np
import pytest

from torchpore.io.vtk import write_vti, write_vtp

xml = pytest.importorskip("vtkmodules.vtkIOXML")
from vtkmodules.util.numpy_support import vtk_to_numpy  # noqa: E402


def opened(path):
    reader = xml.vtkXMLImageDataReader() if path.suffix == ".vti" else xml.vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def test_vtk_finds_a_marker_and_its_point_at_one_place(tmp_path):
    marker, spacing = np.zeros((4, 5, 6), bool), np.array([1e-6, 2e-6, 3e-6])
    marker[0, 1, 4] = True
    arrays = {"a <marker>": marker, "vector": np.stack([marker * 1.0, marker * 2.0, marker * 3.0])}
    grid = opened(write_vti(tmp_path / "a.vti", arrays, shape=marker.shape, spacing=tuple(spacing)))
    points = opened(write_vtp(tmp_path / "a.vtp", [(np.array([0, 1, 4]) + 0.5) * spacing]))
    (cell,) = np.flatnonzero(vtk_to_numpy(grid.GetCellData().GetArray("a <marker>")))
    centre = np.reshape(grid.GetCell(int(cell)).GetBounds(), (3, 2)).mean(1)
    np.testing.assert_allclose(centre, points.GetPoint(0))
    assert grid.GetCellData().GetArray("vector").GetTuple(int(cell)) == (1, 2, 3)
    assert points.GetNumberOfVerts() == 1


def test_a_section_of_several_blocks(tmp_path):
    values = np.arange(512 * 512, dtype=float).reshape(256, 1024)
    grid = opened(write_vti(tmp_path / "a.vti", {"v": values}, shape=values.shape))
    assert grid.GetDimensions() == (257, 1025, 1)
    np.testing.assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray("v")), values.ravel("F"))


def test_lines_and_polygons(tmp_path):
    path = write_vtp(
        tmp_path / "a.vtp",
        [[0, 0], [1, 0], [1, 1], [0, 1]],
        lines=np.array([[0, 2]]),
        polygons=[[0, 1, 2], [0, 1, 2, 3]],
        point_data={"r": [1.0, 2, 3, 4]},
        cell_data={"id": [7, 8, 9]},
    )
    data = opened(path)
    assert [data.GetCell(i).GetNumberOfPoints() for i in range(3)] == [2, 3, 4]
    assert vtk_to_numpy(data.GetCellData().GetArray("id")).tolist() == [7, 8, 9]
    assert vtk_to_numpy(data.GetPointData().GetArray("r")).tolist() == [1, 2, 3, 4]
