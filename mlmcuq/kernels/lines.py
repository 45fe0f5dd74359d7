"""Tridiagonal solves along the first axis of a grid."""

import numpy as np

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.kernels.calling import address, empty, function


class Lines:
    """A positive definite matrix for each line: its diagonal (rows, lines), and the entries beside that."""

    def __init__(self, diagonal: Floats, beside: Floats) -> None:
        pivots = np.array(diagonal, dtype=np.float64, order="C")
        self._below = np.zeros_like(pivots)
        for row in range(1, len(pivots)):
            self._below[row] = beside[row - 1] / pivots[row - 1]
            pivots[row] -= self._below[row] * beside[row - 1]
        self._reciprocals = 1 / pivots

    def solve(self, loads: Lanes, window: slice) -> Lanes:
        """That window of the solution's rows. The loads are overwritten."""
        rows, lines = self._below.shape
        source, wanted = address(loads, rows * lines), range(rows)[window]
        if wanted.step != 1 or not loads.flags.writeable:
            raise ValueError("the rows must follow one another, and the loads must be writeable")
        kept = loads[:, wanted.start * lines : (wanted.start + len(wanted)) * lines]
        result = kept if len(loads) == 1 else empty(len(loads), len(wanted) * lines)
        function("solve_lines", "iiiiipppp")(
            *(len(loads), rows, lines, wanted.start, len(wanted)),
            *(self._below.ctypes.data, self._reciprocals.ctypes.data, source, result.ctypes.data),
        )
        return result
