"""Cell aggregation (Badia, Verdugo and Martín): nodes that only cut cells have extrapolate from a root.

In each sweep a cut cell takes the nearest root of its neighbours, through faces that the domain meets.
Their algorithm sweeps until every cut cell has a whole cell for its root. Here the sweeps stop at the
background's reach, so nothing extrapolates far, and a cell's root depends on its surroundings alone,
not on the partition. Cells that are left, in thin parts and small pieces, get a second round, in which
the roots are those that are about half full, or fullest among neighbours that have no root either, to
judge by the level set's mean. Any still left have no root.
"""

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Ints, Sparse
from mlmcuq.kernels.calling import Record, function
from mlmcuq.methods.cut_cells.cutting import Cut


class Aggregates:
    def __init__(self, cut: Cut) -> None:
        self._slab = slab = cut.slab
        self._links = np.zeros((len(cut.level_set), 4), np.int8)
        """The struct `link` of aggregate.c, for each cell."""
        self._links[:, 0] = cut.is_whole
        self._grid = Record(slab.background.reach, slab.strides, slab.offsets, cut.is_active, self._links)
        cells = np.flatnonzero(cut.is_active & ~cut.is_whole)
        function("aggregate_cells", "ippip")(
            slab.dimension, self._grid.address, cut.level_set.ctypes.data, len(cells), cells.ctypes.data
        )

    def roots(self, cells: Ints) -> Ints:
        """−1 for a cell that has none."""
        links = self._links.take(cells, axis=0).astype(np.int64)
        steps = sum(links[:, 1 + axis] * stride for axis, stride in enumerate(self._slab.strides))
        return np.where(links[:, 0], cells + steps, -1)

    def extension(self, places: Ints, numbers: Ints, free: Bools) -> Sparse:
        """E, (nodes, nodes), which sets the nodes that extrapolate and keeps the others.

        The nodes have those places, and `numbers` is by place. Only `free` ones may extrapolate, and it
        is cleared for those that do.
        """
        size, room = len(places), len(places) * len(self._slab.corners)
        starts, columns, values = np.zeros(size + 1, np.int64), np.empty(room, np.int32), np.empty(room)
        out = Record(size, places, numbers, free, starts, columns, values)
        function("aggregate_nodes", "ipp")(self._slab.dimension, self._grid.address, out.address)
        return rows_to_matrix(starts, columns, values, size)


def rows_to_matrix(starts: Ints, columns: Ints, values: np.ndarray, size: int) -> Sparse:
    """A square matrix from arrays that may have room to spare. scipy would widen columns to match starts."""
    end = starts[-1]
    starts = starts.astype(np.int32) if end < 2**31 else starts
    return sp.csr_array((values[:end], columns[:end], starts), shape=(size, size))
