"""One particle's path through each sample of a batch."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from mlmcuq.arrays import LANES, Floats, Ints
from mlmcuq.flow.particles.cells import Cells
from mlmcuq.flow.state import State
from mlmcuq.flow.system import System
from mlmcuq.kernels.calling import address, function
from mlmcuq.meshes.locate import pull_back

ENDED, IN_A_SINK, NO_FLOW, CIRCLING, UNSOLVED = range(5)
INWARDS = 1e-9
"""A start moves so far towards its cell's centre, lest rounding decide on which side of a facet it runs."""

_CELLS: WeakKeyDictionary[System, Cells] = WeakKeyDictionary()
"""A level's particles share them."""


@dataclass(frozen=True, eq=False)
class Paths:
    """Each is (blocks, LANES)."""

    times: Floats
    taken: Floats
    """The share that ends in the well."""
    fates: Ints
    last_cells: Ints


class Particle:
    def __init__(self, system: System, cell: int, point: Floats, well: str | None = None) -> None:
        if system not in _CELLS:
            _CELLS[system] = Cells(system)
        self._cells, self._cell, self._size = _CELLS[system], cell, system.size
        mesh, shape = system.mesh, system.mesh.shape
        reference = pull_back(shape, mesh.points[mesh.cells[[cell]]], point[None])
        weights = shape.vertex_functions(reference if shape.simplex else reference.clip(0, 1))[0][0].clip(0)
        weights = (1 - INWARDS) * weights / weights.sum() + INWARDS / len(weights)
        self._heights = np.array([np.delete(weights, facet).sum() for facet in shape.facets])
        self._well, self._parts = -1, np.zeros(len(mesh.cells))
        if well is not None:
            self._well = self._cells.wells.index(well)
            self._parts = self._cells.parts[[self._well]].toarray()[0]

    def __call__(self, state: State) -> Paths:
        blocks, count = len(state.solution), len(self._parts)
        given = (
            state.weights,
            state.solution,
            state.remainder,
            state.thickness,
            self._cells.leaks(state.solution),
        )
        lanes = [None if part is None else np.ascontiguousarray(part) for part in given]
        sizes = None, self._size, self._size, count, None
        failed = np.ascontiguousarray(state.failed, dtype=np.uint8)
        (times, taken), (fates, last) = np.empty((2, blocks, LANES)), np.empty((2, blocks, LANES), np.int64)
        function("track", "piippppppipippppp")(
            *(self._cells.record.address, blocks, state.weights.shape[1]),
            *(None if part is None else address(part, size) for part, size in zip(lanes, sizes, strict=True)),
            *(failed.ctypes.data, self._cell, self._heights.ctypes.data, self._well),
            *(part.ctypes.data for part in (self._parts, times, taken, fates, last)),
        )
        return Paths(np.maximum(times, 0), taken, fates, last)
