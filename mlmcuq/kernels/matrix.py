"""A fixed matrix applied to every sample."""

import math

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.kernels.calling import address, empty, function, sparse_record

PANEL_LINES = 4  # the most grid lines that dense_along copies at once


class LaneMatrix:
    """A copy of a sparse or dense matrix, ready to multiply lanes."""

    def __init__(self, matrix: Sparse | Floats) -> None:
        if matrix.ndim != 2:
            raise ValueError(f"a matrix has two axes, not shape {matrix.shape}")
        self.shape: tuple[int, int] = (int(matrix.shape[0]), int(matrix.shape[1]))
        if scipy.sparse.issparse(matrix):
            self._sparse, self._dense = sparse_record(matrix.copy()), None
        else:
            self._dense = np.array(matrix, dtype=np.float64, order="C")

    def __matmul__(self, lanes: Lanes) -> Lanes:
        """From (blocks, columns, LANES) to (blocks, rows, LANES)."""
        return self._apply(lanes, 1, 1)

    def along(self, lanes: Lanes, grid: tuple[int, ...], axis: int) -> Lanes:
        """Applies the matrix along one axis of samples that are C-ordered arrays of shape `grid`."""
        if grid[axis] != self.shape[1] or min(grid) < 0:
            raise ValueError(f"a matrix of shape {self.shape} does not fit axis {axis} of the grid {grid}")
        axis %= len(grid)
        return self._apply(lanes, math.prod(grid[:axis]), math.prod(grid[axis + 1 :]))

    def _apply(self, lanes: Lanes, before: int, after: int) -> Lanes:
        rows, columns = self.shape
        source = address(lanes, before * columns * after)
        result = empty(len(lanes), before * rows * after)
        arguments = columns, len(lanes) * before, after, source, result.ctypes.data
        if self._dense is None:
            function("sparse_along", "piiipp")(self._sparse.address, *arguments)
        else:
            panel = empty(PANEL_LINES, columns)
            function("dense_along", "piiiippp")(self._dense.ctypes.data, rows, *arguments, panel.ctypes.data)
        return result
