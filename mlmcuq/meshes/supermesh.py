"""Exact intersections of cells, by libsupermesh's C interface."""

import ctypes
import functools
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import RunError
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import TETRAHEDRON, TRIANGLE

MOST_PIECES = 81  # of two tetrahedra; two triangles give fewer


def interval_supermesh(first: Floats, second: Floats) -> Floats:
    """The ends of the cells in which two meshes of one interval meet, from each one's ends."""
    cells = [np.column_stack([ticks[:-1], ticks[1:]]) for ticks in (first, second)]
    pairs = _overlapping_intervals(first, second)
    return np.unique(intersect(cells[0][pairs[0], :, None], cells[1][pairs[1], :, None])[1])


def intersect(first: Floats, second: Floats) -> tuple[Ints, Floats]:
    """Simplices that fill the overlap of each pair (pairs, dimension + 1, dimension), and each one's pair."""
    name = {1: "intervals", 2: "tris_real", 3: "tets_real"}[first.shape[2]]
    function = getattr(_library(), f"libsupermesh_intersect_{name}")
    function.argtypes, function.restype = [ctypes.c_void_p] * 4, None
    first, second = (np.ascontiguousarray(simplices, dtype=np.float64) for simplices in (first, second))
    buffer, count = np.empty((MOST_PIECES, *first.shape[1:])), ctypes.c_int()
    a, b, stride = first.ctypes.data, second.ctypes.data, buffer.strides[0]
    outputs = buffer.ctypes.data, ctypes.addressof(count)
    pieces = []
    for pair in range(len(first)):
        function(a + pair * stride, b + pair * stride, *outputs)
        pieces.append(buffer[: count.value].copy())
    return np.repeat(np.arange(len(first)), [*map(len, pieces)]), np.concatenate([buffer[:0], *pieces])


def intersectors(dimension: int) -> list[int]:
    """The addresses of the C functions that intersect a simplex with a simplex, and with a box.

    They keep their work in static arrays, so only one thread may call them at a time.
    """
    names = ("tris_real", "tri_quad") if dimension == 2 else ("tets_real", "tet_hex")
    functions = (getattr(_library(), f"libsupermesh_intersect_{name}") for name in names)
    return [ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions]


def clip_to_box(mesh: Mesh, low: Floats, high: Floats) -> tuple[Ints, Ints, Floats]:
    """The cells inside a box; then the owners and the simplices that fill the inside of those it cuts."""
    vertices = ((mesh.points - low) / (high - low))[mesh.cells]
    slack = mesh.tolerance / (high - low)
    lowest, highest = vertices.min(axis=1), vertices.max(axis=1)
    inside = ((lowest > -slack) & (highest < 1 + slack)).all(axis=1)
    cut = np.flatnonzero(((highest > slack) & (lowest < 1 - slack)).all(axis=1) & ~inside)

    # Each cell meets its own small box, which stands clear of it wherever the real one does not cut it.
    unit = grid_mesh(
        TRIANGLE if mesh.dimension == 2 else TETRAHEDRON, [np.array([0.0, 1.0])] * mesh.dimension
    )
    width = (highest - lowest)[cut]
    start = np.where(lowest[cut] < -slack, 0, lowest[cut] - 0.37 * width)
    end = np.where(highest[cut] > 1 + slack, 1, highest[cut] + 0.61 * width)
    local = ((vertices[cut] - start[:, None]) / (end - start)[:, None])[:, mesh.shape.simplices]
    cell, part, cutter = np.indices((len(cut), local.shape[1], len(unit.cells))).reshape(3, -1)
    pairs, pieces = intersect(local[cell, part], unit.points[unit.cells][cutter])
    owners = cell[pairs]
    pieces = start[owners, None] + pieces * (end - start)[owners, None]
    return np.flatnonzero(inside), cut[owners], low + pieces * (high - low)


def _overlapping_intervals(first: Floats, second: Floats) -> tuple[Ints, Ints]:
    """Both meshes are sorted, so the cells that overlap are found by merging."""
    starts = np.union1d(first[:-1], second[:-1])
    return np.searchsorted(first, starts, side="right") - 1, np.searchsorted(second, starts, side="right") - 1


@functools.cache
def _library() -> Any:
    package = importlib.util.find_spec("libsupermesh")
    for folder in package.submodule_search_locations or () if package else ():
        for path in Path(folder).glob("lib*/libsupermesh.*"):
            return ctypes.CDLL(str(path))
    raise RunError(
        "libsupermesh is not installed. It comes with Firedrake, or by `pip install libsupermesh`."
    )
