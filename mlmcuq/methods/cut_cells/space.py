"""The aggregated space: each node of an active cell is free, fixed or extrapolated."""

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.methods.cut_cells.aggregation import Aggregates
from mlmcuq.methods.cut_cells.cutting import Cut


class Space:
    """Its nodes are those of the window's active cells, numbered in the order of their places."""

    def __init__(self, cut: Cut, aggregates: Aggregates | None, fixed_sides: list[int]) -> None:
        slab = cut.slab
        self.places = np.flatnonzero(slab.nodes_of(cut.is_active))
        self.size = len(self.places)
        numbers = np.empty(len(cut.level_set), np.int32)
        numbers[self.places] = np.arange(self.size)
        self.nodes = slab.at_corners(numbers, cut.cells)
        """(this rank's active cells, corners)."""

        self.fixed = {side: numbers[_side_nodes(cut, side)] for side in fixed_sides}
        free = np.ones(self.size, dtype=bool)
        for nodes in self.fixed.values():
            free[nodes] = False
        self.extension: Sparse = (
            aggregates.extension(self.places, numbers, free)
            if aggregates
            else sp.eye_array(self.size).tocsr()
        )
        """E, which sets the extrapolated nodes from the others."""
        self.free = np.flatnonzero(free)

    def gather(self, nodes: Ints, values: Floats) -> Floats:
        return np.bincount(nodes.ravel(), values.ravel(), self.size).astype(float, copy=False)


def _side_nodes(cut: Cut, side: int) -> Ints:
    """All corners of the side's faces that the domain meets, so that the pressure is right all over those."""
    slab = cut.slab
    if (plane := slab.side_plane(side)) is None:
        return np.empty(0, dtype=int)
    wet = slab.grid(cut.level_set).take(plane, axis=1 + side // 2) < 0
    for axis in range(1, wet.ndim):
        along = wet.swapaxes(0, axis)
        faces = along[1:] | along[:-1]
        along[1:] |= faces
        along[:-1] |= faces
    indices = list(wet.nonzero())
    indices.insert(1 + side // 2, np.full(len(indices[0]), plane))
    return np.ravel_multi_index(indices, (cut.count, *slab.shape))
