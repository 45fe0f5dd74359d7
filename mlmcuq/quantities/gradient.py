"""The quantity `gradient`.

A linear element's own gradient is of first order, and jumps from cell to cell. That of a quadratic fitted
to the heads round the point is of second order, if their own error is smooth: polynomial preserving recovery.
"""

from typing import Annotated, Literal

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Axis, about
from mlmcuq.flow import places
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.reading.recovery import Quadratic
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.locate import pull_back
from mlmcuq.quantities.located import AlongAxis


class Gradient(AlongAxis):
    """The [hydraulic gradient](quantities.md#the-hydraulic-gradient) at a point."""

    offers = frozenset({traits.IN_TIME})
    order = 1.5  # the fit's error depends on where in its cell the point falls

    kind: Literal["gradient"] = "gradient"
    component: Annotated[
        Axis | None, about("The head's rise per length along this axis. Without it, the gradient's magnitude")
    ] = None

    def bind(self, system: System, key: Key) -> Measure:
        cell, point = places.point_place(system.domain, self.at, key)
        axis, rows = places.axis_number(system.mesh, self.component, key), np.zeros((len(point), system.size))
        if cell is not None:
            nodes, weights = _slopes(system, cell, point)
            rows[:, nodes] = weights
        reading, group = LaneMatrix(sp.csr_array(rows)), system.group

        def measure(state: State) -> Floats:
            gradient = group.sum(reading @ state.heads)
            return np.linalg.norm(gradient, axis=1) if axis is None else gradient[:, axis]

        return measure


def _slopes(system: System, cell: int, point: Floats) -> tuple[Ints, Floats]:
    """Nodes, and the weights (dimension, nodes) of their heads."""
    if isinstance(system, DiffusionSystem) and system.space.degree > 1:
        mesh, cells = system.space.mesh, np.array([cell])
        reference = pull_back(mesh.shape, mesh.points[mesh.cells[cells]], point[None])
        inverse = np.linalg.inv(system.space.jacobians(reference, cells)[0, 0])
        return system.nodes[cell], (system.space.tabulate(reference)[1][0] @ inverse).T
    fit = Quadratic(system, cell, point)
    return fit.nodes, fit.slopes
