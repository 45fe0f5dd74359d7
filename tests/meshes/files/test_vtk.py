"""Files that meshio cannot read. Where it can, VTK itself writes them."""

import importlib.util

import numpy as np
import pytest

from mlmcuq.meshes.files import raw, read_mesh
from mlmcuq.meshes.files.other_formats import vtk_library

needs_vtk = pytest.mark.skipif(not importlib.util.find_spec("vtkmodules"), reason="needs the extra vtk")
CUBE = [(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0), (0, 0, 3), (2, 0, 3), (2, 1, 3), (0, 1, 3)]


@pytest.fixture
def in_this_process(monkeypatch):
    """Saves starting one for each file."""
    monkeypatch.setattr(vtk_library, "read_apart", vtk_library.read)


def as_gmsh_writes():
    """Binary, with no line break after the last number."""
    parts = [
        b"# vtk DataFile Version 2.0\nsquare\nBINARY\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n",
        np.array(CUBE[:4], ">f8").tobytes(),
        b"\nCELLS 3 11\n" + np.array([2, 1, 2, 3, 0, 1, 2, 3, 0, 2, 3], ">i4").tobytes(),
        b"\nCELL_TYPES 3\n" + np.array([3, 5, 5], ">i4").tobytes(),
        b"\nCELL_DATA 3\nSCALARS CellEntityIds int 1\nLOOKUP_TABLE default\n",
        np.array([4, 1, 2], ">i4").tobytes(),
    ]
    return b"".join(parts)


def saved(path, grid):
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter
    from vtkmodules.vtkIOXML import vtkXMLDataSetWriter

    writer = vtkDataSetWriter() if path.suffix == ".vtk" else vtkXMLDataSetWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(grid)
    writer.Write()
    return path


def polyhedron(points, faces):
    from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid

    grid, stream = vtkUnstructuredGrid(), vtkIdList()
    grid.SetPoints(vtkPoints())
    for point in points:
        grid.GetPoints().InsertNextPoint(point)
    for number in [len(faces), *(number for face in faces for number in (len(face), *face))]:
        stream.InsertNextId(number)
    grid.InsertNextCell(42, stream)
    return grid


@needs_vtk
def test_binary_files_from_gmsh(write, volume, refusal):
    mesh = read_mesh(write(as_gmsh_writes(), "square.vtk"))
    assert (volume(mesh, "1"), volume(mesh, "2")) == (1, 1)
    assert mesh.points[mesh.boundaries["4"], 0].tolist() == [[2, 2]]
    assert "could not be read" in refusal(write(as_gmsh_writes().split(b"\nCELL_DATA")[0][:-4], "square.vtk"))


@needs_vtk
@pytest.mark.parametrize(
    ("program", "cause"),
    [("import os; os.kill(os.getpid(), 9)", "status -9"), ("import time; time.sleep(60)", "not finished")],
)
def test_vtk_may_crash_or_hang(write, refusal, monkeypatch, program, cause):
    monkeypatch.setattr(vtk_library, "PROGRAM", program)
    if cause == "not finished":
        monkeypatch.setattr(vtk_library, "PATIENCE", 0.1)
    assert cause in refusal(write(as_gmsh_writes(), "square.vtk"))


def test_without_vtk_the_message_says_how_to_get_it(write, refusal, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    assert "pip install vtk" in refusal(write(as_gmsh_writes(), "square.vtk"))


@needs_vtk
@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("suffix", ["vtk", "vtu", "vti"])
@pytest.mark.parametrize(("layers", "shape"), [(1, "quadrilateral"), (2, "hexahedron")])
def test_pixels_and_voxels(tmp_path, volume, suffix, layers, shape):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    grid, tags = vtkImageData(), numpy_to_vtk(np.array([1, 1, 2, 1, 1, 2], dtype="i4"), deep=True)
    grid.SetDimensions(4, 3, layers)
    grid.SetSpacing(2, 5, 1)
    tags.SetName("MaterialIDs")
    grid.GetCellData().AddArray(tags)
    grid.BlankCell(0)
    if suffix != "vti":
        unstructured = vtkAppendFilter()
        unstructured.AddInputData(grid)
        unstructured.Update()
        grid = unstructured.GetOutput()
    mesh = read_mesh(saved(tmp_path / f"grid.{suffix}", grid))
    assert (mesh.shape.name, volume(mesh, "1"), volume(mesh, "2"), mesh.notes) == (shape, 30, 20, ())
    assert mesh.points[mesh.cells[mesh.regions["2"]], 0].min() == 4


@needs_vtk
@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize("suffix", ["vtk", "vtu"])
@pytest.mark.parametrize(
    ("kind", "corners", "size"),
    [
        (raw.HEXAHEDRON, range(8), 6),
        (raw.PRISM, [0, 1, 3, 4, 5, 7], 3),
        (raw.PYRAMID, range(5), 2),
        (raw.TETRAHEDRON, [0, 1, 3, 4], 1),
    ],
)
def test_polyhedra_that_are_ordinary_cells(tmp_path, volume, suffix, kind, corners, size):
    random = np.random.default_rng(1)
    order = random.permutation(kind.vertices)
    faces = [np.argsort(order)[np.roll(face, i)[:: (-1) ** i]] for i, face in enumerate(kind.faces)][::-1]
    grid = polyhedron(np.array(CUBE, dtype=float)[list(corners)][order], faces)
    assert volume(read_mesh(saved(tmp_path / f"cell.{suffix}", grid))) == size


@needs_vtk
def test_other_polyhedra_are_refused(tmp_path, refusal):
    roof = [(4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)]
    faces = [face for face in raw.HEXAHEDRON.faces if face != (4, 5, 6, 7)] + roof
    assert "polyhedron of 9 faces" in refusal(
        saved(tmp_path / "house.vtu", polyhedron([*CUBE, (1, 0.5, 4)], faces))
    )
