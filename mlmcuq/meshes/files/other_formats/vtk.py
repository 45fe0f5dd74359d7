"""VTK's formats: through meshio where it can, since VTK's own library is large and may not be installed."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.other_formats.convert import Cells, Source, raw_mesh
from mlmcuq.meshes.files.other_formats.polyhedra import ordinary_cells
from mlmcuq.meshes.files.other_formats.quiet import failures_named, read_quietly
from mlmcuq.meshes.files.raw import RawMesh

POLYHEDRON = 42
REORDERED = {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
"""Pixels and voxels, by VTK's numbers for them."""
HIDDEN = 32
"""The bit of vtkGhostType that blanks a cell."""
INSTALL = "needs VTK's own reader. Install it with `pip install vtk`"


def parse_vtk(path: Path) -> RawMesh:
    name, content = path.suffix.lower()[1:], path.read_bytes()
    if name == "vtk" and content.lstrip().startswith(b"<"):  # as FloPy names its XML
        name = "vtu"
    if content.count(b"<Piece ") > 1:
        raise InputError("the file has several pieces. Merge them (in ParaView, with Clean to Grid).")
    cause = f"this file {INSTALL}."
    if name in ("vtk", "vtu"):
        try:
            source = read_quietly(path, name)
            if not any(
                np.any(part.astype(int) & HIDDEN) for part in source.cell_data.get("vtkGhostType", ())
            ):
                return raw_mesh(source, name)
        except InputError as error:
            cause = f"meshio fails on this file, which probably {INSTALL}. Without it, {error.cause}"
    if not importlib.util.find_spec("vtkmodules"):
        raise InputError(cause)
    with failures_named(name):
        source = _source(_read(path, legacy=name == "vtk"))
    return raw_mesh(source, name)


def _read(path: Path, legacy: bool) -> Any:
    """As an unstructured grid. VTK prints a fault and goes on, so any word from it is an error."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    reader = vtkDataSetReader() if legacy else vtkXMLGenericDataObjectReader()
    if legacy:
        reader.ReadAllScalarsOn()
    reader.SetFileName(str(path))
    window, usual = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(window)
    try:
        reader.Update()
        grid = reader.GetOutput()
        if not window.GetOutput() and grid and not grid.IsA("vtkUnstructuredGrid"):
            unstructured = vtkAppendFilter()
            unstructured.AddInputData(grid)
            unstructured.Update()
            grid = unstructured.GetOutput()
    finally:
        vtkOutputWindow.SetInstance(usual)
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
            yield (
                name or ("strip" if code == 6 else f"cell of VTK's type {code}."),
                rows,
                nodes[offsets[rows, None] + order],
            )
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
    return items[
        np.repeat(offsets[rows] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    ], counts


def _lists(cells: Any) -> tuple[Ints, Ints]:
    return _values(cells.GetOffsetsArray()).astype(np.int64), _values(cells.GetConnectivityArray()).astype(
        np.int64
    )


def _values(array: Any) -> Any:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))
