"""One fixed space for all samples: the first offline modes, with the median field's χ and lift."""

import numpy as np

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.kernels import LaneMatrix
from mlmcuq.methods.multiscale.coupling import Coupling
from mlmcuq.methods.multiscale.layout import Layout
from mlmcuq.methods.multiscale.system import FineSystem
from mlmcuq.solvers import Solution


class OfflineFlow:
    name = "gmsfem offline"

    def __init__(self, system: FineSystem, layout: Layout, functions: Floats) -> None:
        """`functions` is χψ, (slots, colours, functions for each coarse node)."""
        self._coupling = Coupling(layout, functions.shape[2])
        self._basis = np.column_stack([functions.reshape(len(functions), -1), system.lift[layout.nodes]])
        spread = layout.rows(functions[layout.of_nodes], layout.corners[layout.of_nodes])
        self._spread, self._lift = LaneMatrix(spread), system.lift[:, None]
        self._load = (spread.T @ system.load)[:, None]

    def solve(self, factor: Lanes) -> Solution:
        coarse = self._coupling.solve(factor, self._basis, self._load)
        values = self._spread @ coarse.values
        values += self._lift
        return Solution(values, 0, coarse.failed)
