"""Reading with VTK's own library, in a process of its own: a bad byte can make it crash, or never end."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.other_formats.convert import Cells, Source
from mlmcuq.meshes.files.other_formats.polyhedra import ordinary_cells
from mlmcuq.meshes.files.other_formats.quiet import failures_named

POLYHEDRON = 42
REORDERED = {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
"""Pixels and voxels, by VTK's numbers for them."""
HIDDEN = 32
"""The bit of vtkGhostType that blanks a cell."""
PATIENCE = 120.0
"""Seconds to load the library from a busy disk. Each 100 kB of the file adds one more."""
PROGRAM = f"import sys; sys.path[:0] = sys.argv[4:]; from {__name__} import reply; reply(*sys.argv[1:4])"


def read_apart(path: Path, name: str) -> Source:
    seconds = PATIENCE + path.stat().st_size / 1e5
    with failures_named(name), tempfile.NamedTemporaryFile() as answer:
        command = [sys.executable, "-P", "-c", PROGRAM, str(path), name, answer.name, *sys.path]
        try:
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"VTK had not finished after {seconds:.0f} s") from None
        if done.returncode:
            raise RuntimeError(f"VTK stopped with status {done.returncode}")
        found: Source | InputError = pickle.load(answer)
    if isinstance(found, InputError):
        raise found
    return found


def reply(path: str, name: str, answer: str) -> None:
    found: Source | InputError
    try:
        found = read(Path(path), name)
    except InputError as error:
        found = error
    Path(answer).write_bytes(pickle.dumps(found))


def read(path: Path, name: str) -> Source:
    with failures_named(name):
        return _source(_grid(path, legacy=name == "vtk"))


def _grid(path: Path, legacy: bool) -> Any:
    """As an unstructured grid. VTK prints a fault and goes on, so any word from it is an error."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    reader: Any = vtkDataSetReader() if legacy else vtkXMLGenericDataObjectReader()
    if legacy:
        reader.ReadAllScalarsOn()
    reader.SetFileName(str(path))
    window = vtkStringOutputWindow()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(window)
    reader.Update()
    grid = reader.GetOutput()
    if not window.GetOutput() and grid and not grid.IsA("vtkUnstructuredGrid"):
        unstructured = vtkAppendFilter()
        unstructured.AddInputData(grid)
        unstructured.Update()
        grid = unstructured.GetOutput()
    if said := window.GetOutput().strip():
        raise ValueError(said.split("\n\n")[0].partition("\n")[2].split("): ", 1)[-1])
    if not grid or not grid.GetNumberOfPoints() or not grid.GetNumberOfCells():
        raise ValueError("VTK finds no cells")
    return grid


def _source(grid: Any) -> Source:
    data = grid.GetCellData()
    arrays = (data.GetArray(index) for index in range(data.GetNumberOfArrays()))
    values = {array.GetName(): _values(array) for array in arrays if array and array.GetName()}
    shown = np.flatnonzero(
        values.get("vtkGhostType", np.zeros(grid.GetNumberOfCells(), dtype=int)) & HIDDEN == 0
    )
    blocks = list(_blocks(grid, shown))
    return Source(
        _values(grid.GetPoints().GetData()),
        [Cells(name, nodes) for name, _, nodes in blocks],
        {name: [array[rows] for _, rows, _ in blocks] for name, array in values.items()},
    )


def _blocks(grid: Any, cells: Ints) -> Iterator[tuple[str, Ints, Ints]]:
    """For each kind and size of cell: meshio's name, the rows and the nodes."""
    from meshio._vtk_common import vtk_to_meshio_type

    types = np.fromiter(map(grid.GetCellType, cells.tolist()), dtype=int, count=len(cells))
    offsets, nodes = _lists(grid.GetCells())
    sizes = np.diff(offsets)[cells]
    for code, size in np.unique([types, sizes], axis=1).T.tolist():
        if code not in (0, POLYHEDRON):
            rows = cells[(types == code) & (sizes == size)]
            name, order = REORDERED.get(code, (vtk_to_meshio_type.get(code), list(range(size))))
            name = name or ("strip" if code == 6 else f"cell of VTK's type {code}.")
            yield name, rows, nodes[offsets[rows, None] + order]
    if (rows := cells[types == POLYHEDRON]).size:
        faces, counts = _chosen(*_lists(grid.GetPolyhedronFaceLocations()), rows)
        found = list(ordinary_cells(*_chosen(*_lists(grid.GetPolyhedronFaces()), faces), counts))
        if others := set(range(len(rows))).difference(*(kept.tolist() for _, kept, _ in found)):
            row = min(others)
            raise InputError(
                f"element {rows[row]} (counting from 0) is a polyhedron of {counts[row]} faces, as beside "
                "hanging nodes or in a Voronoi grid. Only boxes, prisms, pyramids and tetrahedra can be used."
            )
        yield from ((name, rows[kept], nodes) for name, kept, nodes in found)


def _chosen(offsets: Ints, items: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The items of some of the lists, end to end, and how many each has."""
    counts = np.diff(offsets)[rows]
    shifts = np.repeat(offsets[rows] - np.cumsum(counts) + counts, counts)
    return items[shifts + np.arange(counts.sum())], counts


def _lists(cells: Any) -> tuple[Ints, Ints]:
    offsets, items = _values(cells.GetOffsetsArray()), _values(cells.GetConnectivityArray())
    return offsets.astype(np.int64), items.astype(np.int64)


def _values(array: Any) -> Any:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))
