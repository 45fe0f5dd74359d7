"""Linear interpolation from a grid, in a quarter of its sparse matrix's memory."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.kernels.calling import address, empty, function
from mlmcuq.kernels.matrix import LaneMatrix


@dataclass(frozen=True, eq=False)
class Multilinear:
    grid: tuple[int, ...]
    """The nodes along each of two or three axes. Samples are in C order."""
    corners: Ints
    """(points,), of 32 bits: the first node of each one's cell."""
    shares: Floats
    """(points, axes): its place in the cell, from 0 to 1."""
    scale: float = 1.0

    def __matmul__(self, lanes: Lanes) -> Lanes:
        grid, result = np.array(self.grid, np.int64), empty(len(lanes), len(self.corners))
        function("multilinear", "ipippdipp")(
            *(len(grid), grid.ctypes.data, len(self.corners), self.corners.ctypes.data),
            *(self.shares.ctypes.data, self.scale, len(lanes)),
            *(address(lanes, math.prod(self.grid)), result.ctypes.data),
        )
        return result

    @cached_property
    def T(self) -> LaneMatrix:
        rows, weights = self.corners[None], np.full((1, len(self.corners)), self.scale)
        for axis, share in enumerate(self.shares.T):
            rows = np.vstack([rows, rows + math.prod(self.grid[axis + 1 :])])
            weights = np.vstack([weights * (1 - share), weights * share])
        parts = weights.T.ravel(), rows.T.ravel(), np.arange(0, rows.size + 1, len(rows))
        return LaneMatrix(
            scipy.sparse.csc_array(parts, (math.prod(self.grid), len(self.corners))), copy=False
        )
