"""The volumes in which a mesh's cells meet a grid's: the matrix G of Osborn et al. (2017), section 5."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.kernels.calling import Record, function
from mlmcuq.meshes.mesh import Mesh


def overlaps(mesh: Mesh, ticks: Sequence[Floats]) -> Sparse:
    """The CSR matrix (mesh cells, grid cells with the last axis fastest) of the volumes that they share.

    `ticks` are the grid's increasing positions along each axis. The grid need not cover the mesh.
    A point within the mesh's tolerance of a grid plane counts as on it. A hexahedron's warped face is
    the two triangles that meet at its smallest vertex number. Where those of two opposite faces
    cross, the volume between them counts as negative, which keeps the sums of rows and columns.
    """
    axes = [np.ascontiguousarray(axis, dtype=np.float64) for axis in ticks]
    if len(axes) != mesh.dimension or not all(map(_increasing, axes)):
        raise ValueError(f"the grid needs two or more increasing ticks along each of {mesh.dimension} axes")
    cells = np.ascontiguousarray(mesh.cells, dtype=np.int64)
    counts = [len(axis) - 1 for axis in axes]
    unused = [0] * (3 - mesh.dimension)
    problem = Record(
        *(mesh.dimension, cells.shape[1], len(cells), _snapped(mesh, axes), cells),
        *(*axes, *unused, *counts, *unused),
    )

    done, starts = np.zeros(1, dtype=np.int64), np.zeros(len(cells) + 1, dtype=np.int64)
    columns, volumes = np.empty(0, dtype=np.int64), np.empty(0)
    while done[0] < len(cells):
        room = 2 * len(volumes) + len(cells)
        for entries in (columns, volumes):
            entries.resize(room, refcheck=False)
        outputs = (array.ctypes.data for array in (starts, columns, volumes))
        function("overlap_rows", "ppippp")(problem.address, done.ctypes.data, room, *outputs)
    for entries in (columns, volumes):
        entries.resize(starts[-1], refcheck=False)
    return sp.csr_array((volumes, columns, starts), shape=(len(cells), math.prod(counts)))


def coarsened(matrix: Sparse, grid: Sequence[int], dimension: int) -> Sparse:
    """The overlaps of the mesh before `refine` with the grid of every second tick: Pᵀ G P̄, their (6.3).

    `grid` has the fine grid's cell counts, which must be even.
    """
    children = 2**dimension
    rows, columns = matrix.shape
    if len(grid) != dimension or any(count % 2 for count in grid):
        raise ValueError(f"the grid needs {dimension} even cell counts, not {tuple(grid)}")
    if rows % children or columns != math.prod(grid):
        raise ValueError(f"a {rows} × {columns} matrix is not of a refined mesh and the grid {tuple(grid)}")
    halves = np.ix_(*(np.arange(count) // 2 for count in grid))
    parents = np.ravel_multi_index(halves, [count // 2 for count in grid]).ravel()
    prolongation = sp.csr_array(
        (np.ones(columns), parents, np.arange(columns + 1)), shape=(columns, columns // children)
    )
    # Siblings' rows follow one another, so they join by forgetting where all but the first begin.
    fine = sp.csr_array(matrix)
    joined = sp.csr_array(
        (fine.data, fine.indices, fine.indptr[::children].copy()), (rows // children, columns)
    )
    coarse = joined @ prolongation
    coarse.sort_indices()
    return coarse


def _increasing(axis: Floats) -> bool:
    return axis.ndim == 1 and len(axis) > 1 and bool(np.isfinite(axis).all() and (np.diff(axis) > 0).all())


def _snapped(mesh: Mesh, ticks: Sequence[Floats]) -> Floats:
    """The points, each moved onto the grid planes that it all but lies on, so that no slivers arise."""
    points, tolerance = np.array(mesh.points, dtype=np.float64, order="C"), mesh.tolerance
    for positions, axis in zip(points.T, ticks, strict=True):
        nearest = axis[np.searchsorted((axis[:-1] + axis[1:]) / 2, positions)]
        np.copyto(positions, nearest, where=np.abs(positions - nearest) <= tolerance)
    return points
