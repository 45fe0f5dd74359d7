"""Particles' paths through each sample of a batch."""

from collections.abc import Iterator
from contextlib import contextmanager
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
    """Each is (blocks, starts, LANES)."""

    times: Floats
    taken: Floats
    """The share that ends in the well."""
    fates: Ints
    last_cells: Ints


def cells_of(system: System) -> Cells:
    if system not in _CELLS:
        _CELLS[system] = Cells(system)
    return _CELLS[system]


@contextmanager
def flow_arguments(
    cells: Cells, state: State, nodes: int, count: int, well: int
) -> Iterator[list[int | None]]:
    """The kernels' first ones, for so many nodes and cells. What they point to lasts until the block ends."""
    pumping = cells.pumping(state.draw, well) if cells.pumping and state.draw else None
    given = (
        state.weights,
        state.solution,
        state.remainder,
        cells.thickness(state),
        cells.leaks(state),
        pumping,
    )
    lanes = [None if part is None else np.ascontiguousarray(part) for part in given]
    sizes, failed = (
        (None, nodes, nodes, count, None, None),
        np.ascontiguousarray(state.failed, dtype=np.uint8),
    )
    yield [
        *(cells.record.address, len(state.solution), state.weights.shape[1]),
        *(None if part is None else address(part, size) for part, size in zip(lanes, sizes, strict=True)),
        failed.ctypes.data,
    ]


class Particles:
    """One from each of the points (starts, dimension), which lie in those cells."""

    def __init__(self, system: System, cells: Ints, points: Floats, well: str | None = None) -> None:
        self._cells, self._size = cells_of(system), system.size
        self._starts = np.ascontiguousarray(cells, dtype=np.int64)
        mesh, shape = system.mesh, system.mesh.shape
        reference = pull_back(shape, mesh.points[mesh.cells[cells]], points)
        weights = shape.vertex_functions(reference if shape.simplex else reference.clip(0, 1))[0].clip(0)
        weights = (1 - INWARDS) * weights / weights.sum(axis=1, keepdims=True) + INWARDS / weights.shape[1]
        self._heights = np.column_stack([np.delete(weights, facet, 1).sum(axis=1) for facet in shape.facets])
        self._well, self._parts = -1, np.zeros(len(mesh.cells))
        if well is not None:
            self._well = self._cells.wells.index(well)
            self._parts = self._cells.parts[[self._well]].toarray()[0]

    def __call__(self, state: State) -> Paths:
        shape = 2, len(state.solution), len(self._starts), LANES
        (times, taken), (fates, last) = np.empty(shape), np.empty(shape, np.int64)
        with flow_arguments(self._cells, state, self._size, len(self._parts), self._well) as flow:
            function("track", "piipppppppippippppp")(
                *(*flow, len(self._starts), self._starts.ctypes.data, self._heights.ctypes.data, self._well),
                *(part.ctypes.data for part in (self._parts, times, taken, fates, last)),
            )
        return Paths(np.maximum(times, 0), taken, fates, last)
