"""A fixed matrix applied to every sample."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from mlmcuq.arrays import LANES, Floats, Lanes, Sparse
from mlmcuq.kernels.calling import Record, address, empty, function, sparse_matrix, sparse_record

PANEL_LINES = 4  # the most grid lines that matrix.c copies at once


class LaneMatrix:
    """A sparse or dense matrix, ready to multiply lanes. It is copied, unless the caller gives it up."""

    def __init__(self, matrix: Sparse | Floats, copy: bool = True) -> None:
        if matrix.ndim != 2:
            raise ValueError(f"a matrix has two axes, not shape {matrix.shape}")
        self.shape: tuple[int, int] = (int(matrix.shape[0]), int(matrix.shape[1]))
        self._copies_lines = not scipy.sparse.issparse(matrix)
        if scipy.sparse.issparse(matrix):
            self._sparse, self._dense = sparse_record(matrix.copy() if copy else matrix), None
        else:
            self._dense = np.array(matrix, dtype=np.float64, order="C")

    def __matmul__(self, lanes: Lanes) -> Lanes:
        """From (blocks, columns, LANES) to (blocks, rows, LANES)."""
        return self._apply(lanes, 1, 1)

    @cached_property
    def T(self) -> "LaneMatrix":
        return LaneMatrix(
            (sparse_matrix(self._sparse, self.shape[1]) if self._dense is None else self._dense).T
        )

    def along(self, lanes: Lanes, grid: tuple[int, ...], axis: int, spent: bool = False) -> Lanes:
        """Applies the matrix along one axis of samples that are C-ordered arrays of shape `grid`.

        Lanes that are `spent` may take the result.
        """
        if grid[axis] != self.shape[1] or min(grid) < 0:
            raise ValueError(f"a matrix of shape {self.shape} does not fit axis {axis} of the grid {grid}")
        axis %= len(grid)
        return self._apply(lanes, math.prod(grid[:axis]), math.prod(grid[axis + 1 :]), spent)

    def _apply(self, lanes: Lanes, before: int, after: int, spent: bool = False) -> Lanes:
        rows, columns = self.shape
        source = address(lanes, before * columns * after)
        in_place = spent and rows == columns and self._copies_lines
        result = lanes if in_place else empty(len(lanes), before * rows * after)
        self._multiply(columns, len(lanes) * before, after, source, result.ctypes.data)
        return result

    def _multiply(self, *arguments: int) -> None:
        if self._dense is None:
            function("sparse_along", "piiipp")(self._sparse.address, *arguments)
        else:
            dense, panel = self._dense.ctypes.data, empty(PANEL_LINES, self.shape[1])
            function("dense_along", "piiiippp")(dense, self.shape[0], *arguments, panel.ctypes.data)


class BilinearForm:
    """aᵀ G b for every sample, in one pass over the rows of G that have entries."""

    def __init__(self, matrix: Sparse) -> None:
        rows = scipy.sparse.csr_array(matrix)
        used = np.flatnonzero(np.diff(rows.indptr)).astype(np.int64)
        self._shape, self._rows, self._used = matrix.shape, sparse_record(rows[used]), used

    def __call__(self, left: Lanes, right: Lanes) -> Floats:
        """(blocks, LANES)."""
        (rows, columns), blocks = self._shape, len(left)
        if len(right) != blocks:
            raise ValueError(f"the two sides have {blocks} and {len(right)} blocks")
        values = np.empty((blocks, LANES))
        sides = address(left, rows), address(right, columns), values.ctypes.data
        function("bilinear", "ppiiippp")(
            self._rows.address, self._used.ctypes.data, rows, columns, blocks, *sides
        )
        return values


class BlockMatrix(LaneMatrix):
    """`after` · a diagonal of dense blocks · `before`, applied in one pass over the lanes."""

    _copies_lines = True

    def __init__(self, after: Sparse, blocks: Sequence[Floats], before: Sparse) -> None:
        shapes = np.array([block.shape for block in blocks], dtype=np.int64)
        if (after.shape[1], before.shape[0]) != tuple(shapes.sum(axis=0)):
            raise ValueError(f"blocks {shapes.tolist()} do not fit between {after.shape} and {before.shape}")
        self.shape, self._room = (int(after.shape[0]), int(before.shape[1])), int(shapes.sum())
        values = np.concatenate([block.ravel() for block in blocks], dtype=np.float64)
        ends = sparse_record(after.copy()), sparse_record(before.copy())
        self._product, self._parts = Record(*ends, len(blocks), shapes, values), (*ends, shapes, values)

    @cached_property
    def T(self) -> "BlockMatrix":
        after, before, shapes, values = self._parts
        flat = np.split(values, shapes.prod(axis=1).cumsum()[:-1])
        return BlockMatrix(
            sparse_matrix(before, self.shape[1]).T,
            [block.reshape(shape).T for block, shape in zip(flat, shapes, strict=True)],
            sparse_matrix(after, int(shapes[:, 0].sum())).T,
        )

    def _multiply(self, *arguments: int) -> None:
        panel = empty(PANEL_LINES, self._room)
        function("product_along", "piiippp")(self._product.address, *arguments, panel.ctypes.data)
